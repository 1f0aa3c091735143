//! The client's side of writing results. Executors encode the pieces, and one of them splices and publishes those.

use std::sync::Arc;

use datafusion::error::Result;
use vtl_io::{Address, Location, Piece, WriteOptions};
use vtl_model::{Diagnostic, Structure, codes};

use super::client::JobFolder;
use super::job::{Delivery, Job, Sink};
use super::{Remote, RemoteStage};
use crate::PlannedResult;

pub(crate) struct Publication {
    remote: Arc<Remote>,
    folder: Address,
    options: WriteOptions,
    results: Vec<(String, Delivery)>,
    /// They keep the pieces.
    jobs: Vec<JobFolder>,
}

impl Publication {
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

    /// Returns the number of rows.
    pub async fn encode(
        &mut self,
        stage: &RemoteStage,
        name: &str,
        structure: &Structure,
        outcome: &PlannedResult,
    ) -> Result<u64> {
        let mut options = self.options.clone();
        // Pieces go to folders of their own, so each task is spared the list.
        options.read_files = Default::default();
        let sink = Sink::Piece {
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
        let job = Job::Publish {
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
