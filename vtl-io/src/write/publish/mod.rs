//! Turns staged results into changes to the output folder, and makes them.

mod disk;
pub(super) mod flush;
mod lock;
mod plan;
mod store;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use vtl_model::{Diagnostic, codes};

use super::existing::{ExistingOutput, ResultForm};
use super::file::FinishedFile;
use super::stage::{Content, StagingArea};
use super::{RECORDS_FOLDER, RecordFile, WriteOptions, unwritable};
use crate::Access;
use plan::Planner;

/// A result that is ready to be published.
pub(super) struct Staged {
    pub shape: ResultForm,
    /// The result's one file. For a folder, the file without rows that stands there if no partition does.
    pub file: Option<FinishedFile>,
    pub partitions: BTreeMap<String, FinishedFile>,
    pub json: String,
}

/// Who reads an output folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Users,
    /// Only this run, so the folder needs no lock and need not survive a power cut.
    ThisRun,
}

/// One change, which is made whole or not at all. Paths are relative to the output folder.
enum FolderChange {
    Put {
        path: String,
        content: Content,
    },
    Remove {
        path: String,
    },
    /// Makes `file` the only one in `folder`, which now has the `old` ones.
    PutPartition {
        folder: String,
        file: String,
        content: Content,
        old: Vec<String>,
        /// Whether the content has points of the old files.
        is_merged: bool,
    },
    RemovePartition {
        folder: String,
        old: Vec<String>,
    },
}

impl FolderChange {
    /// The files of partitions that it replaces or removes.
    fn old_partition_files(&self) -> Vec<String> {
        match self {
            Self::PutPartition { folder, old, .. } | Self::RemovePartition { folder, old } => {
                old.iter().map(|file| format!("{folder}/{file}")).collect()
            }
            Self::Put { .. } | Self::Remove { .. } => Vec::new(),
        }
    }
}

impl From<RecordFile> for FolderChange {
    fn from(RecordFile { name, text }: RecordFile) -> Self {
        let path = format!("{RECORDS_FOLDER}/{name}");
        match text.map(Content::text) {
            Some(content) => Self::Put { path, content },
            None => Self::Remove { path },
        }
    }
}

/// The changes for one result, in the order in which they are made.
type FolderChanges = Vec<FolderChange>;

/// Does `work` while no other run publishes in the folder.
pub(super) async fn in_turn(
    stage: &StagingArea,
    options: &WriteOptions,
    audience: Audience,
    work: impl Future<Output = Result<(), Diagnostic>>,
) -> Result<(), Diagnostic> {
    if audience == Audience::ThisRun {
        return work.await;
    }
    let root = stage.folder.local_path();
    let new_folders: Vec<&Path> = root
        .iter()
        .flat_map(|root| root.ancestors())
        .take_while(|folder| !folder.exists())
        .collect();
    let if_unlocked = || {
        if options.merge {
            let message = format!(
                "{} has no locks, so a run that writes there at the same time could undo this merge",
                stage.folder
            );
            let warning = Diagnostic::new(codes::MERGED_WITHOUT_LOCK, message);
            options
                .warnings
                .add(warning.with_help("let one run at a time write there"));
        }
    };
    if let Err(error) = lock::with_lock(&stage.folder, if_unlocked, work).await {
        new_folders
            .into_iter()
            .for_each(|folder| _ = std::fs::remove_dir(folder));
        return Err(error);
    }
    let parents: Vec<&Path> = new_folders.into_iter().filter_map(Path::parent).collect();
    flush::folders(&parents).map_err(|error| stage.folder.error(Access::Write, &error))
}

/// The caller has its turn, and has listed the folder since.
pub(super) async fn publish(
    stage: &Arc<StagingArea>,
    existing: &ExistingOutput,
    results: Vec<(String, Staged)>,
    options: &WriteOptions,
    audience: Audience,
) -> Result<(), Diagnostic> {
    let mut all = Vec::new();
    let mut replacements = Vec::new();
    for (name, staged) in results {
        let mut plan = Planner::new(&name, stage, existing, options)
            .plan(staged)
            .await?;
        // After a kill, this tells which files the run has made.
        if let Some(recorder) = &options.recorder {
            let announcement = recorder.announce(&plan.files).await?;
            plan.changes.insert(0, announcement.into());
        }
        all.push(plan.changes);
        replacements.extend(plan.replaced.into_iter().map(|own| (name.clone(), own)));
    }
    apply(stage, all, audience).await?;
    options.replacements.extend(replacements);
    if let Some(recorder) = &options.recorder {
        let records = recorder.conclude().await?.into_iter().map(Into::into);
        apply(stage, vec![records.collect()], audience).await?;
    }
    Ok(())
}

async fn apply(
    stage: &StagingArea,
    all: Vec<FolderChanges>,
    audience: Audience,
) -> Result<(), Diagnostic> {
    let folder = stage.folder.clone();
    match folder.local_path() {
        Some(path) => {
            let apply = move || disk::apply(&folder, &path, all.into_iter().flatten(), audience);
            tokio::task::spawn_blocking(apply)
                .await
                .map_err(|error| unwritable(&stage.folder, error))?
        }
        None => store::apply(stage, all).await,
    }
}

/// What the file of a new partition is called.
pub(super) fn first_file(extension: &str) -> String {
    format!("part-0.{extension}")
}
