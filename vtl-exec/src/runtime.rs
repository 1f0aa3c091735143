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

use crate::{Batches, Cut, Cuts, Operator, Stored};

#[derive(Debug)]
pub struct Runtime {
    pub threads: usize,
    /// The rows to aim at in one part: few enough for its keys to stay in a core's cache.
    pub part_rows: usize,
    /// Rows that wait for their reader are kept here while there is room, and else on disk.
    pub pool: Arc<dyn MemoryPool>,
    /// The most that rows which must be in memory together may take.
    pub memory_limit: usize,
    pub temp_dir: PathBuf,
    /// Present where a plan runs on several machines.
    pub(crate) cuts: Option<Arc<dyn Cuts>>,
    held: AtomicUsize,
    usage: Arc<Mutex<Usage>>,
}

/// What operators have used since the last look.
#[derive(Clone, Debug, Default)]
pub struct Usage {
    /// The most bytes of rows that were held at once.
    pub peak_bytes: usize,
    pub spilled_bytes: usize,
    /// How each join, grouping and window was run.
    pub strategies: Vec<String>,
}

/// Counts bytes as held until it is dropped.
#[derive(Debug)]
pub(crate) struct Charge {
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
        let (threads, part_rows) = (threads.max(1), part_rows.max(1));
        Arc::new(Self {
            threads,
            part_rows,
            pool,
            memory_limit,
            temp_dir,
            cuts: None,
            held: AtomicUsize::new(0),
            usage: Arc::default(),
        })
    }

    /// For a plan that runs on several machines. What it uses is recorded here too.
    pub fn with_cuts(&self, cuts: Arc<dyn Cuts>) -> Arc<Self> {
        /// Key ranges depend on the threads, and every machine must choose the same.
        const THREADS: usize = 2;
        Arc::new(Self {
            threads: THREADS,
            part_rows: self.part_rows,
            pool: self.pool.clone(),
            memory_limit: self.memory_limit,
            temp_dir: self.temp_dir.clone(),
            cuts: Some(cuts),
            held: AtomicUsize::new(0),
            usage: self.usage.clone(),
        })
    }

    /// Whether stored rows should stay in their parts, given the rows of all and of the largest.
    pub fn keeps_parts(&self, total: usize, largest: usize) -> bool {
        total > self.part_rows && largest <= 32 * self.part_rows
    }

    /// Runs an operator now, so that its size is known.
    pub(crate) async fn store(
        self: &Arc<Self>,
        operator: Arc<dyn Operator>,
    ) -> Result<Arc<dyn Operator>> {
        match &self.cuts {
            Some(cuts) => cuts.carry(Cut::plain(operator)).await,
            None => Ok(Stored::collect(operator, self).await?.whole()),
        }
    }

    pub fn take_usage(&self) -> Usage {
        std::mem::take(&mut self.usage.lock())
    }

    pub fn note_strategy(&self, strategy: String) {
        self.usage.lock().strategies.push(strategy);
    }

    pub(crate) fn note_spill(&self, bytes: usize) {
        self.usage.lock().spilled_bytes += bytes;
    }

    pub(crate) fn charge(self: &Arc<Self>, bytes: usize) -> Charge {
        let mut charge = Charge {
            runtime: self.clone(),
            bytes: 0,
        };
        charge.grow(bytes);
        charge
    }

    /// All rows of a stream, which `what` needs in memory together.
    pub(crate) async fn collect(
        self: &Arc<Self>,
        mut batches: Batches,
        what: &str,
    ) -> Result<(Vec<RecordBatch>, Charge)> {
        let (mut collected, mut charge, mut rows) = (Vec::new(), self.charge(0), 0);
        while let Some(batch) = batches.try_next().await? {
            charge.grow(crate::stash::bytes_of(&batch));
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
            collected.extend(Some(batch).filter(|batch| batch.num_rows() > 0));
        }
        Ok((collected, charge))
    }
}

impl Charge {
    fn grow(&mut self, bytes: usize) {
        self.bytes += bytes;
        let held = self.runtime.held.fetch_add(bytes, Relaxed) + bytes;
        let mut usage = self.runtime.usage.lock();
        usage.peak_bytes = usage.peak_bytes.max(held);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.runtime.held.fetch_sub(self.bytes, Relaxed);
    }
}
