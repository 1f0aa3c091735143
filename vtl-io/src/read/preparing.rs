//! From a source to a table: pruning partitions, matching columns, and finding the types that hold every file's values.

use std::cmp::Ordering;
use std::sync::Arc;

use futures::StreamExt;
use vtl_model::{Diagnostic, NumberStorage, ScalarType, Structure, Value, codes};

use super::listing::Listed;
use super::matching::{ColumnOrigin, ComponentNames, FileMatch, review};
use super::partitions::Segment;
use super::source::{FILES_AT_ONCE, SourceFiles};
use super::table::TableFile;
use super::widening::common_type;
use super::{BadCells, Condition, OpenFile, Result, Stamp, Table, WantedColumn, row_key, tasks};
use crate::DatasetFile;

pub(super) async fn prepare(
    files: &Arc<SourceFiles>,
    structure: &Structure,
    conditions: &[Condition],
) -> Result<Table> {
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
    let mut kept: Vec<usize> = (0..partitions.len())
        .filter(|&file| row_key.is_some() || partitions[file].may_satisfy(conditions, structure))
        .collect();
    kept.sort_by(|&a, &b| partitions[a].order(&partitions[b]));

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
        FilePlan::of(
            &listing.files[file],
            open,
            &partitions[file],
            structure,
            &names,
        )
    };
    let mut plans = kept
        .iter()
        .zip(opened)
        .map(plan)
        .collect::<Result<Vec<_>>>()?;
    if let Some(key) = row_key {
        for plan in &mut plans {
            row_key::supply(
                plan.name,
                &structure.components[key],
                &mut plan.origins[key],
            )?;
        }
    }
    let matches: Vec<_> = plans
        .iter()
        .map(|plan| FileMatch {
            file: plan.name,
            open: &*plan.open,
            origins: &plan.origins,
            unused: &plan.unused,
        })
        .collect();
    review(context, structure, &matches, kept.len() < partitions.len())?;

    let prepared = prepare_all(plans, context.options.threads).await?;
    let together: Vec<_> = prepared
        .iter()
        .map(|file| DatasetFile {
            name: &file.name,
            prepared: &*file.prepared,
            partition: &file.partition,
        })
        .collect();
    for format in files.formats().all() {
        format.check_files(structure, &together).await?;
    }
    let mut types = Vec::new();
    for (column, component) in structure.components.iter().enumerate() {
        let values: Vec<&Value> = partitions
            .iter()
            .filter_map(|partition| partition.value(column))
            .collect();
        types.push(common_type(context, component, column, &values, &prepared).await?);
    }
    Ok(Table::new(
        context,
        structure,
        types,
        prepared,
        (partitions.len(), files.opened()),
    ))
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
struct PathValues {
    /// Components and their values, outermost first.
    values: Vec<(usize, Value)>,
    unused: Vec<String>,
}

impl PathValues {
    fn of(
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
struct FilePlan<'a> {
    name: &'a str,
    size: u64,
    stamp: Stamp,
    open: Arc<dyn OpenFile>,
    partition: &'a PathValues,
    /// The columns to read, in the file's order.
    wanted: Vec<WantedColumn>,
    origins: Vec<ColumnOrigin>,
    unused: Vec<String>,
}

impl<'a> FilePlan<'a> {
    fn of(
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
}

/// Prepares all the files. The bad cells of several files make one error.
async fn prepare_all(mut plans: Vec<FilePlan<'_>>, threads: usize) -> Result<Vec<TableFile>> {
    let jobs = plans
        .iter_mut()
        .map(|plan| plan.open.clone().prepare(std::mem::take(&mut plan.wanted)))
        .collect();
    let mut outcomes = tasks::outcomes(jobs, threads.saturating_mul(2));
    let mut files = Vec::new();
    let mut bad_cells = BadCells::default();
    for FilePlan {
        name,
        size,
        stamp,
        origins,
        partition,
        ..
    } in plans
    {
        match outcomes.next().await {
            Some(Ok(prepared)) => files.push(TableFile {
                name: name.to_owned(),
                size,
                stamp,
                prepared,
                origins,
                partition: partition.values.clone(),
            }),
            Some(Err(error)) => bad_cells.absorb(error)?,
            None => break,
        }
        if bad_cells.is_full() {
            break;
        }
    }
    bad_cells.finish().map(|()| files)
}
