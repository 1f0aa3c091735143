//! The two ends of an exchange between machines. Rows travel as packets, which keep their columns coded.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use datafusion::error::Result;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vtl_arrow::Groups;

use crate::ipc::{decode_packet, encode_packet};
use crate::operator::{Operator, from_fn, gathered};
use crate::route::{buckets_of, scattered};
use crate::spill_buffer::{BatchHandle, SpillBuffer};
use crate::{BatchStream, Runtime};

/// Each packet has its own dictionaries, so it should have many rows.
const PACKET_ROWS: usize = 1 << 13;

/// Which task each row of a fragment goes to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Routing {
    columns: Vec<usize>,
    /// The first bucket of each receiving task, and the number of buckets.
    starts: Vec<usize>,
}

impl Routing {
    pub(crate) fn new(columns: Vec<usize>, starts: Vec<usize>) -> Self {
        Self { columns, starts }
    }

    pub fn receivers(&self) -> usize {
        self.starts.len() - 1
    }

    /// The rows as packets, each with the task that it is for and its row count.
    pub fn packets(&self, rows: BatchStream) -> BoxStream<'static, Result<(usize, usize, Buffer)>> {
        let (columns, count) = (self.columns.clone(), self.receivers());
        let owners: Vec<u32> = (self.starts.windows(2).zip(0..))
            .flat_map(|(bounds, task)| (bounds[0]..bounds[1]).map(move |_| task))
            .collect();
        let cut = move |rows: Result<RecordBatch>| -> Result<_> {
            let rows = rows?;
            let mut ids = buckets_of(&rows, &columns, owners.len())?;
            ids.iter_mut().for_each(|id| *id = owners[*id as usize]);
            let (rows, runs) = scattered(&rows, &Groups { ids, count })?;
            Ok(stream::iter(runs).map(move |(task, start, length)| {
                Ok((task, length, encode_packet(&rows.slice(start, length))?))
            }))
        };
        gathered(rows, PACKET_ROWS * count)
            .map(cut)
            .try_flatten()
            .boxed()
    }
}

/// Holds the packets that a task receives from one input. They come in any order.
pub struct Inbox {
    buffer: SpillBuffer,
    batches: Vec<(u64, BatchHandle)>,
    rows: u64,
}

impl Inbox {
    pub fn new(runtime: &Arc<Runtime>) -> Self {
        Self {
            buffer: SpillBuffer::new(runtime),
            batches: vec![],
            rows: 0,
        }
    }

    pub fn push(&mut self, rank: u64, packet: Buffer) -> Result<()> {
        let rows = decode_packet(packet)?;
        self.rows += rows.num_rows() as u64;
        self.batches.push((rank, self.buffer.keep_whole(&rows)?));
        Ok(())
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The rows as one part, in the order of their packets' ranks. So sums of doubles are the same in each run.
    pub fn into_operator(mut self) -> Operator {
        self.batches.sort_by_key(|(rank, _)| *rank);
        let (buffer, unread) = (Arc::new(self.buffer), Mutex::new(self.batches));
        from_fn(1, move |_| {
            let (buffer, batches) = (buffer.clone(), std::mem::take(&mut *unread.lock()));
            stream::iter(batches.into_iter().map(move |(_, own)| buffer.load(&own))).boxed()
        })
    }
}
