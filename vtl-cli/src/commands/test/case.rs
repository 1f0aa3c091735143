//! One case folder: what it expects, and what its script gives.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::Parser;
use vtl_datafusion::engine::Script;
use vtl_datafusion::{Scripts, Vtl};
use vtl_model::{Catalog, Diagnostic, Stage, Value, codes, names};

use super::points::Points;
use super::{difference, unreadable};
use crate::arguments::{InputArgs, SettingArgs};
use crate::commands::Context;
use crate::messages::Exit;
use crate::scripts::Sources;

pub const SCRIPT: &str = "transformation.vtl";

const ERROR_KINDS: [(&str, Stage); 4] =
    [("syntax", Stage::Syntax), ("semantic", Stage::Semantic), ("data", Stage::Input), ("runtime", Stage::Runtime)];

/// A `flags.txt` counts in the case's folder and in the two above it.
const FOLDERS_WITH_FLAGS: usize = 3;

const FLAGS_WITH_PATHS: [&str; 2] = ["--data", "--structure"];

type Result<T> = std::result::Result<T, Diagnostic>;

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Flags {
    #[command(flatten)]
    inputs: InputArgs,
    #[command(flatten)]
    settings: SettingArgs,
}

enum Actual {
    Scalar(Value),
    Dataset(Points),
}

/// A line for each way in which the case fails. `absent` gains the file of each result whose points it does not give.
pub async fn run(context: &Context<'_>, folder: &Path, exact_types: bool, absent: &mut Vec<PathBuf>) -> Vec<String> {
    let checked = check(context, folder, exact_types, absent).await;
    checked.unwrap_or_else(|error| vec![format!("the case is broken: {error}")])
}

async fn check(
    context: &Context<'_>,
    folder: &Path,
    exact_types: bool,
    absent: &mut Vec<PathBuf>,
) -> Result<Vec<String>> {
    let script = crate::scripts::read(&folder.join(SCRIPT).to_string_lossy())?;
    let (flags, error_file) = (flags(folder)?, folder.join("error.txt"));
    if error_file.exists() {
        let text = read_text(&error_file)?;
        let (kind, stage) = error_kind(&text)?;
        return Ok(match results(context, &script, flags).await {
            Err(error) if Exit::of(&error) == Exit::Failed(stage) => vec![],
            Err(error) => vec![format!("expected a {kind} error, but got {}", located(&error, &script))],
            Ok(_) => vec![format!("expected a {kind} error, but the script ran")],
        });
    }
    let output = folder.join("output.json");
    let expected = vtl_io::parse_structure_file(output.display(), read_text(&output)?.as_bytes())?;
    if expected.datasets.is_empty() && expected.scalars.is_empty() {
        return Err(Diagnostic::new(codes::USAGE, "output.json lists no result"));
    }
    for name in expected.datasets.keys().filter(|name| !points_file(folder, name).exists()) {
        if let Some(file) = misnamed_points(folder, name, &expected, &script)? {
            return Err(Diagnostic::new(codes::USAGE, format!("there is no {name}.csv; is {file} meant to be it?")));
        }
        absent.push(points_file(folder, name));
    }
    match results(context, &script, flags).await {
        Ok(actual) => compare(folder, &expected, &actual, exact_types).await,
        Err(error) => Ok(vec![located(&error, &script)]),
    }
}

fn points_file(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}.csv"))
}

/// A file that nothing reads, and whose name is nearly that of a result's points.
fn misnamed_points(folder: &Path, name: &str, expected: &Catalog, script: &Script) -> Result<Option<String>> {
    let used: Vec<String> = vtl_parser::assist::names(&script.text).chain(expected.datasets.keys().cloned()).collect();
    let is_used = |stem: &str| used.iter().any(|used| used != name && used.eq_ignore_ascii_case(stem));
    let entries = std::fs::read_dir(folder).map_err(|cause| unreadable(folder, &cause))?;
    let files = entries.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
    let unused: Vec<String> = files.filter(|file| !is_used(file.split('.').next().unwrap_or(file))).collect();
    Ok(names::misspelt(&format!("{name}.csv"), unused.iter().map(String::as_str)).map(str::to_owned))
}

fn read_text(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path).map_err(|cause| unreadable(path, &cause))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn error_kind(text: &str) -> Result<(&'static str, Stage)> {
    ERROR_KINDS.into_iter().find(|(kind, _)| text.split_whitespace().next() == Some(kind)).ok_or_else(|| {
        Diagnostic::new(codes::USAGE, "error.txt must start with `syntax`, `semantic`, `data` or `runtime`")
    })
}

fn flags(folder: &Path) -> Result<Flags> {
    let whole = std::fs::canonicalize(folder).map_err(|cause| unreadable(folder, &cause))?;
    let words = whole.ancestors().take(FOLDERS_WITH_FLAGS).map(flags_in).collect::<Result<Vec<_>>>()?;
    let mut flags = Flags::try_parse_from(words.concat()).map_err(|error| {
        Diagnostic::new(codes::USAGE, format!("in flags.txt: {}", crate::help::diagnostic(&error).message()))
    })?;
    flags.inputs.data.push(whole.to_string_lossy().into_owned());
    let structures = Some(whole.join("input.json")).filter(|file| file.exists());
    flags.inputs.structure.extend(structures.map(|file| file.to_string_lossy().into_owned()));
    Ok(flags)
}

/// The words of a folder's `flags.txt`. Its paths start from that folder, wherever the command runs.
fn flags_in(folder: &Path) -> Result<Vec<String>> {
    let file = folder.join("flags.txt");
    let text = if file.exists() { read_text(&file)? } else { String::new() };
    let mut words: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match word.split_once('=').filter(|(flag, _)| FLAGS_WITH_PATHS.contains(flag)) {
            Some((flag, value)) => words.extend([flag.to_owned(), path_from(folder, flag, value)]),
            None => words.push(match words.last().filter(|flag| FLAGS_WITH_PATHS.contains(&flag.as_str())) {
                Some(flag) => path_from(folder, flag, word),
                None => word.to_owned(),
            }),
        }
    }
    Ok(words)
}

fn path_from(folder: &Path, flag: &str, value: &str) -> String {
    let is_named = flag == "--data" && !folder.join(value).exists();
    let (name, path) = value.split_at(value.find('=').filter(|_| is_named).map_or(0, |at| at + 1));
    if value.contains("://") { value.to_owned() } else { format!("{name}{}", folder.join(path).display()) }
}

fn located(error: &Diagnostic, script: &Script) -> String {
    let before = error.span().and_then(|span| script.text.get(..span.start as usize));
    let line = before.map(|before| format!(" on line {}", before.matches('\n').count() + 1));
    format!("error {}{}: {}", error.code().id, line.unwrap_or_default(), error.message())
}

/// Every result of the script by its name, or the first error.
async fn results(context: &Context<'_>, script: &Script, flags: Flags) -> Result<BTreeMap<String, Actual>> {
    let mut settings = context.settings();
    settings.doubles |= flags.settings.doubles;
    settings.sql_windows |= flags.settings.sql_windows;
    settings.memory_limit = flags.settings.memory_limit.unwrap_or(settings.memory_limit);
    let stores = flags.inputs.reading.stores();
    let mut catalog = vtl_io::load_structure_files(&stores, &flags.inputs.structure).await?;
    let sources = Sources::new(std::slice::from_ref(script), &mut catalog)?;
    let scripts = Scripts::parse(sources.scripts.clone());
    if let Some(error) = sources.diagnostics().chain(scripts.syntax_errors()).find(|error| error.is_error()) {
        return Err(error.clone());
    }
    let (inputs, _) =
        crate::inputs::resolve(&flags.inputs, &stores, catalog, &sources, scripts.trees(), &settings).await?;
    let compiled = Vtl::on_files(inputs, context.on_cluster(settings, &stores)?).compile(scripts)?;
    let (mut run, mut results) = (compiled.run(compiled.names()).await?, BTreeMap::new());
    while let Some(computed) = run.next().await? {
        let name = computed.name().to_owned();
        let actual = if computed.is_scalar() {
            Actual::Scalar(computed.value().await?)
        } else {
            let (structure, rows) = computed.into_rows();
            Actual::Dataset(Points::collect((*structure).clone(), rows.batches).await?)
        };
        results.insert(name, actual);
    }
    Ok(results)
}

async fn compare(
    folder: &Path,
    expected: &Catalog,
    actual: &BTreeMap<String, Actual>,
    exact_types: bool,
) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for (name, structure) in &expected.datasets {
        let Some(Actual::Dataset(points)) = actual.get(name) else {
            lines.push(format!("{name}: the script assigns no data set of this name"));
            continue;
        };
        let mut found = difference::of_structures(structure, &points.structure, exact_types);
        let file = points_file(folder, name);
        if found.is_empty() && file.exists() {
            found = difference::of_points(&Points::read_as_text(name, &file, &points.structure).await?, points)?;
        }
        lines.extend(found.into_iter().map(|line| format!("{name}: {line}")));
    }
    for (name, result) in actual.iter().filter(|(name, _)| !expected.datasets.contains_key(*name)) {
        if matches!(result, Actual::Dataset(_)) && points_file(folder, name).exists() {
            lines.push(format!("{name}: {name}.csv has expected points, but output.json does not list it"));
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
