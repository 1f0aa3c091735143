//! How analysis carries on after an error.

use vtl_model::{Code, Diagnostic, Span};

/// Why an expression has no value. It is empty where the cause has been reported elsewhere.
#[derive(Clone, Debug, Default)]
pub(crate) struct Failure {
    pub errors: Vec<Diagnostic>,
    /// Whether the expression waits for the values of a `pivot`.
    pub undetermined: bool,
}

pub(crate) type Outcome<T> = Result<T, Failure>;

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Self {
            errors: vec![error],
            undetermined: false,
        }
    }
}

impl Failure {
    fn and(mut self, other: Self) -> Self {
        self.errors.extend(other.errors);
        Self {
            errors: self.errors,
            undetermined: self.undetermined || other.undetermined,
        }
    }
}

pub(crate) fn error(code: Code, span: Span, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(code, message).at(span)
}

pub(crate) fn fail<T>(code: Code, span: Span, message: impl Into<String>) -> Outcome<T> {
    Err(error(code, span, message).into())
}

/// Both values, or the errors of both.
pub(crate) fn both<A, B>(first: Outcome<A>, second: Outcome<B>) -> Outcome<(A, B)> {
    match (first, second) {
        (Ok(first), Ok(second)) => Ok((first, second)),
        (Err(first), Err(second)) => Err(first.and(second)),
        (Err(failure), _) | (_, Err(failure)) => Err(failure),
    }
}

/// All values, or the errors of all.
pub(crate) fn all<T>(outcomes: impl IntoIterator<Item = Outcome<T>>) -> Outcome<Vec<T>> {
    let mut gathered = Ok(Vec::new());
    for outcome in outcomes {
        gathered = both(gathered, outcome).map(|(mut values, value)| {
            values.push(value);
            values
        });
    }
    gathered
}
