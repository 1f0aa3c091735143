//! Reading scripts.

use std::collections::BTreeMap;
use std::io::Read;

use vtl_datafusion::engine::Script;
use vtl_io::Scheme;
use vtl_model::{Catalog, Diagnostic, codes};
use vtl_parser::MAX_SCRIPT_BYTES;

pub const STANDARD_INPUT: &str = "-";

/// Scripts as plain VTL.
#[derive(Clone, Default)]
pub struct Sources {
    pub scripts: Vec<Script>,
    /// For each script, the transformation scheme that it was made from.
    pub schemes: Vec<Option<Scheme>>,
}

impl Sources {
    /// Turns each SDMX message among the scripts into VTL. The catalog gains the messages' structures.
    pub fn new(scripts: &[Script], catalog: &mut Catalog) -> Result<Self, Diagnostic> {
        let mut sources = Self::default();
        for script in scripts {
            let scheme = match script.is_query {
                true => None,
                false => vtl_io::read_scheme(&script.name, script.text.as_bytes(), catalog)?,
            };
            sources.scripts.push(match &scheme {
                Some(Scheme { text, .. }) => {
                    Script { name: format!("{} (as VTL)", script.name), text: text.clone(), is_query: false }
                }
                None => script.clone(),
            });
            sources.schemes.push(scheme);
        }
        Ok(sources)
    }

    /// What is wrong with the schemes themselves.
    pub fn diagnostics(&self) -> impl Iterator<Item = &Diagnostic> {
        self.schemes.iter().flatten().flat_map(|scheme| &scheme.diagnostics)
    }

    /// The names that the schemes read dataflows by, each with its `AGENCY:ID(VERSION)`.
    pub fn input_dataflows(&self) -> BTreeMap<String, String> {
        self.schemes.iter().flatten().flat_map(|scheme| scheme.inputs.clone()).collect()
    }

    /// Likewise the schemes' results that are dataflows.
    pub fn output_dataflows(&self) -> BTreeMap<String, String> {
        self.schemes.iter().flatten().flat_map(|scheme| scheme.outputs.clone()).collect()
    }
}

pub fn read(path: &str) -> Result<Script, Diagnostic> {
    let name = if path == STANDARD_INPUT { "<stdin>" } else { path };
    let mut bytes = Vec::new();
    let mut read_from = |source: &mut dyn Read| source.take(MAX_SCRIPT_BYTES as u64 + 1).read_to_end(&mut bytes);
    let outcome = if path == STANDARD_INPUT {
        read_from(&mut std::io::stdin())
    } else {
        std::fs::File::open(path).and_then(|mut file| read_from(&mut file))
    };
    outcome.map_err(|cause| {
        Diagnostic::new(codes::INPUT_UNREACHABLE, format!("cannot read the script {name}: {cause}"))
    })?;
    if bytes.len() > MAX_SCRIPT_BYTES {
        return Err(Diagnostic::new(
            codes::SCRIPT_LIMIT,
            format!("{name} is over 16 MiB, which is the limit for a script"),
        ));
    }
    let text = String::from_utf8(bytes).map_err(|error| {
        let line =
            error.as_bytes()[..error.utf8_error().valid_up_to()].iter().filter(|byte| **byte == b'\n').count() + 1;
        Diagnostic::new(codes::BAD_TOKEN, format!("line {line} of {name} is not UTF-8"))
            .with_help("save the script as UTF-8")
    })?;
    Ok(Script { name: name.to_owned(), text, is_query: false })
}
