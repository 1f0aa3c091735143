//! Errors and warnings as Python gets them, and settings as Python spells them.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use serde_json::{Value, json};
use vtl::{Error, Message};

pyo3::create_exception!(
    vtl._vtl,
    Failure,
    PyException,
    "Its argument is a list of messages, as JSON."
);

/// The keys of `vtl.toml` that have another word in Python.
const KEYWORDS: [(&str, &str); 5] = [
    ("id", "identifiers"),
    ("measure", "measures"),
    ("set", "scalars"),
    ("structure", "structures"),
    ("type", "types"),
];

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T> OrRaise<T> for vtl::Result<T> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| Failure::new_err(error_json(&error)))
    }
}

pub fn error_json(error: &Error) -> String {
    to_json(error.clone().with_settings_spelt(spell).messages())
}

/// The messages as the command writes them in JSON, each with its text for people.
pub fn to_json(messages: &[Message]) -> String {
    let entry = |(message, text): (&Message, String)| {
        let mut entry: Value = serde_json::from_str(&message.to_json()).unwrap_or_default();
        entry["text"] = text.into();
        entry
    };
    if messages.is_empty() {
        return "[]".to_owned();
    }
    let texts = vtl_cli::message_texts(messages);
    Value::from_iter(messages.iter().zip(texts).map(entry)).to_string()
}

fn keyword(key: &str) -> String {
    let renamed = KEYWORDS.iter().find(|(own, _)| *own == key);
    renamed.map_or_else(|| key.replace('-', "_"), |(_, word)| (*word).to_owned())
}

/// The key of `vtl.toml` for the keyword of an input's setting.
pub fn key(keyword: &str) -> String {
    let renamed = KEYWORDS.iter().find(|(_, word)| *word == keyword);
    renamed.map_or_else(|| keyword.replace('_', "-"), |(key, _)| (*key).to_owned())
}

/// A setting as a keyword argument, such as `types={"A": {"YEAR": "TimePeriod"}}`.
pub fn spell(key: &str, value: Option<&str>) -> String {
    let literal = |text: &str| match text.parse::<u64>() {
        Ok(number) if number.to_string() == text => text.to_owned(),
        _ => json!(text).to_string(),
    };
    let word = keyword(key);
    let Some(value) = value else {
        return format!("`{word}`");
    };
    let list = |names: &str| {
        let names = names.split(',').map(|own| json!(own).to_string());
        format!("[{}]", Vec::from_iter(names).join(", "))
    };
    let entry = |name: &str, said: &str| format!("{}: {said}", json!(name));
    let of_one = |said: &str| match (key, said.rsplit_once(':')) {
        ("type", Some((component, own))) => format!("{{{}}}", entry(component, &literal(own))),
        ("id" | "measure" | "viral" | "revisions", _) => list(said),
        ("data", _) if said.starts_with("PATH") => "FRAME_OR_PATH".to_owned(),
        _ if said == "VALUE" => said.to_owned(),
        _ => literal(said),
    };
    let argument = match (key, value.split_once('=')) {
        // The id of a transformation scheme is no list of identifiers.
        ("id", None) if value.contains(':') => return format!("`id={}`", literal(value)),
        (_, None) => of_one(value),
        ("at" | "replace", _) => {
            let pairs = value.split(',').filter_map(|pair| pair.split_once('='));
            let entries = pairs.map(|(name, said)| entry(name, &of_one(said)));
            format!("{{{}}}", Vec::from_iter(entries).join(", "))
        }
        (_, Some((name, said))) => format!("{{{}}}", entry(name, &of_one(said))),
    };
    format!("`{word}={argument}`")
}
