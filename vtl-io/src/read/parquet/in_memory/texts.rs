//! Text in any of Arrow's layouts, as coded columns or views.
//!
//! Arrays that come from another program have not been validated. So every offset and key is checked where it is used,
//! and `None` stands for an array that breaks Arrow's rules.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, OffsetSizeTrait, StringViewArray, StringViewBuilder, make_view,
};
use arrow::buffer::{Buffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, DataType};
use foldhash::HashMap;
use vtl_arrow::{Coded, INLINE_BYTES, Interner, MOST_ENTRIES};

/// Rows are coded this many at a time. Sorted identifiers mostly have one value in all of them.
const BLOCK_ROWS: usize = 256;
/// A column with more values than this is coded only while each serves a few rows.
const FEW_ENTRIES: usize = 2048;
const ROWS_PER_ENTRY: usize = 4;
const GUESSES: usize = 1 << 13;
/// A text of up to this many bytes is its own key, with its length in the top byte.
const SHORT_BYTES: usize = 7;
/// The top byte of the key of a longer text, below which is its position among those.
const LONG: u64 = 0xFF << 56;
const NULL: u64 = 0xFE << 56;

/// The buffers of an array of text that is no dictionary.
#[derive(Clone, Copy)]
enum Layout<'a> {
    Narrow(&'a [i32], &'a Buffer),
    Wide(&'a [i64], &'a Buffer),
    Views(&'a ScalarBuffer<u128>, &'a [Buffer]),
}

impl<'a> Layout<'a> {
    fn of(array: &'a dyn Array) -> Option<Self> {
        Some(match array.data_type() {
            DataType::Utf8 => {
                let texts = array.as_string::<i32>();
                Self::Narrow(texts.value_offsets(), texts.values())
            }
            DataType::LargeUtf8 => {
                let texts = array.as_string::<i64>();
                Self::Wide(texts.value_offsets(), texts.values())
            }
            _ => {
                let texts = array.as_string_view_opt()?;
                Self::Views(texts.views(), texts.data_buffers())
            }
        })
    }

    fn bytes(self, row: usize) -> Option<&'a [u8]> {
        match self {
            Self::Narrow(offsets, bytes) => between(offsets.get(row..)?, bytes),
            Self::Wide(offsets, bytes) => between(offsets.get(row..)?, bytes),
            Self::Views(views, buffers) => {
                let view = *views.get(row)?;
                let (bytes, start) = match view as u32 <= INLINE_BYTES {
                    true => (views.inner(), row * size_of::<u128>() + size_of::<u32>()),
                    false => (
                        buffers.get((view >> 64) as u32 as usize)?,
                        (view >> 96) as usize,
                    ),
                };
                bytes.get(start..start + view as u32 as usize)
            }
        }
    }
}

/// The bytes from the first offset to the second.
fn between<'a, O: OffsetSizeTrait>(offsets: &[O], bytes: &'a [u8]) -> Option<&'a [u8]> {
    let [start, end] = offsets.first_chunk()?;
    bytes.get(start.as_usize()..end.as_usize())
}

/// The texts as views, which share the array's bytes where they can.
pub(super) fn as_views(array: &dyn Array) -> Option<StringViewArray> {
    let shared = match Layout::of(array) {
        Some(Layout::Narrow(offsets, bytes)) => views_into(array, offsets, bytes),
        Some(Layout::Wide(offsets, bytes)) => views_into(array, offsets, bytes),
        Some(Layout::Views(..)) => {
            let (views, buffers, nulls) = array.as_string_view().clone().into_parts();
            StringViewArray::try_new(views, buffers, nulls).ok()
        }
        None => None,
    };
    shared.or_else(|| copied(array))
}

#[expect(
    unsafe_code,
    reason = "Arrow checks texts one by one, which takes longer than making their views"
)]
fn views_into<O: OffsetSizeTrait>(
    array: &dyn Array,
    offsets: &[O],
    bytes: &Buffer,
) -> Option<StringViewArray> {
    let first = offsets.first()?.as_usize();
    let length = u32::try_from(bytes.get(first..offsets.last()?.as_usize())?.len()).ok()?;
    let bytes = bytes.slice_with_length(first, length as usize);
    let text = str::from_utf8(&bytes).ok()?;
    let mut views = Vec::with_capacity(array.len());
    for pair in offsets.windows(2) {
        let [start, end] = [pair[0], pair[1]].map(|own| own.as_usize().wrapping_sub(first));
        views.push(make_view(text.get(start..end)?.as_bytes(), 0, start as u32));
    }
    // SAFETY: there is a view for each row, and each has just been made from a `str` that lies in the one buffer.
    Some(unsafe {
        StringViewArray::new_unchecked(views.into(), vec![bytes], array.nulls().cloned())
    })
}

/// Copies row by row. It serves dictionaries, and arrays that have nonsense under a null.
fn copied(array: &dyn Array) -> Option<StringViewArray> {
    let (values, entries) = match array.as_any_dictionary_opt() {
        Some(dictionary) => (dictionary.values().as_ref(), keys_of(array)?),
        None => (array, Vec::from_iter(0..array.len())),
    };
    let layout = Layout::of(values)?;
    let mut texts = StringViewBuilder::with_capacity(array.len());
    for (row, entry) in entries.into_iter().enumerate() {
        match array.is_null(row) || (entry < values.len() && values.is_null(entry)) {
            true => texts.append_null(),
            false => texts.append_value(str::from_utf8(layout.bytes(entry)?).ok()?),
        }
    }
    Some(texts.finish())
}

fn keys_of(dictionary: &dyn Array) -> Option<Vec<usize>> {
    let keys = dictionary.as_any_dictionary_opt()?.keys();
    arrow::array::downcast_integer_array!(
        keys => Some(Vec::from_iter(keys.values().iter().map(|key| key.as_usize()))),
        _ => None
    )
}

/// The rows of some arrays as one coded column, unless they have too many values.
pub(super) fn coded(pieces: &[ArrayRef]) -> Option<Coded> {
    let mut coder = Coder::default();
    let mut codes = Vec::with_capacity(pieces.iter().map(|piece| piece.len()).sum());
    for piece in pieces {
        coder.add(piece, &mut codes)?;
    }
    Some(Coded {
        codes: codes.into(),
        values: Arc::new(coder.values()?),
    })
}

/// Numbers distinct texts.
#[derive(Default)]
struct Coder<'a> {
    numbers: Interner<u64>,
    /// For each hash of a key, the latest code that had it.
    guesses: Option<[u16; GUESSES]>,
    long_keys: HashMap<&'a [u8], u64>,
    long_texts: Vec<&'a [u8]>,
    latest_long: Option<(&'a [u8], u64)>,
}

#[inline(always)]
fn short_key(word: u64, length: usize) -> u64 {
    word & ((1 << (8 * length)) - 1) | (length as u64) << 56
}

impl<'a> Coder<'a> {
    fn add(&mut self, array: &'a dyn Array, codes: &mut Vec<u16>) -> Option<()> {
        let start = codes.len();
        match Layout::of(array) {
            Some(layout) => {
                for first in (0..array.len()).step_by(BLOCK_ROWS) {
                    let last = array.len().min(first + BLOCK_ROWS);
                    match layout {
                        Layout::Narrow(offsets, bytes) => {
                            self.add_block(offsets.get(first..=last)?, bytes, codes)?
                        }
                        Layout::Wide(offsets, bytes) => {
                            self.add_block(offsets.get(first..=last)?, bytes, codes)?
                        }
                        Layout::Views(views, _) => {
                            self.add_views(&views[first..last], (layout, first), codes)?
                        }
                    }
                    let most = (codes.len() / ROWS_PER_ENTRY).clamp(FEW_ENTRIES, MOST_ENTRIES - 1);
                    (self.numbers.keys().len() <= most).then_some(())?;
                }
            }
            None => self.add_dictionary(array, codes)?,
        }
        if let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) {
            let null = self.numbers.number(NULL) as u16;
            for row in (!nulls.inner()).set_indices() {
                codes[start + row] = null;
            }
        }
        Some(())
    }

    fn add_block<O: OffsetSizeTrait>(
        &mut self,
        offsets: &[O],
        bytes: &'a [u8],
        codes: &mut Vec<u16>,
    ) -> Option<()> {
        let first = between(offsets, bytes)?;
        let (rows, width) = (offsets.len() - 1, first.len());
        let rest = &bytes[offsets[0].as_usize()..];
        let pairs = offsets.iter().zip(&offsets[1..]);
        let length = |(start, end): (&O, &O)| end.as_usize().wrapping_sub(start.as_usize());
        let has_one_width = offsets[rows].as_usize() == offsets[0].as_usize() + rows * width
            && pairs
                .clone()
                .fold(0, |any, pair| any | (length(pair) ^ width) as u32)
                == 0;
        let all = rest.get(..rows * width).filter(|_| has_one_width);
        let mut keys = [0; BLOCK_ROWS];
        if all.is_some_and(|all| all[width..] == all[..all.len() - width]) {
            let key = self.key(first);
            codes.resize(codes.len() + rows, self.numbers.number(key) as u16);
            return Some(());
        } else if has_one_width
            && width <= SHORT_BYTES
            && rest.len() >= rows * width + size_of::<u64>()
        {
            for (row, key) in keys[..rows].iter_mut().enumerate() {
                *key = short_key(
                    u64::from_le_bytes(*rest[row * width..].first_chunk()?),
                    width,
                );
            }
        } else {
            for (key, pair @ (start, end)) in keys.iter_mut().zip(pairs) {
                *key = match bytes.get(start.as_usize()..).and_then(<[u8]>::first_chunk) {
                    Some(word) if length(pair) <= SHORT_BYTES => {
                        short_key(u64::from_le_bytes(*word), length(pair))
                    }
                    _ => self.key(bytes.get(start.as_usize()..end.as_usize())?),
                };
            }
        }
        self.add_keys(&keys[..rows], codes);
        Some(())
    }

    /// The views are those from the row `first` on.
    fn add_views(
        &mut self,
        views: &[u128],
        (layout, first): (Layout<'a>, usize),
        codes: &mut Vec<u16>,
    ) -> Option<()> {
        let mut keys = [0; BLOCK_ROWS];
        for ((key, &view), row) in keys.iter_mut().zip(views).zip(first..) {
            *key = match view as u32 as usize {
                length @ ..=SHORT_BYTES => short_key((view >> 32) as u64, length),
                _ => self.key(layout.bytes(row)?),
            };
        }
        self.add_keys(&keys[..views.len()], codes);
        Some(())
    }

    /// Guesses each code by one multiplication and without a branch, and numbers the keys only where that was wrong.
    fn add_keys(&mut self, keys: &[u64], codes: &mut Vec<u16>) {
        let slot =
            |key: u64| (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - GUESSES.ilog2())) as usize;
        let start = codes.len();
        let guesses = self.guesses.get_or_insert([0; GUESSES]);
        let known = self.numbers.keys();
        let mut are_right = true;
        codes.extend(keys.iter().map(|key| {
            let guess = guesses[slot(*key)];
            are_right &= known.get(usize::from(guess)) == Some(key);
            guess
        }));
        if are_right {
            return;
        }
        for (code, key) in codes[start..].iter_mut().zip(keys) {
            if self.numbers.keys().get(usize::from(*code)) != Some(key) {
                *code = self.numbers.number(*key) as u16;
                guesses[slot(*key)] = *code;
            }
        }
    }

    /// Only the entries that rows use are numbered, so that their least and greatest bound the rows closely.
    fn add_dictionary(&mut self, array: &'a dyn Array, codes: &mut Vec<u16>) -> Option<()> {
        const UNSEEN: u16 = u16::MAX;
        let dictionary = array.as_any_dictionary_opt()?;
        let (keys, values) = (dictionary.keys(), dictionary.values().as_ref());
        let layout = Layout::of(values).filter(|_| values.len() < MOST_ENTRIES)?;
        let mut table = vec![UNSEEN; values.len()];
        let start = codes.len();
        codes.resize(start + array.len(), 0);
        let mut code_of = |row: usize, entry: usize| match table.get(entry) {
            Some(&code) if code != UNSEEN => Some(code),
            _ if keys.is_null(row) => Some(0),
            known => {
                known?;
                let key = match values.is_null(entry) {
                    true => NULL,
                    false => self.key(layout.bytes(entry)?),
                };
                table[entry] = self.numbers.number(key) as u16;
                (self.numbers.keys().len() < MOST_ENTRIES).then_some(table[entry])
            }
        };
        arrow::array::downcast_integer_array!(
            keys => {
                for (row, (code, key)) in codes[start..].iter_mut().zip(keys.values()).enumerate() {
                    *code = code_of(row, key.as_usize())?;
                }
                Some(())
            },
            _ => None
        )
    }

    fn key(&mut self, text: &'a [u8]) -> u64 {
        if text.len() <= SHORT_BYTES {
            let mut word = [0; 8];
            word[..text.len()].copy_from_slice(text);
            return short_key(u64::from_le_bytes(word), text.len());
        }
        if let Some((_, key)) = self.latest_long.filter(|(own, _)| *own == text) {
            return key;
        }
        let key = *self.long_keys.entry(text).or_insert_with(|| {
            self.long_texts.push(text);
            LONG | (self.long_texts.len() - 1) as u64
        });
        self.latest_long = Some((text, key));
        key
    }

    /// The text of each code.
    fn values(&self) -> Option<StringViewArray> {
        let mut texts = StringViewBuilder::with_capacity(self.numbers.keys().len());
        for &key in self.numbers.keys() {
            let word = key.to_le_bytes();
            let bytes = match key {
                LONG.. => Some(self.long_texts[(key - LONG) as usize]),
                NULL => None,
                _ => Some(&word[..usize::from(word[SHORT_BYTES])]),
            };
            texts.append_option(bytes.map(str::from_utf8).transpose().ok()?);
        }
        Some(texts.finish())
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::StringArray;
    use arrow::compute::cast;

    use super::*;

    #[test]
    fn every_layout_gives_the_same_texts() {
        let words = [
            "",
            "a",
            "a\0",
            "é€",
            "1234567",
            "12345678",
            "thirteen bytes",
        ];
        let mut random = fastrand::Rng::with_seed(1);
        let mut texts = Vec::new();
        while texts.len() < 5000 {
            let word = words.get(random.usize(..=words.len())).copied();
            let run = [1, 2, 700][random.usize(..3)];
            texts.extend(std::iter::repeat_n(word, run));
        }
        // These bytes repeat as those of one text would.
        texts.extend([Some("aa"), Some("a"), Some("aaa"), Some("aa")].repeat(300));
        texts.extend([Some("ab"), Some("ba"), Some("ab")].repeat(300));
        let dictionary = DataType::Dictionary(DataType::Int8.into(), DataType::Utf8.into());
        for layout in [
            DataType::Utf8,
            DataType::LargeUtf8,
            DataType::Utf8View,
            dictionary,
        ] {
            let array = cast(&StringArray::from(texts.clone()), &layout).unwrap();
            let pieces = [array.slice(3, 900), array.slice(903, texts.len() - 903)];
            let coded = coded(&pieces).unwrap().into_array().unwrap();
            let flat = vtl_arrow::flat(&coded).unwrap();
            assert_eq!(Vec::from_iter(flat.as_string_view()), texts[3..]);
            let views = as_views(&pieces[1]).unwrap();
            assert_eq!(Vec::from_iter(&views), texts[903..]);
        }
    }

    #[test]
    fn texts_that_do_not_repeat_are_not_coded() {
        let texts = StringArray::from_iter_values((0..5000).map(|number| number.to_string()));
        assert!(coded(&[Arc::new(texts)]).is_none());
    }
}
