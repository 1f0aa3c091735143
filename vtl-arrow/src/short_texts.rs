//! Coded texts laid end to end, as other programs want them.

use arrow::array::{Array, ArrayRef, StringArray, UInt16Array};
use arrow::buffer::{NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::compute::take;
use arrow::error::ArrowError;

/// A text of up to this many bytes is copied as one word.
const WORD: usize = 16;

/// The entry of each code, as `Utf8`. Arrow's `take` calls `memcpy` for each row, which is slow for short texts.
pub fn take_texts(entries: &StringArray, codes: ScalarBuffer<u16>) -> Result<ArrayRef, ArrowError> {
    let word = |text: Option<&str>| {
        let (bytes, mut word) = (text.unwrap_or_default().as_bytes(), [0; WORD]);
        word.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some((word, bytes.len()))
    };
    let words: Option<Vec<([u8; WORD], usize)>> = entries.iter().map(word).collect();
    let Some(words) = words.filter(|_| codes.len() < i32::MAX as usize / WORD) else {
        return take(entries, &UInt16Array::new(codes, None), None);
    };
    let longest = words.iter().map(|(_, length)| *length).max().unwrap_or(0);
    let mut bytes = vec![0; codes.len() * longest + WORD];
    let mut offsets = vec![0; codes.len() + 1];
    let mut end = 0;
    for (offset, code) in offsets[1..].iter_mut().zip(codes.iter()) {
        let (word, length) = &words[usize::from(*code)];
        bytes[end..end + WORD].copy_from_slice(word);
        end += length;
        *offset = end as i32;
    }
    bytes.truncate(end);
    let is_valid = |code: &u16| entries.is_valid(usize::from(*code));
    let nulls =
        (entries.null_count() > 0).then(|| codes.iter().map(is_valid).collect::<NullBuffer>());
    let texts = StringArray::try_new(OffsetBuffer::new(offsets.into()), bytes.into(), nulls)?;
    Ok(std::sync::Arc::new(texts))
}

#[cfg(test)]
mod tests {
    use arrow::array::AsArray;

    use super::*;

    #[test]
    fn short_and_long_entries_reach_their_rows() {
        for last in ["sixteen bytes...", "seventeen bytes.."] {
            let entries = StringArray::from(vec![Some("é"), None, Some(""), Some(last)]);
            let texts = take_texts(&entries, vec![3, 0, 1, 2, 0, 3].into()).unwrap();
            assert_eq!(
                Vec::from_iter(texts.as_string::<i32>()),
                [Some(last), Some("é"), None, Some(""), Some("é"), Some(last)]
            );
        }
    }
}
