//! Hashes of keys, which are the same whether a column is coded or flat.

use std::hash::BuildHasher;

use arrow::array::ArrayRef;
use arrow::error::ArrowError;
use foldhash::quality::FixedState;

use crate::cells::{Cell, Cells};
use crate::{Coded, flat};

/// Adds the hash of each row's key to its slot. That is the sum of a hash of each value, so a coded column is hashed
/// once for each entry.
pub fn hash_rows<'a>(
    columns: impl IntoIterator<Item = &'a ArrayRef>,
    hashes: &mut [u64],
) -> Result<(), ArrowError> {
    for (column, position) in columns.into_iter().zip(1u64..) {
        let hasher = FixedState::with_seed(FixedState::default().hash_one(position));
        match Coded::of(column)?.filter(|coded| coded.values.len() <= hashes.len()) {
            Some(Coded { codes, values }) => {
                let mut table = vec![0; values.len()];
                add_hashes(&values, &hasher, &mut table)?;
                if let [only] = table[..] {
                    for hash in hashes.iter_mut() {
                        *hash = hash.wrapping_add(only);
                    }
                    continue;
                }
                for (hash, code) in hashes.iter_mut().zip(codes.iter()) {
                    *hash = hash.wrapping_add(table[usize::from(*code)]);
                }
            }
            None => add_hashes(&flat(column)?, &hasher, hashes)?,
        }
    }
    Ok(())
}

fn add_hashes(array: &ArrayRef, hasher: &FixedState, hashes: &mut [u64]) -> Result<(), ArrowError> {
    Cells::of(array)?.map_into(
        hashes,
        #[inline(always)]
        |cell| match cell {
            Cell::Null => hasher.hash_one([0u8; 3]),
            Cell::Integer(value) => hasher.hash_one(value),
            Cell::Short(bits) => hasher.hash_one(bits),
            Cell::Long(bytes) => hasher.hash_one(bytes),
        },
        |hash, own| *hash = hash.wrapping_add(own),
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::Arc;

    use arrow::array::{Int64Array, StringViewArray};

    use super::*;

    #[test]
    fn keys_on_a_grid_have_distinct_hashes_however_they_are_held() {
        const ROWS: usize = 50 * 50 * 50;
        let number = |step: usize| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(
                (0..ROWS).map(|row| (row / step % 50) as i64),
            ))
        };
        let text = |row: usize| (row >= 2500).then(|| "x".repeat(row / 2500));
        let texts: StringViewArray = (0..ROWS).map(text).collect();
        let flats = [number(1), number(50), Arc::new(texts)];
        let coded = flats.clone().map(|column| {
            let coded = Coded::encode(&column, 50).unwrap().unwrap();
            coded.into_array().unwrap()
        });
        let [of_flat, of_coded] = [flats, coded].map(|columns| {
            let mut hashes = vec![0; ROWS];
            hash_rows(&columns, &mut hashes).unwrap();
            hashes
        });
        assert_eq!(of_flat, of_coded);
        assert_eq!(HashSet::<u64>::from_iter(of_flat).len(), ROWS);
    }
}
