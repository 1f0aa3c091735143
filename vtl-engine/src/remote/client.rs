//! Handing jobs to a cluster, and clearing up after them.

use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use vtl_io::{Access, Location, SharedFolder};
use vtl_model::Diagnostic;

use super::job::{
    ClusterJob, JOB_FILE, TaskOrder, TaskResult, build, encode, load, task_result_file,
};

const RECEIPTS_AT_ONCE: usize = 16;

/// A service that places tasks on machines, and runs a task again if its machine is lost.
#[async_trait]
pub trait Cluster: fmt::Debug + Send + Sync {
    /// Ends when [`Worker::run`](super::Worker::run) has run the order for each number below `tasks`.
    async fn run(&self, order: Vec<u8>, tasks: usize) -> Result<(), Diagnostic>;
}

/// A cluster, and this client's folder on storage that all its processes reach.
#[derive(Debug)]
pub struct Remote {
    cluster: Box<dyn Cluster>,
    pub(super) folder: SharedFolder,
    files: AtomicUsize,
    is_closed: AtomicBool,
}

/// The folder of one job. It is removed when the last reader of the job's rows has gone.
#[derive(Debug)]
pub(super) struct JobFolder(SharedFolder);

impl Remote {
    /// Works in a new folder within `parent`. On a disk, `is_private` keeps other users out of it.
    pub fn new(
        cluster: impl Cluster + 'static,
        parent: &Location,
        is_private: bool,
    ) -> Result<Self, Diagnostic> {
        let folder = parent.child(&format!("vtl-{:032x}", fastrand::u128(..)))?;
        if let Some(path) = folder.local_path() {
            let mut builder = std::fs::DirBuilder::new();
            #[cfg(unix)]
            std::os::unix::fs::DirBuilderExt::mode(
                &mut builder,
                if is_private { 0o700 } else { 0o777 },
            );
            builder
                .recursive(true)
                .create(path)
                .map_err(|error| parent.error(Access::Write, &error))?;
        }
        Ok(Self {
            cluster: Box::new(cluster),
            folder: SharedFolder(folder),
            files: 0.into(),
            is_closed: false.into(),
        })
    }

    /// Removes the folder. Dropping does too, but does not wait for a store.
    pub async fn close(&self) {
        self.folder.remove().await;
        self.is_closed.store(true, Relaxed);
    }

    fn fresh_name(&self, kind: &str) -> String {
        format!("{kind}-{}", self.files.fetch_add(1, Relaxed))
    }

    /// Writes something that several jobs need to the shared folder, and returns its file's name.
    pub(super) async fn share(
        &self,
        kind: &str,
        message: &(impl Serialize + Sync),
    ) -> Result<String, Diagnostic> {
        let name = self.fresh_name(kind);
        self.folder
            .put(&name, encode(message)?)
            .await
            .map(|()| name)
    }

    /// Runs a job, and gives the result of every task, or the error of the first task that has failed.
    pub(super) async fn run(
        &self,
        job: &ClusterJob,
        tasks: usize,
    ) -> Result<(Vec<TaskResult>, JobFolder), Diagnostic> {
        let name = self.fresh_name("job");
        let folder = JobFolder(self.folder.inner(&name)?);
        folder.0.put(JOB_FILE, encode(job)?).await?;
        self.cluster
            .run(
                encode(&TaskOrder {
                    build: build(),
                    folder: self.folder.0.address(),
                    job: name,
                })?,
                tasks,
            )
            .await?;
        let task_result = |task| {
            let folder = folder.0.clone();
            async move {
                load::<Result<TaskResult, Diagnostic>>(&folder, &task_result_file(task)).await?
            }
        };
        Ok((
            stream::iter(0..tasks)
                .map(task_result)
                .buffered(RECEIPTS_AT_ONCE)
                .try_collect()
                .await?,
            folder,
        ))
    }
}

fn discard(folder: &SharedFolder) {
    if let Some(path) = folder.0.local_path() {
        _ = std::fs::remove_dir_all(path);
    } else if let Ok(runtime) = tokio::runtime::Handle::try_current() {
        let (folder, leftover) = (folder.clone(), vtl_io::Leftover::register());
        runtime.spawn(async move {
            folder.remove().await;
            drop(leftover);
        });
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        if !self.is_closed.load(Relaxed) {
            discard(&self.folder);
        }
    }
}

impl Drop for JobFolder {
    fn drop(&mut self) {
        discard(&self.0);
    }
}
