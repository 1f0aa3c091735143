//! Our own decoder of the pages that nearly all files have: dictionary indices, and plain numbers and texts.
//!
//! Arrow's reader expands each code to a value, or checks it by itself. This one keeps a small dictionary as it is,
//! and fills a run of codes at once. It leaves any other page to Arrow's.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType, AsArray, PrimitiveArray, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::{sort_to_indices, take};
use arrow::datatypes::{Decimal128Type, Float64Type, Int32Type, Int64Type};
use bytes::Bytes;
use parquet::basic::{Encoding, Type as Physical};
use parquet::column::page::{Page, PageReader};
use parquet::errors::Result;
use vtl_arrow::{Coded, MOST_ENTRIES, concat, with_null};

use super::convert::Converter;
use super::guard::damaged;
use super::hybrid::{Indices, Levels};
use super::pages::{ChunkPages, Request};
use super::stored::StoredType;
use super::texts::texts;

/// A dictionary of up to this many values is put in order, so that those of different row groups are mostly equal.
const FEW_ENTRIES: usize = 2048;

/// A larger dictionary is kept only if each entry serves this many rows on average.
const ROWS_PER_ENTRY: usize = 4;

/// How values are written in a plain page.
#[derive(Clone, Copy, PartialEq)]
enum PlainType {
    Int32,
    Int64,
    Double,
    /// A decimal's units in this many bytes.
    BigEndian(usize),
    Text,
}

enum Dictionary {
    /// Its values, and the code of each index of the file's.
    Kept { values: ArrayRef, codes: Vec<u16> },
    /// Numbers that rows get a copy of.
    Expanded(ArrayRef),
    /// Texts that rows get a view of, and the numbers from 0 to their count.
    Viewed(ArrayRef, Vec<u32>),
}

struct DataPage {
    rows_left: usize,
    levels: Option<Levels>,
    values: PageValues,
}

enum PageValues {
    Indices(Indices),
    Plain(Bytes),
}

/// Gives the physical values of one column chunk.
pub(super) struct ValueReader {
    pages: ChunkPages,
    /// The rows of the first page that lie before the wanted ones.
    rows_to_skip: usize,
    plain_type: PlainType,
    /// Its texts are parsed, for which Arrow's reader gathers those that are equal.
    is_parsed: bool,
    is_optional: bool,
    is_identifier: bool,
    group_rows: usize,
    dictionary: Option<Dictionary>,
    page: Option<DataPage>,
}

impl ValueReader {
    /// A reader from this row of the row group on. `None` if the column's type is left to Arrow.
    pub fn new(request: &Request, row: usize) -> Result<Option<Self>> {
        let chunk = request.chunk();
        let column = chunk.column_descr();
        let plain_type = match (column.physical_type(), &request.stored) {
            (Physical::INT32, _) => PlainType::Int32,
            (Physical::INT64, _) => PlainType::Int64,
            (Physical::DOUBLE, _) => PlainType::Double,
            (Physical::FIXED_LEN_BYTE_ARRAY, StoredType::Decimal { .. })
                if (1..=16).contains(&column.type_length()) =>
            {
                PlainType::BigEndian(column.type_length() as usize)
            }
            (Physical::BYTE_ARRAY, StoredType::Text) => PlainType::Text,
            _ => return Ok(None),
        };
        let encodings = chunk.encodings_mask();
        let has_ours = encodings.is_set(Encoding::RLE_DICTIONARY)
            || encodings.is_set(Encoding::PLAIN_DICTIONARY)
            || (encodings.is_set(Encoding::PLAIN) && !request.as_dictionary);
        if !has_ours {
            return Ok(None);
        }
        let (pages, rows_to_skip) = request.pages_from(row)?;
        Ok(Some(Self {
            pages,
            rows_to_skip,
            plain_type,
            is_parsed: request.as_dictionary,
            is_optional: column.max_def_level() > 0,
            is_identifier: request.is_identifier,
            group_rows: request.group_rows(),
            dictionary: None,
            page: None,
        }))
    }

    /// The next rows. `None` if one of their pages is left to Arrow; this reader is then of no more use.
    pub fn read(&mut self, rows: usize, converter: &mut Converter) -> Result<Option<ArrayRef>> {
        let mut pieces = Vec::new();
        let mut missing = rows;
        while missing > 0 {
            let Some(mut page) = self.page.take().filter(|page| page.rows_left > 0) else {
                if !self.turn_page(converter)? {
                    return Ok(None);
                }
                continue;
            };
            if self.rows_to_skip > 0 {
                let skipped = self.rows_to_skip.min(page.rows_left).min(1 << 14);
                if self.decode(&mut page, skipped)?.is_none() {
                    return Ok(None);
                }
                self.rows_to_skip -= skipped;
            } else {
                let taken = missing.min(page.rows_left);
                let Some(piece) = self.decode(&mut page, taken)? else {
                    return Ok(None);
                };
                pieces.push(piece);
                missing -= taken;
            }
            self.page = Some(page);
        }
        Ok(Some(concat(&Vec::from_iter(&pieces))?))
    }

    /// Takes in the next page, and says whether it is one of ours.
    fn turn_page(&mut self, converter: &mut Converter) -> Result<bool> {
        let page = self.pages.get_next_page()?;
        let (rows, encoding, levels, values) = match page.ok_or_else(too_few)? {
            Page::DictionaryPage {
                buf,
                num_values,
                encoding: Encoding::PLAIN | Encoding::PLAIN_DICTIONARY,
                ..
            } => {
                self.dictionary = self.dictionary(buf, num_values as usize, converter)?;
                return Ok(self.dictionary.is_some());
            }
            Page::DataPage {
                mut buf,
                num_values,
                encoding,
                def_level_encoding,
                ..
            } if !self.is_optional || def_level_encoding == Encoding::RLE => {
                let levels = match self.is_optional {
                    true => length_prefixed(&mut buf)?,
                    false => Bytes::new(),
                };
                (num_values, encoding, levels, buf)
            }
            Page::DataPageV2 {
                mut buf,
                num_values,
                encoding,
                def_levels_byte_len,
                rep_levels_byte_len,
                ..
            } => {
                split(&mut buf, rep_levels_byte_len as usize)?;
                let levels = split(&mut buf, def_levels_byte_len as usize)?;
                (num_values, encoding, levels, buf)
            }
            _ => return Ok(false),
        };
        let values = match encoding {
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                PageValues::Indices(Indices::new(values)?)
            }
            Encoding::PLAIN if !self.is_parsed => PageValues::Plain(values),
            _ => return Ok(false),
        };
        self.page = Some(DataPage {
            rows_left: rows as usize,
            levels: self.is_optional.then(|| Levels::new(levels)),
            values,
        });
        Ok(true)
    }

    fn dictionary(
        &self,
        mut bytes: Bytes,
        entries: usize,
        converter: &mut Converter,
    ) -> Result<Option<Dictionary>> {
        let is_few = entries <= FEW_ENTRIES;
        let is_reused = entries * ROWS_PER_ENTRY <= self.group_rows;
        let is_text = self.plain_type == PlainType::Text;
        let is_kept = match is_text {
            true => is_few || (is_reused && entries <= MOST_ENTRIES),
            false => is_few && is_reused,
        };
        if self.is_parsed && !is_kept {
            return Ok(None);
        }
        let Some(mut values) = plain(self.plain_type, &mut bytes, entries, None)? else {
            return Ok(None);
        };
        if !is_kept {
            return Ok(Some(match is_text {
                true => Dictionary::Viewed(values, (0..entries as u32).collect()),
                false => Dictionary::Expanded(values),
            }));
        }
        let mut codes: Vec<u16> = (0..entries as u16).collect();
        // The key check compares the codes of an ordered dictionary in place of its values.
        if is_few || self.is_identifier {
            let order: UInt32Array =
                sort_to_indices(&converter.convert(&values)?.array, None, None)?;
            values = take(&values, &order, None)?;
            for (index, code) in order.values().iter().zip(0..) {
                codes[*index as usize] = code;
            }
        }
        Ok(Some(Dictionary::Kept { values, codes }))
    }

    /// `None` if a text is not UTF-8.
    fn decode(&mut self, page: &mut DataPage, rows: usize) -> Result<Option<ArrayRef>> {
        page.rows_left -= rows;
        let levels = page.levels.as_mut().map(|levels| levels.read(rows));
        let nulls = levels
            .transpose()?
            .map(|mut valid| NullBuffer::new(valid.finish()));
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        let indices = match &mut page.values {
            PageValues::Plain(bytes) => return plain(self.plain_type, bytes, rows, nulls),
            PageValues::Indices(indices) => indices,
        };
        let count = rows - nulls.as_ref().map_or(0, NullBuffer::null_count);
        Ok(Some(match &mut self.dictionary {
            None => return Err(damaged("a column's dictionary is missing")),
            Some(Dictionary::Kept { values, codes }) => {
                if nulls.is_some() && values.len() == codes.len() {
                    *values = with_null(values)?;
                }
                let null = codes.len() as u16;
                let coded = Coded {
                    codes: spread_out(indices.read(count, codes)?, nulls.as_ref(), null).into(),
                    values: values.clone(),
                };
                coded.into_array()?
            }
            Some(Dictionary::Viewed(texts, numbers)) => {
                let numbers = spread_out(indices.read(count, numbers)?, nulls.as_ref(), 0);
                take(texts, &UInt32Array::new(numbers.into(), nulls), None)?
            }
            Some(Dictionary::Expanded(values)) => match self.plain_type {
                PlainType::Int32 => expand::<Int32Type>(values, indices, count, nulls)?,
                PlainType::Double => expand::<Float64Type>(values, indices, count, nulls)?,
                PlainType::BigEndian(9..) => {
                    expand::<Decimal128Type>(values, indices, count, nulls)?
                }
                _ => expand::<Int64Type>(values, indices, count, nulls)?,
            },
        }))
    }
}

pub(super) fn too_few() -> parquet::errors::ParquetError {
    damaged("a column has not as many values as its row group has rows")
}

/// Takes some bytes off the start.
fn split(bytes: &mut Bytes, count: usize) -> Result<Bytes> {
    match count <= bytes.len() {
        true => Ok(bytes.split_to(count)),
        false => Err(too_few()),
    }
}

fn length_prefixed(bytes: &mut Bytes) -> Result<Bytes> {
    let length = u32::from_le_bytes(*split(bytes, 4)?.first_chunk().ok_or_else(too_few)?);
    split(bytes, length as usize)
}

/// A value for each row. `append` adds those of a stretch of rows without a null.
#[inline]
fn spread<T: Copy>(
    rows: usize,
    nulls: Option<&NullBuffer>,
    null: T,
    mut append: impl FnMut(usize, &mut Vec<T>),
) -> Vec<T> {
    let mut values = Vec::with_capacity(rows);
    let whole = nulls.is_none().then_some((0, rows));
    for (start, end) in nulls
        .into_iter()
        .flat_map(NullBuffer::valid_slices)
        .chain(whole)
    {
        values.resize(start, null);
        append(end - start, &mut values);
    }
    values.resize(rows, null);
    values
}

/// A value for each row, given those of the rows that are not null.
pub(super) fn spread_out<T: Copy>(values: Vec<T>, nulls: Option<&NullBuffer>, null: T) -> Vec<T> {
    let Some(rows) = nulls.map(NullBuffer::len) else {
        return values;
    };
    let mut rest = &values[..];
    spread(rows, nulls, null, |count, out| {
        let own;
        (own, rest) = rest.split_at(count);
        out.extend_from_slice(own);
    })
}

fn expand<T: ArrowPrimitiveType>(
    dictionary: &ArrayRef,
    indices: &mut Indices,
    count: usize,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let table = dictionary.as_primitive::<T>().values();
    let values = indices.read(count, table)?;
    let values = spread_out(values, nulls.as_ref(), T::default_value());
    let array = PrimitiveArray::<T>::new(values.into(), nulls);
    Ok(Arc::new(
        array.with_data_type(dictionary.data_type().clone()),
    ))
}

/// Takes the plain values of some rows off the start of the bytes. A short decimal's units are 64 bits wide.
/// `None` if a text is not UTF-8.
fn plain(
    plain_type: PlainType,
    bytes: &mut Bytes,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<Option<ArrayRef>> {
    macro_rules! decode {
        ($arrow:ty, $width:expr, |$bytes:ident| $values:expr) => {{
            let count = rows - nulls.as_ref().map_or(0, NullBuffer::null_count);
            let own = split(bytes, count.saturating_mul($width))?;
            let mut rest = &own[..];
            let null = <$arrow>::default_value();
            let values = spread(rows, nulls.as_ref(), null, |count, out| {
                let $bytes;
                ($bytes, rest) = rest.split_at(count * $width);
                out.extend($values);
            });
            PrimitiveArray::<$arrow>::new(values.into(), nulls)
        }};
    }
    macro_rules! little_endian {
        ($arrow:ty, $native:ty) => {
            Arc::new(decode!($arrow, size_of::<$native>(), |own| {
                own.as_chunks()
                    .0
                    .iter()
                    .map(|value| <$native>::from_le_bytes(*value))
            }))
        };
    }
    Ok(Some(match plain_type {
        PlainType::Int32 => little_endian!(Int32Type, i32),
        PlainType::Int64 => little_endian!(Int64Type, i64),
        PlainType::Double => little_endian!(Float64Type, f64),
        PlainType::BigEndian(width @ ..=8) => Arc::new(decode!(Int64Type, width, |own| {
            windows(own, width).map(|wide| i64::from_be_bytes(wide) >> (64 - 8 * width))
        })),
        PlainType::BigEndian(width) => {
            let units = decode!(Decimal128Type, width, |own| {
                windows(own, width).map(|wide| i128::from_be_bytes(wide) >> (128 - 8 * width))
            });
            Arc::new(units.with_precision_and_scale(vtl_model::MAX_DIGITS, 0)?)
        }
        PlainType::Text => return Ok(texts(bytes, rows, nulls)?.map(|own| Arc::new(own) as _)),
    }))
}

/// The `N` bytes from the start of each value of `width` bytes, since a copy of one fixed size is quickest.
fn windows<const N: usize>(bytes: &[u8], width: usize) -> impl Iterator<Item = [u8; N]> {
    (0..bytes.len() / width).map(move |value| {
        let rest = &bytes[value * width..];
        rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; N];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        })
    })
}
