//! Several results of one computation.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt};
use vtl_analyzer::ir::NodeId;
use vtl_exec::Batches;
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, Structure, Value};
use vtl_planner::Demand;
use vtl_udf::as_diagnostic;

use crate::engine::{Assigned, Outcome, Rows, Scheduler, StageReport, values};
use crate::host::Export;
use crate::{Compiled, Result};

/// A computation of several results, which [`Compiled::run`] starts. Dropping it frees what they share.
pub struct Run {
    scheduler: Scheduler,
    results: Vec<About>,
    periods: PeriodStyle,
}

/// One result of a [`Run`]. Only when its rows have been read to their end are they known to be sound.
pub struct Computed {
    about: About,
    periods: PeriodStyle,
    pub(crate) outcome: Outcome,
}

#[derive(Clone)]
struct About {
    name: String,
    structure: Arc<Structure>,
    is_scalar: bool,
}

impl Run {
    /// The next result, in the order of their dependencies. It computes what the result shares with later ones.
    pub async fn next(&mut self) -> Result<Option<Computed>> {
        let computed =
            |outcome: Outcome| Computed { about: self.results[outcome.root].clone(), periods: self.periods, outcome };
        Ok(self.scheduler.next().await?.map(computed))
    }

    pub(crate) async fn of_results(compiled: &Compiled, results: &[usize], is_dry: bool) -> Result<Self> {
        let mut run = Self::of_nodes(compiled, &compiled.roots(results)?, is_dry).await?;
        for (about, result) in run.results.iter_mut().zip(results.iter().map(|result| &compiled.results()[*result])) {
            (about.name, about.is_scalar) = (result.name.clone(), matches!(result.value, Assigned::Scalar(_)));
        }
        Ok(run)
    }

    pub(crate) async fn of_nodes(compiled: &Compiled, nodes: &[NodeId], is_dry: bool) -> Result<Self> {
        let program = &compiled.analyzed.program;
        let demands = nodes.iter().map(|node| (*node, Demand::all(program, *node))).collect();
        let about = |node: &NodeId| About {
            name: String::new(),
            structure: program[*node].structure.clone(),
            is_scalar: false,
        };
        Ok(Self {
            scheduler: Scheduler::new(compiled, demands, compiled.venue(), is_dry).await?,
            results: nodes.iter().map(about).collect(),
            periods: compiled.session.settings.periods,
        })
    }
}

#[doc(hidden)]
impl Run {
    /// From now on, a result is computed whole before its first row is given out.
    pub fn buffer(&mut self) {
        self.scheduler.is_buffered = true;
    }

    /// What the stages that have ended did.
    pub fn reports(&self) -> &[StageReport] {
        &self.scheduler.reports
    }
}

impl Computed {
    /// Its name, as the script spells it.
    pub fn name(&self) -> &str {
        &self.about.name
    }

    /// Its components. A scalar has one, without a name.
    pub fn structure(&self) -> &Structure {
        &self.about.structure
    }

    /// Whether it is a scalar, which is one row of one column.
    pub fn is_scalar(&self) -> bool {
        self.about.is_scalar
    }

    /// Its rows, with a column for each component.
    pub fn into_stream(self) -> Result<SendableRecordBatchStream> {
        let export = Export::new(&self.about.name, &self.about.structure, self.outcome.reprs.clone(), self.periods)?;
        let columns: Vec<usize> = (0..self.about.structure.components.len()).collect();
        let batches = export.batches(&columns, self.outcome)?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(export.schema, batches)))
    }

    pub(crate) fn into_batches(self) -> Batches {
        self.outcome.into_batches()
    }
}

/// The rows as plans hold them, which spares the command's writers the spelling of every period.
#[doc(hidden)]
impl Computed {
    /// Its position among the results that were asked for.
    pub fn position(&self) -> usize {
        self.outcome.root
    }

    pub fn into_rows(self) -> (Arc<Structure>, Rows) {
        let schema = self.outcome.plan.schema().inner().clone();
        let batches = self.outcome.into_batches().map_err(|error| as_diagnostic(&error)).boxed();
        (self.about.structure, Rows { schema, batches })
    }

    /// The first rows, and the count of all.
    pub async fn head(self, most: usize) -> Result<(Vec<RecordBatch>, u64), Diagnostic> {
        self.outcome.head(most).await.map_err(|error| as_diagnostic(&error))
    }

    /// The value of a scalar.
    pub async fn value(self) -> Result<Value, Diagnostic> {
        let data_type = self.about.structure.components[0].data_type;
        Ok(values(&self.head(1).await?.0, data_type).pop().unwrap_or(Value::Null))
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").finish_non_exhaustive()
    }
}

impl fmt::Debug for Computed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Computed").field("name", &self.about.name).finish_non_exhaustive()
    }
}
