//! Diagnostics on standard error, and the exit code that goes with them.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::{IsTerminal, Write};
use std::sync::{Mutex, OnceLock, PoisonError};

use ariadne::{Color, Config, Fmt, IndexType, Label, Report, ReportKind, Source};
use clap::ColorChoice;
use serde_json::json;
use vtl_datafusion::engine::Script;
use vtl_io::Scheme;
use vtl_model::{Diagnostic, Span, Stage, codes};

use crate::arguments::{MessageFormat, TerminalArgs};
use crate::display::harmless_json;
use crate::progress::ProgressLine;
use crate::scripts::Sources;

/// A longer line of a script is not quoted.
const LONGEST_QUOTED_LINE: usize = 2000;

/// Further errors, or warnings, of one run are only counted.
const MOST_SHOWN: usize = 100;

/// Why a command ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done,
    /// The work was done, and found something amiss.
    Differs,
    Failed(Stage),
    EngineFault,
    Interrupted,
}

pub type Outcome<T = ()> = Result<T, Exit>;

impl Exit {
    pub fn of(error: &Diagnostic) -> Self {
        if error.code() == codes::ENGINE_FAULT { Self::EngineFault } else { Self::Failed(error.code().stage) }
    }

    pub fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::Differs => 1,
            Self::Failed(Stage::Usage) => 2,
            Self::Failed(Stage::Syntax) => 3,
            Self::Failed(Stage::Semantic) => 4,
            Self::Failed(Stage::Input) => 5,
            Self::Failed(Stage::Runtime) => 6,
            Self::Failed(_) => 7,
            Self::EngineFault => 70,
            Self::Interrupted => 130,
        }
    }
}

pub struct Console {
    format: MessageFormat,
    is_quiet: bool,
    has_color: bool,
    pub progress: ProgressLine,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    scripts: Vec<(Script, OnceLock<Source>)>,
    schemes: Vec<Option<Scheme>>,
    /// Analysis may run twice, and must not warn twice.
    said: HashSet<(Option<Span>, String)>,
    /// What was said, or would have been without `--quiet`.
    log: Vec<Diagnostic>,
}

/// A control character, or one that changes the direction of text.
pub fn steers_a_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text from a file or a script, with what could steer a terminal spelt out.
pub fn harmless(text: &str) -> Cow<'_, str> {
    if !text.contains(steers_a_terminal) {
        return text.into();
    }
    text.chars().map(|c| if steers_a_terminal(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

impl Console {
    pub fn new(terminal: &TerminalArgs) -> Self {
        let is_terminal = std::io::stderr().is_terminal();
        let has_color = match terminal.color {
            ColorChoice::Auto => is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()),
            choice => choice == ColorChoice::Always,
        };
        let progress =
            ProgressLine::new(is_terminal && !terminal.quiet && terminal.message_format == MessageFormat::Text);
        Self { format: terminal.message_format, is_quiet: terminal.quiet, has_color, progress, state: Mutex::default() }
    }

    /// Sets the scripts that spans point into.
    pub fn quote_from(&self, scripts: &[Script]) {
        let scripts = scripts.iter().map(|script| (script.clone(), OnceLock::new())).collect();
        *self.state.lock().unwrap_or_else(PoisonError::into_inner) = State { scripts, ..State::default() };
    }

    /// As [`Self::quote_from`]. A message about a scheme's statement then says where in the scheme that is.
    pub fn quote_from_sources(&self, sources: &Sources) {
        self.quote_from(&sources.scripts);
        self.state.lock().unwrap_or_else(PoisonError::into_inner).schemes.clone_from(&sources.schemes);
    }

    /// Shows an error, and gives its exit.
    pub fn fail(&self, error: Diagnostic) -> Exit {
        self.show(&error);
        Exit::of(&error)
    }

    /// Shows diagnostics, and fails as the first error among them does.
    pub fn report<'d>(&self, diagnostics: impl IntoIterator<Item = &'d Diagnostic>) -> Outcome {
        let (errors, warnings): (Vec<&Diagnostic>, Vec<_>) =
            diagnostics.into_iter().partition(|diagnostic| diagnostic.is_error());
        for (kind, all) in [("warnings", &warnings), ("errors", &errors)] {
            let shown = if self.format == MessageFormat::Text { all.len().min(MOST_SHOWN) } else { all.len() };
            all[..shown].iter().for_each(|diagnostic| self.show(diagnostic));
            if shown < all.len() {
                self.remark(&format!("{} more {kind} are not shown", all.len() - shown));
            }
        }
        errors.first().map_or(Ok(()), |first| Err(Exit::of(first)))
    }

    /// The diagnostics so far, for a report.
    pub fn log(&self) -> Vec<Diagnostic> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner).log.clone()
    }

    /// A line for people, which is no diagnostic.
    pub fn remark(&self, text: &str) {
        if !self.is_quiet && self.format == MessageFormat::Text {
            self.write(format!("{}\n", harmless(text)).as_bytes());
        }
    }

    fn write(&self, bytes: &[u8]) {
        // With standard error gone, there is nowhere left to complain.
        self.progress.suspend(|| _ = std::io::stderr().write_all(bytes));
    }

    fn show(&self, diagnostic: &Diagnostic) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let origin = diagnostic
            .span()
            .and_then(|span| state.schemes.get(span.script as usize)?.as_ref()?.origin(span.start as usize));
        let diagnostic = &origin.iter().fold(diagnostic.clone(), |own, origin| own.with_note(format!("in {origin}")));
        if !state.said.insert((diagnostic.span(), diagnostic.to_string())) {
            return;
        }
        state.log.push(diagnostic.clone());
        if self.is_quiet && !diagnostic.is_error() {
            return;
        }
        match self.format {
            MessageFormat::Json => self.write((harmless_json(&state.json(diagnostic).to_string()) + "\n").as_bytes()),
            MessageFormat::Text => self.write(
                &state.quoted(diagnostic, self.has_color).unwrap_or_else(|| state.plain(diagnostic).into_bytes()),
            ),
        }
    }
}

fn severity(diagnostic: &Diagnostic) -> &'static str {
    if diagnostic.is_error() { "error" } else { "warning" }
}

impl State {
    fn script(&self, span: Span) -> Option<&Script> {
        self.scripts.get(span.script as usize).map(|(script, _)| script)
    }

    fn json(&self, diagnostic: &Diagnostic) -> serde_json::Value {
        let place = |span: Span| {
            let script = self.script(span)?;
            let ((line, column), (end_line, end_column)) = (script.position(span.start), script.position(span.end));
            Some(
                json!({"file": script.name, "line": line, "column": column, "end_line": end_line, "end_column": end_column}),
            )
        };
        let labels: Vec<_> = diagnostic
            .labels()
            .iter()
            .map(|label| json!({"message": label.message, "location": place(label.span)}))
            .collect();
        json!({
            "severity": severity(diagnostic),
            "code": diagnostic.code().id,
            "message": diagnostic.message(),
            "location": diagnostic.span().and_then(place),
            "labels": labels,
            "notes": diagnostic.notes(),
            "help": diagnostic.help(),
        })
    }

    fn plain(&self, diagnostic: &Diagnostic) -> String {
        let place = |span: Span| {
            self.script(span)
                .map(|script| (&script.name, script.position(span.start)))
                .map(|(name, (line, column))| format!("{name}:{line}:{column}"))
        };
        let mut lines = vec![format!("{}[{}]: {}", severity(diagnostic), diagnostic.code().id, diagnostic.message())];
        lines.extend(diagnostic.span().and_then(place).map(|place| format!("  at {place}")));
        lines.extend(
            diagnostic
                .labels()
                .iter()
                .filter_map(|label| Some(format!("  at {}: {}", place(label.span)?, label.message))),
        );
        lines.extend(diagnostic.notes().iter().map(|note| format!("  note: {note}")));
        lines.extend(diagnostic.help().map(|help| format!("  help: {help}")));
        lines.iter().map(|line| format!("{}\n", harmless(line))).collect()
    }

    /// The message with its script's lines, unless it has no place or those are too long.
    fn quoted(&self, diagnostic: &Diagnostic, has_color: bool) -> Option<Vec<u8>> {
        let span = diagnostic.span()?;
        let (script, source) = self.scripts.get(span.script as usize)?;
        let source = source.get_or_init(|| {
            // One byte for one, so that spans stay right.
            let hide = |c: char| {
                if steers_a_terminal(c) && !matches!(c, '\n' | '\r' | '\t') {
                    "?".repeat(c.len_utf8())
                } else {
                    c.to_string()
                }
            };
            Source::from(script.text.chars().map(hide).collect::<String>())
        });
        let is_quotable = |own: Span| {
            let is_short = |byte: u32| {
                source.get_byte_line(byte as usize).is_some_and(|(line, ..)| line.len() <= LONGEST_QUOTED_LINE)
            };
            own.script == span.script
                && script.text.get(own.range()).is_some()
                && is_short(own.start)
                && is_short(own.end)
        };
        if !is_quotable(span) || !diagnostic.labels().iter().all(|label| is_quotable(label.span)) {
            return None;
        }
        let (name, color) = (harmless(&script.name), if diagnostic.is_error() { Color::Red } else { Color::Yellow });
        let mut report = Report::build(ReportKind::Error, (&name, span.range()))
            .with_config(Config::default().with_index_type(IndexType::Byte).with_color(has_color))
            .with_label(Label::new((&name, span.range())).with_color(color).with_message("here"));
        report.add_labels(diagnostic.labels().iter().map(|label| {
            Label::new((&name, label.span.range())).with_color(Color::Cyan).with_message(harmless(&label.message))
        }));
        diagnostic.notes().iter().for_each(|note| report.add_note(harmless(note)));
        diagnostic.help().into_iter().for_each(|help| report.add_help(harmless(help)));
        let mut bytes = Vec::new();
        report.finish().write((&name, source), &mut bytes).ok()?;
        // Ariadne's own first line gives way to the heading that messages without a place have too.
        let quotation = bytes.splitn(2, |byte| *byte == b'\n').nth(1)?;
        let heading = format!("{}[{}]", severity(diagnostic), diagnostic.code().id).fg(has_color.then_some(color));
        Some([format!("{heading}: {}\n", harmless(diagnostic.message())).as_bytes(), quotation].concat())
    }
}
