//! Finding the flag that each key of a project file stands for.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::{Arg, Args, Command};
use toml::de::{DeTable, DeValue};
use vtl_model::{Diagnostic, Span, codes, names};

use super::settings::{self, SCRIPTS, Settings};
use super::values;
use crate::arguments::InputArgs;

const MOST_BYTES: usize = 1 << 20;

/// An error, and the file that its span points into.
pub struct Fault {
    pub path: PathBuf,
    pub text: String,
    pub error: Diagnostic,
}

impl From<Diagnostic> for Fault {
    fn from(error: Diagnostic) -> Self {
        Self { path: PathBuf::new(), text: String::new(), error }
    }
}

pub struct ProjectFile {
    common: Settings,
    /// For each command that has a table: the common settings under the table's own.
    commands: Vec<(String, Settings)>,
}

pub fn wrong(place: Range<usize>, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::BAD_PROJECT, message).at(Span {
        script: 0,
        start: place.start as u32,
        end: place.end as u32,
    })
}

impl ProjectFile {
    /// Checks all of the file, whichever command is to run. Its paths come out with its own folder before them.
    pub fn read(path: &Path) -> Result<Self, Fault> {
        let text = read_text(path)?;
        let parsed = Self::parse(&text, path.parent().unwrap_or(Path::new("")));
        parsed.map_err(|error| Fault { path: path.to_owned(), text, error })
    }

    pub fn settings(&self, command: &str) -> Settings {
        let table = self.commands.iter().find(|(name, _)| name == command);
        let mut settings = table.map_or(&self.common, |(_, own)| own).clone();
        if command == "fmt" && settings.get(SCRIPTS) == self.common.get(SCRIPTS) {
            settings.insert(SCRIPTS, self.all_text_scripts());
        }
        settings
    }

    /// The scripts of every command, each once, but for the SDMX messages among them.
    fn all_text_scripts(&self) -> Vec<OsString> {
        let is_message = |script| Path::new(script).extension().is_some_and(|own| own == "xml" || own == "json");
        let all: BTreeSet<&OsString> = self.all_settings().flat_map(|own| own.get(SCRIPTS)).collect();
        all.into_iter().filter(|script| !is_message(*script)).cloned().collect()
    }

    /// The common settings, and then those of each command that has its own.
    pub fn all_settings(&self) -> impl Iterator<Item = &Settings> {
        [&self.common].into_iter().chain(self.commands.iter().map(|(_, own)| own))
    }

    fn parse(text: &str, folder: &Path) -> Result<Self, Diagnostic> {
        let table = DeTable::parse(text).map_err(|error| {
            wrong(error.span().unwrap_or_default(), format!("this is not TOML: {}", error.message()))
        })?;
        let definition = super::definition();
        let commands: Vec<&Command> = super::commands(&definition).collect();
        let inputs = InputArgs::augment_args(Command::new(""));
        let is_common = |(key, flag): &(&str, &Arg)| {
            *key == SCRIPTS || flag.is_global_set() || settings::flag(&inputs, key).is_some()
        };
        let common_flags: Vec<_> = commands.iter().copied().flat_map(settings::settable).filter(is_common).collect();

        let (mut common, mut tables) = (Settings::default(), Vec::new());
        for (key, value) in table.get_ref() {
            let name = key.get_ref().as_ref();
            match (commands.iter().find(|command| command.get_name() == name), value.get_ref()) {
                (Some(command), DeValue::Table(table)) => tables.push((*command, table)),
                (Some(_), _) => return Err(wrong(key.span(), format!("`{name}` is a table, written `[{name}]`"))),
                (None, _) => {
                    let flag = find(name, key.span(), &common_flags, None, &commands)?;
                    common.insert(name, values::read(name, flag, value, folder)?);
                }
            }
        }
        let mut file = Self { common, commands: vec![] };
        for (command, table) in tables {
            let (flags, mut own): (Vec<_>, _) = (settings::settable(command).collect(), Settings::default());
            for (key, value) in table {
                let name = key.get_ref().as_ref();
                let flag = find(name, key.span(), &flags, Some(command), &commands)?;
                own.insert(name, values::read(name, flag, value, folder)?);
            }
            let mut all = file.common.clone();
            all.overlay(command, own);
            file.commands.push((command.get_name().to_owned(), all));
        }
        Ok(file)
    }
}

/// The flag of a key, in a command's table or else at the top.
fn find<'c>(
    key: &str,
    place: Range<usize>,
    flags: &[(&str, &'c Arg)],
    table: Option<&Command>,
    commands: &[&Command],
) -> Result<&'c Arg, Diagnostic> {
    if let Some((_, flag)) = flags.iter().find(|(known, _)| *known == key) {
        return Ok(flag);
    }
    let owners = commands.iter().filter(|command| settings::settable(command).any(|(known, _)| known == key));
    let owners: Vec<String> = owners.map(|command| format!("`[{}]`", command.get_name())).collect();
    let tables = commands.iter().filter(|_| table.is_none()).map(|command| command.get_name());
    let help = match names::nearest(key, flags.iter().map(|(known, _)| *known).chain(tables)) {
        _ if !owners.is_empty() => format!("it belongs under {}", owners.join(" or ")),
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => format!("the keys are the flags that `vtl {} --help` lists", table.map_or("run", Command::get_name)),
    };
    let inside = table.map_or_else(String::new, |command| format!(" under `[{}]`", command.get_name()));
    Err(wrong(place, format!("there is no key `{key}`{inside}")).with_help(help))
}

fn read_text(path: &Path) -> Result<String, Diagnostic> {
    let mut bytes = Vec::new();
    std::fs::File::open(path).and_then(|file| file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes)).map_err(
        |cause| Diagnostic::new(codes::INPUT_UNREACHABLE, format!("cannot read {}: {cause}", path.display())),
    )?;
    let refuse = |why| Diagnostic::new(codes::BAD_PROJECT, format!("{} {why}", path.display()));
    if bytes.len() > MOST_BYTES {
        return Err(refuse("is over 1 MiB, which is the limit"));
    }
    String::from_utf8(bytes).map_err(|_| refuse("is not UTF-8"))
}
