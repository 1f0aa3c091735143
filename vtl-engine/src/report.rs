//! What a run is doing, and what each of its stages did.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use vtl_analyzer::ir::NodeId;
use vtl_exec::ResourceUsage;
use vtl_io::{Scan, ScanMetrics};
use vtl_planner::{Rewrite, Rewritten};

use super::scheduler::ScheduledStage;
use crate::executable::AnalyzedScripts;

/// One plan, and the statements that it computes.
#[derive(Clone, Debug, Default)]
pub struct StageReport {
    /// Each statement's name, with the rewrites that fired in it.
    pub statements: Vec<(String, Vec<Rewrite>)>,
    /// Whether its rows are kept for later stages.
    pub is_stored: bool,
    /// In an explained run, the stage's plans as text, in the order in which they run. A routine has none.
    pub plans: Vec<String>,
    pub rows: u64,
    pub time: Duration,
    pub scans: Vec<(String, ScanMetrics)>,
    pub usage: ResourceUsage,
}

/// Tells which statements a stage computes.
pub(super) struct Statements {
    analyzed: Arc<AnalyzedScripts>,
    rewritten: Rewritten,
    /// The assignments whose points each node yields.
    of_node: HashMap<NodeId, Vec<usize>>,
}

impl Statements {
    pub fn new(analyzed: Arc<AnalyzedScripts>, roots: &[NodeId], rewritten: Rewritten) -> Self {
        let fused: HashMap<&NodeId, &NodeId> = roots.iter().zip(&rewritten.roots).collect();
        let mut of_node: HashMap<NodeId, Vec<usize>> = HashMap::new();
        for (position, result) in analyzed.analysis.results.iter().enumerate() {
            let Some(node) = result.node() else { continue };
            for node in [rewritten.bases.get(&node).unwrap_or(&node)]
                .into_iter()
                .chain(fused.get(&node).copied())
            {
                of_node.entry(*node).or_default().push(position);
            }
        }
        Self {
            analyzed,
            rewritten,
            of_node,
        }
    }

    /// The report of a stage that has not run.
    pub fn report(&self, stage: &ScheduledStage) -> StageReport {
        let nodes = stage.computes.iter().chain([&stage.node]);
        let positions: BTreeSet<usize> = nodes
            .filter_map(|node| self.of_node.get(node))
            .flatten()
            .copied()
            .collect();
        let statement = |position: usize| {
            let result = &self.analyzed.analysis.results[position];
            let applied = &self.rewritten.applied;
            let span = result.span;
            let first = applied.partition_point(|(_, place)| {
                (place.script, place.start) < (span.script, span.start)
            });
            let within = applied[first..]
                .iter()
                .take_while(|(_, place)| place.script == span.script && place.start < span.end);
            (
                result.name.clone(),
                within.map(|(rewrite, _)| *rewrite).collect(),
            )
        };
        let statements = positions.into_iter().map(statement).collect();
        StageReport {
            statements,
            is_stored: stage.root.is_none(),
            ..StageReport::default()
        }
    }
}

/// The progress of the running stage, which all clones share.
#[derive(Clone, Default)]
pub struct CurrentStage(Arc<Mutex<RunningStage>>);

#[derive(Default)]
struct RunningStage {
    statement: String,
    scans: Arc<Mutex<Vec<WatchedScan>>>,
}

type WatchedScan = (String, Arc<Scan>);

impl CurrentStage {
    pub(super) fn begin(&self, statement: String) {
        *self.0.lock() = RunningStage {
            statement,
            scans: Arc::default(),
        };
    }

    pub(super) fn watch(&self, input: &str, scan: Arc<Scan>) {
        self.0.lock().scans.lock().push((input.to_owned(), scan));
    }

    /// Watches the scans of a stage that started before its turn, also those that it has yet to open.
    pub(super) fn watch_all(&self, early: &Self) {
        let scans = early.0.lock().scans.clone();
        self.0.lock().scans = scans;
    }

    pub fn statement(&self) -> String {
        self.0.lock().statement.clone()
    }

    /// How far the stage has read each of its inputs.
    pub fn scans(&self) -> Vec<(String, ScanMetrics)> {
        let scans = self.0.lock().scans.lock().clone();
        let metrics = |(name, scan): WatchedScan| (name, scan.metrics());
        scans.into_iter().map(metrics).collect()
    }
}
