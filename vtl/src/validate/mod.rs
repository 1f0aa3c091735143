//! Validation: evaluating every check of a program, and counting what fails.
//!
//! The analyzer adds nodes that count each check's points and list its failures, also for the `requirements` of the
//! inputs' structures. `breaches` finds which of those are not met. `findings` runs the checks, and compares each failure
//! with those that are `accepted` and with the `baseline`. `items` and `texts` add what explains a failure, and `report`
//! hands the outcome to the caller.

mod accepted;
mod baseline;
mod breaches;
mod doubts;
mod failures;
mod faults;
mod files;
mod findings;
mod gate;
mod items;
mod listings;
mod options;
mod report;
mod requirements;
mod result_key;
mod texts;

use std::sync::Arc;

use vtl_analyzer::checks::{CheckOptions, CheckPlan, CheckedInput};
use vtl_engine::{Destination, Purpose};
use vtl_model::{Diagnostic, codes, setting};
use vtl_report::{ReportData, ReportInput, Style, file_name};

use crate::error::usage;
use crate::observer::Messenger;
use crate::write::Publication;
use crate::{Error, Program, Result, Script, Selection, Session};
use accepted::Acceptances;
use baseline::Baseline;
use breaches::Survey;
use faults::SetAside;
use findings::{Findings, Precedents};
use gate::Gate;
pub use gate::Gated;
use listings::PlannedCheck;
pub use options::{ListingFormat, ValidateOptions};
pub use report::{Report, ReporterVerdict, RuleCounts};

impl Session {
    /// Compiles scripts and evaluates all their checks, and checks the inputs that they read against their structures.
    /// Without a script, it checks all inputs against their structures.
    ///
    /// Rows and files that cannot be read are set aside, and the rules run on the rest. Such faults are in the report, as
    /// is what stops the validation, such as an error in a script. The verdict is then
    /// [`Verdict::Error`](crate::Verdict::Error). This fails only if it is cancelled, or if the options would have a
    /// report replace an input.
    pub async fn validate(
        &self,
        scripts: impl IntoIterator<Item = Script>,
        options: &ValidateOptions,
    ) -> Result<Report> {
        let scripts: Vec<Script> = scripts.into_iter().collect();
        let options = options.clone();
        self.work(|session, messenger| async move {
            match compile(&session, messenger, &scripts, &options).await? {
                Ok(program) => validate(program, options, None).await,
                Err(report) => Ok(*report),
            }
        })
        .await
    }
}

/// The program or, if the scripts do not compile, the report that says why.
async fn compile(
    session: &Session,
    messenger: Arc<Messenger>,
    scripts: &[Script],
    options: &ValidateOptions,
) -> Result<Result<Program, Box<Report>>> {
    files::check_paths(
        options,
        &session.inputs,
        scripts.iter().filter_map(Script::path),
    )?;
    let purpose = Purpose::Validate(options.for_analysis());
    let error = match session
        .compile_for(purpose, scripts, messenger.clone())
        .await
    {
        Ok(program) => return Ok(Ok(program)),
        Err(error) => error,
    };
    files::check_against_names(options, &session.inputs, &messenger.scripts().texts)?;
    Ok(Err(Box::new(Report::new(
        session,
        &messenger,
        options.clone(),
        Findings::default(),
        Default::default(),
        Some(error),
    ))))
}

impl Program {
    /// Evaluates all checks of the program. See [`Session::validate`].
    pub async fn validate(&self, options: &ValidateOptions) -> Result<Report> {
        let options = options.clone();
        self.work(|program| async move {
            files::check_paths(
                &options,
                &program.session.inputs,
                program.script_files.iter().map(AsRef::as_ref),
            )?;
            validate(program, options, None).await
        })
        .await
    }
}

async fn validate(
    mut program: Program,
    options: ValidateOptions,
    gate: Option<&mut Gate>,
) -> Result<Report> {
    let reporter = options.report_by.as_deref();
    program.executable = program.executable.setting_faults_aside(reporter);
    files::check_against_inputs(&options, &program.executable).await?;
    let mut findings = Findings::default();
    let outcome = find(&mut program, &options, &mut findings, gate).await;
    let mut warnings = program.executable.take_warnings();
    // A check lists those periods.
    warnings.retain(|warning| warning.code() != codes::FREQUENCY_MISMATCH);
    program.messenger.warn(warnings);
    let domains = program.executable.catalog().domains.clone();
    Ok(Report::new(
        &program.session,
        &program.messenger,
        options,
        findings,
        domains,
        outcome.err(),
    ))
}

/// Fills in the findings as far as it comes, so that a report can be made also if it stops.
async fn find(
    program: &mut Program,
    options: &ValidateOptions,
    findings: &mut Findings,
    gate: Option<&mut Gate>,
) -> Result<()> {
    let scripts = program.messenger.scripts().texts;
    findings.whole.is_structure_only = scripts.is_empty();
    add_requirements(program, options, scripts.is_empty()).await?;
    let (checks, inputs) = choose_checks(program, options, &mut findings.whole).await?;
    let publication = match gate {
        Some(gate) => Some(gate.open(program).await?),
        None => None,
    };
    let executable = &program.executable;
    let mut precedents = Precedents {
        accepted: Acceptances::default(),
        baseline: None,
    };
    if let Some(location) = &options.accept {
        precedents.accepted = Acceptances::read(program, location).await?;
    }

    let has_own_checks = !checks.is_empty();
    let survey = Survey::run(executable, &inputs).await?;
    let planned = listings::plan(executable, checks, &inputs, &survey);
    if let Some(folder) = &options.baseline {
        precedents.baseline = Some(Baseline::read(program, folder, &planned).await?);
    }
    // Beside the rules of a script, the many requirements that are met would only be in the way.
    let (planned, unlisted): (Vec<_>, Vec<_>) = planned.into_iter().partition(|own| {
        own.may_fail
            || scripts.is_empty()
            || precedents
                .baseline
                .as_ref()
                .is_some_and(|earlier| earlier.has_failures(own))
    });
    let style = Style {
        periods: executable.options().periods,
        domains: &executable.catalog().domains,
    };
    let mut blank = findings.whole.clone();
    blank.has_baseline = precedents.baseline.is_some();
    blank.why_arguments = crate::why::command::arguments(program).map(Into::into);
    blank.checks = planned
        .iter()
        .map(|own| texts::describe(own, executable, &scripts, style))
        .collect();
    let mut found = Findings::new(executable, blank, &planned, &inputs, &survey);
    found.failures = options.keeps_failures.then(Default::default);
    let set_aside = SetAside::find(executable, &inputs, &planned, &mut found).await?;
    // They are worth listing also if a rule stops the run.
    findings.whole.faults = found.whole.faults.clone();
    evaluate(
        program,
        options,
        (&planned, &unlisted),
        &set_aside,
        &mut precedents,
        &mut found,
        publication,
    )
    .await?;
    *findings = found;
    tracing::info!(checks = planned.len(), "validated");

    findings.whole.idle_acceptances = precedents.accepted.warn_of_idle(&program.messenger);
    program
        .messenger
        .report(options.unmatched_levels(&findings.whole))?;
    set_aside.refuse_any()?;
    if findings.whole.checked_nothing() && !options.allow_empty {
        return Err(nothing_checked(scripts.is_empty(), has_own_checks).into());
    }
    Ok(())
}

/// The checks and the inputs that the options ask for. The report gets the inputs and the identifier of reporters.
async fn choose_checks(
    program: &mut Program,
    options: &ValidateOptions,
    report: &mut ReportData,
) -> Result<(Vec<CheckPlan>, Vec<CheckedInput>)> {
    let selected = program.select(&Selection {
        all: true,
        only: options.only.clone(),
    })?;
    program.determine(&selected).await?;
    let executable = &program.executable;
    let (checks, inputs) = executable.checks((!options.only.is_empty()).then_some(&selected[..]));
    report.split_by = options
        .reporter(executable, &checks, &inputs)?
        .map(texts::column);
    options.require_final_levels(&checks)?;
    for input in &inputs {
        let location = executable.location(&input.name).as_deref().map(file_name);
        report.inputs.push(ReportInput {
            name: input.name.clone(),
            location,
            rows: None,
        });
    }
    Ok((checks, inputs))
}

/// Analyzes the program anew, with the checks of what its inputs' structures demand.
async fn add_requirements(
    program: &mut Program,
    options: &ValidateOptions,
    has_no_script: bool,
) -> Result<()> {
    let requirements = requirements::of_inputs(program, options.report_by.as_deref()).await;
    if has_no_script {
        // A folder may have other tables, which have no structure and so nothing to be checked against.
        let is_named = |name: &String| program.session.inputs.names_input(name);
        let unusable = program.executable.inputs().unusable.iter();
        let errors = unusable.filter(|(name, error)| {
            error.code() != codes::NO_STRUCTURE || is_named(name) || requirements.is_empty()
        });
        Error::unless_none(errors.map(|(_, error)| error.clone()))?;
        if requirements.is_empty() {
            let error = usage("there is neither a script nor data to check against a structure");
            return Err(error
                .with_help(format!("name a script, or give `{}`", setting("data")))
                .into());
        }
    }
    let checks = CheckOptions {
        requirements,
        takes_unread_inputs: has_no_script,
        ..options.for_analysis()
    };
    program.executable = program.executable.for_purpose(Purpose::Validate(checks))?;
    Ok(())
}

fn nothing_checked(has_no_script: bool, has_own_checks: bool) -> Diagnostic {
    let cause = match (has_no_script, has_own_checks) {
        (true, _) => "the data has no points",
        (_, true) => "no rule applied to any point",
        _ => "there is no `check`, `check_datapoint` or `check_hierarchy` to evaluate",
    };
    Diagnostic::new(
        codes::NOTHING_CHECKED,
        format!("nothing was checked: {cause}"),
    )
    .with_help(format!(
        "if that is as it should be, give `{}`",
        setting("allow-empty")
    ))
}

/// Runs the checks, and publishes their failing points if the options name a folder for them.
async fn evaluate(
    program: &mut Program,
    options: &ValidateOptions,
    checks @ (planned, _): (&[PlannedCheck], &[PlannedCheck]),
    set_aside: &SetAside,
    precedents: &mut Precedents,
    findings: &mut Findings,
    publication: Option<&mut Publication>,
) -> Result<()> {
    let mut destination = None;
    if let Some(folder) = &options.out {
        let format = if options.format == ListingFormat::Csv {
            crate::FileFormat::Csv
        } else {
            crate::FileFormat::Parquet
        };
        let mut written = program.write_options(format)?;
        if let Some(table) = &options.accept {
            written.read_files.add(&program.stores.locate(table)?);
        }
        destination =
            Some(Destination::open(&program.executable, &program.stores, folder, written).await?);
    }
    let found = async {
        findings
            .gather(
                &program.executable,
                checks,
                precedents,
                destination.as_mut(),
                publication,
            )
            .await?;
        if let Some(output) = &mut destination {
            set_aside.write(output, planned).await?;
        }
        // The baseline may be the folder that is about to be replaced.
        if let Some(baseline) = &precedents.baseline {
            baseline.add_fixed(planned, findings).await?;
        }
        if !options.counts_only {
            items::look_up(&mut program.executable, planned, findings).await?;
        }
        Ok(())
    }
    .await;
    match destination {
        Some(destination) if found.is_ok() => destination.publish().await?,
        Some(destination) => destination.abandon().await,
        None => {}
    }
    found
}
