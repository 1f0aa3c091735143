//! The folder in which the processes of a cluster leave files for each other.

use std::ops::Range;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectStoreExt;
use vtl_model::Diagnostic;

use super::{Access, Location};

/// A folder that several processes use. Each file in it appears whole or not at all.
#[derive(Clone, Debug)]
pub struct SharedFolder(pub Location);

impl SharedFolder {
    pub fn inner(&self, name: &str) -> Result<Self, Diagnostic> {
        self.0.child(name).map(Self)
    }

    pub async fn put(&self, name: &str, bytes: Vec<u8>) -> Result<(), Diagnostic> {
        let file = self.0.child(name)?;
        file.store()
            .put(file.path(), bytes.into())
            .await
            .map(drop)
            .map_err(|error| file.error(Access::Write, &error))
    }

    /// `None` if there is no such file.
    pub async fn get(&self, name: &str) -> Result<Option<Bytes>, Diagnostic> {
        let file = self.0.child(name)?;
        match async { file.store().get(file.path()).await?.bytes().await }.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(file.error(Access::Read, &error)),
        }
    }

    /// Whether a file is known not to be there, as against a store that does not answer.
    pub async fn lacks(&self, name: &str) -> bool {
        let Ok(file) = self.0.child(name) else {
            return true;
        };
        matches!(
            file.store().head(file.path()).await,
            Err(object_store::Error::NotFound { .. })
        )
    }

    pub async fn get_range(&self, name: &str, range: Range<u64>) -> Result<Bytes, Diagnostic> {
        let file = self.0.child(name)?;
        file.store()
            .get_range(file.path(), range)
            .await
            .map_err(|error| file.error(Access::Read, &error))
    }

    /// Removes it with all that is in it, as far as that can be done.
    pub async fn remove(&self) {
        if let Some(path) = self.0.local_path() {
            _ = tokio::fs::remove_dir_all(path).await;
        } else {
            let files = self
                .0
                .store()
                .list(Some(self.0.path()))
                .map_ok(|file| file.location);
            _ = self
                .0
                .store()
                .delete_stream(files.boxed())
                .try_collect::<Vec<_>>()
                .await;
        }
    }
}
