//! Which partitions of a result a run stands for.

use std::collections::BTreeSet;

use vtl_model::names::{self, Lookup};
use vtl_model::{Component, Diagnostic, Structure, Value, codes, setting};

use super::{WriteOptions, partition_name};

/// Partitions are known by the folders that we would give them.
#[derive(Clone)]
pub(super) struct PartitionScope {
    result: String,
    replaces_all: bool,
    /// A partition matches one of these if, for each position among the levels, it has one of the levels given for it.
    named: Vec<Vec<(usize, String)>>,
    up_to_date: BTreeSet<String>,
}

impl PartitionScope {
    pub fn new(name: &str, by: &[Component], options: &WriteOptions) -> Result<Self, Diagnostic> {
        let refuse = |why: String| {
            let message = format!("{} names {why}", setting("replace"));
            Diagnostic::new(codes::BAD_PARTITIONING, message)
        };
        let level = |(component, text): &(String, String)| {
            let all = || by.iter().map(|own| own.name.as_str());
            let Lookup::Found(at) = names::lookup(component, false, all().zip(0..)) else {
                return Err(
                    refuse(format!("{component}, which {name} is not partitioned by"))
                        .with_note(format!("it is partitioned by {}", names::list(all()))),
                );
            };
            let data_type = by[at].data_type;
            let value = Value::parse(text, data_type).ok_or_else(|| {
                refuse(format!(
                    "{component}={text}, but {component} is of type {data_type}"
                ))
            })?;
            let level = partition_name::folder_of(&by[at..=at], &[value], options.periods);
            Ok((at, level.map_err(refuse)?))
        };
        let named = options.replace.iter();
        let up_to_date = options.up_to_date.get(name).into_iter().flatten();
        let respelt = |folder: &String| {
            partition_name::respelt(by, &Vec::from_iter(folder.split('/')), options.periods)
        };
        Ok(Self {
            result: name.to_owned(),
            replaces_all: options.replace_all,
            named: named
                .map(|values| values.iter().map(level).collect())
                .collect::<Result<_, Diagnostic>>()?,
            up_to_date: up_to_date.filter_map(respelt).collect(),
        })
    }

    fn is_named(&self, folder: &str) -> bool {
        let levels: Vec<&str> = folder.split('/').collect();
        self.named.iter().any(|given| {
            given.iter().all(|(at, _)| {
                let mut choices = given.iter().filter(|(other, _)| other == at);
                choices.any(|(_, level)| levels.get(*at) == Some(&level.as_str()))
            })
        })
    }

    /// Whether the points of this partition are to be written. It fails if the run may have none there.
    pub fn takes(&self, folder: &str) -> Result<bool, Diagnostic> {
        if self.named.is_empty() || self.is_named(folder) {
            return Ok(!self.up_to_date.contains(folder));
        }
        let message = format!(
            "{} has a point in {folder}, which is outside what {} names",
            self.result,
            setting("replace")
        );
        Err(Diagnostic::new(codes::BAD_PARTITIONING, message)
            .with_help("filter the result, or name that partition too"))
    }

    /// Whether a stored partition goes if the run has no point for it.
    pub fn removes(&self, folder: &str) -> bool {
        (self.replaces_all || self.is_named(folder)) && !self.up_to_date.contains(folder)
    }
}

impl WriteOptions {
    /// Whether a run stands for a result's stored partition, and so removes it unless it has a point there.
    pub fn stands_for(&self, name: &str, structure: &Structure, folder: &str) -> bool {
        let by = self.partition_positions(structure).into_iter();
        let by = Vec::from_iter(by.map(|at| structure.components[at].clone()));
        let folder = partition_name::respelt(&by, &Vec::from_iter(folder.split('/')), self.periods);
        let scope = PartitionScope::new(name, &by, self).ok();
        self.replace_all
            || scope
                .zip(folder)
                .is_some_and(|(scope, folder)| scope.is_named(&folder))
    }
}
