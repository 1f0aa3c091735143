//! What a structure demands of an input's points, beyond their types. A validation checks it.

use std::sync::Arc;

use crate::Value;
use crate::operators::Comparison;
use crate::time::{Day, Frequency};

/// One demand of a structure. Components are given by their positions in the input.
#[derive(Clone, Debug)]
pub struct Requirement {
    /// What reports call it, such as `CURRENCY in CL_CURRENCY`.
    pub rule: String,
    /// What follows the input's name in the name of the data set with its failures.
    pub listing: String,
    /// The demand in a sentence.
    pub explanation: String,
    /// It applies only to the points at which this component has a value.
    pub applies_with: Option<usize>,
    pub demand: Demand,
}

#[derive(Clone, Debug)]
pub enum Demand {
    /// The test is false at no point.
    Each(PointTest),
    /// The points that agree in these identifiers have at most one value of the component.
    OneValue { of: usize, within: Vec<usize> },
}

/// A condition on one point. As in VTL, it is unknown where a value that it needs is null.
#[derive(Clone, Debug)]
pub enum PointTest {
    HasValue(usize),
    Among(usize, Arc<[Value]>),
    /// The texts of the components, with [`PointTest::KEY_SEPARATOR`] between them, are among these.
    KeyAmong(Vec<usize>, Arc<[Value]>),
    Compare(usize, Comparison, Value),
    Length(usize, Comparison, usize),
    /// The whole text matches a pattern, which is known to be valid.
    Matches(usize, String),
    MostDecimals(usize, u8),
    /// A period has one of these frequencies.
    Frequency(usize, Vec<Frequency>),
    /// A time lies wholly before or after the day.
    Before(usize, Day),
    After(usize, Day),
    Not(Box<PointTest>),
    All(Vec<PointTest>),
    Any(Vec<PointTest>),
}

impl PointTest {
    /// No code has it.
    pub const KEY_SEPARATOR: &str = "\u{1f}";

    /// Whether a String is one of these.
    pub fn among_texts(column: usize, texts: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let values = texts.into_iter().map(|text| Value::String(text.into()));
        Self::Among(column, values.collect())
    }

    #[must_use]
    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }
}

impl Requirement {
    /// A demand on each value of one component.
    pub fn of_values(
        column: usize,
        rule: String,
        listing: String,
        explanation: String,
        test: PointTest,
    ) -> Self {
        Self {
            rule,
            listing,
            explanation,
            applies_with: Some(column),
            demand: Demand::Each(test),
        }
    }
}
