//! Keeps the time dimension in line with the frequency that `FREQ` states.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int32Array};
use arrow::datatypes::{DataType, Date32Type, Int32Type, Int64Type};
use vtl_model::time::{Day, Frequency, Interval, Period};
use vtl_model::{Component, ScalarType, Structure};

use super::spelling::period_of;
use crate::TIME_DIMENSION;

pub(super) struct StatedFrequency {
    pub frequency: usize,
    pub time: usize,
    /// Whether the definition wants days, so that dates are written as they are.
    keeps_days: bool,
    /// For each frequency, whether its dates so far were the last days of their periods or the first.
    dated_by_end: [Option<bool>; Frequency::ALL.len()],
}

impl StatedFrequency {
    /// The check of frequency against time, or `None` unless the structure has both dimensions. `wants_days` tells if a
    /// column's text type allows only days.
    pub fn of(structure: &Structure, wants_days: impl Fn(&Component) -> bool) -> Option<Self> {
        let components = &structure.components;
        let named = |name: &str| {
            components.iter().position(|component| {
                component.is_identifier() && component.name.eq_ignore_ascii_case(name)
            })
        };
        let frequency = named("FREQ").or_else(|| named("FREQUENCY"))?;
        let is_time =
            |at: &usize| components[*at].is_identifier() && components[*at].data_type.is_time();
        let times: Vec<usize> = (0..components.len()).filter(is_time).collect();
        let time = match times[..] {
            [only] => only,
            _ => named(TIME_DIMENSION).filter(is_time)?,
        };
        Some(Self {
            frequency,
            time,
            keeps_days: wants_days(&components[time]),
            dated_by_end: Default::default(),
        })
    }

    /// Whether a time dimension of this Arrow type is a Date that becomes a TimePeriod.
    pub fn turns_into_periods(&self, arrow_type: &DataType) -> bool {
        *arrow_type == DataType::Date32 && !self.keeps_days
    }

    /// The time dimension, in which the first or last day of a period of the stated frequency has become that period.
    /// The error is the row whose time contradicts its frequency.
    pub fn align(
        &mut self,
        columns: &[ArrayRef],
        data_type: ScalarType,
    ) -> Result<ArrayRef, usize> {
        let times = &columns[self.time];
        let codes = columns[self.frequency].as_string_view_opt();
        let code = |row| codes.map_or("", |codes| codes.value(row));
        let periods: Vec<Option<Period>> = match times.data_type() {
            DataType::Int32 => times
                .as_primitive::<Int32Type>()
                .values()
                .iter()
                .map(|n| Some(Period(*n)))
                .collect(),
            DataType::Date32 => {
                let days = times.as_primitive::<Date32Type>().values().iter();
                days.map(|day| Period::containing(Frequency::Day, Day(*day)))
                    .collect()
            }
            DataType::Int64 if data_type == ScalarType::Time => times
                .as_primitive::<Int64Type>()
                .values()
                .iter()
                .map(|n| period_of(Interval(*n)))
                .collect(),
            // A moment may fall anywhere in a period of any frequency.
            _ => return Ok(Arc::clone(times)),
        };
        let mut aligned = Vec::with_capacity(periods.len());
        for (row, period) in periods.into_iter().enumerate() {
            let Some(period) = period else { continue };
            let fitting = self.fit(code(row), period).ok_or(row)?;
            if fitting != period && data_type == ScalarType::Time {
                return Err(row);
            }
            aligned.push(fitting.0);
        }
        if self.keeps_days || data_type == ScalarType::Time {
            return Ok(Arc::clone(times));
        }
        Ok(Arc::new(Int32Array::from(aligned)))
    }

    fn fit(&mut self, code: &str, period: Period) -> Option<Period> {
        let own = period.frequency();
        let stated = match code {
            // `H` is half-yearly in some codelists and hourly in others.
            "H" if own == Frequency::Day => return Some(period),
            "B" | "N" => Frequency::Day,
            _ => Frequency::parse(code).unwrap_or(own),
        };
        if stated == own || (own == Frequency::Day && self.keeps_days) {
            return Some(period);
        }
        let whole = Period::containing(stated, period.start()).filter(|_| own == Frequency::Day)?;
        let is_end = period.start() == whole.end();
        // With first days and last days mixed, two dates could become one period.
        let is_consistent = *self.dated_by_end[stated as usize].get_or_insert(is_end) == is_end;
        ((is_end || period.start() == whole.start()) && is_consistent).then_some(whole)
    }
}
