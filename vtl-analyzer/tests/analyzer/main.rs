//! Tests of the analyzer, which need neither Arrow nor DataFusion.
//!
//! After a change to a message or to the IR, run them with `INSTA_UPDATE=always` and read the diff of `snapshots/`.

mod ir;
mod messages;
mod reference;
mod support;

use std::path::{Path, PathBuf};

/// The root of the repository.
fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}
