//! The spacing of a series of Dates.

use chrono::Datelike;

use super::{Date, Day, Frequency};

/// How the dates of a series follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spacing {
    pub frequency: Frequency,
    /// The day of the month on which the series' dates fall, with 31 for month ends. If it is
    /// `None`, each date keeps its own day.
    pub day_of_month: Option<u32>,
}

impl Spacing {
    /// Moves a date by whole periods. Month ends stay month ends.
    pub fn shift(self, date: Date, periods: i64) -> Option<Date> {
        let day = date.day();
        Some(date.on(match self.frequency.months() {
            Some(months) => {
                let anchor = self.day_of_month.unwrap_or(if day == day.month_end() {
                    31
                } else {
                    day.naive().day()
                });
                on_day(day.add_months(periods.checked_mul(months.into())?)?, anchor)
            }
            None => day.add_days(periods.checked_mul(self.frequency.days())?)?,
        }))
    }
}

/// The given day of the month that `day` is in, or the month's last day if it is shorter.
pub(super) fn on_day(day: Day, day_of_month: u32) -> Day {
    Day(day.0 - day.naive().day() as i32 + day_of_month as i32).min(day.month_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn february_keeps_the_day_of_its_series() {
        let february = Date::parse("2021-02-28").unwrap();
        let next = |day| {
            Spacing {
                frequency: Frequency::Month,
                day_of_month: Some(day),
            }
            .shift(february, 1)
            .unwrap()
        };
        assert_eq!(
            [31, 28].map(|day| next(day).to_string()),
            ["2021-03-31", "2021-03-28"]
        );
    }
}
