//! One case folder: what it expects, and what its script gives.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use vtl_analyzer::Assigned;
use vtl_analyzer::ir::NodeId;
use vtl_engine::{Executable, Purpose, SourceText};
use vtl_model::{Catalog, Diagnostic, Stage, Value, codes, names};

use super::points::{self, Expectation};
use super::{Case, CaseOutcome, SCRIPT, difference};
use crate::error::{unreadable, usage};
use crate::observer::{Messenger, Silent};
use crate::{Script, Session};

const ERROR_KINDS: [(&str, Stage); 4] = [
    ("syntax", Stage::Syntax),
    ("semantic", Stage::Semantic),
    ("data", Stage::Input),
    ("runtime", Stage::Runtime),
];

type Result<T> = std::result::Result<T, Diagnostic>;

enum Actual {
    Scalar(Value),
    Dataset(NodeId),
}

pub(super) async fn run(
    mut session: Session,
    Case { folder, libraries }: Case,
    exact_types: bool,
) -> crate::Result<CaseOutcome> {
    let script = Script::file(folder.join(SCRIPT)).read()?;
    let mut scripts = vec![script.clone()];
    for library in libraries {
        scripts.push(Script::file(library).read()?);
    }
    session.add_folder(&folder);
    if folder.join("input.json").exists() {
        session.add_structures(folder.join("input.json"));
    }
    let mut outcome = CaseOutcome::default();

    let error_file = folder.join("error.txt");
    if error_file.exists() {
        let (kind, stage) = error_kind(&read_text(&error_file)?)?;
        match results(&session, &scripts).await {
            Err(error) if is_expected(&error, stage) => {}
            Err(error) => outcome.differences.push(format!(
                "expected a {kind} error, but got {}",
                located(&session, &error, &scripts)
            )),
            Ok(_) => outcome
                .differences
                .push(format!("expected a {kind} error, but the script ran")),
        }
        return Ok(outcome);
    }

    let output = folder.join("output.json");
    let expected =
        crate::FORMATS.parse_structure_file(output.display(), read_text(&output)?.as_bytes())?;
    if expected.datasets.is_empty() && expected.scalars.is_empty() {
        return Err(usage("output.json lists no result").into());
    }
    for name in expected
        .datasets
        .keys()
        .filter(|name| !points_file(&folder, name).exists())
    {
        if let Some(file) = misnamed_points(&folder, name, &expected, &script)? {
            return Err(usage(format!("there is no {name}.csv; is {file} meant to be it?")).into());
        }
        outcome.absent_files.push(points_file(&folder, name));
    }
    outcome.differences = match results(&session, &scripts).await {
        Ok((executable, actual)) => {
            compare(&folder, &expected, (&executable, &actual), exact_types).await?
        }
        Err(error) => vec![located(&session, &error, &scripts)],
    };
    Ok(outcome)
}

fn points_file(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}.csv"))
}

/// A file that nothing reads, and whose name is nearly that of a result's points.
fn misnamed_points(
    folder: &Path,
    name: &str,
    expected: &Catalog,
    script: &SourceText,
) -> Result<Option<String>> {
    let used: Vec<String> = vtl_parser::assist::names(&script.text)
        .chain(expected.datasets.keys().cloned())
        .collect();
    let is_used = |stem: &str| {
        used.iter()
            .any(|used| used != name && used.eq_ignore_ascii_case(stem))
    };
    let entries =
        std::fs::read_dir(folder).map_err(|cause| unreadable(folder.display(), &cause))?;
    let files = entries
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    let unused: Vec<String> = files
        .filter(|file| !is_used(file.split('.').next().unwrap_or(file)))
        .collect();
    Ok(
        names::misspelt(&format!("{name}.csv"), unused.iter().map(String::as_str))
            .map(str::to_owned),
    )
}

pub(super) fn read_text(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path).map_err(|cause| unreadable(path.display(), &cause))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn error_kind(text: &str) -> Result<(&'static str, Stage)> {
    ERROR_KINDS
        .into_iter()
        .find(|(kind, _)| text.split_whitespace().next() == Some(kind))
        .ok_or_else(|| usage("error.txt must start with `syntax`, `semantic`, `data` or `runtime`"))
}

/// A library that is not VTL must not pass for the syntax error that a case expects of its own script.
fn is_expected(error: &crate::Error, stage: Stage) -> bool {
    let is_in_library = error
        .diagnostic()
        .span()
        .is_some_and(|span| span.script > 0);
    error.code().stage == stage
        && error.code() != codes::ENGINE_FAULT
        && !(is_in_library && stage == Stage::Syntax)
}

fn located(session: &Session, error: &crate::Error, scripts: &[SourceText]) -> String {
    let error = error
        .diagnostic()
        .clone()
        .with_settings_spelt(|name, value| session.observer.spell(name, value));
    let line = error.span().and_then(|span| {
        let script = scripts.get(span.script as usize)?;
        let line = script.position(span.start).0;
        Some(match span.script {
            0 => format!(" on line {line}"),
            _ => format!(" on line {line} of {}", script.name),
        })
    });
    format!(
        "error {}{}: {}",
        error.code().id,
        line.unwrap_or_default(),
        error.message()
    )
}

/// Every result of the script by its name. A case is judged by those alone, so its warnings are dropped.
async fn results(
    session: &Session,
    scripts: &[SourceText],
) -> crate::Result<(Executable, BTreeMap<String, Actual>)> {
    let scripts = Vec::from_iter(scripts.iter().map(|own| Script::new(&own.name, &own.text)));
    let mut program = session
        .compile_for(
            Purpose::Run,
            &scripts,
            Arc::new(Messenger::new(Arc::new(Silent))),
        )
        .await?;
    let all: Vec<usize> = (0..program.executable.results().len()).collect();
    program.determine(&all).await?;
    let mut execution = program.executable.execute(&all).await?;
    let mut results = BTreeMap::new();
    while let Some(result) = execution.next().await? {
        let name = result.name().to_owned();
        let actual = match program.executable.results()[result.position()].value {
            // It is computed here for its errors, which must not pass for faults of the expected points.
            Assigned::Dataset(node) => result.head(0).await.map(|_| Actual::Dataset(node))?,
            _ => Actual::Scalar(result.value().await?),
        };
        results.insert(name, actual);
    }
    Ok((program.executable, results))
}

async fn compare(
    folder: &Path,
    expected: &Catalog,
    (executable, actual): (&Executable, &BTreeMap<String, Actual>),
    exact_types: bool,
) -> Result<Vec<String>> {
    let (mut lines, mut expectations) = (Vec::new(), Vec::new());
    for (name, structure) in &expected.datasets {
        let Some(&Actual::Dataset(node)) = actual.get(name) else {
            lines.push(format!(
                "{name}: the script assigns no data set of this name"
            ));
            continue;
        };
        let own = &executable.program()[node].structure;
        let found = difference::of_structures(structure, own, exact_types);
        let file = points_file(folder, name);
        if found.is_empty() && file.exists() {
            expectations.push(Expectation::open(name, &file, node, own).await?);
        }
        lines.extend(found.into_iter().map(|line| format!("{name}: {line}")));
    }
    lines.extend(points::differences(executable, &expectations).await?);
    for (name, result) in actual
        .iter()
        .filter(|(name, _)| !expected.datasets.contains_key(*name))
    {
        if matches!(result, Actual::Dataset(_)) && points_file(folder, name).exists() {
            lines.push(format!(
                "{name}: {name}.csv has expected points, but output.json does not list it"
            ));
        }
    }
    for (name, scalar) in &expected.scalars {
        let found = match actual.get(name) {
            Some(Actual::Scalar(value)) => difference::of_scalars(scalar, value, exact_types),
            _ => Some("the script assigns no scalar of this name".to_owned()),
        };
        lines.extend(found.map(|line| format!("{name}: {line}")));
    }
    Ok(lines)
}
