//! Running an operator's parts on all cores.
//!
//! Each worker takes the next part as soon as it has finished one, so a slow part holds up no other. What a worker
//! makes waits for its turn in a queue, and counts against that worker's allowance of bytes until then.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::internal_err;
use datafusion::common::runtime::JoinSet;
use datafusion::error::{DataFusionError, Result};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use vtl_common::PART_BYTES;

use crate::operator::{deferred, without_empty};
use crate::spill_buffer::bytes_of;
use crate::{BatchStream, Operator, Runtime};

/// A worker starts another part only while at most this share of its allowance is in use. So parts with little output
/// run far ahead, and the others do not pile up before a slow reader.
const SHARE_BEFORE_A_PART: u32 = 8;

/// What a batch takes apart from its rows, for each column.
const COLUMN_BYTES: usize = 256;

type Items<T> = BoxStream<'static, Result<T>>;

/// A part's next item, with its share of the allowance. `None` is the part's end.
type Message<T> = Result<Option<(T, Option<OwnedSemaphorePermit>)>>;

/// All rows, part after part, with the next parts running ahead. Dropping the stream stops them.
pub fn ordered(operator: Operator, runtime: &Runtime) -> BatchStream {
    let count = operator.parts();
    if count == 1 {
        return operator.read(0);
    }
    let pace = Pace::of(runtime, count);
    let parts = (0..count).map(move |part| without_empty(operator.clone().read(part)));
    // The parts run on the runtime that polls the stream, which need not be the one that made it.
    deferred(async move { Ok(in_turn(parts, pace, weight)) })
}

/// Starts to compute a stream now, in a task of its own. Dropping the result stops it.
pub fn started(batches: BatchStream, runtime: &Runtime) -> BatchStream {
    in_turn([batches].into_iter(), Pace::of(runtime, 1), weight)
}

/// Runs `consume` on the rows of each part, and gives its results in the order of the parts.
pub(crate) async fn each_part<T, F>(
    operator: &Operator,
    runtime: &Runtime,
    consume: impl Fn(BatchStream) -> F,
) -> Result<Vec<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let jobs: Vec<Items<T>> = (0..operator.parts())
        .map(|part| stream::once(consume(operator.clone().read(part))).boxed())
        .collect();
    let pace = Pace::of(runtime, jobs.len());
    in_turn(jobs.into_iter(), pace, |_| 0).try_collect().await
}

fn weight(batch: &RecordBatch) -> usize {
    bytes_of(batch) + COLUMN_BYTES * (batch.num_columns() + 1)
}

#[derive(Clone, Copy)]
struct Pace {
    workers: usize,
    /// The bytes that each worker may have made ahead of the reader.
    allowance: u32,
}

impl Pace {
    fn of(runtime: &Runtime, parts: usize) -> Self {
        Self {
            // One more than the threads keeps those busy while a part waits for a neighbour's input.
            workers: parts.min(runtime.threads + 1),
            allowance: (runtime.memory_per_thread() / 2).clamp(1, PART_BYTES) as u32,
        }
    }
}

/// The items of all parts in their order. It starts the workers at once.
fn in_turn<T: Send + 'static>(
    parts: impl Iterator<Item = Items<T>> + Send + 'static,
    pace: Pace,
    weight: fn(&T) -> usize,
) -> Items<T> {
    if Handle::try_current().is_err() {
        return stream::iter(parts).flatten().boxed();
    }
    let (turns, queues) = unbounded_channel();
    let waiting = Arc::new(Mutex::new(parts));
    let mut workers = JoinSet::new();
    for _ in 0..pace.workers {
        let (waiting, turns) = (waiting.clone(), turns.clone());
        // A part and its turn are taken under one lock, so that the turns are in the order of the parts.
        let next_part = move || {
            let mut waiting = waiting.lock();
            let items = waiting.next()?;
            let (sender, queue) = unbounded_channel();
            turns.send(queue).ok()?;
            Some((items, sender))
        };
        workers.spawn(work(next_part, pace.allowance, weight));
    }
    let reader = Reader {
        queues,
        current: None,
        workers,
    };
    stream::try_unfold(reader, Reader::next).boxed()
}

/// Runs one part after another. It waits only for its own items to be read, so the oldest part can always go on.
async fn work<T>(
    next_part: impl Fn() -> Option<(Items<T>, UnboundedSender<Message<T>>)>,
    allowance: u32,
    weight: fn(&T) -> usize,
) {
    let room = Arc::new(Semaphore::new(allowance as usize));
    while let Some((mut items, queue)) = next_part() {
        while let Some(item) = items.next().await {
            let item = match item {
                Ok(item) => item,
                Err(error) => return drop(queue.send(Err(error))),
            };
            let bytes = weight(&item).min(allowance as usize) as u32;
            let share = room.clone().acquire_many_owned(bytes).await.ok();
            if queue.send(Ok(Some((item, share)))).is_err() {
                return;
            }
        }
        drop(items);
        drop(queue.send(Ok(None)));
        // The reader may be waiting to run on this very thread.
        tokio::task::yield_now().await;
        let free = allowance - allowance / SHARE_BEFORE_A_PART;
        drop(room.acquire_many(free).await);
    }
}

struct Reader<T> {
    /// The queue of each part that has started. It ends when all workers have.
    queues: UnboundedReceiver<UnboundedReceiver<Message<T>>>,
    current: Option<UnboundedReceiver<Message<T>>>,
    workers: JoinSet<()>,
}

impl<T> Reader<T> {
    async fn next(mut self) -> Result<Option<(T, Self)>> {
        loop {
            if self.current.is_none() {
                self.current = self.queues.recv().await;
            }
            let Some(queue) = &mut self.current else {
                return self.join().await.map(|()| None);
            };
            match queue.recv().await.transpose()? {
                Some(Some((item, _share))) => return Ok(Some((item, self))),
                Some(None) => self.current = None,
                None => {
                    self.join().await?;
                    return internal_err!("a part stopped before its end");
                }
            }
        }
    }

    /// Waits for the workers to end, or for the first that has panicked or was stopped.
    async fn join(&mut self) -> Result<()> {
        while let Some(joined) = self.workers.join_next().await {
            joined.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use tokio::sync::oneshot;

    use super::*;

    const PACE: Pace = Pace {
        workers: 2,
        allowance: 80,
    };

    fn part(item: impl Future<Output = Result<usize>> + Send + 'static) -> Items<usize> {
        stream::once(item).boxed()
    }

    #[tokio::test]
    async fn later_parts_run_while_the_oldest_waits() {
        let (last_has_run, wait) = oneshot::channel();
        let mut parts = vec![part(async { Ok(wait.await.unwrap()) })];
        parts.extend((1..9).map(|number| part(async move { Ok(number) })));
        parts.push(part(async { Ok(last_has_run.send(0).map_or(0, |()| 9)) }));
        let items = in_turn(parts.into_iter(), PACE, |_| 1);
        let items: Vec<usize> = items.try_collect().await.unwrap();
        assert_eq!(items, Vec::from_iter(0..10));
    }

    #[tokio::test]
    async fn workers_stop_at_their_allowance() {
        let made = Arc::new(AtomicUsize::new(0));
        let counter = made.clone();
        let parts = (0..5).map(move |_| {
            let counter = counter.clone();
            stream::iter((0..100).map(move |_| Ok(counter.fetch_add(1, SeqCst)))).boxed()
        });
        let mut items = in_turn(parts, PACE, |_| 10);
        for read in 1..=500 {
            items.try_next().await.unwrap().unwrap();
            tokio::task::yield_now().await;
            // Each worker has eight items in its queue, and one in hand.
            assert!(made.load(SeqCst) <= read + 2 * 9);
        }
        assert!(items.next().await.is_none());
    }

    #[tokio::test]
    async fn the_error_is_that_of_the_first_part_that_fails() {
        let (later_has_failed, wait) = oneshot::channel();
        let parts = [
            part(async { internal_err!("first, after {}", wait.await.unwrap()) }),
            part(async { internal_err!("second {:?}", later_has_failed.send(2)) }),
        ];
        let error = in_turn(parts.into_iter(), PACE, |_| 1).try_next().await;
        assert!(error.unwrap_err().to_string().contains("first, after 2"));
    }

    #[tokio::test]
    async fn a_panic_is_an_error_and_not_an_early_end() {
        let parts = (0..9).map(|number| part(async move { Ok(1 / usize::from(number != 1)) }));
        let items: Vec<_> = in_turn(parts, PACE, |_| 50).collect().await;
        assert!(matches!(
            items[..],
            [Ok(1), Err(DataFusionError::ExecutionJoin(_))]
        ));
    }
}
