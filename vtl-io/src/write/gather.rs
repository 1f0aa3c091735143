//! Cuts a stream of batches of any size into blocks that are worth a task and bounded in memory.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::UInt16Type;
use arrow::error::ArrowError;

/// Some rows, as one array for each column.
#[derive(Clone, Debug)]
pub struct RowColumns {
    pub columns: Vec<ArrayRef>,
    pub len: usize,
}

impl From<RecordBatch> for RowColumns {
    fn from(batch: RecordBatch) -> Self {
        Self {
            len: batch.num_rows(),
            columns: batch.columns().to_vec(),
        }
    }
}

impl RowColumns {
    /// The columns at these positions.
    pub fn pick(&self, positions: &[usize]) -> Self {
        let columns = positions.iter().map(|&at| Arc::clone(&self.columns[at]));
        Self {
            columns: columns.collect(),
            len: self.len,
        }
    }

    pub fn slice(&self, start: usize, len: usize) -> Self {
        Self {
            columns: self
                .columns
                .iter()
                .map(|column| column.slice(start, len))
                .collect(),
            len,
        }
    }

    pub fn concat(pieces: &[Self]) -> Result<Self, ArrowError> {
        let width = pieces.first().map_or(0, |piece| piece.columns.len());
        let columns = (0..width).map(|index| {
            vtl_arrow::concat(
                &pieces
                    .iter()
                    .map(|piece| &piece.columns[index])
                    .collect::<Vec<_>>(),
            )
        });
        Ok(Self {
            columns: columns.collect::<Result<_, _>>()?,
            len: row_count(pieces),
        })
    }

    /// The same rows, no longer holding on to the text of other rows.
    pub fn compacted(mut self) -> Self {
        for column in &mut self.columns {
            if let Some(text) = column.as_string_view_opt() {
                *column = Arc::new(text.gc());
            }
        }
        self
    }

    /// The bytes of the strings that do not fit in their views.
    fn long_text_bytes(&self) -> usize {
        self.columns.iter().map(long_text_bytes).sum()
    }
}

fn long_text_bytes(column: &ArrayRef) -> usize {
    let coded = column.as_dictionary_opt::<UInt16Type>();
    let texts = coded
        .map_or(column, |coded| coded.values())
        .as_string_view_opt();
    match (
        texts.filter(|texts| !texts.data_buffers().is_empty()),
        coded,
    ) {
        (None, _) => 0,
        (Some(texts), None) => texts.total_buffer_bytes_used(),
        // The text counts for each row, since the encoder may find that a dictionary does not pay.
        (Some(texts), Some(coded)) => {
            let length = |code: &u16| texts.views().get(usize::from(*code)).map(|own| *own as u32);
            coded
                .keys()
                .values()
                .iter()
                .filter_map(length)
                .map(|own| own as usize)
                .sum()
        }
    }
}

pub fn row_count(pieces: &[RowColumns]) -> usize {
    pieces.iter().map(|piece| piece.len).sum()
}

/// Rows that are encoded together.
pub(super) type RowBlock = Vec<RowColumns>;

/// The rows of a row group or of a block of text.
pub(super) const BLOCK_ROWS: usize = 128 << 10;
/// Bounds a block's cells, and apart from them its long strings.
const BLOCK_BYTES: usize = vtl_common::PART_BYTES;
const CELL_BYTES: usize = 16;
/// However wide the rows: smaller row groups would take more memory in the footer than they save.
const FEWEST_ROWS: usize = 1024;
/// Batches under this size are copied together, since each has a fixed cost and may pin a large buffer.
const CRUMB_ROWS: usize = 512;
const MOST_CRUMBS: usize = 64;

pub(super) struct BlockGatherer {
    most_rows: usize,
    block: RowBlock,
    /// How many pieces at the end of the block are crumbs.
    crumbs: usize,
    rows: usize,
    text_bytes: usize,
}

impl BlockGatherer {
    pub fn new(most_rows: usize, width: usize) -> Self {
        let most_rows = most_rows.min((BLOCK_BYTES / CELL_BYTES / width.max(1)).max(FEWEST_ROWS));
        Self {
            most_rows,
            block: Vec::new(),
            crumbs: 0,
            rows: 0,
            text_bytes: 0,
        }
    }

    /// Adds a batch, and returns the blocks that it fills.
    pub fn push(&mut self, batch: &RowColumns) -> Result<Vec<RowBlock>, ArrowError> {
        let text_per_row = batch.long_text_bytes().div_ceil(batch.len.max(1));
        let mut full = Vec::new();
        let mut start = 0;
        while start < batch.len {
            let room_for_text = (BLOCK_BYTES - self.text_bytes).div_ceil(text_per_row.max(1));
            let len = (batch.len - start)
                .min(self.most_rows - self.rows)
                .min(room_for_text);
            self.block.push(if len == batch.len {
                batch.clone()
            } else {
                batch.slice(start, len)
            });
            start += len;
            self.rows += len;
            self.text_bytes += len * text_per_row;
            self.crumbs = if len < CRUMB_ROWS { self.crumbs + 1 } else { 0 };
            if self.rows == self.most_rows || self.text_bytes >= BLOCK_BYTES {
                full.push(self.take());
            } else if self.crumbs == MOST_CRUMBS {
                let crumbs = self.block.split_off(self.block.len() - MOST_CRUMBS);
                self.block.push(RowColumns::concat(&crumbs)?.compacted());
                self.crumbs = 0;
            }
        }
        Ok(full)
    }

    /// What has been gathered so far.
    pub fn take(&mut self) -> RowBlock {
        self.crumbs = 0;
        self.rows = 0;
        self.text_bytes = 0;
        std::mem::take(&mut self.block)
    }
}
