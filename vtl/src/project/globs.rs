//! The files that the entries of `scripts` stand for.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

/// Each file once, and those of one pattern in the order of their names. An entry that matches no file stays as it is,
/// so that it fails only a command that reads it.
pub(super) fn expand(entries: &[PathBuf], folder: &Path) -> Vec<PathBuf> {
    let mut seen = HashSet::new();
    let files = entries.iter().flat_map(|entry| {
        let as_typed = folder.join(entry);
        let found = (!as_typed.exists())
            .then(|| matches(entry, folder))
            .flatten();
        found.unwrap_or_else(|| vec![as_typed])
    });
    let is_new = |file: &PathBuf| seen.insert(file.canonicalize().unwrap_or(file.clone()));
    files.filter(is_new).collect()
}

/// A folder that cannot be listed counts as a match, so that its scripts are not left out in silence.
fn matches(entry: &Path, folder: &Path) -> Option<Vec<PathBuf>> {
    let pattern = Path::new(&Pattern::escape(folder.to_str()?)).join(entry);
    // Editors keep locks and backups in hidden files.
    let options = MatchOptions {
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let found = glob::glob_with(pattern.to_str()?, options).ok()?;
    let files = found.filter_map(|path| match path {
        Ok(path) => (!path.is_dir()).then_some(path),
        Err(unlisted) => Some(unlisted.path().to_owned()),
    });
    Some(Vec::from_iter(files)).filter(|files| !files.is_empty())
}
