//! Columns of text: strings, straight from their codes or views, and time values, from their integers.

use arrow::array::{Array, AsArray, DictionaryArray, StringViewArray, make_array};
use arrow::datatypes::{ArrowPrimitiveType, UInt16Type};
use parquet::basic::Encoding;
use parquet::data_type::ByteArray;
use parquet::file::statistics::{Statistics, ValueStatistics};
use vtl_arrow::{INLINE_BYTES, Interner, flat};

use super::bits::runs_and_bits;
use super::pages::{ChunkWriter, PAGE_ROWS, valid_ranges};

const PAGE_BYTES: usize = 1 << 20;
const MOST_ENTRIES: usize = 32 << 10;
/// After this many distinct values we can tell a column in which hardly any repeats.
const SAMPLE_ENTRIES: usize = 4 << 10;
const STATISTICS_BYTES: usize = 64;

/// Appends the index in the file's dictionary of each row that is not null.
///
/// Only the entries that rows use are given an index. The others may be values that a filter has withheld.
fn add_coded(
    coded: &DictionaryArray<UInt16Type>,
    indices: &mut Vec<u32>,
    index_of: &mut dyn FnMut(usize) -> u32,
) {
    const GROUP: usize = 32;
    const UNSEEN: u32 = u32::MAX;
    let mut table = vec![UNSEEN; coded.values().len()];
    let mut index = |code: u16| {
        let known = &mut table[usize::from(code)];
        if *known == UNSEEN {
            *known = index_of(code.into());
        }
        *known
    };
    let nulls = coded.logical_nulls();
    let whole = nulls.is_none().then_some((0, coded.len()));
    for (start, end) in nulls
        .iter()
        .flat_map(|nulls| nulls.valid_slices())
        .chain(whole)
    {
        let (groups, rest) = coded.keys().values()[start..end].as_chunks::<GROUP>();
        for group in groups {
            let first = group[0];
            if group
                .iter()
                .fold(0, |differences, code| differences | (code ^ first))
                == 0
            {
                indices.extend_from_slice(&[index(first); GROUP]);
            } else {
                indices.extend(group.iter().map(|code| index(*code)));
            }
        }
        indices.extend(rest.iter().map(|code| index(*code)));
    }
}

/// Periods and intervals. The dictionary also spares formatting any value twice.
pub(super) fn spelt<T>(
    chunk: &mut ChunkWriter,
    arrays: &[&dyn Array],
    spell: impl Fn(i64) -> String,
) -> Result<Statistics, String>
where
    T: ArrowPrimitiveType<Native: Into<i64>>,
{
    let mut interner = Interner::<u64>::with_room(chunk.value_count().min(512));
    let mut indices = Vec::with_capacity(chunk.value_count());
    for &array in arrays {
        if let Some(coded) = array.as_dictionary_opt() {
            let entries = coded.values().as_primitive::<T>().values();
            add_coded(coded, &mut indices, &mut |entry| {
                interner.number(entries[entry].into() as u64)
            });
            continue;
        }
        let values = array.as_primitive::<T>().values();
        for range in valid_ranges(array) {
            indices.extend(
                values[range]
                    .iter()
                    .map(|&value| interner.number(value.into() as u64)),
            );
        }
    }
    let texts: Vec<String> = interner
        .keys()
        .iter()
        .map(|&key| spell(key as i64))
        .collect();
    dictionary_pages(
        chunk,
        &texts.iter().map(String::as_str).collect::<Vec<_>>(),
        &indices,
    )
}

pub(super) fn strings(
    chunk: &mut ChunkWriter,
    arrays: &[&dyn Array],
) -> Result<Statistics, String> {
    let mut dictionary = PageDictionary::new(chunk.value_count());
    if arrays.iter().all(|array| dictionary.add(*array)) {
        return dictionary_pages(chunk, &dictionary.entries, &dictionary.indices);
    }
    let flats = arrays
        .iter()
        .map(|array| flat(&make_array(array.to_data())));
    let flats = flats
        .collect::<Result<Vec<_>, _>>()
        .map_err(|error| error.to_string())?;
    let arrays: Vec<&StringViewArray> = flats.iter().map(|array| array.as_string_view()).collect();
    if arrays.iter().all(|array| {
        array
            .views()
            .iter()
            .all(|&view| view as u32 <= INLINE_BYTES)
    }) {
        short_plain_pages(chunk, &arrays)
    } else {
        plain_pages(chunk, &arrays)
    }
}

struct PageDictionary<'a> {
    /// Keyed by a short string's view, or by a stand-in for a long string.
    interner: Interner<u128>,
    long_strings: foldhash::HashMap<&'a str, u32>,
    long_bytes: usize,
    entries: Vec<&'a str>,
    indices: Vec<u32>,
}

impl<'a> PageDictionary<'a> {
    fn new(count: usize) -> Self {
        let interner = Interner::with_room(count.min(512));
        let indices = Vec::with_capacity(count);
        Self {
            interner,
            long_strings: Default::default(),
            long_bytes: 0,
            entries: Vec::new(),
            indices,
        }
    }

    /// Returns `false` as soon as a dictionary is no use.
    fn add(&mut self, array: &'a dyn Array) -> bool {
        let Some(coded) = array.as_dictionary_opt() else {
            return self.add_views(array.as_string_view());
        };
        let entries = coded.values().as_string_view();
        let mut indices = std::mem::take(&mut self.indices);
        add_coded(coded, &mut indices, &mut |entry| {
            self.index_of(entries.views()[entry], entries, entry)
        });
        self.indices = indices;
        self.is_worthwhile()
    }

    fn add_views(&mut self, array: &'a StringViewArray) -> bool {
        // Testing a group for a run, and never a single row, keeps the branches predictable in shuffled data too.
        const GROUP: usize = 8;
        // No view has this length.
        let mut last_view = u128::MAX;
        let mut last_index = 0;
        for range in valid_ranges(array) {
            let (groups, rest) = array.views()[range.clone()].as_chunks::<GROUP>();
            for (first_row, group) in (range.start..).step_by(GROUP).zip(groups) {
                if group
                    .iter()
                    .fold(0, |differences, view| differences | (view ^ last_view))
                    == 0
                {
                    self.indices.extend_from_slice(&[last_index; GROUP]);
                    continue;
                }
                let mut indices = [0; GROUP];
                for (offset, index) in indices.iter_mut().enumerate() {
                    *index = self.index_of(group[offset], array, first_row + offset);
                }
                self.indices.extend_from_slice(&indices);
                last_view = group[GROUP - 1];
                last_index = indices[GROUP - 1];
                if !self.is_worthwhile() {
                    return false;
                }
            }
            for (row, &view) in (range.end - rest.len()..).zip(rest) {
                let index = self.index_of(view, array, row);
                self.indices.push(index);
            }
            if !self.is_worthwhile() {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    fn index_of(&mut self, view: u128, array: &'a StringViewArray, row: usize) -> u32 {
        if view as u32 > INLINE_BYTES {
            return self.index_of_long(array.value(row));
        }
        let index = self.interner.number(view);
        if index as usize == self.entries.len() {
            self.entries.push(array.value(row));
        }
        index
    }

    #[inline(never)]
    fn index_of_long(&mut self, text: &'a str) -> u32 {
        *self.long_strings.entry(text).or_insert_with(|| {
            self.long_bytes += text.len();
            self.entries.push(text);
            // The stand-in only reserves the index. Its length field matches no short string's.
            self.interner
                .number((self.entries.len() as u128) << 32 | u128::from(u32::MAX))
        })
    }

    #[inline(always)]
    fn is_worthwhile(&self) -> bool {
        let distinct = self.entries.len();
        self.long_bytes <= PAGE_BYTES
            && (distinct < SAMPLE_ENTRIES
                || (distinct <= MOST_ENTRIES && self.indices.len() > distinct * 17 / 16))
    }
}

fn plain(texts: &[&str], page: &mut Vec<u8>) {
    for text in texts {
        page.extend_from_slice(&(text.len() as u32).to_le_bytes());
        page.extend_from_slice(text.as_bytes());
    }
}

fn dictionary_pages(
    chunk: &mut ChunkWriter,
    entries: &[&str],
    indices: &[u32],
) -> Result<Statistics, String> {
    if entries.is_empty() {
        chunk.data_pages(PAGE_ROWS, |_, _| Encoding::PLAIN)?;
    } else {
        chunk.dictionary_page(entries.len(), |page| plain(entries, page))?;
        let width = entries.len().next_power_of_two().trailing_zeros().max(1);
        chunk.data_pages(PAGE_ROWS, |range, page| {
            page.push(width as u8);
            runs_and_bits(&indices[range], width, page);
            Encoding::RLE_DICTIONARY
        })?;
    }
    Ok(statistics(chunk, entries))
}

fn plain_pages(chunk: &mut ChunkWriter, arrays: &[&StringViewArray]) -> Result<Statistics, String> {
    let mut texts = Vec::with_capacity(chunk.value_count());
    for &array in arrays {
        valid_ranges(array).for_each(|range| texts.extend(range.map(|row| array.value(row))));
    }
    let mean_bytes = texts.iter().map(|text| text.len() + 4).sum::<usize>() / texts.len().max(1);
    chunk.data_pages(
        (PAGE_BYTES / mean_bytes.max(1)).clamp(1, PAGE_ROWS),
        |range, page| {
            plain(&texts[range], page);
            Encoding::PLAIN
        },
    )?;
    Ok(statistics(chunk, &texts))
}

/// A short string's view starts with exactly its plain encoding.
fn short_plain_pages(
    chunk: &mut ChunkWriter,
    arrays: &[&StringViewArray],
) -> Result<Statistics, String> {
    let mut views = Vec::with_capacity(chunk.value_count());
    for &array in arrays {
        valid_ranges(array).for_each(|range| views.extend_from_slice(&array.views()[range]));
    }
    let mut least = u128::MAX;
    let mut greatest = 0;
    chunk.data_pages(PAGE_ROWS, |range, page| {
        let mut at = page.len();
        page.resize(at + range.len() * size_of::<u128>(), 0);
        for &view in &views[range] {
            page[at..at + size_of::<u128>()].copy_from_slice(&view.to_le_bytes());
            at += 4 + view as u32 as usize;
            // The bytes from the first down, and then the length, compare as the strings do.
            let key = view.swap_bytes() << 32 | u128::from(view as u32);
            least = least.min(key);
            greatest = greatest.max(key);
        }
        page.truncate(at);
        Encoding::PLAIN
    })?;
    let text_of = |key: u128| {
        Some(ByteArray::from(
            key.to_be_bytes().get(..key as u32 as usize)?.to_vec(),
        ))
    };
    let (min, max) = text_of(least).zip(text_of(greatest)).unzip();
    Ok(Statistics::byte_array(
        min,
        max,
        None,
        chunk.null_count(),
        false,
    ))
}

/// A long bound is cut, so that one huge string does not swell the footer.
fn statistics(chunk: &ChunkWriter, texts: &[&str]) -> Statistics {
    let min = texts.iter().min().copied();
    let max = texts.iter().max().copied();
    let lower = min.map(|text| &text[..text.floor_char_boundary(STATISTICS_BYTES)]);
    let upper = max.map(upper_bound);
    let upper = upper.as_deref();
    let bounds = ValueStatistics::new(
        lower.map(Into::into),
        upper.map(Into::into),
        None,
        chunk.null_count(),
        false,
    );
    let min_is_exact = min.is_some() && lower == min;
    let max_is_exact = max.is_some() && upper == max;
    Statistics::ByteArray(
        bounds
            .with_min_is_exact(min_is_exact)
            .with_max_is_exact(max_is_exact),
    )
}

fn upper_bound(text: &str) -> String {
    let prefix = &text[..text.floor_char_boundary(STATISTICS_BYTES)];
    let mut raised = prefix
        .char_indices()
        .rev()
        .filter_map(|(at, last)| Some((at, char::from_u32(last as u32 + 1)?)));
    match raised.next().filter(|_| prefix.len() < text.len()) {
        Some((at, next)) => format!("{}{next}", &prefix[..at]),
        None => text.to_owned(),
    }
}
