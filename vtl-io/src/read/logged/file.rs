//! A Parquet file seen through its table's log: with the table's columns, whichever the file has.

use std::sync::Arc;

use async_trait::async_trait;
use vtl_model::{Diagnostic, codes};

use super::rows::{PreparedColumns, TableRows};
use super::{Deletions, LoggedSchema, StoredAs};
use crate::read::matching::ComponentNames;
use crate::read::{
    FileColumn, InputFile, OpenFile, OwnType, PreparedFile, ReadContext, Result, WantedColumn,
    parquet, read_footer,
};

/// What a log says of one file.
pub(in crate::read) struct LogEntry {
    pub schema: Arc<LoggedSchema>,
    deletions: Option<Arc<dyn Deletions>>,
    has_file: bool,
}

impl LogEntry {
    pub(super) fn new(schema: Arc<LoggedSchema>, deletions: Option<Box<dyn Deletions>>) -> Self {
        Self {
            schema,
            deletions: deletions.map(Arc::from),
            has_file: true,
        }
    }

    pub(super) fn without_file(schema: Arc<LoggedSchema>) -> Self {
        Self {
            schema,
            deletions: None,
            has_file: false,
        }
    }

    /// A file with the table's columns and no rows. It tells the structure without a look at any real file.
    pub fn columns_only(&self) -> Arc<dyn OpenFile> {
        self.with(None)
    }

    pub(super) async fn open(
        &self,
        file: &InputFile,
        context: &Arc<ReadContext>,
    ) -> Result<Arc<dyn OpenFile>> {
        if !self.has_file {
            return Ok(self.columns_only());
        }
        let with_version = |error: Diagnostic| {
            match error.code() {
            codes::INPUT_UNREACHABLE => error.with_note(format!(
                "version {} of the table needs this file; a vacuum removes the files of old versions",
                self.schema.version
            )),
            _ => error,
        }
        };
        let open = parquet::open(file.clone(), context)
            .await
            .map_err(with_version)?;
        Ok(self.with(Some(StoredFile {
            name: file.name.clone(),
            positions: self.positions(file, &*open).await?,
            open,
            deletions: self.deletions.clone(),
        })))
    }

    fn with(&self, stored: Option<StoredFile>) -> Arc<dyn OpenFile> {
        let columns = self.schema.columns.iter().map(|column| FileColumn {
            name: column.name.clone(),
            own_type: column.own_type.clone(),
        });
        Arc::new(TableFile {
            schema: self.schema.clone(),
            columns: columns.collect(),
            stored,
        })
    }

    /// Where the file has each of the table's columns.
    async fn positions(&self, file: &InputFile, open: &dyn OpenFile) -> Result<Vec<Option<usize>>> {
        let columns = &self.schema.columns;
        let has_ids = columns
            .iter()
            .any(|column| matches!(column.stored_as, StoredAs::FieldId(_)));
        let ids = if has_ids {
            field_ids(file).await?
        } else {
            Default::default()
        };
        let names = open.columns().iter().map(|column| column.name.as_str());
        let (mut finder, mut places) = (ComponentNames::new([]), Vec::new());
        for (position, name) in names.enumerate() {
            if finder.add(name) == places.len() {
                places.push(position);
            }
        }
        let position = |stored_as: &StoredAs| {
            let name = match stored_as {
                StoredAs::Name(name) => name,
                StoredAs::FieldId(id) => ids.get(id)?,
            };
            finder.find(name).map(|found| places[found])
        };
        Ok(columns
            .iter()
            .map(|column| position(&column.stored_as))
            .collect())
    }
}

/// The names that a file gives its columns, by their ids.
async fn field_ids(file: &InputFile) -> Result<foldhash::HashMap<i64, String>> {
    let footer = read_footer(file).await?;
    let fields = footer.file_metadata().schema().get_fields().iter();
    let with_id = fields
        .map(|field| field.get_basic_info())
        .filter(|about| about.has_id());
    let ids: foldhash::HashMap<_, _> = with_id
        .map(|about| (about.id().into(), about.name().to_owned()))
        .collect();
    if ids.is_empty() {
        return Err(file.corrupt("its table finds columns by their ids, but it has none"));
    }
    Ok(ids)
}

struct StoredFile {
    name: String,
    open: Arc<dyn OpenFile>,
    /// For each of the table's columns, its position in the file.
    positions: Vec<Option<usize>>,
    deletions: Option<Arc<dyn Deletions>>,
}

struct TableFile {
    schema: Arc<LoggedSchema>,
    columns: Vec<FileColumn>,
    stored: Option<StoredFile>,
}

#[async_trait]
impl OpenFile for TableFile {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        vec![
            ("format", self.schema.format.to_owned()),
            ("version", self.schema.version.to_string()),
        ]
    }

    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>> {
        let Some(stored) = &self.stored else {
            return Ok(Arc::new(TableRows::none(wanted.len())));
        };
        let (mut present, mut places) = (Vec::new(), Vec::new());
        for WantedColumn { column, component } in wanted {
            // A file may hold such values as plain integers, which would then be read as if they were numbers.
            if let OwnType::Foreign(what) = &self.columns[column].own_type {
                let (name, file, declared) = (&component.name, &stored.name, component.data_type);
                let message =
                    format!("column {name} of {file} holds {what}, but its type is {declared}");
                return Err(Diagnostic::new(codes::TYPE_CONFLICT, message));
            }
            places.push(stored.positions[column].map(|column| {
                present.push(WantedColumn { column, component });
                present.len() - 1
            }));
        }
        let names = present
            .iter()
            .map(|wanted| wanted.component.name.clone())
            .collect();
        let prepared = stored.open.clone().prepare(present).await?;
        let kept = match &stored.deletions {
            Some(deletions) => Some(
                deletions
                    .kept_rows(prepared.parts().iter().map(|part| part.rows).sum())
                    .await?,
            ),
            None => None,
        };
        if kept.is_none() && places.iter().all(Option::is_some) {
            return Ok(prepared);
        }
        Ok(Arc::new(TableRows::new(
            PreparedColumns {
                name: stored.name.clone(),
                prepared,
                components: names,
            },
            places,
            kept,
        )))
    }
}
