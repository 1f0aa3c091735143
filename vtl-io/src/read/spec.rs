//! Opening a source again in another process.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use vtl_model::{Diagnostic, Structure, codes};

use super::{Declarations, ReadOptions, Result, Source};
use crate::{Address, Formats, Stores};

/// All that it takes to open a source as it was opened first.
#[derive(Serialize, Deserialize)]
pub struct SourceSpec {
    name: String,
    address: Address,
    structure: Structure,
    options: ReadOptions,
}

impl Source {
    /// Fails for a pipe and for rows in memory, which only this process can read.
    pub fn spec(&self) -> Result<SourceSpec> {
        let context = &self.files.context;
        let location = self.location();
        if location.is_private() {
            let message = format!("a cluster cannot read {location}, which only this process has");
            return Err(Diagnostic::new(codes::BAD_LOCATION, message)
                .with_help("save it where every executor finds it"));
        }
        Ok(SourceSpec {
            name: context.name.clone(),
            address: location.address(),
            structure: self.structure().clone(),
            options: ReadOptions {
                // Another process must not see a version that was written since.
                table_version: self.files.table_version().or(context.options.table_version),
                ..context.options.clone()
            },
        })
    }
}

impl SourceSpec {
    /// Opens the source, with this process's own formats, threads, memory and temporary folder.
    pub async fn open(
        self,
        stores: &Stores,
        formats: Formats,
        threads: usize,
        key_check_memory: usize,
        temp_dir: PathBuf,
    ) -> Result<Source> {
        let options = ReadOptions {
            formats,
            threads,
            key_check_memory,
            temp_dir: Some(temp_dir),
            ..self.options
        };
        let location = stores.follow(&self.address)?;
        Source::open_at(
            location,
            &self.name,
            Some(self.structure),
            &Declarations::default(),
            &options,
        )
        .await
    }
}
