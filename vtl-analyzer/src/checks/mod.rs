//! Adds the nodes that a validation needs: each check's counts and failing points.
//!
//! Nothing here runs unless [`Options::checks`](crate::Options::checks) asks for it.

mod branches;
mod forgiveness;
mod influence;
mod inputs;
mod later_fields;
mod mixing;
mod nodes;
mod point_tests;
mod recorder;
mod terms;

use std::collections::{BTreeMap, HashMap};

use vtl_model::requirement::Requirement;
use vtl_model::rules::ItemRule;
use vtl_model::{Span, Value};

use crate::ir::NodeId;
pub use influence::{Influence, Pin, influences};
pub use mixing::mixes_reporters;
pub(crate) use nodes::{FailingPoints, PointRule};
pub(crate) use recorder::{CheckDraft, Recorder};

/// What a validation asks of analysis.
#[derive(Clone, Debug, Default)]
pub struct CheckOptions {
    /// The identifier that tells reporters apart. Counts are kept for each of its values.
    pub reporter: Option<String>,
    /// The levels that fail the validation, if they are given as a list. Where several results give
    /// one failure different levels, it takes a listed one, or else the highest.
    pub listed_levels: Vec<String>,
    /// What the structure of each input demands.
    pub requirements: BTreeMap<String, Vec<Requirement>>,
    /// Whether those inputs are checked even if no script reads them.
    pub takes_unread_inputs: bool,
}

/// One call of `check`, `check_datapoint` or `check_hierarchy`, or the test of one
/// requirement of a structure.
#[derive(Clone, Debug)]
pub struct CheckPlan {
    /// The name of the assignment that contains the check.
    pub result: String,
    pub span: Span,
    pub ruleset: Option<String>,
    pub rules: Vec<CheckedRule>,
    pub counts: Counts,
    pub failures: FailureColumns,
    /// The failing points that are not forgiven, as a data set to write.
    pub listing: NodeId,
    pub items: Option<HierarchyItems>,
    /// The place where the script recalculates `errorlevel` after an operator that failures cannot
    /// be followed through, such as a join. The levels in [`Self::failures`] may then not be the
    /// final ones.
    pub unfollowed_level: Option<Span>,
}

/// One rule of a check, and where its counts are.
#[derive(Clone, Debug, Default)]
pub struct CheckedRule {
    /// The rule's `ruleid`. The one rule of a `check` has none.
    pub id: Option<String>,
    pub span: Span,
    /// This and `errorlevel` are `None` unless the script gives them as constants.
    pub errorcode: Option<Value>,
    pub errorlevel: Option<Value>,
    pub checked: Counter,
    pub applicable: Counter,
    pub unknown: Counter,
    /// The columns of [`FailureColumns::node`] that explain the rule's outcome, each with the
    /// script text whose value it holds.
    pub reads: Vec<(usize, Option<Span>)>,
}

/// Where a count is in [`Counts::node`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Counter {
    /// The value that the column [`Counts::group`] has in the count's row, or 0 if there is no such
    /// column.
    pub group: i64,
    pub column: usize,
}

/// The node that counts a check's points, and the layout of its key.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    pub node: NodeId,
    /// Whether the first column is the reporter.
    pub has_reporter: bool,
    pub group: Option<usize>,
}

/// The columns of a node that has a point for each failure.
#[derive(Clone, Copy, Debug)]
pub struct FailureColumns {
    pub node: NodeId,
    /// The number of the operand's identifiers, which are the first columns.
    pub identifiers: usize,
    pub reporter: Option<usize>,
    /// The column that holds the rule's position.
    pub rule: usize,
    pub errorcode: usize,
    pub errorlevel: usize,
    pub imbalance: usize,
    pub forgiven: usize,
}

/// Where to look up the items of a hierarchy.
#[derive(Clone, Debug)]
pub struct HierarchyItems {
    /// A node with the identifiers, as in [`FailureColumns`], then the measure, then each
    /// condition.
    pub node: NodeId,
    /// The identifier whose values are the items.
    pub code: usize,
    pub codes: Vec<Value>,
    pub rules: Vec<ItemRule>,
    /// Whether other rules stand in for an item that has no value.
    pub has_stand_ins: bool,
}

/// A data set that the scripts read.
#[derive(Clone, Debug)]
pub struct CheckedInput {
    pub name: String,
    pub scan: NodeId,
    /// The first column after the key counts the input's points. The others are the counts of
    /// `structure`.
    pub counts: Counts,
    pub structure: Vec<StructureCheck>,
}

/// The test of one requirement of an input's structure.
#[derive(Clone, Debug)]
pub struct StructureCheck {
    pub plan: CheckPlan,
    /// These two are the [`Requirement`]'s.
    pub listing: String,
    pub explanation: String,
    /// A node, and a column of it that is above zero in some row if there are failures.
    pub probe: (NodeId, usize),
}

/// What a validation evaluates.
#[derive(Clone, Debug, Default)]
pub struct Checks {
    /// The checks, in written order.
    pub checks: Vec<CheckPlan>,
    /// The inputs that the scripts read.
    pub inputs: Vec<CheckedInput>,
    /// For each result, the results that its statement names.
    pub reads: HashMap<String, Vec<String>>,
}
