//! Publishes to a folder on disk. Every file is first made in a hidden folder there and flushed, which is where a full
//! disk shows; after that, each change is one rename.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use vtl_model::Diagnostic;

use super::lock::LOCK_FILE;
use super::{Audience, FolderChange, flush};
use crate::write::nameless::{give_name, nameless_file};
use crate::write::stage::Content;
use crate::{Access, Location, RECORDS_FOLDER};

const HIDDEN_PREFIX: &str = ".vtl-publishing-";
/// Files are flushed in batches, and stay open until then.
const MOST_UNFLUSHED: usize = 16;

/// What is left of a change once its file is made.
enum DiskStep {
    Rename(PathBuf),
    /// A new folder for a partition. If it has stored points, this names its file.
    Swap(PathBuf, Option<String>),
    RemoveFile,
    /// Where the old folder goes.
    RemoveFolder(PathBuf),
}

/// The caller holds the folder's lock.
pub(super) fn apply(
    location: &Location,
    root: &Path,
    changes: impl Iterator<Item = FolderChange>,
    audience: Audience,
) -> Result<(), Diagnostic> {
    let failed = |path: &str, error: io::Error| {
        location
            .child(path)
            .unwrap_or(location.clone())
            .error(Access::Write, &error)
    };
    let folder_failed = |error: io::Error| location.error(Access::Write, &error);
    fs::create_dir_all(root).map_err(folder_failed)?;
    clear_leftovers(root);
    let hidden = tempfile::Builder::new()
        .prefix(HIDDEN_PREFIX)
        .tempdir_in(root)
        .map_err(folder_failed)?;
    // A network file system, known by its lack of nameless files, may report a full disk only when asked to sync.
    let must_flush = audience == Audience::Users || nameless_file(root).is_err();
    let mut maker = Maker {
        root,
        hidden: hidden.path(),
        must_flush,
        unflushed: Vec::new(),
        count: 0,
    };
    let steps = changes.map(|change| {
        let (FolderChange::Put { path, .. }
        | FolderChange::Remove { path }
        | FolderChange::PutPartition { folder: path, .. }
        | FolderChange::RemovePartition { folder: path, .. }) = &change;
        let path = path.clone();
        maker.prepare(change).map_err(|error| failed(&path, error))
    });
    let steps = steps.collect::<Result<Vec<_>, _>>()?;
    maker.flush().map_err(folder_failed)?;

    let mut new_folders = Vec::new();
    let mut changed_folders = BTreeSet::new();
    for (path, step) in steps.iter().filter(|_| audience == Audience::Users) {
        if let DiskStep::Swap(folder, _) = step {
            new_folders.push(folder.as_path());
        }
        changed_folders.extend(
            Path::new(path)
                .ancestors()
                .skip(1)
                .map(|folder| root.join(folder)),
        );
    }
    flush::folders(&new_folders).map_err(folder_failed)?;
    for (path, step) in steps {
        take_step(root, &root.join(&path), step).map_err(|error| failed(&path, error))?;
    }
    flush::folders(&Vec::from_iter(
        changed_folders.iter().map(PathBuf::as_path),
    ))
    .map_err(folder_failed)
}

/// Removes what a killed run left.
fn clear_leftovers(root: &Path) {
    for entry in fs::read_dir(root).into_iter().flatten().flatten() {
        if entry
            .file_name()
            .to_string_lossy()
            .starts_with(HIDDEN_PREFIX)
            && entry.file_name() != LOCK_FILE
        {
            _ = fs::remove_dir_all(entry.path());
        }
    }
}

struct Maker<'a> {
    root: &'a Path,
    hidden: &'a Path,
    must_flush: bool,
    unflushed: Vec<File>,
    count: usize,
}

impl Maker<'_> {
    fn prepare(&mut self, change: FolderChange) -> io::Result<(String, DiskStep)> {
        self.count += 1;
        let spare = self.hidden.join(self.count.to_string());
        Ok(match change {
            FolderChange::Put { path, content } => {
                let made = self.make(&path, content)?;
                (path, DiskStep::Rename(made))
            }
            FolderChange::PutPartition {
                folder,
                file,
                content,
                old,
                is_merged,
            } => {
                let path = format!("{folder}/{file}");
                let made = self.make(&path, content)?;
                if old == [file.as_str()] {
                    return Ok((path, DiskStep::Rename(made)));
                }
                fs::create_dir(&spare)?;
                fs::rename(made, spare.join(&file))?;
                (folder, DiskStep::Swap(spare, is_merged.then_some(file)))
            }
            FolderChange::Remove { path } => (path, DiskStep::RemoveFile),
            FolderChange::RemovePartition { folder, .. } => (folder, DiskStep::RemoveFolder(spare)),
        })
    }

    /// Makes the file that is to lie at `path`, with the permissions of the one that it replaces.
    fn make(&mut self, path: &str, content: Content) -> io::Result<PathBuf> {
        // Using the real names finds two that the file system takes for one, as it may `a` and `A`.
        if let Some((folders, _)) = path.rsplit_once('/')
            && folders != RECORDS_FOLDER
        {
            let claim = self.hidden.join("names").join(folders);
            claim.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::create_dir(claim)?;
        }
        let made = self.hidden.join(if path.contains('/') {
            format!("{}~", self.count)
        } else {
            format!("{path}~")
        });
        let file = match content {
            Content::File(file) if give_name(&file, &made).is_ok() => file,
            content => {
                let mut file = File::create_new(&made)?;
                content.copy_to(&mut file)?;
                file
            }
        };
        if let Ok(old) = fs::metadata(self.root.join(path)) {
            // Some file systems have no permissions to set.
            _ = fs::set_permissions(&made, old.permissions());
        }
        if self.must_flush {
            self.unflushed.push(file);
        }
        if self.unflushed.len() == MOST_UNFLUSHED {
            self.flush()?;
        }
        Ok(made)
    }

    fn flush(&mut self) -> io::Result<()> {
        flush::files(&std::mem::take(&mut self.unflushed))
    }
}

fn take_step(root: &Path, target: &Path, step: DiskStep) -> io::Result<()> {
    let parent = target.parent().unwrap_or(root);
    if parent != root && matches!(step, DiskStep::Rename(_) | DiskStep::Swap(..)) {
        fs::create_dir_all(parent)?;
    }
    match step {
        DiskStep::Rename(made) => fs::rename(made, target),
        DiskStep::Swap(new, _) if target.symlink_metadata().is_err() => fs::rename(new, target),
        DiskStep::Swap(new, Some(file)) => {
            exchange(&new, target).or_else(|_| move_in(&new, target, &file))
        }
        DiskStep::Swap(new, None) => exchange(&new, target).or_else(|_| {
            let old = new.with_extension("old");
            fs::rename(target, &old)?;
            fs::rename(&new, target).inspect_err(|_| _ = fs::rename(&old, target))
        }),
        DiskStep::RemoveFile => fs::remove_file(target).or_else(ignore_missing),
        DiskStep::RemoveFolder(trash) => {
            fs::rename(target, trash).or_else(ignore_missing)?;
            // Only an empty folder can be removed in this way.
            _ = parent
                .ancestors()
                .take_while(|folder| *folder != root)
                .try_for_each(fs::remove_dir);
            Ok(())
        }
    }
}

/// Makes a file the only one in a folder. The stored points cannot be computed again, so they are never all away: if
/// the run is killed, some are there twice, which a reader refuses.
fn move_in(from: &Path, folder: &Path, file: &str) -> io::Result<()> {
    fs::rename(from.join(file), folder.join(file))?;
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name();
        if name != file {
            fs::rename(folder.join(&name), from.join(&name))?;
        }
    }
    Ok(())
}

fn ignore_missing(error: io::Error) -> io::Result<()> {
    if error.kind() == ErrorKind::NotFound {
        Ok(())
    } else {
        Err(error)
    }
}

#[cfg(target_os = "linux")]
fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags};
    Ok(rustix::fs::renameat_with(
        CWD,
        a,
        CWD,
        b,
        RenameFlags::EXCHANGE,
    )?)
}

#[cfg(not(target_os = "linux"))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
