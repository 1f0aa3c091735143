//! From a source to a table: pruning partitions, matching columns, and finding the types that hold every file's values.

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures::StreamExt;
use vtl_model::{Diagnostic, NumberStorage, ScalarType, Structure, Value, codes};

use super::listing::{Listed, counting_order};
use super::matching::{ColumnOrigin, ComponentNames, FileMatch, review};
use super::partitions::Segment;
use super::sifting::{self, Sifted, Unsifted};
use super::source::{FILES_AT_ONCE, SourceFiles};
use super::table::TableFile;
use super::widening::common_type;
use super::{
    BadCells, Condition, OpenFile, ReadContext, Result, Stamp, Table, WantedColumn, row_key, tasks,
};
use crate::DatasetFile;

/// A table of the files that may meet the conditions. Any fault is an error.
pub(super) async fn prepare(
    files: &Arc<SourceFiles>,
    structure: &Structure,
    conditions: &[Condition],
) -> Result<Arc<Table>> {
    let context = &files.context;
    let listing = files.listing().await?;
    let structure = &with_storage(structure, context.options.doubles);
    let names = ComponentNames::of(structure);
    let outer = SourceFiles::outer_partition(listing);
    let partition = |listed| PathValues::of(listed, &outer, structure, &names);
    let partitions = listing
        .files
        .iter()
        .map(partition)
        .collect::<Result<Vec<_>>>()?;
    // Rows are numbered through all the files, so that a filter does not change their numbers.
    let row_key = row_key::position(context, structure);
    let mut kept = reading_order(context, &listing.files, &partitions);
    kept.retain(|&file| row_key.is_some() || partitions[file].may_satisfy(conditions, structure));

    let expected: Arc<[String]> = structure
        .components
        .iter()
        .map(|component| component.name.clone())
        .collect();
    let jobs = kept
        .iter()
        .map(|&file| files.clone().open(file, expected.clone()))
        .collect();
    let opened = tasks::all(jobs, FILES_AT_ONCE).await?;
    let plan = |(&file, open): (&usize, _)| {
        let (listed, partition) = (&listing.files[file], &partitions[file]);
        FilePlan::of(listed, open, partition, structure, &names)?.with_row_key(context, structure)
    };
    let plans = kept
        .iter()
        .zip(opened)
        .map(plan)
        .collect::<Result<Vec<_>>>()?;
    let matches: Vec<_> = plans.iter().map(FilePlan::as_match).collect();
    review(context, structure, &matches, kept.len() < partitions.len())?;

    let prepared = prepare_all(plans, context.options.threads).await?;
    // A filter must not decide whether local midnights are days.
    if kept.len() < partitions.len() && context.awaits_instants.load(Relaxed) {
        return Box::pin(prepare(files, structure, &[])).await;
    }
    check_together(context, structure, &prepared).await?;
    let input = with_types(files, structure, &partitions, prepared).await?;
    if !context.options.revisions {
        return Ok(Arc::new(input.table_of(input.files.clone())));
    }
    let Sifted { table, faults } = input.sift().await?;
    faults.refuse_any().map(|()| table)
}

/// A table of all rows that can be read, and the faults of the others.
pub(super) async fn prepare_past_faults(
    files: &Arc<SourceFiles>,
    structure: &Structure,
) -> Result<Sifted> {
    let context = &files.context;
    let listing = files.listing().await?;
    let structure = &with_storage(structure, context.options.doubles);
    let names = ComponentNames::of(structure);
    let outer = SourceFiles::outer_partition(listing);
    // A bad path becomes a fault when its file is prepared.
    let partition = |listed| PathValues::of(listed, &outer, structure, &names).unwrap_or_default();
    let partitions: Vec<_> = listing.files.iter().map(partition).collect();
    let order = reading_order(context, &listing.files, &partitions);
    let (prepared, unusable) = sifting::prepare_each(files, structure, &order).await?;
    let input = with_types(files, structure, &partitions, prepared).await?;
    Unsifted { unusable, ..input }.sift().await
}

/// The positions of the files by their partitions or, if they are revisions, by their names.
fn reading_order(context: &ReadContext, files: &[Listed], partitions: &[PathValues]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..files.len()).collect();
    if context.options.revisions {
        // With its ending, `B01.csv` would come after `B01-2.csv`.
        order.sort_by_cached_key(|&file| {
            let name = files[file].file.name.as_str();
            let stem = context.options.formats.data_stem(name);
            let before_ending = || {
                name.rsplit_once('.')
                    .filter(|(_, ending)| !ending.contains('/'))
            };
            counting_order(stem.or_else(|| Some(before_ending()?.0)).unwrap_or(name))
        });
    } else {
        order.sort_by(|&a, &b| partitions[a].order(&partitions[b]));
    }
    order
}

/// Refuses files that contradict each other.
pub(super) async fn check_together(
    context: &ReadContext,
    structure: &Structure,
    files: &[TableFile],
) -> Result<()> {
    let together: Vec<_> = files
        .iter()
        .map(|file| DatasetFile {
            name: &file.name,
            prepared: &*file.prepared,
            partition: &file.partition,
        })
        .collect();
    for format in context.options.formats.all() {
        format.check_files(structure, &together).await?;
    }
    Ok(())
}

/// Finds the types that hold the values of all the prepared files, and of all partitions.
async fn with_types(
    files: &SourceFiles,
    structure: &Structure,
    partitions: &[PathValues],
    prepared: Vec<TableFile>,
) -> Result<Unsifted> {
    let context = &files.context;
    let mut types = Vec::new();
    let mut has_outliers = false;
    for (column, component) in structure.components.iter().enumerate() {
        let of_paths = partitions.iter().filter_map(|own| own.value(column));
        let given = sifting::values_given(&prepared, &component.name);
        let values: Vec<&Value> = of_paths.chain(given).collect();
        if context.options.sets_aside
            && values.is_empty()
            && let Some(exact) = sifting::type_for_most(component, column, &prepared).await
        {
            has_outliers = true;
            context.retract(
                codes::TOO_MANY_DIGITS,
                &format!("column {}:", component.name),
            );
            types.push(exact);
        } else {
            types.push(common_type(context, component, column, &values, &prepared).await?);
        }
    }
    Ok(Unsifted {
        context: context.clone(),
        structure: structure.clone(),
        types,
        files: prepared,
        unusable: Vec::new(),
        has_outliers,
        file_counts: (partitions.len(), files.opened()),
    })
}

fn with_storage(structure: &Structure, doubles: bool) -> Structure {
    let mut structure = structure.clone();
    for component in &mut structure.components {
        let storage = if doubles {
            Some(NumberStorage::Double)
        } else {
            component.storage
        };
        component.storage = storage.filter(|_| component.data_type == ScalarType::Number);
    }
    structure
}

/// The values that a file's path gives to components.
#[derive(Default)]
pub(super) struct PathValues {
    /// Components and their values, outermost first.
    pub values: Vec<(usize, Value)>,
    unused: Vec<String>,
}

impl PathValues {
    pub fn of(
        listed: &Listed,
        outer: &[Segment],
        structure: &Structure,
        names: &ComponentNames,
    ) -> Result<Self> {
        let file = &listed.file.name;
        let mut all = Self {
            values: Vec::new(),
            unused: Vec::new(),
        };
        for (index, segment) in outer.iter().chain(&listed.partition).enumerate() {
            let Some(column) = names.find(&segment.name) else {
                if index >= outer.len() {
                    all.unused.push(segment.name.clone());
                }
                continue;
            };
            let value = segment.value(&structure.components[column], file)?;
            match all.value(column) {
                None => all.values.push((column, value)),
                Some(same) if *same == value => {}
                Some(_) => {
                    let message = format!("the path of {file} gives {} two values", segment.name);
                    return Err(Diagnostic::new(codes::BAD_PARTITION, message));
                }
            }
        }
        Ok(all)
    }

    fn value(&self, column: usize) -> Option<&Value> {
        self.values
            .iter()
            .find(|(other, _)| *other == column)
            .map(|(_, value)| value)
    }

    /// Orders partitions by value, which for periods and escaped texts is not the order of the names.
    fn order(&self, other: &Self) -> Ordering {
        let by_value = |a: &Value, b: &Value| match (a.as_f64(), b.as_f64()) {
            (Some(a), Some(b)) => a.total_cmp(&b),
            _ => a.compare(b).unwrap_or(a.is_null().cmp(&b.is_null())),
        };
        let mut levels = self
            .values
            .iter()
            .zip(&other.values)
            .map(|(a, b)| a.0.cmp(&b.0).then_with(|| by_value(&a.1, &b.1)));
        levels
            .find(|order| order.is_ne())
            .unwrap_or(self.values.len().cmp(&other.values.len()))
    }

    /// Whether the file may have rows that meet the conditions. Only identifiers count: for another component, a file
    /// may have a column of its own that overrides the folder.
    fn may_satisfy(&self, conditions: &[Condition], structure: &Structure) -> bool {
        let bounds = |column: usize| {
            let value = self.value(column)?;
            structure.components[column]
                .is_identifier()
                .then_some((value, value))
        };
        conditions
            .iter()
            .all(|condition| condition.may_hold(&bounds))
    }
}

/// What is wanted of one file.
pub(super) struct FilePlan<'a> {
    name: &'a str,
    size: u64,
    stamp: Stamp,
    open: Arc<dyn OpenFile>,
    partition: &'a PathValues,
    /// The columns to read, in the file's order.
    pub wanted: Vec<WantedColumn>,
    pub origins: Vec<ColumnOrigin>,
    unused: Vec<String>,
}

impl<'a> FilePlan<'a> {
    pub fn of(
        listed: &'a Listed,
        open: Arc<dyn OpenFile>,
        partition: &'a PathValues,
        structure: &Structure,
        names: &ComponentNames,
    ) -> Result<Self> {
        let name = &listed.file.name;
        let mut origins = vec![ColumnOrigin::Absent; structure.components.len()];
        let mut wanted = Vec::new();
        partition
            .values
            .iter()
            .for_each(|(column, _)| origins[*column] = ColumnOrigin::Partition);
        let mut unused = partition.unused.clone();
        let found: Vec<&str> = open
            .columns()
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        for (column, component) in names.assign(&found, name)?.into_iter().enumerate() {
            match component {
                Some(component) => {
                    origins[component] = ColumnOrigin::Column(wanted.len());
                    wanted.push(WantedColumn {
                        column,
                        component: structure.components[component].clone(),
                    });
                }
                None => unused.push(found[column].to_owned()),
            }
        }
        Ok(Self {
            name,
            size: listed.file.size,
            stamp: listed.file.stamp(),
            open,
            partition,
            wanted,
            origins,
            unused,
        })
    }

    pub fn with_row_key(mut self, context: &ReadContext, structure: &Structure) -> Result<Self> {
        if let Some(key) = row_key::position(context, structure) {
            row_key::supply(
                self.name,
                &structure.components[key],
                &mut self.origins[key],
            )?;
        }
        Ok(self)
    }

    pub fn as_match(&self) -> FileMatch<'_> {
        FileMatch {
            file: self.name,
            open: &*self.open,
            origins: &self.origins,
            unused: &self.unused,
        }
    }

    pub fn prepare(&self) -> impl Future<Output = Result<TableFile>> + Send + use<> {
        let prepared = self.open.clone().prepare(self.wanted.clone());
        let (name, size, stamp) = (self.name.to_owned(), self.size, self.stamp.clone());
        let (origins, partition) = (self.origins.clone(), self.partition.values.clone());
        async move {
            Ok(TableFile {
                name,
                size,
                stamp,
                prepared: prepared.await?,
                origins,
                partition,
            })
        }
    }
}

/// Prepares all the files. The bad cells of several files make one error.
async fn prepare_all(plans: Vec<FilePlan<'_>>, threads: usize) -> Result<Vec<TableFile>> {
    let jobs = plans.iter().map(FilePlan::prepare).collect();
    let mut outcomes = tasks::outcomes(jobs, threads.saturating_mul(2));
    let mut files = Vec::new();
    let mut bad_cells = BadCells::default();
    while !bad_cells.is_full()
        && let Some(outcome) = outcomes.next().await
    {
        match outcome {
            Ok(file) => files.push(file),
            Err(error) => bad_cells.absorb(error)?,
        }
    }
    bad_cells.finish().map(|()| files)
}
