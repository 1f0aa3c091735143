//! Finds a field by its name, also among thousands.

use std::collections::{HashMap, HashSet};

use vtl_model::names::{self, Lookup};
use vtl_parser::ast::ComponentName;

use crate::failure::Outcome;
use crate::scope::ambiguous;
use crate::table::Field;

/// An index of some fields, for looking up many names.
pub(crate) struct FieldIndex {
    /// The positions of the fields of each name, in lower case.
    positions: HashMap<String, Vec<usize>>,
    aliases: HashSet<String>,
}

impl FieldIndex {
    pub fn of(fields: &[Field]) -> Self {
        let mut positions: HashMap<String, Vec<usize>> = HashMap::new();
        for (position, field) in fields.iter().enumerate() {
            let name = field.name().to_ascii_lowercase();
            positions.entry(name).or_default().push(position);
        }
        let aliases = fields.iter().flat_map(|field| &field.aliases);
        Self {
            positions,
            aliases: aliases.cloned().collect(),
        }
    }

    /// The positions of the fields that have this name, in any case.
    pub fn named(&self, name: &str) -> impl Iterator<Item = usize> + use<'_> {
        let positions = self.positions.get(&name.to_ascii_lowercase());
        positions.into_iter().flatten().copied()
    }

    /// As [`find_field`], among the fields that were indexed.
    pub fn find(&self, fields: &[Field], wanted: &ComponentName) -> Outcome<Option<usize>> {
        let is_alias = |alias: &String| self.aliases.contains(alias);
        find_among(fields, self.named(&wanted.name.text), is_alias, wanted)
    }
}

/// The position of the field that a name means, if there is one.
pub(crate) fn find_field(fields: &[Field], wanted: &ComponentName) -> Outcome<Option<usize>> {
    let is_alias = |alias: &String| fields.iter().any(|field| field.aliases.contains(alias));
    find_among(fields, 0..fields.len(), is_alias, wanted)
}

fn find_among(
    fields: &[Field],
    candidates: impl Iterator<Item = usize>,
    is_alias: impl Fn(&String) -> bool,
    wanted: &ComponentName,
) -> Outcome<Option<usize>> {
    let exact_alias = wanted
        .alias
        .as_ref()
        .is_some_and(|alias| is_alias(&alias.text));
    let in_operand = |position: &usize| match &wanted.alias {
        Some(alias) if exact_alias => fields[*position].aliases.contains(&alias.text),
        Some(alias) => fields[*position].goes_by(alias),
        None => true,
    };
    let candidates = candidates
        .filter(in_operand)
        .map(|position| (fields[position].name(), position));
    match names::lookup(&wanted.name.text, wanted.name.quoted, candidates) {
        Lookup::Found(position) => Ok(Some(position)),
        Lookup::Missing => Ok(None),
        Lookup::Ambiguous(positions) => {
            let choices = positions
                .iter()
                .map(|&position| fields[position].qualified_name());
            Err(ambiguous(&wanted.name.text, wanted.span(), choices).into())
        }
    }
}
