//! Running an operator's parts on all cores.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::runtime::trace_future;
use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use tokio::task::JoinError;
use vtl_common::{OrderedTasks, in_order};

use crate::operator::deferred;
use crate::{BatchStream, PhysicalOperator, Runtime};

/// A part that is not yet next may run this many batches ahead.
const BATCHES_AHEAD: usize = 64;

/// How many parts run at once. One more than the threads keeps those busy while a part waits for a neighbour's input.
fn concurrency(runtime: &Runtime) -> usize {
    runtime.threads + 1
}

fn task_failure(error: JoinError) -> DataFusionError {
    DataFusionError::ExecutionJoin(Box::new(error))
}

/// All rows, part after part, with the next few parts running ahead. Dropping the stream stops them.
pub fn ordered(operator: Arc<dyn PhysicalOperator>, runtime: &Runtime) -> BatchStream {
    let parts = operator.stats().rows.len();
    if parts == 1 {
        return operator.read(0);
    }
    let concurrency = concurrency(runtime);
    // The parts run on the runtime that polls the stream, which need not be the one that made it.
    deferred(async move {
        let run = RunningParts {
            operator,
            waiting: 0..parts,
            running: OrderedTasks::new(concurrency),
        };
        Ok(stream::try_unfold(run, RunningParts::next_batch).boxed())
    })
}

struct RunningParts {
    operator: Arc<dyn PhysicalOperator>,
    waiting: std::ops::Range<usize>,
    /// Each part's task, with the channel that its batches come through.
    running: OrderedTasks<Result<()>, mpsc::Receiver<RecordBatch>>,
}

impl RunningParts {
    async fn next_batch(mut self) -> Result<Option<(RecordBatch, Self)>> {
        loop {
            while self.running.has_room()
                && let Some(part) = self.waiting.next()
            {
                let (sender, receiver) = mpsc::channel(BATCHES_AHEAD);
                let batches = self.operator.clone().read(part);
                self.running
                    .start(receiver, trace_future(send_all(batches, sender)));
            }
            let Some(receiver) = self.running.oldest_label() else {
                return Ok(None);
            };
            if let Some(batch) = receiver.recv().await {
                return Ok(Some((batch, self)));
            }
            if let Some((_, joined)) = self.running.join_oldest().await {
                joined.map_err(task_failure)??;
            }
        }
    }
}

async fn send_all(mut batches: BatchStream, sender: mpsc::Sender<RecordBatch>) -> Result<()> {
    while let Some(batch) = batches.try_next().await? {
        if batch.num_rows() > 0 && sender.send(batch).await.is_err() {
            break;
        }
    }
    Ok(())
}

/// Runs `consume` on the rows of each part, and gives its results in the order of the parts.
pub(crate) async fn each_part<T, F>(
    operator: &Arc<dyn PhysicalOperator>,
    runtime: &Runtime,
    consume: impl Fn(BatchStream) -> F,
) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let jobs = (0..operator.stats().rows.len())
        .map(|part| trace_future(consume(operator.clone().read(part))))
        .collect();
    in_order(jobs, concurrency(runtime))
        .map(|joined| joined.map_err(task_failure)?)
        .try_collect()
        .await
}
