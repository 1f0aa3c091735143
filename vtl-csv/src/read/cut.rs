//! Cuts a text into parts of whole records, and works on several parts at once.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use bytes::Bytes;
use vtl_common::OrderedTasks;
use vtl_io::job_failure;
use vtl_io::text::{Delimiter, TextSource};

use super::tokenizer::{LONGEST_RECORD, is_line_end};
use crate::Result;

/// The size of a part, unless one record is longer.
pub const PART_BYTES: usize = 4 << 20;

/// A stretch of records, and how to cut it.
pub struct Cutter {
    pub source: Arc<TextSource>,
    /// Where the first record starts.
    pub start: u64,
    pub delimiter: Delimiter,
    pub part_bytes: usize,
}

impl Cutter {
    /// Runs `work` on each part, several at once, and hands the outcomes to `take` in order, until that breaks.
    pub async fn for_each_part<T: Send + 'static>(
        &self,
        work: impl Fn(&Bytes) -> T + Send + Sync + 'static,
        mut take: impl FnMut(Range<u64>, T) -> ControlFlow<()>,
    ) -> Result<()> {
        let work = Arc::new(work);
        let size = self.source.size();
        let step = self.part_bytes as u64;

        // Each read also has the end of the one before, where its first record most likely starts.
        let overlap = step / 64;
        let mut ranges = (self.start..size)
            .step_by(self.part_bytes)
            .map(|at| at.saturating_sub(overlap)..size.min(at + step));
        let mut reads = self.task_queue();
        let mut parts = self.task_queue();
        let mut start = self.start;
        while start < size {
            while reads.has_room()
                && let Some(range) = ranges.next()
            {
                let source = self.source.clone();
                reads.start(range.clone(), async move { source.read(range).await });
            }
            let Some((range, read)) = reads.join_oldest().await else {
                break;
            };
            let bytes = match start.checked_sub(range.start) {
                Some(taken) => read.map_err(job_failure)??.slice(taken as usize..),
                None => self.source.read(start..range.end).await?,
            };
            let boundary = if range.end == size {
                Some(bytes.len())
            } else {
                last_boundary(&bytes, self.delimiter)
            };
            // An endless record is passed on as it is, for the tokenizer to refuse.
            let Some(length) =
                boundary.or((bytes.len() > LONGEST_RECORD + 1).then_some(bytes.len()))
            else {
                continue;
            };
            let work = work.clone();
            parts.start(start..start + length as u64, async move {
                work(&bytes.slice(..length))
            });
            start += length as u64;
            while !parts.has_room()
                && let Some((range, outcome)) = parts.join_oldest().await
            {
                if take(range, outcome.map_err(job_failure)?).is_break() {
                    return Ok(());
                }
            }
        }
        while let Some((range, outcome)) = parts.join_oldest().await {
            if take(range, outcome.map_err(job_failure)?).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// A queue of jobs on ranges of the text. A text of one part is not worth a task.
    fn task_queue<T: Send + 'static>(&self) -> OrderedTasks<T, Range<u64>> {
        const MOST_AT_ONCE: usize = 16;
        if self.source.size().saturating_sub(self.start) <= self.part_bytes as u64 {
            return OrderedTasks::inline();
        }
        let threads = self.source.context.options.threads;
        OrderedTasks::new(threads.saturating_add(1).min(MOST_AT_ONCE))
    }
}

/// Where the last whole record ends, in a text that starts with a record and goes on past its end.
///
/// Only the tail is looked at, as a rule. A run of quotes of even length never changes whether we are inside quotes. An
/// odd run at the start of a field always does. Any other odd run closes a field or is plain text, so after it we are
/// outside, whatever came before.
fn last_boundary(text: &[u8], delimiter: Delimiter) -> Option<usize> {
    // A CR at the very end may be half of a CRLF.
    let mut end = text.len() - usize::from(text.ends_with(b"\r"));
    while end > 0 {
        let (toggles, outside) = toggles_before(text, end, delimiter);
        // Each stretch between two toggles, the last first. That after `outside` is outside, and so is every second one.
        let starts = toggles.iter().copied().chain([outside]);
        let ends = [end].into_iter().chain(toggles.iter().copied());
        for (start, end) in starts.zip(ends).skip(toggles.len() % 2).step_by(2) {
            if let Some(line_end) = memchr::memrchr2(b'\n', b'\r', &text[start..end]) {
                return Some(start + line_end + 1);
            }
        }
        end = outside;
    }
    None
}

/// The odd runs of quotes at the start of a field, from `end` back to any other odd run; and where that one starts, or 0.
fn toggles_before(text: &[u8], mut end: usize, delimiter: Delimiter) -> (Vec<usize>, usize) {
    let mut toggles = Vec::new();
    while let Some(last) = memchr::memrchr(b'"', &text[..end]) {
        end = text[..last]
            .iter()
            .rposition(|byte| *byte != b'"')
            .map_or(0, |before| before + 1);
        if (last - end).is_multiple_of(2) {
            if text[..end]
                .last()
                .is_some_and(|before| *before != delimiter.byte() && !is_line_end(*before))
            {
                return (toggles, end);
            }
            toggles.push(end);
        }
    }
    (toggles, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The same by a plain walk from the start.
    fn last_boundary_by_walking(text: &[u8]) -> Option<usize> {
        let mut inside = false;
        let mut may_open = true;
        let mut last = None;
        for (at, byte) in text.iter().enumerate() {
            if *byte == b'"' && (inside || may_open) {
                inside = !inside;
                may_open = true;
            } else if !inside {
                may_open = matches!(byte, b',' | b'\n');
                last = if *byte == b'\n' { Some(at + 1) } else { last };
            }
        }
        last
    }

    #[test]
    fn looking_back_agrees_with_walking_on_every_short_text() {
        for code in 0..4usize.pow(8) {
            let text: Vec<u8> = (0..8)
                .map(|place| b"a,\n\""[code >> (2 * place) & 3])
                .collect();
            assert_eq!(
                last_boundary(&text, Delimiter::COMMA),
                last_boundary_by_walking(&text),
                "{text:?}"
            );
        }
    }

    #[test]
    fn crlf_is_never_cut() {
        assert_eq!(last_boundary(b"a\r\nb\r", Delimiter::COMMA), Some(3));
        assert_eq!(last_boundary(b"a\rb", Delimiter::COMMA), Some(2));
    }
}
