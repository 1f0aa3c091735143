//! Following a job by its tasks' receipts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::common::human_readable_size;
use vtl_exec::Runtime;
use vtl_io::Scan;
use vtl_model::Diagnostic;

use crate::connection::Submission;
use crate::failure;
use crate::folder::OwnFolder;
use crate::job::{Receipt, Shape, TaskId, load, not_shared};

/// The pauses between looks for a receipt. They start short, so that a short job is not kept waiting.
const PAUSES: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(200);

/// Dropping it before its end cancels the job.
pub(crate) struct RunningJob {
    submission: Submission,
    folder: Arc<OwnFolder>,
    shapes: Vec<Shape>,
    /// This process's scan of each table that is files, which takes over what the tasks find.
    scans: BTreeMap<usize, Arc<Scan>>,
    next: TaskId,
    /// For each fragment, the rows that it has sent to each task of the next.
    sent: Vec<Vec<u64>>,
    sent_bytes: u64,
    started: Instant,
    runtime: Arc<Runtime>,
}

impl RunningJob {
    pub fn new(
        submission: Submission,
        folder: OwnFolder,
        shapes: Vec<Shape>,
        scans: BTreeMap<usize, Arc<Scan>>,
        runtime: &Arc<Runtime>,
    ) -> Self {
        Self {
            submission,
            folder: Arc::new(folder),
            sent: vec![vec![]; shapes.len()],
            shapes,
            scans,
            next: TaskId {
                fragment: 0,
                number: 0,
            },
            sent_bytes: 0,
            started: Instant::now(),
            runtime: runtime.clone(),
        }
    }

    /// The job's folder, which stays for as long as this does.
    pub fn folder(&self) -> Arc<OwnFolder> {
        self.folder.clone()
    }

    /// The receipt of the last fragment's next task. Receipts are taken in order, so that the error is that of the
    /// first task with one, as in one process.
    pub async fn next(&mut self) -> Result<Option<Receipt>, Diagnostic> {
        while let Some(shape) = self.shapes.get(self.next.fragment) {
            let task = self.next;
            self.next.number += 1;
            if self.next.number == shape.tasks {
                self.next.fragment += 1;
                self.next.number = 0;
            }
            let mut receipt = self.wait_for(task).await?;
            self.take_over(task, &mut receipt)?;
            if task.fragment + 1 == self.shapes.len() {
                return Ok(Some(receipt));
            }
        }
        let tasks: usize = self.shapes.iter().map(|shape| shape.tasks).sum();
        let size = human_readable_size(self.sent_bytes as usize);
        self.runtime.note(match self.sent_bytes {
            0 => format!("a job without an exchange; tasks: {tasks}"),
            _ => format!("{size} shuffled between executors; tasks: {tasks}"),
        });
        self.submission.finish().await.map(|()| None)
    }

    async fn wait_for(&mut self, task: TaskId) -> Result<Receipt, Diagnostic> {
        let (folder, name) = (&self.folder.shared, task.receipt_file());
        let mut ended = None;
        loop {
            if let Some(receipt) = load::<Result<Receipt, Diagnostic>>(folder, &name).await? {
                return receipt;
            }
            if let Some(outcome) = ended {
                outcome?;
                return Err(not_shared(folder, &name));
            }
            let pause = (self.started.elapsed() / 100).clamp(PAUSES.start, PAUSES.end);
            ended = tokio::time::timeout(pause, self.submission.outcome())
                .await
                .ok();
        }
    }

    fn take_over(&mut self, task: TaskId, receipt: &mut Receipt) -> Result<(), Diagnostic> {
        // Lost work is run again, so this makes sure that no rows have been lost or doubled on the way.
        let inputs = &self.shapes[task.fragment].inputs;
        let sent = inputs
            .iter()
            .map(|input| self.sent[*input].get(task.number));
        if !sent.eq(receipt.received.iter().map(Some)) {
            let lost = failure("a task has not received the rows that were sent to it");
            return Err(lost.with_help("see the executors' logs, and run it again"));
        }
        let sent = &mut self.sent[task.fragment];
        sent.resize(receipt.sent.len(), 0);
        for (all, own) in sent.iter_mut().zip(&receipt.sent) {
            *all += own;
        }
        self.sent_bytes += receipt.sent_bytes;
        for (table, findings) in receipt.scans.drain(..) {
            if let Some(scan) = self.scans.get(&table) {
                scan.absorb(findings);
            }
        }
        Ok(())
    }
}
