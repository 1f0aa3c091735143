//! An executor's side: how a task finds its job, and how it ends.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::UInt32Type;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use futures::TryStreamExt;
use tokio::runtime::Handle;
use tokio::sync::mpsc::Sender;
use vtl_engine::{Backend, Worker};
use vtl_exec::{BatchStream, Runtime};
use vtl_io::{SharedFolder, Table};
use vtl_model::{Condition, Diagnostic};

use crate::cache::Cache;
use crate::codec::carrying;
use crate::job::{
    FileSpec, Goal, JOB_FILE, Job, Order, TableSpec, TaskId, build, encode, load, not_shared,
};
use crate::shared_rows::RowIndex;
use crate::shared_sides::SideCache;
use crate::task::Task;
use crate::{Log, failure};

/// How long jobs and prepared inputs are kept for later tasks.
const KEPT_FOR: Duration = Duration::from_secs(60);

/// Runs tasks, any number at once, under one memory limit.
pub(crate) struct Executor {
    pub worker: Worker,
    /// Threads with large stacks, apart from those that must answer the scheduler.
    pub threads: Handle,
    pub log: Log,
    pub runtime: Arc<Runtime>,
    jobs: Cache<OpenJob>,
    inputs: Cache<Arc<Table>>,
    sides: SideCache,
}

/// A job whose inputs have been prepared.
pub(crate) struct OpenJob {
    pub part_rows: usize,
    pub tables: BTreeMap<usize, OpenTable>,
    pub goal: Goal,
}

pub(crate) enum OpenTable {
    Files(Arc<Table>, Vec<Condition>),
    Rows(RowIndex),
}

impl Executor {
    pub fn new(worker: Worker, log: Log) -> Self {
        Self {
            runtime: Backend::own(&worker.options).runtime,
            worker,
            threads: Handle::current(),
            log,
            jobs: Cache::new(KEPT_FOR),
            inputs: Cache::new(KEPT_FOR),
            sides: SideCache::default(),
        }
    }

    /// Runs one task of a fragment, and leaves its receipt or its error for the client.
    ///
    /// It fails only where Ballista must know: if an input cannot be fetched, or the client's folder cannot be used.
    pub async fn run(
        &self,
        order: &[u8],
        fragment: usize,
        inputs: Vec<BatchStream>,
        outbox: Sender<Result<RecordBatch>>,
    ) -> Result<()> {
        let fatal = |error: Diagnostic| {
            (self.log)(&error.to_string());
            carrying(&error)
        };
        let mut inputs = inputs.into_iter();
        let number = task_number(inputs.next()).await?;
        let id = TaskId { fragment, number };
        let (client, name) = self.follow(order).map_err(fatal)?;
        let folder = client.inner(&name).map_err(fatal)?;
        let work = async {
            let job = self.jobs.get(order.to_vec(), self.open(&client, &folder));
            let job = match job.await {
                Ok(job) => job,
                Err(error) => return Ok(Err(error)),
            };
            let sides = self.sides.get((order.to_vec(), fragment));
            let task = Task {
                executor: self,
                job: &job,
                sides: &sides,
                id,
                client: &client,
                stem: format!("{name}/{fragment}-{number}-{:016x}", fastrand::u64(..)),
            };
            let outcome = task.run(inputs.collect(), outbox).await;
            self.sides.keep(sides);
            outcome
        };
        let receipt = tokio::select! {
            receipt = work => Some(receipt?),
            () = withdrawal(&folder) => None,
        };
        if let Some(receipt) = &receipt {
            let bytes = encode(receipt).map_err(fatal)?;
            folder.put(&id.receipt_file(), bytes).await.map_err(fatal)?;
        }
        let place = format!("task {number} of stage {fragment} of {}", folder.0);
        if receipt.is_some() && !folder.lacks(JOB_FILE).await {
            (self.log)(&format!("ran {place}"));
            return Ok(());
        }
        // This task's files may have brought the client's folders back.
        folder.remove().await;
        let own = client.0.local_path();
        own.into_iter()
            .for_each(|path| _ = std::fs::remove_dir(path));
        (self.log)(&format!("dropped {place}, which was withdrawn"));
        Err(carrying(&not_shared(&folder, JOB_FILE)))
    }

    /// The client's folder, and the name of the job's within it.
    fn follow(&self, order: &[u8]) -> Result<(SharedFolder, String), Diagnostic> {
        let (client, own): (String, _) = (postcard::from_bytes(order).unwrap_or_default(), build());
        match postcard::from_bytes(order) {
            Ok(Order { folder, job, .. }) if client == own => {
                Ok((SharedFolder(self.worker.stores.follow(&folder)?), job))
            }
            _ => Err(failure(format!(
                "the client is {client}, but an executor is {own}"
            ))),
        }
    }

    async fn open(
        &self,
        client: &SharedFolder,
        folder: &SharedFolder,
    ) -> Result<OpenJob, Diagnostic> {
        let job: Option<Job> = load(folder, JOB_FILE).await?;
        let job = job.ok_or_else(|| not_shared(folder, JOB_FILE))?;
        let mut tables = BTreeMap::new();
        for (number, table) in job.tables {
            let table = match table {
                TableSpec::Rows(index) => OpenTable::Rows(index),
                TableSpec::Files {
                    files,
                    conditions,
                    must_agree_with_freq,
                    known_keys,
                } => {
                    let key = encode(&(client.0.address(), &files))?;
                    let table = Arc::clone(&*self.inputs.get(key, self.prepare(*files)).await?);
                    if must_agree_with_freq {
                        table.require_agreement_with_freq()?;
                    }
                    table.scan(&[], &conditions).absorb(known_keys);
                    OpenTable::Files(table, conditions)
                }
            };
            tables.insert(number, table);
        }
        Ok(OpenJob {
            part_rows: job.part_rows,
            tables,
            goal: job.goal,
        })
    }

    async fn prepare(&self, files: FileSpec) -> Result<Arc<Table>, Diagnostic> {
        let Worker {
            stores,
            formats,
            options,
        } = &self.worker;
        let (memory, temp_dir) = (options.key_check_memory(), options.temp_dir.clone());
        let prepare = async {
            let source = (files.source).open(stores, *formats, options.threads, memory, temp_dir);
            let source = source.await?;
            Ok((source.prepare_where(&files.prepared_for).await?, source))
        };
        let (table, source) = prepare.await.map_err(|error: Diagnostic| {
            error.with_note("the client could read it, but an executor cannot")
        })?;
        if table.digest() != files.digest {
            let (name, location) = (files.name, source.location());
            let message = format!(
                "an executor finds other data for {name} at {location} than the client did"
            );
            return Err(failure(message)
                .with_help("all must see the same files, which must not change during a run"));
        }
        table.read_by_several();
        Ok(table)
    }
}

async fn task_number(numbers: Option<BatchStream>) -> Result<usize> {
    let missing = || internal_datafusion_err!("a task needs its number");
    let batch = numbers.ok_or_else(missing)?.try_next().await?;
    let number = batch.and_then(|batch| {
        let column = batch.columns().first()?.as_primitive_opt::<UInt32Type>()?;
        column.values().first().copied()
    });
    Ok(number.ok_or_else(missing)? as usize)
}

/// Ends once the client has removed the job. Ballista's own cancelling does not reach a task that is running, and
/// nothing does once the scheduler is lost.
async fn withdrawal(job: &SharedFolder) {
    const PAUSE: Duration = Duration::from_secs(1);
    loop {
        tokio::time::sleep(PAUSE).await;
        if job.lacks(JOB_FILE).await {
            return;
        }
    }
}
