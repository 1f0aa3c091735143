//! Conditions on the values of columns, by which a reader skips files and parts of files.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::Value;

/// A condition that all wanted rows satisfy. It only serves to skip files and parts, so rows that
/// fail it may still be read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Condition {
    /// A component lies between two values, both included, in the order of [`Value::compare`]. A
    /// null lies in no range.
    Range {
        /// The component's position in the structure.
        column: usize,
        min: Option<Value>,
        max: Option<Value>,
    },
    AnyOf(Vec<Condition>),
    AllOf(Vec<Condition>),
}

impl Condition {
    /// Whether a row might satisfy the condition, given the known bounds of each column.
    pub fn may_hold<'a>(&self, bounds: &impl Fn(usize) -> Option<(&'a Value, &'a Value)>) -> bool {
        match self {
            Self::AnyOf(conditions) => conditions
                .iter()
                .any(|condition| condition.may_hold(bounds)),
            Self::AllOf(conditions) => conditions
                .iter()
                .all(|condition| condition.may_hold(bounds)),
            Self::Range { column, min, max } => bounds(*column).is_none_or(|(least, greatest)| {
                let below = min
                    .as_ref()
                    .is_some_and(|min| greatest.compare(min) == Some(Ordering::Less));
                let above = max
                    .as_ref()
                    .is_some_and(|max| least.compare(max) == Some(Ordering::Greater));
                !below && !above
            }),
        }
    }
}
