//! How two structures differ.

use std::collections::HashMap;
use std::fmt;

use vtl_model::{Component, Structure};

pub(crate) enum StructureChange<'a> {
    Added(&'a Component),
    Removed(&'a Component),
    /// The old component and the new one, which differ in their roles, their types or the case of their names.
    Changed(&'a Component, &'a Component),
}

/// The position of each component on each side, the old ones first. A name that the other side lacks is matched in any
/// case, as the columns of a file are.
pub(crate) fn counterparts(old: &Structure, new: &Structure) -> Vec<[Option<usize>; 2]> {
    let numbered = new.components.iter().enumerate();
    let mut exact: HashMap<&str, usize> =
        numbered.map(|(at, own)| (own.name.as_str(), at)).collect();
    let numbered = old.components.iter().enumerate();
    let mut pairs: Vec<[Option<usize>; 2]> = numbered
        .map(|(at, own)| [Some(at), exact.remove(own.name.as_str())])
        .collect();
    let mut unmatched: Vec<usize> = exact.into_values().collect();
    unmatched.sort_unstable();
    for (own, [_, other]) in old.components.iter().zip(&mut pairs) {
        let is_namesake = |at: &usize| new.components[*at].name.eq_ignore_ascii_case(&own.name);
        if other.is_none()
            && let Some(position) = unmatched.iter().position(is_namesake)
        {
            *other = Some(unmatched.remove(position));
        }
    }
    pairs.extend(unmatched.into_iter().map(|at| [None, Some(at)]));
    pairs
}

pub(crate) fn changes<'a>(old: &'a Structure, new: &'a Structure) -> Vec<StructureChange<'a>> {
    let change = |[before, after]: [Option<usize>; 2]| {
        let before = before.map(|at| &old.components[at]);
        Some(match (before, after.map(|at| &new.components[at])) {
            (Some(a), Some(b))
                if (&a.name, a.role, a.data_type) == (&b.name, b.role, b.data_type) =>
            {
                return None;
            }
            (Some(a), Some(b)) => StructureChange::Changed(a, b),
            (Some(a), None) => StructureChange::Removed(a),
            (None, b) => StructureChange::Added(b?),
        })
    };
    counterparts(old, new)
        .into_iter()
        .filter_map(change)
        .collect()
}

/// Such as `Measure of type Number`.
pub(crate) fn kind(component: &Component) -> String {
    format!("{} of type {}", component.role, component.data_type)
}

impl fmt::Display for StructureChange<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Added(new) => write!(f, "added component {}: {}", new.name, kind(new)),
            Self::Removed(old) => write!(f, "removed component {}: {}", old.name, kind(old)),
            Self::Changed(old, new) => {
                write!(f, "changed component {}: {}, now ", old.name, kind(old))?;
                if old.name != new.name {
                    write!(f, "{}: ", new.name)?;
                }
                f.write_str(&kind(new))
            }
        }
    }
}
