//! Works on blocks of rows on several cores, and hands the outcomes on in the order of the rows.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::sync::Semaphore;
use vtl_common::OrderedTasks;
use vtl_model::Diagnostic;

use super::gather::{BlockGatherer, RowBlock, RowColumns, row_count};
use super::unwritable;
use crate::Location;

/// A last block with fewer cells is not worth a task.
const TINY_CELLS: usize = 4096;

pub(super) type RowStream = BoxStream<'static, Result<RowColumns, Diagnostic>>;
type Work<T> = dyn Fn(RowBlock) -> Result<T, Diagnostic> + Send + Sync;

/// Bounds the blocks that are worked on at once, over all results.
#[derive(Clone)]
pub(super) struct Workers {
    permits: Arc<Semaphore>,
    pub count: usize,
}

impl Workers {
    pub fn new(threads: usize) -> Self {
        let count = threads.clamp(1, 1024);
        Self {
            permits: Arc::new(Semaphore::new(count)),
            count,
        }
    }
}

pub(super) struct Pipeline<T> {
    /// `None` once the stream has ended.
    rows: Option<RowStream>,
    gatherer: BlockGatherer,
    full: VecDeque<RowBlock>,
    running: OrderedTasks<Result<T, Diagnostic>>,
    work: Arc<Work<T>>,
    workers: Workers,
    location: Location,
}

impl<T: Send + 'static> Pipeline<T> {
    pub fn new(
        rows: RowStream,
        gatherer: BlockGatherer,
        workers: Workers,
        location: Location,
        work: impl Fn(RowBlock) -> Result<T, Diagnostic> + Send + Sync + 'static,
    ) -> Self {
        Self {
            rows: Some(rows),
            gatherer,
            full: VecDeque::new(),
            running: OrderedTasks::new(workers.count + 1),
            work: Arc::new(work),
            workers,
            location,
        }
    }

    pub async fn next(&mut self) -> Result<Option<T>, Diagnostic> {
        while self.running.has_room() && !self.running.oldest_is_finished() {
            if let Some(block) = self.full.pop_front() {
                let permit = Arc::clone(&self.workers.permits).acquire_owned().await;
                let work = Arc::clone(&self.work);
                self.running.start((), async move {
                    let _permit = permit;
                    work(block)
                });
                continue;
            }
            let Some(rows) = &mut self.rows else { break };
            if let Some(batch) = rows.next().await {
                self.full.extend(
                    self.gatherer
                        .push(&batch?)
                        .map_err(|error| unwritable(&self.location, error))?,
                );
                continue;
            }
            self.rows = None;
            let last = self.gatherer.take();
            let Some(width) = last.first().map(|piece| piece.columns.len()) else {
                break;
            };
            if self.running.is_empty() && row_count(&last) * width < TINY_CELLS {
                return (self.work)(last).map(Some);
            }
            self.full.push_back(last);
        }
        let Some(((), joined)) = self.running.join_oldest().await else {
            return Ok(None);
        };
        joined
            .map_err(|error| unwritable(&self.location, error))?
            .map(Some)
    }
}
