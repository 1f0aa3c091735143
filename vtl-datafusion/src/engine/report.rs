//! What a run is doing, and what each of its stages did.

use std::sync::Arc;
use std::time::Duration;

use datafusion::logical_expr::LogicalPlan;
use parking_lot::Mutex;
use vtl_exec::Usage;
use vtl_io::{Scan, ScanMetrics};
use vtl_planner::Rewrite;

/// One plan, and the statements that it computes.
#[derive(Clone, Debug)]
pub struct StageReport {
    /// Each statement's name, with the rewrites that fired in it.
    pub statements: Vec<(String, Vec<Rewrite>)>,
    /// Whether its rows are kept for later stages.
    pub is_stored: bool,
    /// Absent for a routine.
    pub plan: Option<LogicalPlan>,
    pub rows: u64,
    pub time: Duration,
    pub scans: Vec<(String, ScanMetrics)>,
    pub usage: Usage,
}

/// The running stage. Clones see the same.
#[derive(Clone, Default)]
pub struct Progress(Arc<Mutex<Stage>>);

#[derive(Default)]
struct Stage {
    statement: String,
    scans: Vec<(String, Arc<Scan>)>,
}

impl Progress {
    pub(super) fn begin(&self, statement: String) {
        *self.0.lock() = Stage { statement, scans: vec![] };
    }

    pub(super) fn watch(&self, input: &str, scan: Arc<Scan>) {
        self.0.lock().scans.push((input.to_owned(), scan));
    }

    pub fn statement(&self) -> String {
        self.0.lock().statement.clone()
    }

    /// How far it has read each of its inputs.
    pub fn scans(&self) -> Vec<(String, ScanMetrics)> {
        self.0.lock().scans.iter().map(|(name, scan)| (name.clone(), scan.metrics())).collect()
    }
}
