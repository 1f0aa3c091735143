//! Turns staged results into changes to the output folder, and makes them.

mod disk;
pub(super) mod flush;
mod lock;
mod store;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use vtl_model::Diagnostic;

use super::existing::{ExistingOutput, NO_ROWS, OldFolder, ResultForm, is_data};
use super::stage::{Content, StagingArea};
use super::uniform::Harmonizer;
use super::{WriteOptions, partition_name, unwritable};
use crate::Access;

/// A result that is ready to be published.
pub(super) struct Staged {
    pub shape: ResultForm,
    /// The result's one file. For a folder, the file without rows that stands there if no partition does.
    pub file: Option<Content>,
    pub partitions: BTreeMap<String, Content>,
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

/// The changes for one result, in an order in which no row is ever there twice.
type FolderChanges = Vec<FolderChange>;

pub(super) async fn publish(
    stage: &Arc<StagingArea>,
    results: Vec<(String, Staged)>,
    options: &WriteOptions,
    audience: Audience,
) -> Result<(), Diagnostic> {
    let work = list_and_apply(stage, results, options, audience);
    if audience == Audience::ThisRun {
        return work.await;
    }
    let root = stage.folder.local_path();
    let new_folders: Vec<&Path> = root
        .iter()
        .flat_map(|root| root.ancestors())
        .take_while(|folder| !folder.exists())
        .collect();
    if let Err(error) = lock::with_lock(&stage.folder, work).await {
        new_folders
            .into_iter()
            .for_each(|folder| _ = std::fs::remove_dir(folder));
        return Err(error);
    }
    let parents: Vec<&Path> = new_folders.into_iter().filter_map(Path::parent).collect();
    flush::folders(&parents).map_err(|error| stage.folder.error(Access::Write, &error))
}

async fn list_and_apply(
    stage: &Arc<StagingArea>,
    results: Vec<(String, Staged)>,
    options: &WriteOptions,
    audience: Audience,
) -> Result<(), Diagnostic> {
    // The folder may have changed while the results were computed.
    let existing = ExistingOutput::of(&stage.folder, options.formats).await?;
    let mut all = Vec::new();
    let extension = options.format.extension();
    for (name, mut staged) in results {
        let stale = existing.stale_files(&name, &staged.shape, options).await?;
        let mut changes: FolderChanges = match &staged.shape {
            ResultForm::Folder {
                structure,
                by,
                files,
            } => {
                let mut old = existing.old_folder(&name, structure, by, options).await?;
                let mut kept = std::mem::take(&mut old.data);
                kept.retain(|partition, _| {
                    !options.replace_all && !staged.partitions.contains_key(partition)
                });
                let harmonizer = Harmonizer {
                    name: &name,
                    structure,
                    layout: files,
                    stage,
                    options,
                };
                let new = staged.partitions.values_mut().collect();
                let mut changes = FolderChanges::new();
                for (path, content) in harmonizer
                    .harmonize(new, kept.into_values().flatten().collect())
                    .await?
                {
                    changes.push(FolderChange::Put {
                        path: format!("{name}/{path}"),
                        content,
                    });
                }
                changes.extend(folder_changes(
                    &name,
                    staged.partitions,
                    staged.file,
                    old,
                    options,
                ));
                let replaced: Vec<String> = changes
                    .iter()
                    .flat_map(FolderChange::old_partition_files)
                    .collect();
                for path in replaced {
                    existing
                        .protect_input(&name, &path, &options.read_files)
                        .await?;
                }
                changes
            }
            _ => Vec::from_iter(staged.file.map(|content| FolderChange::Put {
                path: format!("{name}.{extension}"),
                content,
            })),
        };
        // If the run is killed, new rows must not be left under a description of other components.
        if matches!(staged.shape, ResultForm::File)
            && existing.describes_otherwise(&name, &staged.json).await?
        {
            changes.insert(
                0,
                FolderChange::Remove {
                    path: format!("{name}.json"),
                },
            );
        }
        // The old description is what proves that a stale file is ours, so it goes last.
        changes.extend(stale.into_iter().map(|path| FolderChange::Remove { path }));
        changes.push(FolderChange::Put {
            path: format!("{name}.json"),
            content: Content::text(staged.json),
        });
        all.push(changes);
    }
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

fn folder_changes(
    name: &str,
    partitions: BTreeMap<String, Content>,
    no_rows: Option<Content>,
    mut old: OldFolder,
    options: &WriteOptions,
) -> FolderChanges {
    let extension = options.format.extension();
    let remove = |(folder, old)| FolderChange::RemovePartition {
        folder: format!("{name}/{folder}"),
        old,
    };
    let ends_empty = partitions.is_empty() && (options.replace_all || old.partitions.is_empty());
    let placeholder = format!("{NO_ROWS}.{extension}");
    old.placeholders
        .retain(|file| !(ends_empty && *file == placeholder));
    let mut changes: FolderChanges = old
        .placeholders
        .iter()
        .map(|f| FolderChange::Remove {
            path: format!("{name}/{f}"),
        })
        .collect();
    let mut puts = Vec::new();
    for (folder, content) in partitions {
        // Keeping the old spelling and the old file's name makes the replacement a single step.
        let mut spellings = old
            .partitions
            .remove(&folder)
            .unwrap_or_default()
            .into_iter()
            .peekable();
        let (folder, old) = spellings
            .next_if(|(old, _)| !partition_name::is_misread(old))
            .unwrap_or((folder, vec![]));
        changes.extend(spellings.map(remove));
        let file = old
            .iter()
            .find(|file| is_data(file) && !file.contains('/') && file.ends_with(extension));
        let file = file.cloned().unwrap_or_else(|| first_file(extension));
        puts.push(FolderChange::PutPartition {
            folder: format!("{name}/{folder}"),
            file,
            content,
            old,
        });
    }
    changes.extend(puts);
    if options.replace_all {
        changes.extend(old.partitions.into_values().flatten().map(remove));
    }
    let no_rows = no_rows.filter(|_| ends_empty);
    changes.extend(no_rows.map(|content| FolderChange::Put {
        path: format!("{name}/{placeholder}"),
        content,
    }));
    changes
}
