//! The folder that results are written to, by this process or by a cluster.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use vtl_io::{Location, Output, ReadFiles, Stores, WriteOptions};
use vtl_model::{Component, Diagnostic};

use super::outcome::Way;
use super::remote::{Delivery, Publication};
use crate::{Compiled, Computed};

/// Nothing in it changes until [`Self::publish`].
pub struct Destination {
    /// With a cluster, it only finds out early that the folder cannot be written.
    output: Output,
    remote: Option<Publication>,
}

#[doc(hidden)]
impl Compiled {
    /// Adds the inputs' data files, and the structure files beside them, that a file written to `out` could replace.
    /// Without `out`, those are the ones on disk.
    pub async fn add_input_files(&self, files: &mut ReadFiles, out: Option<&Location>) -> Result<(), Diagnostic> {
        for source in self.session.inputs.sources.values() {
            files.add_source(source, out).await?;
        }
        Ok(())
    }
}

impl Destination {
    /// The inputs' files are added to [`WriteOptions::read_files`]. Scripts and structure files are the caller's to add.
    pub async fn open(
        compiled: &Compiled,
        stores: &Stores,
        out: &str,
        mut options: WriteOptions,
    ) -> Result<Self, Diagnostic> {
        let (folder, remote) = (stores.locate(out)?, compiled.session.settings.remote.as_ref());
        compiled.add_input_files(&mut options.read_files, Some(&folder)).await?;
        options.adopt_separator(compiled.session.inputs.sources.values()).await?;
        let remote = remote.map(|remote| Publication::new(Arc::clone(remote), &folder, &options));
        Ok(Self { output: Output::open_at(folder, options).await?, remote })
    }

    /// Whether an earlier run left a data set of this name there, with components of these names.
    pub async fn holds(&self, name: &str, components: &[Component]) -> Result<bool, Diagnostic> {
        self.output.holds(name, components).await
    }

    /// Returns the number of rows.
    pub async fn write_dataset(&mut self, name: &str, computed: Computed) -> Result<u64, Diagnostic> {
        let (Some(publication), Way::Remote(stage)) = (&mut self.remote, &computed.outcome.way) else {
            let (structure, rows) = computed.into_rows();
            return self.output.write_dataset(name, &structure, rows.schema, rows.batches).await;
        };
        let rows = publication.encode(stage, name, computed.structure(), &computed.outcome).await;
        let rows = rows.map_err(|error| vtl_udf::as_diagnostic(&error))?;
        computed.outcome.counted.store(rows, Relaxed);
        Ok(rows)
    }

    pub async fn write_scalar(&mut self, name: &str, computed: Computed) -> Result<(), Diagnostic> {
        let data_type = computed.structure().components[0].data_type;
        let value = computed.value().await?;
        self.output.write_scalar(name, data_type, &value).await?;
        self.remote.iter_mut().for_each(|remote| remote.add(name, Delivery::Scalar(data_type, value.clone())));
        Ok(())
    }

    pub async fn publish(self) -> Result<(), Diagnostic> {
        match self.remote {
            Some(publication) => publication.publish().await,
            None => self.output.publish().await,
        }
    }

    pub async fn abandon(self) {
        self.output.abandon().await;
    }
}
