//! Cuts a text into parts of whole records, and works on several parts at once.

use std::collections::VecDeque;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::runtime::Handle;
use vtl_model::{Diagnostic, codes};

use super::options::Delimiter;
use super::source::Source;
use super::tokenizer::{LONGEST_RECORD, is_line_end};
use crate::read::Result;

/// The size of a part, unless one record is longer.
pub(crate) const PART_BYTES: usize = 4 << 20;

/// A stretch of records, and how to cut it.
pub(crate) struct Cutter {
    pub source: Arc<Source>,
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
        let (work, size, step) = (Arc::new(work), self.source.size(), self.part_bytes as u64);
        let tasks = Tasks::new(size.saturating_sub(self.start) > step);
        // Each read also has the end of the one before, where its first record most likely starts.
        let overlap = step / 64;
        let mut ranges = (self.start..size)
            .step_by(self.part_bytes)
            .map(|at| at.saturating_sub(overlap)..size.min(at + step));
        let (mut reads, mut parts, mut start) = (VecDeque::new(), VecDeque::new(), self.start);
        while start < size {
            reads.extend(
                ranges
                    .by_ref()
                    .take(tasks.width - reads.len())
                    .map(|range| {
                        let (source, wanted) = (self.source.clone(), range.clone());
                        (range, tasks.start(async move { source.read(wanted).await }))
                    }),
            );
            let Some((range, read)) = reads.pop_front() else {
                break;
            };
            let bytes = match start.checked_sub(range.start) {
                Some(taken) => read.await?.slice(taken as usize..),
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
            parts.push_back((
                start..start + length as u64,
                tasks.start(async move { Ok(work(&bytes.slice(..length))) }),
            ));
            start += length as u64;
            while let Some((range, outcome)) = (parts.len() >= tasks.width)
                .then(|| parts.pop_front())
                .flatten()
            {
                if take(range, outcome.await?).is_break() {
                    return Ok(());
                }
            }
        }
        for (range, outcome) in parts {
            if take(range, outcome.await?).is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// Runs work on other threads, if there is enough of it and a runtime to do so.
struct Tasks {
    runtime: Option<Handle>,
    /// How many reads, and how many parts, are under way at once.
    width: usize,
}

impl Tasks {
    fn new(parallel: bool) -> Self {
        const WIDEST: usize = 16;
        let runtime = Handle::try_current().ok().filter(|_| parallel);
        let width = runtime.as_ref().map_or(1, |runtime| {
            (runtime.metrics().num_workers() + 1).min(WIDEST)
        });
        Self { runtime, width }
    }

    fn start<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> BoxFuture<'static, Result<T>> {
        let Some(runtime) = &self.runtime else {
            return work.boxed();
        };
        let joined = runtime.spawn(work).map(|outcome| {
            match outcome.map_err(|error| error.try_into_panic()) {
                Ok(outcome) => outcome,
                Err(Ok(panic)) => std::panic::resume_unwind(panic),
                Err(Err(_)) => Err(Diagnostic::new(
                    codes::ENGINE_FAULT,
                    "reading was stopped before its end",
                )),
            }
        });
        joined.boxed()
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
        let (starts, ends) = (
            toggles.iter().copied().chain([outside]),
            [end].into_iter().chain(toggles.iter().copied()),
        );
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
        let (mut inside, mut may_open, mut last) = (false, true, None);
        for (at, byte) in text.iter().enumerate() {
            if *byte == b'"' && (inside || may_open) {
                (inside, may_open) = (!inside, true);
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
