//! A name that has no effect is refused if it is a slip for one that would have, since old data or a default value would
//! stand in for it. Other unused names are fine: many scripts may share one set of inputs.

use std::collections::BTreeSet;

use vtl_model::{Catalog, Diagnostic, codes, names, setting};

use super::{Inputs, Named, ScriptNames};
use crate::error::usage;

/// The names of data sets, by where their data is.
pub(super) struct DataNames<'a> {
    /// Those that are given one by one.
    pub named: &'a BTreeSet<String>,
    /// Those that the folders have.
    pub in_folders: &'a BTreeSet<String>,
    /// Whether the scripts may read a name.
    pub is_read: &'a dyn Fn(&str) -> bool,
}

impl Inputs {
    /// The project file's names, which a slip in a flag would leave in force. They are no slips for each other.
    fn inherited_for(&self, name: &str) -> &[String] {
        if self.inherited.iter().any(|own| own == name) {
            &[]
        } else {
            &self.inherited
        }
    }

    pub(super) fn refuse_misspelt_data(
        &self,
        catalog: &Catalog,
        data: &DataNames,
    ) -> Result<(), Diagnostic> {
        let DataNames {
            named,
            in_folders,
            is_read,
        } = *data;
        for name in named.iter().filter(|name| !self.is_result(name)) {
            if catalog.datasets.contains_key(name) || in_folders.contains(name) {
                continue;
            }
            let fallbacks = in_folders.difference(named).chain(self.inherited_for(name));
            if let Some(meant) = names::misspelt(
                name,
                fallbacks.map(String::as_str).filter(|own| is_read(own)),
            ) && (!is_read(name) || meant.eq_ignore_ascii_case(name))
            {
                let error = usage(format!(
                    "{} names {name}, which does not replace {meant}",
                    setting("data")
                ));
                return Err(error.with_help(format!("did you mean {meant}?")));
            }
        }

        let is_declared = |name: &str| {
            catalog
                .datasets
                .keys()
                .any(|declared| declared.eq_ignore_ascii_case(name))
        };
        let undeclared = named.union(in_folders).map(String::as_str);
        let undeclared: Vec<&str> = undeclared
            .filter(|name| is_read(name) && !is_declared(name) && !self.is_result(name))
            .collect();
        for name in catalog.datasets.keys() {
            let is_used = is_read(name) || named.contains(name) || in_folders.contains(name);
            if !is_used
                && let Some(meant) = names::misspelt(name, undeclared.iter().copied())
                && vtl_sdmx::find_dataflow(catalog, name).is_none()
            {
                let message = format!(
                    "a structure file declares {name}, which has no data, and not {meant}, which is read"
                );
                return Err(usage(message).with_help(format!("did you mean {meant}?")));
            }
        }
        Ok(())
    }

    /// Returns a warning for each unused name that is no slip, while some scalar keeps its default.
    pub(super) fn refuse_misspelt_scalars(
        &self,
        catalog: &Catalog,
        names: &ScriptNames,
    ) -> Result<Vec<Diagnostic>, Diagnostic> {
        let is_set = |name: &str| {
            self.set
                .iter()
                .any(|own| own.name.eq_ignore_ascii_case(name))
        };
        let with_defaults = catalog
            .scalars
            .iter()
            .filter(|(name, scalar)| scalar.value.is_some() && !is_set(name));
        let with_defaults: Vec<&String> = with_defaults.map(|(name, _)| name).collect();
        let mut warnings = Vec::new();
        for Named { name, .. } in &self.set {
            if names.may_read(name)
                || catalog
                    .scalars
                    .keys()
                    .any(|declared| declared.eq_ignore_ascii_case(name))
            {
                continue;
            }
            let inherited = self.inherited_for(name).iter().filter(|name| is_set(name));
            let defaults = with_defaults
                .iter()
                .copied()
                .chain(inherited)
                .map(String::as_str);
            let defaults: Vec<&str> = defaults.filter(|name| names.may_read(name)).collect();
            if defaults.is_empty() {
                continue;
            }
            let message = format!(
                "{} names {name}, which the scripts do not read",
                setting("set")
            );
            let note = format!(
                "these keep their default values: {}",
                names::list(&defaults)
            );
            match names::misspelt(name, defaults) {
                Some(meant) => {
                    return Err(usage(message)
                        .with_note(note)
                        .with_help(format!("did you mean {meant}?")));
                }
                None => {
                    warnings.push(Diagnostic::new(codes::UNDECLARED_SET, message).with_note(note))
                }
            }
        }
        Ok(warnings)
    }
}
