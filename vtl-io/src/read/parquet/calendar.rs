//! The calendars in which writers count the days before the Gregorian reform.

use vtl_model::time::{Day, MICROS_PER_DAY};

/// 15 October 1582, in days from 1970. From here on all calendars agree.
const REFORM: i64 = -141_427;
/// 1 March of the Julian year 0, in days from 1970.
const JULIAN_ORIGIN: i64 = -719_470;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FileCalendar {
    /// The Gregorian one throughout, as Parquet and ISO 8601 have it.
    Gregorian,
    /// The Julian one before the reform, as in Java's old date classes.
    Hybrid,
    /// Either, so days before the reform cannot be read.
    Unknown,
}

impl FileCalendar {
    /// The Gregorian day of the year, month and day that the writer meant. Both count from 1970.
    #[inline]
    pub fn gregorian_day(self, day: i64) -> Option<i64> {
        match self {
            Self::Hybrid if day < REFORM => from_julian(day),
            Self::Unknown if day < REFORM => None,
            _ => Some(day),
        }
    }

    /// Likewise for microseconds.
    #[inline]
    pub fn gregorian_instant(self, micros: i64) -> Option<i64> {
        if micros >= REFORM * MICROS_PER_DAY {
            return Some(micros);
        }
        let day = self.gregorian_day(micros.div_euclid(MICROS_PER_DAY))?;
        day.checked_mul(MICROS_PER_DAY)?
            .checked_add(micros.rem_euclid(MICROS_PER_DAY))
    }
}

/// A 29 February that the Gregorian calendar lacks becomes 1 March, as it does in Spark.
fn from_julian(day: i64) -> Option<i64> {
    // Years start in March here, which puts the leap day last. Four years have 1,461 days, and five months 153.
    let quarter_days = (day - JULIAN_ORIGIN) * 4 + 3;
    let day_of_year = quarter_days.rem_euclid(1461) / 4;
    let months_from_march = (5 * day_of_year + 2) / 153;
    let days_into_month = day_of_year - (153 * months_from_march + 2) / 5;
    let year = quarter_days.div_euclid(1461) + i64::from(months_from_march >= 10);
    let month = (months_from_march + 2) % 12 + 1;
    let first = Day::from_ymd(year.try_into().ok()?, month as u32, 1)?;
    Some(i64::from(first.0) + days_into_month)
}
