//! SDMX constraints, which say what part of its structure a dataflow may use.

use serde::{Deserialize, Serialize};

use crate::time::Day;

/// A point is allowed if it is in one of the included regions, or there is none, and in no excluded one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Constraint {
    /// The references to the dataflows that it is for.
    pub dataflows: Vec<String>,
    /// The references to the data structure definitions that it is for, with all their dataflows.
    pub definitions: Vec<String>,
    /// The days on which it is in force.
    pub in_force: Days,
    pub included: Vec<Region>,
    pub excluded: Vec<Region>,
}

/// A cube region, or one key of a key set: the points that meet all its selections.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Region {
    pub selections: Vec<Selection>,
    /// The times of the points that it is about.
    pub times: Days,
}

/// What a region asks of one component.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Selection {
    pub component: String,
    /// Whether the region has these values, or all others.
    pub is_included: bool,
    pub values: Vec<SelectedValue>,
    /// In place of values, for a time.
    pub range: Days,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SelectedValue {
    /// In a code, `%` stands for any text.
    pub text: String,
    pub takes_itself: bool,
    pub takes_descendants: bool,
    /// The times of the points at which it is selected.
    pub times: Days,
}

/// The days from a first to a last, both included. Either end may be open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Days {
    pub first: Option<Day>,
    pub last: Option<Day>,
}

impl Days {
    pub fn is_unbounded(self) -> bool {
        self == Self::default()
    }

    pub fn contains(self, day: Day) -> bool {
        self.first.is_none_or(|first| first <= day) && self.last.is_none_or(|last| day <= last)
    }
}
