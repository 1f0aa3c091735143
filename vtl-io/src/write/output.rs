use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::StreamExt;
use futures::stream::BoxStream;
use parking_lot::Mutex;
use vtl_model::time::PeriodStyle;
use vtl_model::{Component, Diagnostic, NumberStorage, ScalarType, Structure, Value, codes};

use super::accept::{check_width, checked_rows, columns_of};
use super::column::OutputColumn;
use super::existing::{ExistingOutput, ResultForm};
use super::file::{DataFile, Encoder, FinishedFile};
use super::format::usual_row_order;
use super::merge::NewRows;
use super::partition::Partitioner;
use super::partition_name::LONGEST_NAME;
use super::piece::{Piece, Pieces};
use super::pipeline::{RowStream, Workers};
use super::publish::{self, Audience, Staged};
use super::scope::PartitionScope;
use super::sort::sorted;
use super::stage::{Sink, StagingArea};
use super::uniform::FileLayout;
use super::{RECORDS_FOLDER, ResultRows, WriteOptions, unwritable};
use crate::structure_file::stored::{self, StoredLayout};
use crate::{Location, Stores};

/// The folder that a run's results go to. Nothing in it changes until [`publish`](Self::publish).
///
/// Several results may be written at once. Dropping it discards them, as [`abandon`](Self::abandon) does, but without
/// waiting for a store to confirm.
pub struct OutputFolder {
    pub(super) stage: Arc<StagingArea>,
    pub(super) options: WriteOptions,
    pub(super) workers: Workers,
    /// The folder as it was at the start, so that a conflict is found before the result is computed.
    existing: ExistingOutput,
    /// `None` while a result is being written, and after it has failed.
    results: Mutex<BTreeMap<String, Option<Waiting>>>,
}

/// A result that has been computed.
enum Waiting {
    Staged(Box<Staged>),
    /// Another run may change the stored rows until the folder is locked, so they are read only then.
    ToMerge(Box<NewRows>),
}

impl fmt::Debug for OutputFolder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Output")
            .field("folder", &self.stage.folder)
            .finish_non_exhaustive()
    }
}

impl OutputFolder {
    /// Checks that the folder can be reached. It need not exist.
    pub async fn open(
        stores: &Stores,
        dir_or_url: &str,
        options: WriteOptions,
    ) -> Result<Self, Diagnostic> {
        Self::open_at(stores.locate(dir_or_url)?, options).await
    }

    /// As [`Self::open`], for a folder that has been located.
    pub async fn open_at(folder: Location, mut options: WriteOptions) -> Result<Self, Diagnostic> {
        if options.format.needs_standard_periods && options.periods == PeriodStyle::Vtl {
            options.periods = PeriodStyle::Iso;
        }
        if folder.is_on_web() {
            return Err(Diagnostic::new(
                codes::BAD_LOCATION,
                format!("cannot write to {folder}: HTTP is read-only"),
            )
            .with_help("use a folder, or an s3, gs or az URL"));
        }
        let by = &options.partition_by;
        if let Some((_, name)) = by
            .iter()
            .enumerate()
            .find(|(at, name)| by[..*at].contains(name))
        {
            return Err(Diagnostic::new(
                codes::BAD_PARTITIONING,
                format!("cannot partition by {name} twice"),
            ));
        }
        let stage = Arc::new(StagingArea::new(folder, &options)?);
        let existing = ExistingOutput::of(&stage.folder, options.formats).await?;
        Ok(Self {
            stage,
            workers: Workers::new(options.threads),
            options,
            existing,
            results: Mutex::default(),
        })
    }

    pub fn options(&self) -> &WriteOptions {
        &self.options
    }

    /// Whether an earlier run left a data set of this name in the folder, with components of these names.
    pub async fn holds(&self, name: &str, components: &[Component]) -> Result<bool, Diagnostic> {
        let Some(old) = self.existing.recorded_structure(name).await? else {
            return Ok(false);
        };
        Ok(old
            .components
            .iter()
            .map(|old| &old.name)
            .eq(components.iter().map(|new| &new.name)))
    }

    /// Stages a file such as `NAME.parquet` or a folder `NAME/COMP=value/…`, and `NAME.json`, and returns the number of rows.
    ///
    /// The schema has one field for each component, in order; the fields' names and nullability mean nothing.
    pub async fn write_dataset(
        &self,
        name: &str,
        structure: &Structure,
        schema: SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch, Diagnostic>>,
    ) -> Result<u64, Diagnostic> {
        if self.options.merge {
            self.claim(name)?;
            let rows = self.hold(name, structure, &schema, batches).await?;
            let count = rows.count;
            self.keep(name, Waiting::ToMerge(Box::new(rows)));
            return Ok(count);
        }
        Ok(self
            .write_piece(name, structure, schema, batches)
            .await?
            .rows())
    }

    /// Whether the batches of such a result may have [coded](vtl_arrow::Coded) columns.
    pub fn takes_codes(&self, structure: &Structure) -> bool {
        self.options.format.is_parquet()
            && !self.options.sorted
            && !self.options.merge
            && self.options.partition_positions(structure).is_empty()
    }

    /// As [`Self::write_dataset`]. Once published in an empty folder, the result is a piece for [`Self::splice`].
    pub async fn write_piece(
        &self,
        name: &str,
        structure: &Structure,
        schema: SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch, Diagnostic>>,
    ) -> Result<Piece, Diagnostic> {
        let result = ResultRows {
            structure: structure.clone(),
            schema,
            batches,
        };
        self.stage_dataset(name, result, None).await
    }

    /// Stages a result whose rows are in pieces that were written with the same options. Returns the number of rows.
    pub async fn splice(
        &self,
        name: &str,
        structure: &Structure,
        schema: SchemaRef,
        pieces: Pieces,
    ) -> Result<u64, Diagnostic> {
        let result = ResultRows {
            structure: structure.clone(),
            schema,
            batches: futures::stream::empty().boxed(),
        };
        let whole = self.stage_dataset(name, result, Some(pieces)).await?;
        Ok(whole.rows())
    }

    /// The rows come from the splices if there are any, and else from the batches.
    async fn stage_dataset(
        &self,
        name: &str,
        result: ResultRows,
        splices: Option<Pieces>,
    ) -> Result<Piece, Diagnostic> {
        self.claim(name)?;
        let (staged, piece) = self
            .encode(name, result, splices, Some(&self.existing))
            .await?;
        self.keep(name, Waiting::Staged(Box::new(staged)));
        Ok(piece)
    }

    fn keep(&self, name: &str, result: Waiting) {
        self.results.lock().insert(name.to_owned(), Some(result));
    }

    /// Makes the files of a data set. What is in their way in `existing` is refused before a row is computed.
    pub(super) async fn encode(
        &self,
        name: &str,
        result: ResultRows,
        splices: Option<Pieces>,
        existing: Option<&ExistingOutput>,
    ) -> Result<(Staged, Piece), Diagnostic> {
        let result = self.in_order(name, result)?;
        let (result, new_encoder) = match self.options.writer()? {
            Some(writer) => {
                let (result, new_encoder) = writer.start(name, result, &self.options)?;
                (result, Some(new_encoder))
            }
            None => (result, None),
        };
        let ResultRows {
            structure,
            schema,
            batches,
        } = result;
        let key_columns = self.options.partition_positions(&structure);
        let mut structure = as_stored(&structure, !key_columns.is_empty());
        // Text does not tell a double from an exact number. Partitions of other runs may hold exact ones.
        if !self.options.format.is_parquet() && key_columns.is_empty() {
            for (component, field) in structure.components.iter_mut().zip(schema.fields()) {
                component.storage = field
                    .data_type()
                    .is_floating()
                    .then_some(NumberStorage::Double);
            }
        }
        let by: Vec<_> = key_columns
            .iter()
            .map(|&at| structure.components[at].clone())
            .collect();
        let extension = self.options.format.extension();
        let location = self.stage.folder.child(&if by.is_empty() {
            format!("{name}.{extension}")
        } else {
            name.into()
        })?;
        let columns = columns_of(&structure, &schema).map_err(|why| unwritable(&location, why))?;
        // A file needs a column, so a result with nothing but these identifiers has them in its files too.

        let has_all =
            key_columns.len() == columns.len() || self.options.format.keeps_partition_columns;
        let file_columns: Vec<usize> = (0..columns.len())
            .filter(|at| has_all || !key_columns.contains(at))
            .collect();
        let in_files: Vec<OutputColumn> =
            file_columns.iter().map(|&at| columns[at].clone()).collect();
        let encoder = |columns| {
            Encoder::new(
                name,
                &structure,
                columns,
                new_encoder.as_ref(),
                &self.options,
            )
            .map_err(|e| unwritable(&location, e))
        };
        let file_encoder = encoder(in_files.clone())?;
        let files = FileLayout {
            columns: in_files,
            header: file_encoder.header.clone(),
        };
        let shape = self.form_of(name, &structure, &by, files, existing).await?;

        let rows = checked_rows(batches, columns.clone(), location.clone());
        let partition_by = by.iter().map(|component| component.name.clone()).collect();
        let mut layout = StoredLayout {
            format: extension.into(),
            partition_by,
            ..StoredLayout::default()
        };
        let (file, partitions) = match &shape {
            ResultForm::Scalar | ResultForm::File { .. } => {
                let sink = Sink::new(Arc::clone(&self.stage), location.clone());
                let file = match splices {
                    Some(pieces) => {
                        pieces
                            .into_file(DataFile::start(file_encoder, sink).await?)
                            .await?
                    }
                    None => self.write_file(file_encoder, sink, rows).await?,
                };
                layout.bytes = Some(file.size);
                layout.crc32 = file.crc32;
                (Some(file), BTreeMap::new())
            }
            ResultForm::Folder { scope, .. } => {
                let partitioner = Partitioner {
                    scope: scope.clone(),
                    encoder: file_encoder,
                    by,
                    key_columns,
                    file_columns,
                    periods: self.options.periods,
                    stage: Arc::clone(&self.stage),
                    workers: self.workers.clone(),
                    location: location.clone(),
                    spool: self
                        .stage
                        .new_spool()
                        .map_err(|error| self.stage.spool_error(&location, &error))?,
                };
                let partitions = match splices {
                    Some(pieces) => partitioner.splice(pieces.by_partition().await?).await?,
                    None => partitioner.write(rows, columns.len()).await?,
                };
                let mut no_rows = None;
                if partitions.is_empty() {
                    let sink = Sink::spooled(Arc::clone(&self.stage), location.clone())?;
                    no_rows = Some(
                        self.write_file(encoder(columns)?, sink, futures::stream::empty().boxed())
                            .await?,
                    );
                }
                (no_rows, partitions)
            }
        };

        let files = file
            .iter()
            .map(|file| ("", file))
            .chain(partitions.iter().map(|(folder, file)| (&**folder, file)));
        let piece = Piece::new(&self.stage.folder, (name, extension), files);
        let staged = Staged {
            shape,
            file,
            partitions,
            json: stored::describe(name, &structure, Some(&layout)),
        };
        Ok((staged, piece))
    }

    async fn form_of(
        &self,
        name: &str,
        structure: &Structure,
        by: &[Component],
        files: FileLayout,
        existing: Option<&ExistingOutput>,
    ) -> Result<ResultForm, Diagnostic> {
        let options = &self.options;
        let shape = match by {
            [] => ResultForm::File {
                structure: structure.clone(),
                files,
            },
            _ => ResultForm::Folder {
                structure: structure.clone(),
                by: by.to_vec(),
                files,
                scope: PartitionScope::new(name, by, options)?,
            },
        };
        if let Some(existing) = existing {
            if !by.is_empty() {
                existing.old_folder(name, structure, by, options).await?;
            }
            existing.stale_files(name, &shape, options).await?;
        }
        Ok(shape)
    }

    /// The rows in the order that the options and the format ask for.
    fn in_order(&self, name: &str, result: ResultRows) -> Result<ResultRows, Diagnostic> {
        let order = match self.options.writer()? {
            Some(writer) => writer.row_order(name, &result.structure, &self.options)?,
            None => usual_row_order(&result.structure, &self.options),
        };
        let location = self.stage.folder.child(name)?;
        check_width(
            result.schema.fields().len(),
            result.structure.components.len(),
        )
        .map_err(|why| unwritable(&location, why))?;
        sorted(result, &order, &self.options, &self.workers, location)
    }

    async fn write_file(
        &self,
        encoder: Arc<Encoder>,
        sink: Sink,
        rows: RowStream,
    ) -> Result<FinishedFile, Diagnostic> {
        let mut file = DataFile::start(encoder, sink).await?;
        file.append_rows(rows, &self.workers).await?;
        file.finish().await
    }

    /// Stages `NAME.json`, which holds the value.
    pub async fn write_scalar(
        &self,
        name: &str,
        data_type: ScalarType,
        value: &Value,
    ) -> Result<(), Diagnostic> {
        self.claim(name)?;
        self.existing
            .stale_files(name, &ResultForm::Scalar, &self.options)
            .await?;
        let json = stored::describe_scalar(name, data_type, value, self.options.periods);
        let staged = Staged {
            shape: ResultForm::Scalar,
            file: None,
            partitions: BTreeMap::new(),
            json,
        };
        self.keep(name, Waiting::Staged(Box::new(staged)));
        Ok(())
    }

    fn claim(&self, name: &str) -> Result<(), Diagnostic> {
        let extension = self.options.format.extension();
        // A file that is being published has a `~` after its ending.
        let longest_ending = extension.len().max("parquet".len()) + 2;
        let is_barred = |c: char| {
            c.is_control() || "/\\".contains(c) || (cfg!(windows) && "<>:\"|?*".contains(c))
        };
        let why = if self.results.lock().insert(name.to_owned(), None).is_some() {
            "it is written twice".into()
        } else if name.is_empty() || name.starts_with('.') {
            "a file of that name would be hidden".into()
        } else if name == RECORDS_FOLDER {
            "the folder of the records has that name".into()
        } else if let Some(barred) = name.chars().find(|&c| is_barred(c)) {
            format!("a file's name cannot hold {barred:?}")
        } else if format!("{name}.json").ends_with(&format!(".{extension}")) {
            "its structure file would have the name of a data file".into()
        } else if name.len() + longest_ending > LONGEST_NAME {
            format!(
                "its name is past the limit of {} bytes",
                LONGEST_NAME - longest_ending
            )
        } else {
            return Ok(());
        };
        let message = format!("cannot write the result {name:?}: {why}");
        Err(Diagnostic::new(codes::BAD_RESULT_NAME, message)
            .with_help("give the result another name"))
    }

    /// Puts every staged result in place. Each file and each partition is replaced whole.
    ///
    /// It waits while another run publishes in the folder. On disk, the files are flushed before they can be seen.
    pub async fn publish(self) -> Result<(), Diagnostic> {
        self.publish_for(Audience::Users).await
    }

    /// As [`Self::publish`], for pieces in a folder that no other run uses, and that goes when this run ends.
    pub async fn publish_pieces(self) -> Result<(), Diagnostic> {
        self.publish_for(Audience::ThisRun).await
    }

    async fn publish_for(self, audience: Audience) -> Result<(), Diagnostic> {
        let whole = |(name, result): (String, Option<Waiting>)| match result {
            Some(result) => Ok((name, result)),
            None => Err(unwritable(
                &self.stage.folder,
                format!("the result {name} is not complete"),
            )),
        };
        let results = std::mem::take(&mut *self.results.lock());
        let outcome = match results.into_iter().map(whole).collect() {
            Ok(results) => {
                let work = self.put_in_place(results, audience);
                publish::in_turn(&self.stage, &self.options, audience, work).await
            }
            Err(error) => Err(error),
        };
        self.stage.discards.finish().await;
        outcome
    }

    async fn put_in_place(
        &self,
        results: Vec<(String, Waiting)>,
        audience: Audience,
    ) -> Result<(), Diagnostic> {
        // The folder may have changed while the results were computed.
        let existing = ExistingOutput::of(&self.stage.folder, self.options.formats).await?;
        let mut all = Vec::new();
        for (name, result) in results {
            let staged = match result {
                Waiting::Staged(staged) => *staged,
                Waiting::ToMerge(rows) => self.merged(&existing, &name, *rows).await?,
            };
            all.push((name, staged));
        }
        publish::publish(&self.stage, &existing, all, &self.options, audience).await
    }

    /// Discards every staged result.
    pub async fn abandon(self) {
        drop(self.results);
        self.stage.discards.finish().await;
    }
}

/// A fixed representation is a wish about an input, which a result's values need not meet. In a partitioned result,
/// other runs' rows may have nulls where this run's cannot.
fn as_stored(structure: &Structure, is_partitioned: bool) -> Structure {
    let mut stored = structure.clone();
    for component in &mut stored.components {
        component.storage = None;
        component.nullable = !component.is_identifier() && (component.nullable || is_partitioned);
    }
    stored
}
