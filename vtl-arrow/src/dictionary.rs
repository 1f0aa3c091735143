//! Small integer codes for the values of one column, whatever dictionaries its pieces have.

use std::hash::BuildHasher;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{ArrowNativeType, UInt16Type};
use arrow::error::ArrowError;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::cells::{Cell, Cells, Layout, natives};
use crate::{Coded, INLINE_BYTES, Interner, MISSING};

/// Integers within a range this small are coded by a table, however few they are.
const SMALL_RANGE: usize = 1 << 12;

/// With more hashed values than this, a look-up waits for memory, so many are made at once.
const CACHED_VALUES: usize = 1 << 10;

/// Stands for the code of a dictionary's entry that no row has used yet.
const UNSEEN: u32 = MISSING - 1;

/// Codes count from 0 in order of first appearance. Null has a code of its own, which a look-up never gives.
#[derive(Debug, Default)]
pub(crate) struct ColumnDictionary {
    len: u32,
    null: Option<u32>,
    /// For integers in a small range: the least of them, and the code of each integer from there on.
    range: Option<(i64, Vec<u32>)>,
    integers: Interner<u64>,
    short: Interner<u128>,
    /// The code of each hashed integer or short value. A column has only one of the two kinds.
    hashed_codes: Vec<u32>,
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

/// Stores the code of each row's value in that row's slot. An entry of a dictionary is coded when it is first used.
#[inline(always)]
fn visit<S>(
    array: &dyn Array,
    slots: &mut [S],
    mut code: impl FnMut(Cell) -> u32,
    store: impl Fn(&mut S, u32),
) -> Result<(), ArrowError> {
    let Some(Coded { codes, values }) = Coded::of(array)? else {
        Cells::of(array)?.map_into(slots, code, store);
        return Ok(());
    };
    let cells = Cells::of(&values)?;
    if values.len() == 1 && !slots.is_empty() {
        let only = code(cells.get(0));
        slots.iter_mut().for_each(|slot| store(slot, only));
        return Ok(());
    }
    let mut table = vec![UNSEEN; values.len()];
    let mut translate = |entry: usize| code(cells.get(entry));
    // Behind `dyn`, the rare case stays out of the loop's code.
    let translate: &mut dyn FnMut(usize) -> u32 = std::hint::black_box(&mut translate);
    for (slot, entry) in slots.iter_mut().zip(codes.iter()) {
        let known = &mut table[usize::from(*entry)];
        if *known == UNSEEN {
            *known = translate(usize::from(*entry));
        }
        store(slot, *known);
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
    let values = arrays.map(|array| match array.as_dictionary_opt::<UInt16Type>() {
        Some(coded) => coded.values(),
        None => array,
    });
    let ranges = values.filter_map(|array| match array.data_type().primitive_width() {
        Some(4) => extremes::<i32>(array),
        Some(8) => extremes::<i64>(array),
        _ => None,
    });
    ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// The least of some integers and the width of their range, if a table of that width is no waste for so many rows.
fn dense_range<'a>(
    arrays: impl Iterator<Item = &'a ArrayRef>,
    rows: usize,
) -> Option<(i64, usize)> {
    let (least, greatest) = integer_range(arrays)?;
    let width = usize::try_from(greatest.checked_sub(least)?).ok()?;
    (width < SMALL_RANGE + 8 * rows).then(|| (least, width + 1))
}

impl ColumnDictionary {
    /// As [`Self::build`], on several threads, for a column whose values would be hashed and are all distinct. Each
    /// row's code is then its number. `None` for any other column, or one with a null or a long text.
    pub(crate) fn of_distinct(arrays: &[&ArrayRef], rows: usize, threads: usize) -> Option<Self> {
        let is_plain =
            |array: &&ArrayRef| !crate::is_coded(array) && array.logical_null_count() == 0;
        if !arrays.iter().all(is_plain) || dense_range(arrays.iter().copied(), rows).is_some() {
            return None;
        }
        let (mut integers, mut short) = (Vec::new(), Vec::new());
        for array in arrays {
            match Cells::of(array).ok()?.values {
                Layout::Narrow(values) => {
                    integers.reserve_exact(rows - integers.len());
                    integers.extend(values.iter().map(|own| i64::from(*own) as u64));
                }
                Layout::Wide(values) => {
                    integers.reserve_exact(rows - integers.len());
                    integers.extend(values.iter().map(|own| *own as u64));
                }
                Layout::Text(texts) if texts.lengths().all(|own| own <= INLINE_BYTES) => {
                    short.reserve_exact(rows - short.len());
                    short.extend_from_slice(texts.views());
                }
                Layout::Text(_) | Layout::Decimal(_) => return None,
            }
        }
        let mut dictionary = Self::default();
        match short.is_empty() {
            true => dictionary.integers = Interner::of_distinct(integers, threads)?,
            false => dictionary.short = Interner::of_distinct(short, threads)?,
        }
        dictionary.len = rows as u32;
        dictionary.hashed_codes = (0..dictionary.len).collect();
        Some(dictionary)
    }

    /// Codes the arrays, which are one column in pieces, and hands each row's slot its code.
    pub(crate) fn build<'a, S>(
        arrays: impl Iterator<Item = &'a ArrayRef> + Clone,
        mut slots: &mut [S],
        store: impl Fn(&mut S, u32),
    ) -> Result<Self, ArrowError> {
        let range = dense_range(arrays.clone(), slots.len());
        let range = range.map(|(least, width)| (least, vec![MISSING; width]));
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
                |cell| dictionary.insert(cell),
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
        if self.hashed_codes.len() > CACHED_VALUES && !crate::is_coded(array) {
            let codes = self.find_all(&Cells::of(array)?);
            for (slot, code) in slots.iter_mut().zip(codes) {
                store(slot, code);
            }
            return Ok(());
        }
        visit(
            array,
            slots,
            #[inline(always)]
            |cell| self.find(cell),
            store,
        )
    }

    #[inline(always)]
    fn insert(&mut self, cell: Cell) -> u32 {
        let next = self.len;
        let mut hashed = |number: u32| {
            if number as usize == self.hashed_codes.len() {
                self.hashed_codes.push(next);
            }
            self.hashed_codes[number as usize]
        };
        let code = match (cell, &mut self.range) {
            (Cell::Null, _) => *self.null.get_or_insert(next),
            (Cell::Integer(value), Some((least, codes))) => {
                let code = &mut codes[value.wrapping_sub(*least) as usize];
                *code = (*code).min(next);
                *code
            }
            (Cell::Integer(value), None) => hashed(self.integers.number(value as u64)),
            (Cell::Short(bits), _) => hashed(self.short.number(bits)),
            (Cell::Long(bytes), _) => self.insert_long(bytes),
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
    fn find(&self, cell: Cell) -> u32 {
        let found = match (cell, &self.range) {
            (Cell::Null, _) => None,
            (Cell::Integer(value), Some((least, codes))) => {
                let place = usize::try_from(value.wrapping_sub(*least) as u64);
                place.ok().and_then(|place| codes.get(place)).copied()
            }
            (Cell::Integer(value), None) => self.hashed_code(self.integers.find(value as u64)),
            (Cell::Short(bits), _) => self.hashed_code(self.short.find(bits)),
            (Cell::Long(bytes), _) => self.find_long(bytes, self.hasher.hash_one(bytes)),
        };
        found.unwrap_or(MISSING)
    }

    #[inline(always)]
    fn hashed_code(&self, number: u32) -> Option<u32> {
        self.hashed_codes.get(number as usize).copied()
    }

    /// The codes of a flat column whose values are hashed.
    fn find_all(&self, cells: &Cells) -> Vec<u32> {
        let mut codes = match &cells.values {
            Layout::Narrow(values) => self.integers.find_all(values, |own| i64::from(own) as u64),
            Layout::Wide(values) => self.integers.find_all(values, |own| own as u64),
            Layout::Decimal(values) => self.short.find_all(values, |own| own as u128),
            Layout::Text(texts) => self.short.find_all(texts.views(), |view| view),
        };
        // Without a null or a long text among them, the values' numbers are their codes.
        if self.hashed_codes.len() != self.len as usize {
            for code in &mut codes {
                *code = self.hashed_code(*code).unwrap_or(MISSING);
            }
        }
        if let Layout::Text(texts) = &cells.values
            && !self.long.is_empty()
        {
            for (row, view) in texts.views().iter().enumerate() {
                if *view as u32 > INLINE_BYTES {
                    codes[row] = self.find(cells.get(row));
                }
            }
        }
        if let Some(nulls) = &cells.nulls {
            for row in (!nulls.inner()).set_indices() {
                codes[row] = MISSING;
            }
        }
        codes
    }

    fn find_long(&self, bytes: &[u8], hash: u64) -> Option<u32> {
        let same = |entry: &LongEntry| {
            entry.hash == hash && self.long_bytes[entry.start..][..entry.len as usize] == *bytes
        };
        self.long.find(hash, same).map(|entry| entry.code)
    }
}
