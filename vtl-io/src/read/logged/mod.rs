//! Tables whose log says which Parquet files count, which columns they have, and which of their rows are deleted.
//!
//! A format reads the log into a [`LoggedTable`]. The files then go through the same scan as those of a folder.

mod file;
mod rows;

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use async_trait::async_trait;
use futures::TryStreamExt;
use vtl_model::{Diagnostic, codes, setting};

use super::listing::Listed;
use super::partitions::Segment;
use super::{FileOrigin, InputFile, OpenFile, OwnType, ReadContext, Result};
use crate::{Access, Location};
pub(super) use file::LogEntry;

/// Reads the logs of one table format.
#[async_trait]
pub trait LogReader: Sync {
    /// The name of the folder that has the log, in the table's own folder.
    fn folder(&self) -> &'static str;

    /// The table as it was at a version, or as it is now.
    async fn read(&self, root: &Location, version: Option<u64>) -> Result<LoggedTable>;
}

/// One version of a table.
pub struct LoggedTable {
    pub schema: LoggedSchema,
    pub files: Vec<LoggedFile>,
}

/// What holds for all files of a table.
pub struct LoggedSchema {
    /// The format's name, for people.
    pub format: &'static str,
    pub version: u64,
    /// The columns that are in the files. A file that is older than a column has nulls for it.
    pub columns: Vec<LoggedColumn>,
    /// The columns that have one value in each file, outermost first.
    pub partition_by: Vec<LoggedColumn>,
}

pub struct LoggedColumn {
    pub name: String,
    pub own_type: OwnType,
    pub stored_as: StoredAs,
}

/// How a column is found in a file. It may have been renamed since the file was written.
pub enum StoredAs {
    Name(String),
    FieldId(i64),
}

pub struct LoggedFile {
    pub location: Location,
    pub size: u64,
    /// The text of its value for each of [`LoggedSchema::partition_by`], or `None` for null.
    pub partition: Vec<Option<String>>,
    pub deletions: Option<Box<dyn Deletions>>,
}

/// The rows that are still in a file, but no longer in its table.
#[async_trait]
pub trait Deletions: Send + Sync {
    /// For each of the file's rows, whether it is still in the table.
    async fn kept_rows(&self, rows: usize) -> Result<BooleanBuffer>;
}

/// The files of the table in a folder, or `None` if it has no log. A table without rows gets one entry that is no file.
pub(super) async fn list(root: &Location, context: &ReadContext) -> Result<Option<Vec<Listed>>> {
    let formats = context.options.formats.all().iter();
    let readers: Vec<_> = formats.filter_map(|format| format.log_reader()).collect();
    for reader in readers {
        let log = root.child(reader.folder())?;
        if exists(&log).await? {
            if context.options.revisions {
                let (key, name) = (setting("revisions"), &context.name);
                let message =
                    format!("{key} names {name}, but {root} is a table, whose files have no order");
                return Err(Diagnostic::new(codes::BAD_DECLARATION, message));
            }
            let table = reader.read(root, context.options.table_version).await?;
            return Ok(Some(entries(table, &log)));
        }
    }
    Ok(None)
}

async fn exists(folder: &Location) -> Result<bool> {
    if let Some(path) = folder.local_path() {
        return Ok(path.is_dir());
    }
    let first = folder.store().list(Some(folder.path())).try_next().await;
    match first {
        Ok(first) => Ok(first.is_some()),
        // Listing the folder above it then names the cause, or refuses a table that it finds there.
        Err(object_store::Error::PermissionDenied { .. }) => Ok(false),
        Err(error) => Err(folder
            .parent()
            .as_ref()
            .unwrap_or(folder)
            .error(Access::Read, &error)),
    }
}

fn entries(LoggedTable { schema, mut files }: LoggedTable, log: &Location) -> Vec<Listed> {
    let schema = Arc::new(schema);
    let segments = |values: &[Option<String>]| {
        let columns = schema.partition_by.iter().enumerate();
        let segment = |(level, column): (usize, &LoggedColumn)| {
            Segment::from_log(column, values.get(level).and_then(Option::as_deref))
        };
        columns.map(segment).collect()
    };
    if files.is_empty() {
        let file = InputFile {
            name: log.to_string(),
            size: 0,
            place: FileOrigin::Memory(Default::default()),
        };
        return vec![Listed {
            file,
            partition: segments(&[]),
            logged: Some(LogEntry::without_file(schema.clone())),
        }];
    }
    // The order in a log changes with each checkpoint.
    files.sort_by(|a, b| a.location.path().cmp(b.location.path()));
    let entry = |file: LoggedFile| {
        let name = file.location.to_string();
        let place = FileOrigin::unstamped(&file.location);
        Listed {
            file: InputFile {
                name,
                size: file.size,
                place,
            },
            partition: segments(&file.partition),
            logged: Some(LogEntry::new(schema.clone(), file.deletions)),
        }
    };
    files.into_iter().map(entry).collect()
}

/// Fails if a version is asked of what is no table.
pub(super) fn refuse_version(location: &Location, context: &ReadContext) -> Result<()> {
    if context.options.table_version.is_none() {
        return Ok(());
    }
    let message = format!(
        "{} names {}, but {location} is no Delta table, and so has no versions",
        setting("table-version"),
        context.name
    );
    Err(Diagnostic::new(codes::BAD_DECLARATION, message))
}

impl Listed {
    /// Opens the file in whatever format it has. `expected` has the names that were declared.
    pub async fn open(
        &self,
        expected: &[String],
        context: &Arc<ReadContext>,
    ) -> Result<Arc<dyn OpenFile>> {
        match &self.logged {
            Some(entry) => entry.open(&self.file, context).await,
            None => super::opening::open(&self.file, expected, context).await,
        }
    }
}
