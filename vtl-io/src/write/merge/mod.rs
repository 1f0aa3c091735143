//! Applies a result by key to the one that is stored.
//!
//! The new rows wait in a temporary file until the folder is locked. The stored rows of the partitions that they touch are
//! then read as an input's are, given the same `types`, `combine`d with them, and written as any result is.

mod combine;
mod types;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use vtl_common::{SpillFile, SpillRange};
use vtl_model::{Condition, Diagnostic, Structure, Value, codes, setting};

use super::accept::{checked_rows, columns_of};
use super::existing::{ExistingOutput, ResultForm};
use super::gather::RowColumns;
use super::partition::{freeze, group, thaw};
use super::peek::OldFile;
use super::pipeline::RowStream;
use super::publish::Staged;
use super::uniform::Harmonizer;
use super::{OutputFolder, ResultRows, unwritable};
use crate::{Declarations, Location, Source, Table};

type Result<T> = std::result::Result<T, Diagnostic>;

/// The rows of a result that is to be merged. Their columns are in the order of the structure.
pub(super) struct NewRows {
    pub count: u64,
    structure: Structure,
    types: Vec<DataType>,
    spool: Arc<SpillFile>,
    batches: Vec<SpillRange>,
    /// For each column, its position in the batches of the spool.
    order: Vec<usize>,
    /// The values that name each partition in which there is a row.
    partitions: Vec<Vec<Value>>,
    /// Names the result in messages.
    location: Location,
}

impl NewRows {
    fn rows(&self) -> impl Iterator<Item = Result<RowColumns>> + Send + use<> {
        let (spool, location) = (Arc::clone(&self.spool), self.location.clone());
        let order = self.order.clone();
        self.batches.clone().into_iter().map(move |extent| {
            let bytes = spool
                .read(extent)
                .map_err(|why| unwritable(&location, why))?;
            let rows = thaw(bytes).map_err(|why| unwritable(&location, why))?;
            Ok(rows.pick(&order))
        })
    }

    /// Puts the components in the order of a stored structure, if it has the same ones.
    fn follow(&mut self, stored: &Structure) {
        let names = stored.components.iter().map(|own| &own.name);
        let order: Option<Vec<usize>> = names.map(|own| self.structure.position(own)).collect();
        if let Some(order) = order.filter(|order| order.len() == self.order.len()) {
            let components = order
                .iter()
                .map(|at| self.structure.components[*at].clone());
            self.structure = Structure::new(components);
            self.types = order.iter().map(|at| self.types[*at].clone()).collect();
            self.order = order;
        }
    }

    /// A condition that holds in just the partitions that have a row.
    fn touched(&self, key_columns: &[usize]) -> Condition {
        let equal = |(&column, value): (&usize, &Value)| Condition::Range {
            column,
            min: Some(value.clone()),
            max: Some(value.clone()),
        };
        let partition = |values: &Vec<Value>| {
            Condition::AllOf(key_columns.iter().zip(values).map(equal).collect())
        };
        Condition::AnyOf(self.partitions.iter().map(partition).collect())
    }

    /// A result of this structure.
    fn result(&self, types: &[DataType], rows: RowStream) -> ResultRows {
        as_result(&self.structure, types, rows, self.location.clone())
    }
}

fn as_result(
    structure: &Structure,
    types: &[DataType],
    rows: RowStream,
    location: Location,
) -> ResultRows {
    let fields = types.iter().map(|own| Field::new("", own.clone(), true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let own = Arc::clone(&schema);
    let batch = move |rows: RowColumns| {
        vtl_arrow::batch(&own, rows.columns, rows.len).map_err(|why| unwritable(&location, why))
    };
    ResultRows {
        structure: structure.clone(),
        schema,
        batches: rows.map(move |rows| batch(rows?)).boxed(),
    }
}

impl OutputFolder {
    /// Computes a result, and puts its rows aside.
    pub(super) async fn hold(
        &self,
        name: &str,
        structure: &Structure,
        schema: &SchemaRef,
        batches: BoxStream<'static, Result<RecordBatch>>,
    ) -> Result<NewRows> {
        let location = self.stage.folder.child(name)?;
        let spool_error = |error| self.stage.spool_error(&location, &error);
        let unfit = |error| unwritable(&location, error);
        let columns = columns_of(structure, schema).map_err(|why| unwritable(&location, why))?;
        let types = columns.iter().map(|own| own.arrow_type.clone()).collect();
        let key_columns = self.options.partition_positions(structure);
        let spool = self.stage.new_spool().map_err(spool_error)?;
        let (mut count, mut extents, mut partitions) = (0, Vec::new(), BTreeMap::new());
        let mut all = checked_rows(batches, columns, location.clone());
        while let Some(mut rows) = all.try_next().await? {
            for column in &mut rows.columns {
                *column = vtl_arrow::flat(column).map_err(unfit)?;
            }
            if !key_columns.is_empty() {
                for members in group(&rows.pick(&key_columns)).map_err(unfit)? {
                    let value = |at: &usize| {
                        let data_type = structure.components[*at].data_type;
                        vtl_arrow::value_at(&rows.columns[*at], members[0] as usize, data_type)
                    };
                    let values: Vec<Value> = key_columns.iter().map(value).collect();
                    let texts: Vec<String> = values.iter().map(Value::to_string).collect();
                    partitions.insert(texts, values);
                }
            }
            count += rows.len as u64;
            let bytes = freeze(rows).map_err(unfit)?;
            extents.push(spool.append(&bytes).map_err(spool_error)?);
        }
        let mut structure = structure.clone();
        for component in &mut structure.components {
            // The stored rows may have nulls where these cannot.
            component.nullable = !component.is_identifier();
        }
        Ok(NewRows {
            count,
            order: (0..structure.components.len()).collect(),
            structure,
            types,
            spool: Arc::new(spool),
            batches: extents,
            partitions: partitions.into_values().collect(),
            location: location.clone(),
        })
    }

    /// The files that take the place of the stored ones. The folder is locked, and `existing` has been listed since.
    pub(super) async fn merged(
        &self,
        existing: &ExistingOutput,
        name: &str,
        mut new: NewRows,
    ) -> Result<Staged> {
        let described = existing.recorded_structure(name).await?;
        if let Some(stored) = &described {
            new.follow(stored);
        }
        let mut stored = None;
        if let Some(location) = self.stored_location(existing, name, &new).await? {
            stored = self
                .open_stored(existing, name, location, &new, described)
                .await?;
        }
        let result = match stored {
            None => new.result(&new.types, stream::iter(new.rows()).boxed()),
            Some(table) => {
                let types = types::common(&new, &table.schema(), &self.options)?;
                let stored = types::without_mixed_days(&new, all_rows(&table), &self.options);
                let stored = types::converted(&new, stored, &types);
                let rows = combine::by_key(&new, &types, stored, self).await?;
                new.result(&types, rows)
            }
        };
        Ok(self.encode(name, result, None, None).await?.0)
    }

    /// Where the result is stored, if it is. Another format, partitioning or structure is refused.
    async fn stored_location(
        &self,
        existing: &ExistingOutput,
        name: &str,
        new: &NewRows,
    ) -> Result<Option<Location>> {
        let options = &self.options;
        // A format may rename and reorder the components, which shows in a result without rows too.
        let no_rows = new.result(&new.types, stream::empty().boxed());
        let shape = self.encode(name, no_rows, None, None).await?.0.shape;
        existing.stale_files(name, &shape, options).await?;
        let file = format!("{name}.{}", options.format.extension());
        match &shape {
            ResultForm::Folder { structure, by, .. } => {
                let old = existing.old_folder(name, structure, by, options).await?;
                Ok((!old.data.is_empty() && new.count > 0).then(|| new.location.clone()))
            }
            ResultForm::File { structure, files } if existing.files.contains(&file) => {
                let file = OldFile::at(existing.folder.child(&file)?).await?;
                existing.compare(name, structure, &[], &file).await?;
                if !options.format.is_parquet() && !options.format.is_serial {
                    let harmonizer = Harmonizer {
                        name,
                        structure,
                        layout: files,
                        stage: &self.stage,
                        options,
                    };
                    harmonizer.compare_headers(&file).await?;
                }
                Ok(Some(file.location))
            }
            _ => Ok(None),
        }
    }

    /// The stored files that the new rows touch, if they have any rows.
    async fn open_stored(
        &self,
        existing: &ExistingOutput,
        name: &str,
        location: Location,
        new: &NewRows,
        described: Option<Structure>,
    ) -> Result<Option<Arc<Table>>> {
        let mut structure = new.structure.clone();
        for component in &mut structure.components {
            let mut stored = described.iter().flat_map(|own| &own.components);
            let stored = stored.find(|own| own.name == component.name);
            component.storage = stored.and_then(|own| own.storage);
            component.domain = None;
        }
        let conditions = match &self.options.partition_positions(&structure)[..] {
            [] => vec![],
            key_columns => vec![new.touched(key_columns)],
        };
        let (bare, reading) = (Declarations::default(), self.options.for_stored_files());
        let source = Source::open_at(location, name, Some(structure), &bare, &reading).await?;
        let table = source.prepare_where(&conditions).await?;
        let would_be_lost = [codes::IGNORED_COLUMN, codes::LINES_UNDER_TABLE];
        let mut warnings = table.take_warnings().into_iter();
        if let Some(warning) = warnings.find(|own| would_be_lost.contains(&own.code())) {
            let why = format!("{} would drop a part of what is stored", setting("merge"));
            return Err(existing.conflict(name, why).with_note(warning.message()));
        }
        let is_empty = table.scan(&[], &[]).parts().is_empty();
        Ok((!is_empty).then_some(table))
    }
}

/// Every row of the table's files, with their keys checked.
fn all_rows(table: &Arc<Table>) -> RowStream {
    let scan = table.scan(&Vec::from_iter(0..table.schema().fields().len()), &[]);
    let parts = stream::iter(0..scan.parts().len());
    let batches = parts.flat_map(move |part| scan.read(part));
    batches.map_ok(RowColumns::from).boxed()
}
