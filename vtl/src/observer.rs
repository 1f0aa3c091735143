//! Where warnings and progress go.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;
use vtl_model::{Diagnostic, Span, counted, escape_controls};

use crate::script::LoadedScripts;
use crate::{Error, Message, Result};

/// Hears what a session's work has to say besides its results and errors. It is called on the session's threads.
pub trait Observer: Send + Sync {
    /// Warnings that have come up. A program gives each only once.
    fn warn(&self, _warnings: &[Message]) {}

    /// A program has been compiled. The handle tells at any later time how far its current run has come.
    fn watch(&self, _progress: Progress) {}

    /// How messages and reports name a setting, perhaps with an example of its value. `name` is its key in `vtl.toml`.
    /// The command gives `--memory-limit` for `memory-limit`.
    fn spell(&self, name: &str, value: Option<&str>) -> String {
        vtl_model::plain_setting(name, value)
    }
}

/// The observer of a session that has none.
pub(crate) struct Silent;

impl Observer for Silent {}

/// How far a program's current run has come. Clones see the same.
#[derive(Clone)]
pub struct Progress(pub(crate) vtl_engine::CurrentStage);

impl Progress {
    /// The result that is being computed, or the input that is being opened.
    pub fn statement(&self) -> String {
        self.0.statement()
    }

    /// The rows that this step has read from its inputs.
    pub fn rows_read(&self) -> u64 {
        self.0.scans().iter().map(|(_, scan)| scan.rows_read).sum()
    }

    /// The share of its files' bytes that this step has read, from 0 to 1. `None` if it reads no file.
    pub fn share_read(&self) -> Option<f64> {
        let scans = self.0.scans();
        let read: u64 = scans.iter().map(|(_, scan)| scan.bytes_read).sum();
        let all: u64 = scans.iter().map(|(_, scan)| scan.bytes_in_all).sum();
        (all > 0).then(|| (read as f64 / all as f64).min(1.0))
    }
}

/// One line, such as `TOTAL: 1,000 rows, 40% of its input read`.
impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&escape_controls(&self.statement()))?;
        let Some(share) = self.share_read() else {
            return Ok(());
        };
        let rows = counted(self.rows_read(), "row");
        write!(f, ": {rows}, {:.0}% of its input read", 100.0 * share)
    }
}

/// Turns the diagnostics about one program into messages, and passes its warnings to the observer.
pub(crate) struct Messenger {
    observer: Arc<dyn Observer>,
    /// Empty until the scripts have been read.
    scripts: Mutex<LoadedScripts>,
    warnings: Mutex<Warnings>,
}

#[derive(Default)]
struct Warnings {
    all: Vec<Message>,
    /// Analysis runs again after each pivot, and finds the same warnings again.
    seen: HashSet<(Option<Span>, String)>,
}

impl Messenger {
    pub fn new(observer: Arc<dyn Observer>) -> Self {
        Self {
            observer,
            scripts: Mutex::default(),
            warnings: Mutex::default(),
        }
    }

    pub fn set_scripts(&self, scripts: LoadedScripts) {
        *self.scripts.lock() = scripts;
    }

    pub fn scripts(&self) -> LoadedScripts {
        self.scripts.lock().clone()
    }

    /// The warnings so far.
    pub fn warnings(&self) -> Vec<Message> {
        self.warnings.lock().all.clone()
    }

    /// Passes the warnings on, and fails with the errors.
    pub fn report(&self, diagnostics: impl IntoIterator<Item = Diagnostic>) -> Result<()> {
        let (errors, warnings): (Vec<_>, Vec<_>) =
            diagnostics.into_iter().partition(Diagnostic::is_error);
        self.warn(warnings);
        Error::unless_none(errors)
    }

    pub fn warn(&self, warnings: impl IntoIterator<Item = Diagnostic>) {
        let mut new: Vec<Message> = warnings
            .into_iter()
            .map(|warning| self.message(warning))
            .collect();
        {
            let mut known = self.warnings.lock();
            new.retain(|Message { diagnostic, .. }| {
                known
                    .seen
                    .insert((diagnostic.span(), diagnostic.to_string()))
            });
            known.all.extend(new.iter().cloned());
        }
        if !new.is_empty() {
            self.observer.warn(&new);
        }
    }

    /// Makes an error ready for the caller. Every error passes through here once, as it leaves the library.
    pub fn finish(&self, error: Error) -> Error {
        let diagnostics = error
            .messages()
            .iter()
            .map(|message| message.diagnostic.clone());
        let (errors, warnings): (Vec<_>, Vec<_>) = diagnostics.partition(Diagnostic::is_error);
        self.warn(warnings);
        let mut seen = HashSet::new();
        let errors = errors
            .into_iter()
            .filter(|error| seen.insert((error.span(), error.to_string())));
        Error::of(errors.map(|error| self.message(error)).collect()).unwrap_or(error)
    }

    fn message(&self, diagnostic: Diagnostic) -> Message {
        let scripts = self.scripts();
        let mut diagnostic =
            diagnostic.with_settings_spelt(|name, value| self.observer.spell(name, value));
        if let Some(origin) = diagnostic
            .span()
            .and_then(|span| scripts.origin_in_scheme(span))
        {
            diagnostic = diagnostic.with_note(format!("in {origin}"));
        }
        Message {
            diagnostic,
            sources: scripts.texts,
        }
    }
}
