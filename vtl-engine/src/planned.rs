//! A result that has been planned, and is computed as it is read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use vtl_exec::{BatchStream, PartSource, StoredRows};
use vtl_model::Diagnostic;
use vtl_planner::Repr;

use super::{Backend, Target};

/// A result's rows in the Arrow types that plans use, in which periods are still numbers.
pub struct PlanRows {
    /// One field for each component, in order. The fields' names mean nothing.
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, std::result::Result<RecordBatch, Diagnostic>>,
}

pub struct PlannedResult {
    /// The result's position among those that were asked for.
    pub root: usize,
    pub plan: LogicalPlan,
    /// How each demanded column is held.
    pub reprs: Vec<Repr>,
    pub(super) mode: RunMode,
    pub(super) backend: Backend,
    /// The count of rows so far, for the stage's report.
    pub(super) counted: Arc<AtomicU64>,
}

pub(super) enum RunMode {
    Dry,
    Streamed,
    /// No row is given out before all are computed.
    Buffered,
    /// It was started before its turn.
    Started {
        batches: Mutex<BatchStream>,
        is_buffered: bool,
    },
}

impl PlannedResult {
    pub fn into_batches(self) -> BatchStream {
        self.read(false)
    }

    /// The rows. With `keeps_codes`, any column may be coded.
    pub(crate) fn read(self, keeps_codes: bool) -> BatchStream {
        let counted = self.counted.clone();
        let batches = stream::once(async move {
            let stored: Arc<dyn PartSource> = match self.mode {
                RunMode::Dry => return Ok(stream::empty().boxed()),
                RunMode::Streamed => return self.backend.stream(&self.plan, keeps_codes).await,
                RunMode::Buffered => self.backend.store(&self.plan).await?,
                RunMode::Started {
                    batches,
                    is_buffered,
                } => {
                    let (batches, schema) =
                        (batches.into_inner(), self.plan.schema().inner().clone());
                    if !is_buffered {
                        return Ok(batches);
                    }
                    let runtime = &self.backend.runtime;
                    Arc::new(StoredRows::from_batches(batches, schema, runtime).await?)
                }
            };
            Ok(self.backend.read(stored.open_all()?, keeps_codes))
        });
        batches
            .try_flatten()
            .inspect_ok(move |rows| _ = counted.fetch_add(rows.num_rows() as u64, Relaxed))
            .boxed()
    }

    /// Stages the rows as a result, and returns their number.
    pub(crate) async fn write(self, to: Target<'_>) -> Result<u64> {
        let Self { backend, .. } = &self;
        if matches!(self.mode, RunMode::Streamed) && !backend.is_portable {
            let plan = backend.plan(&self.plan).await?;
            let rows = backend.runner.write(plan, to, &backend.runtime).await?;
            self.counted.store(rows, Relaxed);
            return Ok(rows);
        }
        let schema = self.plan.schema().inner().clone();
        let batches = self.read(to.folder.takes_codes(to.structure));
        to.write_batches(batches, schema).await
    }

    /// The first rows, and the count of all rows. A cluster sends only the first rows.
    pub async fn head(self, most: usize) -> Result<(Vec<RecordBatch>, u64)> {
        let counted = self.counted.clone();
        let mut head = Vec::new();
        let mut missing = most;
        let (mut batches, is_counted) = match &self.mode {
            RunMode::Streamed | RunMode::Buffered if self.backend.runner.is_distributed() => {
                let stored = self.backend.store(&self.plan).await?;
                counted.store(stored.stats(&[])?.total_rows() as u64, Relaxed);
                (self.backend.read(stored.open_all()?, false), true)
            }
            _ => (self.into_batches(), false),
        };
        while (missing > 0 || !is_counted)
            && let Some(rows) = batches.try_next().await?
        {
            let taken = rows.num_rows().min(missing);
            if taken > 0 {
                head.push(rows.slice(0, taken));
            }
            missing -= taken;
        }
        Ok((head, counted.load(Relaxed)))
    }
}
