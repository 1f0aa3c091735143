//! The client's side of writing results. Executors encode the pieces, and one executor splices and publishes them.

use std::sync::Arc;

use datafusion::error::Result;
use vtl_io::{Address, Location, Piece, WriteOptions};
use vtl_model::{Diagnostic, Structure, codes};

use super::client::JobFolder;
use super::job::{ClusterJob, Delivery, TaskSink};
use super::{Remote, RemoteStage};
use crate::PlannedResult;

pub(crate) struct RemotePublication {
    remote: Arc<Remote>,
    folder: Address,
    options: WriteOptions,
    results: Vec<(String, Delivery)>,
    /// The folders that hold the pieces, which must stay until those are published.
    jobs: Vec<JobFolder>,
}

impl RemotePublication {
    pub fn new(remote: Arc<Remote>, folder: &Location, options: &WriteOptions) -> Self {
        let mut options = options.clone();
        if !options.format.needs_catalog {
            options.catalog = Arc::default();
        }
        Self {
            remote,
            folder: folder.address(),
            options,
            results: vec![],
            jobs: vec![],
        }
    }

    pub fn add(&mut self, name: &str, delivery: Delivery) {
        self.results.push((name.to_owned(), delivery));
    }

    /// Has the cluster encode a result, and returns its number of rows.
    pub async fn encode(
        &mut self,
        stage: &RemoteStage,
        name: &str,
        structure: &Structure,
        outcome: &PlannedResult,
    ) -> Result<u64> {
        let mut options = self.options.clone();
        // Pieces go to folders of their own, so a task does not need the list of files to protect.
        options.read_files = Default::default();
        let sink = TaskSink::Piece {
            name: name.to_owned(),
            structure: structure.clone(),
            options: Box::new(options),
        };
        let (pieces, job) = stage.encode(&outcome.plan, sink).await?;
        let rows = pieces.iter().map(Piece::rows).sum();
        self.jobs.push(job);
        self.add(
            name,
            Delivery::Dataset(structure.clone(), outcome.reprs.clone(), pieces),
        );
        Ok(rows)
    }

    pub async fn publish(self) -> Result<(), Diagnostic> {
        let job = ClusterJob::Publish {
            folder: self.folder,
            options: self.options,
            results: self.results,
        };
        self.remote
            .run(&job, 1)
            .await
            .map(drop)
            .map_err(|error| match error.code() {
                codes::CLUSTER_FAILED => error.with_note(
                    "the results were being published, so each may be the old or the new one",
                ),
                _ => error,
            })
    }
}
