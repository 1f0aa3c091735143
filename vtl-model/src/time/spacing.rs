use chrono::Datelike;

use super::{Date, Day, Frequency};

/// How the dates of a series follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Spacing {
    pub frequency: Frequency,
    /// The day of the month that the series keeps to, 31 for month ends. Without it, each date keeps its own.
    pub day_of_month: Option<u32>,
}

impl Spacing {
    /// The coarsest frequency that fits every gap. `None` for fewer than two distinct days.
    pub fn infer(days: &[Day]) -> Option<Self> {
        let first = *days.first().filter(|first| days.iter().any(|day| day != *first))?;
        let keeps_to = |anchor: u32| days.iter().all(|day| *day == on_day(*day, anchor));
        let latest = days.iter().map(|day| day.naive().day()).max()?;
        let day_of_month = [31, latest].into_iter().find(|anchor| keeps_to(*anchor));
        let fits = |frequency: &Frequency| match frequency.months() {
            Some(months) => {
                let whole_steps = |day: &Day| (day.month_index() - first.month_index()) % i64::from(months) == 0;
                day_of_month.is_some() && days.iter().all(whole_steps)
            }
            None => days.iter().all(|day| i64::from(day.0 - first.0) % frequency.days() == 0),
        };
        Frequency::ALL.into_iter().find(fits).map(|frequency| Self { frequency, day_of_month })
    }

    /// Moves a date by whole periods. Month ends stay month ends.
    pub fn shift(self, date: Date, periods: i64) -> Option<Date> {
        let day = date.day();
        Some(date.on(match self.frequency.months() {
            Some(months) => {
                let anchor = self.day_of_month.unwrap_or(if day == day.month_end() { 31 } else { day.naive().day() });
                on_day(day.add_months(periods.checked_mul(months.into())?)?, anchor)
            }
            None => day.add_days(periods.checked_mul(self.frequency.days())?)?,
        }))
    }
}

/// That day of the same month, or the month's last.
fn on_day(day: Day, day_of_month: u32) -> Day {
    Day(day.0 - day.naive().day() as i32 + day_of_month as i32).min(day.month_end())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn infer(days: &[&str]) -> Option<Spacing> {
        Spacing::infer(&days.iter().map(|day| Day::parse(day).unwrap()).collect::<Vec<_>>())
    }

    #[test]
    fn takes_the_coarsest_frequency_that_fits() {
        let frequency = |days| infer(days).map(|spacing| spacing.frequency.letter());
        assert_eq!(frequency(&["2010-12-31", "2013-12-31"]), Some("A"));
        assert_eq!(frequency(&["2020-03-31", "2020-06-30", "2020-12-31"]), Some("Q"));
        assert_eq!(frequency(&["2020-01-06", "2020-01-20"]), Some("W"));
        assert_eq!(frequency(&["2020-01-06", "2020-02-07"]), Some("D"));
        assert_eq!(frequency(&["2020-01-06", "2020-01-06"]), None);
    }

    #[test]
    fn february_keeps_the_day_of_its_series() {
        let next = |days| infer(days).unwrap().shift(Date::parse("2021-02-28").unwrap(), 1).unwrap().to_string();
        assert_eq!(next(&["2021-01-31", "2021-02-28"]), "2021-03-31");
        assert_eq!(next(&["2021-01-28", "2021-02-28"]), "2021-03-28");
    }
}
