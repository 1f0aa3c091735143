//! What a validation has found, as the caller gets it.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use vtl_model::time::{Day, PeriodStyle};
use vtl_model::{Value, ValueDomain, names};
use vtl_report::{Fault, Provenance, ScriptText, Style, Verdict, file_name};

use super::failures::Failures;
use super::findings::Findings;
use super::{ValidateOptions, files, texts};
use crate::error::usage;
use crate::observer::Messenger;
use crate::{Error, Message, Named, Result, Scalar, Session, Table};

/// What a validation has found. Unless it keeps its failures, it takes little memory however many points fail.
pub struct Report {
    pub(super) findings: Findings,
    pub(super) options: ValidateOptions,
    periods: PeriodStyle,
    domains: BTreeMap<String, ValueDomain>,
    error: Option<Error>,
}

/// How many points one rule looked at, and with what outcome.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RuleCounts {
    /// The statement that its check stands in, or the input whose structure it comes from.
    pub result: String,
    /// Its `ruleid`. `check` has none.
    pub rule: Option<String>,
    /// All points that it looked at.
    pub checked: u64,
    /// Those whose `when` is true.
    pub applicable: u64,
    /// Those whose outcome is null.
    pub unknown: u64,
    /// Those whose outcome is false, of any level, unless they are forgiven or accepted.
    pub failed: u64,
    /// How many of the failed points may fail only because a row was set aside.
    pub after_fault: u64,
    /// Those whose outcome is false, but which the script filters out.
    pub forgiven: u64,
    /// Those whose outcome is false, but which the table of accepted failures has.
    pub accepted: u64,
    /// With a baseline, how many of the failed points it does not have.
    pub new: Option<u64>,
    /// With a baseline, how many of its failures are gone.
    pub fixed: Option<u64>,
    /// Null unless the script gives it as a constant.
    pub errorcode: Scalar,
    /// The level that the script gives as a constant, or else the one that all failures have, or else null.
    pub errorlevel: Scalar,
}

/// The verdict on the points that have one value of the identifier [`ValidateOptions::report_by`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReporterVerdict {
    /// That value.
    pub value: Scalar,
    /// Whether its own points passed.
    pub verdict: Verdict,
}

impl Report {
    pub(super) fn new(
        session: &Session,
        messenger: &Messenger,
        options: ValidateOptions,
        mut findings: Findings,
        domains: BTreeMap<String, ValueDomain>,
        error: Option<Error>,
    ) -> Self {
        let error = error.map(|error| messenger.finish(error));
        let scripts = messenger.scripts().texts;
        let fault = |message: &Message| texts::fault(message.diagnostic(), &scripts);
        // Reports have a place of their own for faults.
        let stops = error
            .iter()
            .filter(|own| own.code() != vtl_model::codes::SET_ASIDE);
        findings.whole.errors = stops.flat_map(Error::messages).map(fault).collect();
        findings.whole.warnings = messenger.warnings().iter().map(fault).collect();
        let provenance = Arc::new(Provenance {
            engine: format!("vtl {}", env!("CARGO_PKG_VERSION")),
            date: Day::today().to_string(),
            scripts: scripts
                .iter()
                .map(|own| ScriptText {
                    name: file_name(&own.name),
                    text: own.text.clone(),
                })
                .collect(),
            structure_files: session
                .inputs
                .structure
                .iter()
                .map(|path| file_name(path))
                .collect(),
            scalars: session
                .inputs
                .set
                .iter()
                .map(|Named { name, value }| format!("{name}={value}"))
                .collect(),
        });
        for report in findings.reports_mut() {
            report.provenance = provenance.clone();
            report.fail_level = options.fail_level.clone();
            report.allows_empty = options.allow_empty;
        }
        let periods = session.config.period_style();
        if let Some(column) = findings.whole.split_by.clone() {
            let reports = std::mem::take(&mut findings.by_reporter)
                .into_values()
                .collect();
            findings.whole.add_reporters(
                column,
                reports,
                Style {
                    periods,
                    domains: &domains,
                },
            );
        }
        Self {
            findings,
            options,
            periods,
            domains,
            error,
        }
    }

    /// Adds an error that has come up since the checks ran, and that is ready for the caller.
    pub(super) fn stop(&mut self, error: Error) {
        let fault = |message: &Message| texts::fault(message.diagnostic(), message.sources());
        self.findings
            .whole
            .errors
            .extend(error.messages().iter().map(fault));
        self.error = Some(error);
    }

    /// Whether the data passed.
    pub fn verdict(&self) -> Verdict {
        self.findings.whole.verdict()
    }

    /// The first 10,000 faults, by input, file and line.
    pub fn faults(&self) -> impl Iterator<Item = &Fault> {
        self.findings.whole.faults.listed.iter().map(AsRef::as_ref)
    }

    /// How many faults kept rows and files from being read.
    pub fn fault_count(&self) -> u64 {
        self.findings.whole.faults.count
    }

    /// What stopped the validation, or that it found faults or checked nothing.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// The verdict in a sentence.
    pub fn headline(&self) -> String {
        self.findings.whole.headline()
    }

    /// What qualifies the verdict, such as rules that applied to no point, in a sentence for each matter.
    pub fn remarks(&self) -> Vec<String> {
        self.findings.whole.remarks()
    }

    /// The counts of each rule, in written order, after those of the inputs' structures.
    pub fn rules(&self) -> impl Iterator<Item = RuleCounts> {
        let scalar = |value: &Value| Scalar::of_result(value.clone(), self.periods);
        let has_baseline = self.findings.whole.has_baseline;
        self.findings
            .whole
            .rules()
            .map(move |(check, rule)| RuleCounts {
                result: check.text.result.clone(),
                rule: rule.text.id.clone(),
                checked: rule.checked,
                applicable: rule.applicable,
                unknown: rule.unknown,
                failed: rule.failed,
                after_fault: rule.after_fault,
                forgiven: rule.forgiven,
                accepted: rule.accepted,
                new: has_baseline.then_some(rule.new),
                fixed: has_baseline.then_some(rule.fixed),
                errorcode: scalar(&rule.text.errorcode),
                errorlevel: scalar(rule.level()),
            })
    }

    /// The verdict of each reporter, in the order of their values.
    pub fn reporters(&self) -> impl Iterator<Item = ReporterVerdict> {
        self.findings.whole.reporters.iter().filter_map(|report| {
            Some(ReporterVerdict {
                value: Scalar::of_result(report.reporter.as_ref()?.1.clone(), self.periods),
                verdict: report.verdict(),
            })
        })
    }

    /// The bytes of an Excel workbook, with the points of all reporters.
    pub fn workbook(&self) -> Result<Vec<u8>> {
        Ok(files::workbook(&self.findings.whole, self.style(), "")?)
    }

    /// One self-contained page for people, with the points of all reporters.
    pub fn html(&self) -> Result<String> {
        Ok(self.findings.whole.html(self.style(), &[])?)
    }

    /// The verdict and the counts, for pipelines.
    pub fn json(&self) -> String {
        self.findings.whole.json(self.style())
    }

    /// JUnit XML, with a test case for each rule.
    pub fn junit(&self) -> Result<String> {
        Ok(self.findings.whole.junit(self.style())?)
    }

    /// Writes the files that the validation's options name, and calls `on_written` for each. It writes all that it can,
    /// and fails if any could not be written.
    pub fn write_files(&self, on_written: impl FnMut(&Path)) -> Result<()> {
        files::write(self, &self.options, on_written)
    }

    /// Writes one file, of the kind that its name ends in: `.json` is the summary, `.xml` JUnit, `.xlsx` a workbook, and
    /// any other a page. With [`ValidateOptions::report_by`], each reporter gets a workbook or a page beside it.
    pub fn write(&self, path: &Path) -> Result<()> {
        let mut options = ValidateOptions {
            report_by: self.options.report_by.clone(),
            ..ValidateOptions::default()
        };
        let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
        let setting = match ending.to_str() {
            Some("json") => &mut options.summary,
            Some("xml") => &mut options.junit,
            _ => &mut options.report,
        };
        *setting = Some(path.to_owned());
        files::write(self, &options, |_| {})
    }

    /// The failing points that are neither forgiven nor accepted, of the checks in one statement or of all. It needs
    /// [`ValidateOptions::keeps_failures`].
    ///
    /// Its columns are a number `failure`, the `result` and the `rule`, each identifier that a check has, and
    /// `errorcode`, `errorlevel` and `imbalance`.
    pub fn failures(&self, result: Option<&str>) -> Result<Table> {
        if !self.options.keeps_failures {
            return Err(usage("the validation was not asked to keep its failures").into());
        }
        let checks = self.findings.whole.checks.iter();
        let known = BTreeSet::from_iter(checks.map(|check| check.text.result.as_str()));
        if let Some(name) = result.filter(|name| !known.contains(name)) {
            let error = usage(format!("{name} has no check"))
                .with_note(format!("the checks are in {}", names::list(&known)));
            return Err(error.with_suggestion(name, known).into());
        }
        let none = Failures::default();
        let kept = self.findings.failures.as_ref().unwrap_or(&none);
        Ok(kept.table(result, self.periods)?)
    }

    pub(super) fn style(&self) -> Style<'_> {
        Style {
            periods: self.periods,
            domains: &self.domains,
        }
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report")
            .field("headline", &self.headline())
            .finish_non_exhaustive()
    }
}
