//! Where the files of an input are.

use super::listing::FileListing;
use super::{FileOrigin, ReadContext, Result, Source, default_name};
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
        locations.extend(listing.structure_places(&self.files.context));
        Ok(locations)
    }
}

impl FileListing {
    /// The places beside the files where a structure file is looked for.
    pub(super) fn structure_places(&self, context: &ReadContext) -> Vec<Location> {
        let mut places = Vec::new();
        let above = self.root.parent();
        for folder in above.iter().chain(self.is_glob.then_some(&self.root)) {
            let own_name = default_name(&self.root, context.options.formats);
            for stem in [&own_name, &context.name] {
                places.extend(folder.child(&format!("{stem}.json")));
            }
        }
        places.dedup_by(|later, first| later.path() == first.path());
        places
    }
}
