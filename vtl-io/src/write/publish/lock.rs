//! Lets one run at a time look at an output folder and change it.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use object_store::{Error as StoreError, ObjectStoreExt, PutMode, UpdateVersion};
use tokio::time::{Instant, sleep, timeout};
use vtl_model::Diagnostic;

use crate::write::unwritable;
use crate::{Access, Location};

pub(super) const LOCK_FILE: &str = ".vtl-publishing-lock";

const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// How often a run rewrites its lock in a store, to show that it is alive.
const RENEWAL: Duration = Duration::from_secs(5);
/// A lock in a store that stays unchanged for this long was left by a killed run.
const EXPIRY: Duration = Duration::from_secs(30);
/// A lost store must not delay the error that names it.
const LONGEST_RELEASE: Duration = Duration::from_secs(3);

/// Waits for the folder's lock, and holds it while `work` runs. Where there are no locks, it calls `if_unlocked` first.
pub(super) async fn with_lock(
    folder: &Location,
    if_unlocked: impl FnOnce(),
    work: impl Future<Output = Result<(), Diagnostic>>,
) -> Result<(), Diagnostic> {
    if let Some(root) = folder.local_path() {
        let lock = DiskLock::acquire(folder, &root).await?;
        if !lock.is_held {
            if_unlocked();
        }
        return work.await;
    }
    let Some(lease) = Lease::acquire(folder).await? else {
        if_unlocked();
        return work.await;
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        () = lease.renew_until_lost() => return Err(unwritable(folder, "another run has taken over its lock")),
    };
    let release = lease.file.store().delete(lease.file.path());
    match outcome {
        Ok(()) => _ = release.await,
        Err(_) => _ = timeout(LONGEST_RELEASE, release).await,
    }
    outcome
}

fn still_locked(folder: &Location) -> Diagnostic {
    let why = format!(
        "another run has held its lock for over {} seconds",
        LONGEST_WAIT.as_secs()
    );
    unwritable(folder, why).with_help("run again when the other run has ended")
}

/// A lock of the operating system, which ends with the process.
struct DiskLock {
    path: PathBuf,
    _file: File,
    /// False on a file system that has no locks.
    is_held: bool,
}

impl DiskLock {
    async fn acquire(folder: &Location, root: &Path) -> Result<Self, Diagnostic> {
        let started = Instant::now();
        while started.elapsed() < LONGEST_WAIT {
            match Self::try_acquire(root) {
                Ok(Some(lock)) => return Ok(lock),
                Ok(None) => {}
                // A run that fails removes the folder that it made.
                Err(error) if error.kind() == ErrorKind::NotFound && !root.is_symlink() => {}
                Err(error) => return Err(folder.error(Access::Write, &error)),
            }
            sleep(Duration::from_millis(20)).await;
        }
        Err(still_locked(folder))
    }

    fn try_acquire(root: &Path) -> io::Result<Option<Self>> {
        fs::create_dir_all(root)?;
        let path = root.join(LOCK_FILE);
        // Windows cannot lock a file that is open only for appending.
        let file = match File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&path)
        {
            // Another user's lock file can still be locked.
            Err(error) if error.kind() == ErrorKind::PermissionDenied && path.exists() => {
                File::open(&path)?
            }
            opened => opened?,
        };
        match file.try_lock() {
            Ok(()) if !is_at(&file, &path)? => Ok(None),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) if error.kind() != ErrorKind::Unsupported => Err(error),
            outcome => Ok(Some(Self {
                path,
                _file: file,
                is_held: outcome.is_ok(),
            })),
        }
    }
}

impl Drop for DiskLock {
    fn drop(&mut self) {
        // Only on Unix can the next run tell that the file it has locked was removed.
        if cfg!(unix) {
            _ = fs::remove_file(&self.path);
        }
    }
}

/// Whether the path still leads to the file. Its last holder may have removed it after we opened it.
#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    Ok(file.metadata()?.ino() == fs::metadata(path)?.ino())
}

#[cfg(not(unix))]
fn is_at(_: &File, _: &Path) -> io::Result<bool> {
    Ok(true)
}

/// A lock in a store: an object that is put only if it is absent. It holds its owner's token and a count of renewals.
struct Lease {
    file: Location,
    token: String,
}

impl Lease {
    /// `None` if the store has no conditional writes.
    async fn acquire(folder: &Location) -> Result<Option<Self>, Diagnostic> {
        let random =
            std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id());
        let lease = Self {
            file: folder.child(LOCK_FILE)?,
            token: format!("{random:016x}"),
        };
        let failed = |error: StoreError| folder.error(Access::Write, &error);
        let started = Instant::now();
        let mut mode = PutMode::Create;
        let mut last_content = Bytes::new();
        let mut last_change = started;
        while started.elapsed() < LONGEST_WAIT {
            match lease
                .put(0, std::mem::replace(&mut mode, PutMode::Create))
                .await
            {
                Ok(()) => return Ok(Some(lease)),
                Err(StoreError::AlreadyExists { .. } | StoreError::Precondition { .. }) => {}
                Err(error) if lacks_conditions(&error) => return Ok(None),
                Err(error) => return Err(failed(error)),
            }
            match lease.get().await {
                // The put was repeated because its first answer was lost.
                Ok((content, _)) if lease.is_ours(&content) => return Ok(Some(lease)),
                Ok((content, _)) if content != last_content => {
                    (last_content, last_change) = (content, Instant::now())
                }
                Ok((_, version)) if last_change.elapsed() > EXPIRY => {
                    mode = PutMode::Update(version)
                }
                Ok(_) | Err(StoreError::NotFound { .. }) => {}
                Err(error) => return Err(failed(error)),
            }
            sleep(Duration::from_millis(250)).await;
        }
        Err(still_locked(folder))
    }

    /// A store that fails here fails the run's own requests too, which report it.
    async fn renew_until_lost(&self) {
        for renewals in 1.. {
            sleep(RENEWAL).await;
            match self.get().await {
                Ok((content, _)) if !self.is_ours(&content) => return,
                Ok((_, version)) => _ = self.put(renewals, PutMode::Update(version)).await,
                Err(StoreError::NotFound { .. }) => return,
                Err(_) => {}
            }
        }
    }

    fn is_ours(&self, content: &[u8]) -> bool {
        content.starts_with(self.token.as_bytes())
    }

    async fn put(&self, renewals: u64, mode: PutMode) -> Result<(), StoreError> {
        let content = format!("{} {renewals}\n", self.token);
        self.file
            .store()
            .put_opts(self.file.path(), content.into(), mode.into())
            .await
            .map(drop)
    }

    async fn get(&self) -> Result<(Bytes, UpdateVersion), StoreError> {
        let found = self.file.store().get(self.file.path()).await?;
        let version = UpdateVersion {
            e_tag: found.meta.e_tag.clone(),
            version: found.meta.version.clone(),
        };
        Ok((found.bytes().await?, version))
    }
}

/// Some stores that imitate S3 answer a conditional write with the status 501, which has no error of its own.
fn lacks_conditions(error: &StoreError) -> bool {
    matches!(
        error,
        StoreError::NotImplemented { .. } | StoreError::NotSupported { .. }
    ) || error.to_string().contains("501 Not Implemented")
}
