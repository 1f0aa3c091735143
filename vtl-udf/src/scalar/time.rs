//! Functions of dates, periods, intervals and durations.

use std::cell::RefCell;
use std::fmt::Write;

use arrow::datatypes::{DataType, Date32Type, Int32Type, Int64Type, TimestampMicrosecondType};
use chrono::Datelike;
use vtl_model::time::{Date, Day, Duration, Frequency, Interval, Moment, Period, Spacing};
use vtl_model::{ScalarType, Value};

use crate::call::{ArrayOperand, KernelCall, KernelResult, NativeValues};
use crate::fault::ValueError;

/// An operand of any time type.
pub struct Moments {
    integers: NativeValues<i64>,
    data_type: ScalarType,
}

impl Moments {
    pub fn of(operand: &ArrayOperand) -> Self {
        let integers = match operand.array.data_type() {
            DataType::Date32 => operand.natives::<i32>().map(|day| Date::from(Day(day)).0),
            DataType::Int32 => operand.natives::<i32>().map(i64::from),
            _ => operand.natives(),
        };
        Self {
            integers,
            data_type: operand.data_type,
        }
    }

    #[inline]
    fn decode(&self, integer: i64) -> Moment {
        match self.data_type {
            ScalarType::TimePeriod => Moment::Period(Period(integer as i32)),
            ScalarType::Time => Moment::Interval(Interval(integer)),
            _ => Moment::Date(Date(integer)),
        }
    }

    #[inline]
    pub fn get(&self, row: usize) -> Moment {
        self.decode(self.integers.get(row))
    }

    /// Each value's first and last day.
    pub fn days(&self) -> (NativeValues<i32>, NativeValues<i32>) {
        let memo = TimeCache::default();
        let ends = self.integers.map(|integer| {
            memo.get(integer, || Ok(self.decode(integer).end().0.into()))
                .unwrap_or_default() as i32
        });
        (
            self.integers.map(|integer| self.decode(integer).start().0),
            ends,
        )
    }

    /// The integer that holds a value in an array of this type.
    #[inline]
    pub fn encode(moment: Moment, arrow_type: &DataType) -> i64 {
        match moment {
            Moment::Date(date) if *arrow_type == DataType::Date32 => date.day().0.into(),
            Moment::Date(date) => date.0,
            Moment::Period(period) => period.0.into(),
            Moment::Interval(interval) => interval.0,
        }
    }
}

type Answer = Result<i64, ValueError>;

/// A cache of recent results. A column has few distinct periods, and calendar arithmetic is slow.
struct TimeCache(RefCell<Vec<Option<(i64, Answer)>>>);

impl TimeCache {
    const BITS: u32 = 10;

    #[inline(always)]
    fn get(&self, key: i64, compute: impl FnOnce() -> Answer) -> Answer {
        let slot = &mut self.0.borrow_mut()[((key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> (u64::BITS - Self::BITS)) as usize];
        match *slot {
            Some((known, answer)) if known == key => answer,
            _ => slot.insert((key, compute())).1,
        }
    }
}

impl Default for TimeCache {
    fn default() -> Self {
        Self(RefCell::new(vec![None; 1 << Self::BITS]))
    }
}

/// Maps the first operand, a time value, with a kernel that returns the integer form of its result.
fn map_moments(
    call: &KernelCall,
    strict: usize,
    kernel: impl Fn(Moment, usize) -> Answer,
) -> KernelResult {
    let moments = Moments::of(&call.operands[0]);
    let memo = TimeCache::default();
    let repeats = call.operands[1..].iter().all(|operand| operand.is_constant);
    map_answers(call, strict, |row| {
        let compute = || kernel(moments.get(row), row);
        if repeats {
            memo.get(moments.integers.get(row), compute)
        } else {
            compute()
        }
    })
}

#[inline(always)]
fn map_answers(call: &KernelCall, strict: usize, answer: impl Fn(usize) -> Answer) -> KernelResult {
    match call.result.arrow {
        DataType::Int32 => call.map::<Int32Type>(strict, |row| Ok(answer(row)? as i32)),
        DataType::Date32 => call.map::<Date32Type>(strict, |row| Ok(answer(row)? as i32)),
        DataType::Int64 => call.map::<Int64Type>(strict, answer),
        _ => call.map::<TimestampMicrosecondType>(strict, answer),
    }
}

fn duration_at(operand: &ArrayOperand, row: usize) -> Option<Duration> {
    if operand.is_null(row) {
        return None;
    }
    Duration::parse(operand.texts().get(row))
}

/// How Dates follow each other, from a frequency operand and a day-of-the-month operand.
pub fn spacing_at(
    frequency: &ArrayOperand,
    day_of_month: &ArrayOperand,
    row: usize,
) -> Option<Spacing> {
    let frequency = duration_at(frequency, row)?.frequency()?;
    let day_of_month = match day_of_month.value(row) {
        Value::Integer(day) if frequency.months().is_some() => u32::try_from(day).ok(),
        _ => None,
    };
    Some(Spacing {
        frequency,
        day_of_month,
    })
}

pub fn shift(call: &KernelCall) -> KernelResult {
    let count = &call.operands[1];
    let frequency = &call.operands[2];
    let day_of_month = &call.operands[3];
    let counts = count.natives::<i64>();
    let shifted = |moment: Moment, row: usize| {
        let spacing = spacing_at(frequency, day_of_month, row);
        match moment {
            _ if count.is_null(row) => Err(ValueError::NullShift),
            Moment::Date(_) if spacing.is_none() => Err(ValueError::NoFrequency),
            _ => Ok(Moments::encode(
                moment
                    .shift(counts.get(row), spacing)
                    .ok_or(ValueError::OutOfCalendar)?,
                &call.result.arrow,
            )),
        }
    };
    if day_of_month.is_constant || !count.is_constant || !frequency.is_constant {
        return map_moments(call, 1, shifted);
    }
    // Each series of Dates has its own day of the month, so the cache's key holds that day too.
    let moments = Moments::of(&call.operands[0]);
    let memo = TimeCache::default();
    let days = day_of_month.or_default(0);
    map_answers(call, 1, |row| {
        let key = moments
            .integers
            .get(row)
            .wrapping_mul(32)
            .wrapping_add(days.get(row));
        memo.get(key, || shifted(moments.get(row), row))
    })
}

pub fn time_agg(call: &KernelCall, first: bool) -> KernelResult {
    map_moments(call, 2, |moment, row| {
        let target = duration_at(&call.operands[1], row)
            .and_then(Duration::frequency)
            .ok_or(ValueError::NoFrequency)?;
        let period = Period::containing(target, moment.end()).ok_or(ValueError::OutOfCalendar)?;
        let is_finer = duration_at(&call.operands[2], row)
            .is_some_and(|source| source.days() > target.days())
            || match moment {
                Moment::Date(_) => false,
                Moment::Period(own) => own.frequency() < target,
                Moment::Interval(own) => own.days() > Interval::from(period).days(),
            };
        let converted = match moment {
            _ if is_finer => return Err(ValueError::FinerFrequency),
            Moment::Date(_) => {
                Moment::Date(if first { period.start() } else { period.end() }.into())
            }
            Moment::Period(_) => Moment::Period(period),
            Moment::Interval(_) => Moment::Interval(period.into()),
        };
        Ok(Moments::encode(converted, &call.result.arrow))
    })
}

pub fn dateadd(call: &KernelCall) -> KernelResult {
    let counts = call.operands[1].natives::<i64>();
    map_moments(call, 3, |moment, row| {
        let unit = duration_at(&call.operands[2], row).ok_or(ValueError::NoFrequency)?;
        let count = counts.get(row);
        let start = if let Moment::Date(date) = moment {
            date
        } else {
            moment.end().into()
        };
        let moved = unit
            .added_to(start.day(), count)
            .ok_or(ValueError::OutOfCalendar)?;
        Ok(Moments::encode(
            Moment::Date(start.on(moved)),
            &call.result.arrow,
        ))
    })
}

pub fn datediff(call: &KernelCall) -> KernelResult {
    let [from, to] = [0, 1].map(|position| match &call.operands[position] {
        operand if *operand.array.data_type() == DataType::Date32 => operand.natives::<i32>(),
        operand => Moments::of(operand).days().1,
    });
    call.map::<Int64Type>(2, |row| {
        Ok(i64::from(to.get(row)) - i64::from(from.get(row)))
    })
}

pub fn series_step(call: &KernelCall) -> KernelResult {
    map_moments(call, 1, |moment, _| Ok(moment.step()))
}

pub fn ordinal(call: &KernelCall) -> KernelResult {
    map_moments(call, 1, |moment, _| Ok(moment.ordinal()))
}

pub fn year(call: &KernelCall) -> KernelResult {
    map_moments(call, 1, |moment, _| {
        Ok(if let Moment::Period(period) = moment {
            period.year_and_number().0
        } else {
            moment.end().naive().year()
        }
        .into())
    })
}

pub fn month(call: &KernelCall) -> KernelResult {
    map_moments(call, 1, |moment, _| {
        Ok(if let Moment::Period(period) = moment {
            period.start()
        } else {
            moment.end()
        }
        .naive()
        .month()
        .into())
    })
}

pub fn day_of_month(call: &KernelCall) -> KernelResult {
    map_moments(call, 1, |moment, _| Ok(moment.end().naive().day().into()))
}

pub fn day_of_year(call: &KernelCall) -> KernelResult {
    map_moments(call, 1, |moment, _| {
        Ok(moment.end().naive().ordinal().into())
    })
}

pub fn period_indicator(call: &KernelCall) -> KernelResult {
    let periods = call.operands[0].natives::<i32>();
    call.map_text(1, |row, _| {
        Ok(Some(Frequency::letter(
            Period(periods.get(row)).frequency(),
        )))
    })
}

/// A number of days as a duration with both parts, such as `P0Y240D`.
pub fn days_as(call: &KernelCall, length: i64, unit: char) -> KernelResult {
    let counts = call.operands[0].natives::<i64>();
    call.map_text(1, |row, buffer| {
        let days = counts.get(row);
        if days < 0 {
            return Err(ValueError::Negative);
        }
        write!(buffer, "P{}{unit}{}D", days / length, days % length)
            .ok()
            .and_then(|()| Duration::parse(buffer))
            .ok_or(ValueError::Overflow)?;
        Ok(None)
    })
}

pub fn days(call: &KernelCall) -> KernelResult {
    Ok(vtl_arrow::duration_days(&call.operands[0].array))
}
