//! Validation: evaluating every check of a program, and counting what fails.
//!
//! The analyzer adds nodes that count each check's points and list its failures. `findings` runs those, `items` and
//! `texts` add what explains a failure, and `report` hands the outcome to the caller.

mod breaches;
mod files;
mod findings;
mod items;
mod listings;
mod options;
mod report;
mod texts;

use vtl_analyzer::checks::CheckedInput;
use vtl_engine::{Destination, Purpose};

use vtl_model::{Diagnostic, codes, setting};
use vtl_report::Style;

use crate::{Program, Result, Script, Selection, Session};
use findings::{Findings, PlannedCheck};
pub use options::{ListingFormat, ValidateOptions};
pub use report::{Report, RuleCounts};

impl Session {
    /// Compiles scripts and evaluates all their checks.
    ///
    /// What stops the validation, such as a bad cell or an error in a script, is in the report, whose verdict is then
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
            files::check_paths(
                &options,
                &session.inputs,
                scripts.iter().filter_map(Script::path),
            )?;
            match session
                .compile_for(
                    Purpose::Validate(options.for_analysis()),
                    &scripts,
                    messenger.clone(),
                )
                .await
            {
                Ok(program) => validate(program, options).await,
                Err(error) => {
                    files::check_against_names(
                        &options,
                        &session.inputs,
                        &messenger.scripts().texts,
                    )?;
                    Ok(Report::new(
                        &session,
                        &messenger,
                        options,
                        Findings::default(),
                        Default::default(),
                        Some(error),
                    ))
                }
            }
        })
        .await
    }
}

impl Program {
    /// Evaluates all checks of the program. See [`Session::validate`].
    pub async fn validate(&self, options: &ValidateOptions) -> Result<Report> {
        let options = options.clone();
        self.work(|mut program| async move {
            files::check_paths(
                &options,
                &program.session.inputs,
                program.script_files.iter().map(AsRef::as_ref),
            )?;
            program.executable = program
                .executable
                .for_purpose(Purpose::Validate(options.for_analysis()))?;
            validate(program, options).await
        })
        .await
    }
}

async fn validate(mut program: Program, options: ValidateOptions) -> Result<Report> {
    files::check_against_inputs(&options, &program.executable).await?;
    let mut findings = Findings::default();
    let outcome = find(&mut program, &options, &mut findings).await;
    program.messenger.warn(program.executable.take_warnings());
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
) -> Result<()> {
    let selected = program.select(&Selection {
        all: true,
        only: options.only.clone(),
    })?;
    program.determine(&selected).await?;
    let executable = &program.executable;
    let (checks, inputs) = executable.checks(if options.only.is_empty() {
        None
    } else {
        Some(&selected)
    });
    options.require_reporter(executable, &checks)?;
    options.require_final_levels(&checks)?;
    for input in &inputs {
        let location = executable
            .location(&input.name)
            .as_deref()
            .map(texts::file_name);
        findings.whole.inputs.push(vtl_report::ReportInput {
            name: input.name.clone(),
            location,
            rows: None,
        });
    }

    let has_own_checks = !checks.is_empty();
    let mut planned = breaches::find(executable, &inputs).await?;
    planned.extend(checks.into_iter().map(|check| PlannedCheck {
        check,
        breach: None,
    }));
    let scripts = program.messenger.scripts().texts;
    let style = Style {
        periods: executable.options().periods,
        domains: &executable.catalog().domains,
    };
    let mut blank = findings.whole.clone();
    blank.checks = planned
        .iter()
        .map(|planned| texts::describe(planned, executable, &scripts, style))
        .collect();
    *findings = evaluate(program, options, blank, &planned, &inputs).await?;
    tracing::info!(checks = planned.len(), "validated");

    program
        .messenger
        .report(options.unmatched_levels(&findings.whole))?;
    if findings.whole.checked_nothing() && !options.allow_empty {
        let cause = match has_own_checks {
            true => "no rule applied to any point",
            false => "there is no `check`, `check_datapoint` or `check_hierarchy` to evaluate",
        };
        let error = Diagnostic::new(
            codes::NOTHING_CHECKED,
            format!("nothing was checked: {cause}"),
        );
        return Err(error
            .with_help(format!(
                "if that is as it should be, give `{}`",
                setting("allow-empty")
            ))
            .into());
    }
    Ok(())
}

/// Runs the checks, and publishes their failing points if the options name a folder for them.
async fn evaluate(
    program: &mut Program,
    options: &ValidateOptions,
    blank: vtl_report::ReportData,
    planned: &[PlannedCheck],
    inputs: &[CheckedInput],
) -> Result<Findings> {
    let mut destination = None;
    if let Some(folder) = &options.out {
        let format = if options.format == ListingFormat::Csv {
            crate::FileFormat::Csv
        } else {
            crate::FileFormat::Parquet
        };
        destination = Some(
            Destination::open(
                &program.executable,
                &program.stores,
                folder,
                program.write_options(format)?,
            )
            .await?,
        );
    }
    let found = async {
        let mut findings = Findings::gather(
            &program.executable,
            blank,
            planned,
            inputs,
            destination.as_mut(),
        )
        .await?;
        if !options.counts_only {
            items::look_up(&mut program.executable, planned, &mut findings).await?;
        }
        findings.confine_to_reporters(planned);
        Ok(findings)
    }
    .await;
    match destination {
        Some(destination) if found.is_ok() => destination.publish().await?,
        Some(destination) => destination.abandon().await,
        None => {}
    }
    found
}
