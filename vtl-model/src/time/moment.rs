//! One view of Dates, periods and intervals, for the operators on time series.

use super::{Date, Day, Interval, Period, Spacing};
use crate::Value;

/// A value of any of the three time types, as the series operators see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Moment {
    Date(Date),
    Period(Period),
    Interval(Interval),
}

impl Moment {
    pub fn of(value: &Value) -> Option<Self> {
        match *value {
            Value::Date(date) => Some(Self::Date(date)),
            Value::Period(period) => Some(Self::Period(period)),
            Value::Time(interval) => Some(Self::Interval(interval)),
            _ => None,
        }
    }

    #[inline]
    pub fn start(self) -> Day {
        match self {
            Self::Date(date) => date.day(),
            Self::Period(period) => period.start(),
            Self::Interval(interval) => interval.start(),
        }
    }

    pub fn end(self) -> Day {
        match self {
            Self::Date(date) => date.day(),
            Self::Period(period) => period.end(),
            Self::Interval(interval) => interval.end(),
        }
    }

    /// Moves by whole periods of its series. Only a Date needs `spacing`, since the other types
    /// have a frequency of their own.
    pub fn shift(self, periods: i64, spacing: Option<Spacing>) -> Option<Self> {
        match self {
            Self::Date(date) => spacing?.shift(date, periods).map(Self::Date),
            Self::Period(period) => period.shift(periods).map(Self::Period),
            Self::Interval(interval) => interval.shift(periods).map(Self::Interval),
        }
    }

    /// A number that is equal for values of one frequency.
    pub fn step(self) -> i64 {
        match self {
            Self::Date(_) => 0,
            Self::Period(period) => period.frequency() as i64,
            Self::Interval(interval) => interval.whole_months().unwrap_or(-interval.days()),
        }
    }

    /// Its place in its series: neighbours differ by one, and Dates by their days.
    pub fn ordinal(self) -> i64 {
        match self {
            Self::Date(date) => date.day().0.into(),
            Self::Period(period) => period.ordinal(),
            Self::Interval(interval) => match interval.whole_months() {
                Some(months) => interval.start().month_index() / months.max(1),
                None => i64::from(interval.start().0).div_euclid(interval.days().max(1)),
            },
        }
    }
}
