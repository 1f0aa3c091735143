//! Structure files in JSON, and the structure that travels with each result.

mod document;
mod resolve;
pub(crate) mod stored;
#[cfg(test)]
mod tests;
mod type_name;

use std::fmt::Display;

use vtl_model::{Catalog, Diagnostic};

use crate::Stores;
use document::Document;
pub use stored::{dataset_json, structure_from_parquet, value_json};
pub use type_name::parse_type;

/// Gathers structure files, which may refer to each other's structures and domains.
#[derive(Debug, Default)]
pub struct StructureFiles {
    files: Vec<(String, Document)>,
}

impl StructureFiles {
    /// Adds one file. `source` names it in messages.
    pub fn add(&mut self, source: impl Display, content: &[u8]) -> Result<(), Diagnostic> {
        let source = source.to_string();
        let document = Document::parse(&source, content)?;
        self.files.push((source, document));
        Ok(())
    }

    /// Everything that the files define. A name may be defined twice only in the same way.
    pub fn finish(self) -> Result<Catalog, Diagnostic> {
        resolve::catalog(&self.files)
    }
}

/// Everything that one structure file defines, such as a `NAME.json` beside its data.
pub fn parse_structure_file(source: impl Display, content: &[u8]) -> Result<Catalog, Diagnostic> {
    let mut files = StructureFiles::default();
    files.add(source, content)?;
    files.finish()
}

/// Reads and merges the structure files at these paths or URLs.
pub async fn load_structure_files(stores: &Stores, paths: &[String]) -> Result<Catalog, Diagnostic> {
    let mut files = StructureFiles::default();
    for path in paths {
        let location = stores.locate(path)?;
        files.add(&location, &location.read().await?)?;
    }
    files.finish()
}
