//! The warning that periods contradict a `FREQ` identifier, as quarter-end dates that are read as days do.

use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::Int32Type;
use vtl_model::time::{Frequency, Period};
use vtl_model::{Component, Diagnostic, Role, ScalarType, Structure, codes};

use super::Table;

/// The two identifiers that should agree.
pub(super) struct Watched {
    frequency: usize,
    period: usize,
    pub warned: AtomicBool,
}

impl Watched {
    pub fn of(structure: &Structure) -> Option<Self> {
        let only = |test: fn(&Component) -> bool| {
            let mut found = structure.positions(Role::Identifier);
            found.retain(|column| test(&structure.components[*column]));
            found.pop().filter(|_| found.is_empty())
        };
        Some(Self {
            frequency: only(|component| component.name.eq_ignore_ascii_case("FREQ"))?,
            period: only(|component| component.data_type == ScalarType::TimePeriod)?,
            warned: false.into(),
        })
    }
}

/// Warns of the first row that disagrees, if both identifiers were decoded.
pub(super) fn inspect(table: &Table, watched: &Watched, decoded: &[usize], arrays: &[ArrayRef]) -> Option<()> {
    let array = |column| decoded.iter().position(|other| *other == column).map(|position| &arrays[position]);
    let (letters, periods) = (array(watched.frequency)?.as_string_view_opt()?, array(watched.period)?);
    // By the byte after a view's length, so that no row needs parsing.
    let stated: [Option<Frequency>; 256] =
        std::array::from_fn(|byte| Frequency::parse(str::from_utf8(&[byte as u8]).ok()?));
    let periods = periods.as_primitive::<Int32Type>().values();
    let row = letters.views().iter().zip(periods).position(|(&view, &period)| {
        let stated = stated[usize::from((view >> 32) as u8)];
        view as u32 == 1 && stated.is_some_and(|stated| stated != Period(period).frequency())
    })?;
    if !watched.warned.swap(true, Ordering::Relaxed) {
        let name = |column: usize| &table.structure.components[column].name;
        let (period, letter) = (Period(periods[row]), letters.value(row));
        let message = format!(
            "in {}, {} is {letter:?} where {} is {period}, of frequency {}",
            table.context.name,
            name(watched.frequency),
            name(watched.period),
            period.frequency().letter(),
        );
        let help = format!(
            "time operators go by the period; if the file has dates, use --type {}={}:Date",
            table.context.name,
            name(watched.period)
        );
        table.context.warn(Diagnostic::new(codes::FREQUENCY_MISMATCH, message).with_help(help));
    }
    Some(())
}
