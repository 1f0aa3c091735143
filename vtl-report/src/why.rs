//! The `vtl why` command that explains a failure, quoted for a shell.

use vtl_model::{Value, steers_a_terminal};

use crate::{CheckReport, Point, RuleReport, Style};

/// A command with more bytes is left out.
const LONGEST_COMMAND: usize = 4096;

/// The scripts and the settings that give `vtl why` the data of a validation. They hold no credential.
#[derive(Clone, Debug)]
pub struct WhyArguments {
    pub scripts: Vec<String>,
    /// Each key with its value. A switch has none.
    pub settings: Vec<(&'static str, Option<String>)>,
}

/// One word for any POSIX shell, in which nothing is expanded.
fn word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./:,=".contains(c);
    if !text.is_empty() && !text.starts_with('=') && text.chars().all(is_plain) {
        return text.to_owned();
    }
    // In fish, a backslash is special even in single quotes.
    let pieces = text.split('\'').map(|piece| piece.replace('\\', r"'\\'"));
    format!("'{}'", Vec::from_iter(pieces).join(r"'\''"))
}

fn flag(key: &str, value: Option<&str>) -> String {
    match value {
        None => format!("--{key}"),
        Some(value) if value.starts_with('-') => format!("--{key}={}", word(value)),
        Some(value) => format!("--{key} {}", word(value)),
    }
}

/// A name or a value within a key, in double quotes if it could be taken for more than one.
fn key_part(text: &str) -> String {
    match text.contains([',', '=', '"']) || text.trim() != text {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text.to_owned(),
    }
}

impl WhyArguments {
    /// Whether the folders of some file, or a part of some URL, have been left out.
    pub(crate) fn is_shortened(&self) -> bool {
        let values = self.settings.iter().filter_map(|(_, value)| value.as_ref());
        self.scripts
            .iter()
            .chain(values)
            .any(|own| own.contains("…/"))
    }

    /// The command for the point of the check's statement that a failure is, or is part of. There is none for a check
    /// of a structure, nor if the statement moves its key, nor if it would have a character that is not safe to paste.
    pub(crate) fn command(
        &self,
        (check, rule): (&CheckReport, &RuleReport),
        point: &Point,
        style: Style,
    ) -> Option<String> {
        let text = |value: &Value| match value {
            Value::String(text) => text.clone(),
            _ => style.text(value),
        };
        let mut pairs = Vec::new();
        for (name, own) in check.text.result_key.as_ref()? {
            let rule_id = || rule.text.id.clone().filter(|_| name == "ruleid");
            let value = own
                .and_then(|own| point.key.get(own))
                .map(text)
                .or_else(rule_id);
            pairs.extend(value.map(|value| format!("{}={}", key_part(name), key_part(&value))));
        }
        let result = Some(&check.text.result).filter(|name| !name.starts_with('-'))?;
        let mut words = vec!["vtl why".to_owned(), word(result)];
        words.extend((!pairs.is_empty()).then(|| flag("at", Some(&pairs.join(",")))));
        words.extend(self.scripts.iter().map(|script| word(script)));
        words.extend(
            self.settings
                .iter()
                .map(|(key, value)| flag(key, value.as_deref())),
        );
        let command = words.join(" ");
        (command.len() <= LONGEST_COMMAND && !command.contains(steers_a_terminal))
            .then_some(command)
    }
}
