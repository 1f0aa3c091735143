//! The folder that results are written to.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use vtl_io::{Location, OutputFolder, ReadFiles, Stores, WriteOptions};
use vtl_model::{Component, Diagnostic, Structure};

use crate::{Executable, PendingResult, Target};

/// An output folder. Nothing in it changes until [`Self::publish`].
pub struct Destination {
    output: OutputFolder,
    stores: Stores,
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
        executable
            .add_input_files(&mut options.read_files, Some(&folder))
            .await?;
        let inputs: Vec<_> = executable.context.inputs.sources.values().collect();
        options.adapt_to_inputs(&inputs).await?;
        Ok(Self {
            output: OutputFolder::open_at(folder, options).await?,
            stores: stores.clone(),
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
        let structure = result.structure().clone();
        let target = Target {
            folder: &self.output,
            stores: &self.stores,
            name,
            structure: &structure,
        };
        let rows = result.planned.write(target).await;
        rows.map_err(|error| vtl_udf::as_diagnostic(&error))
    }

    /// Writes a data set that no plan gives.
    pub async fn write_rows(
        &mut self,
        name: &str,
        structure: &Structure,
        schema: SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch, Diagnostic>>,
    ) -> Result<(), Diagnostic> {
        let written = self.output.write_dataset(name, structure, schema, batches);
        written.await.map(drop)
    }

    pub async fn write_scalar(&self, name: &str, result: PendingResult) -> Result<(), Diagnostic> {
        let data_type = result.structure().components[0].data_type;
        let value = result.value().await?;
        self.output.write_scalar(name, data_type, &value).await
    }

    pub async fn publish(self) -> Result<(), Diagnostic> {
        self.output.publish().await
    }

    pub async fn abandon(self) {
        self.output.abandon().await;
    }
}
