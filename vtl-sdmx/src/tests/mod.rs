//! Small messages of every kind, read and written from end to end.

mod actions;
mod data;
mod mutations;
mod publishing;
mod samples;
mod schemes;
mod structures;
mod values;

use std::sync::Arc;

use futures::TryStreamExt;
use tempfile::TempDir;
use vtl_arrow::value_at;
use vtl_io::{Declarations, Formats, ReadOptions, Source, Stores, StructureFiles, Table};
use vtl_model::{Catalog, Code, Diagnostic, Role, Structure};

use super::Result;

const FORMATS: Formats = Formats::new(&[&crate::Sdmx, &vtl_csv::Csv]);

fn catalog_of(files: &[&str]) -> Result<Catalog> {
    let mut all = StructureFiles::new(FORMATS);
    files
        .iter()
        .enumerate()
        .try_for_each(|(index, content)| all.add(format!("s{index}"), content.as_bytes()))?;
    all.finish()
}

/// Components such as `K!String/CL M:Number A@String`: a coded identifier, a measure and an attribute.
fn outline(structure: &Structure) -> String {
    let components = structure.components.iter().map(|component| {
        let mark = match component.role {
            Role::Identifier => '!',
            Role::Measure => ':',
            _ => '@',
        };
        let domain = component
            .domain
            .as_ref()
            .map_or(String::new(), |domain| format!("/{domain}"));
        format!("{}{mark}{}{domain}", component.name, component.data_type)
    });
    components.collect::<Vec<_>>().join(" ")
}

/// Reads one file, called `data`.
struct Reader {
    folder: TempDir,
    name: &'static str,
    options: ReadOptions,
    declarations: Declarations,
}

impl Reader {
    fn with(structures: &[&str]) -> Self {
        let options = ReadOptions {
            formats: FORMATS,
            catalog: Arc::new(catalog_of(structures).unwrap()),
            ..ReadOptions::default()
        };
        Self {
            folder: TempDir::new().unwrap(),
            name: "DS",
            options,
            declarations: Declarations::default(),
        }
    }

    fn with_identifiers(names: &[&str]) -> Self {
        let mut reader = Self::with(&[]);
        reader.declarations.identifiers = Some(names.iter().map(|name| name.to_string()).collect());
        reader
    }

    async fn open_path(&self, path: &str) -> Result<Source> {
        Source::open(
            &Stores::default(),
            self.name,
            path,
            None,
            &self.declarations,
            &self.options,
        )
        .await
    }

    async fn open(&self, content: impl AsRef<[u8]>) -> Result<Source> {
        let path = self.folder.path().join("data");
        std::fs::write(&path, content).unwrap();
        self.open_path(&path.display().to_string()).await
    }

    async fn rows(&self, content: impl AsRef<[u8]>) -> Result<Vec<String>> {
        let source = self.open(content).await?;
        rows_of(&source.prepare().await?, source.structure()).await
    }

    async fn warnings(&self, content: impl AsRef<[u8]>) -> Vec<String> {
        let source = self.open(content).await.unwrap();
        rows_of(&source.prepare().await.unwrap(), source.structure())
            .await
            .unwrap();
        source
            .take_warnings()
            .iter()
            .map(|warning| self.shorten(warning))
            .collect()
    }

    /// The error of reading everything, which must have this code.
    async fn error(&self, content: impl AsRef<[u8]>, code: Code) -> String {
        let error = self.rows(content).await.unwrap_err();
        assert_eq!(error.code(), code, "{error}");
        self.shorten(&error)
    }

    fn shorten(&self, diagnostic: &Diagnostic) -> String {
        let text = [diagnostic.message().to_owned()]
            .into_iter()
            .chain(diagnostic.notes().iter().cloned());
        text.collect::<Vec<_>>()
            .join("\n")
            .replace(&self.folder.path().join("").display().to_string(), "")
    }
}

/// Each row's values, with `|` between them and nothing for a null.
async fn rows_of(table: &Arc<Table>, structure: &Structure) -> Result<Vec<String>> {
    let components = &structure.components;
    let scan = table.scan(&Vec::from_iter(0..components.len()), &[]);
    let mut rows = Vec::new();
    for part in 0..scan.parts().len() {
        for batch in scan.read(part).try_collect::<Vec<_>>().await? {
            rows.extend((0..batch.num_rows()).map(|row| {
                let values = batch
                    .columns()
                    .iter()
                    .zip(components)
                    .map(|(array, own)| value_at(array, row, own.data_type));
                values
                    .map(|value| {
                        if value.is_null() {
                            String::new()
                        } else {
                            value.to_string()
                        }
                    })
                    .collect::<Vec<_>>()
                    .join("|")
            }));
        }
    }
    Ok(rows)
}
