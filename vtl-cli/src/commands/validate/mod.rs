//! `vtl validate`.

mod files;
mod findings;
mod items;
mod texts;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use comfy_table::CellAlignment;
use vtl_analyzer::checks::{Check, CheckOptions, CheckedInput};
use vtl_datafusion::Compiled;
use vtl_datafusion::engine::{Destination, Script, Settings, today};
use vtl_io::{OutputFormat, Stores, WriteOptions};
use vtl_model::{Diagnostic, ScalarType, Value, ValueDomain, codes, names};
use vtl_report::{FailLevel, Input, Provenance, Report, ScriptText, Style, Verdict};

use self::findings::{Breach, Findings, Planned};
use super::Context;
use crate::arguments::{ListingFormat, SelectionArgs, ValidateArgs};
use crate::display::{self, Printer};
use crate::messages::{Exit, Outcome};

/// What is known so far. Reports are written from it also when the run stops.
#[derive(Default)]
struct Validation {
    scripts: Vec<Script>,
    domains: BTreeMap<String, ValueDomain>,
    findings: Findings,
}

pub async fn execute(context: &Context<'_>, arguments: ValidateArgs) -> Outcome {
    context.or_fail(files::check_paths(&arguments))?;
    let mut validation = Validation::default();
    let outcome = validation.run(context, &arguments).await;
    let Validation { scripts, domains, mut findings } = validation;
    let (errors, warnings): (Vec<_>, Vec<_>) = context.console.log().into_iter().partition(Diagnostic::is_error);
    findings.whole.errors = errors.iter().map(|error| texts::fault(error, &scripts)).collect();
    findings.whole.warnings = warnings.iter().map(|warning| texts::fault(warning, &scripts)).collect();
    let provenance = Arc::new(Provenance {
        engine: format!("vtl {}", env!("CARGO_PKG_VERSION")),
        date: today().to_string(),
        scripts: scripts
            .into_iter()
            .map(|Script { name, text, .. }| ScriptText { name: texts::file_name(&name), text })
            .collect(),
        structure_files: arguments.inputs.structure.iter().map(|path| texts::file_name(path)).collect(),
        scalars: arguments.inputs.set.iter().map(|(name, value)| format!("{name}={value}")).collect(),
    });
    for report in findings.reports_mut() {
        report.provenance = provenance.clone();
        (report.fail_level, report.allows_empty) = (arguments.fail_level.clone(), arguments.allow_empty);
    }

    let style = Style { periods: context.flags.period_style(), domains: &domains };
    let written = files::write(context, &arguments, &findings, style);
    let printed = print(&mut context.printer(), &findings.whole);
    outcome.and(written)?;
    // A reader that has gone does not change the verdict.
    printed.or_else(|exit| if exit == Exit::Done { Ok(()) } else { Err(exit) })?;
    if findings.whole.verdict() == Verdict::Passed { Ok(()) } else { Err(Exit::Differs) }
}

impl Validation {
    async fn run(&mut self, context: &Context<'_>, arguments: &ValidateArgs) -> Outcome {
        let stores = arguments.inputs.reading.stores();
        self.scripts = context.read_scripts(&arguments.scripts)?;
        let (sources, catalog) = context.load(&self.scripts, &arguments.inputs, &stores).await?;
        self.scripts.clone_from(&sources.scripts);
        let listed_levels = match &arguments.fail_level {
            Some(FailLevel::Listed(levels)) => levels.clone(),
            _ => vec![],
        };
        let checks = Some(CheckOptions { reporter: arguments.report_by.clone(), listed_levels });
        let settings = Settings { checks, ..context.settings() };
        let mut compiled = context.compile_with(settings, &sources, catalog, &arguments.inputs, &stores).await?;
        self.domains.clone_from(&compiled.catalog().domains);

        let selected = context.select(&compiled, &SelectionArgs { all: true, only: arguments.only.clone() })?;
        context.determine(&mut compiled, &selected).await?;
        let (checks, inputs) = compiled.checks(Some(&selected[..]).filter(|_| !arguments.only.is_empty()));
        context.or_fail(require_reporter(&compiled, &checks, arguments))?;
        context.or_fail(require_final_levels(&checks, arguments))?;
        let location = |name| compiled.location(name).as_deref().map(texts::file_name);
        self.findings.whole.inputs = inputs
            .iter()
            .map(|input| Input { name: input.name.clone(), location: location(&input.name), rows: None })
            .collect();

        let mut planned = inspect(context, &compiled, &inputs).await?;
        planned.extend(checks.into_iter().map(|check| Planned { check, breach: None }));
        let style = Style { periods: context.flags.period_style(), domains: &self.domains };
        let mut blank = self.findings.whole.clone();
        blank.checks =
            planned.iter().map(|planned| texts::describe(planned, &compiled, &self.scripts, style)).collect();
        let found = evaluate(context, &mut compiled, blank, (&planned, &inputs), arguments, &stores).await;
        context.console.report(&compiled.take_warnings())?;
        self.findings = context.or_fail(found)?;
        context.console.report(&unmatched_levels(&self.findings.whole, arguments))?;

        if self.findings.whole.checked_nothing() && !arguments.allow_empty {
            let cause = match planned.iter().all(|planned| planned.breach.is_some()) {
                true => "there is no `check`, `check_datapoint` or `check_hierarchy` to evaluate",
                false => "no rule applied to any point",
            };
            let error = Diagnostic::new(codes::NOTHING_CHECKED, format!("nothing was checked: {cause}"));
            return context.or_fail(Err(error.with_help("if that is as it should be, give `--allow-empty`")));
        }
        Ok(())
    }
}

/// A misspelt `--fail-level` would let every failure pass. Words may be those of a set that many scripts share.
fn unmatched_levels(report: &Report, arguments: &ValidateArgs) -> Option<Diagnostic> {
    let wanted @ FailLevel::Listed(listed) = arguments.fail_level.as_ref()? else { return None };
    let levels: Vec<&Value> = report.rules().flat_map(|(_, rule)| rule.all_levels()).collect();
    let known: BTreeSet<String> = levels.iter().map(ToString::to_string).collect();
    let is_number = |text: &String| Value::parse(text, ScalarType::Number).is_some();
    let uncounted: BTreeSet<String> =
        levels.iter().filter(|level| !wanted.counts(level)).map(ToString::to_string).collect();
    for word in listed.iter().filter(|word| !known.iter().any(|level| level.eq_ignore_ascii_case(word))) {
        let is_shortened =
            |level: &&str| !is_number(word) && word.len() > 2 && level.to_lowercase().starts_with(&word.to_lowercase());
        let uncounted = || uncounted.iter().map(String::as_str);
        if let Some(meant) = names::misspelt(word, uncounted()).or_else(|| uncounted().find(is_shortened)) {
            let message = format!("--fail-level lists {word}, and no rule has such a level");
            return Some(Diagnostic::new(codes::USAGE, message).with_help(format!("did you mean {meant}?")));
        }
    }
    if levels.is_empty() || levels.iter().any(|level| wanted.counts(level)) {
        return None;
    }
    let code =
        if known.iter().all(is_number) && !listed.iter().any(is_number) { codes::USAGE } else { codes::UNUSED_FLAG };
    Some(
        Diagnostic::new(code, format!("--fail-level lists {wanted}, and no rule has such a level"))
            .with_note(format!("the levels of the rules are {}", names::list(known)))
            .with_help("a number alone means that level and above"),
    )
}

/// Going by a level that the script later changes could pass what should fail.
fn require_final_levels(checks: &[Check], arguments: &ValidateArgs) -> Result<(), Diagnostic> {
    let unfollowed = checks.iter().find_map(|check| Some((check, check.unfollowed_level?)));
    let (Some((check, place)), Some(_)) = (unfollowed, &arguments.fail_level) else { return Ok(()) };
    let message = format!("--fail-level cannot follow the failures of {} to this `errorlevel`", check.result);
    Err(Diagnostic::new(codes::USAGE, message)
        .at(place)
        .with_note("a failure is followed only through clauses, `union` and user-defined operators")
        .with_help("give the level in the check, or in a `calc` on its result"))
}

fn require_reporter(compiled: &Compiled, checks: &[Check], arguments: &ValidateArgs) -> Result<(), Diagnostic> {
    let is_useless = !checks.is_empty() && checks.iter().all(|check| check.failures.reporter.is_none());
    let Some(name) = arguments.report_by.as_ref().filter(|_| is_useless) else { return Ok(()) };
    let key = |check: &Check| &compiled.components(check.failures.node)[..check.failures.identifiers];
    let known: BTreeSet<&str> = checks.iter().flat_map(key).map(|own| own.name.as_str()).collect();
    Err(Diagnostic::new(codes::USAGE, format!("--report-by names {name}, which no check keeps apart as an identifier"))
        .with_note(format!("the identifiers of the checks are {}", names::list(&known)))
        .with_suggestion(name, known))
}

/// Shows the faults of every input. Returns a check for each component that does not meet its structure.
async fn inspect(context: &Context<'_>, compiled: &Compiled, inputs: &[CheckedInput]) -> Outcome<Vec<Planned>> {
    let (mut planned, mut faults) = (Vec::new(), Vec::new());
    for input in inputs {
        for codes in compiled.inspect(&input.name).await.map_err(|fault| faults.push(fault)).unwrap_or_default() {
            match input.codes.iter().find(|(component, _)| *component == codes.component) {
                Some((_, check)) => planned.push(Planned { check: check.clone(), breach: Some(Breach::Codes(codes)) }),
                None => faults.push(codes.error()),
            }
        }
    }
    context.console.report(compiled.take_warnings().iter().chain(&faults))?;
    planned.extend(context.or_fail(missing_attributes(compiled, inputs).await)?);
    Ok(planned)
}

/// A check for each mandatory attribute that lacks a value at some point.
async fn missing_attributes(compiled: &Compiled, inputs: &[CheckedInput]) -> Result<Vec<Planned>, Diagnostic> {
    let mut missing = Vec::new();
    for (attribute, check) in inputs.iter().flat_map(|input| &input.mandatory) {
        let mut run = compiled.run_nodes(&[check.failures.node]).await?;
        if let Some(failures) = run.next().await?
            && failures.head(0).await?.1 > 0
        {
            missing.push(Planned { check: check.clone(), breach: Some(Breach::Mandatory(attribute.clone())) });
        }
    }
    Ok(missing)
}

async fn evaluate(
    context: &Context<'_>,
    compiled: &mut Compiled,
    blank: Report,
    (planned, inputs): (&[Planned], &[CheckedInput]),
    arguments: &ValidateArgs,
    stores: &Stores,
) -> Result<Findings, Diagnostic> {
    let mut options = WriteOptions::default();
    options.format = if arguments.format == ListingFormat::Csv { OutputFormat::Csv } else { OutputFormat::Parquet };
    (options.periods, options.spreadsheet) = (context.flags.period_style(), context.flags.spreadsheet);
    (options.threads, options.temp_dir) = (context.flags.threads(), context.flags.temp_dir.clone());
    let mut output = match &arguments.out {
        Some(out) => Some(Destination::open(compiled, stores, out, options).await?),
        None => None,
    };
    let found = async {
        let mut findings = Findings::gather(compiled, blank, planned, inputs, output.as_mut()).await?;
        if arguments.report.is_some() || arguments.junit.is_some() {
            items::look_up(compiled, planned, &mut findings).await?;
        }
        findings.confine_to_reporters(planned);
        Ok(findings)
    }
    .await;
    match output {
        Some(output) if found.is_ok() => output.publish().await?,
        Some(output) => output.abandon().await,
        None => {}
    }
    found
}

fn print(printer: &mut Printer, report: &Report) -> Outcome {
    let text = |value: &Value| if value.is_null() { String::new() } else { value.to_string() };
    let rows = report.rules().map(|(check, rule)| {
        let counts = [rule.checked, rule.applicable, rule.unknown, rule.failed, rule.forgiven];
        let mut row = vec![check.text.result.clone(), rule.text.id.clone().unwrap_or_default()];
        row.extend(counts.map(|count| indicatif::HumanCount(count).to_string()));
        row.extend([text(rule.level()), text(&rule.text.errorcode)]);
        row
    });
    let header = ["result", "rule", "checked", "applicable", "unknown", "failed", "forgiven", "level", "errorcode"];
    let mut table = display::table(header, rows);
    table.column_iter_mut().skip(2).take(5).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    if !report.checks.is_empty() {
        printer.table(&table)?;
        printer.text("\n")?;
    }
    printer.line(report.headline())?;
    report.remarks().iter().try_for_each(|remark| printer.line(remark))
}
