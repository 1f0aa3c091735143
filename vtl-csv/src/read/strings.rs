//! String views, built without a copy or a second check of the text.

use arrow::array::{StringViewArray, make_view};
use arrow::buffer::{Buffer, NullBuffer};
use bytes::Bytes;
use vtl_arrow::INLINE_BYTES;

use super::cell::CsvCell;
use super::padding::Padding;
use super::tokenizer::RecordWindow;

/// Keeps offsets far from overflowing.
const LARGEST_COPY_BUFFER: usize = 1 << 30;

/// The views of one array, and the buffers that the long ones point into.
#[derive(Debug, Default)]
pub(super) struct Strings {
    views: Vec<u128>,
    buffers: Vec<Buffer>,
    /// Long values that are not in a window as they stand, and their place in `buffers`.
    copies: Option<(usize, Vec<u8>)>,
}

impl Strings {
    pub fn len(&self) -> usize {
        self.views.len()
    }

    pub fn reserve(&mut self, rows: usize) {
        self.views.reserve(rows);
    }

    pub fn push(&mut self, value: &str) {
        if value.len() <= INLINE_BYTES as usize {
            return self.views.push(make_view(value.as_bytes(), 0, 0));
        }
        if self
            .copies
            .as_ref()
            .is_some_and(|(_, copies)| copies.len() > LARGEST_COPY_BUFFER)
        {
            self.seal_copies();
        }
        let (buffer, copies) = self.copies.get_or_insert_with(|| {
            self.buffers.push(Buffer::default());
            (self.buffers.len() - 1, Vec::new())
        });
        self.views.push(make_view(
            value.as_bytes(),
            *buffer as u32,
            copies.len() as u32,
        ));
        copies.extend_from_slice(value.as_bytes());
    }

    /// Adds a column of a window that was cut from `block`, and notes the rows that are null.
    pub fn extend(
        &mut self,
        block: &Bytes,
        window: &RecordWindow<'_>,
        field: usize,
        padding: Padding,
        null_rows: &mut Vec<usize>,
    ) {
        let mut shared = None;
        for cell in window.column(field) {
            match cell.verbatim().filter(|_| !padding.applies_to(cell)) {
                Some(value) if value.bytes().len() <= INLINE_BYTES as usize => {
                    self.views.push(inline_view(value))
                }
                Some(value) => {
                    let buffer = *shared.get_or_insert_with(|| {
                        self.buffers
                            .push(block.slice_ref(window.text.as_bytes()).into());
                        self.buffers.len() as u32 - 1
                    });
                    self.views
                        .push(make_view(value.bytes(), buffer, value.start() as u32));
                }
                None if cell.bytes().is_empty() => self.push_null(null_rows),
                None => match padding.value(cell) {
                    Some(value) => self.push(&value),
                    None => self.push_null(null_rows),
                },
            }
        }
    }

    #[inline]
    fn push_null(&mut self, null_rows: &mut Vec<usize>) {
        null_rows.push(self.views.len());
        self.views.push(0);
    }

    fn seal_copies(&mut self) {
        if let Some((buffer, copies)) = self.copies.take() {
            self.buffers[buffer] = Buffer::from_vec(copies);
        }
    }

    #[expect(
        unsafe_code,
        reason = "checking each view again takes 10 ns, more than splitting and building it"
    )]
    pub fn finish(&mut self, nulls: Option<NullBuffer>) -> StringViewArray {
        self.seal_copies();
        let Self { views, buffers, .. } = std::mem::take(self);
        assert!(
            nulls
                .as_ref()
                .is_none_or(|nulls| nulls.len() == views.len())
        );
        // SAFETY: each view was made above, from a whole `str` or from a cell, which lies between ASCII bytes in its
        // window's checked text; a long view points at those same bytes in the buffer that it names.
        let array = unsafe { StringViewArray::new_unchecked(views.into(), buffers, nulls) };
        debug_assert!(arrow::array::Array::to_data(&array).validate_full().is_ok());
        array
    }
}

#[inline]
fn inline_view(value: CsvCell<'_>) -> u128 {
    value.head() << 32 | value.bytes().len() as u128
}
