//! Starts small stages before their turn, on the cores that the current stage cannot use.
//!
//! A stage's rows, and its error, are still handed over in its turn. So a run gives the same results in the same
//! order, and fails with the same error, as if it took one stage at a time.

use std::sync::Arc;

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use vtl_analyzer::ir::{NodeId, Op};
use vtl_common::RowSize;
use vtl_exec::{BatchStream, PartSource};
use vtl_planner::Repr;

use super::{ScheduledStage, Scheduler, is_hosted};
use crate::tables::Tables;
use crate::{CurrentStage, with_stack};

/// How many of the next stages are considered, for each thread.
const STAGES_IN_VIEW: usize = 4;

/// A stage that is running before its turn. Dropping it stops the work.
pub(super) struct EarlyStage {
    pub plan: LogicalPlan,
    pub reprs: Vec<Repr>,
    pub progress: CurrentStage,
    pub rows: EarlyRows,
}

pub(super) enum EarlyRows {
    /// A result, of which only the first batches are computed until it is read.
    Streamed(Mutex<BatchStream>),
    Stored(SpawnedTask<Result<Arc<dyn PartSource>>>),
}

impl Scheduler {
    /// Starts those of the next stages that have all they need, while there are threads for them.
    pub(super) fn start_early_stages(&mut self, current: &mut ScheduledStage) {
        let threads = self.backend.runtime.threads;
        if !self.runs_side_by_side || threads == 1 {
            return;
        }
        self.room_for_others = if self.load(current) == 1 { threads } else { 0 };
        let mut stages = std::mem::take(&mut self.stages);
        let in_view = STAGES_IN_VIEW * threads;
        let started = stages
            .iter()
            .take(in_view)
            .filter(|stage| stage.early.is_some());
        let busy = started.filter_map(|stage| stage.load).sum::<usize>();
        // The task that takes the current result's rows mostly waits, so there is room for one more.
        let mut idle = (threads + 1).saturating_sub(busy.saturating_add(self.load(current)));
        for stage in stages.iter_mut().take(in_view) {
            let is_ready = stage
                .reads
                .iter()
                .all(|node| self.earlier.stored.contains_key(node));
            if idle == 0 || stage.early.is_some() || !is_ready {
                continue;
            }
            let load = self.load(stage);
            if load <= idle {
                // A stage that cannot be planned is planned again in its turn, which is when its error is due.
                stage.early = self.start(stage).ok();
                idle -= load;
            }
        }
        self.stages = stages;
    }

    /// How many threads a stage can keep busy, as far as the sizes of its inputs tell.
    fn load(&self, stage: &mut ScheduledStage) -> usize {
        let parts = |node: &NodeId| self.parts_read(*node);
        *stage.load.get_or_insert_with(|| {
            let nodes = stage.computes.iter().chain(&stage.reads);
            nodes.map(parts).fold(1, usize::max)
        })
    }

    /// How many parts' worth of rows a stage reads from a node, if that is an input or stored.
    fn parts_read(&self, node: NodeId) -> usize {
        let part_rows = self.backend.runtime.part_rows;
        let demand = &self.demands[&node];
        let columns: Vec<usize> = demand.columns.iter().copied().collect();
        let (rows, size) = match (self.earlier.stored.get(&node), &self.program[node].op) {
            (Some(stored), _) => {
                let rows = stored.rows.stats(&[]).map(|stats| stats.total_rows());
                let size = RowSize::of([]).with_text(stored.rows.row_bytes(&[]));
                (rows.unwrap_or(usize::MAX), size)
            }
            // DataFusion runs these on as many threads as it likes.
            (None, Op::Eval { .. }) => return usize::MAX,
            _ if is_hosted(&self.context, &self.program, node) => return usize::MAX,
            (None, Op::Scan(name)) if let Some(input) = self.files.get(name) => {
                let scan = input.table.scan(&[], &demand.conditions);
                let schema = input.table.schema();
                let types = columns
                    .iter()
                    .map(|column| schema.field(*column).data_type());
                let size = RowSize::of(types).with_text(input.table.row_bytes(&columns));
                (scan.parts().iter().map(|part| part.rows).sum(), size)
            }
            _ => return 0,
        };
        rows.div_ceil(size.part_rows(part_rows))
    }

    fn start(&mut self, stage: &ScheduledStage) -> Result<EarlyStage> {
        let progress = CurrentStage::default();
        let mut tables = Tables {
            context: &self.context,
            program: &self.program,
            files: &self.files,
            earlier: &self.earlier,
            progress: &progress,
            is_dry: false,
            count: 0,
        };
        let demand = &self.demands[&stage.node];
        let (plan, reprs) = with_stack(|| {
            self.lowerer
                .lower(&self.program, &mut tables, stage.node, demand)
        })?;
        let (backend, own) = (self.backend.clone(), plan.clone());
        let rows = if stage.root.is_some() {
            let batches =
                stream::once(async move { backend.stream(&own, false).await }).try_flatten();
            EarlyRows::Streamed(vtl_exec::started(batches.boxed(), &self.backend.runtime).into())
        } else {
            EarlyRows::Stored(SpawnedTask::spawn(async move { backend.store(&own).await }))
        };
        Ok(EarlyStage {
            plan,
            reprs,
            progress,
            rows,
        })
    }
}
