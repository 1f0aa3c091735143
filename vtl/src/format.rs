//! Laying a script out in the standard way.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use vtl_model::{Diagnostic, codes};

use crate::error::unwritable;
use crate::script::is_markup;
use crate::{Error, Result, Script};

/// A script in the standard layout.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Formatted {
    /// What messages call the script.
    pub name: String,
    /// The new text.
    pub text: String,
    /// Whether that differs from the old.
    pub is_changed: bool,
    path: Option<PathBuf>,
}

/// Lays a script out. It fails if the script has a syntax error.
pub fn format(script: &Script) -> Result<Formatted> {
    let source = script.read()?;
    if is_markup(&source.text) {
        let message = format!(
            "{} is XML or JSON, and only VTL text can be laid out",
            source.name
        );
        return Err(Diagnostic::new(codes::UNEXPECTED_TOKEN, message).into());
    }
    match vtl_engine::with_stack(|| vtl_parser::format(&source.text)) {
        Ok(text) => {
            let path = script.path().map(Path::to_owned);
            Ok(Formatted {
                is_changed: text != source.text,
                name: source.name,
                text,
                path,
            })
        }
        Err(errors) => Err(Error::in_sources(errors, &Arc::from([source]))),
    }
}

impl Formatted {
    /// If the script is a file and has changed, replaces that file whole. Its permissions and links to it stay.
    pub fn save(&self) -> Result<()> {
        match &self.path {
            Some(path) if self.is_changed => {
                Ok(replace(path, &self.text).map_err(|cause| unwritable(&self.name, &cause))?)
            }
            _ => Ok(()),
        }
    }
}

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
    vtl_io::flush_file(staged.as_file())?;
    staged.persist(path)?;
    Ok(())
}
