//! Faults that are found at a byte, and get their line only when they are reported.

use std::fmt;

use vtl_io::limits::{Excess, MAX_NESTING, MAX_VALUE_BYTES, check_json};
use vtl_model::{Code, Diagnostic, codes};

pub(super) type Parsing<T> = Result<T, MessageError>;

#[derive(Debug)]
pub(super) struct MessageError {
    pub code: Code,
    pub offset: u64,
    pub cause: String,
}

impl MessageError {
    pub fn new(offset: u64, cause: impl ToString) -> Self {
        Self {
            code: codes::BAD_MESSAGE,
            offset,
            cause: cause.to_string(),
        }
    }

    pub fn past_limit(offset: u64, cause: impl ToString) -> Self {
        Self {
            code: codes::INPUT_LIMIT,
            ..Self::new(offset, cause)
        }
    }

    pub fn too_deep(offset: u64) -> Self {
        Self::past_limit(
            offset,
            format!("the nesting is past the limit of {MAX_NESTING} levels"),
        )
    }

    pub fn too_long(offset: u64) -> Self {
        Self::past_limit(
            offset,
            format!("a value is past the limit of {} MiB", MAX_VALUE_BYTES >> 20),
        )
    }

    /// An error of the JSON parser, in a text that starts at `offset`.
    pub fn in_json(offset: u64, text: &str, error: &serde_json::Error) -> Self {
        let lines = text
            .split_inclusive('\n')
            .take(error.line().saturating_sub(1));
        let within = lines.map(str::len).sum::<usize>() + error.column().saturating_sub(1);
        let cause = error.to_string();
        Self::new(
            offset + within as u64,
            cause
                .rsplit_once(" at line ")
                .map_or(&*cause, |(cause, _)| cause),
        )
    }

    pub fn at(&self, file: &str, place: TextPosition) -> Diagnostic {
        Diagnostic::new(self.code, format!("{file}, {place}: {}", self.cause))
    }

    pub fn within(&self, file: &str, text: &str) -> Diagnostic {
        self.at(
            file,
            TextPosition::new(self.offset).after(0, text.as_bytes()),
        )
    }
}

/// The line of a byte, worked out from the text before it.
#[derive(Clone, Copy, Debug)]
pub(super) struct TextPosition {
    offset: u64,
    lines_before: u64,
    line_start: u64,
}

impl TextPosition {
    pub fn new(offset: u64) -> Self {
        Self {
            offset,
            lines_before: 0,
            line_start: 0,
        }
    }

    /// Takes in the next stretch of the text.
    pub fn after(mut self, start: u64, text: &[u8]) -> Self {
        let before = &text[..self.offset.saturating_sub(start).min(text.len() as u64) as usize];
        self.lines_before += memchr::memchr_iter(b'\n', before).count() as u64;
        self.line_start =
            memchr::memrchr(b'\n', before).map_or(self.line_start, |end| start + end as u64 + 1);
        self
    }
}

/// Services often send a whole message as one line.
impl fmt::Display for TextPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONG_LINE: u64 = 200;
        write!(f, "line {}", self.lines_before + 1)?;
        match self.offset - self.line_start {
            within if within > LONG_LINE => write!(f, " at byte {}", within + 1),
            _ => Ok(()),
        }
    }
}

pub(super) fn check_json_limits(json: &[u8]) -> Parsing<()> {
    check_json(json).map_err(|excess| match excess {
        Excess::Nesting(offset) => MessageError::too_deep(offset),
        Excess::ValueBytes(offset) => MessageError::too_long(offset),
    })
}
