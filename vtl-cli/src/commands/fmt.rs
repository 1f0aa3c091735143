//! `vtl fmt`.

use std::io::Write;
use std::path::Path;

use vtl_model::{Diagnostic, codes};

use super::Context;
use crate::arguments::FmtArgs;
use crate::messages::{Exit, Outcome};
use crate::scripts::{self, STANDARD_INPUT};

pub fn execute(context: &Context<'_>, arguments: &FmtArgs) -> Outcome {
    let exits = arguments.scripts.paths.iter().filter_map(|path| format(context, path, arguments.check).err());
    exits.max_by_key(|exit| exit.code()).map_or(Ok(()), Err)
}

fn format(context: &Context<'_>, path: &str, only_check: bool) -> Outcome {
    let script = context.or_fail(scripts::read(path))?;
    if script.text.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n']).starts_with(['<', '{']) {
        let message = format!("{} is XML or JSON, and only VTL text can be laid out", script.name);
        return context.or_fail(Err(Diagnostic::new(codes::UNEXPECTED_TOKEN, message)));
    }
    context.console.quote_from(std::slice::from_ref(&script));
    let formatted = match vtl_parser::format(&script.text) {
        Ok(formatted) => formatted,
        Err(errors) => return context.console.report(&errors),
    };
    match (only_check, formatted == script.text) {
        (true, false) => context.printer().line(format!("{} is not formatted", script.name)).and(Err(Exit::Differs)),
        (false, _) if path == STANDARD_INPUT => context.printer().text(&formatted),
        (false, false) => {
            let replaced = replace(Path::new(path), &formatted);
            context.or_fail(
                replaced.map_err(|cause| {
                    Diagnostic::new(codes::OUTPUT_UNWRITABLE, format!("cannot write {path}: {cause}"))
                }),
            )
        }
        (_, true) => Ok(()),
    }
}

/// Replaces a file whole, and keeps its permissions and any link to it.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let path = path.canonicalize()?;
    let permissions = path.metadata()?.permissions();
    // Renaming over the file would need only the right to write its folder.
    if permissions.readonly() {
        return Err(std::io::Error::other("it is read-only"));
    }
    let mut staged = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
    staged.write_all(text.as_bytes())?;
    staged.as_file().set_permissions(permissions)?;
    Ok(staged.persist(path).map(drop)?)
}
