//! Days, dates, periods, intervals and durations against `chrono`.
//!
//! The model uses `chrono` too, so the expected values take another way through it where there is one: they come from its
//! formatter, and from walking the calendar a day at a time.

use std::iter::successors;

use chrono::{Datelike, FixedOffset, Months, NaiveDate, TimeDelta};
use fastrand::Rng;
use vtl_model::time::{Date, Day, Duration, Frequency, Interval, Period, PeriodStyle, Spacing};

/// Dates in the years 100 to 9899. Half of them lie at the turn of a year or of February, where calendars go wrong.
fn dates(seed: u64, count: usize) -> impl Iterator<Item = NaiveDate> {
    let mut random = Rng::with_seed(seed);
    (0..count).map(move |_| {
        let year = match random.u8(0..4) {
            0 => random.i32(1..99) * 100,
            1 => random.i32(100..9900),
            _ => random.i32(1960..2040),
        };
        let offset = match random.u8(0..4) {
            0 => random.i64(-5..5),
            1 => random.i64(56..62),
            _ => random.i64(0..365),
        };
        NaiveDate::from_yo_opt(year, 1).unwrap() + TimeDelta::days(offset)
    })
}

fn day(date: NaiveDate) -> Day {
    Day(date.to_epoch_days())
}

fn add_months(date: NaiveDate, months: i64) -> NaiveDate {
    let distance = Months::new(months.unsigned_abs() as u32);
    if months < 0 {
        date - distance
    } else {
        date + distance
    }
}

/// The year and the number of the period that holds a date.
fn year_and_number(frequency: Frequency, date: NaiveDate) -> (i32, u32) {
    match frequency {
        Frequency::Year => (date.year(), 1),
        Frequency::Semester => (date.year(), date.quarter().div_ceil(2)),
        Frequency::Quarter => (date.year(), date.quarter()),
        Frequency::Month => (date.year(), date.month()),
        Frequency::Week => (date.iso_week().year(), date.iso_week().week()),
        Frequency::Day => (date.year(), date.ordinal()),
    }
}

/// The first and the last day of the period that holds a date.
fn bounds(frequency: Frequency, date: NaiveDate) -> (NaiveDate, NaiveDate) {
    let own = year_and_number(frequency, date);
    let is_inside = |other: &NaiveDate| year_and_number(frequency, *other) == own;
    let first = successors(Some(date), NaiveDate::pred_opt)
        .take_while(is_inside)
        .last();
    let last = successors(Some(date), NaiveDate::succ_opt)
        .take_while(is_inside)
        .last();
    (first.unwrap(), last.unwrap())
}

/// The period that holds a date, in the styles of VTL, SDMX and ISO.
fn spellings(frequency: Frequency, date: NaiveDate) -> [String; 3] {
    let half = date.quarter().div_ceil(2);
    let patterns = match frequency {
        Frequency::Year => ["%Y", "%Y-A1", "%Y"],
        Frequency::Semester if half == 1 => ["%YS1", "%Y-S1", "%Y-S1"],
        Frequency::Semester => ["%YS2", "%Y-S2", "%Y-S2"],
        Frequency::Quarter => ["%YQ%q", "%Y-Q%q", "%Y-Q%q"],
        Frequency::Month => ["%YM%-m", "%Y-M%m", "%Y-%m"],
        Frequency::Week => ["%GW%-V", "%G-W%V", "%G-W%V"],
        Frequency::Day => ["%YD%-j", "%Y-D%j", "%F"],
    };
    patterns.map(|pattern| date.format(pattern).to_string())
}

#[test]
fn days_are_read_printed_and_moved() {
    let mut random = Rng::with_seed(1);
    for date in dates(2, 5_000) {
        assert_eq!(day(date).to_string(), date.to_string());
        assert_eq!(Day::parse(&date.to_string()), Some(day(date)));
        let count = random.i64(-1_000..1_000);
        assert_eq!(
            day(date).add_days(count),
            Some(day(date + TimeDelta::days(count))),
            "{date} {count}"
        );
        assert_eq!(
            day(date).add_months(count),
            Some(day(add_months(date, count))),
            "{date} {count}"
        );
    }
}

#[test]
fn only_days_and_weeks_that_exist_are_read() {
    let mut random = Rng::with_seed(3);
    for _ in 0..10_000 {
        let year = random.i32(1..9999);
        let read = |text: &str, pattern| NaiveDate::parse_from_str(text, pattern).ok().map(day);

        let text = format!(
            "{year:04}-{:02}-{:02}",
            random.u32(0..14),
            random.u32(27..33)
        );
        assert_eq!(Day::parse(&text), read(&text, "%F"), "{text}");

        let text = format!("{year:04}D{}", random.u32(364..368));
        assert_eq!(
            Period::parse(&text).map(Period::start),
            read(&text, "%YD%j"),
            "{text}"
        );

        let text = format!("{year:04}-W{}", random.u32(52..55));
        let monday = read(&format!("{text}-1"), "%G-W%V-%u");
        assert_eq!(Period::parse(&text).map(Period::start), monday, "{text}");
    }
}

#[test]
fn times_of_day_are_read_in_any_zone_and_printed_in_utc() {
    let mut random = Rng::with_seed(4);
    for date in dates(5, 5_000) {
        let unit = random.choice([1, 1_000, 1_000_000, 3_600_000_000]).unwrap();
        let micros = random.i64(0..86_400_000_000) / unit * unit;
        let instant =
            date.and_hms_opt(0, 0, 0).unwrap().and_utc() + TimeDelta::microseconds(micros);
        let expected = Date(instant.timestamp_micros());
        let zone = FixedOffset::east_opt(random.i32(-48..=56) * 900).unwrap();
        for pattern in ["%+", "%F %T%.9f%z"] {
            let text = instant.with_timezone(&zone).format(pattern).to_string();
            assert_eq!(Date::parse(&text), Some(expected), "{text}");
        }
        assert_eq!(
            (expected.day(), expected.time_of_day()),
            (day(date), micros)
        );
        let pattern = match micros {
            0 => "%F",
            _ if micros % 1_000_000 == 0 => "%FT%T",
            _ => "%FT%T%.6f",
        };
        assert_eq!(expected.to_string(), instant.format(pattern).to_string());
    }
}

#[test]
fn a_period_has_the_days_the_number_and_the_spellings_of_the_calendar() {
    for date in dates(6, 2_000) {
        for frequency in Frequency::ALL {
            let period = Period::containing(frequency, day(date)).unwrap();
            let (first, last) = bounds(frequency, date);
            assert_eq!(
                (period.start(), period.end()),
                (day(first), day(last)),
                "{frequency:?} of {date}"
            );
            assert_eq!(period.frequency(), frequency);
            assert_eq!(period.year_and_number(), year_and_number(frequency, date));
            let styles = [PeriodStyle::Vtl, PeriodStyle::Sdmx, PeriodStyle::Iso];
            for (style, text) in styles.into_iter().zip(spellings(frequency, date)) {
                assert_eq!(period.format(style), text);
                assert_eq!(Period::parse(&text), Some(period), "{text}");
            }
        }
    }
}

#[test]
fn a_shift_arrives_where_a_walk_over_as_many_periods_does() {
    let mut random = Rng::with_seed(7);
    for date in dates(8, 200) {
        for frequency in Frequency::ALL {
            let count = random.i64(1..if frequency < Frequency::Month { 10 } else { 60 });
            let mut later = date;
            for _ in 0..count {
                later = bounds(frequency, later).1.succ_opt().unwrap();
            }
            let [from, to] =
                [date, later].map(|date| Period::parse(&spellings(frequency, date)[0]).unwrap());
            assert_eq!(from.shift(count), Some(to), "{from} by {count}");
            assert_eq!(to.shift(-count), Some(from), "{to} by -{count}");
            assert_eq!(to.ordinal() - from.ordinal(), count, "{from} to {to}");
            assert!(from < to);
            assert_eq!(
                Interval::from(from).shift(count),
                Some(to.into()),
                "{from} by {count}"
            );
        }
    }
}

#[test]
fn a_series_of_month_ends_stays_on_month_ends() {
    let mut random = Rng::with_seed(9);
    let monthly = Spacing {
        frequency: Frequency::Month,
        day_of_month: None,
    };
    for date in dates(10, 2_000) {
        let count = random.i64(-50..50);
        let from = bounds(Frequency::Month, date).1;
        let to = bounds(Frequency::Month, add_months(date, count)).1;
        assert_eq!(
            monthly.shift(day(from).into(), count),
            Some(day(to).into()),
            "{from} by {count}"
        );
    }
}

#[test]
fn a_duration_adds_its_months_and_then_its_days() {
    let mut random = Rng::with_seed(11);
    for date in dates(12, 5_000) {
        let [years, months, weeks, days] = [4, 14, 9, 40].map(|limit| random.i64(1..limit));
        let text = format!("P{years}Y{months}M{weeks}W{days}D");
        let duration = Duration::parse(&text).unwrap();
        assert_eq!(duration.to_string(), text);
        let after = |count: i64| {
            add_months(date, (years * 12 + months) * count)
                + TimeDelta::weeks(weeks * count)
                + TimeDelta::days(days * count)
        };
        let count = random.i64(-9..=9);
        assert_eq!(
            duration.added_to(day(date), count),
            Some(day(after(count))),
            "{date} + {count} * {text}"
        );

        let last = after(1).pred_opt().unwrap();
        for text in [format!("{date}/{text}"), format!("{date}/{last}")] {
            let interval = Interval::parse(&text).unwrap();
            assert_eq!(
                (interval.start(), interval.end()),
                (day(date), day(last)),
                "{text}"
            );
            assert_eq!(interval.days(), (after(1) - date).num_days(), "{text}");
        }
    }
}
