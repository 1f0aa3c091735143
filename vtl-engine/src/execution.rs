//! One computation of several results.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt};
use vtl_analyzer::Assigned;
use vtl_analyzer::ir::NodeId;
use vtl_exec::BatchStream;
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, Structure, Value};
use vtl_planner::Demand;
use vtl_udf::as_diagnostic;

use crate::planned::RunMode;
use crate::{Executable, Export, PlanRows, PlannedResult, Result, Scheduler, StageReport, values};

type RowBatches = futures::stream::BoxStream<'static, Result<RecordBatch, Diagnostic>>;

/// A computation of several results. Dropping it frees what they share.
pub struct Execution {
    scheduler: Scheduler,
    headers: Vec<ResultHeader>,
    periods: PeriodStyle,
}

/// One result of an [`Execution`]. Only when its rows have been read to their end are they known to be sound.
pub struct PendingResult {
    header: ResultHeader,
    periods: PeriodStyle,
    pub(crate) planned: PlannedResult,
}

#[derive(Clone)]
struct ResultHeader {
    /// The result's name, which is empty for a node that the script does not assign.
    name: String,
    structure: Arc<Structure>,
    is_scalar: bool,
}

impl Execution {
    pub(crate) async fn of_results(
        executable: &Executable,
        results: &[usize],
        is_dry: bool,
    ) -> Result<Self> {
        let mut execution = Self::of_nodes(executable, &executable.roots(results)?, is_dry).await?;
        for (header, result) in execution.headers.iter_mut().zip(results) {
            let result = &executable.results()[*result];
            header.name = result.name.clone();
            header.is_scalar = matches!(result.value, Assigned::Scalar(_));
        }
        Ok(execution)
    }

    pub(crate) async fn of_nodes(
        executable: &Executable,
        nodes: &[NodeId],
        is_dry: bool,
    ) -> Result<Self> {
        let program = executable.program();
        let demands = nodes
            .iter()
            .map(|node| (*node, Demand::all(program, *node)))
            .collect();
        let header = |node: &NodeId| ResultHeader {
            name: String::new(),
            structure: program[*node].structure.clone(),
            is_scalar: false,
        };
        Ok(Self {
            scheduler: Scheduler::new(executable, demands, executable.backend(), is_dry).await?,
            headers: nodes.iter().map(header).collect(),
            periods: executable.options().periods,
        })
    }

    /// The next result, in the order of their dependencies. It computes what the result shares with later ones.
    pub async fn next(&mut self) -> Result<Option<PendingResult>> {
        let Some(planned) = self.scheduler.next().await? else {
            return Ok(None);
        };
        Ok(Some(PendingResult {
            header: self.headers[planned.root].clone(),
            periods: self.periods,
            planned,
        }))
    }

    /// How many other results may be read while the latest is. A large one needs all threads and memory for itself.
    pub fn room_for_others(&self) -> usize {
        self.scheduler.room_for_others
    }

    /// Puts the plans into the reports. Stages then run one at a time, so that each report has its own time and memory.
    pub fn explain(&mut self) {
        self.scheduler.explain();
    }

    /// The reports of the stages that have ended.
    pub fn reports(&self) -> &[StageReport] {
        &self.scheduler.reports
    }
}

impl PendingResult {
    pub fn name(&self) -> &str {
        &self.header.name
    }

    pub fn structure(&self) -> &Arc<Structure> {
        &self.header.structure
    }

    /// A scalar is one row of one column.
    pub fn is_scalar(&self) -> bool {
        self.header.is_scalar
    }

    /// The result's position among those that were asked for.
    pub fn position(&self) -> usize {
        self.planned.root
    }

    /// Makes the result compute all its rows before it gives out the first.
    #[must_use]
    pub fn buffered(mut self) -> Self {
        match &mut self.planned.mode {
            mode @ RunMode::Streamed => *mode = RunMode::Buffered,
            RunMode::Started { is_buffered, .. } => *is_buffered = true,
            _ => {}
        }
        self
    }

    /// The same result with other rows, which `change` makes of its own. It may get coded columns, and gives flat ones.
    pub fn with_rows(
        self,
        change: impl FnOnce(PlanRows) -> Result<RowBatches, Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        let mut changed = Self {
            header: self.header.clone(),
            periods: self.periods,
            planned: PlannedResult {
                root: self.planned.root,
                plan: self.planned.plan.clone(),
                reprs: self.planned.reprs.clone(),
                mode: RunMode::Dry,
                backend: self.planned.backend.clone(),
                counted: Arc::default(),
            },
        };
        let batches = change(self.read(true))?.map_err(vtl_udf::external);
        changed.planned.mode = RunMode::Started {
            batches: batches.boxed().into(),
            is_buffered: false,
        };
        Ok(changed)
    }

    /// The rows for other programs: with the components' names, and with periods as text.
    pub fn into_arrow(self) -> Result<(SchemaRef, BatchStream)> {
        let ResultHeader {
            name, structure, ..
        } = &self.header;
        let export = Export::new(name, structure, self.planned.reprs.clone(), self.periods)?;
        let columns: Vec<usize> = (0..structure.components.len()).collect();
        let batches = export.batches(&columns, self.planned)?;
        Ok((export.schema, batches))
    }

    /// The rows in the Arrow types that plans use, so that our writers need not spell every period.
    pub fn into_rows(self) -> PlanRows {
        self.read(false)
    }

    /// As [`Self::into_rows`]. With `keeps_codes`, any column may be coded.
    pub fn read(self, keeps_codes: bool) -> PlanRows {
        let schema = self.planned.plan.schema().inner().clone();
        PlanRows {
            schema,
            batches: self
                .planned
                .read(keeps_codes)
                .map_err(|error| as_diagnostic(&error))
                .boxed(),
        }
    }

    /// The first rows, and the count of all rows.
    pub async fn head(self, most: usize) -> Result<(Vec<RecordBatch>, u64), Diagnostic> {
        self.planned
            .head(most)
            .await
            .map_err(|error| as_diagnostic(&error))
    }

    /// The value of a scalar.
    pub async fn value(self) -> Result<Value, Diagnostic> {
        let data_type = self.header.structure.components[0].data_type;
        let (batches, _) = self.head(1).await?;
        Ok(values(&batches, data_type).pop().unwrap_or(Value::Null))
    }
}
