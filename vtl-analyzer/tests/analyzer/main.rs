//! Tests of the analyzer, which need neither Arrow nor DataFusion.

mod reference;

use std::path::{Path, PathBuf};

/// The root of the repository.
fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}
