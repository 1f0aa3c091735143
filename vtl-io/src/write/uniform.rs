//! Keeps all partitions of a result alike, also when separate runs write them.
//!
//! Other programs take the columns of one file for those of the whole folder. The digits of a Number, and whether a Date
//! has a time of day, follow each run's data. So the files whose types are narrower than the others' are encoded again.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use futures::{StreamExt, TryStreamExt, stream};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::arrow::parquet_to_arrow_schema;
use vtl_arrow::TIMESTAMP;
use vtl_model::{Diagnostic, MAX_DIGITS, ScalarType, Structure, codes, names, setting, setting_to};

use super::column::{ColumnKind, OutputColumn};
use super::file::{DataFile, Encoder, FinishedFile};
use super::gather::RowColumns;
use super::peek::{OldFile, is_our_parquet};
use super::pipeline::Workers;
use super::stage::{Content, Sink, StagingArea};
use super::{WriteOptions, unwritable};
use crate::Location;

const FOOTERS_AT_ONCE: usize = 32;

/// What the files of a run's partitions have in common.
#[derive(Clone)]
pub(super) struct FileLayout {
    pub columns: Vec<OutputColumn>,
    /// The bytes that start each file.
    pub header: bytes::Bytes,
}

/// Adds a run's partitions of one result to those that stay.
pub(super) struct Harmonizer<'a> {
    pub name: &'a str,
    pub structure: &'a Structure,
    pub layout: &'a FileLayout,
    pub stage: &'a Arc<StagingArea>,
    pub options: &'a WriteOptions,
}

/// A Parquet file that stays.
struct KeptFile {
    path: String,
    file: OldFile,
    is_ours: bool,
    /// Its type for each of the result's columns, if it has that column.
    types: Vec<Option<DataType>>,
}

impl Harmonizer<'_> {
    /// Makes the `new` files and the `kept` ones alike. Returns the kept files that must change, by their paths.
    pub async fn harmonize(
        &self,
        new: Vec<&mut FinishedFile>,
        kept: Vec<(String, OldFile)>,
    ) -> Result<Vec<(String, FinishedFile)>, Diagnostic> {
        let Some((_, first)) = kept.first().filter(|_| !new.is_empty()) else {
            return Ok(vec![]);
        };
        // Such a file names its components itself, so their order does not matter.
        if self.options.format.is_serial {
            return Ok(vec![]);
        }
        if !self.options.format.is_parquet() {
            return self.compare_headers(first).await.map(|()| vec![]);
        }
        if !self
            .layout
            .columns
            .iter()
            .any(|column| self.may_vary(column))
        {
            return Ok(vec![]);
        }
        let kept = stream::iter(kept).map(|(path, file)| self.describe(path, file));
        let kept: Vec<KeptFile> = kept.buffered(FOOTERS_AT_ONCE).try_collect().await?;
        let columns = (0..self.layout.columns.len()).map(|at| self.common_column(at, &kept));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;

        let folder = self.stage.folder.child(self.name)?;
        let spool_error = |error| self.stage.spool_error(&folder, &error);
        if columns
            .iter()
            .zip(&self.layout.columns)
            .any(|(common, own)| common.kind != own.kind)
        {
            for file in new {
                let mut copy = self.stage.temporary_file().map_err(spool_error)?;
                std::mem::replace(&mut file.content, Content::Memory(vec![]))
                    .copy_to(&mut copy)
                    .map_err(spool_error)?;
                *file = self.encode_again(copy, &columns, &folder).await?;
            }
        }
        let mut rewritten = Vec::new();
        for KeptFile {
            path,
            file,
            is_ours,
            types,
        } in kept
        {
            let differs = |(column, own): (&OutputColumn, &Option<DataType>)| {
                self.may_vary(column) && own.as_ref().is_some_and(|own| *own != column.arrow_type)
            };
            if is_ours && columns.iter().zip(&types).any(differs) {
                let mut copy = self.stage.temporary_file().map_err(spool_error)?;
                file.read_all(|bytes| copy.write_all(bytes).map_err(spool_error))
                    .await?;
                rewritten.push((
                    path,
                    self.encode_again(copy, &columns, &file.location).await?,
                ));
            }
        }
        Ok(rewritten)
    }

    /// Spark reads every text file by the positions in the first one's header.
    pub async fn compare_headers(&self, old: &OldFile) -> Result<(), Diagnostic> {
        let formats = self.options.formats;
        let (_, theirs) = old.outline(formats).await?;
        let ours = formats.column_names(&self.layout.header);
        // Brackets after a name only say how to split its cells.
        let bare = |name: &String| name.split('[').next().map(str::to_owned);
        if theirs.iter().map(bare).eq(ours.iter().map(bare)) {
            return Ok(());
        }
        Err(self
            .conflict(format!(
                "{} has other columns, or has them in another order",
                old.location
            ))
            .with_note(format!("it has {}", names::list(theirs)))
            .with_note(format!("the result has {}", names::list(ours)))
            .with_help(format!(
                "write the same format, order the components with `keep`, or give {}",
                setting("replace-all")
            )))
    }

    fn data_type(&self, column: &OutputColumn) -> Option<ScalarType> {
        self.structure
            .position(&column.name)
            .map(|at| self.structure.components[at].data_type)
    }

    fn may_vary(&self, column: &OutputColumn) -> bool {
        matches!(
            self.data_type(column),
            Some(ScalarType::Number | ScalarType::Date)
        )
    }

    async fn describe(&self, path: String, file: OldFile) -> Result<KeptFile, Diagnostic> {
        let footer = file.footer().await?;
        let schema = parquet_to_arrow_schema(footer.file_metadata().schema_descr(), None);
        let schema = schema
            .map_err(|error| self.conflict(format!("{} cannot be read: {error}", file.location)))?;
        let type_of = |column: &OutputColumn| {
            schema
                .field_with_name(&column.name)
                .ok()
                .map(|own| own.data_type().clone())
        };
        let types = self.layout.columns.iter().map(type_of).collect();
        Ok(KeptFile {
            path,
            file,
            is_ours: is_our_parquet(&footer),
            types,
        })
    }

    /// The column in the type that every file is to have. Another program's file is never rewritten, so its type stands.
    fn common_column(&self, at: usize, kept: &[KeptFile]) -> Result<OutputColumn, Diagnostic> {
        let own = &self.layout.columns[at];
        let Some(data_type) = self.data_type(own).filter(|_| self.may_vary(own)) else {
            return Ok(own.clone());
        };
        let mut common = own.arrow_type.clone();
        let mut foreign = None;
        for file in kept {
            let Some(theirs) = file.types[at]
                .as_ref()
                .filter(|theirs| ColumnKind::of(data_type, theirs).is_ok())
            else {
                continue;
            };
            common = wider(&common, theirs).ok_or_else(|| self.clash(own, file, theirs))?;
            if !file.is_ours {
                foreign = Some((file, theirs));
            }
        }
        if let Some((file, theirs)) = foreign {
            // Fewer decimals would round. Fewer whole digits are checked value by value.
            let keeps_decimals = matches!((&common, theirs),
                (DataType::Decimal128(_, needed), DataType::Decimal128(_, given)) if needed == given);
            if common != *theirs && !keeps_decimals {
                return Err(self.clash(own, file, theirs));
            }
            common = theirs.clone();
        }
        let kind = ColumnKind::of(data_type, &common)
            .map_err(|why| Diagnostic::new(codes::ENGINE_FAULT, why))?;
        Ok(OutputColumn {
            kind,
            arrow_type: common,
            ..own.clone()
        })
    }

    /// A Parquet file with the same rows, in these columns.
    async fn encode_again(
        &self,
        file: File,
        columns: &[OutputColumn],
        location: &Location,
    ) -> Result<FinishedFile, Diagnostic> {
        let reader =
            ParquetRecordBatchReaderBuilder::try_new(file).and_then(|builder| builder.build());
        let reader = reader.map_err(|error| unwritable(location, error))?;
        // Periods and intervals are text in the file, and keep their spelling.
        let as_stored = |column: &OutputColumn| match column.kind {
            ColumnKind::Period | ColumnKind::Interval => OutputColumn {
                kind: ColumnKind::Text,
                arrow_type: DataType::Utf8View,
                ..column.clone()
            },
            _ => column.clone(),
        };
        let columns: Vec<OutputColumn> = columns.iter().map(as_stored).collect();
        let encoder = Encoder::new(
            self.name,
            self.structure,
            columns.clone(),
            None,
            self.options,
        );
        let encoder = encoder.map_err(|why| unwritable(location, why))?;

        let folder = location.clone();
        let rows = reader.map(move |batch| {
            let batch = batch.map_err(|error| unwritable(&folder, error))?;
            let convert = |column: &OutputColumn| {
                let strict = CastOptions { safe: false, ..CastOptions::default() };
                let array = batch.column_by_name(&column.name);
                let array = array.ok_or_else(|| ArrowError::SchemaError("the column is missing".into()));
                array.and_then(|array| cast_with_options(array, &column.arrow_type, &strict)).map_err(|error| {
                    let name = &column.name;
                    let wanted = type_name(&column.arrow_type);
                    let message = format!("cannot write {folder}: {name} does not fit the other partitions' {wanted}");
                    Diagnostic::new(codes::OUTPUT_CONFLICT, message).with_note(error.to_string())
                })
            };
            Ok(RowColumns { columns: columns.iter().map(convert).collect::<Result<_, Diagnostic>>()?, len: batch.num_rows() })
        });
        let mut file = DataFile::start(
            encoder,
            Sink::spooled(Arc::clone(self.stage), location.clone())?,
        )
        .await?;
        file.append_rows(
            stream::iter(rows).boxed(),
            &Workers::new(self.options.threads),
        )
        .await?;
        file.finish().await
    }

    fn clash(&self, own: &OutputColumn, file: &KeptFile, theirs: &DataType) -> Diagnostic {
        let ours = type_name(&own.arrow_type);
        let theirs = type_name(theirs);
        self.conflict(format!(
            "{} is {ours} in the result, but {theirs} in {}",
            own.name, file.file.location
        ))
        .with_note("other programs need one type in all partitions")
        .with_help(format!(
            "give every run one type, with `round`, `{}` or {}; \
                 or write all partitions again with {}",
            setting_to("type", "NAME=COMP:decimal(p,s)"),
            setting("doubles"),
            setting("replace-all")
        ))
    }

    fn conflict(&self, why: String) -> Diagnostic {
        Diagnostic::new(
            codes::OUTPUT_CONFLICT,
            format!("cannot write {} to {}: {why}", self.name, self.stage.folder),
        )
    }
}

/// The narrowest type that holds the values of both exactly.
pub(super) fn wider(a: &DataType, b: &DataType) -> Option<DataType> {
    const INTEGER_DIGITS: u8 = 19;
    let digits = |data_type: &DataType| match *data_type {
        DataType::Decimal128(precision, scale) => Some((precision - scale as u8, scale as u8)),
        DataType::Int64 => Some((INTEGER_DIGITS, 0)),
        _ => None,
    };
    if a == b {
        return Some(a.clone());
    }
    if [a, b].contains(&&TIMESTAMP) && [a, b].contains(&&DataType::Date32) {
        return Some(TIMESTAMP);
    }
    let ((a_whole, a_scale), (b_whole, b_scale)) = (digits(a)?, digits(b)?);
    let scale = a_scale.max(b_scale);
    // The whole digits are only a bound, so past the limit the values themselves decide.
    Some(DataType::Decimal128(
        (a_whole.max(b_whole) + scale).min(MAX_DIGITS),
        scale as i8,
    ))
}

pub(super) fn type_name(data_type: &DataType) -> String {
    match data_type {
        DataType::Decimal128(precision, scale) => format!("decimal({precision},{scale})"),
        DataType::Float64 => "double".into(),
        DataType::Date32 => "date".into(),
        DataType::Timestamp(..) => "timestamp".into(),
        other => other.to_string().to_lowercase(),
    }
}
