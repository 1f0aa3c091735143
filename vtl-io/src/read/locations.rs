//! Where the files of an input are.

use super::{FileOrigin, Result, Source, default_name};
use crate::Location;

impl Source {
    /// Its data files, and the places beside them where a structure file is looked for.
    pub(crate) async fn locations(&self) -> Result<Vec<Location>> {
        let listing = self.files.listing().await?;
        let mut locations = Vec::new();
        for listed in &listing.files {
            match &listed.file.place {
                FileOrigin::Disk(path, _) => {
                    let path = object_store::path::Path::from_absolute_path(path);
                    locations.extend(path.map(|path| listing.root.with_path(path)));
                }
                FileOrigin::Store(location, _) => locations.push(location.clone()),
                FileOrigin::Downloaded(_) | FileOrigin::Memory(_) | FileOrigin::Batches(_) => {}
            }
        }
        for folder in listing
            .root
            .parent()
            .iter()
            .chain(listing.is_glob.then_some(&listing.root))
        {
            for stem in [
                &default_name(&listing.root, self.files.formats()),
                &self.files.context.name,
            ] {
                locations.extend(folder.child(&format!("{stem}.json")));
            }
        }
        Ok(locations)
    }
}
