//! The functions that the analyzer reduces every operator to, and that the kernels implement.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum_macros::IntoStaticStr;

use crate::operators::{AggregateFunction, Comparison, DistanceMethod};
use crate::rules::{Hierarchy, Propagation};
use crate::{Code, Mask, Value};

/// A function of the values of one point. An omitted optional argument is a null.
#[derive(Clone, Debug, PartialEq, Eq, Hash, IntoStaticStr, Serialize, Deserialize)]
pub enum Function {
    Negate,
    Add,
    Subtract,
    Multiply,
    Divide,
    Mod,
    Round,
    Trunc,
    Ceil,
    Floor,
    Abs,
    Exp,
    Ln,
    Log,
    Power,
    Sqrt,
    Random,

    Concat,
    Trim,
    Ltrim,
    Rtrim,
    Upper,
    Lower,
    Substr,
    Replace,
    Instr,
    Length,
    Distance(DistanceMethod),
    Matches,

    Compare(Comparison),
    /// Whether the first argument is among these values, none of which is null.
    In(Arc<[Value]>),
    IsNull,
    And,
    Or,
    Xor,
    Not,
    /// A rule's outcome from its `when` and its condition: true where `when` is false, null where that is null.
    Implies,
    /// The first argument, or the second where that is null.
    Coalesce,
    /// The first argument where the second is true, else null.
    KeepIf,
    /// The first argument; fails with this message where the second is false.
    Require(Code, Arc<str>),
    /// The value at the position that the argument gives.
    Lookup(Arc<[Value]>),
    /// To the call's type.
    Cast(Option<Arc<Mask>>),
    /// The arguments are pairs of a value and whether it is present.
    Propagate(Arc<Propagation>),
    /// A routine of the host.
    External(Arc<str>),

    PeriodIndicator,
    /// Arguments: the value, the target frequency, the source frequency. A Date becomes the first day or the last.
    TimeAgg {
        first: bool,
    },
    /// Arguments: the value, a count and, for a Date, its series' frequency and day of the month.
    TimeShift,
    /// A number that is equal for the time values of one series.
    SeriesStep,
    /// A time value's place in its series, in days for a Date.
    Ordinal,
    DateDiff,
    DateAdd,
    GetYear,
    GetMonth,
    DayOfMonth,
    DayOfYear,
    DayToYear,
    DayToMonth,
    /// A duration in days.
    Days,
}

impl Function {
    pub fn name(&self) -> &'static str {
        self.into()
    }

    /// Whether some values can make it fail. Such a call must not see a point that the script has excluded.
    pub fn may_fail(&self) -> bool {
        use Function::*;
        let on_text = matches!(
            self,
            Concat | Trim | Ltrim | Rtrim | Upper | Lower | Replace | Length
        );
        let logical = matches!(
            self,
            Compare(_) | In(_) | IsNull | And | Or | Xor | Not | Implies
        );
        let picks = matches!(self, Coalesce | KeepIf | Lookup(_));
        let reads_time = matches!(
            self,
            SeriesStep | Ordinal | DateDiff | GetYear | GetMonth | DayOfMonth | DayOfYear
        );
        let picks_flag = matches!(self, Propagate(rule) if !rule.calculates());
        !(on_text || logical || picks || reads_time || picks_flag || *self == Days)
    }
}

/// A function of the values of a group of points.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Reduction {
    Aggregate(AggregateFunction),
    /// The arguments are pairs of a value and whether it is present.
    Propagate(Arc<Propagation>),
}

/// A function of a point and the other points of its partition.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum WindowFunction {
    /// Gives each point one value. Arguments: the operand; the value for an empty frame; the frame's two limits, signed
    /// and null for unbounded; then one order key for each entry of `descending`.
    /// The last `tie_breakers` keys are not the script's own.
    Analytic {
        function: Analytic,
        extent: Extent,
        descending: Vec<bool>,
        tie_breakers: usize,
    },
    /// Gives the encoded [`Gaps`](crate::time::Gaps) at one point of a series, and null at the others. A series like an
    /// earlier one may get only nulls. Arguments: the Date, then the other identifiers, which have these names.
    Gaps(Arc<[String]>),
    /// Gives a series' points, each with its time and whether it existed. Arguments: the time; the span to fill, null
    /// for the series' own; for a Date, its series' frequency and day of the month.
    Fill,
    /// Gives a point for each rule that yields one: see [`Hierarchy`].
    Hierarchy(Arc<Hierarchy>),
    /// Gives one point, with the second argument from each point whose first argument is one of these values.
    Pivot(Arc<[Value]>),
}

impl WindowFunction {
    /// Whether it gives any number of points for one, as against one value for each.
    pub fn expands(&self) -> bool {
        !matches!(self, Self::Analytic { .. } | Self::Gaps(_))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Analytic {
    Reduce(Reduction),
    First,
    Last,
    /// The position of the frame's first point, from 1.
    Rank,
}

/// What a frame's limits count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Extent {
    Points,
    /// A limit is 0 or unbounded, and takes in the points that tie on this many order keys.
    Ties(usize),
    /// Distance in the first order key, which is a number.
    Values,
}

/// Which of a point's values become points of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Selection {
    All,
    NotNull,
    False,
}
