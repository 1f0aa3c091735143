//! Values of type Duration.

use std::fmt;

use super::{Day, Frequency};

/// A length of time. Data sets keep a duration as it was written, and read it when they calculate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Duration {
    pub years: i64,
    pub months: i64,
    pub weeks: i64,
    pub days: i64,
}

impl Duration {
    /// Reads a frequency's letter, or an ISO form such as `P1Y359D`.
    pub fn parse(text: &str) -> Option<Self> {
        const LARGEST_PART: i64 = 1_000_000_000_000_000;
        if let Some(frequency) = Frequency::parse(text) {
            return Some(frequency.into());
        }
        let mut rest = text.strip_prefix('P').filter(|rest| !rest.is_empty())?;
        let mut parts = [0; 4];
        for (part, unit) in parts.iter_mut().zip(['Y', 'M', 'W', 'D']) {
            if let Some((number, after)) = rest.split_once(unit) {
                let unsigned = number.bytes().all(|byte| byte.is_ascii_digit());
                *part = number
                    .parse()
                    .ok()
                    .filter(|part| unsigned && *part < LARGEST_PART)?;
                rest = after;
            }
        }
        let [years, months, weeks, days] = parts;
        rest.is_empty().then_some(Self {
            years,
            months,
            weeks,
            days,
        })
    }

    /// Its conventional length: a year has 365 days and a month 30.
    pub fn days(self) -> i64 {
        self.years * 365 + self.months * 30 + self.weeks * 7 + self.days
    }

    /// Adds the duration `count` times to a day. Years and months are added first, and stop at the
    /// month's last day. Weeks and days are added after that.
    pub fn added_to(self, day: Day, count: i64) -> Option<Day> {
        day.add_months((self.years * 12 + self.months).checked_mul(count)?)?
            .add_days((self.weeks * 7 + self.days).checked_mul(count)?)
    }

    /// The frequency whose periods are this long by the calendar. So `P12M` is annual, and `P30D`
    /// is not monthly.
    pub fn frequency(self) -> Option<Frequency> {
        let length = |own: Self| (own.years * 12 + own.months, own.weeks * 7 + own.days);
        Frequency::ALL
            .into_iter()
            .find(|frequency| length((*frequency).into()) == length(self))
    }
}

impl From<Frequency> for Duration {
    fn from(frequency: Frequency) -> Self {
        match (frequency, frequency.months()) {
            (Frequency::Year, _) => Self {
                years: 1,
                ..Self::default()
            },
            (_, Some(months)) => Self {
                months: months.into(),
                ..Self::default()
            },
            (Frequency::Week, None) => Self {
                weeks: 1,
                ..Self::default()
            },
            (_, None) => Self {
                days: 1,
                ..Self::default()
            },
        }
    }
}

/// Writes the ISO 8601 form.
impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::default() {
            return f.write_str("P0D");
        }
        f.write_str("P")?;
        let parts = [
            (self.years, 'Y'),
            (self.months, 'M'),
            (self.weeks, 'W'),
            (self.days, 'D'),
        ];
        parts
            .iter()
            .filter(|(number, _)| *number != 0)
            .try_for_each(|(number, unit)| write!(f, "{number}{unit}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frequency_goes_by_the_calendar() {
        let letter = |text| {
            Duration::parse(text)
                .unwrap()
                .frequency()
                .map(Frequency::letter)
        };
        assert_eq!(
            ["P12M", "P3M", "P7D", "P30D"].map(letter),
            [Some("A"), Some("Q"), Some("W"), None]
        );
    }

    #[test]
    fn reads_letters_and_iso_forms() {
        let days = |text| Duration::parse(text).map(Duration::days);
        assert_eq!(
            ["A", "S", "Q", "P1Y359D", "P8M0D", "P2W"].map(days),
            [365, 180, 90, 724, 240, 14].map(Some)
        );
        assert_eq!(
            ["", "P", "P1", "P-1D", "P1D1Y", "X", "PY"].map(days),
            [None; 7]
        );
    }
}
