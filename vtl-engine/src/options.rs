//! How programs are analyzed and run.

use std::path::PathBuf;
use std::sync::Arc;

use vtl_analyzer::checks::CheckOptions;
use vtl_model::time::PeriodStyle;

use crate::Runner;

/// What scripts are analyzed for. The results are the same for each, but some need more nodes in the program.
#[derive(Clone, Debug)]
pub enum Purpose {
    Run,
    /// Adds the nodes that count each check's points and list its failures.
    Validate(CheckOptions),
    /// Keeps what tracing needs and a run does not.
    Lineage,
}

#[derive(Clone, Debug)]
pub struct EngineOptions {
    pub doubles: bool,
    pub sql_windows: bool,
    /// How results in Arrow spell periods.
    pub periods: PeriodStyle,
    pub threads: usize,
    pub memory_limit: usize,
    pub temp_dir: PathBuf,
    /// Whether statements are fused before they are planned. It changes speed, never meaning.
    pub rewrites: bool,
    /// Whether plans run on DataFusion's own optimizer and operators, in place of ours.
    pub portable: bool,
    /// The rows that a worker takes at a time.
    pub part_rows: usize,
    /// The cluster that runs the stages, if this process does not.
    pub remote: Option<Arc<dyn Runner>>,
}

impl Default for EngineOptions {
    fn default() -> Self {
        Self {
            doubles: false,
            sql_windows: false,
            periods: PeriodStyle::Vtl,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            memory_limit: usize::MAX,
            temp_dir: std::env::temp_dir(),
            rewrites: true,
            portable: false,
            part_rows: 1 << 17,
            remote: None,
        }
    }
}

/// What a thread takes for the rows that it reads, computes and encodes, with what the allocator keeps of them.
const THREAD_BYTES: usize = 96 << 20;

impl EngineOptions {
    /// The most threads that a memory limit has room for. Half of it is theirs, and two always run.
    pub fn threads_within(memory_limit: usize) -> usize {
        (memory_limit / 2 / THREAD_BYTES).max(2)
    }

    /// The bytes that rows may hold while they wait. It is half of the limit, unless the threads need more than the rest.
    pub(crate) fn waiting_rows_memory(&self) -> usize {
        let limit = self.memory_limit;
        let left = limit.saturating_sub(self.threads.saturating_mul(THREAD_BYTES));
        left.clamp(limit / 4, limit / 2)
    }

    /// The bytes that one input's key check may hold.
    pub fn key_check_memory(&self) -> usize {
        self.memory_limit / 10
    }
}
