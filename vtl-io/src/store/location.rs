use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use serde::{Deserialize, Serialize};
use url::Url;
use vtl_model::Diagnostic;

use super::web::WebStore;
use super::{Access, BAD_SEGMENT, unusable};

/// The most that is read into memory from a URL, which unlike a file may never end.
const LONGEST_ANSWER: u64 = 1 << 30;

/// What stands in for the URL of rows that are in no store.
const NO_STORE: &str = "rows:";

/// A bucket, a URL on the web or the disk.
pub(super) struct Root {
    pub store: Arc<dyn ObjectStore>,
    /// The root's name, such as `s3://bucket`.
    pub name: String,
    /// A URL that leads to it again, with any password or query.
    pub url: String,
    pub is_local: bool,
    /// Texts that no message may hold.
    pub secrets: Vec<String>,
    /// The same as `store`, if that is on the web.
    pub web: Option<Arc<WebStore>>,
}

/// A file or folder in a store. It prints as the user wrote it, without a password or query.
#[derive(Clone)]
pub struct Location {
    pub(super) root: Arc<Root>,
    path: Path,
    shown: String,
}

/// A location as another process finds it, whatever its working folder.
#[derive(Clone, Serialize, Deserialize)]
pub struct Address {
    pub(super) root: String,
    pub(super) path: String,
    pub(super) shown: String,
}

impl Location {
    pub(super) fn new(root: Arc<Root>, path: Path, shown: String) -> Self {
        Self { root, path, shown }
    }

    /// The location of rows in memory. Nothing lies beside it.
    pub(crate) fn in_memory(name: &str) -> Self {
        let root = Root {
            store: Arc::new(InMemory::new()),
            name: String::new(),
            url: NO_STORE.to_owned(),
            is_local: false,
            secrets: vec![],
            web: None,
        };
        Self::new(Arc::new(root), Path::default(), name.to_owned())
    }

    /// Whether it stands for rows that only this process has.
    pub fn is_in_memory(&self) -> bool {
        self.root.url == NO_STORE
    }

    pub fn address(&self) -> Address {
        Address {
            root: self.root.url.clone(),
            path: self.path.to_string(),
            shown: self.shown.clone(),
        }
    }

    pub fn store(&self) -> &Arc<dyn ObjectStore> {
        &self.root.store
    }

    /// Its path in the store. The names in it are the real ones, not escaped.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its absolute path, if it is on disk.
    pub fn local_path(&self) -> Option<PathBuf> {
        let mut url = Url::parse("file:///").ok().filter(|_| self.root.is_local)?;
        url.path_segments_mut()
            .ok()?
            .pop_if_empty()
            .extend(self.path.parts());
        url.to_file_path().ok()
    }

    pub fn is_on_web(&self) -> bool {
        self.root.web.is_some()
    }

    /// Whether only this process can read it, as with a pipe or rows in memory.
    pub(crate) fn is_private(&self) -> bool {
        let Some(path) = self.local_path() else {
            return self.is_in_memory();
        };
        let is_descriptor = ["/dev/stdin", "/dev/fd", "/proc/self"]
            .iter()
            .any(|own| path.starts_with(own));
        let is_special = |about: std::fs::Metadata| !about.is_file() && !about.is_dir();
        is_descriptor || path.metadata().is_ok_and(is_special)
    }

    /// Whether another process finds the same by the name that it prints as. A query, which is never printed, may
    /// choose what a web server sends.
    pub fn is_found_by_name(&self) -> bool {
        !(self.is_private() || (self.is_on_web() && self.root.url.contains('?')))
    }

    /// What lies at a relative path, such as `A.csv` or `A/part.parquet`, inside this folder.
    pub fn child(&self, relative: &str) -> Result<Self, Diagnostic> {
        let inner = Path::parse(relative)
            .map_err(|_| unusable(&format!("{relative:?} in {self}"), BAD_SEGMENT))?;
        Ok(self.with_path(self.path.parts().chain(inner.parts()).collect()))
    }

    /// The folder that holds it, unless it is the top of its store.
    pub fn parent(&self) -> Option<Self> {
        let depth = self.path.parts().count().checked_sub(1)?;
        Some(self.with_path(self.path.parts().take(depth).collect()))
    }

    /// Another path in the same store, such as one from a listing.
    #[must_use]
    pub fn with_path(&self, path: Path) -> Self {
        let shown = self
            .show_relative(&path)
            .unwrap_or_else(|| format!("{}/{path}", self.root.name));
        Self {
            root: Arc::clone(&self.root),
            path,
            shown,
        }
    }

    /// Keeps as much as it can of the user's own spelling, such as a relative folder.
    fn show_relative(&self, other: &Path) -> Option<String> {
        let shared = self
            .path
            .parts()
            .zip(other.parts())
            .take_while(|(a, b)| a == b)
            .count();
        let mut shown = self.shown.trim_end_matches('/');
        let unshared: Vec<_> = self.path.parts().skip(shared).collect();
        for name in unshared.iter().rev() {
            shown = shown.strip_suffix(name.as_ref())?;
            shown = if shown.is_empty() {
                "."
            } else {
                shown.strip_suffix('/')?
            };
        }
        let mut shown = shown.to_owned();
        for name in other.parts().skip(shared) {
            shown.push('/');
            shown.push_str(name.as_ref());
        }
        let plain = if self.shown.starts_with("./") {
            None
        } else {
            shown.strip_prefix("./")
        };
        Some(plain.unwrap_or(&shown).to_owned()).filter(|shown| !shown.is_empty())
    }

    /// The whole of a small file. On disk it may be a pipe.
    pub async fn read(&self) -> Result<Bytes, Diagnostic> {
        self.read_as(&[]).await
    }

    /// As [`Self::read`]. A web server that has a choice is asked for one of these media types, the best first.
    pub(crate) async fn read_as(&self, media_types: &[&str]) -> Result<Bytes, Diagnostic> {
        match self.local_path() {
            Some(path) => tokio::fs::read(path)
                .await
                .map(Bytes::from)
                .map_err(|e| self.error(Access::Read, &e)),
            None if self.is_on_web() => self.download(media_types, LONGEST_ANSWER).await,
            None => async { self.store().get(&self.path).await?.bytes().await }
                .await
                .map_err(|error| self.error(Access::Read, &error)),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}
