//! Structure files in our JSON or in another format, and the structure that travels with each result.

mod document;
mod misspelt_keys;
mod resolve;
mod routine_files;
pub(crate) mod stored;
#[cfg(test)]
mod tests;
mod type_name;

use std::fmt::Display;

use vtl_model::{Catalog, Diagnostic, codes};

use crate::{Formats, Stores, StructureReader};
use document::StructureDocument;
pub use stored::{dataset_json, structure_from_parquet, value_json};
pub use type_name::parse_type;

/// Gathers structure files, which may refer to each other's structures and domains.
#[derive(Debug, Default)]
pub struct StructureFiles {
    files: Vec<(String, StructureDocument)>,
    readers: Vec<Box<dyn StructureReader>>,
}

impl StructureFiles {
    pub fn new(formats: Formats) -> Self {
        let readers = formats
            .all()
            .iter()
            .filter_map(|format| format.structure_reader());
        Self {
            files: Vec::new(),
            readers: readers.collect(),
        }
    }

    /// Starts with the files at these paths or URLs.
    pub async fn read(
        stores: &Stores,
        formats: Formats,
        paths: &[String],
    ) -> Result<Self, Diagnostic> {
        let mut files = Self::new(formats);
        for path in paths {
            files
                .add_file(stores, formats, &stores.locate(path)?)
                .await?;
        }
        Ok(files)
    }

    /// Adds one file. `source` names it in messages.
    pub fn add(&mut self, source: impl Display, content: &[u8]) -> Result<(), Diagnostic> {
        let source = source.to_string();
        for reader in &mut self.readers {
            if reader.add(&source, content)? {
                return Ok(());
            }
        }
        let document = StructureDocument::parse(&source, content)?;
        self.files.push((source, document));
        Ok(())
    }

    /// Everything that the files define. A name may be defined twice only in the same way, except that a JSON structure
    /// file overrides other formats.
    pub fn finish(self) -> Result<Catalog, Diagnostic> {
        let mut others = Catalog::default();
        for reader in self.readers {
            reader.finish(&mut others)?;
        }
        let mut own = resolve::catalog(&self.files, others.domains.keys().map(String::as_str))?;
        others
            .datasets
            .retain(|name, _| !own.scalars.contains_key(name));
        others.datasets.append(&mut own.datasets);
        others.domains.append(&mut own.domains);
        Ok(Catalog {
            scalars: own.scalars,
            routines: own.routines,
            ..others
        })
    }
}

/// Everything that one of our own JSON structure files defines. See [`Formats::parse_structure_file`] for any format.
pub fn parse_structure_file(source: impl Display, content: &[u8]) -> Result<Catalog, Diagnostic> {
    Formats::default().parse_structure_file(source, content)
}

/// The error for a structure file of any format.
pub fn malformed_structure(source: &str, why: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(
        codes::BAD_STRUCTURE_FILE,
        format!("bad structure in {source}: {why}"),
    )
}
