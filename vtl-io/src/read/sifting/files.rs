//! Preparing each file by itself, so that one that cannot be read is set aside and has no bearing on the others.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::DataType;
use futures::TryStreamExt;
use vtl_arrow::type_of;
use vtl_model::{Diagnostic, Role, Stage, Structure, Value, codes};

use super::reporter_in;
use super::rows::read_components;
use super::values::DistinctValues;
use crate::read::matching::{ColumnOrigin, ComponentNames, missing_columns, review};
use crate::read::preparing::{FilePlan, PathValues, check_together};
use crate::read::source::{FILES_AT_ONCE, SourceFiles};
use crate::read::table::TableFile;
use crate::read::{FileOrigin, InputFile, OpenFile, ReadContext, Result, tasks};

/// Files that contradict others are found one at a time, and each time all files are compared.
const MOST_CONTRADICTIONS: usize = 20;

/// A file that is set aside as a whole.
#[derive(Clone)]
pub(in crate::read) struct UnusableFile {
    pub name: String,
    /// Each error, with the component that it is about.
    pub errors: Vec<(Option<usize>, Diagnostic)>,
    pub reporters: HashSet<Value>,
    /// For each identifier, the value that all its rows have, or null.
    pub key: Vec<Value>,
}

/// The files of these positions in the listing: those that can be read, in the same order, and those that cannot.
pub(in crate::read) async fn prepare_each(
    files: &Arc<SourceFiles>,
    structure: &Structure,
    order: &[usize],
) -> Result<(Vec<TableFile>, Vec<UnusableFile>)> {
    let context = &files.context;
    let preparer = Arc::new(FilePreparer {
        files: files.clone(),
        names: ComponentNames::of(structure),
        expected: structure
            .components
            .iter()
            .map(|own| own.name.clone())
            .collect(),
        structure: structure.clone(),
    });
    // Opening waits for a store, and so runs for more files at once than preparing does.
    let open = |&index: &usize| {
        let opening = files.clone().open(index, preparer.expected.clone());
        async move { Ok(opening.await) }
    };
    let opened = tasks::all(order.iter().map(open).collect(), FILES_AT_ONCE).await?;
    let jobs = order.iter().zip(opened);
    let jobs = jobs.map(|(index, open)| preparer.clone().prepare(*index, open));
    let (mut usable, mut unusable) = (Vec::new(), Vec::new());
    for outcome in tasks::all(jobs.collect(), context.options.threads.saturating_mul(2)).await? {
        match outcome {
            Ok(file) => usable.push(file),
            Err(file) => unusable.push(file),
        }
    }
    for turn in 0.. {
        let Err(error) = check_together(context, structure, &usable).await else {
            break;
        };
        let is_author = |file: &TableFile| error.message().starts_with(&format!("{} ", file.name));
        let author = usable.iter().position(is_author);
        let Some(author) =
            author.filter(|_| error.code().stage == Stage::Input && turn < MOST_CONTRADICTIONS)
        else {
            return Err(error);
        };
        let file = usable.remove(author);
        unusable.push(UnusableFile::of(context, structure, &file, vec![(None, error)]).await);
    }
    Ok((usable, unusable))
}

type Prepared = std::result::Result<TableFile, UnusableFile>;

struct FilePreparer {
    files: Arc<SourceFiles>,
    structure: Structure,
    names: ComponentNames,
    expected: Arc<[String]>,
}

impl FilePreparer {
    async fn prepare(
        self: Arc<Self>,
        index: usize,
        open: Result<Arc<dyn OpenFile>>,
    ) -> Result<Prepared> {
        let (context, structure) = (&self.files.context, &self.structure);
        let listing = self.files.listing().await?;
        let listed = &listing.files[index];
        let outer = SourceFiles::outer_partition(listing);
        let check = |error: Diagnostic| match is_fault_of(&listed.file, &error, listing.files.len())
        {
            true => Ok(vec![(None, error)]),
            false => Err(error),
        };
        let unread = |errors, partition: &[(usize, Value)]| {
            Err(UnusableFile::unread(
                context,
                structure,
                &listed.file.name,
                partition,
                errors,
            ))
        };
        let partition = match PathValues::of(listed, &outer, structure, &self.names) {
            Ok(partition) => partition,
            Err(error) => return Ok(unread(check(error)?, &[])),
        };
        let plan = open
            .and_then(|open| FilePlan::of(listed, open, &partition, structure, &self.names))
            .and_then(|plan| plan.with_row_key(context, structure));
        let mut plan = match plan {
            Ok(plan) => plan,
            Err(error) => return Ok(unread(check(error)?, &partition.values)),
        };
        let mut errors = missing_columns(&context.name, structure, &plan.as_match());
        if errors.is_empty() {
            let reviewed = review(context, structure, &[plan.as_match()], false);
            let prepared = match reviewed {
                Ok(()) => plan.prepare().await,
                Err(error) => Err(error),
            };
            match prepared {
                Ok(file) => return Ok(Ok(file)),
                Err(error) => errors = check(error)?,
            }
        }
        // Its identifiers may still tell whose file it is.
        plan.wanted.retain(|own| own.component.is_identifier());
        for (origin, component) in plan.origins.iter_mut().zip(&structure.components) {
            if origin.in_file().is_some() {
                let position = plan
                    .wanted
                    .iter()
                    .position(|own| own.component.name == component.name);
                *origin = position.map_or(ColumnOrigin::Absent, ColumnOrigin::Column);
            }
        }
        Ok(match plan.prepare().await {
            Ok(keys) => Err(UnusableFile::of(context, structure, &keys, errors).await),
            Err(_) => unread(errors, &partition.values),
        })
    }
}

/// Whether an error is the fault of one file. A store that does not answer is not, and stops the run.
fn is_fault_of(file: &InputFile, error: &Diagnostic, files: usize) -> bool {
    let is_locked =
        error.code() == codes::INPUT_UNREACHABLE && matches!(file.place, FileOrigin::Disk(..));
    error.code().stage == Stage::Input || (is_locked && files > 1)
}

impl UnusableFile {
    /// A file of which only the path tells anything.
    pub(super) fn unread(
        context: &ReadContext,
        structure: &Structure,
        name: &str,
        partition: &[(usize, Value)],
        errors: Vec<(Option<usize>, Diagnostic)>,
    ) -> Self {
        let of_path = |column: usize| {
            let found = partition.iter().find(|own| own.0 == column);
            found.map_or(Value::Null, |own| own.1.clone())
        };
        let reporter = reporter_in(structure, &context.options).map(of_path);
        Self {
            name: name.to_owned(),
            errors,
            reporters: reporter.into_iter().filter(|own| !own.is_null()).collect(),
            key: structure
                .positions(Role::Identifier)
                .into_iter()
                .map(of_path)
                .collect(),
        }
    }

    /// Reads as much of the file's identifiers as it can.
    async fn of(
        context: &Arc<ReadContext>,
        structure: &Structure,
        file: &TableFile,
        errors: Vec<(Option<usize>, Diagnostic)>,
    ) -> Self {
        let reporter = reporter_in(structure, &context.options);
        let mut columns = Vec::new();
        let mut values = Vec::new();
        for column in structure.positions(Role::Identifier) {
            let data_type = structure.components[column].data_type;
            let stored = file.origins[column]
                .in_file()
                .map(|own| file.prepared.types()[own].clone());
            let stored = stored.filter(|own| *own != DataType::Null);
            columns.push((
                column,
                stored.unwrap_or_else(|| type_of(file.partition_value(column), data_type)),
            ));
            let most = if Some(column) == reporter {
                usize::MAX
            } else {
                2
            };
            values.push(DistinctValues::new(data_type, most));
        }
        for part in 0..file.prepared.parts().len() {
            let mut chunks = read_components(context, structure, (file, part), &columns);
            while let Ok(Some(read)) = chunks.try_next().await {
                values
                    .iter_mut()
                    .zip(&read.chunk.columns)
                    .for_each(|(own, array)| own.add(array));
            }
        }
        let mut all = Self::unread(context, structure, &file.name, &file.partition, errors);
        for ((key, values), (column, _)) in all.key.iter_mut().zip(&values).zip(&columns) {
            if key.is_null() {
                *key = values.only();
            }
            if Some(*column) == reporter {
                all.reporters.extend(values.all());
            }
        }
        all
    }
}
