//! What the settings say of one data set's components.

use std::collections::BTreeSet;

use vtl_model::{Diagnostic, NumberStorage, Role, ScalarType, Structure, codes, names, setting};

use super::matching::ComponentNames;
use super::{ReadOptions, Result, row_key};

/// What the settings `id`, `measure`, `viral` and `type` say of one data set. Names match as a file's columns do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]

pub struct Declarations {
    /// An empty list declares a data set without identifiers.
    pub identifiers: Option<Vec<String>>,
    pub measures: Vec<String>,
    pub viral: Vec<String>,
    /// Each component's name, with what [`parse_type`](crate::parse_type) gives.
    pub types: Vec<(String, ScalarType, Option<NumberStorage>)>,
    /// The name of an identifier that numbers the rows.
    pub row_key: Option<String>,
    /// The worksheet to read, if the data is in workbooks.
    pub sheet: Option<String>,
    /// A later file revises the earlier ones.
    pub revisions: bool,
    /// The version to read, if it is a table with a log.
    pub table_version: Option<u64>,
}

impl Declarations {
    /// The options of a run, with what is said of this data set alone.
    pub fn read_options(&self, common: &ReadOptions) -> ReadOptions {
        ReadOptions {
            row_key: self.row_key.clone(),
            sheet: self.sheet.clone(),
            revisions: self.revisions,
            table_version: self.table_version,
            ..common.clone()
        }
    }

    /// The identifiers that the data has as columns. With a row key it needs none.
    pub fn stored_identifiers(&self) -> Option<Vec<String>> {
        let Some(key) = &self.row_key else {
            return self.identifiers.clone();
        };
        let all = self.identifiers.iter().flatten();
        let others = all.filter(|name| !name.eq_ignore_ascii_case(key));
        Some(others.cloned().collect())
    }

    /// Applies `row-key`, `viral` and `type` to a structure. Its identifiers and measures stand, and the warning says so if
    /// `id` or `measure` would have others.
    pub fn apply(
        &self,
        name: &str,
        mut structure: Structure,
    ) -> Result<(Structure, Option<Diagnostic>)> {
        if let Some(key) = &self.row_key {
            row_key::declare(name, key, &mut structure)?;
        }
        let all: Vec<String> = structure
            .components
            .iter()
            .map(|component| component.name.clone())
            .collect();
        let lookup = ComponentFinder::new(name, &all);
        // A structure wins over these two, so they may name what it lacks. But a slip for what it has is refused.
        let identifiers = self.identifiers.as_deref().unwrap_or_default();
        for (key, declared) in [("id", identifiers), ("measure", &self.measures)] {
            for name in declared {
                if names::nearest(name, all.iter().map(String::as_str)).is_some() {
                    lookup.one(key, name)?;
                }
            }
        }
        let differs = |role, declared: &[String]| {
            let declared: Option<BTreeSet<usize>> = declared
                .iter()
                .map(|name| lookup.names.find(name))
                .collect();
            declared != Some(structure.positions(role).into_iter().collect())
        };
        let ignored = match &self.identifiers {
            Some(identifiers)
                if differs(
                    Role::Identifier,
                    &[identifiers, self.row_key.as_slice()].concat(),
                ) =>
            {
                Some(("id", "identifiers", Role::Identifier))
            }
            _ if !self.measures.is_empty() && differs(Role::Measure, &self.measures) => {
                Some(("measure", "measures", Role::Measure))
            }
            _ => None,
        };
        let warning = ignored.map(|(key, what, role)| {
            let own = names::list(
                structure
                    .positions(role)
                    .into_iter()
                    .map(|column| &all[column]),
            );
            let message = format!(
                "{} is ignored, since {name} has a structure already; its {what}: {own}",
                setting(key)
            );
            Diagnostic::new(codes::IGNORED_DECLARATION, message).with_help(format!(
                "give another structure with {}",
                setting("structure")
            ))
        });
        for column in lookup.all("viral", &self.viral)? {
            let component = &mut structure.components[column];
            if component.is_identifier() {
                let message = format!(
                    "{} names {}, which is an identifier of {name}",
                    setting("viral"),
                    component.name
                );
                return Err(Diagnostic::new(codes::BAD_DECLARATION, message));
            }
            component.role = Role::ViralAttribute;
        }
        for (declared, data_type, storage) in &self.types {
            let component = &mut structure.components[lookup.one("type", declared)?];
            component.data_type = *data_type;
            component.storage = *storage;
        }
        Ok((structure, warning))
    }

    /// Every name that it mentions.
    pub(super) fn names(&self) -> Vec<String> {
        let typed = self.types.iter().map(|(name, ..)| name);
        let all = self
            .identifiers
            .iter()
            .flatten()
            .chain(&self.measures)
            .chain(&self.viral)
            .chain(typed);
        let mut seen = BTreeSet::new();
        all.filter(|name| seen.insert(*name)).cloned().collect()
    }
}

/// Finds the components that settings name. `key` is the setting, for messages.
pub(super) struct ComponentFinder<'a> {
    dataset: &'a str,
    columns: &'a [String],
    pub names: ComponentNames,
}

impl<'a> ComponentFinder<'a> {
    pub fn new(dataset: &'a str, columns: &'a [String]) -> Self {
        Self {
            dataset,
            columns,
            names: ComponentNames::new(columns.iter().map(String::as_str)),
        }
    }

    pub fn one(&self, key: &str, name: &str) -> Result<usize> {
        self.names.find(name).ok_or_else(|| {
            let error = Diagnostic::new(
                codes::BAD_DECLARATION,
                format!(
                    "{} names {name}, which {} lacks",
                    setting(key),
                    self.dataset
                ),
            )
            .with_note(format!("it has {}", names::list(self.columns)));
            match names::nearest(name, self.columns.iter().map(String::as_str)) {
                Some(nearest) => error.with_help(format!("did you mean {nearest}?")),
                None => error,
            }
        })
    }

    pub fn all(&self, key: &str, names: &[String]) -> Result<BTreeSet<usize>> {
        names.iter().map(|name| self.one(key, name)).collect()
    }
}
