//! Flags and their values, wherever they come from, and how one set of them wins over another.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint};
use vtl_model::{Diagnostic, codes, names};

use super::FILE_NAME;
use crate::inputs;

/// The key of a command's scripts, which have no flag.
pub const SCRIPTS: &str = "scripts";

/// The values of each flag. A switch has one if it is on.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    values: BTreeMap<String, Vec<OsString>>,
    /// Data sets that were declared along with inputs that have since been replaced.
    optional: Vec<String>,
    /// The inputs and scalars that the project file gives.
    inherited: Vec<String>,
}

fn key(flag: &Arg) -> &str {
    flag.get_long().unwrap_or(if form(flag) == "SCRIPT" { SCRIPTS } else { flag.get_id().as_str() })
}

pub fn flag<'c>(command: &'c Command, wanted: &str) -> Option<&'c Arg> {
    command.get_arguments().find(|flag| key(flag) == wanted)
}

/// The flags that a project file may set, with their keys.
pub fn settable(command: &Command) -> impl Iterator<Item = (&str, &Arg)> {
    let flags = command.get_arguments().filter(|flag| !flag.is_hide_set() && !flag.is_required_set());
    flags.map(|flag| (key(flag), flag)).filter(|(key, _)| !matches!(*key, "help" | "version" | "no-project" | "unset"))
}

/// How the help shows a value, such as `NAME=COMP,COMP`.
pub fn form(flag: &Arg) -> &str {
    flag.get_value_names().and_then(<[_]>::first).map_or("", |name| name.as_str())
}

pub fn is_switch(flag: &Arg) -> bool {
    matches!(flag.get_action(), ArgAction::SetTrue)
}

pub fn is_path(flag: &Arg) -> bool {
    matches!(flag.get_value_hint(), ValueHint::AnyPath | ValueHint::FilePath | ValueHint::DirPath)
}

pub fn is_named(flag: &Arg) -> bool {
    form(flag).contains("NAME=")
}

/// What a value is about: the `NAME` of `NAME=…`, and for a type its component too.
fn subject(flag: &Arg, value: &OsStr) -> Option<String> {
    let value = value.to_str().filter(|_| is_named(flag))?;
    let (name, _) = match flag {
        _ if is_path(flag) => inputs::named(Path::new(""), value),
        _ if form(flag).ends_with(":TYPE") => value.rsplit_once(':'),
        _ => value.split_once('='),
    }?;
    Some(name.to_ascii_lowercase())
}

impl Settings {
    /// What the command line itself says.
    pub fn given(command: &Command, matches: &ArgMatches) -> Self {
        let flags = command.get_arguments().filter(|flag| !matches!(key(flag), "help" | "version"));
        let given = flags.filter(|flag| matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine));
        let values = |flag: &Arg| matches.get_raw(flag.get_id().as_str()).into_iter().flatten().map(OsStr::to_owned);
        Self { values: given.map(|flag| (key(flag).to_owned(), values(flag).collect())).collect(), ..Self::default() }
    }

    pub fn get(&self, key: &str) -> &[OsString] {
        self.values.get(key).map_or(&[], Vec::as_slice)
    }

    pub fn insert(&mut self, key: &str, values: Vec<OsString>) {
        self.values.insert(key.to_owned(), values);
    }

    pub fn unset(&mut self, command: &Command, key: &str) -> Result<(), Diagnostic> {
        let keys = || settable(command).map(|(key, _)| key);
        if keys().any(|known| known == key) {
            self.remove(command, key);
            return Ok(());
        }
        let message = format!("--unset names `{key}`, which is no key of {FILE_NAME} for `vtl {}`", command.get_name());
        let nearest = names::nearest(key, keys()).map(|nearest| format!("did you mean `{nearest}`?"));
        Err(nearest.into_iter().fold(Diagnostic::new(codes::USAGE, message), Diagnostic::with_help))
    }

    /// Notes that the inputs and scalars so far are the project file's.
    pub fn mark_inherited(&mut self) {
        let values = self.get("data").iter().chain(self.get("set"));
        self.inherited = values.filter_map(|value| Some(value.to_str()?.split_once('=')?.0.to_owned())).collect();
    }

    fn remove(&mut self, command: &Command, key: &str) {
        if self.values.remove(key).is_some() && matches!(key, "data" | "structure") {
            let flags = command.get_arguments().filter(|flag| is_named(flag) && !is_path(flag));
            let values = flags.filter_map(|flag| self.values.get(self::key(flag))).flatten();
            self.optional.extend(values.filter_map(|value| Some(value.to_str()?.split_once('=')?.0.to_owned())));
        }
    }

    /// A key of `winner` replaces the same key here; but where all its values are named, only those of the same names.
    pub fn overlay(&mut self, command: &Command, winner: Self) {
        let flags = || winner.values.iter().filter_map(|(key, values)| Some((key, flag(command, key)?, values)));
        for (key, flag, values) in flags() {
            match values.iter().map(|value| subject(flag, value)).collect::<Option<Vec<String>>>() {
                Some(subjects) if !subjects.is_empty() => {
                    let own = self.values.entry(key.clone()).or_default();
                    own.retain(|value| subject(flag, value).is_none_or(|own| !subjects.contains(&own)));
                }
                _ => self.remove(command, key),
            }
            let excludes = |a: &Arg, b: &Arg| command.get_arg_conflicts_with(a).contains(&b);
            let others = command.get_arguments().filter(|other| excludes(flag, other) || excludes(other, flag));
            others.filter(|_| !values.is_empty()).for_each(|other| self.remove(command, self::key(other)));
        }
        for (key, values) in winner.values {
            self.values.entry(key).or_default().extend(values);
        }
    }

    /// A whole command line. Keys that the command does not take are left out.
    pub fn words(&self, command: &Command) -> Vec<OsString> {
        let (mut words, mut operands): (Vec<OsString>, _) = (vec!["vtl".into(), command.get_name().into()], vec![]);
        for flag in command.get_arguments() {
            for value in self.get(key(flag)) {
                match flag.get_long() {
                    Some(long) if is_switch(flag) => words.push(format!("--{long}").into()),
                    Some(long) => words.push([format!("--{long}=").as_ref(), value.as_os_str()].into_iter().collect()),
                    None => operands.push(value.clone()),
                }
            }
        }
        words.extend(self.optional.iter().map(|name| format!("--x-optional={name}").into()));
        if flag(command, "data").is_some() {
            words.extend(self.inherited.iter().map(|name| format!("--x-inherited={name}").into()));
        }
        [words, vec!["--".into()], operands].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Otherwise its value in a project file would be relative to the working directory.
    #[test]
    fn every_flag_that_takes_a_path_says_so() {
        let definition = super::super::definition();
        for (key, flag) in super::super::commands(&definition).flat_map(settable) {
            let looks_like_one = ["DIR", "FILE", "PATH", "SCRIPT", "F."].iter().any(|part| form(flag).contains(part));
            assert_eq!(is_path(flag), looks_like_one, "{key}");
        }
    }
}
