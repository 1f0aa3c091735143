//! Scripts, and reading them.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use vtl_engine::SourceText;
use vtl_model::{Catalog, Diagnostic, Span, codes};
use vtl_parser::MAX_SCRIPT_BYTES;
use vtl_sdmx::Scheme;

use crate::error::unreadable;

/// VTL text, or an SDMX message with a transformation scheme. A file is read when it is compiled.
#[derive(Clone, Debug)]
pub struct Script(Origin);

#[derive(Clone, Debug)]
enum Origin {
    Text(SourceText),
    File(PathBuf),
    StandardInput,
}

impl Script {
    /// A text, with the name that messages call it by.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self(Origin::Text(SourceText {
            name: name.into(),
            text: text.into(),
            is_query: false,
        }))
    }

    /// Statements that may end in a bare expression, or only an expression. That is then the result `result`.
    pub fn query(text: impl Into<String>) -> Self {
        Self(Origin::Text(SourceText {
            name: "<query>".into(),
            text: text.into(),
            is_query: true,
        }))
    }

    /// A file in UTF-8.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self(Origin::File(path.into()))
    }

    /// What the process's standard input holds.
    pub fn standard_input() -> Self {
        Self(Origin::StandardInput)
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match &self.0 {
            Origin::File(path) => Some(path),
            Origin::Text(_) | Origin::StandardInput => None,
        }
    }

    pub(crate) fn read(&self) -> Result<SourceText, Diagnostic> {
        match &self.0 {
            Origin::Text(text) => Ok(text.clone()),
            Origin::File(path) => {
                let (name, file) = (path.display().to_string(), std::fs::File::open(path));
                let is_absent = |cause: &std::io::Error| cause.kind() == ErrorKind::NotFound;
                if name.contains('*') && file.as_ref().is_err_and(is_absent) {
                    let message = format!("no script matches {name}");
                    return Err(Diagnostic::new(codes::INPUT_UNREACHABLE, message));
                }
                read_text(name, file)
            }
            Origin::StandardInput => read_text("<stdin>".into(), Ok(std::io::stdin())),
        }
    }
}

/// Whether a text is XML or JSON, as VTL never is.
pub(crate) fn is_markup(text: &str) -> bool {
    text.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n'])
        .starts_with(['<', '{'])
}

fn read_text(name: String, source: std::io::Result<impl Read>) -> Result<SourceText, Diagnostic> {
    let mut bytes = Vec::new();
    source
        .and_then(|source| {
            source
                .take(MAX_SCRIPT_BYTES as u64 + 1)
                .read_to_end(&mut bytes)
        })
        .map_err(|cause| unreadable(format_args!("the script {name}"), &cause))?;
    if bytes.len() > MAX_SCRIPT_BYTES {
        let message = format!("{name} is over 16 MiB, which is the limit for a script");
        return Err(Diagnostic::new(codes::SCRIPT_LIMIT, message));
    }
    match String::from_utf8(bytes) {
        Ok(text) => Ok(SourceText {
            name,
            text,
            is_query: false,
        }),
        Err(error) => {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = valid.iter().filter(|byte| **byte == b'\n').count() + 1;
            let error = Diagnostic::new(
                codes::BAD_TOKEN,
                format!("line {line} of {name} is not UTF-8"),
            );
            Err(error.with_help("save the script as UTF-8"))
        }
    }
}

/// Scripts as plain VTL. It is cheap to clone.
#[derive(Clone, Default)]
pub(crate) struct LoadedScripts {
    pub texts: Arc<[SourceText]>,
    /// The same scripts before any scheme was turned into VTL.
    pub written: Arc<[SourceText]>,
    /// For each text, the transformation scheme that it was made from.
    pub schemes: Arc<[Option<Scheme>]>,
}

impl LoadedScripts {
    /// Turns each SDMX message among the texts into VTL. The catalog gains the messages' structures.
    pub fn translate(written: &[SourceText], catalog: &mut Catalog) -> Result<Self, Diagnostic> {
        let mut texts = Vec::new();
        let mut schemes = Vec::new();
        for source in written {
            let scheme = match source.is_query {
                true => None,
                false => vtl_sdmx::read_scheme(&source.name, source.text.as_bytes(), catalog)?,
            };
            texts.push(match &scheme {
                Some(scheme) => SourceText {
                    name: format!("{} (as VTL)", source.name),
                    text: scheme.text.clone(),
                    is_query: false,
                },
                None => source.clone(),
            });
            schemes.push(scheme);
        }
        Ok(Self {
            texts: texts.into(),
            written: written.into(),
            schemes: schemes.into(),
        })
    }

    /// Where in its scheme a place of the generated VTL comes from.
    pub fn origin_in_scheme(&self, span: Span) -> Option<String> {
        let scheme = self.schemes.get(span.script as usize)?.as_ref()?;
        scheme
            .origin(span.start as usize)
            .map(|origin| origin.to_string())
    }

    /// What is wrong with the schemes themselves.
    pub fn scheme_diagnostics(&self) -> Vec<Diagnostic> {
        self.schemes
            .iter()
            .flatten()
            .flat_map(|scheme| scheme.diagnostics.clone())
            .collect()
    }

    /// The names that the schemes read dataflows by, each with its `AGENCY:ID(VERSION)`.
    pub fn input_dataflows(&self) -> BTreeMap<String, String> {
        self.schemes
            .iter()
            .flatten()
            .flat_map(|scheme| scheme.inputs.clone())
            .collect()
    }

    /// The schemes' results that are dataflows, each with its `AGENCY:ID(VERSION)`.
    pub fn output_dataflows(&self) -> BTreeMap<String, String> {
        self.schemes
            .iter()
            .flatten()
            .flat_map(|scheme| scheme.outputs.clone())
            .collect()
    }
}
