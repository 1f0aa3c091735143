//! What a validation found. It takes little memory, however many points fail.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Serialize;
use vtl_model::Value;

use crate::sample::PointSample;
use crate::{FailLevel, Faults};

/// An identifier with more values than this among one check's failures gets no chart.
const MOST_CHARTED_VALUES: usize = 20_000;

/// Everything that one report shows.
#[derive(Clone, Default)]
pub struct ReportData {
    /// The identifier and the value that this report is confined to.
    pub reporter: Option<(ReportColumn, Value)>,
    pub provenance: Arc<Provenance>,
    pub fail_level: Option<FailLevel>,
    /// Whether the validation passes if no rule applied to any point.
    pub allows_empty: bool,
    pub inputs: Vec<ReportInput>,
    pub faults: Faults,
    pub errors: Vec<ReportMessage>,
    pub warnings: Vec<ReportMessage>,
    pub checks: Vec<CheckReport>,
    /// The results whose checks cannot be confined to the reporter.
    pub left_out: Vec<String>,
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
    /// The test of an input's component against its codelist. It is not a rule of the script.
    Codes,
    /// The test that a mandatory attribute of an input has a value. It is not a rule of the script.
    Mandatory,
}

impl CheckKind {
    /// Whether the check comes from an input's structure, and not from the script.
    pub fn is_built_in(self) -> bool {
        matches!(self, Self::Codes | Self::Mandatory)
    }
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
pub struct CheckText {
    pub result: String,
    pub kind: CheckKind,
    pub ruleset: Option<String>,
    pub identifiers: Vec<ReportColumn>,
    pub note: Option<String>,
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
pub struct RuleText {
    pub id: Option<String>,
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
    /// How many of the failures may come from a row that was set aside.
    pub after_fault: u64,
    /// The number of failures at each level.
    pub(crate) levels: HashMap<Value, u64>,
    pub(crate) failed_points: PointSample,
    pub(crate) forgiven_points: PointSample,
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
            after_fault: 0,
            levels: HashMap::new(),
            failed_points: PointSample::default(),
            forgiven_points: PointSample::default(),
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
        is_forgiven: bool,
        point: impl FnOnce() -> Point,
    ) {
        let Some(rule) = self.rules.get_mut(rule) else {
            return;
        };
        if is_forgiven {
            rule.forgiven += 1;
            return rule.forgiven_points.offer(imbalance, key, point);
        }
        rule.failed += 1;
        rule.failed_points.offer(imbalance, key, point);
        count(&mut rule.levels, level);
        for (cluster, value) in self.clusters.iter_mut().zip(key) {
            if let Some(counts) = cluster {
                count(counts, value);
            }
            cluster.take_if(|counts| counts.len() > MOST_CHARTED_VALUES);
        }
    }

    /// A rule's title, such as `balance, rule 2`.
    pub fn title(&self, rule: &RuleReport) -> String {
        match (&rule.text.id, self.text.kind) {
            (Some(id), kind) if kind.is_built_in() => format!("{}: {id}", self.text.result),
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
    /// The points that a report may list.
    pub fn points_mut(&mut self) -> impl Iterator<Item = &mut Point> {
        self.failed_points
            .points_mut()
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
    pub fn rules(&self) -> impl Iterator<Item = (&CheckReport, &RuleReport)> {
        self.checks
            .iter()
            .flat_map(|check| check.rules.iter().map(move |rule| (check, rule)))
    }
}
