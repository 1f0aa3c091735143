//! `vtl.toml`: finding it, and reading it.

mod globs;
mod keys;
mod settings;

use std::io::Read;
use std::path::{Path, PathBuf};

use vtl_engine::SourceText;
use vtl_model::{Diagnostic, codes, setting};

use crate::error::{unreadable, usage};
use crate::{Error, Result, Session};
pub use settings::{ColorChoice, CommandOptions, MessageFormat, PrintFormat, Settings};

const MOST_BYTES: usize = 1 << 20;

/// A `vtl.toml`, which holds a project's scripts, inputs and settings.
///
/// ```no_run
/// # use vtl::{Project, Script};
/// # async fn run() -> vtl::Result<()> {
/// let settings = Project::load("vtl.toml")?.settings("run", &[])?;
/// let program = settings.session()?.compile(settings.scripts.iter().map(Script::file)).await?;
/// program.write(&settings.selection, &settings.output).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Project {
    path: PathBuf,
    text: String,
}

/// Leaves out the text, whose URLs may hold secrets.
impl std::fmt::Debug for Project {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Project")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}

impl Project {
    /// What a project file is called.
    pub const FILE_NAME: &str = "vtl.toml";

    /// The commands that can have a table of their own.
    pub const COMMANDS: [&str; 12] = [
        "run", "query", "check", "validate", "explain", "lineage", "fmt", "scheme", "ruleset",
        "why", "diff", "test",
    ];

    /// Reads a project file and checks all of it. Its paths start from its own folder.
    pub fn load(path: impl Into<PathBuf>) -> Result<Self> {
        let path = path.into();
        let project = Self {
            text: read_text(&path)?,
            path,
        };
        keys::check(&project.text).map_err(|error| project.locate(error))?;
        Ok(project)
    }

    /// A project that sets nothing.
    pub fn empty() -> Self {
        Self {
            path: Self::FILE_NAME.into(),
            text: String::new(),
        }
    }

    /// Where its file is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// A session with the configuration and the inputs at the top of the file.
    pub fn session(&self) -> Result<Session> {
        self.common_settings()?.session()
    }

    /// The settings at the top of the file.
    pub fn common_settings(&self) -> Result<Settings> {
        self.read(None, &[])
    }

    /// The settings of one of the [`Self::COMMANDS`]: its table, over the top of the file. The keys in `unset` are ignored.
    pub fn settings(&self, command: &str, unset: &[String]) -> Result<Settings> {
        if !Self::COMMANDS.contains(&command) {
            return Err(usage(format!("{} has no table for `{command}`", Self::FILE_NAME)).into());
        }
        self.read(Some(command), unset)
    }

    /// The scripts of all commands, each once, except for SDMX messages. These are what `vtl fmt` lays out by default.
    pub fn text_scripts(&self) -> Result<Vec<PathBuf>> {
        let mut all = self.common_settings()?.scripts;
        for command in Self::COMMANDS {
            all.extend(self.settings(command, &[])?.scripts);
        }
        all.retain(|script| {
            script
                .extension()
                .is_none_or(|ending| ending != "xml" && ending != "json")
        });
        all.sort();
        all.dedup();
        Ok(all)
    }

    fn read(&self, command: Option<&str>, unset: &[String]) -> Result<Settings> {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let mut settings =
            keys::read(&self.text, command, unset, folder).map_err(|error| self.locate(error))?;
        settings.output.project = (!self.text.is_empty()).then(|| self.clone());
        Ok(settings)
    }

    fn locate(&self, error: Diagnostic) -> Error {
        Error::in_source(
            error,
            SourceText {
                name: self.path.display().to_string(),
                text: self.text.clone(),
                is_query: false,
            },
        )
    }

    /// Where the project file of a folder may be, the nearest first.
    pub fn candidates(folder: &Path) -> Vec<PathBuf> {
        // An editor may have a script whose folder is made only when it is saved.
        let existing = Path::new(".")
            .join(folder)
            .ancestors()
            .find_map(|folder| folder.canonicalize().ok());
        let Some(folder) = existing else {
            return vec![];
        };
        folder
            .ancestors()
            .map(|folder| folder.join(Self::FILE_NAME))
            .collect()
    }

    /// The project file in or above the scripts' folders or, without scripts, the working directory. Scripts of two
    /// projects are an error.
    pub fn find(scripts: &[PathBuf]) -> Result<Option<PathBuf>> {
        let mut folders: Vec<&Path> = scripts
            .iter()
            .filter_map(|script| script.parent())
            .collect();
        if folders.is_empty() {
            folders.push(Path::new("."));
        }
        let nearest = |folder| {
            Self::candidates(folder)
                .into_iter()
                .find(|path| path.is_file())
        };
        let mut found = folders
            .into_iter()
            .filter_map(nearest)
            .map(|path| from_working_directory(&path));
        let Some(first) = found.next() else {
            return Ok(None);
        };
        match found.find(|other| *other != first) {
            None => Ok(Some(first)),
            Some(other) => {
                let message = format!(
                    "the scripts are of two projects, {} and {}",
                    first.display(),
                    other.display()
                );
                let help = format!(
                    "list them all under `scripts` in one of these, or give `{}`",
                    setting("no-project")
                );
                Err(usage(message).with_help(help).into())
            }
        }
    }
}

/// A file in, above or below the working directory as a relative path, which reads better in messages.
pub(crate) fn from_working_directory(file: &Path) -> PathBuf {
    let Ok(here) = Path::new(".").canonicalize() else {
        return file.to_owned();
    };
    if let Ok(below) = file.strip_prefix(&here) {
        return below.to_owned();
    }
    match file
        .parent()
        .and_then(|folder| here.strip_prefix(folder).ok())
    {
        Some(steps) => steps
            .iter()
            .map(|_| "..")
            .chain(file.file_name().and_then(|name| name.to_str()))
            .collect(),
        None => file.to_owned(),
    }
}

fn read_text(path: &Path) -> Result<String, Diagnostic> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| unreadable(path.display(), &cause))?;
    let refuse = |why| Diagnostic::new(codes::BAD_PROJECT, format!("{} {why}", path.display()));
    if bytes.len() > MOST_BYTES {
        return Err(refuse("is over 1 MiB, which is the limit"));
    }
    String::from_utf8(bytes).map_err(|_| refuse("is not UTF-8"))
}
