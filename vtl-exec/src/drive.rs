//! Running an operator's parts on all cores.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;

use crate::{Batches, Operator, Runtime};

/// A part that is not yet next may run this many batches ahead.
const BATCHES_AHEAD: usize = 64;

/// Parts in progress. One more than the threads keeps those busy while a part waits for a neighbour's input.
fn concurrency(runtime: &Runtime) -> usize {
    runtime.threads + 1
}

async fn finish<T: 'static>(task: SpawnedTask<Result<T>>) -> Result<T> {
    task.join()
        .await
        .map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}

/// All rows, part after part, with the next few parts running ahead. Dropping the stream stops them.
pub fn ordered(operator: Arc<dyn Operator>, runtime: &Runtime) -> Batches {
    let (parts, concurrency) = (operator.shape().rows.len(), concurrency(runtime));
    if parts == 1 {
        return operator.read(0);
    }
    let waiting = (0..parts).map(move |part| {
        let (sender, receiver) = mpsc::channel::<RecordBatch>(BATCHES_AHEAD);
        let mut batches = operator.clone().read(part);
        let task = SpawnedTask::spawn(async move {
            while let Some(batch) = batches.try_next().await? {
                if batch.num_rows() > 0 && sender.send(batch).await.is_err() {
                    break;
                }
            }
            Ok(())
        });
        (receiver, task)
    });
    stream::try_unfold(
        (waiting, VecDeque::new()),
        move |(mut waiting, mut running)| async move {
            loop {
                running.extend(waiting.by_ref().take(concurrency - running.len()));
                let Some((mut receiver, task)) = running.pop_front() else {
                    return Ok(None);
                };
                match receiver.recv().await {
                    Some(batch) => {
                        running.push_front((receiver, task));
                        return Ok(Some((batch, (waiting, running))));
                    }
                    None => finish(task).await?,
                }
            }
        },
    )
    .boxed()
}

/// What `consume` makes of each part.
pub(crate) async fn each_part<T, F>(
    operator: &Arc<dyn Operator>,
    runtime: &Runtime,
    consume: impl Fn(Batches) -> F,
) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let mut waiting = (0..operator.shape().rows.len())
        .map(|part| consume(operator.clone().read(part)))
        .collect::<Vec<_>>()
        .into_iter();
    if waiting.len() == 1
        && let Some(only) = waiting.next()
    {
        return Ok(vec![only.await?]);
    }
    let (mut running, mut results) = (VecDeque::new(), Vec::new());
    loop {
        running.extend(
            waiting
                .by_ref()
                .take(concurrency(runtime) - running.len())
                .map(SpawnedTask::spawn),
        );
        let Some(task) = running.pop_front() else {
            return Ok(results);
        };
        results.push(finish(task).await?);
    }
}
