//! Work spread over the runtime's threads.

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use vtl_model::{Diagnostic, codes};

use super::Result;

/// The outcomes of jobs in their order, with some running at once. Dropping the stream stops them.
pub(super) fn outcomes<T, F>(jobs: Vec<F>, at_once: usize) -> BoxStream<'static, Result<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let runtime = Handle::try_current().ok().filter(|_| jobs.len() > 1);
    stream::iter(jobs)
        .map(move |job| run(job, runtime.clone()))
        .buffered(at_once)
        .boxed()
}

/// The results of all jobs, or the first one's error.
pub(super) async fn all<T, F>(jobs: Vec<F>, at_once: usize) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    outcomes(jobs, at_once).try_collect().await
}

/// How many jobs keep the cores busy.
pub(super) fn workers() -> usize {
    Handle::try_current().map_or(1, |runtime| runtime.metrics().num_workers())
}

async fn run<T: Send + 'static>(
    job: impl Future<Output = Result<T>> + Send + 'static,
    on: Option<Handle>,
) -> Result<T> {
    let Some(runtime) = on else { return job.await };
    let mut task = JoinSet::new();
    task.spawn_on(job, &runtime);
    match task.join_next().await {
        Some(Ok(outcome)) => outcome,
        Some(Err(error)) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        _ => Err(Diagnostic::new(
            codes::ENGINE_FAULT,
            "reading was stopped before its end",
        )),
    }
}
