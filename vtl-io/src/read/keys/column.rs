//! One identifier's values in a batch, as the key check sees them: integers, or texts whose views are nearly integers.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef, AsArray, MAX_INLINE_VIEW_LEN, StringViewArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{
    ArrowNativeType, DataType, Date32Type, Decimal128Type, Float64Type, Int32Type, Int64Type,
    TimeUnit, TimestampMicrosecondType,
};
use serde::{Deserialize, Serialize};
use vtl_arrow::{Coded, flat, hash_rows};
use vtl_common::fingerprints::fingerprint_of;
use vtl_model::{Diagnostic, codes};

use crate::read::format::wrong_batch;

/// One value of an identifier, in the order of its values. A Duration is its days.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum KeyCell {
    Number(i128),
    Text(Box<str>),
}

/// The least and the greatest value.
pub(crate) type KeyExtent = (KeyCell, KeyCell);

/// The values of one identifier. There is at least one, and none is null.
pub(crate) struct KeyColumn {
    array: ArrayRef,
    /// The value of each row or, with `codes`, of each code.
    values: FlatKeys,
    /// The rows' codes, if those are in the order of their values.
    codes: Option<ScalarBuffer<u16>>,
}

enum FlatKeys {
    Narrow(ScalarBuffer<i32>),
    Wide(ScalarBuffer<i64>),
    Decimal(ScalarBuffer<i128>),
    Text(TextKeys),
}

/// Runs the same code on each kind of number.
macro_rules! by_kind {
    ($column:expr, $numbers:ident => $on_numbers:expr, $texts:ident => $on_texts:expr) => {
        match $column {
            FlatKeys::Narrow($numbers) => $on_numbers,
            FlatKeys::Wide($numbers) => $on_numbers,
            FlatKeys::Decimal($numbers) => $on_numbers,
            FlatKeys::Text($texts) => $on_texts,
        }
    };
}

impl KeyColumn {
    pub fn new(array: &ArrayRef) -> Result<Self, Diagnostic> {
        if let Some(Coded { codes, values }) = Coded::of(array).map_err(wrong_batch)?
            && values.len() <= codes.len()
            && values.null_count() == 0
        {
            let entries = FlatKeys::new(&values)?;
            let mut tied = vec![1; values.len() - 1];
            if !entries.descends(&mut tied) && !tied.contains(&1) {
                return Ok(Self {
                    array: array.clone(),
                    values: entries,
                    codes: Some(codes),
                });
            }
        }
        Ok(Self {
            array: array.clone(),
            values: FlatKeys::new(&flat(array).map_err(wrong_batch)?)?,
            codes: None,
        })
    }

    pub fn cell(&self, row: usize) -> KeyCell {
        self.values
            .cell(self.codes.as_ref().map_or(row, |codes| codes[row].into()))
    }

    pub fn extent(&self) -> KeyExtent {
        let Some(codes) = &self.codes else {
            return self.values.extent();
        };
        let (least, greatest) = extremes(codes);
        (
            self.values.cell(least.into()),
            self.values.cell(greatest.into()),
        )
    }

    /// Compares each row with the next where the columns before are `tied`, and leaves tied only the equal pairs.
    /// Says whether any of those pairs descends.
    pub fn descends(&self, tied: &mut [u8]) -> bool {
        match &self.codes {
            Some(codes) => numbers_descend(codes, tied),
            None => self.values.descends(tied),
        }
    }
}

impl FlatKeys {
    fn new(array: &dyn Array) -> Result<Self, Diagnostic> {
        Ok(match array.data_type() {
            DataType::Utf8View => Self::Text(TextKeys::new(array.as_string_view().clone())),
            DataType::Int32 => Self::Narrow(array.as_primitive::<Int32Type>().values().clone()),
            DataType::Date32 => Self::Narrow(array.as_primitive::<Date32Type>().values().clone()),
            DataType::Boolean => {
                Self::Narrow(array.as_boolean().values().iter().map(i32::from).collect())
            }
            DataType::Int64 => Self::Wide(array.as_primitive::<Int64Type>().values().clone()),
            DataType::Timestamp(TimeUnit::Microsecond, _) => Self::Wide(
                array
                    .as_primitive::<TimestampMicrosecondType>()
                    .values()
                    .clone(),
            ),
            DataType::Float64 => Self::Wide(
                array
                    .as_primitive::<Float64Type>()
                    .values()
                    .iter()
                    .map(ordered_bits)
                    .collect(),
            ),
            DataType::Decimal128(..) => {
                Self::Decimal(array.as_primitive::<Decimal128Type>().values().clone())
            }
            other => {
                return Err(Diagnostic::new(
                    codes::ENGINE_FAULT,
                    format!("a reader made a key of type {other}"),
                ));
            }
        })
    }

    fn cell(&self, row: usize) -> KeyCell {
        by_kind!(self, numbers => number(numbers[row]), texts => KeyCell::Text(texts.array.value(row).into()))
    }

    fn extent(&self) -> KeyExtent {
        by_kind!(self, numbers => number_extent(numbers), texts => texts.extent())
    }

    fn descends(&self, tied: &mut [u8]) -> bool {
        by_kind!(self, numbers => numbers_descend(numbers, tied), texts => texts.descend(tied))
    }
}

fn ordered_bits(float: &f64) -> i64 {
    let bits = float.to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

fn number(value: impl Into<i128>) -> KeyCell {
    KeyCell::Number(value.into())
}

fn extremes<T: Copy + Ord>(numbers: &[T]) -> (T, T) {
    let widen = |(least, greatest): (T, T), &value| (least.min(value), greatest.max(value));
    numbers.iter().fold((numbers[0], numbers[0]), widen)
}

fn number_extent<T: ArrowNativeType + Ord + Into<i128>>(numbers: &[T]) -> KeyExtent {
    let (least, greatest) = extremes(numbers);
    (number(least), number(greatest))
}

fn numbers_descend<T: Ord>(numbers: &[T], tied: &mut [u8]) -> bool {
    let mut descends = 0;
    for ((value, next), tied) in numbers.iter().zip(&numbers[1..]).zip(tied) {
        descends |= *tied & u8::from(value > next);
        *tied &= u8::from(value == next);
    }
    descends != 0
}

struct TextKeys {
    array: StringViewArray,
    /// The rows whose view differs from the one before. Sorted codes have few.
    changes: Vec<u32>,
}

#[inline]
fn is_inline(view: u128) -> bool {
    view as u32 <= MAX_INLINE_VIEW_LEN
}

impl TextKeys {
    fn new(array: StringViewArray) -> Self {
        let views: &[u128] = array.views();
        let mut changes = vec![0; views.len()];
        let mut count = 0;
        for (row, pair) in (1..).zip(views.windows(2)) {
            changes[count] = row;
            count += usize::from(pair[0] != pair[1]);
        }
        changes.truncate(count);
        Self { array, changes }
    }

    fn descend(&self, tied: &mut [u8]) -> bool {
        let views: &[u128] = self.array.views();
        for row in self.changes.iter().map(|row| *row as usize) {
            if tied[row - 1] == 0 {
                continue;
            }
            let before = views[row - 1];
            let view = views[row];
            let order = if is_inline(before) && is_inline(view) {
                StringViewArray::inline_key_fast(before)
                    .cmp(&StringViewArray::inline_key_fast(view))
            } else {
                self.array.value(row - 1).cmp(self.array.value(row))
            };
            match order {
                Ordering::Less => tied[row - 1] = 0,
                Ordering::Equal => {}
                Ordering::Greater => return true,
            }
        }
        false
    }

    fn extent(&self) -> KeyExtent {
        let views: &[u128] = self.array.views();
        let first = self.array.value(0);
        let mut least = first;
        let mut greatest = first;
        // Among short texts only a new extreme needs its bytes looked at.
        let mut least_short = u128::MAX;
        let mut greatest_short = 0;
        for row in self.changes.iter().map(|row| *row as usize) {
            if is_inline(views[row]) {
                let key = StringViewArray::inline_key_fast(views[row]);
                if least_short <= key && key <= greatest_short {
                    continue;
                }
                least_short = least_short.min(key);
                greatest_short = greatest_short.max(key);
            }
            let text = self.array.value(row);
            least = least.min(text);
            greatest = greatest.max(text);
        }
        (KeyCell::Text(least.into()), KeyCell::Text(greatest.into()))
    }
}

/// The hash of each row's key.
pub(super) fn hash_keys(columns: &[KeyColumn], rows: usize) -> Result<Vec<u64>, Diagnostic> {
    let mut hashes = vec![0; rows];
    hash_rows(columns.iter().map(|column| &column.array), &mut hashes).map_err(wrong_batch)?;
    Ok(hashes)
}

pub(super) fn key_fingerprints(columns: &[KeyColumn], rows: usize) -> Result<Vec<u64>, Diagnostic> {
    Ok(hash_keys(columns, rows)?
        .into_iter()
        .map(fingerprint_of)
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_of_an_unknown_type_is_an_internal_error() {
        let error = FlatKeys::new(&arrow::array::UInt8Array::from(vec![1, 2]))
            .err()
            .unwrap();
        assert_eq!(error.code(), codes::ENGINE_FAULT);
    }
}
