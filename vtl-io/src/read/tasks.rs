//! Parallel jobs of readers, whose errors are diagnostics.

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use tokio::task::JoinError;
use vtl_model::{Diagnostic, codes};

use super::Result;

/// The outcomes of jobs in their order, with some running at once. Dropping the stream stops them.
pub(super) fn outcomes<T, F>(jobs: Vec<F>, at_once: usize) -> BoxStream<'static, Result<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    vtl_common::in_order(jobs, at_once)
        .map(|joined| joined.map_err(job_failure)?)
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

/// The error for a job that was cancelled. A job's panic goes on in the caller.
pub fn job_failure(error: JoinError) -> Diagnostic {
    match error.try_into_panic() {
        Ok(panic) => std::panic::resume_unwind(panic),
        Err(_) => Diagnostic::new(codes::ENGINE_FAULT, "reading was stopped before its end"),
    }
}
