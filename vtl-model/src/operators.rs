//! Operators and options that keep one form from the syntax tree down to the kernels.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub fn symbol(self) -> &'static str {
        ["=", "<>", "<", "<=", ">", ">="][self as usize]
    }

    /// Whether the comparison is true of two operands that are ordered so.
    #[inline]
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }

    /// The comparison that says the same of swapped operands.
    #[must_use]
    pub fn flipped(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AggregateFunction {
    Count,
    Min,
    Max,
    Median,
    Sum,
    Avg,
    StddevPop,
    StddevSamp,
    VarPop,
    VarSamp,
}

impl AggregateFunction {
    pub const ALL: [Self; 10] = [
        Self::Count,
        Self::Min,
        Self::Max,
        Self::Median,
        Self::Sum,
        Self::Avg,
        Self::StddevPop,
        Self::StddevSamp,
        Self::VarPop,
        Self::VarSamp,
    ];

    pub fn name(self) -> &'static str {
        [
            "count",
            "min",
            "max",
            "median",
            "sum",
            "avg",
            "stddev_pop",
            "stddev_samp",
            "var_pop",
            "var_samp",
        ][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DistanceMethod {
    Levenshtein,
    DamerauLevenshtein,
    Hamming,
    JaroWinkler,
}

/// How a hierarchical rule treats missing and null items, and when it yields a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum HierarchyMode {
    NonNull,
    NonZero,
    PartialNull,
    PartialZero,
    AlwaysNull,
    AlwaysZero,
}

/// Where a hierarchical rule reads an item that another rule defines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum HierarchyInput {
    Dataset,
    /// Only in `check_hierarchy`.
    DatasetPriority,
    /// Only in `hierarchy`.
    Rule,
    /// Only in `hierarchy`.
    RulePriority,
}
