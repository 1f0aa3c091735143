//! How a value is spelt, given the text type that its definition declares.

use vtl_model::Value;
use vtl_model::time::{Date, Duration, Frequency, Interval, Period, PeriodStyle};

/// The forms that a text type of SDMX allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SdmxSpelling {
    /// Any period, moment or range.
    AnyTime,
    /// Any period or moment.
    Standard,
    /// A calendar year, month or day, or a moment.
    Basic,
    /// A calendar year, month or day; perhaps only one of them.
    Gregorian(Option<Frequency>),
    /// `2020-M01` and the like; perhaps of only one frequency.
    Reporting(Option<Frequency>),
    Trimester,
    DateTime,
    Range,
    Duration,
    /// A number without an exponent.
    Decimal,
}

impl SdmxSpelling {
    /// The spelling for a text type, or `None` if that asks for no particular form.
    pub fn of(text_type: &str) -> Option<Self> {
        Some(match text_type {
            "ObservationalTimePeriod" => Self::AnyTime,
            "StandardTimePeriod" => Self::Standard,
            "BasicTimePeriod" => Self::Basic,
            "GregorianTimePeriod" => Self::Gregorian(None),
            "GregorianYear" => Self::Gregorian(Some(Frequency::Year)),
            "GregorianYearMonth" => Self::Gregorian(Some(Frequency::Month)),
            "GregorianDay" => Self::Gregorian(Some(Frequency::Day)),
            "ReportingTimePeriod" => Self::Reporting(None),
            "ReportingYear" => Self::Reporting(Some(Frequency::Year)),
            "ReportingSemester" => Self::Reporting(Some(Frequency::Semester)),
            "ReportingTrimester" => Self::Trimester,
            "ReportingQuarter" => Self::Reporting(Some(Frequency::Quarter)),
            "ReportingMonth" => Self::Reporting(Some(Frequency::Month)),
            "ReportingWeek" => Self::Reporting(Some(Frequency::Week)),
            "ReportingDay" => Self::Reporting(Some(Frequency::Day)),
            "DateTime" => Self::DateTime,
            "TimeRange" | "TimesRange" => Self::Range,
            "Duration" => Self::Duration,
            "Decimal" => Self::Decimal,
            integer if is_integer_type(integer) => Self::Decimal,
            _ => return None,
        })
    }

    /// Whether every time that it allows is a day or a moment.
    pub fn is_of_days(self) -> bool {
        matches!(
            self,
            Self::DateTime
                | Self::Gregorian(Some(Frequency::Day))
                | Self::Reporting(Some(Frequency::Day))
        )
    }

    /// A value in this spelling, or `None` if it has no such form. `style` settles what the text type leaves open.
    pub fn text(self, value: &Value, style: PeriodStyle) -> Option<String> {
        match value {
            Value::Period(period) => self.period(*period, style),
            Value::Date(date) if date.time_of_day() != 0 => matches!(
                self,
                Self::AnyTime | Self::Standard | Self::Basic | Self::DateTime
            )
            .then(|| date.to_string()),
            Value::Date(date) => self.period(
                Period::containing(Frequency::Day, date.day())?,
                PeriodStyle::Iso,
            ),
            Value::Time(interval) => match period_of(*interval) {
                Some(period) => self.period(period, style),
                None if matches!(self, Self::AnyTime | Self::Range) => Some(range(*interval)),
                None if matches!(
                    self,
                    Self::Standard | Self::Reporting(None) | Self::Trimester
                ) =>
                {
                    trimester(*interval)
                }
                None => None,
            },
            // XML Schema has no weeks in a duration.
            Value::Duration(text) => Duration::parse(text).map(|length| {
                Duration {
                    weeks: 0,
                    days: length.weeks * 7 + length.days,
                    ..length
                }
                .to_string()
            }),
            Value::Double(double) => Some(double.to_string()),
            other => Some(other.to_string()),
        }
    }

    fn period(self, period: Period, style: PeriodStyle) -> Option<String> {
        let frequency = period.frequency();
        let is_gregorian = matches!(
            frequency,
            Frequency::Year | Frequency::Month | Frequency::Day
        );
        match self {
            Self::AnyTime | Self::Standard => Some(period.format(style)),
            Self::Gregorian(Some(only)) | Self::Reporting(Some(only)) if only != frequency => None,
            Self::Basic | Self::Gregorian(_) => {
                is_gregorian.then(|| period.format(PeriodStyle::Iso))
            }
            Self::Reporting(_) => Some(period.format(PeriodStyle::Sdmx)),
            Self::DateTime => (frequency == Frequency::Day)
                .then(|| format!("{}T00:00:00", Date::from(period.start()))),
            Self::Range => Some(range(period.into())),
            Self::Trimester | Self::Duration | Self::Decimal => None,
        }
    }
}

pub(crate) fn is_integer_type(text_type: &str) -> bool {
    matches!(
        text_type,
        "BigInteger" | "Integer" | "Long" | "Short" | "Count"
    )
}

/// The period that has exactly the interval's days.
pub(super) fn period_of(interval: Interval) -> Option<Period> {
    let mut periods = Frequency::ALL
        .into_iter()
        .filter_map(|frequency| Period::containing(frequency, interval.start()));
    periods.find(|period| Interval::from(*period) == interval)
}

/// SDMX has periods of four months, which VTL holds only as intervals.
fn trimester(interval: Interval) -> Option<String> {
    let first = Period::containing(Frequency::Month, interval.start())?;
    let (year, month) = first.year_and_number();
    let is_trimester =
        month % 4 == 1 && interval == Interval::new(first.start(), first.shift(3)?.end());
    is_trimester.then(|| format!("{year:04}-T{}", month.div_ceil(4)))
}

/// A range in SDMX is a start and a duration.
fn range(interval: Interval) -> String {
    let month = |day| Period::containing(Frequency::Month, day);
    match (month(interval.start()), month(interval.end())) {
        (Some(first), Some(last))
            if first.start() == interval.start() && last.end() == interval.end() =>
        {
            format!(
                "{}/P{}M",
                interval.start(),
                last.ordinal() - first.ordinal() + 1
            )
        }
        _ => format!("{}/P{}D", interval.start(), interval.days()),
    }
}
