//! Values of type Time, which are intervals of days.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Date, Day, Duration, MICROS_PER_DAY, Period};

/// A value of type Time: the days from a first to a last, both included.
///
/// The first day is in the high half and the last, inverted, in the low half, so that integers sort
/// by start, then the longer first.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Interval(pub i64);

impl Interval {
    pub fn new(start: Day, end: Day) -> Self {
        Self(i64::from(start.0) << 32 | (i64::from(i32::MAX) - i64::from(end.0)))
    }

    pub fn start(self) -> Day {
        Day((self.0 >> 32) as i32)
    }

    pub fn end(self) -> Day {
        Day((i64::from(i32::MAX) - i64::from(self.0 as u32)) as i32)
    }

    /// Reads `start/end`, where each is a date or a period and one may be a duration; or a single
    /// date or period. A time of day is refused, unless it is midnight or the end's last second.
    pub fn parse(text: &str) -> Option<Self> {
        const LAST_SECOND: i64 = MICROS_PER_DAY - 1_000_000;
        let side = |text, is_end: bool| {
            let is_whole = |date: &Date| match date.time_of_day() {
                0 => true,
                time => is_end && time >= LAST_SECOND,
            };
            let day = || Some(Date::parse(text).filter(is_whole)?.day().into());
            Period::parse(text).map(Self::from).or_else(day)
        };
        let (first, last) = text.split_once('/').unwrap_or((text, text));
        let length = |text: &str| {
            if text.starts_with('P') {
                Duration::parse(text)
            } else {
                None
            }
        };
        let (start, end) = match (length(first), length(last)) {
            (None, Some(length)) => {
                let start = side(first, false)?.start();
                (start, length.added_to(start, 1)?.add_days(-1)?)
            }
            (Some(length), None) => {
                let end = side(last, true)?.end();
                (length.added_to(end.add_days(1)?, -1)?, end)
            }
            _ => (side(first, false)?.start(), side(last, true)?.end()),
        };
        (start <= end).then(|| Self::new(start, end))
    }

    /// Its length in months, if it runs from the start of one month to the end of another.
    pub(crate) fn whole_months(self) -> Option<i64> {
        let before = Day(self.start().0 - 1);
        let end = self.end();
        (before == before.month_end() && end == end.month_end())
            .then(|| end.month_index() - before.month_index())
    }

    pub fn days(self) -> i64 {
        i64::from(self.end().0) - i64::from(self.start().0) + 1
    }

    /// Moves by a multiple of its own length.
    pub fn shift(self, lengths: i64) -> Option<Self> {
        let start = self.start();
        let end = self.end();
        Some(match self.whole_months() {
            Some(months) => {
                let months = months.checked_mul(lengths)?;
                Self::new(
                    start.add_months(months)?,
                    end.add_months(months)?.month_end(),
                )
            }
            None => {
                let days = self.days().checked_mul(lengths)?;
                Self::new(start.add_days(days)?, end.add_days(days)?)
            }
        })
    }

    /// The period that has exactly these days.
    pub(crate) fn as_period(self) -> Option<Period> {
        let mut periods = super::Frequency::ALL
            .into_iter()
            .filter_map(|frequency| Period::containing(frequency, self.start()));
        periods.find(|period| Self::from(*period) == self)
    }
}

impl From<Period> for Interval {
    fn from(period: Period) -> Self {
        Self::new(period.start(), period.end())
    }
}

impl From<Day> for Interval {
    fn from(day: Day) -> Self {
        Self::new(day, day)
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.start(), self.end())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interval(text: &str) -> Interval {
        Interval::parse(text).unwrap()
    }

    #[test]
    fn ends_may_be_periods() {
        assert_eq!(
            interval("1950M1/1950M12").to_string(),
            "1950-01-01/1950-12-31"
        );
        assert_eq!(
            interval("2010-04-01/2010-06-30").as_period(),
            Period::parse("2010Q2")
        );
        assert_eq!(Interval::parse("2011/2010"), None);
    }

    #[test]
    fn no_time_of_day_is_dropped() {
        assert_eq!(
            interval("2020-01-01T00:00:00/2020-01-31T23:59:59").to_string(),
            "2020-01-01/2020-01-31"
        );
        let partial = [
            "2020-01-01T08:00:00/2020-01-02",
            "2020-01-01/2020-01-01T09:00:00",
            "2020-01-01T23:59:59",
            "2020-01-01T00:00:00+01:00/P1M",
        ];
        assert_eq!(partial.map(Interval::parse), [None; 4]);
    }

    #[test]
    fn one_end_may_be_a_duration() {
        assert_eq!(
            interval("2020-01-01/P3M").to_string(),
            "2020-01-01/2020-03-31"
        );
        assert_eq!(
            interval("2020-02-27/P1W").to_string(),
            "2020-02-27/2020-03-04"
        );
        assert_eq!(
            interval("P1M/2020-04-30").to_string(),
            "2020-04-01/2020-04-30"
        );
        assert_eq!(
            ["P1M", "P1M/P1M", "2020-01-01/P0D", "2020/M"].map(Interval::parse),
            [None; 4]
        );
    }

    #[test]
    fn shifts_by_its_own_length() {
        assert_eq!(
            interval("2020M1/2020M2").shift(1),
            Some(interval("2020-03-01/2020-04-30"))
        );
        assert_eq!(
            interval("2020-01-02/2020-01-11").shift(-1),
            Some(interval("2019-12-23/2020-01-01"))
        );
    }

    #[test]
    fn sorts_by_start_then_the_longer_first() {
        assert!(
            ["1960/1961", "1960", "2020/2021", "2020Q1", "2020M2"]
                .map(interval)
                .is_sorted()
        );
    }
}
