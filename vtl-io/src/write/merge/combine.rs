//! Lets each new row take the place of the stored one with its key.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Int64Array};
use arrow::compute::{filter, interleave};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use arrow::row::{OwnedRow, RowConverter, SortField};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use vtl_arrow::{KeyIndex, MISSING};
use vtl_model::{Component, Role, ScalarType, Structure};

use super::{NewRows, Result, as_result, types};
use crate::write::gather::RowColumns;
use crate::write::pipeline::RowStream;
use crate::write::sort::sorted;
use crate::write::{OutputFolder, unwritable};

/// The merged rows. The `stored` ones have these types already.
pub(super) async fn by_key(
    new: &NewRows,
    types: &[DataType],
    stored: RowStream,
    output: &OutputFolder,
) -> Result<RowStream> {
    if new.count == 0 {
        return Ok(stored);
    }
    let rows = types::converted(new, stream::iter(new.rows()).boxed(), types);
    // Durations of one length are one key however they are spelt, but are sorted by their spelling too.
    let mut components = new.structure.components.iter();
    let sorts_otherwise =
        components.any(|own| own.is_identifier() && own.data_type == ScalarType::Duration);
    if new.count > output.options.most_held_rows as u64 && !sorts_otherwise {
        return by_sorting(new, types, [rows, stored], output);
    }
    let location = new.location.clone();
    let held = HeldRows::new(&new.structure, &rows.try_collect::<Vec<_>>().await?);
    let held = Arc::new(held.map_err(|why| unwritable(&location, why))?);
    let last = Arc::clone(&held);
    let replaced = stored.map_ok(move |rows| held.replace_in(rows));
    let added = stream::once(async move { Ok(last.unused()) });
    let checked = move |rows: Result<std::result::Result<RowColumns, ArrowError>>| {
        rows?.map_err(|why| unwritable(&location, why))
    };
    Ok(replaced.chain(added).map(checked).boxed())
}

/// New rows in memory. The stored ones keep their order, and the rows with new keys follow them.
struct HeldRows {
    structure: Structure,
    rows: RowColumns,
    index: KeyIndex,
    /// For each key of the index, its row.
    row_of: Vec<u32>,
    is_unused: Mutex<Vec<bool>>,
}

impl HeldRows {
    fn new(structure: &Structure, pieces: &[RowColumns]) -> std::result::Result<Self, ArrowError> {
        let rows = RowColumns::concat(pieces)?;
        let (index, groups) = KeyIndex::build(&[key_of(structure, &rows)], rows.len)?;
        Ok(Self {
            structure: structure.clone(),
            index,
            row_of: groups.first_rows(),
            is_unused: Mutex::new(vec![true; rows.len]),
            rows,
        })
    }

    fn replace_in(&self, mut stored: RowColumns) -> std::result::Result<RowColumns, ArrowError> {
        let keys = self
            .index
            .look_up(&key_of(&self.structure, &stored), stored.len)?;
        if keys.iter().all(|key| *key == MISSING) {
            return Ok(stored);
        }
        let mut is_unused = self.is_unused.lock();
        let place = |(row, key): (usize, u32)| match self.row_of.get(key as usize) {
            Some(&new) => {
                is_unused[new as usize] = false;
                (1, new as usize)
            }
            None => (0, row),
        };
        let places: Vec<(usize, usize)> = keys.into_iter().enumerate().map(place).collect();
        for (at, component) in self.structure.components.iter().enumerate() {
            if !component.is_identifier() {
                let both = [stored.columns[at].as_ref(), self.rows.columns[at].as_ref()];
                stored.columns[at] = interleave(&both, &places)?;
            }
        }
        Ok(stored)
    }

    fn unused(&self) -> std::result::Result<RowColumns, ArrowError> {
        kept(&self.rows, std::mem::take(&mut *self.is_unused.lock()))
    }
}

fn key_of(structure: &Structure, rows: &RowColumns) -> Vec<ArrayRef> {
    let column = |at: usize| match structure.components[at].data_type {
        ScalarType::Duration => vtl_arrow::duration_days(&rows.columns[at]),
        _ => Arc::clone(&rows.columns[at]),
    };
    structure
        .positions(Role::Identifier)
        .into_iter()
        .map(column)
        .collect()
}

fn kept(rows: &RowColumns, stays: Vec<bool>) -> std::result::Result<RowColumns, ArrowError> {
    let stays = BooleanArray::from(stays);
    let columns = rows.columns.iter().map(|column| filter(column, &stays));
    Ok(RowColumns {
        columns: columns.collect::<std::result::Result<_, _>>()?,
        len: stays.true_count(),
    })
}

/// Sorts the new rows and the stored ones together, the new first, and keeps the first row of each key. It takes a fixed
/// amount of memory.
fn by_sorting(
    new: &NewRows,
    types: &[DataType],
    [first, second]: [RowStream; 2],
    output: &OutputFolder,
) -> Result<RowStream> {
    let ranked = |rows: RowStream, rank: i64| {
        rows.map_ok(move |mut rows| {
            rows.columns
                .push(Arc::new(Int64Array::from_value(rank, rows.len)));
            rows
        })
    };
    let key_columns = new.structure.positions(Role::Identifier);
    let mut structure = new.structure.clone();
    let rank = Component::new("", Role::Identifier, ScalarType::Integer);
    structure.components.push(rank);
    let all = ranked(first, 0).chain(ranked(second, 1)).boxed();
    let location = new.location.clone();
    let all = as_result(
        &structure,
        &[types, &[DataType::Int64]].concat(),
        all,
        location.clone(),
    );
    let order = structure.positions(Role::Identifier);
    let all = sorted(
        all,
        &order,
        &output.options,
        &output.workers,
        location.clone(),
    )?;

    let fields = key_columns
        .iter()
        .map(|at| SortField::new(types[*at].clone()));
    let converter =
        RowConverter::new(fields.collect()).map_err(|why| unwritable(&location, why))?;
    let mut last: Option<OwnedRow> = None;
    let mut first_of_each = move |mut rows: RowColumns| {
        rows.columns.pop();
        let keys = converter.convert_columns(&rows.pick(&key_columns).columns)?;
        let mut before = last.as_ref().map(OwnedRow::row);
        let is_first = keys.iter().map(|key| before.replace(key) != Some(key));
        let is_first: Vec<bool> = is_first.collect();
        last = before.map(|key| key.owned());
        kept(&rows, is_first)
    };
    let rows = all
        .batches
        .map(move |batch| first_of_each(batch?.into()).map_err(|why| unwritable(&location, why)));
    Ok(rows.boxed())
}
