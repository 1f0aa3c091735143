//! What the operators of one run share: threads, memory, and the record of what they did.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryPool;
use futures::TryStreamExt;
use parking_lot::Mutex;
use vtl_model::{Diagnostic, codes, setting};

use crate::{BatchStream, Limits};

#[derive(Clone, Debug)]
pub struct Runtime {
    pub threads: usize,
    /// The number of rows to aim at in one part: few enough for its keys to stay in a core's cache.
    pub part_rows: usize,
    /// Rows that wait for their reader are kept here while there is room, and else on disk.
    pub pool: Arc<dyn MemoryPool>,
    /// The limit, in bytes, on rows that must be in memory together.
    pub memory_limit: usize,
    pub temp_dir: PathBuf,
    held: Arc<AtomicUsize>,
    usage: Arc<Mutex<ResourceUsage>>,
}

/// What operators have used since the last [`Runtime::take_usage`].
#[derive(Clone, Debug, Default)]
pub struct ResourceUsage {
    /// The most bytes of rows that were held at once.
    pub peak_bytes: usize,
    pub spilled_bytes: usize,
    /// What happened that the plans do not show, for people.
    pub notes: Vec<String>,
}

/// Counts bytes as held until it is dropped.
#[derive(Debug)]
pub(crate) struct MemoryCharge {
    runtime: Arc<Runtime>,
    bytes: usize,
}

impl Runtime {
    pub fn new(
        threads: usize,
        part_rows: usize,
        pool: Arc<dyn MemoryPool>,
        memory_limit: usize,
        temp_dir: PathBuf,
    ) -> Arc<Self> {
        let threads = threads.max(1);
        let part_rows = part_rows.max(1);
        Arc::new(Self {
            threads,
            part_rows,
            pool,
            memory_limit,
            temp_dir,
            held: Arc::default(),
            usage: Arc::default(),
        })
    }

    /// The limits of a plan that runs in this process.
    pub fn limits(&self) -> Limits {
        Limits {
            part_rows: self.part_rows,
            memory_limit: self.memory_limit,
            is_distributed: false,
        }
    }

    /// The same runtime, for rows of which a part has only this many.
    pub fn with_part_rows(&self, part_rows: usize) -> Arc<Self> {
        Arc::new(Self {
            part_rows,
            ..self.clone()
        })
    }

    /// The bytes of rows that each thread may have in hand.
    pub(crate) fn memory_per_thread(&self) -> usize {
        self.memory_limit / 4 / self.threads
    }

    /// Whether these rows are more than a thread should hold. Parts of the usual size never are.
    pub(crate) fn is_overfull(&self, rows: usize, bytes: usize) -> bool {
        bytes > self.memory_per_thread() && rows > 2 * self.part_rows
    }

    pub fn take_usage(&self) -> ResourceUsage {
        std::mem::take(&mut self.usage.lock())
    }

    pub fn note(&self, note: String) {
        self.usage.lock().notes.push(note);
    }

    pub(crate) fn note_spill(&self, bytes: usize) {
        self.usage.lock().spilled_bytes += bytes;
    }

    pub(crate) fn charge(self: &Arc<Self>, bytes: usize) -> MemoryCharge {
        let mut charge = MemoryCharge {
            runtime: self.clone(),
            bytes: 0,
        };
        charge.grow(bytes);
        charge
    }

    /// Reads a whole stream into memory. `what` names its rows in the error if they do not fit.
    pub(crate) async fn collect(
        self: &Arc<Self>,
        mut batches: BatchStream,
        what: &str,
    ) -> Result<(Vec<RecordBatch>, MemoryCharge)> {
        let mut collected = Vec::new();
        let mut charge = self.charge(0);
        let mut rows = 0;
        while let Some(batch) = batches.try_next().await? {
            charge.grow(crate::spill_buffer::bytes_of(&batch));
            rows += batch.num_rows();
            // Parts of the usual size always run, however small the limit.
            if (charge.bytes > self.memory_limit && rows > 16 * self.part_rows)
                || rows >= u32::MAX as usize
            {
                let too_large = Diagnostic::new(
                    codes::OUT_OF_MEMORY,
                    format!("{what} does not fit in memory, and cannot be split"),
                );
                return Err(vtl_udf::external(
                    too_large.with_help(format!("raise `{}`", setting("memory-limit"))),
                ));
            }
            if batch.num_rows() > 0 {
                collected.push(batch);
            }
        }
        Ok((collected, charge))
    }
}

impl MemoryCharge {
    fn grow(&mut self, bytes: usize) {
        self.bytes += bytes;
        let held = self.runtime.held.fetch_add(bytes, Relaxed) + bytes;
        let mut usage = self.runtime.usage.lock();
        usage.peak_bytes = usage.peak_bytes.max(held);
    }
}

impl Drop for MemoryCharge {
    fn drop(&mut self) {
        self.runtime.held.fetch_sub(self.bytes, Relaxed);
    }
}
