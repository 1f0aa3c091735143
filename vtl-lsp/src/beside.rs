//! The structure files beside a script that is in no project.

use std::path::{Path, PathBuf};

use vtl_io::StructureFiles;
use vtl_model::Catalog;

use crate::project::WatchedPaths;

/// Nobody asked for these files to be read, so a folder of data must not take long.
const MOST_BYTES: u64 = 32 << 20;

/// What the folder's JSON and XML files define. Any that is no structure file is passed over.
pub fn structures(folder: &Path, watched: &mut WatchedPaths) -> Catalog {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let is_candidate = |path: &PathBuf| {
        path.extension()
            .is_some_and(|ending| ending == "json" || ending == "xml")
    };
    let sized = |path: PathBuf| {
        Some((
            path.metadata()
                .ok()
                .filter(std::fs::Metadata::is_file)?
                .len(),
            path,
        ))
    };
    let mut files: Vec<_> = entries
        .map(|entry| entry.path())
        .filter(is_candidate)
        .filter_map(sized)
        .collect();
    files.sort();

    let mut together = StructureFiles::new(vtl::FORMATS);
    let mut contents = Vec::new();
    let mut total = 0;
    for (size, path) in files {
        total += size;
        if total > MOST_BYTES {
            break;
        }
        watched.add(&path);
        if let Ok(content) = std::fs::read(&path)
            && together.add(path.display(), &content).is_ok()
        {
            contents.push((path, content));
        }
    }
    together.finish().unwrap_or_else(|_| {
        // Some files contradict each other, or lack a part. Each file is then read by itself.
        let each = contents.iter().filter_map(|(path, bytes)| {
            vtl::FORMATS
                .parse_structure_file(path.display(), bytes)
                .ok()
        });
        each.fold(Catalog::default(), |mut all, own| {
            all.extend(own);
            all
        })
    })
}
