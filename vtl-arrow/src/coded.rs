//! Columns that are held as a dictionary of values and a small code for each row.
//!
//! A plan's schema names only the type of the values. Any batch may hold any column coded, so whatever reads an
//! array's buffers must either take it apart with [`Coded::of`], or ask for it [`flat`].

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, DictionaryArray, UInt16Array, UInt32Array,
    new_null_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow::compute::{self, take};
use arrow::datatypes::{DataType, UInt16Type};
use arrow::error::ArrowError;

use crate::KeyIndex;
use crate::cells::natives;

/// The most values in a dictionary. It leaves codes to spare for a null.
pub const MOST_ENTRIES: usize = 1 << 15;

/// A coded column. Its values may repeat, may be null, and need not all be used.
#[derive(Clone, Debug)]
pub struct Coded {
    pub codes: ScalarBuffer<u16>,
    pub values: ArrayRef,
}

pub fn is_coded(array: &dyn Array) -> bool {
    matches!(array.data_type(), DataType::Dictionary(key, _) if **key == DataType::UInt16)
}

/// The type that a plan's schema has for an array of this type.
pub fn value_type(arrow_type: &DataType) -> &DataType {
    match arrow_type {
        DataType::Dictionary(key, values) if **key == DataType::UInt16 => values,
        other => other,
    }
}

/// Whether codes take less room than values of this type.
pub fn can_be_coded(arrow_type: &DataType) -> bool {
    *arrow_type == DataType::Utf8View || arrow_type.primitive_width().is_some()
}

/// The array with a value in each row.
pub fn flat(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    match array.as_dictionary_opt::<UInt16Type>() {
        Some(coded) if coded.values().is_empty() => {
            Ok(new_null_array(coded.values().data_type(), array.len()))
        }
        Some(coded) => take(coded.values(), coded.keys(), None),
        None => Ok(array.clone()),
    }
}

impl Coded {
    /// Takes a coded array apart. A null code, as an outer join leaves it, becomes the code of a null value.
    pub fn of(array: &dyn Array) -> Result<Option<Self>, ArrowError> {
        let Some(coded) = array.as_dictionary_opt::<UInt16Type>() else {
            return Ok(None);
        };
        let mut codes = coded.keys().values().clone();
        let mut values = coded.values().clone();
        if let Some(nulls) = coded.nulls().filter(|nulls| nulls.null_count() > 0) {
            let known = values
                .nulls()
                .and_then(|own| own.iter().position(|is_valid| !is_valid));
            let null = known.unwrap_or(values.len()) as u16;
            if known.is_none() {
                values = with_null(&values)?;
            }
            let mut patched = codes.to_vec();
            for row in (!nulls.inner()).set_indices() {
                patched[row] = null;
            }
            codes = patched.into();
        }
        Ok(Some(Self { codes, values }))
    }

    /// The one value of `value` in every row.
    pub fn constant(value: ArrayRef, rows: usize) -> Self {
        Self {
            codes: vec![0; rows].into(),
            values: value,
        }
    }

    /// Codes a flat array, unless it has over `most` distinct values.
    pub fn encode(array: &ArrayRef, most: usize) -> Result<Option<Self>, ArrowError> {
        let (_, groups) = KeyIndex::build(&[vec![array.clone()]], array.len())?;
        if groups.count > most.min(MOST_ENTRIES) {
            return Ok(None);
        }
        Ok(Some(Self {
            values: take(array, &UInt32Array::from(groups.first_rows()), None)?,
            codes: groups.ids.iter().map(|id| *id as u16).collect(),
        }))
    }

    /// The column as an array. It is flat if its type gains nothing from codes.
    #[expect(
        unsafe_code,
        reason = "Arrow checks codes one by one, which takes longer than decoding them"
    )]
    pub fn into_array(self) -> Result<ArrayRef, ArrowError> {
        let entries = u16::try_from(self.values.len()).unwrap_or(u16::MAX);
        let last = entries.saturating_sub(1);
        let excess = self
            .codes
            .iter()
            .fold(0, |any, code| any | code.saturating_sub(last));
        if excess > 0 || (entries == 0 && !self.codes.is_empty()) {
            return Err(ArrowError::InvalidArgumentError(
                "a code lies outside its dictionary".into(),
            ));
        }
        if let Some(booleans) = self.values.as_boolean_opt() {
            let nulls = booleans.nulls().filter(|nulls| nulls.null_count() > 0);
            return Ok(Arc::new(BooleanArray::new(
                self.bits(booleans.values()),
                nulls.map(|nulls| NullBuffer::new(self.bits(nulls.inner()))),
            )));
        }
        let codes = UInt16Array::new(self.codes, None);
        if !can_be_coded(self.values.data_type()) {
            return take(&self.values, &codes, None);
        }
        // SAFETY: no code is null, and each has just been found to lie within the values.
        Ok(Arc::new(unsafe {
            DictionaryArray::new_unchecked(codes, self.values)
        }))
    }

    /// For each row, the bit of its entry.
    pub fn bits(&self, of_entries: &BooleanBuffer) -> BooleanBuffer {
        let set = of_entries.count_set_bits();
        let rows = self.codes.len();
        match (set, of_entries.set_indices().next()) {
            (_, None) => BooleanBuffer::new_unset(rows),
            _ if set == of_entries.len() => BooleanBuffer::new_set(rows),
            (1, Some(only)) => packed(&self.codes, |code| u8::from(code == only as u16)),
            _ if set + 1 == of_entries.len() => !&self.bits(&!of_entries),
            _ => {
                let table: Vec<u8> = of_entries.iter().map(u8::from).collect();
                packed(&self.codes, |code| table[usize::from(code)])
            }
        }
    }
}

/// Packs a 0 or a 1 for each code into bits.
fn packed(codes: &[u16], bit: impl Fn(u16) -> u8) -> BooleanBuffer {
    // The product moves the low bit of each of eight bytes into the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut bytes = Vec::with_capacity(codes.len().div_ceil(64) * 8);
    for codes in codes.chunks(64) {
        let mut flags = [0; 64];
        for (flag, code) in flags.iter_mut().zip(codes) {
            *flag = bit(*code);
        }
        let eights = flags.as_chunks::<8>().0.iter();
        bytes.extend(eights.map(|own| (u64::from_le_bytes(*own).wrapping_mul(GATHER) >> 56) as u8));
    }
    BooleanBuffer::new(Buffer::from_vec(bytes), 0, codes.len())
}

/// The values and then a null.
pub fn with_null(values: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    compute::concat(&[values, &new_null_array(values.data_type(), 1)])
}

/// Whether a quick look shows two dictionaries to be equal.
pub(crate) fn same_values(a: &ArrayRef, b: &ArrayRef) -> bool {
    if Arc::ptr_eq(a, b) {
        return true;
    }
    if a.len() != b.len() || a.data_type() != b.data_type() || a.nulls() != b.nulls() {
        return false;
    }
    if let (Some(a), Some(b)) = (a.as_string_view_opt(), b.as_string_view_opt()) {
        return a.views() == b.views() && a.data_buffers() == b.data_buffers();
    }
    match a.data_type().primitive_width() {
        Some(4) => natives::<i32>(a) == natives::<i32>(b),
        Some(8) => natives::<i64>(a) == natives::<i64>(b),
        Some(16) => natives::<i128>(a) == natives::<i128>(b),
        _ => false,
    }
}

/// One array of some pieces, of which there is at least one. It is coded if they all are, and if merging their
/// dictionaries costs less than their rows.
pub fn concat(pieces: &[&ArrayRef]) -> Result<ArrayRef, ArrowError> {
    if let [only] = pieces {
        return Ok(ArrayRef::clone(only));
    }
    if pieces.iter().all(|piece| is_coded(piece)) {
        let coded = pieces.iter().filter_map(|own| Coded::of(own).transpose());
        if let Some(merged) = merge(&coded.collect::<Result<Vec<_>, _>>()?)? {
            return merged.into_array();
        }
    }
    let flats = pieces.iter().map(|piece| flat(piece));
    let flats = flats.collect::<Result<Vec<_>, _>>()?;
    compute::concat(&flats.iter().map(AsRef::as_ref).collect::<Vec<_>>())
}

fn merge(pieces: &[Coded]) -> Result<Option<Coded>, ArrowError> {
    let rows = pieces.iter().map(|piece| piece.codes.len()).sum();
    let stretches: Vec<&[Coded]> = pieces
        .chunk_by(|a, b| same_values(&a.values, &b.values))
        .collect();
    let mut codes = Vec::with_capacity(rows);
    if let [[first, ..]] = stretches[..] {
        for piece in pieces {
            codes.extend_from_slice(&piece.codes);
        }
        return Ok(Some(Coded {
            codes: codes.into(),
            values: first.values.clone(),
        }));
    }
    let dictionaries: Vec<&dyn Array> = stretches.iter().map(|own| &*own[0].values).collect();
    if dictionaries.iter().map(|own| own.len()).sum::<usize>() > rows {
        return Ok(None);
    }
    let Some(entries) = Coded::encode(&compute::concat(&dictionaries)?, MOST_ENTRIES)? else {
        return Ok(None);
    };
    let mut renumbered = &entries.codes[..];
    for stretch in stretches {
        let table;
        (table, renumbered) = renumbered.split_at(stretch[0].values.len());
        for piece in stretch {
            codes.extend(piece.codes.iter().map(|code| table[usize::from(*code)]));
        }
    }
    Ok(Some(Coded {
        codes: codes.into(),
        values: entries.values,
    }))
}

#[cfg(test)]
mod tests {
    use arrow::array::StringViewArray;

    use super::*;

    fn coded(codes: &[u16], values: &[Option<&str>]) -> ArrayRef {
        let coded = Coded {
            codes: codes.to_vec().into(),
            values: Arc::new(StringViewArray::from(values.to_vec())),
        };
        coded.into_array().unwrap()
    }

    fn letters(array: &ArrayRef) -> String {
        let texts = flat(array).unwrap();
        let texts = texts.as_string_view().iter();
        texts.map(|text| text.unwrap_or("-")).collect()
    }

    #[test]
    fn pieces_with_other_dictionaries_keep_their_values() {
        let first = coded(&[0, 1, 1, 0, 2, 0], &[Some("a"), Some("b"), None]);
        let second = coded(&[1, 0, 0, 2, 1, 1], &[Some("c"), Some("a"), Some("a")]);
        let rows = UInt32Array::from(vec![Some(0), None, Some(1), Some(1)]);
        let outer = take(&second, &rows, None).unwrap();
        let all = concat(&[&first, &first, &second, &outer]).unwrap();
        assert!(is_coded(&all));
        assert_eq!(letters(&all), "abba-aabba-aaccaaaa-cc");
        let mixed = concat(&[&flat(&second).unwrap(), &first]).unwrap();
        assert_eq!(letters(&mixed), "accaaaabba-a");
    }

    #[test]
    fn a_code_outside_the_dictionary_is_refused() {
        let mut coded = Coded::constant(Arc::new(StringViewArray::from(vec!["a"])), 1);
        coded.codes = vec![0, 1].into();
        assert!(coded.into_array().is_err());
    }

    #[test]
    fn booleans_become_bits() {
        let entries = [Some(true), None, Some(false), Some(true)];
        for length in 1..=entries.len() {
            let entry = |row: usize| row * row / 3 % length;
            let coded = Coded {
                codes: (0..150).map(|row| entry(row) as u16).collect(),
                values: Arc::new(BooleanArray::from(entries[..length].to_vec())),
            };
            let expected: BooleanArray = (0..150).map(|row| entries[entry(row)]).collect();
            assert_eq!(coded.into_array().unwrap().as_boolean(), &expected);
        }
    }
}
