//! Run-time errors. A kernel reports a row, and this module makes a message that names the
//! expression and the point.

use arrow::array::ArrayRef;
use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use serde::{Deserialize, Serialize};
use vtl_arrow::{describe_point, value_at};
use vtl_model::{Code, Diagnostic, ScalarType, Span, codes};

/// What can go wrong for one value. It is small, so that it costs nothing in a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueError {
    DivisionByZero,
    Overflow,
    TooManyDigits,
    InexactKey,
    OutOfCalendar,
    NegativeRoot,
    LogarithmOperand,
    LogarithmBase,
    NoRealPower,
    Negative,
    BelowOne,
    UnequalLengths,
    NoFrequency,
    FinerFrequency,
    NullShift,
    TextTooLong,
    SeriesTooLong,
}

impl ValueError {
    pub fn at(self, row: usize) -> KernelError {
        let (code, message) = match self {
            Self::DivisionByZero => (codes::DIVISION_BY_ZERO, "division by zero"),
            Self::Overflow => (codes::OVERFLOW, "the result is too large for its type"),
            Self::TooManyDigits => (
                codes::OVERFLOW,
                "the result is too large for its type: with its decimals, it needs over 38 digits",
            ),
            Self::InexactKey => (
                codes::RESULT_KEY,
                "an exact key would lose digits, since the keys that it meets are held as doubles",
            ),
            Self::OutOfCalendar => (codes::OVERFLOW, "the result is outside the years 0 to 9999"),
            Self::NegativeRoot => (codes::OUT_OF_DOMAIN, "a negative number has no square root"),
            Self::LogarithmOperand => (
                codes::OUT_OF_DOMAIN,
                "only a positive number has a logarithm",
            ),
            Self::LogarithmBase => (
                codes::OUT_OF_DOMAIN,
                "the base of a logarithm must be positive and not 1",
            ),
            Self::NoRealPower => (codes::OUT_OF_DOMAIN, "this power has no real value"),
            Self::Negative => (
                codes::OUT_OF_DOMAIN,
                "a length, an index or a number of days cannot be negative",
            ),
            Self::BelowOne => (
                codes::OUT_OF_DOMAIN,
                "positions and occurrences count from 1",
            ),
            Self::UnequalLengths => (
                codes::OUT_OF_DOMAIN,
                "`hamming` needs strings of one length",
            ),
            Self::NoFrequency => (
                codes::OUT_OF_DOMAIN,
                "the frequency is unknown: it takes a series of several dates, or a Duration that is A, S, Q, M, W or D",
            ),
            Self::FinerFrequency => (
                codes::OUT_OF_DOMAIN,
                "`time_agg` cannot convert to a finer frequency",
            ),
            Self::NullShift => (codes::OUT_OF_DOMAIN, "the number of periods is null"),
            Self::TextTooLong => (codes::OVERFLOW, "the result is a string of over 64 MiB"),
            Self::SeriesTooLong => (
                codes::OUT_OF_MEMORY,
                "the filled series have too many points to hold",
            ),
        };
        KernelError::new(code, message, row)
    }
}

/// A kernel's failure, with the row that caused it.
#[derive(Debug)]
pub struct KernelError {
    diagnostic: Diagnostic,
    pub row: Option<usize>,
}

impl KernelError {
    pub fn new(code: Code, message: impl Into<String>, row: usize) -> Self {
        Self {
            diagnostic: Diagnostic::new(code, message),
            row: Some(row),
        }
    }

    pub fn of(diagnostic: Diagnostic, row: usize) -> Self {
        Self {
            diagnostic,
            row: Some(row),
        }
    }

    /// Translates the row, for a kernel whose rows were not the caller's.
    #[must_use]
    pub fn map_row(self, original: impl FnOnce(usize) -> usize) -> Self {
        Self {
            row: self.row.map(original),
            ..self
        }
    }

    #[must_use]
    pub fn without_row(self) -> Self {
        Self { row: None, ..self }
    }

    #[must_use]
    pub fn with_help(self, help: &str) -> Self {
        Self {
            diagnostic: self.diagnostic.with_help(help),
            ..self
        }
    }

    #[must_use]
    pub fn with_note(self, note: String) -> Self {
        Self {
            diagnostic: self.diagnostic.with_note(note),
            ..self
        }
    }
}

impl From<ArrowError> for KernelError {
    fn from(error: ArrowError) -> Self {
        Self {
            diagnostic: Diagnostic::new(codes::ENGINE_FAULT, error.to_string()),
            row: None,
        }
    }
}

/// Where a call is written, and the identifiers that name a point there.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Site {
    pub span: Span,
    pub key: Vec<(String, ScalarType)>,
}

impl Site {
    /// Makes the error for a failure here. `key` has an array for each identifier, or none if the
    /// point is not known.
    pub fn explain(&self, fault: KernelError, key: &[ArrayRef]) -> DataFusionError {
        let mut diagnostic = fault.diagnostic;
        if diagnostic.span().is_none() && self.span != Span::default() {
            diagnostic = diagnostic.at(self.span);
        }
        if let Some(row) = fault.row {
            let mut point: Vec<(&str, _)> = Vec::new();
            for ((name, data_type), array) in self
                .key
                .iter()
                .zip(key)
                .filter(|(_, array)| !array.is_empty())
            {
                let part = (
                    name.as_str(),
                    value_at(array, row.min(array.len() - 1), *data_type),
                );
                // An outer join has each key twice, and perhaps one of them null.
                if !part.1.is_null() && !point.contains(&part) {
                    point.push(part);
                }
            }
            if !point.is_empty() {
                diagnostic =
                    diagnostic.with_note(format!("at the point {}", describe_point(point)));
            }
        }
        external(diagnostic)
    }
}

/// Carries a diagnostic through DataFusion.
pub fn external(diagnostic: Diagnostic) -> DataFusionError {
    DataFusionError::External(Box::new(diagnostic))
}

/// The diagnostic that an error carries, or one that describes it.
pub fn as_diagnostic(error: &DataFusionError) -> Diagnostic {
    let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| {
        error.source()
    });
    causes
        .find_map(|cause| cause.downcast_ref::<Diagnostic>())
        .cloned()
        .unwrap_or_else(|| match error.find_root() {
            DataFusionError::ResourcesExhausted(cause) => Diagnostic::new(
                codes::OUT_OF_MEMORY,
                format!("memory or temporary space ran out: {cause}"),
            ),
            DataFusionError::IoError(cause) => Diagnostic::new(
                codes::OUT_OF_MEMORY,
                format!("a temporary file failed: {cause}"),
            ),
            other => Diagnostic::new(codes::ENGINE_FAULT, other.strip_backtrace()),
        })
}
