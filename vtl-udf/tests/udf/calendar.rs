//! The time kernels against `chrono`.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Date32Array, Int32Array, Int64Array, StringViewArray};
use arrow::datatypes::{DataType, Date32Type, Int32Type, Int64Type};
use chrono::{Datelike, Months, NaiveDate, TimeDelta};
use fastrand::Rng;
use vtl_model::time::Period;
use vtl_model::{Function, ScalarType};
use vtl_udf::Typed;

use crate::call;

type Column = (ScalarType, ArrayRef);

/// The frequencies, the longest first.
const LETTERS: [&str; 6] = ["A", "S", "Q", "M", "W", "D"];

/// More dates than the kernels' cache of results has slots, with repeats, on both sides of 1970 and of 2000.
fn random_dates(seed: u64) -> Vec<NaiveDate> {
    let mut random = Rng::with_seed(seed);
    (0..2_000)
        .map(|_| NaiveDate::from_epoch_days(random.i32(-2_000..13_000)).unwrap())
        .collect()
}

/// The period that holds a date, as VTL spells it.
fn period_of(letter: &str, date: NaiveDate) -> String {
    let pattern = match letter {
        "A" => "%Y",
        "S" if date.quarter() <= 2 => "%YS1",
        "S" => "%YS2",
        "Q" => "%YQ%q",
        "M" => "%YM%-m",
        "W" => "%GW%-V",
        _ => "%YD%-j",
    };
    date.format(pattern).to_string()
}

/// The first and the last day of the period that holds a date.
fn bounds(letter: &str, date: NaiveDate) -> (NaiveDate, NaiveDate) {
    let months = match letter {
        "A" => 12,
        "S" => 6,
        "Q" => 3,
        "M" => 1,
        "W" => {
            let week = date.week(chrono::Weekday::Mon);
            return (week.first_day(), week.last_day());
        }
        _ => return (date, date),
    };
    let first = date.with_day(1).unwrap() - Months::new(date.month0() % months);
    (first, first + Months::new(months) - TimeDelta::days(1))
}

fn moved(date: NaiveDate, count: i64, letter: &str) -> NaiveDate {
    let months = match letter {
        "A" => 12,
        "S" => 6,
        "Q" => 3,
        "M" => 1,
        "W" => return date + TimeDelta::weeks(count),
        _ => return date + TimeDelta::days(count),
    };
    let distance = Months::new(months * count.unsigned_abs() as u32);
    if count < 0 {
        date - distance
    } else {
        date + distance
    }
}

fn date_column(dates: &[NaiveDate]) -> Column {
    let days = dates.iter().map(NaiveDate::to_epoch_days);
    (
        ScalarType::Date,
        Arc::new(Date32Array::from_iter_values(days)),
    )
}

fn period_column(letter: &str, dates: &[NaiveDate]) -> Column {
    let periods = dates
        .iter()
        .map(|date| Period::parse(&period_of(letter, *date)).unwrap().0);
    (
        ScalarType::TimePeriod,
        Arc::new(Int32Array::from_iter_values(periods)),
    )
}

fn duration(letter: Option<&str>) -> Column {
    (
        ScalarType::Duration,
        Arc::new(StringViewArray::from(vec![letter])),
    )
}

fn integer(value: Option<i64>) -> Column {
    (ScalarType::Integer, Arc::new(Int64Array::from(vec![value])))
}

fn dates_from(function: Function, operands: &[Column]) -> Vec<NaiveDate> {
    let result = Typed {
        vtl: ScalarType::Date,
        arrow: DataType::Date32,
    };
    let days = call(function, operands, result).unwrap();
    let days = days.as_primitive::<Date32Type>().iter();
    days.map(|day| NaiveDate::from_epoch_days(day.unwrap()).unwrap())
        .collect()
}

fn periods_from(function: Function, operands: &[Column]) -> Vec<String> {
    let result = Typed {
        vtl: ScalarType::TimePeriod,
        arrow: DataType::Int32,
    };
    let periods = call(function, operands, result).unwrap();
    periods
        .as_primitive::<Int32Type>()
        .iter()
        .map(|period| Period(period.unwrap()).to_string())
        .collect()
}

fn integers_from(function: Function, operands: &[Column]) -> Vec<i64> {
    let result = Typed {
        vtl: ScalarType::Integer,
        arrow: DataType::Int64,
    };
    let integers = call(function, operands, result).unwrap();
    integers
        .as_primitive::<Int64Type>()
        .iter()
        .map(Option::unwrap)
        .collect()
}

#[test]
fn time_agg_takes_a_date_to_either_end_of_its_period() {
    let dates = random_dates(1);
    for letter in LETTERS {
        let operands = [date_column(&dates), duration(Some(letter)), duration(None)];
        let firsts = dates_from(Function::TimeAgg { first: true }, &operands);
        let lasts = dates_from(Function::TimeAgg { first: false }, &operands);
        for (row, date) in dates.iter().enumerate() {
            assert_eq!(
                (firsts[row], lasts[row]),
                bounds(letter, *date),
                "{letter} of {date}"
            );
        }
    }
}

/// A week that lies in two months or years goes to the one that holds its last day.
#[test]
fn time_agg_takes_a_period_to_the_one_that_holds_its_end() {
    let dates = random_dates(2);
    for (position, source) in LETTERS.into_iter().enumerate() {
        let periods = period_column(source, &dates);
        for target in &LETTERS[..=position] {
            let operands = [periods.clone(), duration(Some(target)), duration(None)];
            let found = periods_from(Function::TimeAgg { first: false }, &operands);
            for (date, found) in dates.iter().zip(found) {
                assert_eq!(
                    found,
                    period_of(target, bounds(source, *date).1),
                    "{source} of {date}"
                );
            }
        }
    }
}

#[test]
fn timeshift_and_dateadd_move_by_the_calendar() {
    let mut random = Rng::with_seed(3);
    let dates = random_dates(4);
    for letter in LETTERS {
        for count in [random.i64(-60..0), random.i64(1..60)] {
            let operands = [
                date_column(&dates),
                integer(Some(count)),
                duration(Some(letter)),
            ];
            let added = dates_from(Function::DateAdd, &operands);
            let operands = [
                period_column(letter, &dates),
                integer(Some(count)),
                duration(None),
                integer(None),
            ];
            let shifted = periods_from(Function::TimeShift, &operands);
            for (row, date) in dates.iter().enumerate() {
                let expected = moved(*date, count, letter);
                assert_eq!(added[row], expected, "{date} by {count} {letter}");
                assert_eq!(
                    shifted[row],
                    period_of(letter, expected),
                    "{date} by {count} {letter}"
                );
            }
        }
    }
}

#[test]
fn datediff_counts_to_the_last_day_of_a_period() {
    let starts = random_dates(5);
    let ends = random_dates(6);
    for letter in LETTERS {
        let found = integers_from(
            Function::DateDiff,
            &[date_column(&starts), period_column(letter, &ends)],
        );
        for (row, found) in found.into_iter().enumerate() {
            let expected = bounds(letter, ends[row]).1 - starts[row];
            assert_eq!(
                found,
                expected.num_days(),
                "{} to {letter} of {}",
                starts[row],
                ends[row]
            );
        }
    }
}

#[test]
fn the_parts_of_a_date_are_those_of_the_calendar() {
    let dates = random_dates(7);
    let parts = [
        (Function::GetYear, "%Y"),
        (Function::GetMonth, "%-m"),
        (Function::DayOfMonth, "%-d"),
        (Function::DayOfYear, "%-j"),
    ];
    for (function, pattern) in parts {
        for (date, found) in dates
            .iter()
            .zip(integers_from(function, &[date_column(&dates)]))
        {
            assert_eq!(
                found.to_string(),
                date.format(pattern).to_string(),
                "{pattern} of {date}"
            );
        }
    }
}
