//! Runs several jobs at once, and gives their results in the order of the jobs.

use std::collections::VecDeque;

use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use tokio::runtime::Handle;
use tokio::task::{JoinError, JoinHandle};

/// A queue of running jobs. Dropping it cancels them.
///
/// Each job has a label, which its owner can use while the job runs. A job that panics gives a [`JoinError`].
pub struct OrderedTasks<T, L = ()> {
    /// Without a runtime, each job runs in the owner's task when its result is asked for.
    runtime: Option<Handle>,
    capacity: usize,
    queue: VecDeque<(L, QueuedJob<T>)>,
}

enum QueuedJob<T> {
    Spawned(JoinHandle<T>),
    Inline(BoxFuture<'static, T>),
}

impl<T: Send + 'static, L> OrderedTasks<T, L> {
    /// A queue with room for this many jobs, which run on the current runtime if there is one.
    pub fn new(capacity: usize) -> Self {
        Self {
            runtime: Handle::try_current().ok(),
            capacity: capacity.max(1),
            queue: VecDeque::new(),
        }
    }

    /// A queue that spawns nothing, for work that is too small to be worth a task.
    pub fn inline() -> Self {
        Self {
            runtime: None,
            capacity: 1,
            queue: VecDeque::new(),
        }
    }

    /// Whether another job may start. A job takes room until its result has been taken.
    pub fn has_room(&self) -> bool {
        self.queue.len() < self.capacity
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn start(&mut self, label: L, job: impl Future<Output = T> + Send + 'static) {
        let job = match &self.runtime {
            Some(runtime) => QueuedJob::Spawned(runtime.spawn(job)),
            None => QueuedJob::Inline(job.boxed()),
        };
        self.queue.push_back((label, job));
    }

    pub fn oldest_label(&mut self) -> Option<&mut L> {
        self.queue.front_mut().map(|(label, _)| label)
    }

    pub fn oldest_is_finished(&self) -> bool {
        matches!(self.queue.front(), Some((_, QueuedJob::Spawned(task))) if task.is_finished())
    }

    /// Waits for the oldest job, and removes it. If the wait is cancelled, the job stays in the queue.
    pub async fn join_oldest(&mut self) -> Option<(L, Result<T, JoinError>)> {
        let result = match &mut self.queue.front_mut()?.1 {
            QueuedJob::Spawned(task) => task.await,
            QueuedJob::Inline(job) => Ok(job.await),
        };
        let (label, _) = self.queue.pop_front()?;
        Some((label, result))
    }
}

impl<T, L> Drop for OrderedTasks<T, L> {
    fn drop(&mut self) {
        for (_, job) in &self.queue {
            if let QueuedJob::Spawned(task) = job {
                task.abort();
            }
        }
    }
}

/// The results of the jobs in their order, with some running at once. Dropping the stream cancels them.
pub fn in_order<T, F>(jobs: Vec<F>, at_once: usize) -> BoxStream<'static, Result<T, JoinError>>
where
    T: Send + 'static,
    F: Future<Output = T> + Send + 'static,
{
    let running = match jobs.len() {
        0 | 1 => OrderedTasks::inline(),
        _ => OrderedTasks::new(at_once),
    };
    let state = (jobs.into_iter(), running);
    stream::unfold(state, |(mut waiting, mut running)| async move {
        while running.has_room()
            && let Some(job) = waiting.next()
        {
            running.start((), job);
        }
        let ((), result) = running.join_oldest().await?;
        Some((result, (waiting, running)))
    })
    .boxed()
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use futures::TryStreamExt;
    use tokio::sync::oneshot;

    use super::*;

    #[tokio::test]
    async fn results_keep_their_order_and_only_so_many_jobs_run() {
        let running = Arc::new(AtomicUsize::new(0));
        let most = Arc::new(AtomicUsize::new(0));
        let job = |number: usize| {
            let running = running.clone();
            let most = most.clone();
            async move {
                most.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
                // Later jobs end sooner.
                for _ in number..10 {
                    tokio::task::yield_now().await;
                }
                running.fetch_sub(1, SeqCst);
                number
            }
        };
        let results = in_order((0..10).map(job).collect(), 3);
        let results: Vec<_> = results.try_collect().await.unwrap();
        assert_eq!(results, Vec::from_iter(0..10));
        assert_eq!(most.load(SeqCst), 3);
    }

    #[tokio::test]
    async fn dropping_the_queue_cancels_its_jobs() {
        let (sender, receiver) = oneshot::channel::<()>();
        let mut tasks = OrderedTasks::new(2);
        tasks.start((), async move {
            let _held = sender;
            std::future::pending::<()>().await;
        });
        assert!(tasks.join_oldest().now_or_never().is_none());
        drop(tasks);
        assert!(receiver.await.is_err());
    }

    #[tokio::test]
    async fn a_panic_comes_in_its_turn() {
        let job = async |number: usize| assert_ne!(number, 1);
        let results: Vec<_> = in_order(vec![job(0), job(1)], 2).collect().await;
        assert!(matches!(&results[..], [Ok(()), Err(error)] if error.is_panic()));
    }

    #[test]
    fn jobs_run_without_a_runtime() {
        let results = in_order([1, 2].map(std::future::ready).to_vec(), 2);
        let results: Vec<_> = results.try_collect().now_or_never().unwrap().unwrap();
        assert_eq!(results, [1, 2]);
    }
}
