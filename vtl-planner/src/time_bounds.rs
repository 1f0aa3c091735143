//! Carries bounds on time values through `timeshift`, `time_agg` and `getyear`, so that a filter on
//! a result's period reaches the scans.

use vtl_analyzer::ir::{ExprId, ExprKind, TypedProgram};
use vtl_model::time::{Date, Day, Duration, Frequency, Period};
use vtl_model::{Condition, Function, ScalarType, Value};

/// The least and the greatest value of a range, both included. `None` leaves an end open.
pub(crate) type Bounds = (Option<Value>, Option<Value>);

/// Each shift may split a range into one for each frequency. Past this many, nothing is pruned.
const MOST_RANGES: usize = 256;
/// A week may start this many days before the month or the year that it counts as part of.
const REST_OF_A_WEEK: i32 = 6;

/// A condition on a column that holds wherever an expression lies in one of these ranges.
pub(crate) fn on_column(
    program: &TypedProgram,
    mut expr: ExprId,
    mut ranges: Vec<Bounds>,
) -> Option<Condition> {
    loop {
        let (operand, step) = match &program[expr].kind {
            &ExprKind::Column(column) => {
                let range = |(min, max)| Condition::Range { column, min, max };
                let mut parts: Vec<Condition> = ranges.into_iter().map(range).collect();
                return match parts.len() {
                    0 | 1 => parts.pop(),
                    _ => Some(Condition::AnyOf(parts)),
                };
            }
            _ => step_of(program, expr)?,
        };
        let is_date = program[operand].data_type == ScalarType::Date;
        ranges = match step {
            Step::Same => ranges,
            Step::Shift(count) => shifted(&ranges, count.checked_neg()?)?,
            Step::Aggregate(frequency) => {
                let days = ranges.iter().filter_map(|own| days_of(own, frequency));
                days.map(|days| starting_on(days, is_date)).collect()
            }
            Step::Year => {
                let days = ranges.iter().map(days_of_years);
                days.map(|days| starting_on(days, is_date)).collect()
            }
        };
        expr = operand;
    }
}

/// The ranges that an expression lies in wherever a column lies in this one.
pub(crate) fn of_expression(
    program: &TypedProgram,
    mut expr: ExprId,
    column: usize,
    bounds: &Bounds,
) -> Option<Vec<Bounds>> {
    let mut count = 0i64;
    while program.as_column(expr) != Some(column) {
        expr = match step_of(program, expr)? {
            (operand, Step::Same) => operand,
            (operand, Step::Shift(more)) => {
                count = count.checked_add(more)?;
                operand
            }
            _ => return None,
        };
    }
    match count {
        0 => Some(vec![bounds.clone()]),
        _ => shifted(std::slice::from_ref(bounds), count),
    }
}

/// What an expression does to its first operand.
enum Step {
    Same,
    Shift(i64),
    Aggregate(Frequency),
    Year,
}

fn step_of(program: &TypedProgram, expr: ExprId) -> Option<(ExprId, Step)> {
    use ScalarType::{Date, TimePeriod};
    let (function, operands) = match &program[expr].kind {
        ExprKind::Shared(operand) => return Some((*operand, Step::Same)),
        ExprKind::Call(function, operands) => (function, operands),
        _ => return None,
    };
    let operand = *operands.first()?;
    let setting = || program.as_literal(*operands.get(1)?);
    let step = match (function, program[operand].data_type) {
        (Function::Require(..), Date | TimePeriod) => Step::Same,
        // How far a Date moves depends on the other dates of its series.
        (Function::TimeShift, TimePeriod) => match setting()? {
            Value::Integer(count) => Step::Shift(*count),
            _ => return None,
        },
        (Function::TimeAgg { .. }, Date | TimePeriod) => match setting()? {
            Value::Duration(text) => Step::Aggregate(Duration::parse(text)?.frequency()?),
            _ => return None,
        },
        (Function::GetYear, Date | TimePeriod) => Step::Year,
        _ => return None,
    };
    Some((operand, step))
}

/// The first and the last period of one frequency in a range, or `None` if it has none.
fn of_frequency((min, max): &Bounds, frequency: Frequency) -> Option<[Option<Period>; 2]> {
    let nearest = |bound: &Option<Value>, step: i64| {
        let &Some(Value::Period(bound)) = bound else {
            return None;
        };
        let around = Period::containing(frequency, Day::checked(bound.start().0.into())?)?;
        let is_inside = around == bound || (around > bound) == (step > 0);
        match is_inside {
            true => Some(around),
            false => around.shift(step),
        }
    };
    match [nearest(min, 1), nearest(max, -1)] {
        [Some(first), Some(last)] if first > last => None,
        ends => Some(ends),
    }
}

fn shifted(ranges: &[Bounds], count: i64) -> Option<Vec<Bounds>> {
    let mut moved = Vec::new();
    for bounds in ranges {
        for ends in Frequency::ALL.map(|frequency| of_frequency(bounds, frequency)) {
            let shift = |end: Option<Period>| end?.shift(count).map(Value::Period);
            moved.extend(ends.map(|[first, last]| (shift(first), shift(last))));
        }
    }
    (moved.len() <= MOST_RANGES).then_some(moved)
}

/// The first and the last day of those periods of a frequency that `time_agg` gives as a value in
/// this range, or `None` if there is no such period.
fn days_of(bounds: &Bounds, frequency: Frequency) -> Option<[Option<Day>; 2]> {
    let [first, last] = of_frequency(bounds, frequency)?;
    let around = |bound: &Option<Value>| match bound {
        Some(Value::Date(date)) => {
            Period::containing(frequency, Day::checked(date.day().0.into())?)
        }
        _ => None,
    };
    Some([
        first.or(around(&bounds.0)).map(Period::start),
        last.or(around(&bounds.1)).map(Period::end),
    ])
}

fn days_of_years((min, max): &Bounds) -> [Option<Day>; 2] {
    let day = |bound: &Option<Value>, inward: fn(f64) -> f64, (month, day)| {
        Day::from_ymd(inward(bound.as_ref()?.as_f64()?) as i32, month, day)
    };
    [day(min, f64::ceil, (1, 1)), day(max, f64::floor, (12, 31))]
}

/// The range of the Dates, or else of the periods, that count as part of these days.
fn starting_on([first, last]: [Option<Day>; 2], is_date: bool) -> Bounds {
    if is_date {
        let end = |day: Day| Date(Date::from(Day(day.0 + 1)).0 - 1);
        return (
            first.map(|day| Value::Date(day.into())),
            last.map(|day| Value::Date(end(day))),
        );
    }
    let least = |day: Day| Period::starting_within(Day(day.0 - REST_OF_A_WEEK), day).0;
    let greatest = |day: Day| Period::starting_within(day, day).1;
    (
        first.map(least).map(Value::Period),
        last.map(greatest).map(Value::Period),
    )
}
