//! Running case folders: a script, its inputs, and the results or the error that it should give.
//!
//! A case is laid out as in the standard's test kit. See "Testing a script" in the manual.

mod case;
mod difference;
mod points;

use std::path::{Path, PathBuf};

use crate::error::{unreadable, usage};
use crate::{Project, Result, Session};

/// The file that makes a folder a case.
const SCRIPT: &str = "transformation.vtl";

/// A folder with a `transformation.vtl`.
#[derive(Clone, Debug)]
pub struct Case {
    folder: PathBuf,
    libraries: Vec<PathBuf>,
}

/// How a case went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CaseOutcome {
    /// A line for each way in which it fails. It passes if there is none.
    pub differences: Vec<String>,
    /// The files of expected points that it lacks. Those results were compared by their structures alone.
    pub absent_files: Vec<PathBuf>,
}

/// The cases in and below a folder, in the order of their names. It is an error if there is none.
pub fn find_cases(folder: &Path) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    add_cases(folder, &mut cases)?;
    if cases.is_empty() {
        let error = usage(format!("there is no case in {}", folder.display()));
        return Err(error
            .with_help(format!("a case is a folder with a {SCRIPT}"))
            .into());
    }
    Ok(cases)
}

impl Case {
    /// Its folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The same case, whose script may use what these scripts define.
    #[must_use]
    pub fn with_libraries(self, libraries: Vec<PathBuf>) -> Self {
        Self { libraries, ..self }
    }

    /// The `scripts` under `[test]` in the `vtl.toml` that is in or above its folder.
    pub fn project_libraries(&self) -> Result<Vec<PathBuf>> {
        match Project::find(&[self.folder.join(SCRIPT)])? {
            Some(path) => Ok(Project::load(path)?.settings("test", &[])?.scripts),
            None => Ok(Vec::new()),
        }
    }

    /// The texts of the files of one name in the case's folder and in those above it, up to `levels` folders in all.
    /// Each comes with its folder, the outermost first. That is where a front end finds a case's settings.
    pub fn files_above(&self, name: &str, levels: usize) -> Result<Vec<(PathBuf, String)>> {
        let whole = self
            .folder
            .canonicalize()
            .map_err(|cause| unreadable(self.folder.display(), &cause))?;
        let mut found = Vec::new();
        for folder in whole
            .ancestors()
            .take(levels)
            .filter(|folder| folder.join(name).exists())
        {
            found.push((folder.to_owned(), case::read_text(&folder.join(name))?));
        }
        found.reverse();
        Ok(found)
    }

    /// Runs the script with the session's settings and the folder's inputs, and compares what it gives. Integer and
    /// Number are told apart only with `exact_types`. It fails if the case itself is broken.
    pub async fn run(&self, session: &Session, exact_types: bool) -> Result<CaseOutcome> {
        let case = self.clone();
        session
            .work(|session, _| case::run(session, case, exact_types))
            .await
    }
}

/// A script that is a broken link makes a broken case, rather than none.
fn is_case(folder: &Path) -> bool {
    folder.join(SCRIPT).symlink_metadata().is_ok()
}

fn add_cases(folder: &Path, cases: &mut Vec<Case>) -> Result<()> {
    if is_case(folder) {
        cases.push(Case {
            folder: folder.to_owned(),
            libraries: Vec::new(),
        });
    }
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(|cause| unreadable(folder.display(), &cause))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        // A link may lead back up, so it counts only if it is a case itself.
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            add_cases(&entry.path(), cases)?;
        } else if is_case(&entry.path()) {
            cases.push(Case {
                folder: entry.path(),
                libraries: Vec::new(),
            });
        }
    }
    Ok(())
}
