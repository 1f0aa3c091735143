//! Runs of rows that agree in some columns, as the points of one series do in published data.

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::UInt16Type;
use arrow::error::ArrowError;

use crate::cells::{Cells, Layout};

/// Treating a run at once pays if it has this many rows on average.
const SHORTEST_RUN: usize = 8;
const SAMPLE_ROWS: usize = 2048;

/// The runs of one batch. Neighbouring runs may still be equal.
pub(crate) struct Runs {
    starts: UInt32Array,
    rows: usize,
}

fn mark<T: PartialEq>(values: &[T], changes: &mut [u8]) {
    let later = values.get(1..).unwrap_or_default();
    for ((change, value), next) in changes.iter_mut().zip(values).zip(later) {
        *change |= u8::from(value != next);
    }
}

/// Sets a byte to 1 wherever a row may differ from the next.
fn mark_changes(array: &dyn Array, changes: &mut [u8]) -> Result<(), ArrowError> {
    match array.as_dictionary_opt::<UInt16Type>() {
        Some(coded) if coded.values().len() <= 1 => {}
        Some(coded) => mark(coded.keys().values(), changes),
        None => match Cells::of(array)?.values {
            Layout::Narrow(values) => mark(&values, changes),
            Layout::Wide(values) => mark(&values, changes),
            Layout::Decimal(values) => mark(&values, changes),
            Layout::Text(texts) => mark(texts.views(), changes),
        },
    }
    if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
        mark(&nulls.iter().collect::<Vec<bool>>(), changes);
    }
    Ok(())
}

/// The positions of as many columns as still have long runs together, judged by the first rows.
pub(crate) fn steady_columns(columns: &[ArrayRef]) -> Result<Vec<usize>, ArrowError> {
    let rows = columns.first().map_or(0, Array::len).min(SAMPLE_ROWS);
    let count = |changes: &[u8]| changes.iter().map(|own| usize::from(*own)).sum::<usize>();
    let mut samples = Vec::new();
    for (position, column) in columns.iter().enumerate() {
        let mut changes = vec![0; rows.saturating_sub(1)];
        mark_changes(&column.slice(0, rows), &mut changes)?;
        samples.push((count(&changes), position, changes));
    }
    samples.sort_unstable_by_key(|(count, position, _)| (*count, *position));
    let mut together = vec![0; rows.saturating_sub(1)];
    let mut steady = Vec::new();
    for (_, position, changes) in samples {
        for (any, own) in together.iter_mut().zip(changes) {
            *any |= own;
        }
        if (count(&together) + 1) * SHORTEST_RUN > rows {
            break;
        }
        steady.push(position);
    }
    Ok(steady)
}

impl Runs {
    /// The runs in the columns at some positions, and those columns with one row for each run.
    pub fn of(
        columns: &[ArrayRef],
        positions: &[usize],
        rows: usize,
    ) -> Result<(Self, Vec<ArrayRef>), ArrowError> {
        let mut changes = vec![0; rows.saturating_sub(1).next_multiple_of(8)];
        for position in positions {
            mark_changes(&columns[*position], &mut changes)?;
        }
        let mut starts = Vec::from_iter((rows > 0).then_some(0));
        for (eight, first) in changes.as_chunks::<8>().0.iter().zip((1u32..).step_by(8)) {
            let mut bytes = u64::from_le_bytes(*eight);
            while bytes != 0 {
                starts.push(first + bytes.trailing_zeros() / 8);
                bytes &= bytes - 1;
            }
        }
        let starts = UInt32Array::from(starts);
        let firsts = positions
            .iter()
            .map(|at| take(&columns[*at], &starts, None));
        let firsts = firsts.collect::<Result<_, _>>()?;
        Ok((Self { starts, rows }, firsts))
    }

    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// Hands the slot of each row the code of its run.
    #[inline(always)]
    pub fn spread<S>(&self, codes: &[u32], slots: &mut [S], store: impl Fn(&mut S, u32)) {
        let starts = self.starts.values().iter().map(|start| *start as usize);
        let ends = starts.clone().skip(1).chain([self.rows]);
        for ((start, end), code) in starts.zip(ends).zip(codes) {
            for slot in &mut slots[start..end] {
                store(slot, *code);
            }
        }
    }
}
