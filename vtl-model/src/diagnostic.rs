use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Span;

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
    /// Such as `E401`.
    pub id: &'static str,
    /// Where it arises.
    pub stage: Stage,
    /// What it means, for the index of codes.
    pub summary: &'static str,
}

/// As its id.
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
}

impl Diagnostic {
    #[doc(hidden)]
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { code, message, span: None, labels: vec![], notes: vec![], help: None }))
    }

    #[doc(hidden)]
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        self.0.span = Some(span);
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_label(mut self, span: Span, message: impl Into<String>) -> Self {
        self.0.labels.push(Label { span, message: message.into() });
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.0.notes.push(note.into());
        self
    }

    #[doc(hidden)]
    #[must_use]
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// Adds "did you mean …?" as the help, if one of the candidates is near the name.
    #[must_use]
    pub fn with_suggestion<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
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
