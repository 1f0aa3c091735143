//! Values of type TimePeriod, and their frequencies.

use std::fmt;

use chrono::{Datelike, NaiveDate, Weekday};
use serde::{Deserialize, Serialize};

use super::{Day, digits};

/// How long a period is, the longest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Frequency {
    Year,
    Semester,
    Quarter,
    Month,
    Week,
    Day,
}

impl Frequency {
    pub const ALL: [Self; 6] = [
        Self::Year,
        Self::Semester,
        Self::Quarter,
        Self::Month,
        Self::Week,
        Self::Day,
    ];

    /// Reads `A S Q M W D`, with `Y` for `A` and `H` for `S`.
    pub fn parse(letter: &str) -> Option<Self> {
        match letter {
            "Y" => Some(Self::Year),
            "H" => Some(Self::Semester),
            _ => Self::ALL
                .into_iter()
                .find(|frequency| frequency.letter() == letter),
        }
    }

    pub fn letter(self) -> &'static str {
        ["A", "S", "Q", "M", "W", "D"][self as usize]
    }

    /// Its length in months, unless it is a week or a day.
    pub fn months(self) -> Option<u32> {
        [12, 6, 3, 1].get(self as usize).copied()
    }

    /// Its conventional length, by which durations are compared.
    pub fn days(self) -> i64 {
        [365, 180, 90, 30, 7, 1][self as usize]
    }
}

/// How time periods are spelt in output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum PeriodStyle {
    /// `2020`, `2020S1`, `2020Q1`, `2020M1`, `2020W1`, `2020D15`.
    #[default]
    Vtl,
    /// `2020-A1`, `2020-S1`, `2020-Q1`, `2020-M01`, `2020-W01`, `2020-D015`.
    Sdmx,
    /// As `Sdmx`, but `2020`, `2020-01`, `2020-01-15`.
    Iso,
}

/// A period, held as eight times its first day plus its frequency. So the integers sort by start,
/// and then the longer period first.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Period(pub i32);

const FREQUENCY_BITS: u32 = 3;

impl Period {
    /// The period with this number in a year, or `None` if there is none. Weeks are those of ISO
    /// 8601.
    pub fn new(frequency: Frequency, year: i32, number: u32) -> Option<Self> {
        let start = match (frequency.months(), frequency) {
            (Some(months), _) => NaiveDate::from_ymd_opt(
                year,
                number.checked_sub(1)?.checked_mul(months)?.checked_add(1)?,
                1,
            ),
            (None, Frequency::Week) => NaiveDate::from_isoywd_opt(year, number, Weekday::Mon),
            (None, _) => NaiveDate::from_yo_opt(year, number),
        };
        Some(Self::starting(frequency, Day::from_naive(start?)?))
    }

    fn starting(frequency: Frequency, start: Day) -> Self {
        Self(start.0 << FREQUENCY_BITS | frequency as i32)
    }

    /// The period of this frequency in which the day falls.
    pub fn containing(frequency: Frequency, day: Day) -> Option<Self> {
        let date = day.naive();
        match (frequency.months(), frequency) {
            (Some(months), _) => Self::new(frequency, date.year(), date.month0() / months + 1),
            (None, Frequency::Week) => {
                Self::new(frequency, date.iso_week().year(), date.iso_week().week())
            }
            (None, _) => Some(Self::starting(frequency, day)),
        }
    }

    /// The least and the greatest of the periods that start on the days `first` to `last`.
    pub fn starting_within(first: Day, last: Day) -> (Self, Self) {
        (
            Self::starting(Frequency::Year, first),
            Self::starting(Frequency::Day, last),
        )
    }

    pub fn frequency(self) -> Frequency {
        let index = self.0 & ((1 << FREQUENCY_BITS) - 1);
        Frequency::ALL
            .get(index as usize)
            .copied()
            .unwrap_or(Frequency::Day)
    }

    pub fn start(self) -> Day {
        Day(self.0 >> FREQUENCY_BITS)
    }

    /// Its last day.
    pub fn end(self) -> Day {
        let start = self.start();
        let frequency = self.frequency();
        let next = match frequency.months() {
            Some(months) => start.add_months(months.into()),
            None => start.add_days(frequency.days()),
        };
        next.map_or(Day::MAX, |next| Day(next.0 - 1))
    }

    /// Its year, and its number within that year from 1.
    pub fn year_and_number(self) -> (i32, u32) {
        let date = self.start().naive();
        let frequency = self.frequency();
        match (frequency.months(), frequency) {
            (Some(months), _) => (date.year(), date.month0() / months + 1),
            (None, Frequency::Week) => (date.iso_week().year(), date.iso_week().week()),
            (None, _) => (date.year(), date.ordinal()),
        }
    }

    /// Its place among all periods of its frequency: neighbours differ by one.
    pub fn ordinal(self) -> i64 {
        let frequency = self.frequency();
        match frequency.months() {
            Some(months) => self.start().month_index() / i64::from(months),
            None => i64::from(self.start().0).div_euclid(frequency.days()),
        }
    }

    pub fn shift(self, periods: i64) -> Option<Self> {
        let frequency = self.frequency();
        let start = match frequency.months() {
            Some(months) => self.start().add_months(periods.checked_mul(months.into())?),
            None => self
                .start()
                .add_days(periods.checked_mul(frequency.days())?),
        };
        Some(Self::starting(frequency, start?))
    }

    /// Reads every style, with or without the hyphen and padding.
    pub fn parse(text: &str) -> Option<Self> {
        let year = digits(text.get(..4)?)? as i32;
        let rest = &text[4..];
        let hyphenless = rest.strip_prefix('-').unwrap_or(rest);
        if rest.is_empty() {
            Self::new(Frequency::Year, year, 1)
        } else if let Some(frequency) = Frequency::parse(hyphenless.get(..1)?) {
            match &hyphenless[1..] {
                "" if frequency == Frequency::Year => Self::new(frequency, year, 1),
                number if number.len() <= 3 => Self::new(frequency, year, digits(number)?),
                _ => None,
            }
        } else if rest.starts_with('-') && hyphenless.len() <= 2 {
            Self::new(Frequency::Month, year, digits(hyphenless)?)
        } else {
            Some(Self::starting(Frequency::Day, Day::parse(text)?))
        }
    }

    pub fn format(self, style: PeriodStyle) -> String {
        let frequency = self.frequency();
        let (year, number) = self.year_and_number();
        let letter = frequency.letter();
        match (style, frequency) {
            (PeriodStyle::Vtl | PeriodStyle::Iso, Frequency::Year) => format!("{year:04}"),
            (PeriodStyle::Vtl, _) => format!("{year:04}{letter}{number}"),
            (PeriodStyle::Iso, Frequency::Month) => format!("{year:04}-{number:02}"),
            (PeriodStyle::Iso, Frequency::Day) => self.start().to_string(),
            (_, Frequency::Month | Frequency::Week) => format!("{year:04}-{letter}{number:02}"),
            (_, Frequency::Day) => format!("{year:04}-{letter}{number:03}"),
            _ => format!("{year:04}-{letter}{number}"),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.format(PeriodStyle::Vtl))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn period(text: &str) -> Period {
        Period::parse(text).unwrap()
    }

    #[test]
    fn reads_every_spelling() {
        let spellings = [
            ("2020", &["2020A", "2020Y", "2020-A1"][..]),
            ("2020S1", &["2020H1", "2020-S1"]),
            ("2020M1", &["2020-01", "2020-M01", "2020M01"]),
            ("2020D15", &["2020-01-15", "2020-D015"]),
        ];
        for (printed, texts) in spellings {
            assert!(
                texts.iter().all(|text| period(text).to_string() == printed),
                "{printed}"
            );
        }
    }

    #[test]
    fn refuses_periods_that_the_year_lacks() {
        for text in [
            "2020M13", "2020Q0", "2021W53", "2021D366", "2020A2", "2020-", "202001", "2020Q",
            "2020é",
        ] {
            assert_eq!(Period::parse(text), None, "{text}");
        }
        assert_eq!(period("2020W53").end().to_string(), "2021-01-03");
        assert_eq!(period("2020D366").shift(1), Some(period("2021D1")));
    }

    #[test]
    fn sorts_by_start_then_the_longer_first() {
        assert!(
            ["1969M12", "2020", "2020Q1", "2020M1", "2020M2", "2020M10"]
                .map(period)
                .is_sorted()
        );
    }

    #[test]
    fn every_period_survives_printing_in_every_style() {
        for day in (Day::MIN.0 + 7..Day::MAX.0).step_by(997).map(Day) {
            for frequency in Frequency::ALL {
                let period = Period::containing(frequency, day).unwrap();
                assert!(period.start() <= day && day <= period.end());
                for style in [PeriodStyle::Vtl, PeriodStyle::Sdmx, PeriodStyle::Iso] {
                    assert_eq!(Period::parse(&period.format(style)), Some(period));
                }
                if let Some(next) = period.shift(1) {
                    assert_eq!(
                        (next.start().0, next.ordinal()),
                        (period.end().0 + 1, period.ordinal() + 1)
                    );
                }
            }
        }
    }
}
