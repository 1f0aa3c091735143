//! Publishes to an object store, where one put, or the completion of one upload, replaces a file whole.

use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectStoreExt, PutPayload};
use vtl_model::Diagnostic;

use super::{FolderChange, FolderChanges};
use crate::write::existing::is_data;
use crate::write::stage::{Content, StagingArea};
use crate::write::unwritable;
use crate::write::upload::{PART_BYTES, Upload};
use crate::{Access, Location};

const RESULTS_AT_ONCE: usize = 4;
const PARTITIONS_AT_ONCE: usize = 4;

pub(super) async fn apply(
    stage: &StagingArea,
    results: Vec<FolderChanges>,
) -> Result<(), Diagnostic> {
    let results = stream::iter(results.into_iter().map(Ok));
    results
        .try_for_each_concurrent(RESULTS_AT_ONCE, |changes| apply_result(stage, changes))
        .await
}

/// Neighbouring changes of one kind do not depend on each other.
async fn apply_result(stage: &StagingArea, changes: FolderChanges) -> Result<(), Diagnostic> {
    let mut changes = changes.into_iter().peekable();
    while let Some(first) = changes.next() {
        let kind = std::mem::discriminant(&first);
        let mut alike = vec![Ok(first)];
        while let Some(next) =
            changes.next_if(|next| std::mem::discriminant(next) == kind && !is_put(next))
        {
            alike.push(Ok(next));
        }
        stream::iter(alike)
            .try_for_each_concurrent(PARTITIONS_AT_ONCE, |change| apply_change(stage, change))
            .await?;
    }
    Ok(())
}

/// A description must not be put before its data is.
fn is_put(change: &FolderChange) -> bool {
    matches!(change, FolderChange::Put { .. })
}

async fn apply_change(stage: &StagingArea, change: FolderChange) -> Result<(), Diagnostic> {
    match change {
        FolderChange::Put { path, content } => {
            let location = stage.folder.child(&path)?;
            prepare(stage, &location, content)
                .await?
                .commit(&location)
                .await
        }
        FolderChange::Remove { path } => remove(&stage.folder, &[path]).await,
        FolderChange::RemovePartition { folder, old } => {
            remove(&stage.folder.child(&folder)?, &old).await
        }
        FolderChange::PutPartition {
            folder,
            file,
            content,
            mut old,
            is_merged,
        } => {
            let folder = stage.folder.child(&folder)?;
            let location = folder.child(&file)?;
            let ready = prepare(stage, &location, content).await?;
            // Stored points cannot be computed again, so they stay until the merged file is there.
            if is_merged {
                ready.commit(&location).await?;
                old.retain(|name| *name != file);
                return remove(&folder, &old).await;
            }
            // No store swaps several files at once. With other data files there, all of them go first, in one
            // request where the store allows it: a missing partition is the lesser harm than a wrong one.
            if old.iter().all(|name| *name == file || !is_data(name)) {
                old.retain(|name| *name != file);
            }
            remove(&folder, &old).await?;
            ready.commit(&location).await
        }
    }
}

/// A file that is one request from being there.
enum Ready {
    Small(PutPayload),
    Uploaded(Upload),
}

impl Ready {
    async fn commit(self, location: &Location) -> Result<(), Diagnostic> {
        let done = match self {
            Self::Small(payload) => location
                .store()
                .put(location.path(), payload)
                .await
                .map(drop),
            Self::Uploaded(upload) => upload.complete().await,
        };
        done.map_err(|error| location.error(Access::Write, &error))
    }
}

async fn prepare(
    stage: &StagingArea,
    location: &Location,
    content: Content,
) -> Result<Ready, Diagnostic> {
    let (spool, extents) = match content {
        Content::Memory(pieces) => return Ok(Ready::Small(pieces.into_iter().collect())),
        Content::Upload(upload) => return Ok(Ready::Uploaded(upload)),
        Content::Spooled(spool, extents) => (spool, extents),
        Content::File(_) => return Err(unwritable(location, "it was staged for a disk")),
    };
    let read = |extent| {
        spool
            .read(extent)
            .map(bytes::Bytes::from)
            .map_err(|e| stage.spool_error(location, &e))
    };
    if extents.iter().map(|extent| extent.len).sum::<usize>() <= PART_BYTES {
        return extents
            .into_iter()
            .map(read)
            .collect::<Result<_, _>>()
            .map(Ready::Small);
    }
    let failed = |error| location.error(Access::Write, &error);
    let mut upload = Upload::start(location, stage.discards.clone())
        .await
        .map_err(failed)?;
    for extent in extents {
        upload.append(read(extent)?).await.map_err(failed)?;
    }
    upload.flush().await.map_err(failed)?;
    Ok(Ready::Uploaded(upload))
}

async fn remove(folder: &Location, files: &[String]) -> Result<(), Diagnostic> {
    let paths = files
        .iter()
        .map(|file| Ok(Ok(folder.child(file)?.path().clone())));
    let mut removed = folder
        .store()
        .delete_stream(stream::iter(paths.collect::<Result<Vec<_>, Diagnostic>>()?).boxed());
    while let Some(outcome) = removed.next().await {
        match outcome {
            Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
            Err(error) => return Err(folder.error(Access::Write, &error)),
        }
    }
    Ok(())
}
