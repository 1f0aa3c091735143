//! Some of a result's rows, written as a result of their own, to be spliced with the others.

use std::collections::BTreeMap;

use futures::TryStreamExt;
use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};
use vtl_model::Diagnostic;

use super::file::{DataFile, FinishedFile};
use crate::read::{FileOrigin, InputFile};
use crate::{Address, Location, SharedFolder, Stores};

/// The files of one result in a folder that had none.
#[derive(Clone, Serialize, Deserialize)]
pub struct Piece {
    folder: Address,
    /// By the folder of their partition, which is empty if the result is one file.
    files: BTreeMap<String, PieceFile>,
}

#[derive(Clone, Serialize, Deserialize)]
struct PieceFile {
    path: String,
    size: u64,
    rows: u64,
}

/// For each partition, the files that hold its rows, in order, with their counts.
pub(super) type Splices = BTreeMap<String, Vec<(InputFile, u64)>>;

impl Piece {
    pub(super) fn new<'a>(
        folder: &Location,
        (name, extension): (&str, &str),
        files: impl Iterator<Item = (&'a str, &'a FinishedFile)>,
    ) -> Self {
        let describe = |(partition, file): (&str, &FinishedFile)| {
            let path = match partition {
                "" => format!("{name}.{extension}"),
                _ => format!(
                    "{name}/{partition}/{}",
                    super::publish::first_file(extension)
                ),
            };
            (
                partition.to_owned(),
                PieceFile {
                    path,
                    size: file.size,
                    rows: file.rows,
                },
            )
        };
        Self {
            folder: folder.address(),
            files: files
                .filter(|(_, file)| file.rows > 0)
                .map(describe)
                .collect(),
        }
    }

    pub fn rows(&self) -> u64 {
        self.files.values().map(|file| file.rows).sum()
    }
}

/// The pieces of a result, in order. Later ones may still be in the making.
pub struct Pieces {
    pub stores: Stores,
    pub pieces: BoxStream<'static, Result<Piece, Diagnostic>>,
}

impl Pieces {
    async fn next(&mut self) -> Result<Option<(Location, Splices)>, Diagnostic> {
        let Some(piece) = self.pieces.try_next().await? else {
            return Ok(None);
        };
        let folder = self.stores.follow(&piece.folder)?;
        let mut splices = Splices::new();
        for (partition, PieceFile { path, size, rows }) in piece.files {
            let location = folder.child(&path)?;
            let file = InputFile {
                name: location.to_string(),
                size,
                place: FileOrigin::unstamped(&location),
            };
            splices.insert(partition, vec![(file, rows)]);
        }
        Ok(Some((folder, splices)))
    }

    pub(super) async fn by_partition(mut self) -> Result<Splices, Diagnostic> {
        let mut all = Splices::new();
        while let Some((_, splices)) = self.next().await? {
            for (partition, files) in splices {
                all.entry(partition).or_default().extend(files);
            }
        }
        Ok(all)
    }

    /// Makes one file of them. Each is removed at once, so that on a disk it need never leave the page cache.
    pub(super) async fn into_file(
        mut self,
        mut whole: DataFile,
    ) -> Result<FinishedFile, Diagnostic> {
        while let Some((folder, splices)) = self.next().await? {
            for (file, rows) in splices.values().flatten() {
                whole.append_file(file, *rows).await?;
            }
            SharedFolder(folder).remove().await;
        }
        whole.finish().await
    }
}

pub(super) async fn splice(
    mut whole: DataFile,
    files: &[(InputFile, u64)],
) -> Result<FinishedFile, Diagnostic> {
    for (file, rows) in files {
        whole.append_file(file, *rows).await?;
    }
    whole.finish().await
}
