//! Viral propagation rules and hierarchical rulesets, with every name resolved.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Value;
use crate::operators::{AggregateFunction, Comparison, HierarchyInput, HierarchyMode};

/// How the set of values that one operator call combines becomes one value.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Propagation {
    Enumerated(Enumeration),
    /// Aggregates the distinct values that are not null.
    Aggregate(AggregateFunction),
    /// The default where no rule is defined: the smallest value wins, and null beats any value.
    Smallest,
}

impl Propagation {
    /// Whether the rule calculates a new number, rather than picking one of the values.
    pub fn calculates(&self) -> bool {
        matches!(
            self,
            Self::Aggregate(AggregateFunction::Sum | AggregateFunction::Avg)
        )
    }
}

/// A viral rule that consists of ordered `when` clauses.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Enumeration {
    /// The distinct values that conditions name, perhaps with null.
    pub literals: Vec<Value>,
    /// Each clause's condition, as an `or` of `and`s of positions in `literals`.
    pub conditions: Vec<Vec<Vec<usize>>>,
    /// Each clause's result, then the result where none holds.
    pub results: Vec<Value>,
}

impl Enumeration {
    /// The position in `results` for a set that holds the literals for which `present` is true.
    pub fn decide(&self, present: impl Fn(usize) -> bool) -> usize {
        let holds = |condition: &Vec<Vec<usize>>| {
            condition
                .iter()
                .any(|all| all.iter().all(|&literal| present(literal)))
        };
        self.conditions
            .iter()
            .position(holds)
            .unwrap_or(self.conditions.len())
    }
}

/// One call of `hierarchy` or `check_hierarchy`.
///
/// Its arguments are the code, the measure, one for each of `virals`, and one Boolean for each of
/// `conditions`.
///
/// Its results are, in order: the position of the item, or in a check that of the rule; the
/// measure; in a check, the outcome and the imbalance; and the viral attributes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Hierarchy {
    pub items: Vec<Value>,
    pub rules: Vec<ItemRule>,
    /// The items to calculate, each with its `=` rules. An item comes after the items that its
    /// rules read.
    pub calculated: Vec<(usize, Vec<usize>)>,
    pub mode: HierarchyMode,
    pub input: HierarchyInput,
    pub purpose: HierarchyPurpose,
    pub virals: Vec<Arc<Propagation>>,
    /// For each condition, whether it can differ between the points of a group.
    pub conditions: Vec<bool>,
    /// Whether a last Boolean argument marks points that an earlier call has calculated. Only
    /// conditions are read from those points.
    pub has_calculated_points: bool,
}

/// What a [`Hierarchy`] call gives: calculated items, all outcomes of a check, or only its
/// failures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum HierarchyPurpose {
    /// Calculates items. With the input mode `dataset_priority`, it gives the points that stand in
    /// for missing items in a check.
    Calculate,
    CheckAll,
    CheckFailures,
}

/// A relation between items, which are positions in [`Hierarchy::items`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ItemRule {
    pub when: Option<usize>,
    pub left: usize,
    pub comparison: Comparison,
    pub right: Vec<ItemTerm>,
}

impl ItemRule {
    /// Whether the rule is `A = A`, which checks nothing.
    pub fn is_identity(&self) -> bool {
        let same_item =
            matches!(self.right[..], [ItemTerm { item, negative: false, .. }] if item == self.left);
        same_item && self.comparison == Comparison::Equal
    }
}

/// One item on the right side of a rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ItemTerm {
    pub item: usize,
    pub negative: bool,
    pub condition: Option<usize>,
}
