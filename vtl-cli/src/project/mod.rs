//! `vtl.toml`. Its keys are the flags themselves, so it takes effect as a longer command line.

mod file;
mod settings;
mod values;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{ArgMatches, Command, CommandFactory, FromArgMatches};
use vtl_datafusion::engine::Script;
use vtl_model::{Diagnostic, codes};

use crate::arguments::{Cli, ProjectArgs, TerminalArgs};
use crate::messages::Console;
use crate::scripts::STANDARD_INPUT;
pub use file::{Fault, ProjectFile};
pub use settings::{SCRIPTS, Settings};

pub const FILE_NAME: &str = "vtl.toml";

/// The whole command, with the global flags handed down.
fn definition() -> Command {
    let mut command = Cli::command();
    command.build();
    command
}

/// The commands that read a project file.
fn commands(definition: &Command) -> impl Iterator<Item = &Command> {
    definition.get_subcommands().filter(|command| settings::flag(command, "no-project").is_some())
}

/// Where the project file of a folder may be, the nearest first.
pub fn candidates(folder: &Path) -> Vec<PathBuf> {
    // An editor may have a script whose folder is made only when it is saved.
    let existing = Path::new(".").join(folder).ancestors().find_map(|folder| folder.canonicalize().ok());
    let Some(folder) = existing else { return vec![] };
    folder.ancestors().map(|folder| folder.join(FILE_NAME)).collect()
}

/// The command line with what the project file adds. If that file is faulty, the process ends here.
pub fn complete(words: Vec<OsString>) -> Vec<OsString> {
    // The project file may give what is missing. Any other fault is for the final parse to report.
    let matches = match Cli::command().try_get_matches_from(&words) {
        Err(error) if error.kind() == ErrorKind::MissingRequiredArgument => {
            Cli::command().ignore_errors(true).try_get_matches_from(&words)
        }
        parsed => parsed,
    };
    let definition = definition();
    let Some((name, matches)) = matches.as_ref().ok().and_then(ArgMatches::subcommand) else { return words };
    let Some(command) = commands(&definition).find(|command| command.get_name() == name) else { return words };
    let (Ok(terminal), Ok(project)) = (TerminalArgs::from_arg_matches(matches), ProjectArgs::from_arg_matches(matches))
    else {
        return words;
    };
    match merge(command, matches, &project) {
        Ok(None) => words,
        Ok(Some((path, words))) => {
            // Settings from a file that the user may not know of must not apply unseen.
            match Cli::command().try_get_matches_from(&words).and_then(|all| TerminalArgs::from_arg_matches(&all)) {
                Ok(_) if path == Path::new(FILE_NAME) => {}
                all => Console::new(&all.unwrap_or(terminal)).remark(&format!("using {}", path.display())),
            }
            words
        }
        Err(Fault { text, path, error }) => {
            let console = Console::new(&terminal);
            console.quote_from(&[Script { name: path.display().to_string(), text, is_query: false }]);
            std::process::exit(console.fail(error).code().into())
        }
    }
}

/// The project file, if one applies, and the words of the whole command line.
fn merge(
    command: &Command,
    matches: &ArgMatches,
    project: &ProjectArgs,
) -> Result<Option<(PathBuf, Vec<OsString>)>, Fault> {
    let given = Settings::given(command, matches);
    let path = if project.no_project { None } else { find(command, given.get(SCRIPTS))? };
    let mut settings = match &path {
        Some(path) => ProjectFile::read(path)?.settings(command.get_name()),
        None => Settings::default(),
    };
    project.unset.iter().try_for_each(|key| settings.unset(command, key))?;
    settings.mark_inherited();
    settings.overlay(command, given);
    if settings::flag(command, SCRIPTS).is_some() && settings.get(SCRIPTS).is_empty() {
        let help = match &path {
            Some(path) => format!("name one, or list it under `{SCRIPTS}` in {}", path.display()),
            None => format!("name one, as in `vtl {} SCRIPT`, or list it in a {FILE_NAME}", command.get_name()),
        };
        return Err(Diagnostic::new(codes::USAGE, "no script is given").with_help(help).into());
    }
    Ok(path.map(|path| (path, settings.words(command))))
}

/// The scripts' project file, or else that of the working directory.
fn find(command: &Command, scripts: &[OsString]) -> Result<Option<PathBuf>, Diagnostic> {
    let files = scripts.iter().filter(|script| *script != STANDARD_INPUT);
    let mut folders: Vec<&Path> = files.filter_map(|script| Path::new(script).parent()).collect();
    if folders.is_empty() {
        folders.push(Path::new("."));
    }
    let mut found = folders.into_iter().filter_map(|folder| candidates(folder).into_iter().find(|path| path.is_file()));
    let Some(first) = found.next() else { return Ok(None) };
    let reads_inputs = settings::flag(command, "data").is_some();
    match found.find(|other| reads_inputs && *other != first) {
        None => Ok(Some(from_here(&first))),
        Some(other) => {
            let [first, other] = [first, other].map(|path| from_here(&path).display().to_string());
            Err(Diagnostic::new(codes::USAGE, format!("the scripts are of two projects, {first} and {other}"))
                .with_help("list them all under `scripts` in one of these, or give `--no-project`"))
        }
    }
}

/// A file in, above or below the working directory as a relative path, which reads better in messages.
fn from_here(file: &Path) -> PathBuf {
    let Ok(here) = Path::new(".").canonicalize() else { return file.to_owned() };
    if let Ok(below) = file.strip_prefix(&here) {
        return below.to_owned();
    }
    match file.parent().and_then(|folder| here.strip_prefix(folder).ok()) {
        Some(steps) => steps.iter().map(|_| "..").chain([FILE_NAME]).collect(),
        None => file.to_owned(),
    }
}

/// The command line of a `vtl check` with those of these settings that it takes.
pub fn as_check(settings: &Settings) -> Option<Cli> {
    let definition = definition();
    let matches = Cli::command().try_get_matches_from(settings.words(definition.find_subcommand("check")?)).ok()?;
    Cli::from_arg_matches(&matches).ok()
}
