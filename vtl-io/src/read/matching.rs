//! Matching a file's columns and its folders' names to components, by name.

use foldhash::{HashMap, HashSet};
use vtl_model::{Component, Diagnostic, Role, Structure, codes, names, setting};

use super::{FileColumn, OpenFile, OwnType, ReadContext, Result};

/// Where one file has a component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ColumnOrigin {
    /// The component is at this position among the columns that are wanted of the file.
    Column(usize),
    Partition,
    /// The component is the row key, which no file has.
    RowNumber,
    Absent,
}

impl ColumnOrigin {
    pub fn in_file(self) -> Option<usize> {
        match self {
            Self::Column(position) => Some(position),
            _ => None,
        }
    }
}

/// A name without regard to case, or to blanks around it.
pub(super) fn folded(name: &str) -> String {
    name.trim().to_lowercase()
}

/// Finds components by the names that files give them.
pub(super) struct ComponentNames {
    exact: HashMap<String, usize>,
    /// The component that a name means in any case; `None` where several components differ only in case.
    loose: HashMap<String, Option<usize>>,
}

impl ComponentNames {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut all = Self {
            exact: HashMap::default(),
            loose: HashMap::default(),
        };
        names.into_iter().for_each(|name| _ = all.add(name));
        all
    }

    pub fn of(structure: &Structure) -> Self {
        Self::new(
            structure
                .components
                .iter()
                .map(|component| component.name.as_str()),
        )
    }

    /// The position of a name, which is the next if it is new.
    pub fn add(&mut self, name: &str) -> usize {
        let next = self.exact.len();
        let position = *self.exact.entry(name.to_owned()).or_insert(next);
        if position == next {
            self.loose
                .entry(folded(name))
                .and_modify(|only| *only = None)
                .or_insert(Some(next));
        }
        position
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.exact
            .get(name)
            .or_else(|| self.exact.get(name.trim()))
            .copied()
            .or_else(|| *self.loose.get(&folded(name))?)
    }

    /// For each of a file's names, the component that it is. An exact match beats a loose one.
    pub fn assign(&self, found: &[&str], file: &str) -> Result<Vec<Option<usize>>> {
        let exact: HashSet<usize> = found
            .iter()
            .filter_map(|name| self.exact.get(*name).copied())
            .collect();
        let mut taken = HashMap::default();
        let assign = |name: &&str| {
            let is_exact = self.exact.contains_key(*name);
            let Some(component) = self
                .find(name)
                .filter(|component| is_exact || !exact.contains(component))
            else {
                return Ok(None);
            };
            match taken.insert(component, name.to_string()) {
                None => Ok(Some(component)),
                Some(other) => Err(Diagnostic::new(
                    codes::BAD_HEADER,
                    format!("{file} has two columns for one component: {other:?} and {name:?}"),
                )),
            }
        };
        found.iter().map(assign).collect()
    }
}

/// How one file's columns match the components.
pub(super) struct FileMatch<'a> {
    pub file: &'a str,
    pub open: &'a dyn OpenFile,
    pub origins: &'a [ColumnOrigin],
    /// The names of its columns and partitions that are no component.
    pub unused: &'a [String],
}

/// Refuses or warns of components that files lack, and warns of columns that the structure lacks.
/// If other files were pruned, a measure that none of these has may be in those.
pub(super) fn review(
    context: &ReadContext,
    structure: &Structure,
    files: &[FileMatch],
    pruned: bool,
) -> Result<()> {
    let name = &context.name;
    for (column, component) in structure.components.iter().enumerate() {
        let lacking: Vec<_> = files
            .iter()
            .filter(|file| {
                file.origins[column] == ColumnOrigin::Absent && !file.open.may_lack(component)
            })
            .collect();
        let Some(first) = lacking.first() else {
            continue;
        };
        let fact = lack(name, first.file, component);
        let nowhere = lacking.len() == files.len() && !pruned;
        if component.is_identifier()
            || !component.nullable
            || (component.role == Role::Measure && nowhere)
        {
            return Err(refusal(name, first, component));
        }
        // A column that some file has beside the component is not the component under another name.
        let having = files
            .iter()
            .filter(|file| file.origins[column] != ColumnOrigin::Absent);
        let beside: HashSet<String> = having
            .flat_map(|file| file.unused)
            .map(|name| folded(name))
            .collect();
        for file in &lacking {
            if component.role == Role::Measure && !has_a_measure(file, structure) {
                return Err(refusal(name, file, component));
            }
            let others = file
                .unused
                .iter()
                .filter(|other| !other.trim().is_empty() && !beside.contains(&folded(other)));
            check_not_renamed(
                name,
                file.file,
                component,
                &others.map(String::as_str).collect::<Vec<_>>(),
            )?;
        }
        let others = match lacking.len() {
            1 => String::new(),
            all => format!(", as in {} more of its {} files", all - 1, files.len()),
        };
        context.warn(Diagnostic::new(
            codes::ABSENT_COLUMN,
            format!("{fact}, so it is null there{others}"),
        ));
    }
    // In a text, a column without a name is an index of pandas, or follows a last delimiter.
    let is_lost = |own: &FileColumn| own.name.trim().is_empty() && own.own_type != OwnType::Text;
    if let Some(own) = files
        .iter()
        .find(|own| own.open.columns().iter().any(is_lost))
    {
        let message = format!("{} has a column without a name, which is ignored", own.file);
        context.warn(Diagnostic::new(codes::IGNORED_COLUMN, message));
    }
    let mut seen = HashSet::default();
    for FileMatch { file, unused, .. } in files {
        let new: Vec<_> = unused
            .iter()
            .filter(|column| !column.trim().is_empty() && seen.insert(*column))
            .collect();
        if !new.is_empty() {
            let message = format!(
                "{file} has columns that are not in the structure of {name}, and are ignored"
            );
            context.warn(Diagnostic::new(
                codes::IGNORED_COLUMN,
                format!("{message}: {}", names::list(new)),
            ));
        }
    }
    Ok(())
}

/// An error for each component that a file must have and lacks, with the component's position.
pub(super) fn missing_columns(
    dataset: &str,
    structure: &Structure,
    file: &FileMatch,
) -> Vec<(Option<usize>, Diagnostic)> {
    let is_missing = |(column, component): &(usize, &Component)| {
        let is_needed =
            component.is_identifier() || component.role == Role::Measure || !component.nullable;
        is_needed && file.origins[*column] == ColumnOrigin::Absent && !file.open.may_lack(component)
    };
    let missing = structure.components.iter().enumerate().filter(is_missing);
    missing
        .map(|(column, own)| (Some(column), refusal(dataset, file, own)))
        .collect()
}

fn has_a_measure(file: &FileMatch, structure: &Structure) -> bool {
    let mut components = structure.components.iter().zip(file.origins);
    components.any(|(component, origin)| {
        component.role == Role::Measure
            && (*origin != ColumnOrigin::Absent || file.open.may_lack(component))
    })
}

/// Refuses a file that lacks a component if one of its `others` columns may be that component under a wrong name.
/// Any column may stand for a measure, but only a misspelling for an attribute.
pub(super) fn check_not_renamed(
    dataset: &str,
    file: &str,
    component: &Component,
    others: &[&str],
) -> Result<()> {
    let stand_in = if component.role == Role::Measure {
        names::nearest(&component.name, others.iter().copied()).or(others.first().copied())
    } else {
        others
            .iter()
            .copied()
            .find(|other| is_misspelling(other, &component.name))
    };
    let Some(other) = stand_in else { return Ok(()) };
    let message = format!(
        "{}, but has {other:?} in its place",
        lack(dataset, file, component)
    );
    Err(
        Diagnostic::new(codes::BAD_HEADER, message).with_help(format!(
            "if they are the same, mend the name; if they are not, declare both with {}",
            setting("structure")
        )),
    )
}

/// Whether two names differ only in punctuation and one slip of a letter. `NOTE1` is no misspelling of `NOTE2`.
fn is_misspelling(one: &str, other: &str) -> bool {
    const SHORTEST: usize = 5;
    let letters = |name: &str| {
        name.to_lowercase()
            .chars()
            .filter(|c| c.is_alphanumeric())
            .collect::<Vec<_>>()
    };
    let one = letters(one);
    let other = letters(other);
    let start = one.iter().zip(&other).take_while(|(a, b)| a == b).count();
    let end = one[start..]
        .iter()
        .rev()
        .zip(other[start..].iter().rev())
        .take_while(|(a, b)| a == b)
        .count();
    match (
        &one[start..one.len() - end],
        &other[start..other.len() - end],
    ) {
        ([], []) => true,
        _ if one.len().max(other.len()) < SHORTEST => false,
        ([letter], []) | ([], [letter]) => letter.is_alphabetic(),
        ([a], [b]) => a.is_alphabetic() && b.is_alphabetic(),
        ([a, b], [c, d]) => a == d && b == c && a.is_alphabetic(),
        _ => false,
    }
}

fn lack(dataset: &str, file: &str, component: &Component) -> String {
    format!(
        "{file} has no column {}, {} of {dataset}",
        component.name,
        role_name(component.role)
    )
}

fn refusal(dataset: &str, file: &FileMatch, component: &Component) -> Diagnostic {
    let error = Diagnostic::new(codes::BAD_HEADER, lack(dataset, file.file, component));
    match names::nearest(&component.name, file.unused.iter().map(String::as_str)) {
        Some(nearest) => {
            error.with_help(format!("it has a column {nearest:?}; are they the same?"))
        }
        None if file.unused.is_empty() => error,
        None => error.with_note(format!(
            "its columns that are not in the structure: {}",
            names::list(file.unused)
        )),
    }
}

fn role_name(role: Role) -> &'static str {
    match role {
        Role::Identifier => "an identifier",
        Role::Measure => "a measure",
        _ => "an attribute",
    }
}
