//! Deserializing a project file into [`Settings`].
//!
//! The keys are the fields of the structs in `Settings`, side by side in one table. So each struct is deserialized from
//! the entries that have its fields' names. Serde's `flatten` would do that too, but loses the place of an error.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::de::{self, DeserializeOwned, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer};
use toml::Spanned;
use toml::de::{DeTable, DeValue};
use vtl_model::{Diagnostic, Span, codes, names, setting};

use super::{CommandOptions, Project, Settings, globs};
use crate::config::de::list;
use crate::error::usage;
use crate::{
    Config, DiffOptions, ExplainOptions, Inputs, LineageOptions, Output, QueryOptions,
    SchemeOptions, Selection, ValidateOptions, WhyOptions,
};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The keys of [`CommandOptions`] that belong to one command.
const KEYS_OF_ONE_COMMAND: [(&str, &str); 3] = [
    ("format", "query"),
    ("syntax-only", "check"),
    ("check", "fmt"),
];

#[derive(Default, Deserialize)]
#[serde(default)]
struct ScriptKeys {
    #[serde(deserialize_with = "list")]
    scripts: Vec<PathBuf>,
}

/// Checks every table of the file.
pub(super) fn check(text: &str) -> Result<()> {
    let File { top, tables } = File::parse(text)?;
    check_table(&top, None)?;
    tables
        .iter()
        .try_for_each(|(command, table)| check_table(table, Some(command)))
}

/// The settings of a command, or of the top of the file alone. The file has passed [`check`].
pub(super) fn read(
    text: &str,
    command: Option<&str>,
    unset: &[String],
    folder: &Path,
) -> Result<Settings> {
    let File { mut top, tables } = File::parse(text)?;
    let table_of = |command: Option<&str>| {
        let found = tables.iter().find(|(name, _)| Some(*name) == command);
        found.map(|(_, table)| table.clone()).unwrap_or_default()
    };
    let mut own = table_of(command);
    match command {
        // A gate judges as the project's validation does, unless `[run]` says otherwise.
        Some("run") => {
            let inherited = table_of(Some("validate")).into_iter();
            let is_of_gate = |key: &str| gate_keys().contains(&key);
            for (key, value) in inherited.filter(|(key, _)| is_of_gate(key.get_ref())) {
                top.insert(key, value);
            }
        }
        // A case has its own script, inputs and settings.
        Some("test") => top = DeTable::new(),
        _ => {}
    }
    let mut lost_inputs = false;
    for key in unset {
        refuse_unknown_unset(key, command)?;
        let removed = [top.remove(key.as_str()), own.remove(key.as_str())];
        lost_inputs |=
            matches!(key.as_str(), "data" | "structure") && removed.iter().any(Option::is_some);
    }

    if !has_inputs(command) {
        for key in field_names::<Inputs>() {
            top.remove(*key);
        }
    }

    // A key of the command's table replaces the same key at the top. Only inputs are merged, name by name.
    let mut own_inputs = DeTable::new();
    for (key, value) in own {
        let is_emptied = value
            .get_ref()
            .as_array()
            .is_some_and(|items| items.is_empty());
        if input_keys(command).contains(&key.get_ref().as_ref()) && !is_emptied {
            own_inputs.insert(key, value);
        } else {
            lost_inputs |= is_emptied && matches!(key.get_ref().as_ref(), "data" | "structure");
            top.insert(key, value);
        }
    }
    let mut settings = deserialize(&top, command)?;
    settings
        .inputs
        .overlay(group(&own_inputs, &keys_of(command))?);
    if lost_inputs {
        settings.inputs.allow_absent_inputs();
    }

    settings.scripts = globs::expand(&settings.scripts, folder);
    settings.inputs.relative_to(folder);
    settings.config.relative_to(folder);
    settings.output.relative_to(folder);
    settings.validate.relative_to(folder);
    settings.diff.relative_to(folder);
    crate::config::de::rebase_path(&mut settings.query.script, folder);
    Ok(settings)
}

/// `scheme` and `diff` read no inputs of a script, and each has an `id` of its own.
fn has_inputs(command: Option<&str>) -> bool {
    !matches!(command, Some("scheme" | "diff"))
}

fn input_keys(command: Option<&str>) -> &'static [&'static str] {
    if has_inputs(command) {
        field_names::<Inputs>()
    } else {
        &[]
    }
}

/// The keys of a validation that `[run]` has too, for its gate.
fn gate_keys() -> Vec<&'static str> {
    let of_run = [field_names::<Selection>(), field_names::<Output>()].concat();
    let keys = field_names::<ValidateOptions>().iter().copied();
    keys.filter(|key| !of_run.contains(key)).collect()
}

/// The keys that a command's table, or else the top of the file, may have.
fn keys_of(command: Option<&str>) -> Vec<&'static str> {
    let own = match command {
        Some("run") => [
            field_names::<Selection>(),
            field_names::<Output>(),
            &gate_keys(),
        ]
        .concat(),
        Some("test") => return field_names::<ScriptKeys>().to_vec(),
        Some("explain") => [field_names::<Selection>(), field_names::<ExplainOptions>()].concat(),
        Some("validate") => field_names::<ValidateOptions>().to_vec(),
        Some("lineage") => field_names::<LineageOptions>().to_vec(),
        Some("query") => field_names::<QueryOptions>().to_vec(),
        Some("why") => field_names::<WhyOptions>().to_vec(),
        Some("diff") => field_names::<DiffOptions>().to_vec(),
        Some("scheme") => field_names::<SchemeOptions>().to_vec(),
        _ => vec![],
    };
    let of_front_end = field_names::<CommandOptions>()
        .iter()
        .filter(|key| is_for(key, command));
    let common = [
        field_names::<ScriptKeys>(),
        input_keys(command),
        field_names::<Config>(),
    ]
    .concat();
    common
        .into_iter()
        .chain(of_front_end.copied())
        .chain(own)
        .collect()
}

/// Whether a key of [`CommandOptions`] applies to a command.
fn is_for(key: &str, command: Option<&str>) -> bool {
    KEYS_OF_ONE_COMMAND
        .iter()
        .all(|(own, owner)| *own != key || Some(*owner) == command)
}

fn deserialize(table: &DeTable, command: Option<&str>) -> Result<Settings> {
    let keys = keys_of(command);
    let of_front_end: Vec<&str> = keys
        .iter()
        .copied()
        .filter(|key| is_for(key, command))
        .collect();
    let mut settings = Settings {
        scripts: group::<ScriptKeys>(table, &keys)?.scripts,
        inputs: group(table, input_keys(command))?,
        config: group(table, &keys)?,
        command: group(table, &of_front_end)?,
        ..Settings::default()
    };
    match command {
        Some("run") => {
            settings.selection = group(table, &keys)?;
            settings.output = group(table, &keys)?;
            settings.validate = group(table, &gate_keys())?;
        }
        Some("explain") => {
            settings.selection = group(table, &keys)?;
            settings.explain = group(table, &keys)?;
        }
        Some("validate") => settings.validate = group(table, &keys)?,
        Some("lineage") => settings.lineage = group(table, &keys)?,
        Some("query") => settings.query = group(table, &keys)?,
        Some("why") => settings.why = group(table, &keys)?,
        Some("diff") => settings.diff = group(table, &keys)?,
        Some("scheme") => settings.scheme = group(table, &keys)?,
        _ => {}
    }
    Ok(settings)
}

/// Deserializes a struct from the entries that are among its fields and among `keys`.
fn group<T: DeserializeOwned>(table: &DeTable, keys: &[&str]) -> Result<T> {
    let is_wanted = |key: &str| field_names::<T>().contains(&key) && keys.contains(&key);
    let entries = || {
        table
            .iter()
            .filter(|(key, _)| is_wanted(key.get_ref()))
            .map(|(key, value)| (key.clone(), value.clone()))
    };
    let read = |entries: DeTable| T::deserialize(Spanned::new(0..0, entries).into_deserializer());
    // An error does not tell its key, so each entry is first read alone.
    for (key, value) in entries() {
        let name = key.get_ref().to_string();
        let place = value.span();
        if let Err(error) = read(DeTable::from_iter([(key, value)])) {
            let message = format!("`{name}` cannot have this value: {}", error.message());
            return Err(wrong(error.span().unwrap_or(place), message));
        }
    }
    read(entries().collect())
        .map_err(|error| wrong(error.span().unwrap_or_default(), error.message()))
}

fn check_table(table: &DeTable, command: Option<&str>) -> Result<()> {
    let known = keys_of(command);
    match table
        .keys()
        .find(|key| !known.contains(&key.get_ref().as_ref()))
    {
        Some(unknown) => Err(unknown_key(unknown.get_ref(), unknown.span(), command)),
        None => deserialize(table, command).map(drop),
    }
}

fn unknown_key(key: &str, place: Range<usize>, command: Option<&str>) -> Diagnostic {
    let owners = Project::COMMANDS
        .into_iter()
        .filter(|owner| keys_of(Some(owner)).contains(&key));
    let owners: Vec<String> = owners.map(|owner| format!("`[{owner}]`")).collect();
    let mut candidates = keys_of(command);
    let inside = match command {
        Some(command) => format!(" under `[{command}]`"),
        None => {
            candidates.extend(Project::COMMANDS);
            String::new()
        }
    };
    let help = match names::nearest(key, candidates.iter().copied()) {
        _ if !owners.is_empty() => format!("it belongs under {}", owners.join(" or ")),
        Some(nearest) => format!("did you mean `{nearest}`?"),
        None => format!("the keys are {}", candidates.join(", ")),
    };
    wrong(place, format!("there is no key `{key}`{inside}")).with_help(help)
}

fn refuse_unknown_unset(key: &str, command: Option<&str>) -> Result<()> {
    let known = keys_of(command);
    if known.contains(&key) {
        return Ok(());
    }
    let table = command.unwrap_or_default();
    let error = usage(format!(
        "{} names `{key}`, which is no key of {} for `{table}`",
        setting("unset"),
        Project::FILE_NAME
    ));
    Err(match names::nearest(key, known) {
        Some(nearest) => error.with_help(format!("did you mean `{nearest}`?")),
        None => error,
    })
}

fn wrong(place: Range<usize>, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::BAD_PROJECT, message).at(Span {
        script: 0,
        start: place.start as u32,
        end: place.end as u32,
    })
}

/// A project file's entries: those at its top, and each command's table.
struct File<'t> {
    top: DeTable<'t>,
    tables: Vec<(&'static str, DeTable<'t>)>,
}

impl<'t> File<'t> {
    fn parse(text: &'t str) -> Result<Self> {
        let not_toml = |error: toml::de::Error| {
            wrong(
                error.span().unwrap_or_default(),
                format!("this is not TOML: {}", error.message()),
            )
        };
        let mut file = Self {
            top: DeTable::new(),
            tables: vec![],
        };
        for (key, mut value) in DeTable::parse(text).map_err(not_toml)?.into_inner() {
            keep_as_written(value.get_mut());
            let Some(command) = Project::COMMANDS
                .into_iter()
                .find(|command| command == key.get_ref())
            else {
                file.top.insert(key, value);
                continue;
            };
            match value.into_inner() {
                DeValue::Table(table) => file.tables.push((command, table)),
                _ => {
                    return Err(wrong(
                        key.span(),
                        format!("`{command}` is a table, written `[{command}]`"),
                    ));
                }
            }
        }
        Ok(file)
    }
}

/// Turns fractions and dates into their text. As a double, `set.rate = 0.123456789012345678901` would lose digits.
fn keep_as_written(value: &mut DeValue) {
    match value {
        DeValue::Float(float) => *value = DeValue::String(float.as_str().to_owned().into()),
        DeValue::Datetime(moment) => *value = DeValue::String(moment.to_string().into()),
        DeValue::Array(items) => items
            .iter_mut()
            .for_each(|item| keep_as_written(item.get_mut())),
        DeValue::Table(table) => table
            .iter_mut()
            .for_each(|(_, item)| keep_as_written(item.get_mut())),
        DeValue::String(_) | DeValue::Integer(_) | DeValue::Boolean(_) => {}
    }
}

/// The names of a struct's fields, as its derived `Deserialize` announces them.
fn field_names<T: DeserializeOwned>() -> &'static [&'static str] {
    let mut names: &[&str] = &[];
    // The probe has no data to give, so this always fails, after the struct has told its fields.
    _ = T::deserialize(FieldProbe(&mut names));
    names
}

struct FieldProbe<'p>(&'p mut &'static [&'static str]);

impl<'de> Deserializer<'de> for FieldProbe<'_> {
    type Error = de::value::Error;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> std::result::Result<V::Value, Self::Error> {
        *self.0 = fields;
        self.deserialize_any(visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> std::result::Result<V::Value, Self::Error> {
        Err(de::Error::custom("there is no data"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
