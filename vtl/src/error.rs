//! Errors and warnings, with the scripts that they point into.

use std::fmt;
use std::sync::Arc;

use serde_json::json;
use vtl_engine::SourceText;
use vtl_model::{Code, Diagnostic, Span, codes, escape_controls};

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error or a warning, with the texts that its places point into.
#[derive(Clone, Debug)]
pub struct Message {
    pub(crate) diagnostic: Diagnostic,
    pub(crate) sources: Arc<[SourceText]>,
}

impl Message {
    /// The code, the cause, the notes and the help.
    pub fn diagnostic(&self) -> &Diagnostic {
        &self.diagnostic
    }

    /// The scripts, or the project file. [`Span::script`] is a position among them.
    pub fn sources(&self) -> &Arc<[SourceText]> {
        &self.sources
    }

    /// The text that a place is in.
    pub fn source_of(&self, span: Span) -> Option<&SourceText> {
        self.sources.get(span.script as usize)
    }

    /// `error` or `warning`.
    pub fn severity(&self) -> &'static str {
        if self.diagnostic.is_error() {
            "error"
        } else {
            "warning"
        }
    }

    /// One line of JSON, with the keys that the manual lists under "Messages as JSON".
    pub fn to_json(&self) -> String {
        let location = |span: Span| {
            let source = self.source_of(span)?;
            let (line, column) = source.position(span.start);
            let (end_line, end_column) = source.position(span.end);
            Some(json!({
                "file": source.name,
                "line": line,
                "column": column,
                "end_line": end_line,
                "end_column": end_column,
            }))
        };
        let labels = self.diagnostic.labels().iter();
        let labels: Vec<_> = labels
            .map(|label| json!({"message": label.message, "location": location(label.span)}))
            .collect();
        let whole = json!({
            "severity": self.severity(),
            "code": self.diagnostic.code().id,
            "message": self.diagnostic.message(),
            "location": self.diagnostic.span().and_then(location),
            "labels": labels,
            "notes": self.diagnostic.notes(),
            "help": self.diagnostic.help(),
        });
        whole.to_string()
    }

    /// Such as `rules.vtl:3:14`.
    fn place(&self, span: Span) -> Option<String> {
        let source = self.source_of(span)?;
        let (line, column) = source.position(span.start);
        Some(format!("{}:{line}:{column}", source.name))
    }
}

/// A line for the cause, and one for each place, note and help. Control characters in them are spelt out.
impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let diagnostic = &self.diagnostic;
        write!(
            f,
            "{}[{}]: {}",
            self.severity(),
            diagnostic.code().id,
            escape_controls(diagnostic.message())
        )?;
        let mut line = |text: String| write!(f, "\n  {}", escape_controls(&text));
        if let Some(place) = diagnostic.span().and_then(|span| self.place(span)) {
            line(format!("at {place}"))?;
        }
        for label in diagnostic.labels() {
            if let Some(place) = self.place(label.span) {
                line(format!("at {place}: {}", label.message))?;
            }
        }
        for note in diagnostic.notes() {
            line(format!("note: {note}"))?;
        }
        match diagnostic.help() {
            Some(help) => line(format!("help: {help}")),
            None => Ok(()),
        }
    }
}

impl From<Diagnostic> for Message {
    fn from(diagnostic: Diagnostic) -> Self {
        Self {
            diagnostic,
            sources: Arc::default(),
        }
    }
}

/// Why something failed: one or more errors, in written order.
#[derive(Clone)]
pub struct Error {
    /// Never empty, and the first is an error. Until it has passed a `Messenger`, it may hold warnings too.
    messages: Vec<Message>,
}

impl Error {
    /// Every error.
    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    /// The first error.
    pub fn diagnostic(&self) -> &Diagnostic {
        &self.messages[0].diagnostic
    }

    /// The code of the first error. Its [`Code::stage`] tells what kind of failure this is.
    pub fn code(&self) -> Code {
        self.diagnostic().code()
    }

    /// `None` if all the messages are warnings.
    pub(crate) fn of(mut messages: Vec<Message>) -> Option<Self> {
        messages.sort_by_key(|message| !message.diagnostic.is_error());
        let has_error = messages.first()?.diagnostic.is_error();
        has_error.then_some(Self { messages })
    }

    pub(crate) fn in_source(diagnostic: Diagnostic, source: SourceText) -> Self {
        Self {
            messages: vec![Message {
                diagnostic,
                sources: Arc::new([source]),
            }],
        }
    }

    /// The errors of a step that has failed, whose places are in these scripts.
    pub(crate) fn in_sources(errors: Vec<Diagnostic>, sources: &Arc<[SourceText]>) -> Self {
        let messages = errors.into_iter().map(|diagnostic| Message {
            diagnostic,
            sources: Arc::clone(sources),
        });
        let without_cause =
            || Diagnostic::new(codes::ENGINE_FAULT, "a step failed without a cause");
        Self::of(messages.collect()).unwrap_or_else(|| without_cause().into())
    }

    /// Fails if any of the diagnostics is an error.
    pub(crate) fn unless_none(diagnostics: impl IntoIterator<Item = Diagnostic>) -> Result<()> {
        match Self::of(diagnostics.into_iter().map(Message::from).collect()) {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// Gives each setting that the messages name another spelling. See [`Observer::spell`](crate::Observer::spell).
    #[must_use]
    pub fn with_settings_spelt(mut self, spell: impl Fn(&str, Option<&str>) -> String) -> Self {
        for message in &mut self.messages {
            message.diagnostic = message.diagnostic.clone().with_settings_spelt(&spell);
        }
        self
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self {
            messages: vec![diagnostic.into()],
        }
    }
}

impl From<vtl_engine::Error> for Error {
    fn from(error: vtl_engine::Error) -> Self {
        let messages = error
            .diagnostics()
            .iter()
            .cloned()
            .map(Message::from)
            .collect();
        Self::of(messages).unwrap_or_else(|| Diagnostic::from(error).into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.messages.iter().map(Message::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

/// As `Display`, since this is what a `main` that returns an error prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

pub(crate) fn usage(message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::USAGE, message)
}

/// An error of Arrow's on rows that the engine has given, which no user can have caused.
pub(crate) fn arrow_fault(cause: impl fmt::Display) -> Diagnostic {
    Diagnostic::new(
        codes::ENGINE_FAULT,
        format!("cannot handle the rows: {cause}"),
    )
}

pub(crate) fn unreadable(what: impl fmt::Display, cause: &std::io::Error) -> Diagnostic {
    Diagnostic::new(
        codes::INPUT_UNREACHABLE,
        format!("cannot read {what}: {cause}"),
    )
}

pub(crate) fn unwritable(what: impl fmt::Display, cause: &std::io::Error) -> Diagnostic {
    Diagnostic::new(
        codes::OUTPUT_UNWRITABLE,
        format!("cannot write {what}: {cause}"),
    )
}
