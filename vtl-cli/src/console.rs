//! Messages on standard error.

use std::io::{IsTerminal, Write};
use std::sync::{Arc, Mutex, PoisonError};

use ariadne::{Color, Config, Fmt, IndexType, Label, Report, ReportKind, Source};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;
use vtl::{
    ColorChoice, CommandOptions, Error, Message, MessageFormat, Observer, Progress, SourceText,
    Span, escape_controls, steers_a_terminal,
};

use crate::exit::Stop;
use crate::printer::harmless_json;
use crate::progress::ProgressLine;

/// A longer line of a script is not quoted.
const LONGEST_QUOTED_LINE: usize = 2000;

/// Further errors, or warnings, of one step are only counted.
const MOST_SHOWN: usize = 100;

pub struct Console {
    pub format: MessageFormat,
    is_quiet: bool,
    has_color: bool,
    pub progress: ProgressLine,
    /// The script that was quoted last, since splitting a long one into lines takes time.
    quoted: Mutex<Option<QuotedScript>>,
}

struct QuotedScript {
    sources: Arc<[SourceText]>,
    position: u32,
    lines: Source,
}

impl Observer for Console {
    fn warn(&self, warnings: &[Message]) {
        if !self.is_quiet {
            self.show(warnings, "warnings");
        }
    }

    fn watch(&self, progress: Progress) {
        self.progress.watch(progress);
    }

    fn spell(&self, name: &str, value: Option<&str>) -> String {
        match value {
            Some(value) => format!("--{name} {value}"),
            None => format!("--{name}"),
        }
    }
}

impl Console {
    pub fn new(options: &CommandOptions) -> Self {
        let is_terminal = std::io::stderr().is_terminal();
        let has_color = match options.color {
            ColorChoice::Auto => {
                is_terminal && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            }
            choice => choice == ColorChoice::Always,
        };
        let is_chatty = !options.quiet && options.message_format == MessageFormat::Text;
        if options.verbose && is_chatty {
            let lines = tracing_subscriber::fmt::layer()
                .with_writer(std::io::stderr)
                .with_target(false);
            let lines = lines.with_timer(tracing_subscriber::fmt::time::uptime());
            let ours = Targets::new().with_target("vtl", LevelFilter::INFO);
            tracing_subscriber::registry().with(lines).with(ours).init();
        }
        Self {
            format: options.message_format,
            is_quiet: options.quiet,
            has_color,
            progress: ProgressLine::new(is_terminal && is_chatty && !options.verbose),
            quoted: Mutex::default(),
        }
    }

    /// Shows the error that a command has ended with, if any.
    pub fn exit_code(&self, outcome: Result<(), Stop>) -> u8 {
        let Err(stop) = outcome else { return 0 };
        if let Stop::Failed(error) = &stop {
            self.show_error(error);
        }
        stop.exit_code()
    }

    pub fn show_error(&self, error: &Error) {
        self.show(
            error
                .clone()
                .with_settings_spelt(|name, value| self.spell(name, value))
                .messages(),
            "errors",
        );
    }

    /// A line for people, which is no diagnostic.
    pub fn remark(&self, text: &str) {
        if !self.is_quiet && self.format == MessageFormat::Text {
            self.write_line(&escape_controls(text));
        }
    }

    fn write_line(&self, text: &str) {
        // With standard error gone, there is nowhere left to complain.
        self.progress
            .suspend(|| _ = std::io::stderr().write_all(format!("{text}\n").as_bytes()));
    }

    fn show(&self, messages: &[Message], kind: &str) {
        if self.format == MessageFormat::Json {
            return messages
                .iter()
                .for_each(|message| self.write_line(&harmless_json(&message.to_json())));
        }
        for message in messages.iter().take(MOST_SHOWN) {
            self.write_line(
                &self
                    .with_quotation(message)
                    .unwrap_or_else(|| message.to_string()),
            );
        }
        if messages.len() > MOST_SHOWN {
            self.remark(&format!(
                "{} more {kind} are not shown",
                messages.len() - MOST_SHOWN
            ));
        }
    }

    /// The message with its script's lines, unless it has no place or those are too long.
    fn with_quotation(&self, message: &Message) -> Option<String> {
        let diagnostic = message.diagnostic();
        let span = diagnostic.span()?;
        let script = message.source_of(span)?;
        let mut quoted = self.quoted.lock().unwrap_or_else(PoisonError::into_inner);
        quoted.take_if(|last| {
            last.position != span.script || !Arc::ptr_eq(&last.sources, message.sources())
        });
        let QuotedScript { lines, .. } = &*quoted.get_or_insert_with(|| QuotedScript {
            sources: message.sources().clone(),
            position: span.script,
            lines: Source::from(without_controls(&script.text)),
        });
        let is_short = |byte: u32| {
            lines
                .get_byte_line(byte as usize)
                .is_some_and(|(line, ..)| line.len() <= LONGEST_QUOTED_LINE)
        };
        let is_quotable = |own: Span| {
            own.script == span.script
                && script.text.get(own.range()).is_some()
                && is_short(own.start)
                && is_short(own.end)
        };
        if !is_quotable(span)
            || !diagnostic
                .labels()
                .iter()
                .all(|label| is_quotable(label.span))
        {
            return None;
        }

        let name = escape_controls(&script.name);
        let color = if diagnostic.is_error() {
            Color::Red
        } else {
            Color::Yellow
        };
        let mut report = Report::build(ReportKind::Error, (&name, span.range()))
            .with_config(
                Config::default()
                    .with_index_type(IndexType::Byte)
                    .with_color(self.has_color),
            )
            .with_label(
                Label::new((&name, span.range()))
                    .with_color(color)
                    .with_message("here"),
            );
        for label in diagnostic.labels() {
            let place = Label::new((&name, label.span.range())).with_color(Color::Cyan);
            report.add_label(place.with_message(escape_controls(&label.message)));
        }
        for note in diagnostic.notes() {
            report.add_note(escape_controls(note));
        }
        if let Some(help) = diagnostic.help() {
            report.add_help(escape_controls(help));
        }
        let mut bytes = Vec::new();
        report.finish().write((&name, lines), &mut bytes).ok()?;
        // Ariadne's own first line gives way to the heading that messages without a place have too.
        let text = String::from_utf8(bytes).ok()?;
        let quotation = text.split_once('\n')?.1.trim_end_matches('\n');
        let heading = format!("{}[{}]", message.severity(), diagnostic.code().id)
            .fg(self.has_color.then_some(color));
        Some(format!(
            "{heading}: {}\n{quotation}",
            escape_controls(diagnostic.message())
        ))
    }
}

/// Each message as the command would show it, without colour.
pub fn message_texts(messages: &[Message]) -> Vec<String> {
    let console = Console::new(&CommandOptions {
        color: ColorChoice::Never,
        quiet: true,
        ..CommandOptions::default()
    });
    let text = |(position, message): (usize, &Message)| {
        let quoted = (position < MOST_SHOWN).then(|| console.with_quotation(message));
        quoted.flatten().unwrap_or_else(|| message.to_string())
    };
    messages.iter().enumerate().map(text).collect()
}

/// Replaces each byte of what could steer a terminal with `?`, so that spans stay right.
fn without_controls(script: &str) -> String {
    let mut text = String::with_capacity(script.len());
    for c in script.chars() {
        match steers_a_terminal(c) && !matches!(c, '\n' | '\r' | '\t') {
            true => text += &"?".repeat(c.len_utf8()),
            false => text.push(c),
        }
    }
    text
}
