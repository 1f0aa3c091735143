//! Texts in Parquet's plain encoding: for each, its length in four bytes and then its bytes.
//!
//! That is also how Arrow's view of a short text starts, so such a view is one masked load.

use arrow::array::{StringViewArray, make_view};
use arrow::buffer::{Buffer, NullBuffer};
use bytes::Bytes;
use parquet::errors::Result;
use vtl_arrow::INLINE_BYTES;

use super::values::{spread_out, too_few};

const LENGTH_BYTES: usize = size_of::<u32>();

/// For each length of a short text, the bits of its view that are in use.
const MASKS: [u128; INLINE_BYTES as usize + 1] = {
    let mut masks = [0; INLINE_BYTES as usize + 1];
    let mut length = 0;
    while length < masks.len() {
        masks[length] = u128::MAX >> (8 * (INLINE_BYTES as usize - length));
        length += 1;
    }
    masks
};

/// Texts are read this many at a time, at first in the hope that they are of one length.
const BLOCK: usize = 256;

/// The view and the length of the first text, if it is short and not at the very end of its page.
#[inline(always)]
fn short_view(bytes: &[u8]) -> Option<(u128, usize)> {
    let word = u128::from_le_bytes(*bytes.first_chunk()?);
    let length = word as u32 as usize;
    Some((word & MASKS.get(length)?, length))
}

/// Makes the views of the first texts, while they are short and of one length, as codes mostly are. No load then waits
/// for the one before. Returns their number and their bytes.
fn of_one_length(bytes: &[u8], views: &mut [u128]) -> (usize, usize) {
    let Some((_, length)) = short_view(bytes) else {
        return (0, 0);
    };
    let (step, mask) = (LENGTH_BYTES + length, MASKS[length]);
    let mut count = 0;
    for view in views {
        let word = bytes[count * step..].first_chunk().copied();
        match word.map(u128::from_le_bytes) {
            Some(word) if word as u32 as usize == length => *view = word & mask,
            _ => break,
        }
        count += 1;
    }
    (count, count * step)
}

/// Takes the texts of some rows off the start of the bytes. `None` if one is not UTF-8, which the general path
/// reports by its row.
#[expect(
    unsafe_code,
    reason = "Arrow checks texts one by one, which takes longer than making their views"
)]
pub(super) fn texts(
    page: &mut Bytes,
    rows: usize,
    nulls: Option<NullBuffer>,
) -> Result<Option<StringViewArray>> {
    let count = rows - nulls.as_ref().map_or(0, NullBuffer::null_count);
    let bytes = &page[..page.len().min(u32::MAX as usize)];
    if count > bytes.len() / LENGTH_BYTES {
        return Err(too_few());
    }
    let mut views = vec![0; count];
    let mut end = 0;
    // The bits of all lengths that do not fit a view.
    let mut long_lengths = 0;
    for block in views.chunks_mut(BLOCK) {
        let (alike, size) = of_one_length(&bytes[end..], block);
        end += size;
        for view in &mut block[alike..] {
            let rest = &bytes[end..];
            let length = match short_view(rest) {
                Some((own, length)) => {
                    *view = own;
                    length
                }
                None => {
                    let (length, rest) = rest.split_first_chunk().ok_or_else(too_few)?;
                    let length = u32::from_le_bytes(*length);
                    let text = rest.get(..length as usize).ok_or_else(too_few)?;
                    *view = make_view(text, 0, (end + LENGTH_BYTES) as u32);
                    long_lengths |= if length > INLINE_BYTES { length } else { 0 };
                    text.len()
                }
            };
            end += LENGTH_BYTES + length;
        }
    }
    let own = page.split_to(end);
    let views = spread_out(views, nulls.as_ref(), 0).into();
    let buffers = Vec::from_iter((long_lengths > 0).then(|| Buffer::from(own.clone())));
    let lengths_are_ascii = long_lengths.to_le_bytes().is_ascii();
    if !lengths_are_ascii || simdutf8::basic::from_utf8(&own).is_err() {
        return Ok(StringViewArray::try_new(views, buffers, nulls).ok());
    }
    // SAFETY: there is a view for each row, which is empty or was made from a text in `own`. All of that is UTF-8, and
    // only ASCII bytes stand between its texts, so each text is UTF-8 too.
    Ok(Some(unsafe {
        StringViewArray::new_unchecked(views, buffers, nulls)
    }))
}

#[cfg(test)]
mod tests {
    use arrow::array::Array;

    use super::*;

    fn page<T: AsRef<[u8]>>(texts: impl IntoIterator<Item = T>) -> Bytes {
        let entry = |text: T| [&(text.as_ref().len() as u32).to_le_bytes(), text.as_ref()].concat();
        texts.into_iter().flat_map(entry).collect()
    }

    #[test]
    fn texts_of_any_length_reach_their_rows() {
        for (letter, longest) in [("a", 12), ("a", 127), ("é", 63), ("€", 300)] {
            let own = |length: usize| (length % 5 != 3).then(|| letter.repeat(length));
            let rows = Vec::from_iter((0..=longest).chain((0..9).rev()).map(own));
            let mut bytes = page(rows.iter().flatten());
            for rows in rows.chunks(7) {
                let nulls = Some(rows.iter().map(Option::is_some).collect());
                let read = texts(&mut bytes, rows.len(), nulls).unwrap().unwrap();
                read.to_data().validate_full().unwrap();
                assert!(read.iter().eq(rows.iter().map(Option::as_deref)));
            }
            assert!(bytes.is_empty());
        }
    }

    #[test]
    fn a_run_of_one_length_may_end_anywhere() {
        let rows = Vec::from_iter((0..1100).map(|number| format!("D{}", number * 31)));
        let read = texts(&mut page(&rows), rows.len(), None).unwrap().unwrap();
        assert!(read.iter().flatten().eq(&rows));
    }

    #[test]
    fn a_length_does_not_complete_the_character_before_it() {
        // The second length, 0xa9, makes the bytes of the page as a whole UTF-8.
        let mut bytes = page([&b"caf\xc3"[..], &[b'a'; 0xa9]]);
        assert!(str::from_utf8(&bytes).is_ok());
        assert!(texts(&mut bytes, 2, None).unwrap().is_none());
        assert!(texts(&mut page([b"\xff"]), 1, None).unwrap().is_none());
    }

    #[test]
    fn a_page_that_is_cut_short_is_an_error() {
        let whole = page(["short", "too long for a view"]);
        for length in 0..whole.len() {
            assert!(texts(&mut whole.slice(..length), 2, None).is_err());
        }
    }
}
