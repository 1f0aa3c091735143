//! Orders the rows of each partition. Published data is usually in order already, and then nothing
//! is moved. A row's position in this order is called its place.

use std::cmp::Ordering;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, DynComparator, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, take};
use arrow::error::ArrowError;
use vtl_arrow::Groups;

use crate::call::ArrayOperand;

pub struct PartitionOrder {
    /// The row at each place.
    pub rows: Vec<u32>,
    starts: Vec<u32>,
    keys: Vec<DynComparator>,
}

impl PartitionOrder {
    /// Sorts each partition. Each key comes with whether it is descending. Nulls are last either
    /// way.
    pub fn new<'a>(
        groups: &Groups,
        keys: impl IntoIterator<Item = (&'a ArrayOperand, bool)>,
    ) -> Result<Self, ArrowError> {
        let comparator =
            |(key, descending): (&ArrayOperand, bool)| -> Result<DynComparator, ArrowError> {
                if key.is_constant || key.array.logical_null_count() == key.array.len() {
                    return Ok(Box::new(|_, _| Ordering::Equal));
                }
                make_comparator(
                    &key.array,
                    &key.array,
                    SortOptions {
                        descending,
                        nulls_first: false,
                    },
                )
            };
        let keys = keys
            .into_iter()
            .map(comparator)
            .collect::<Result<Vec<_>, _>>()?;
        let (mut rows, starts) = groups.members();
        for bounds in starts.windows(2) {
            rows[bounds[0] as usize..bounds[1] as usize]
                .sort_unstable_by(|a, b| compare(&keys, *a, *b));
        }
        Ok(Self { rows, starts, keys })
    }

    /// The places of each partition.
    pub fn partitions(&self) -> impl Iterator<Item = Range<u32>> {
        self.starts.windows(2).map(|bounds| bounds[0]..bounds[1])
    }

    /// Whether the rows at two places agree on the first `keys` keys.
    pub fn ties(&self, keys: usize, a: u32, b: u32) -> bool {
        compare(
            &self.keys[..keys],
            self.rows[a as usize],
            self.rows[b as usize],
        )
        .is_eq()
    }

    /// Rearranges an operand from the order of rows to that of places.
    pub fn arrange(&self, operand: &ArrayOperand) -> Result<ArrayOperand, ArrowError> {
        if operand.is_constant || self.rows.is_sorted() {
            return Ok(operand.clone());
        }
        Ok(ArrayOperand {
            array: take(&operand.array, &UInt32Array::from(self.rows.clone()), None)?,
            ..operand.clone()
        })
    }

    /// Rearranges values from the order of places back to that of rows.
    pub fn restore(&self, values: ArrayRef) -> Result<ArrayRef, ArrowError> {
        if self.rows.is_sorted() {
            return Ok(values);
        }
        let mut places = vec![0; self.rows.len()];
        self.rows
            .iter()
            .zip(0u32..)
            .for_each(|(row, place)| places[*row as usize] = place);
        take(&values, &UInt32Array::from(places), None)
    }
}

#[inline]
fn compare(keys: &[DynComparator], a: u32, b: u32) -> Ordering {
    keys.iter()
        .map(|key| key(a as usize, b as usize))
        .find(|order| order.is_ne())
        .unwrap_or(Ordering::Equal)
}
