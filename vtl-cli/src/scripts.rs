//! Reading scripts.

use std::io::Read;

use vtl_datafusion::engine::Script;
use vtl_model::{Diagnostic, codes};
use vtl_parser::MAX_SCRIPT_BYTES;

pub const STANDARD_INPUT: &str = "-";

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
