//! What a validation found. It takes little memory, however many points fail.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Serialize;
use vtl_model::Value;

use crate::sample::PointSample;
use crate::{FailLevel, Faults, Style, WhyArguments};

/// An identifier with more values than this among one check's failures gets no chart.
const MOST_CHARTED_VALUES: usize = 20_000;

/// Everything that one report shows.
#[derive(Clone, Default)]
pub struct ReportData {
    /// The identifier and the value that this report is confined to.
    pub reporter: Option<(ReportColumn, Value)>,
    pub provenance: Arc<Provenance>,
    /// What a command needs to explain a failure. A reporter, who lacks the scripts, gets none.
    pub why_arguments: Option<Arc<WhyArguments>>,
    pub fail_level: Option<FailLevel>,
    /// Whether the validation passes if no rule applied to any point.
    pub allows_empty: bool,
    /// Whether there is no script, so that only the inputs' structures are checked.
    pub is_structure_only: bool,
    /// Whether the failures were compared with those of an earlier run.
    pub has_baseline: bool,
    pub inputs: Vec<ReportInput>,
    pub faults: Faults,
    pub errors: Vec<ReportMessage>,
    pub warnings: Vec<ReportMessage>,
    pub checks: Vec<CheckReport>,
    /// The results whose checks cannot be confined to the reporter.
    pub left_out: Vec<String>,
    pub idle_acceptances: Vec<IdleAcceptance>,
    /// In the report of a whole round: the identifier that tells reporters apart, and their reports in order.
    pub split_by: Option<ReportColumn>,
    pub reporters: Vec<ReportData>,
}

/// An entry among the accepted failures that accepted none.
#[derive(Clone, Debug, Serialize)]
pub struct IdleAcceptance {
    /// Its position in the table, from 1.
    pub entry: usize,
    /// What it would match, in words.
    pub matches: String,
    pub reason: String,
    /// Its last day, if that has passed.
    pub expired: Option<String>,
}

/// What produced a report.
#[derive(Clone, Default, Serialize)]
pub struct Provenance {
    pub engine: String,
    pub date: String,
    pub scripts: Vec<ScriptText>,
    pub structure_files: Vec<String>,
    /// The scalars that were given, as `NAME=VALUE`.
    pub scalars: Vec<String>,
}

#[derive(Clone, Serialize)]
pub struct ScriptText {
    pub name: String,
    pub text: String,
}

#[derive(Clone)]
pub struct ReportInput {
    pub name: String,
    pub location: Option<String>,
    /// The number of rows, or `None` if they were not counted.
    pub rows: Option<u64>,
}

/// An error or a warning.
#[derive(Clone, Serialize)]
pub struct ReportMessage {
    pub code: String,
    pub message: String,
    /// The place in a script, such as `rules.vtl, line 3`.
    pub place: Option<String>,
    pub notes: Vec<String>,
    pub help: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CheckKind {
    Condition,
    Datapoint,
    Hierarchy,
    /// The test of one requirement of an input's structure. It is not a rule of the script.
    Structure,
}

/// An identifier, or something that a rule reads.
#[derive(Clone, Debug, Default)]
pub struct ReportColumn {
    pub name: String,
    /// What the name stands for, such as a code's name.
    pub label: Option<String>,
    /// The value domain that has the names of its values.
    pub domain: Option<String>,
}

/// The description of a check, which does not depend on what it finds.
#[derive(Clone)]
pub struct CheckText {
    pub result: String,
    pub kind: CheckKind,
    pub ruleset: Option<String>,
    pub identifiers: Vec<ReportColumn>,
    /// The identifiers of the result that it stands in, each with its position among `identifiers`. `None` if a failure
    /// leads to no point of a result.
    pub result_key: Option<Vec<(String, Option<usize>)>>,
    pub note: Option<String>,
    /// Whether one of its identifiers is the reporter.
    pub has_reporter: bool,
    /// Whether the figures at a reporter's points may come from the data of others.
    pub mixes_reporters: bool,
}

/// What one check found.
#[derive(Clone)]
pub struct CheckReport {
    pub text: Arc<CheckText>,
    pub rules: Vec<RuleReport>,
    /// For each identifier, the failures at each of its values; `None` once there are too many
    /// values.
    pub(crate) clusters: Vec<Option<HashMap<Value, u64>>>,
}

/// The description of a rule, which does not depend on what it finds.
#[derive(Clone)]
pub struct RuleText {
    pub id: Option<String>,
    /// As the script has it or, for a requirement of a structure, in a sentence. It is empty if it is withheld.
    pub text: String,
    pub place: Option<String>,
    /// This and `errorlevel` are null unless the script gives them as constants.
    pub errorcode: Value,
    pub errorlevel: Value,
    pub reads: Vec<ReportColumn>,
}

/// What one rule found.
#[derive(Clone)]
pub struct RuleReport {
    pub text: Arc<RuleText>,
    pub checked: u64,
    pub applicable: u64,
    pub unknown: u64,
    pub failed: u64,
    pub forgiven: u64,
    pub accepted: u64,
    /// How many of the failures the baseline does not have.
    pub new: u64,
    /// How many of the baseline's failures are gone.
    pub fixed: u64,
    /// How many of the failures may come from a row that was set aside.
    pub after_fault: u64,
    /// The number of failures at each level.
    pub(crate) levels: HashMap<Value, u64>,
    pub(crate) failed_points: PointSample,
    pub(crate) forgiven_points: PointSample,
    pub(crate) accepted_points: PointSample,
    pub(crate) fixed_points: PointSample,
}

/// How a point at which a rule is false counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Standing {
    Failed,
    /// It has failed, and the baseline does not have it.
    New,
    Forgiven,
    /// For this reason.
    Accepted(Arc<str>),
    /// Only the baseline has it.
    Fixed,
}

impl Standing {
    pub fn is_failed(&self) -> bool {
        matches!(self, Self::Failed | Self::New)
    }

    pub(crate) fn word(&self) -> &'static str {
        match self {
            Self::Failed | Self::New => "failed",
            Self::Forgiven => "forgiven",
            Self::Accepted(_) => "accepted",
            Self::Fixed => "fixed",
        }
    }
}

/// A point at which a rule is false.
#[derive(Clone)]
pub struct Point {
    pub key: Vec<Value>,
    pub imbalance: Value,
    pub errorcode: Value,
    pub errorlevel: Value,
    /// One for each of [`RuleText::reads`].
    pub values: Vec<ReadValue>,
    /// Whether the rule may be false only because a row was set aside.
    pub after_fault: bool,
    pub standing: Standing,
}

impl Point {
    /// What a report says beside its outcome.
    pub(crate) fn remark(&self) -> Option<&str> {
        match &self.standing {
            Standing::Accepted(reason) => Some(reason),
            standing if standing.is_failed() && self.after_fault => Some(crate::AFTER_FAULT),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub enum ReadValue {
    Value(Value),
    /// A hierarchy's item that has no point.
    Missing,
    /// A hierarchy's item whose condition is not true.
    LeftOut,
}

impl CheckReport {
    pub fn new(text: CheckText, rules: impl IntoIterator<Item = RuleText>) -> Self {
        let rule = |text| RuleReport {
            text: Arc::new(text),
            checked: 0,
            applicable: 0,
            unknown: 0,
            failed: 0,
            forgiven: 0,
            accepted: 0,
            new: 0,
            fixed: 0,
            after_fault: 0,
            levels: HashMap::new(),
            failed_points: PointSample::default(),
            forgiven_points: PointSample::default(),
            accepted_points: PointSample::default(),
            fixed_points: PointSample::default(),
        };
        let clusters = vec![Some(HashMap::new()); text.identifiers.len()];
        Self {
            text: Arc::new(text),
            rules: rules.into_iter().map(rule).collect(),
            clusters,
        }
    }

    /// Counts a point at which the rule of this position is false. `point` is called only if it may
    /// be listed.
    pub fn add(
        &mut self,
        rule: usize,
        key: &[Value],
        (imbalance, level): (&Value, &Value),
        standing: &Standing,
        point: impl FnOnce() -> Point,
    ) {
        let Some(rule) = self.rules.get_mut(rule) else {
            return;
        };
        let (counted, sample) = match standing {
            Standing::Failed | Standing::New => (&mut rule.failed, &mut rule.failed_points),
            Standing::Forgiven => (&mut rule.forgiven, &mut rule.forgiven_points),
            Standing::Accepted(_) => (&mut rule.accepted, &mut rule.accepted_points),
            Standing::Fixed => (&mut rule.fixed, &mut rule.fixed_points),
        };
        let is_new = *standing == Standing::New;
        *counted += 1;
        sample.offer(is_new, imbalance, key, point);
        if !standing.is_failed() {
            return;
        }
        rule.new += u64::from(is_new);
        count(&mut rule.levels, level);
        for (cluster, value) in self.clusters.iter_mut().zip(key) {
            if let Some(counts) = cluster {
                count(counts, value);
            }
            cluster.take_if(|counts| counts.len() > MOST_CHARTED_VALUES);
        }
    }

    /// What a failure with this errorcode is told: that code, or what the structure demands.
    pub(crate) fn message(
        &self,
        rule: &RuleReport,
        errorcode: &Value,
        style: Style,
    ) -> Option<String> {
        match self.text.kind {
            CheckKind::Structure => Some(rule.text.text.clone()).filter(|text| !text.is_empty()),
            _ => (!errorcode.is_null()).then(|| style.text(errorcode)),
        }
    }

    /// A rule's title, such as `balance, rule 2`.
    pub fn title(&self, rule: &RuleReport) -> String {
        match (&rule.text.id, self.text.kind) {
            (Some(id), CheckKind::Structure) => format!("{}: {id}", self.text.result),
            (Some(id), _) => format!("{}, rule {id}", self.text.result),
            (None, _) => self.text.result.clone(),
        }
    }
}

fn count(counts: &mut HashMap<Value, u64>, value: &Value) {
    match counts.get_mut(value) {
        Some(count) => *count += 1,
        None => _ = counts.insert(value.clone(), 1),
    }
}

impl RuleReport {
    /// At how many points it is false, however those count.
    pub(crate) fn false_points(&self) -> u64 {
        self.failed + self.forgiven + self.accepted
    }

    /// The points at which it is false that a report may list.
    pub fn points_mut(&mut self) -> impl Iterator<Item = &mut Point> {
        self.failed_points
            .points_mut()
            .chain(self.accepted_points.points_mut())
            .chain(self.forgiven_points.points_mut())
    }

    /// The level that the script gives, or else the one that all its failures have.
    pub fn level(&self) -> &Value {
        let only = self
            .levels
            .keys()
            .next()
            .filter(|_| self.levels.len() == 1 && self.text.errorlevel.is_null());
        only.unwrap_or(&self.text.errorlevel)
    }

    /// The level that the rule states, and the levels that its failures had.
    pub fn all_levels(&self) -> impl Iterator<Item = &Value> {
        self.levels
            .keys()
            .chain([&self.text.errorlevel])
            .filter(|level| !level.is_null())
    }
}

impl ReportData {
    /// The command that explains a point at which a rule is false.
    pub(crate) fn why(
        &self,
        rule: (&CheckReport, &RuleReport),
        point: &Point,
        style: Style,
    ) -> Option<String> {
        let arguments = self
            .why_arguments
            .as_ref()
            .filter(|_| point.standing != Standing::Fixed)?;
        arguments.command(rule, point, style)
    }

    pub fn rules(&self) -> impl Iterator<Item = (&CheckReport, &RuleReport)> {
        self.checks
            .iter()
            .flat_map(|check| check.rules.iter().map(move |rule| (check, rule)))
    }
}
