//! The lines of many offsets at once, for a message whose bad rows are to be set aside.

use std::ops::Range;

use tokio::sync::OnceCell;
use vtl_io::text::TextSource;

use crate::Result;

/// The stretches of a text, each with the number of lines before it. They are counted when first needed.
#[derive(Default)]
pub(super) struct LineIndex(OnceCell<Vec<(Range<u64>, u64)>>);

fn line_ends(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

impl LineIndex {
    /// The line of each offset, from 1.
    pub async fn lines(&self, source: &TextSource, offsets: &[u64]) -> Result<Vec<u64>> {
        let count = async || -> Result<_> {
            let mut stretches = Vec::new();
            let mut lines = 0;
            for range in source.ranges_from(0) {
                stretches.push((range.clone(), lines));
                lines += line_ends(&source.read(range).await?);
            }
            Ok(stretches)
        };
        let mut order: Vec<usize> = (0..offsets.len()).collect();
        order.sort_unstable_by_key(|at| offsets[*at]);
        let mut rest = &order[..];
        let mut numbers = vec![0; offsets.len()];
        for (range, before) in self.0.get_or_try_init(count).await? {
            let within;
            (within, rest) = rest.split_at(rest.partition_point(|at| offsets[*at] < range.end));
            if within.is_empty() {
                continue;
            }
            let text = source.read(range.clone()).await?;
            let (mut counted, mut lines) = (0, *before);
            for &at in within {
                let end = text.len().min((offsets[at] - range.start) as usize);
                lines += line_ends(&text[counted..end]);
                counted = end;
                numbers[at] = source.places.origin(lines) + 1;
            }
        }
        Ok(numbers)
    }
}
