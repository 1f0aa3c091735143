//! A data set whose files have been prepared.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use foldhash::HashMap;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future};
use vtl_arrow::{Coded, array_of, value_at};
use vtl_model::{Diagnostic, Role, ScalarType, Structure, Value, codes};

use super::format::wrong_batch;
use super::frequency::FrequencyWatch;
use super::keys::{KeyColumn, Keys};
use super::matching::ColumnOrigin;
use super::order::PartOrders;
use super::part_reader::PartReader;
use super::row_key::{self, RowNumbers};
use super::unknown_codes::CodeCheck;
use super::{Chunk, PreparedFile, ReadContext, Result, Stamp, UnknownCodes, tasks};
use crate::ChunkFilter;

/// A data set that is ready to be scanned, any number of times.
pub struct Table {
    pub(super) context: Arc<ReadContext>,
    pub(super) structure: Structure,
    pub(super) schema: SchemaRef,
    pub(super) parts: Vec<TablePart>,
    pub(super) keys: Keys,
    pub(super) orders: PartOrders,
    pub(super) codes: CodeCheck,
    pub(super) frequency: Option<FrequencyWatch>,
    pub(super) files_listed: usize,
    pub(super) files_opened: usize,
    files: Vec<TableFile>,
}

#[derive(Clone)]
pub(super) struct TableFile {
    pub name: String,
    pub size: u64,
    pub stamp: Stamp,
    pub prepared: Arc<dyn PreparedFile>,
    /// Where the file has each component.
    pub origins: Vec<ColumnOrigin>,
    /// The components that its folders' names give, outermost first.
    pub partition: Vec<(usize, Value)>,
}

pub(super) struct TablePart {
    pub rows: usize,
    file: usize,
    /// The part's position in its file.
    index: usize,
    /// The least and the greatest value of each component, in the table's type.
    bounds: Vec<Option<(Value, Value)>>,
    numbers: Option<RowNumbers>,
}

impl TableFile {
    pub fn partition_value(&self, column: usize) -> Option<&Value> {
        self.partition
            .iter()
            .find(|(other, _)| *other == column)
            .map(|(_, value)| value)
    }
}

impl Table {
    pub(super) fn new(
        context: &Arc<ReadContext>,
        structure: &Structure,
        types: Vec<DataType>,
        files: Vec<TableFile>,
        (files_listed, files_opened): (usize, usize),
    ) -> Self {
        let fields = structure
            .components
            .iter()
            .zip(types)
            .map(|(component, arrow_type)| {
                Field::new(
                    &component.name,
                    arrow_type,
                    component.nullable && !component.is_identifier(),
                )
            });
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let mut parts = Vec::new();
        // Files that have lost rows come with the numbers that those had.
        let mut next_numbers = row_key::position(context, structure)
            .filter(|key| {
                files
                    .iter()
                    .all(|own| own.origins[*key].in_file().is_none())
            })
            .map(RowNumbers::from_start);
        for (position, file) in files.iter().enumerate() {
            for (index, part) in file.prepared.parts().iter().enumerate() {
                let mut bounds: Vec<_> = (0..structure.components.len())
                    .map(|column| bounds(structure, &schema, file, index, column))
                    .collect();
                let numbers = next_numbers;
                if let Some(next) = &mut next_numbers {
                    bounds[next.column] = next.skip(part.rows);
                }
                parts.push(TablePart {
                    rows: part.rows,
                    file: position,
                    index,
                    bounds,
                    numbers,
                });
            }
        }
        Self {
            context: context.clone(),
            structure: structure.clone(),
            schema,
            keys: Keys::new(
                key_order(structure, files.first()),
                parts.len(),
                &context.options,
            ),
            orders: PartOrders::default(),
            codes: CodeCheck::new(
                &context.name,
                structure,
                &context.options.catalog,
                parts.len(),
            ),
            frequency: FrequencyWatch::of(structure),
            parts,
            files_listed,
            files_opened,
            files,
        }
    }

    pub fn structure(&self) -> &Structure {
        &self.structure
    }

    /// One field for each component, in the structure's order.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Whether a file was read on a presumption that a pruned file might refute.
    pub(super) fn needs_pruned_files(&self) -> bool {
        self.files.len() < self.files_listed
            && self
                .files
                .iter()
                .any(|file| file.prepared.needs_other_files())
    }

    /// The warnings and notices that have not been taken yet. Scanning may add some.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.context.take_warnings()
    }

    /// The values that are not in their component's enumerated domain, in the parts that scans have read to their end.
    /// A scan looks at every such component, also at those that it does not give out.
    pub fn unknown_codes(&self) -> Vec<UnknownCodes> {
        self.codes.found()
    }

    /// As [`Self::unknown_codes`], after reading the parts that no scan has.
    pub async fn all_unknown_codes(self: &Arc<Self>) -> Result<Vec<UnknownCodes>> {
        let unread = (0..self.parts.len()).filter(|part| self.codes.start(*part).is_some());
        let count = |table: Arc<Self>, part| async move {
            let mut reader = PartReader::new(&table, part, &[], None);
            while reader.next().await?.is_some() {}
            Ok(())
        };
        tasks::all(
            unread.map(|part| count(self.clone(), part)).collect(),
            self.context.options.threads,
        )
        .await?;
        Ok(self.unknown_codes())
    }

    /// A hash that is equal in two processes that have found the same versions of the same files, and cut them into the
    /// same parts.
    pub fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.schema.fields().hash(&mut hasher);
        self.files
            .iter()
            .for_each(|file| (&file.name, file.size, &file.stamp).hash(&mut hasher));
        self.parts
            .iter()
            .for_each(|part| (part.file, part.rows, &part.bounds).hash(&mut hasher));
        hasher.finish()
    }

    /// Whether scanning again costs little more than keeping the batches would.
    pub fn rescan_is_cheap(&self) -> bool {
        self.files
            .iter()
            .all(|file| file.prepared.rescan_is_cheap())
    }

    pub(super) fn bounds(&self, part: usize, column: usize) -> Option<(&Value, &Value)> {
        self.parts[part]
            .bounds
            .get(column)?
            .as_ref()
            .map(|(min, max)| (min, max))
    }

    /// The components to decode, each once and perhaps after those of the key; and where each of `columns` is among
    /// them.
    pub(super) fn columns_to_decode(
        &self,
        columns: &[usize],
        with_key: bool,
    ) -> (Vec<usize>, Vec<usize>) {
        let mut decoded = if with_key {
            self.keys.columns.clone()
        } else {
            Vec::new()
        };
        let mut positions: HashMap<usize, usize> = decoded.iter().copied().zip(0..).collect();
        let place = |&column: &usize| {
            *positions.entry(column).or_insert_with(|| {
                decoded.push(column);
                decoded.len() - 1
            })
        };
        let asked = columns.iter().map(place).collect();
        (decoded, asked)
    }

    /// An identifier's values as keys are compared. Durations of one length are one key, however they are spelt.
    pub(super) fn key_column(&self, column: usize, array: &ArrayRef) -> Result<KeyColumn> {
        match self.structure.components[column].data_type {
            ScalarType::Duration => KeyColumn::new(&vtl_arrow::duration_days(array)),
            _ => KeyColumn::new(array),
        }
    }

    /// The key's columns as they are compared. `arrays` must start with those of the key.
    pub(super) fn key_columns(&self, arrays: &[ArrayRef]) -> Result<Vec<KeyColumn>> {
        self.keys
            .columns
            .iter()
            .zip(arrays)
            .map(|(column, array)| self.key_column(*column, array))
            .collect()
    }

    fn file_of(&self, part: usize) -> (&TableFile, usize) {
        (&self.files[self.parts[part].file], self.parts[part].index)
    }

    pub(super) fn bytes(&self, part: usize, columns: &[usize]) -> u64 {
        let (file, index) = self.file_of(part);
        file.prepared.bytes(index, &self.in_file(part, columns))
    }

    /// Roughly how many bytes the texts among these components take in an average row.
    pub fn row_bytes(&self, columns: &[usize]) -> usize {
        let is_text = |column: &usize| {
            self.structure.components[*column].data_type == vtl_model::ScalarType::String
        };
        let texts: Vec<usize> = columns.iter().copied().filter(is_text).collect();
        if texts.is_empty() {
            return 0;
        }
        let bytes = (0..self.parts.len()).map(|part| {
            let (file, index) = self.file_of(part);
            file.prepared.text_bytes(index, &self.in_file(part, &texts))
        });
        let rows: usize = self.parts.iter().map(|part| part.rows).sum();
        bytes.fold(0, u64::saturating_add) as usize / rows.max(1)
    }

    /// The positions in a part's file of those of these components that it has.
    fn in_file(&self, part: usize, columns: &[usize]) -> Vec<usize> {
        let (file, _) = self.file_of(part);
        let position = |&column: &usize| file.origins[column].in_file();
        columns.iter().filter_map(position).collect()
    }

    /// A part's rows as they are, in chunks that are never empty. No component may be asked for twice.
    pub(super) fn chunks(
        &self,
        part: usize,
        columns: &[usize],
    ) -> BoxStream<'static, Result<Chunk>> {
        self.coded_chunks(part, columns)
            .map(|chunk| chunk?.flat())
            .boxed()
    }

    /// As [`Self::chunks`], but any column may be coded.
    pub(super) fn coded_chunks(
        &self,
        part: usize,
        columns: &[usize],
    ) -> BoxStream<'static, Result<Chunk>> {
        let (file, index) = self.file_of(part);
        let mut stored = Vec::new();
        let mut constants = Vec::new();
        for (position, &column) in columns.iter().enumerate() {
            let arrow_type = self.schema.field(column).data_type().clone();
            match file.origins[column].in_file() {
                Some(wanted) => stored.push((wanted, arrow_type)),
                None => {
                    let value = file.partition_value(column).cloned().unwrap_or(Value::Null);
                    constants.push((
                        position,
                        ConstantColumn {
                            value: array_of([&value], &arrow_type),
                            array: new_null_array(&arrow_type, 0),
                        },
                    ));
                }
            }
        }
        let mut numbers = self.parts[part].numbers.and_then(|numbers| {
            let position = columns.iter().position(|own| *own == numbers.column)?;
            Some((position, numbers))
        });
        let complete = move |chunk: Result<Chunk>| {
            let mut chunk = chunk?;
            for (position, constant) in &mut constants {
                let column = constant.repeated(chunk.rows).map_err(wrong_batch)?;
                chunk.columns.insert(*position, column);
            }
            if let Some((position, numbers)) = &mut numbers {
                chunk.columns[*position] = numbers.take(chunk.rows);
            }
            Ok(chunk)
        };
        let formats = self.context.options.formats.all().iter();
        let filters: Vec<ChunkFilter> = formats
            .filter_map(|format| {
                format.chunk_filter(&self.context, &self.structure, &*file.prepared, columns)
            })
            .collect();
        let chunks = file.prepared.clone().read_coded(index, stored);
        chunks
            .try_filter(|chunk| future::ready(chunk.rows > 0))
            .map(complete)
            .map(move |chunk: Result<Chunk>| {
                filters
                    .iter()
                    .try_fold(chunk?, |chunk, filter| filter(chunk.flat()?))
            })
            .boxed()
    }

    /// Where some rows of a part are, such as `a.csv, line 12`.
    pub(super) async fn locate(&self, part: usize, rows: &[usize]) -> Result<Vec<String>> {
        let (file, index) = self.file_of(part);
        Ok(file
            .prepared
            .locate(index, rows)
            .await?
            .into_iter()
            .map(|place| format!("{}, {place}", file.name))
            .collect())
    }

    pub(super) fn out_of_bounds(&self, part: usize, column: usize) -> Diagnostic {
        let file = self.file_of(part).0;
        let name = &self.structure.components[column].name;
        match file.partition_value(column) {
            Some(value) => Diagnostic::new(
                codes::BAD_PARTITION,
                format!(
                    "{} has rows whose {name} is not {value}, as its folder's name says",
                    file.name
                ),
            ),
            None => Diagnostic::new(
                codes::CORRUPT_FILE,
                format!(
                    "{} is damaged: column {name} has values outside its own statistics",
                    file.name
                ),
            ),
        }
    }
}

/// A component that has one value in a whole file. Its batches share one array.
struct ConstantColumn {
    value: ArrayRef,
    array: ArrayRef,
}

impl ConstantColumn {
    fn repeated(&mut self, rows: usize) -> std::result::Result<ArrayRef, ArrowError> {
        if self.array.len() < rows {
            self.array = Coded::constant(self.value.clone(), rows).into_array()?;
        }
        Ok(self.array.slice(0, rows))
    }
}

fn bounds(
    structure: &Structure,
    schema: &Schema,
    file: &TableFile,
    part: usize,
    column: usize,
) -> Option<(Value, Value)> {
    let component = &structure.components[column];
    let in_file = file.origins[column].in_file();
    // Where a file has the column too, only an identifier is held to its folder's name.
    let (min, max) = match file
        .partition_value(column)
        .filter(|_| in_file.is_none() || component.is_identifier())
    {
        Some(value) => (value, value),
        // The text of Durations is not in their order.
        None if component.data_type == ScalarType::Duration => return None,
        None => file.prepared.parts()[part]
            .bounds
            .get(in_file?)?
            .as_ref()
            .map(|(min, max)| (min, max))?,
    };
    let (min, max) = if component.data_type == ScalarType::Number {
        let ends = array_of([min, max], schema.field(column).data_type());
        (
            value_at(&ends, 0, ScalarType::Number),
            value_at(&ends, 1, ScalarType::Number),
        )
    } else {
        (min.clone(), max.clone())
    };
    (!min.is_null() && !max.is_null()).then_some((min, max))
}

/// The identifiers as rows are most likely sorted: by partition, then in the order of the file's columns.
fn key_order(structure: &Structure, first: Option<&TableFile>) -> Vec<usize> {
    let mut columns = structure.positions(Role::Identifier);
    if let Some(file) = first {
        let level = |column| {
            file.partition
                .iter()
                .position(|(other, _)| *other == column)
                .unwrap_or(usize::MAX)
        };
        columns.sort_by_key(|&column| (level(column), file.origins[column].in_file()));
    }
    columns
}
