//! An executor's side: what it keeps between tasks, and how a task begins and ends.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OnceCell;
use vtl_io::{Formats, SharedFolder, Stores};
use vtl_model::Diagnostic;

use super::job::{
    ClusterJob, FAILURE_FILE, JOB_FILE, TaskOrder, TaskResult, build, encode, failure, load,
    task_result_file,
};
use super::task::Task;
use crate::{Backend, EngineOptions};

/// How long programs and prepared inputs are kept after a task, for the next.
const KEPT_FOR: Duration = Duration::from_secs(30);

type CacheSlot = OnceCell<Arc<dyn Any + Send + Sync>>;

/// Runs tasks, any number at once, under one memory limit.
pub struct Worker {
    pub(super) stores: Stores,
    pub(super) formats: Formats,
    pub(super) options: EngineOptions,
    pub(super) backend: Backend,
    /// A cache of the programs and inputs that several jobs share, by their files' names.
    slots: Mutex<HashMap<String, Weak<CacheSlot>>>,
}

/// Keeps alive the entries of the worker's cache that one task has used.
#[derive(Default)]
pub(super) struct CacheLease(Mutex<Vec<Arc<CacheSlot>>>);

impl Worker {
    /// Of the options, a worker uses the threads, the memory limit and the temporary folder.
    pub fn new(stores: Stores, formats: Formats, options: EngineOptions) -> Self {
        Self {
            stores,
            formats,
            backend: Backend::own(&options),
            options,
            slots: Mutex::default(),
        }
    }

    pub fn temp_dir(&self) -> &Path {
        &self.options.temp_dir
    }

    /// Runs one task and writes its result, which may hold an error. Returns a line for the executor's log.
    pub async fn run(&self, order: &[u8], number: usize) -> Result<String, Diagnostic> {
        let client: String = postcard::from_bytes(order).unwrap_or_default();
        let Some(TaskOrder {
            folder, job: name, ..
        }) = postcard::from_bytes(order)
            .ok()
            .filter(|_| client == build())
        else {
            return Err(failure(format!(
                "the client is {client}, but an executor is {}",
                build()
            )));
        };
        let shared = SharedFolder(self.stores.follow(&folder)?);
        let own = shared.inner(&name)?;
        let job: ClusterJob = load(&own, JOB_FILE).await?;
        let failed = own
            .get(FAILURE_FILE)
            .await?
            .and_then(|bytes| postcard::from_bytes::<(usize, Diagnostic)>(&bytes).ok());
        if let Some((_, error)) = failed.filter(|(failed, _)| *failed < number) {
            own.put(
                &task_result_file(number),
                encode(&Err::<TaskResult, _>(error))?,
            )
            .await?;
            return Ok(format!(
                "skipped task {number} of {}, which has failed",
                own.0
            ));
        }

        let stem = format!("{name}/{number}-{:016x}", fastrand::u64(..));
        let task = Task {
            worker: self,
            shared: &shared,
            job: &own,
            stem,
            number,
            lease: CacheLease::default(),
        };
        // Publishing that has begun goes on to its end.
        let may_stop = !matches!(job, ClusterJob::Publish { .. });
        let task_result = tokio::select! {
            task_result = task.run(job) => Some(task_result.map_err(|error| vtl_udf::as_diagnostic(&error))),
            () = withdrawal(&own), if may_stop => None,
        };
        tokio::spawn(keep_a_while(task.lease));
        let is_withdrawn = own.lacks(JOB_FILE).await;
        let Some(task_result) = task_result.filter(|_| !is_withdrawn) else {
            // This task's files may have brought the client's folder back.
            own.remove().await;
            shared
                .0
                .local_path()
                .into_iter()
                .for_each(|path| _ = std::fs::remove_dir(path));
            return Ok(format!(
                "dropped task {number} of {}, which was withdrawn",
                own.0
            ));
        };
        if let Err(error) = &task_result {
            own.put(FAILURE_FILE, encode(&(number, error))?).await?;
        }
        own.put(&task_result_file(number), encode(&task_result)?)
            .await?;
        Ok(format!("ran task {number} of {}", own.0))
    }

    /// The cached value under this key, or else the one that `make` gives.
    pub(super) async fn cached<T: Any + Send + Sync>(
        &self,
        key: String,
        lease: &CacheLease,
        make: impl Future<Output = Result<T, Diagnostic>>,
    ) -> Result<Arc<T>, Diagnostic> {
        let slot = {
            let mut slots = self.slots.lock();
            slots.retain(|_, slot| slot.strong_count() > 0);
            let slot = slots.get(&key).and_then(Weak::upgrade).unwrap_or_default();
            slots.insert(key.clone(), Arc::downgrade(&slot));
            slot
        };
        lease.0.lock().push(slot.clone());
        let made = slot
            .get_or_try_init(|| async { make.await.map(|made| Arc::new(made) as _) })
            .await?;
        made.clone()
            .downcast()
            .map_err(|_| failure(format!("{key} is used for two things")))
    }
}

/// Ends once the client has removed the job. Ballista's own cancelling does not reach a task that is running.
async fn withdrawal(job: &SharedFolder) {
    const PAUSE: Duration = Duration::from_secs(1);
    loop {
        tokio::time::sleep(PAUSE).await;
        if job.lacks(JOB_FILE).await {
            return;
        }
    }
}

async fn keep_a_while(_held: CacheLease) {
    tokio::time::sleep(KEPT_FOR).await;
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker").finish_non_exhaustive()
    }
}
