//! Errors and warnings as data, which each front end renders in its own way.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Span;
use crate::settings::{names_a_setting, plain_setting, spell_settings};

/// Where a problem arises. Each stage has its own exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// Not an error: the work goes on.
    Warning,
    /// The settings make no sense.
    Usage,
    /// The script is not VTL.
    Syntax,
    /// The script does not fit its inputs' structures.
    Semantic,
    /// A cell, key, header or file is bad.
    Input,
    /// A calculation failed on some data point.
    Runtime,
    /// A file or store cannot be reached, or a resource ran out.
    Resource,
}

/// A kind of problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Code {
    /// The identifier, such as `E401`.
    pub id: &'static str,
    /// Where it arises.
    pub stage: Stage,
    /// What it means, for the index of codes.
    pub summary: &'static str,
}

/// A code is serialized as its id.
impl Serialize for Code {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.id.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Code {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let id = String::deserialize(deserializer)?;
        let code = crate::codes::all().into_iter().find(|code| code.id == id);
        code.ok_or_else(|| serde::de::Error::custom(format!("there is no code {id}")))
    }
}

/// A remark on a place in a script.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Label {
    /// The place.
    pub span: Span,
    /// The remark.
    pub message: String,
}

/// An error or a warning, as data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Details {
    code: Code,
    message: String,
    span: Option<Span>,
    labels: Vec<Label>,
    notes: Vec<String>,
    help: Option<String>,
    /// The texts that name a setting, with their marks. The fields above hold the same texts in the
    /// plain spelling.
    with_settings: Vec<(TextOf, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum TextOf {
    Message,
    Note(usize),
    Help,
}

impl Details {
    /// Returns the text in the plain spelling. If it names a setting, the marked text is kept for a
    /// front end.
    fn plain(&mut self, place: TextOf, text: String) -> String {
        self.with_settings.retain(|(own, _)| *own != place);
        if !names_a_setting(&text) {
            return text;
        }
        let plain = spell_settings(&text, plain_setting);
        self.with_settings.push((place, text));
        plain
    }
}

impl Diagnostic {
    /// A problem of this kind, with its cause in one line.
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        let mut details = Details {
            code,
            message: String::new(),
            span: None,
            labels: vec![],
            notes: vec![],
            help: None,
            with_settings: vec![],
        };
        details.message = details.plain(TextOf::Message, message.into());
        Self(Box::new(details))
    }

    /// Sets its place in a script.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.0.span = Some(span);
        self
    }

    /// Adds a remark on another place.
    #[must_use]
    pub fn with_label(mut self, span: Span, message: impl Into<String>) -> Self {
        self.0.labels.push(Label {
            span,
            message: message.into(),
        });
        self
    }

    /// Adds a further fact.
    #[must_use]
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        let note = self.0.plain(TextOf::Note(self.0.notes.len()), note.into());
        self.0.notes.push(note);
        self
    }

    /// Sets what to do about it.
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(self.0.plain(TextOf::Help, help.into()));
        self
    }

    /// Spells the named settings as a front end does. `spell` gets a key of `vtl.toml`, and perhaps
    /// a value. Afterwards the settings are ordinary text, and cannot be spelt again.
    #[must_use]
    pub fn with_settings_spelt(mut self, spell: impl Fn(&str, Option<&str>) -> String) -> Self {
        for (place, marked) in std::mem::take(&mut self.0.with_settings) {
            let text = match place {
                TextOf::Message => Some(&mut self.0.message),
                TextOf::Note(position) => self.0.notes.get_mut(position),
                TextOf::Help => self.0.help.as_mut(),
            };
            if let Some(text) = text {
                *text = spell_settings(&marked, &spell);
            }
        }
        self
    }

    /// Adds "did you mean …?" as the help, if one of the candidates is near the name.
    #[must_use]
    pub fn with_suggestion<'a>(
        self,
        name: &str,
        candidates: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        match crate::names::nearest(name, candidates) {
            Some(nearest) => self.with_help(format!("did you mean {nearest}?")),
            None => self,
        }
    }

    /// The kind of problem.
    pub fn code(&self) -> Code {
        self.0.code
    }

    /// Whether this stops the work, as a warning does not.
    pub fn is_error(&self) -> bool {
        self.0.code.stage != Stage::Warning
    }

    /// The cause, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The place in the script, if a script is the cause.
    pub fn span(&self) -> Option<Span> {
        self.0.span
    }

    /// Other places that bear on it.
    pub fn labels(&self) -> &[Label] {
        &self.0.labels
    }

    /// Further facts, such as the data point or each bad cell.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = if self.is_error() { "error" } else { "warning" };
        write!(f, "{severity}[{}]: {}", self.code().id, self.message())?;
        for note in self.notes() {
            write!(f, "\n  note: {note}")?;
        }
        match self.help() {
            Some(help) => write!(f, "\n  help: {help}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Diagnostic {}
