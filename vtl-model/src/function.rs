//! The functions that the analyzer reduces every operator to, and that the kernels implement.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum_macros::IntoStaticStr;

use crate::operators::{AggregateFunction, Comparison, DistanceMethod};
use crate::rules::{Hierarchy, Propagation};
use crate::{Code, Mask, Span, Value};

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
    /// A rule's outcome, from its `when` and its condition. It is true where `when` is false, and
    /// null where `when` is null.
    Implies,
    /// The first argument, or the second where that is null.
    Coalesce,
    /// The first argument where the second is true, else null.
    KeepIf,
    /// The first argument. Fails with this message where the second is false.
    Require(Code, Arc<str>),
    /// The value at the position that the argument gives.
    Lookup(Arc<[Value]>),
    /// A cast to the call's result type, perhaps with a mask.
    Cast(Option<Arc<Mask>>),
    /// Combines viral values by a rule. The arguments are pairs of a value and whether it is
    /// present.
    Propagate(Arc<Propagation>),
    /// A function that the host program has registered under this name.
    External(Arc<str>),

    PeriodIndicator,
    /// Converts to a coarser frequency. The arguments are the value, the target frequency and the
    /// source frequency. A Date becomes the first or the last day of its period.
    TimeAgg {
        first: bool,
    },
    /// Moves a time value along its series. The arguments are the value, a count and, for a Date,
    /// the series' frequency and day of the month.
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
    /// The length of a duration in days.
    Days,
}

impl Function {
    pub fn name(&self) -> &'static str {
        self.into()
    }

    /// Whether some operands make the function fail. Such a call must not be evaluated at a point
    /// that the script has excluded.
    pub fn may_fail(&self) -> bool {
        use Function::*;
        // There is no default arm, so that a new function has to be put on one side.
        match self {
            Negate | Add | Subtract | Multiply | Divide | Mod | Abs => true,
            Round | Trunc | Ceil | Floor | Exp | Ln | Log | Power | Sqrt | Random => true,
            Concat | Trim | Ltrim | Rtrim | Upper | Lower | Replace | Length => false,
            Substr | Instr | Distance(_) | Matches => true,
            Compare(_) | In(_) | IsNull | And | Or | Xor | Not | Implies => false,
            Coalesce | KeepIf | Lookup(_) => false,
            Require(..) | Cast(_) | External(_) => true,
            Propagate(rule) => rule.calculates(),
            SeriesStep | Ordinal | DateDiff | Days => false,
            GetYear | GetMonth | DayOfMonth | DayOfYear => false,
            PeriodIndicator | TimeAgg { .. } | TimeShift | DateAdd | DayToYear | DayToMonth => true,
        }
    }
}

/// A function of the values of a group of points.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Reduction {
    Aggregate(AggregateFunction),
    /// Combines viral values by a rule. The arguments are pairs of a value and whether it is
    /// present.
    Propagate(Arc<Propagation>),
}

/// A function of a point and the other points of its partition.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum WindowFunction {
    /// Gives each point one value. The arguments are, in order: the operand; the value for an empty
    /// frame; the frame's two limits, which are signed, and null if unbounded; and one order key
    /// for each entry of `descending`. The last `tie_breakers` keys were added by analysis.
    Analytic {
        function: Analytic,
        extent: FrameUnit,
        descending: Vec<bool>,
        tie_breakers: usize,
    },
    /// Gives the encoded [`Gaps`](crate::time::Gaps) of a series at one of its points, and null at
    /// the others. A series whose gaps equal an earlier one's may get only nulls. The arguments are
    /// the Date and then the other identifiers, whose names are held here.
    Gaps(Arc<[String]>),
    /// Gives all points of a filled series, each with its time and whether it existed. The
    /// arguments are the time; the span to fill, or null for the series' own; and, for a Date, the
    /// series' frequency and day of the month.
    Fill,
    /// Gives a point for each rule that yields one: see [`Hierarchy`].
    Hierarchy(Arc<Hierarchy>),
    /// Gives one point for the partition, with a column for each of these values. A column holds
    /// the second argument of the point whose first argument is that value.
    Pivot(Arc<[Value]>),
    /// Gives each point a value for each of these analytic functions, whose arguments follow each
    /// other. A function has its place in the script, unless that is the node's.
    Several(Arc<[(WindowFunction, Option<Span>)]>),
}

impl WindowFunction {
    /// Whether a point may give any number of points, rather than exactly one value.
    pub fn expands(&self) -> bool {
        !matches!(
            self,
            Self::Analytic { .. } | Self::Gaps(_) | Self::Several(_)
        )
    }

    /// Each function that this one stands for, with its own place and its share of the arguments.
    pub fn calls<'a, T>(
        &'a self,
        mut arguments: &'a [T],
    ) -> Vec<(&'a Self, Option<Span>, &'a [T])> {
        let Self::Several(calls) = self else {
            return vec![(self, None, arguments)];
        };
        let call = |(function, span): &'a (Self, Option<Span>)| {
            let count = match function {
                Self::Analytic { descending, .. } => 4 + descending.len(),
                _ => arguments.len(),
            };
            let own;
            (own, arguments) = arguments.split_at(count);
            (function, *span, own)
        };
        calls.iter().map(call).collect()
    }
}

/// What an analytic call computes from a point's frame.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Analytic {
    Reduce(Reduction),
    First,
    Last,
    /// The position of the frame's first point, from 1.
    Rank,
}

/// What the limits of a window frame count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FrameUnit {
    Points,
    /// Each limit is 0 or unbounded. A limit of 0 includes the points that tie on this many order
    /// keys.
    Ties(usize),
    /// The limits are distances in the first order key, which is a number.
    Values,
}

/// Which of a point's values an unpivot turns into points.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum UnpivotFilter {
    All,
    NotNull,
    False,
}
