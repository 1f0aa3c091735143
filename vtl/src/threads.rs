//! The threads that a session works on.
//!
//! Plans are walked recursively, so all work happens on threads with large stacks. A caller only waits for it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::AbortHandle;
use tokio_util::sync::CancellationToken;
use vtl_io::Leftover;
use vtl_model::{Diagnostic, codes};

use crate::Result;

/// Only the pages that a walk touches take memory.
pub(crate) const STACK_BYTES: usize = 256 << 20;

#[derive(Clone)]
pub(crate) struct Threads {
    handle: Handle,
    runtime: Arc<OwnedRuntime>,
    pub cancellation: CancellationToken,
}

/// A runtime that may be dropped in any context. Tokio's own drop blocks, which panics in async code.
struct OwnedRuntime(Mutex<Option<Runtime>>);

impl Drop for OwnedRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.get_mut().take() {
            runtime.shutdown_background();
        }
    }
}

struct AbortOnDrop(AbortHandle);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Threads {
    pub fn start(count: usize) -> Result<Self> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(count)
            .thread_name("vtl")
            .thread_stack_size(STACK_BYTES)
            .enable_all()
            .build()
            .map_err(|cause| {
                Diagnostic::new(
                    codes::OUT_OF_MEMORY,
                    format!("cannot start threads: {cause}"),
                )
                .with_help(format!(
                    "lower `{}`, or raise the system's limits on threads and address space",
                    vtl_model::setting("threads")
                ))
            })?;
        Ok(Self {
            handle: runtime.handle().clone(),
            runtime: Arc::new(OwnedRuntime(Mutex::new(Some(runtime)))),
            cancellation: CancellationToken::new(),
        })
    }

    /// Runs work on the threads. It stops if this future is dropped, or if the token is cancelled.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let cancelled = || Diagnostic::new(codes::CANCELLED, "the work was cancelled").into();
        if self.cancellation.is_cancelled() {
            return Err(cancelled());
        }
        let task = self.handle.spawn(work);
        let _abort = AbortOnDrop(task.abort_handle());
        match self.cancellation.run_until_cancelled(task).await {
            Some(Ok(outcome)) => outcome,
            Some(Err(panic)) if panic.is_panic() => {
                Err(Diagnostic::new(codes::ENGINE_FAULT, panic.to_string()).into())
            }
            Some(Err(_)) | None => Err(cancelled()),
        }
    }

    /// A stream whose items are each made on the threads, when the caller asks for them.
    pub fn stream<T: Send + 'static>(
        &self,
        items: BoxStream<'static, Result<T>>,
    ) -> BoxStream<'static, Result<T>> {
        let next = |items: DroppedOnThreads<BoxStream<'static, Result<T>>>| async move {
            let threads = items.threads.clone();
            let work = async move {
                let threads = items.threads.clone();
                let mut items = items.into_inner()?;
                Ok(items
                    .try_next()
                    .await?
                    .map(|item| (item, threads.keep(items))))
            };
            threads.run(work).await
        };
        stream::try_unfold(self.keep(items), next).boxed()
    }

    /// Wraps a value that holds plans, since dropping those is recursive too.
    pub fn keep<T: Send + 'static>(&self, value: T) -> DroppedOnThreads<T> {
        DroppedOnThreads {
            value: Some(value),
            threads: self.clone(),
        }
    }

    /// Blocks until no task is left or the time is up, and then stops the threads. Removing what is left in a store
    /// may take longer.
    pub fn shut_down(&self, time: Duration) {
        const PAUSE: Duration = Duration::from_millis(10);
        let started = Instant::now();
        while self.handle.metrics().num_alive_tasks() > 0
            && (started.elapsed() < time
                || (Leftover::any() && started.elapsed() < Leftover::TIME_TO_REMOVE))
        {
            std::thread::sleep(PAUSE);
        }
        if let Some(runtime) = self.runtime.0.lock().take() {
            runtime.shutdown_timeout(time.saturating_sub(started.elapsed()));
        }
    }
}

pub(crate) struct DroppedOnThreads<T: Send + 'static> {
    /// Empty only while `self` is being consumed.
    value: Option<T>,
    threads: Threads,
}

impl<T: Send + 'static> DroppedOnThreads<T> {
    pub fn into_inner(mut self) -> Result<T> {
        self.value
            .take()
            .ok_or_else(|| Diagnostic::new(codes::ENGINE_FAULT, "a result was taken twice").into())
    }
}

impl<T: Send + 'static> Drop for DroppedOnThreads<T> {
    fn drop(&mut self) {
        if let Some(value) = self.value.take() {
            self.threads.handle.spawn(async move { drop(value) });
        }
    }
}
