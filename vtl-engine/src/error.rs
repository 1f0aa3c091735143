use std::fmt;

use datafusion::error::DataFusionError;
use vtl_model::Diagnostic;

use crate::SourceText;

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a script does not compile, an input does not fit, or a run has failed.
#[derive(Debug)]
pub struct Error {
    diagnostics: Vec<Diagnostic>,
    text: String,
    /// An error of the host's own plans or stores.
    foreign: Option<Box<DataFusionError>>,
}

impl Error {
    /// The errors, with any warnings, in written order. Empty if the error is DataFusion's own.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// An error whose text gives the script, line and column of each diagnostic.
    pub(crate) fn in_scripts(diagnostics: Vec<Diagnostic>, scripts: &[SourceText]) -> Self {
        let place = |diagnostic: &Diagnostic| {
            let span = diagnostic.span()?;
            let script = scripts.get(span.script as usize)?;
            let (line, column) = script.position(span.start);
            Some(format!("{}:{line}:{column}: ", script.name))
        };
        let errors = diagnostics
            .iter()
            .filter(|diagnostic| diagnostic.is_error());
        let lines: Vec<String> = errors
            .map(|error| format!("{}{error}", place(error).unwrap_or_default()))
            .collect();
        Self {
            diagnostics,
            text: lines.join("\n"),
            foreign: None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// An error of DataFusion's own is already in this one's text, so the chain goes on with that error's source.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.foreign.as_ref()?.source()
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::in_scripts(vec![diagnostic], &[])
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let ours = |cause: &(dyn std::error::Error + 'static)| match cause.downcast_ref::<Self>() {
            Some(Self {
                diagnostics, text, ..
            }) => Some(Self {
                diagnostics: diagnostics.clone(),
                text: text.clone(),
                foreign: None,
            }),
            None => cause.downcast_ref::<Diagnostic>().cloned().map(Self::from),
        };
        let mut causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| {
            error.source()
        });
        let found = causes.find_map(ours);
        found.unwrap_or_else(|| Self {
            diagnostics: vec![],
            text: error.to_string(),
            foreign: Some(Box::new(error)),
        })
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        match error.foreign {
            Some(foreign) => *foreign,
            None => Self::External(Box::new(error)),
        }
    }
}

/// Keeps only the first error.
impl From<Error> for Diagnostic {
    fn from(error: Error) -> Self {
        let first = error
            .diagnostics
            .iter()
            .find(|diagnostic| diagnostic.is_error())
            .cloned();
        first.unwrap_or_else(|| vtl_udf::as_diagnostic(&error.into()))
    }
}
