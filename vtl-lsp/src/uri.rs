//! Conversion between paths and the protocol's URIs.

use std::path::{Path, PathBuf};

use lsp_types::Uri;
use url::Url;

/// A document's path. `None` if it is no file, such as one that was never saved.
pub fn to_path(uri: &Uri) -> Option<PathBuf> {
    Url::parse(uri.as_str())
        .ok()
        .filter(|url| url.scheme() == "file")?
        .to_file_path()
        .ok()
}

pub fn from_path(path: &Path) -> Option<Uri> {
    // A URL may have these characters unescaped, but a URI may not.
    let escape = |url: String, c: char| url.replace(c, &format!("%{:02X}", c as u32));
    "[]|^\\"
        .chars()
        .fold(Url::from_file_path(path).ok()?.into(), escape)
        .parse()
        .ok()
}
