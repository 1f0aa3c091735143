//! What lies under the public API: running the graph of statements stage by stage, on files, in a host or on a cluster.

mod ambiguity;
mod confidentiality;
mod destination;
mod files;
mod lineage;
mod outcome;
mod remote;
mod report;
mod routine;
mod scheduler;
mod session;
mod stack;
mod tables;
mod validation;
mod venue;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use vtl_model::time::{Day, PeriodStyle};
use vtl_model::{Catalog, Diagnostic};

pub use destination::Destination;
pub(crate) use outcome::Outcome;
pub use outcome::Rows;
pub use remote::{Cluster, Remote, Worker};
pub use report::{Progress, StageReport};
pub(crate) use scheduler::Scheduler;
pub(crate) use session::Session;
pub(crate) use stack::{polled_with_room, with_room};
pub(crate) use tables::values;
pub(crate) use venue::Venue;
pub use vtl_analyzer::{Assigned, Assignment};

use crate::host::HostInput;

#[derive(Clone, Debug)]
pub struct Script {
    /// What messages call it.
    pub name: String,
    pub text: String,
    /// Whether it may end in a bare expression.
    pub is_query: bool,
}

impl Script {
    /// The line and the column of a byte, counted from 1.
    pub fn position(&self, byte: u32) -> (usize, usize) {
        let before = &self.text[..self.text.floor_char_boundary(byte as usize)];
        let line = before.rsplit('\n').next().unwrap_or_default();
        (before.matches('\n').count() + 1, line.chars().count() + 1)
    }
}

/// What scripts may read.
#[derive(Clone, Default)]
pub struct Inputs {
    pub catalog: Catalog,
    /// The catalog's data sets that are files. A check needs none.
    pub sources: BTreeMap<String, vtl_io::Source>,
    /// Those that are a host's plans.
    pub hosted: BTreeMap<String, Arc<HostInput>>,
    /// Inputs that exist but cannot be used, each with the error that a use of it gets.
    pub unusable: BTreeMap<String, Diagnostic>,
    /// Where inputs were looked for and what was found, for a name that is not among them.
    pub hint: Option<String>,
    /// Functions that `eval` may call, by their names.
    pub functions: BTreeMap<String, Arc<ScalarUDF>>,
}

impl Inputs {
    /// What reading the files has shown since the last call.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.sources.values().flat_map(vtl_io::Source::take_warnings).collect()
    }

    pub(crate) fn forget(&mut self, name: &str) {
        self.catalog.scalars.remove(name);
        self.catalog.datasets.remove(name);
        self.hosted.remove(name);
    }
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub doubles: bool,
    pub sql_windows: bool,
    /// How a host gets periods.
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
    /// Makes the scripts' checks ready to be counted, for a validation.
    pub checks: Option<vtl_analyzer::checks::CheckOptions>,
    /// Makes the scripts ready for their lineage to be traced.
    pub lineage: bool,
    /// The cluster that runs the stages, if this process does not.
    pub remote: Option<Arc<Remote>>,
}

impl Default for Settings {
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
            checks: None,
            lineage: false,
            remote: None,
        }
    }
}

impl Settings {
    /// The bytes that one input's key check may hold.
    pub fn key_check_memory(&self) -> usize {
        self.memory_limit / 10
    }
}

/// The value of `current_date()`.
pub fn today() -> Day {
    Day::from_naive(chrono::Local::now().date_naive()).unwrap_or_default()
}
