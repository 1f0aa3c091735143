//! A period, date, interval or duration that is read is written so that it reads back the same.
#![no_main]

use vtl_model::time::{Date, Duration, Interval, Period, PeriodStyle};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Some(period) = Period::parse(text) {
        for style in [PeriodStyle::Vtl, PeriodStyle::Sdmx, PeriodStyle::Iso] {
            assert_eq!(Period::parse(&period.format(style)), Some(period));
        }
        assert!(period.start() <= period.end());
        if let Some(next) = period.shift(1) {
            assert_eq!(period.end().add_days(1), Some(next.start()));
            assert_eq!(next.shift(-1), Some(period));
        }
    }
    if let Some(date) = Date::parse(text) {
        assert_eq!(Date::parse(&date.to_string()), Some(date));
    }
    if let Some(interval) = Interval::parse(text) {
        assert_eq!(Interval::parse(&interval.to_string()), Some(interval));
        assert!(interval.days() > 0);
    }
    if let Some(duration) = Duration::parse(text) {
        assert_eq!(
            Duration::parse(&duration.to_string()).map(Duration::days),
            Some(duration.days())
        );
    }
});
