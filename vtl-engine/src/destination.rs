//! The folder that results are written to, by this process or by a cluster.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use tokio::sync::Mutex;
use vtl_io::{Location, OutputFolder, ReadFiles, Stores, WriteOptions};
use vtl_model::{Component, Diagnostic, Structure};

use super::planned::RunMode;
use super::remote::{Delivery, RemotePublication};
use crate::{Executable, PendingResult};

/// An output folder. Nothing in it changes until [`Self::publish`].
pub struct Destination {
    /// If a cluster writes, this output mainly serves to find out early that the folder cannot be written.
    output: OutputFolder,
    remote: Option<Mutex<RemotePublication>>,
    /// Whether this process has written rows itself, even with a cluster.
    has_own_rows: bool,
}

impl Executable {
    /// Adds the inputs' data files, and the structure files beside them, that a file written to `out` could replace.
    /// Without `out`, it adds all such files that are on disk.
    pub async fn add_input_files(
        &self,
        files: &mut ReadFiles,
        out: Option<&Location>,
    ) -> Result<(), Diagnostic> {
        for source in self.context.inputs.sources.values() {
            files.add_source(source, out).await?;
        }
        Ok(())
    }
}

impl Destination {
    /// The inputs' files are added to [`WriteOptions::read_files`]. Scripts and structure files are the caller's to
    /// add.
    pub async fn open(
        executable: &Executable,
        stores: &Stores,
        out: &str,
        mut options: WriteOptions,
    ) -> Result<Self, Diagnostic> {
        let folder = stores.locate(out)?;
        let remote = executable.context.options.remote.as_ref();
        // Otherwise the cluster only computes the rows, and this process writes them.
        let remote = remote.filter(|_| options.allows_pieces());
        executable
            .add_input_files(&mut options.read_files, Some(&folder))
            .await?;
        let inputs: Vec<_> = executable.context.inputs.sources.values().collect();
        options.adapt_to_inputs(&inputs).await?;
        let remote =
            remote.map(|remote| RemotePublication::new(Arc::clone(remote), &folder, &options));
        Ok(Self {
            output: OutputFolder::open_at(folder, options).await?,
            remote: remote.map(Mutex::new),
            has_own_rows: false,
        })
    }

    /// Whether an earlier run left a data set of this name there, with components of these names.
    pub async fn holds(&self, name: &str, components: &[Component]) -> Result<bool, Diagnostic> {
        self.output.holds(name, components).await
    }

    /// Writes a data set, and returns its number of rows.
    pub async fn write_dataset(
        &self,
        name: &str,
        result: PendingResult,
    ) -> Result<u64, Diagnostic> {
        let (Some(publication), RunMode::Remote(stage)) = (&self.remote, &result.planned.mode)
        else {
            let structure = result.structure().clone();
            let rows = result.read(self.output.takes_codes(&structure));
            return self
                .output
                .write_dataset(name, &structure, rows.schema, rows.batches)
                .await;
        };
        let rows = (publication.lock().await)
            .encode(stage, name, result.structure(), &result.planned)
            .await;
        let rows = rows.map_err(|error| vtl_udf::as_diagnostic(&error))?;
        result.planned.counted.store(rows, Relaxed);
        Ok(rows)
    }

    /// Writes a data set that no plan gives.
    pub async fn write_rows(
        &mut self,
        name: &str,
        structure: &Structure,
        schema: SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch, Diagnostic>>,
    ) -> Result<(), Diagnostic> {
        self.has_own_rows = true;
        let written = self.output.write_dataset(name, structure, schema, batches);
        written.await.map(drop)
    }

    pub async fn write_scalar(&self, name: &str, result: PendingResult) -> Result<(), Diagnostic> {
        let data_type = result.structure().components[0].data_type;
        let value = result.value().await?;
        self.output.write_scalar(name, data_type, &value).await?;
        if let Some(remote) = &self.remote {
            remote
                .lock()
                .await
                .add(name, Delivery::Scalar(data_type, value.clone()));
        }
        Ok(())
    }

    pub async fn publish(self) -> Result<(), Diagnostic> {
        match self.remote.map(Mutex::into_inner) {
            Some(publication) if self.has_own_rows => {
                self.output.publish().await?;
                publication.publish().await
            }
            Some(publication) => publication.publish().await,
            None => self.output.publish().await,
        }
    }

    pub async fn abandon(self) {
        self.output.abandon().await;
    }
}
