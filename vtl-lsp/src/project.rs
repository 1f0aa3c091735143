//! The environment of a script: its project's other scripts, inputs and settings.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use vtl_analyzer::Options;
use vtl_model::{Catalog, Diagnostic};

/// All that a script is analyzed with. The server keeps it until a watched file changes, or a script names what it
/// lacks.
#[derive(Default)]
pub struct ScriptEnvironment {
    /// The scripts that run as one program. There are none if the script runs alone.
    pub scripts: Vec<PathBuf>,
    /// Further parts of the program, which have no file of VTL.
    pub generated: Vec<String>,
    pub catalog: Catalog,
    pub options: Options,
    /// Inputs that no script names yet, and whose structures are therefore not read.
    pub unopened: BTreeSet<String>,
    /// Advice for the user, if some names may exist without being known here.
    pub gap: Option<String>,
    pub fault: Option<ProjectError>,
    pub watched: WatchedPaths,
}

/// Why a project could not be read.
pub struct ProjectError {
    /// The project file, and the text that the error's span points into.
    pub path: PathBuf,
    pub text: String,
    pub error: Diagnostic,
}

/// Files and folders as they were when they were added. They need not exist.
#[derive(Default)]
pub struct WatchedPaths(BTreeMap<PathBuf, PathState>);

#[derive(PartialEq)]
enum PathState {
    Absent,
    File(Option<SystemTime>, u64),
    Folder(BTreeSet<PathBuf>),
}

impl WatchedPaths {
    /// Call this before the path is read, so that no change can slip in between.
    pub fn add(&mut self, path: &Path) {
        self.0
            .entry(path.to_owned())
            .or_insert_with(|| PathState::of(path));
    }

    pub(crate) fn has_changed(&self) -> bool {
        self.0
            .iter()
            .any(|(path, state)| PathState::of(path) != *state)
    }
}

impl PathState {
    fn of(path: &Path) -> Self {
        match path.metadata() {
            Err(_) => Self::Absent,
            Ok(file) if !file.is_dir() => Self::File(file.modified().ok(), file.len()),
            // A folder's own time would change with each swap file and each save of an editor.
            Ok(_) => {
                let names = std::fs::read_dir(path)
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|entry| entry.file_name());
                let counts = |name: &str| {
                    !name.starts_with('.') && !name.ends_with('~') && !name.ends_with(".vtl")
                };
                Self::Folder(
                    names
                        .filter(|name| counts(&name.to_string_lossy()))
                        .map(PathBuf::from)
                        .collect(),
                )
            }
        }
    }
}

/// A path that is the same for all paths to one file, even before that file is first saved.
pub fn identity(path: &Path) -> PathBuf {
    let in_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize()
        .ok()
        .or_else(in_folder)
        .unwrap_or_else(|| path.to_owned())
}
