//! The settings that bear on a result, as texts under their keys in `vtl.toml`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::path::{Path, PathBuf};

use vtl_io::sha256;
use vtl_model::NumberStorage;

use super::folder::Folder;
use super::format::{ProjectRecord, ScalarRecord};
use crate::config::de::is_url;
use crate::{Choice, ComponentType, Config, Inputs, Named, Output, Program, Project};

pub(super) type SettingTexts = BTreeMap<String, String>;

#[derive(Default)]
struct Texts(SettingTexts);

impl Texts {
    /// A key that has several values gets them all, in order. One that has none is left out.
    fn add(&mut self, key: impl Display, values: impl IntoIterator<Item = impl Display>) {
        for value in values {
            let joined = self
                .0
                .entry(key.to_string())
                .and_modify(|known| *known += ", ");
            *joined.or_default() += &without_credentials(&value.to_string());
        }
    }

    fn add_switches(&mut self, switches: &[(&str, bool)]) {
        for (key, is_on) in switches {
            self.add(key, is_on.then_some(true));
        }
    }

    fn add_named<T>(&mut self, key: &str, all: &[Named<T>], text: impl Fn(&T) -> String) {
        for Named { name, value } in all {
            self.add(format_args!("{key}.{name}"), [text(value)]);
        }
    }

    fn add_choice<T: Choice + PartialEq>(&mut self, key: &str, chosen: T) {
        let words = T::ALL.iter().filter(|(_, own)| *own == chosen);
        self.add(key, words.map(|(word, _)| word));
    }
}

/// How inputs are read and results are computed and written. Threads, memory and the like change no result.
pub(super) fn of_run(config: &Config, inputs: &Inputs, output: &Output) -> SettingTexts {
    let mut texts = Texts::default();
    texts.add_switches(&[
        ("doubles", config.doubles),
        ("sql-windows", config.sql_windows),
        ("spreadsheet", config.spreadsheet),
        ("trust-keys", config.trust_keys),
        ("merge", output.merge),
        ("replace-all", output.replace_all),
        ("sorted", output.sorted),
    ]);
    texts.add_choice("periods", config.periods);
    texts.add("delimiter", config.delimiter);
    texts.add("decimal", config.decimal.map(|own| format!("{own:?}")));
    texts.add("encoding", config.encoding.map(|own| own.0.name()));
    texts.add(
        "date-order",
        config.date_order.map(|own| format!("{own:?}")),
    );
    texts.add("null", config.null.iter().map(|text| format!("{text:?}")));
    texts.add("skip-rows", config.skip_rows);

    for (key, lists) in [
        ("id", &inputs.id),
        ("measure", &inputs.measure),
        ("viral", &inputs.viral),
    ] {
        texts.add_named(key, lists, |list| list.0.join(","));
    }
    texts.add_named("type", &inputs.types, type_text);
    texts.add_named("row-key", &inputs.row_key, String::clone);
    texts.add_named("sheet", &inputs.sheet, String::clone);
    texts.add_named("table-version", &inputs.table_version, u64::to_string);
    texts.add("revisions", &inputs.revisions);

    texts.add_choice("format", output.format);
    texts.add_named("dataflow", &output.dataflow, String::clone);
    texts.add("partition-by", &output.partition_by);
    texts.add("replace", &output.replace);
    texts.0
}

fn type_text(own: &ComponentType) -> String {
    let component = &own.component;
    match own.storage {
        Some(NumberStorage::Decimal { precision, scale }) => {
            format!("{component}:decimal({precision},{scale})")
        }
        Some(_) => format!("{component}:double"),
        None => format!("{component}:{}", own.data_type),
    }
}

/// The settings that say which files are read, and what these scalars are.
fn of_sources(
    scripts: &[PathBuf],
    inputs: &Inputs,
    scalars: &BTreeMap<String, ScalarRecord>,
    folder: &Folder,
) -> SettingTexts {
    let place = |location: &String| match is_url(location) {
        true => bare_url(location),
        false => folder.name_of_path(Path::new(location)),
    };
    let mut texts = Texts::default();
    texts.add(
        "scripts",
        scripts.iter().map(|path| folder.name_of_path(path)),
    );
    texts.add("structure", inputs.structure.iter().map(place));
    for data in &inputs.data {
        let name = data.name.as_ref().map(|name| format!("{name}="));
        texts.add("data", [name.unwrap_or_default() + &place(&data.location)]);
    }
    for Named { name, value } in &inputs.set {
        if scalars.keys().any(|own| own.eq_ignore_ascii_case(name)) {
            texts.add(format_args!("set.{name}"), [value]);
        }
    }
    texts.0
}

/// What a project says to a run that uses these scalars.
pub(super) fn of_project(
    project: &Project,
    scalars: &BTreeMap<String, ScalarRecord>,
    folder: &Folder,
) -> crate::Result<SettingTexts> {
    let own = project.settings("run", &[])?;
    let mut texts = of_run(&own.config, &own.inputs, &own.output);
    texts.extend(of_sources(&own.scripts, &own.inputs, scalars, folder));
    Ok(texts)
}

/// What a project says, as far as a run has followed it.
pub(super) fn project_record(
    project: &Project,
    (program, output): (&Program, &Output),
    scalars: &BTreeMap<String, ScalarRecord>,
    folder: &Folder,
) -> crate::Result<ProjectRecord> {
    let inputs = &program.session.inputs;
    let mut used = of_run(&program.session.config, inputs, output);
    used.extend(of_sources(&program.script_files, inputs, scalars, folder));
    let mut settings = of_project(project, scalars, folder)?;
    let overridden = differing_keys(&settings, &used);
    settings.retain(|key, _| !overridden.contains(key));
    Ok(ProjectRecord {
        path: folder.name_of_path(project.path()),
        settings,
        overridden,
    })
}

pub(super) fn differing_keys(one: &SettingTexts, other: &SettingTexts) -> BTreeSet<String> {
    let keys = one.keys().chain(other.keys());
    keys.filter(|key| one.get(*key) != other.get(*key))
        .cloned()
        .collect()
}

/// Whether a key says which month or delivery a run is for. It changes from run to run, and says nothing of earlier ones.
pub(super) fn is_of_one_run(key: &str) -> bool {
    key.starts_with("set.") || ["data", "replace", "merge", "replace-all"].contains(&key)
}

/// A URL without its user part and its query.
fn bare_url(url: &str) -> String {
    let (scheme, rest) = url.split_once("://").unwrap_or_default();
    // A password may hold any character that ends a host, so all before the last `@` goes.
    let before_query = rest.find(['?', '#']).unwrap_or(rest.len());
    match rest.rfind('@') {
        Some(at) if at > before_query => format!("{scheme}://"),
        at => format!(
            "{scheme}://{}",
            &rest[at.map_or(0, |at| at + 1)..before_query]
        ),
    }
}

/// A text in which a hash stands for what may be a URL's credentials, so that a change of them still shows.
pub(super) fn without_credentials(text: &str) -> String {
    match bare_url(text) {
        bare if text.contains("://") && bare != text => {
            format!(
                "{bare} (shortened from a text with the hash {:.8})",
                sha256(text.as_bytes())
            )
        }
        _ => text.to_owned(),
    }
}
