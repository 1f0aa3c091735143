//! Text tables.

use std::sync::Arc;

use vtl_model::{Diagnostic, codes};

use super::{Context, InputFile, OpenFile, Result};

/// How text tables are read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CsvOptions {}

/// Reads the head of a file that is in no other format. `expected` has the names that the user declared, if any.
pub(crate) async fn open(file: InputFile, _expected: &[String], _context: &Arc<Context>) -> Result<Arc<dyn OpenFile>> {
    Err(Diagnostic::new(codes::UNSUPPORTED_FORMAT, format!("{}: text tables are not supported yet", file.name)))
}
