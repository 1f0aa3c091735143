//! What a call asks for, as JSON, and the session that it stands for.

use std::collections::HashSet;
use std::path::PathBuf;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use vtl::{
    Catalog, ComponentList, Config, Diagnostic, FORMATS, Inputs, Named, Result, Script, Session,
    codes,
};

use crate::messages::key;
use crate::tables::Source;
use crate::values::Typed;

/// Keyword arguments.
pub type Keywords = Map<String, Value>;

type ComponentLists = Vec<(String, Vec<String>)>;

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ScriptSpec {
    /// A name and a text.
    Text(String, String),
    Query(String),
    File(PathBuf),
}

impl From<ScriptSpec> for Script {
    fn from(spec: ScriptSpec) -> Self {
        match spec {
            ScriptSpec::Text(name, text) => Self::new(name, text),
            ScriptSpec::Query(text) => Self::query(text),
            ScriptSpec::File(path) => Self::file(path),
        }
    }
}

/// Names and paths come apart from the other settings, since those are parsed from text and a name may have any sign.
#[derive(Deserialize)]
pub struct Request {
    pub scripts: Vec<ScriptSpec>,
    config: Keywords,
    inputs: Keywords,
    folders: Vec<String>,
    /// The inputs that earlier scripts of a session have assigned.
    results: HashSet<String>,
    identifiers: ComponentLists,
    measures: ComponentLists,
    viral: ComponentLists,
    scalars: Vec<(String, Typed)>,
    structure_texts: Vec<(String, String)>,
    /// Structure files that came with the data, and yield to all others.
    own_structures: Vec<(String, String)>,
    /// Whether settings may name inputs that have not been given.
    is_open: bool,
}

pub fn usage(message: String) -> vtl::Error {
    Diagnostic::new(codes::USAGE, message).into()
}

pub fn parse<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|cause| usage(format!("an argument is unusable: {cause}")))
}

/// One of the library's groups of settings, from the keyword arguments that belong to it.
pub fn settings<T: DeserializeOwned>(keywords: &Keywords) -> Result<T> {
    let read = |entries: &mut dyn Iterator<Item = (&String, &Value)>| {
        let entries = entries.map(|(keyword, value)| (key(keyword), value.clone()));
        T::deserialize(Value::from_iter(entries))
    };
    read(&mut keywords.iter()).map_err(|cause| {
        // An error does not tell its key, so each entry is read alone.
        let is_wrong = |entry: &(&String, &Value)| read(&mut std::iter::once(*entry)).is_err();
        let keyword = keywords.iter().find(is_wrong).map_or("", |(own, _)| own);
        usage(format!("`{keyword}` cannot have this value: {cause}"))
    })
}

impl Request {
    pub fn config(&self) -> Result<Config> {
        settings(&self.config)
    }

    /// Gives a session its inputs.
    pub fn fill(&self, session: &mut Session, sources: Vec<(String, Source)>) -> Result<()> {
        let mut catalog = Catalog::default();
        for (name, text) in &self.own_structures {
            catalog.extend(FORMATS.parse_structure_file(name, text.as_bytes())?);
        }
        session.set_catalog(catalog);
        for (name, source) in sources {
            match source {
                Source::Table(table) if self.results.contains(&name) => {
                    session.add_result(&name, table.get().0.clone())
                }
                source => session.add_input(&name, source.into()),
            }
        }
        for folder in &self.folders {
            session.add_folder(folder);
        }
        for (name, text) in &self.structure_texts {
            session.add_structure_text(name, text);
        }
        for (name, value) in &self.scalars {
            session.set_scalar(name, value.to_scalar(name)?);
        }
        let mut inputs: Inputs = settings(&self.inputs)?;
        let named = |(name, components): &(String, Vec<String>)| Named {
            name: name.clone(),
            value: ComponentList(components.clone()),
        };
        inputs.id = self.identifiers.iter().map(named).collect();
        inputs.measure = self.measures.iter().map(named).collect();
        inputs.viral = self.viral.iter().map(named).collect();
        if self.is_open {
            inputs.allow_absent_inputs();
        }
        session.inputs_mut().extend(inputs);
        Ok(())
    }
}
