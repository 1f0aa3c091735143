//! Structure files in JSON or SDMX, and the structure that travels with each result.

mod document;
mod misspelt_keys;
mod resolve;
pub(crate) mod stored;
#[cfg(test)]
mod tests;
mod type_name;

use std::fmt::Display;

use vtl_model::{Catalog, Diagnostic};

use crate::Stores;
use crate::sdmx::structure::Library;
use document::Document;
pub use stored::{dataset_json, structure_from_parquet, value_json};
pub use type_name::parse_type;

/// Gathers structure files, which may refer to each other's structures and domains.
#[derive(Debug, Default)]
pub struct StructureFiles {
    files: Vec<(String, Document)>,
    sdmx: Library,
}

impl StructureFiles {
    /// Adds one file. `source` names it in messages.
    pub fn add(&mut self, source: impl Display, content: &[u8]) -> Result<(), Diagnostic> {
        let source = source.to_string();
        if !self.sdmx.add(&source, content)? {
            let document = Document::parse(&source, content)?;
            self.files.push((source, document));
        }
        Ok(())
    }

    /// Everything that the files define. A name may be defined twice only in the same way, except that a JSON structure
    /// file overrides SDMX.
    pub fn finish(self) -> Result<Catalog, Diagnostic> {
        let mut sdmx = Catalog::default();
        self.sdmx.add_to(&mut sdmx)?;
        let mut own = resolve::catalog(&self.files, sdmx.domains.keys().map(String::as_str))?;
        sdmx.datasets
            .retain(|name, _| !own.scalars.contains_key(name));
        sdmx.datasets.append(&mut own.datasets);
        sdmx.domains.append(&mut own.domains);
        Ok(Catalog {
            scalars: own.scalars,
            routines: own.routines,
            ..sdmx
        })
    }
}

/// Everything that one structure file defines, such as a `NAME.json` beside its data.
pub fn parse_structure_file(source: impl Display, content: &[u8]) -> Result<Catalog, Diagnostic> {
    let mut files = StructureFiles::default();
    files.add(source, content)?;
    files.finish()
}

/// Reads and merges the structure files at these paths or URLs.
pub async fn load_structure_files(
    stores: &Stores,
    paths: &[String],
) -> Result<Catalog, Diagnostic> {
    let mut files = StructureFiles::default();
    for path in paths {
        let location = stores.locate(path)?;
        files.add(&location, &location.read().await?)?;
    }
    files.finish()
}
