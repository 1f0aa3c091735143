//! Small integer codes for the values of one column.

use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{ArrowNativeType, DataType};
use arrow::error::ArrowError;
use foldhash::fast::RandomState;
use hashbrown::{HashMap, HashTable};

use crate::values::{check_type, foreign_type};
use crate::{INLINE_BYTES, MISSING};

/// Integers within a range this small are coded by a table, however few they are.
const SMALL_RANGE: usize = 1 << 12;

/// Codes count from 0 in order of first appearance. Null has a code of its own, which a look-up never gives.
#[derive(Debug, Default)]
pub(crate) struct ColumnDictionary {
    len: u32,
    null: Option<u32>,
    /// For integers in a small range: the least of them, and the code of each integer from there on.
    range: Option<(i64, Vec<u32>)>,
    /// The codes of values of up to 16 bytes, and of strings that fit in their views.
    short: HashMap<(u64, u64), u32, RandomState>,
    long: HashTable<LongEntry>,
    long_bytes: Vec<u8>,
    hasher: RandomState,
}

#[derive(Debug)]
struct LongEntry {
    hash: u64,
    start: usize,
    len: u32,
    code: u32,
}

enum DictionaryKey<'a> {
    Null,
    Integer(i64),
    Short(u128),
    Long(&'a [u8]),
}

fn halves(bits: u128) -> (u64, u64) {
    (bits as u64, (bits >> 64) as u64)
}

/// An array's values, whatever its logical type.
fn natives<T: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<T> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// Stores the code of each row's value in that row's slot. A run of equal strings is looked up only once.
#[inline(always)]
fn visit<S>(
    array: &dyn Array,
    slots: &mut [S],
    mut code: impl FnMut(DictionaryKey) -> u32,
    store: impl Fn(&mut S, u32),
) -> Result<(), ArrowError> {
    check_type(array.data_type())?;
    let nulls = array.logical_nulls().filter(|nulls| nulls.null_count() > 0);
    macro_rules! each {
        ($values:expr, |$row:pat_param, $value:pat_param| $code:expr) => {
            match &nulls {
                None => {
                    for ($row, (slot, $value)) in slots.iter_mut().zip($values).enumerate() {
                        store(slot, $code);
                    }
                }
                Some(nulls) => {
                    for (row, (slot, $value)) in slots.iter_mut().zip($values).enumerate() {
                        let $row = row;
                        store(
                            slot,
                            if nulls.is_null(row) {
                                code(DictionaryKey::Null)
                            } else {
                                $code
                            },
                        );
                    }
                }
            }
        };
    }
    match (array.data_type(), array.data_type().primitive_width()) {
        (DataType::Utf8View, _) => {
            let strings = array.as_string_view();
            let mut last_view = u128::MAX;
            let mut last_code = MISSING;
            each!(strings.views().iter(), |row, &view| {
                if view != last_view {
                    let key = if view as u32 <= INLINE_BYTES {
                        DictionaryKey::Short(view)
                    } else {
                        DictionaryKey::Long(strings.value(row).as_bytes())
                    };
                    last_view = view;
                    last_code = code(key);
                }
                last_code
            });
        }
        (DataType::Boolean, _) => {
            each!(array.as_boolean().values().iter(), |_, value| code(
                DictionaryKey::Integer(value.into())
            ))
        }
        (_, Some(4)) => each!(natives::<i32>(array).iter(), |_, &value| code(
            DictionaryKey::Integer(value.into())
        )),
        (_, Some(8)) => each!(natives::<i64>(array).iter(), |_, &value| code(
            DictionaryKey::Integer(value)
        )),
        (_, Some(16)) => each!(natives::<i128>(array).iter(), |_, &value| code(
            DictionaryKey::Short(value as u128)
        )),
        (DataType::Null, _) => slots
            .iter_mut()
            .for_each(|slot| store(slot, code(DictionaryKey::Null))),
        (other, _) => return Err(foreign_type(other)),
    }
    Ok(())
}

/// The least and the greatest value in some integer arrays, including whatever lies under a null.
fn integer_range<'a>(arrays: impl Iterator<Item = &'a ArrayRef>) -> Option<(i64, i64)> {
    fn extremes<T: ArrowNativeType + Ord + Into<i64>>(array: &dyn Array) -> Option<(i64, i64)> {
        let values = natives::<T>(array);
        let first = *values.first()?;
        let (least, greatest) = values
            .iter()
            .fold((first, first), |(least, greatest), &value| {
                (least.min(value), greatest.max(value))
            });
        Some((least.into(), greatest.into()))
    }
    let ranges = arrays.filter_map(|array| match array.data_type().primitive_width() {
        Some(4) => extremes::<i32>(array),
        Some(8) => extremes::<i64>(array),
        _ => None,
    });
    ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

impl ColumnDictionary {
    /// Codes the arrays, which are one column in pieces, and hands each row's slot its code.
    pub(crate) fn build<'a, S>(
        arrays: impl Iterator<Item = &'a ArrayRef> + Clone,
        mut slots: &mut [S],
        store: impl Fn(&mut S, u32),
    ) -> Result<Self, ArrowError> {
        let range = integer_range(arrays.clone()).and_then(|(least, greatest)| {
            let width = usize::try_from(greatest.checked_sub(least)?)
                .ok()
                .filter(|width| *width < SMALL_RANGE + 4 * slots.len())?;
            Some((least, vec![MISSING; width + 1]))
        });
        let mut dictionary = Self {
            range,
            ..Self::default()
        };
        for array in arrays {
            let own;
            (own, slots) = slots.split_at_mut(array.len());
            visit(
                array,
                own,
                #[inline(always)]
                |key| dictionary.insert(key),
                &store,
            )?;
        }
        Ok(dictionary)
    }

    pub(crate) fn len(&self) -> u32 {
        self.len
    }

    pub(crate) fn look_up<S>(
        &self,
        array: &dyn Array,
        slots: &mut [S],
        store: impl Fn(&mut S, u32),
    ) -> Result<(), ArrowError> {
        visit(
            array,
            slots,
            #[inline(always)]
            |key| self.find(key).unwrap_or(MISSING),
            store,
        )
    }

    #[inline(always)]
    fn insert(&mut self, key: DictionaryKey) -> u32 {
        let next = self.len;
        let code = match (key, &mut self.range) {
            (DictionaryKey::Null, _) => *self.null.get_or_insert(next),
            (DictionaryKey::Integer(value), Some((least, codes))) => {
                let code = &mut codes[value.wrapping_sub(*least) as usize];
                *code = (*code).min(next);
                *code
            }
            (DictionaryKey::Integer(value), None) => {
                *self.short.entry((value as u64, 0)).or_insert(next)
            }
            (DictionaryKey::Short(bits), _) => *self.short.entry(halves(bits)).or_insert(next),
            (DictionaryKey::Long(bytes), _) => self.insert_long(bytes),
        };
        self.len += u32::from(code == next);
        code
    }

    fn insert_long(&mut self, bytes: &[u8]) -> u32 {
        let hash = self.hasher.hash_one(bytes);
        self.find_long(bytes, hash).unwrap_or_else(|| {
            let entry = LongEntry {
                hash,
                start: self.long_bytes.len(),
                len: bytes.len() as u32,
                code: self.len,
            };
            self.long_bytes.extend_from_slice(bytes);
            self.long.insert_unique(hash, entry, |entry| entry.hash);
            self.len
        })
    }

    #[inline(always)]
    fn find(&self, key: DictionaryKey) -> Option<u32> {
        match (key, &self.range) {
            (DictionaryKey::Null, _) => None,
            (DictionaryKey::Integer(value), Some((least, codes))) => codes
                .get(usize::try_from(value.checked_sub(*least)?).ok()?)
                .copied(),
            (DictionaryKey::Integer(value), None) => self.short.get(&(value as u64, 0)).copied(),
            (DictionaryKey::Short(bits), _) => self.short.get(&halves(bits)).copied(),
            (DictionaryKey::Long(bytes), _) => self.find_long(bytes, self.hasher.hash_one(bytes)),
        }
    }

    fn find_long(&self, bytes: &[u8], hash: u64) -> Option<u32> {
        let same = |entry: &LongEntry| {
            entry.hash == hash && self.long_bytes[entry.start..][..entry.len as usize] == *bytes
        };
        self.long.find(hash, same).map(|entry| entry.code)
    }
}
