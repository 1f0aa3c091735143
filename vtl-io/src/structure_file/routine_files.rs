//! Reads a structure file together with the files that hold its routines.

use vtl_model::Diagnostic;

use super::{StructureFiles, malformed_structure};
use crate::{Formats, Location, Stores};

impl StructureFiles {
    pub(super) async fn add_file(
        &mut self,
        stores: &Stores,
        formats: Formats,
        location: &Location,
    ) -> Result<(), Diagnostic> {
        let media_types = formats.structure_media_types();
        let known = self.files.len();
        self.add(
            location,
            &stores.read_definitions(location, &media_types).await?,
        )?;
        let Some((source, document)) = self.files.get_mut(known) else {
            return Ok(());
        };
        for routine in document.routines.iter_mut().flatten() {
            let Some(path) = &routine.file else { continue };
            if routine.body.is_some() {
                let why = format!(
                    "the routine {} has both a `body` and a `file`",
                    routine.name
                );
                return Err(malformed_structure(source, why));
            }
            let file = beside(stores, location, path)?;
            let content = stores.read_definitions(&file, &[]).await?;
            let (text, _, is_garbled) = encoding_rs::UTF_8.decode(&content);
            if is_garbled {
                return Err(malformed_structure(
                    source,
                    format!("{file} is not UTF-8 text"),
                ));
            }
            routine.body = Some(text.into_owned());
        }
        Ok(())
    }
}

/// A structure file on a server can name only files below its own folder, never one on this machine.
fn beside(stores: &Stores, structure: &Location, path: &str) -> Result<Location, Diagnostic> {
    let folder = structure.parent().unwrap_or_else(|| structure.clone());
    match (folder.child(path), folder.local_path()) {
        (Ok(file), _) if !path.starts_with('/') => Ok(file),
        (_, Some(folder)) => stores.locate_on_disk(&folder.join(path)),
        (outcome, None) => outcome,
    }
}
