//! The client's folders on the shared storage.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use vtl_io::{Access, Leftover, Location, SharedFolder};
use vtl_model::Diagnostic;

/// A folder that is removed when it is dropped.
#[derive(Debug)]
pub(crate) struct OwnFolder {
    pub shared: SharedFolder,
    is_removed: AtomicBool,
}

impl OwnFolder {
    /// Makes a new folder within `parent`. On a disk under Unix, `is_private` keeps other users out of it.
    #[cfg_attr(not(unix), expect(unused_variables))]
    pub fn create(parent: &Location, is_private: bool) -> Result<Self, Diagnostic> {
        let folder = parent.child(&format!("vtl-{:032x}", fastrand::u128(..)))?;
        if let Some(path) = folder.local_path() {
            let mut builder = std::fs::DirBuilder::new();
            #[cfg(unix)]
            std::os::unix::fs::DirBuilderExt::mode(
                &mut builder,
                if is_private { 0o700 } else { 0o777 },
            );
            builder
                .recursive(true)
                .create(path)
                .map_err(|error| parent.error(Access::Write, &error))?;
        }
        Ok(Self::of(SharedFolder(folder)))
    }

    pub fn of(shared: SharedFolder) -> Self {
        Self {
            shared,
            is_removed: false.into(),
        }
    }

    /// Dropping removes it too, but does not wait for a store.
    pub async fn remove(&self) {
        self.shared.remove().await;
        self.is_removed.store(true, Relaxed);
    }
}

impl Drop for OwnFolder {
    fn drop(&mut self) {
        if self.is_removed.load(Relaxed) {
            return;
        }
        if let Some(path) = self.shared.0.local_path() {
            _ = std::fs::remove_dir_all(path);
        } else if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            let (folder, leftover) = (self.shared.clone(), Leftover::register());
            runtime.spawn(async move {
                folder.remove().await;
                drop(leftover);
            });
        }
    }
}
