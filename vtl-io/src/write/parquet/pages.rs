//! Frames a column's values as compressed pages.

use std::ops::Range;

use arrow::array::{Array, BooleanBufferBuilder};
use arrow::buffer::BooleanBuffer;
use parquet::basic::{Encoding, EncodingMask};
use parquet::file::statistics::Statistics;

use super::bits::{varint, zigzag};
use super::snappy::{self, PaddedValues};

/// Keeps a page of numbers within a core's cache.
pub(super) const PAGE_ROWS: usize = 32 << 10;

/// What the footer says of one column in one row group. Offsets count from the row group's start.
#[derive(Debug)]
pub(super) struct ColumnChunk {
    pub start: usize,
    pub data_start: usize,
    pub end: usize,
    pub uncompressed_size: usize,
    pub encodings: EncodingMask,
    pub statistics: Statistics,
}

/// The pages of one row group, and buffers that serve each page in turn.
pub(super) struct Pages {
    pub bytes: Vec<u8>,
    page: Vec<u8>,
    compressed: Vec<u8>,
    snappy: snap::raw::Encoder,
}

impl Pages {
    pub fn new(capacity: usize) -> Self {
        let snappy = snap::raw::Encoder::new();
        Self {
            bytes: Vec::with_capacity(capacity),
            page: Vec::new(),
            compressed: Vec::new(),
            snappy,
        }
    }
}

/// What is done with a column's plain pages.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PlainPages {
    Compressed,
    /// The first large page will tell.
    Undecided(Option<PaddedValues>),
    Copied,
    Padded(PaddedValues),
}

/// Writes the pages of one column.
pub(super) struct ChunkWriter<'a> {
    pages: &'a mut Pages,
    rows: usize,
    is_optional: bool,
    /// Which rows are not null; `None` if there are no nulls.
    validity: Option<BooleanBuffer>,
    nulls: usize,
    start: usize,
    data_start: usize,
    uncompressed_size: usize,
    encodings: EncodingMask,
    plain_pages: PlainPages,
}

// Numbers from the format's Thrift definitions.
const DATA_PAGE: i32 = 0;
const DICTIONARY_PAGE: i32 = 2;
const NEXT_FIELD_I32: u8 = 0x15;
const STRUCT: u8 = 0x0c;
const END_OF_STRUCT: u8 = 0;

impl<'a> ChunkWriter<'a> {
    pub fn new(pages: &'a mut Pages, arrays: &[&dyn Array], is_optional: bool) -> Self {
        let rows = arrays.iter().map(|array| array.len()).sum();
        let nulls = arrays.iter().map(|array| array.logical_null_count()).sum();
        let validity = (nulls > 0).then(|| {
            let mut validity = BooleanBufferBuilder::new(rows);
            for array in arrays {
                match array.logical_nulls() {
                    Some(nulls) => validity.append_buffer(nulls.inner()),
                    None => validity.append_n(array.len(), true),
                }
            }
            validity.finish()
        });
        let start = pages.bytes.len();
        let encodings = EncodingMask::new_from_encodings([Encoding::RLE].iter());
        Self {
            pages,
            rows,
            is_optional,
            validity,
            nulls,
            start,
            data_start: start,
            uncompressed_size: 0,
            encodings,
            plain_pages: PlainPages::Compressed,
        }
    }

    /// Spares a column of numbers the compressor, unless that makes it much smaller than a quicker way does.
    pub fn compress_only_if_it_pays(&mut self, padded: Option<PaddedValues>) {
        self.plain_pages = PlainPages::Undecided(padded);
    }

    /// How many rows are not null.
    pub fn value_count(&self) -> usize {
        self.rows - self.nulls
    }

    pub fn null_count(&self) -> Option<u64> {
        Some(self.nulls as u64)
    }

    pub fn dictionary_page(
        &mut self,
        entries: usize,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), String> {
        self.pages.page.clear();
        write(&mut self.pages.page);
        self.encodings.insert(Encoding::PLAIN);
        let details = [entries as i32, Encoding::PLAIN as i32];
        self.close_page(DICTIONARY_PAGE, &details, PlainPages::Compressed, 0)?;
        self.data_start = self.pages.bytes.len();
        Ok(())
    }

    /// For each page, `write` encodes a range of the values that are not null, and says how.
    pub fn data_pages(
        &mut self,
        page_rows: usize,
        mut write: impl FnMut(Range<usize>, &mut Vec<u8>) -> Encoding,
    ) -> Result<(), String> {
        let mut first_value = 0;
        for first_row in (0..self.rows).step_by(page_rows) {
            let rows = page_rows.min(self.rows - first_row);
            let validity = self
                .validity
                .as_ref()
                .map(|validity| validity.slice(first_row, rows));
            let values = validity
                .as_ref()
                .map_or(rows, BooleanBuffer::count_set_bits);
            let page = &mut self.pages.page;
            page.clear();
            if self.is_optional {
                definition_levels(rows, validity.filter(|_| values < rows), page);
            }
            let encoding = write(first_value..first_value + values, page);
            first_value += values;
            self.encodings.insert(encoding);
            let way = match encoding {
                Encoding::PLAIN => self.way_for_plain_page(),
                _ => PlainPages::Compressed,
            };
            self.close_page(
                DATA_PAGE,
                &[
                    rows as i32,
                    encoding as i32,
                    Encoding::RLE as i32,
                    Encoding::RLE as i32,
                ],
                way,
                values,
            )?;
        }
        Ok(())
    }

    fn way_for_plain_page(&mut self) -> PlainPages {
        if let PlainPages::Undecided(padded) = self.plain_pages
            && let Some(sample) = self.pages.page.last_chunk::<{ snappy::BLOCK }>()
        {
            let (quick, quick_size) = match padded {
                Some(own) => (
                    PlainPages::Padded(own),
                    sample.len() / own.width * own.size(),
                ),
                None => (PlainPages::Copied, sample.len()),
            };
            self.plain_pages = match self.pages.snappy.compress_vec(sample) {
                Ok(compressed) if compressed.len() > quick_size * 2 / 3 => quick,
                _ => PlainPages::Compressed,
            };
        }
        self.plain_pages
    }

    /// Compresses the page, and appends it behind a header in Thrift's compact protocol.
    fn close_page(
        &mut self,
        page_type: i32,
        details: &[i32],
        way: PlainPages,
        values: usize,
    ) -> Result<(), String> {
        let Pages {
            bytes,
            page,
            compressed,
            snappy,
        } = &mut *self.pages;
        let room = snap::raw::max_compress_len(page.len());
        if page.len().max(room) > i32::MAX as usize {
            return Err("a text is too long for a Parquet page".into());
        }
        let size = match way {
            PlainPages::Copied => {
                snappy::copy(page, compressed);
                compressed.len()
            }
            PlainPages::Padded(padded) => {
                padded.compress(page, values, compressed);
                compressed.len()
            }
            PlainPages::Compressed | PlainPages::Undecided(_) => {
                compressed.resize(compressed.len().max(room), 0);
                snappy
                    .compress(page, compressed)
                    .map_err(|error| error.to_string())?
            }
        };
        let header_start = bytes.len();
        let fields = |values: &[i32], bytes: &mut Vec<u8>| {
            for &value in values {
                bytes.push(NEXT_FIELD_I32);
                zigzag(value.into(), bytes);
            }
        };
        fields(&[page_type, page.len() as i32, size as i32], bytes);
        // After field 3, the details are field 5 of a data page's header and field 7 of a dictionary's.
        bytes.push(if page_type == DATA_PAGE {
            2 << 4 | STRUCT
        } else {
            4 << 4 | STRUCT
        });
        fields(details, bytes);
        bytes.extend_from_slice(&[END_OF_STRUCT; 2]);
        self.uncompressed_size += bytes.len() - header_start + page.len();
        bytes.extend_from_slice(&compressed[..size]);
        Ok(())
    }

    pub fn finish(self, statistics: Statistics) -> ColumnChunk {
        let Self {
            start,
            data_start,
            uncompressed_size,
            encodings,
            ..
        } = self;
        ColumnChunk {
            start,
            data_start,
            end: self.pages.bytes.len(),
            uncompressed_size,
            encodings,
            statistics,
        }
    }
}

/// Writes the definition levels. Without nulls they are one run. With nulls, Arrow's bitmap is already bit-packed.
fn definition_levels(rows: usize, validity: Option<BooleanBuffer>, out: &mut Vec<u8>) {
    let length_at = out.len();
    out.extend_from_slice(&[0; 4]);
    match validity {
        Some(validity) => {
            varint((rows.div_ceil(8) as u64) << 1 | 1, out);
            bitmap(&validity, out);
        }
        None => {
            varint((rows as u64) << 1, out);
            out.push(1);
        }
    }
    let length = (out.len() - length_at - 4) as u32;
    out[length_at..length_at + 4].copy_from_slice(&length.to_le_bytes());
}

/// The bits in whole bytes, padded with zeros.
pub(super) fn bitmap(bits: &BooleanBuffer, out: &mut Vec<u8>) {
    let end = out.len() + bits.len().div_ceil(8);
    bits.bit_chunks()
        .iter_padded()
        .for_each(|word| out.extend_from_slice(&word.to_le_bytes()));
    out.truncate(end);
}

/// Each stretch of rows without a null.
pub(super) fn valid_ranges(array: &dyn Array) -> impl Iterator<Item = Range<usize>> {
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
    let whole = nulls.is_none().then(|| 0..array.len());
    whole.into_iter().chain(
        nulls
            .into_iter()
            .flat_map(|nulls| nulls.valid_slices())
            .map(|(start, end)| start..end),
    )
}
