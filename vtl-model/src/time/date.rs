//! Calendar days, and values of type Date, which also have a time of day.

use std::fmt;

use chrono::{Datelike, Months, NaiveDate};
use serde::{Deserialize, Serialize};

use super::digits;

pub const MICROS_PER_DAY: i64 = 86_400_000_000;
const MICROS_PER_SECOND: i64 = 1_000_000;
const EPOCH_FROM_CE: i32 = 719_163;

/// A calendar day, counted from 1970-01-01 as Arrow's `Date32` is.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Day(pub i32);

impl Day {
    /// 0000-01-01.
    pub const MIN: Day = Day(-719_528);
    /// 9999-12-31.
    pub const MAX: Day = Day(2_932_896);

    /// The day with this number, or `None` outside the years 0 to 9999.
    pub fn checked(days: i64) -> Option<Self> {
        i32::try_from(days)
            .ok()
            .map(Self)
            .filter(|day| (Self::MIN..=Self::MAX).contains(day))
    }

    pub fn from_ymd(year: i32, month: u32, day: u32) -> Option<Self> {
        Self::from_naive(NaiveDate::from_ymd_opt(year, month, day)?)
    }

    pub fn from_naive(date: NaiveDate) -> Option<Self> {
        Self::checked(i64::from(date.num_days_from_ce() - EPOCH_FROM_CE))
    }

    /// Today, in the machine's time zone. It is the value of `current_date()`.
    pub fn today() -> Self {
        Self::from_naive(chrono::Local::now().date_naive()).unwrap_or_default()
    }

    pub fn naive(self) -> NaiveDate {
        NaiveDate::from_num_days_from_ce_opt(self.0.saturating_add(EPOCH_FROM_CE))
            .unwrap_or_default()
    }

    /// Reads `2020-01-31`; the month and day may have one digit.
    pub fn parse(text: &str) -> Option<Self> {
        let (month, day) = text.get(4..)?.strip_prefix('-')?.split_once('-')?;
        if month.len() > 2 || day.len() > 2 {
            return None;
        }
        Self::from_ymd(digits(&text[..4])? as i32, digits(month)?, digits(day)?)
    }

    pub fn add_days(self, days: i64) -> Option<Self> {
        Self::checked(i64::from(self.0).checked_add(days)?)
    }

    /// Moves by whole months; a day that the month lacks becomes its last.
    pub fn add_months(self, months: i64) -> Option<Self> {
        let distance = Months::new(u32::try_from(months.unsigned_abs()).ok()?);
        let date = self.naive();
        Self::from_naive(if months < 0 {
            date.checked_sub_months(distance)
        } else {
            date.checked_add_months(distance)
        }?)
    }

    /// Months since January of the year 0.
    pub(crate) fn month_index(self) -> i64 {
        let date = self.naive();
        i64::from(date.year()) * 12 + i64::from(date.month0())
    }

    #[must_use]
    pub(crate) fn month_end(self) -> Self {
        let date = self.naive();
        Self(self.0 + i32::from(date.num_days_in_month()) - date.day() as i32)
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let date = self.naive();
        write!(
            f,
            "{:04}-{:02}-{:02}",
            date.year(),
            date.month(),
            date.day()
        )
    }
}

/// A day and a time of day, in microseconds from 1970-01-01T00:00:00.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Date(pub i64);

impl Date {
    /// The date at this microsecond, or `None` outside the years 0 to 9999.
    pub fn checked(micros: i64) -> Option<Self> {
        Day::checked(micros.div_euclid(MICROS_PER_DAY)).map(|_| Self(micros))
    }

    pub fn day(self) -> Day {
        Day(self.0.div_euclid(MICROS_PER_DAY) as i32)
    }

    /// Microseconds since midnight.
    pub fn time_of_day(self) -> i64 {
        self.0.rem_euclid(MICROS_PER_DAY)
    }

    /// The same time of day on another day.
    #[must_use]
    pub fn on(self, day: Day) -> Self {
        Self(Self::from(day).0 + self.time_of_day())
    }

    /// Reads an ISO date, perhaps with a time after `T` or a blank. An offset is converted to UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let Some((day, time)) = text.split_once(['T', ' ']) else {
            return Day::parse(text).map(Self::from);
        };
        let (clock, zone) = time.split_at(time.find(['Z', '+', '-']).unwrap_or(time.len()));
        Self::checked(Self::from(Day::parse(day)?).0 + parse_clock(clock)? - parse_zone(zone)?)
    }
}

/// Reads `hh:mm`, `hh:mm:ss` or `hh:mm:ss.fff` as microseconds. Finer digits are dropped.
fn parse_clock(text: &str) -> Option<i64> {
    let (clock, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let mut parts = clock
        .split(':')
        .map(|part| digits(part).filter(|_| part.len() == 2));
    let hour = parts.next()??;
    let minute = parts.next()??;
    let second = parts.next().unwrap_or(Some(0))?;
    if parts.next().is_some() || hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    let micros =
        i64::from(digits(fraction)?) * MICROS_PER_SECOND / 10i64.pow(fraction.len() as u32);
    Some(i64::from(hour * 3600 + minute * 60 + second) * MICROS_PER_SECOND + micros)
}

/// Reads an empty zone, `Z`, `+01`, `+0100` or `+01:00` as microseconds east of UTC.
fn parse_zone(text: &str) -> Option<i64> {
    if matches!(text, "" | "Z") {
        return Some(0);
    }
    let sign = [("+", 1), ("-", -1)]
        .into_iter()
        .find(|(mark, _)| text.starts_with(mark))?
        .1;
    let hours = digits(text.get(1..3)?)?;
    let minutes = text.get(3..)?;
    let minutes = if minutes.is_empty() {
        0
    } else {
        digits(minutes.strip_prefix(':').unwrap_or(minutes))?
    };
    (hours < 24 && minutes < 60)
        .then(|| sign * i64::from(hours * 3600 + minutes * 60) * MICROS_PER_SECOND)
}

impl From<Day> for Date {
    fn from(day: Day) -> Self {
        Self(i64::from(day.0).saturating_mul(MICROS_PER_DAY))
    }
}

/// Writes ISO 8601, with the time only when it is not midnight.
impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.day().fmt(f)?;
        let seconds = self.time_of_day() / MICROS_PER_SECOND;
        let micros = self.time_of_day() % MICROS_PER_SECOND;
        if self.time_of_day() != 0 {
            write!(
                f,
                "T{:02}:{:02}:{:02}",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60
            )?;
        }
        if micros != 0 {
            write!(f, ".{micros:06}")
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_times_and_offsets() {
        let forms = [
            ("2020-02-29", "2020-02-29"),
            ("2020-01-01 00:00:00", "2020-01-01"),
            ("2020-01-01T00:30+01:00", "2019-12-31T23:30:00"),
            ("1969-12-31T23:59:59.5Z", "1969-12-31T23:59:59.500000"),
        ];
        for (text, printed) in forms {
            assert_eq!(Date::parse(text).unwrap().to_string(), printed);
        }
        for text in [
            "2021-02-29",
            "2020-01",
            "20-01-01",
            "2020-01-01T24:00",
            "2020-01-01T",
            "é020-01-01",
        ] {
            assert_eq!(Date::parse(text), None, "{text}");
        }
    }

    #[test]
    fn range_is_four_digit_years() {
        assert_eq!(
            (Day::MIN.to_string(), Day::MAX.to_string()),
            ("0000-01-01".into(), "9999-12-31".into())
        );
        assert_eq!(Day::MAX.add_days(1), None);
    }

    #[test]
    fn months_clamp_to_their_end() {
        assert_eq!(
            Day::parse("2020-03-31").unwrap().add_months(-1),
            Day::parse("2020-02-29")
        );
    }
}
