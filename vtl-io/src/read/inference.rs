//! A structure from `id` and the files' own types.

use std::collections::BTreeSet;
use std::sync::Arc;

use vtl_model::{
    Component, Diagnostic, MAX_COMPONENTS, Role, ScalarType, Structure, codes, setting, setting_to,
};

use super::declarations::ComponentFinder;
use super::listing::Listed;
use super::matching::{ComponentNames, check_not_renamed, folded};
use super::sifting::most_common_type;
use super::{Declarations, OpenFile, OwnType, ReadContext, Result, tasks};

/// The columns of all of a data set's files, partitions first.
pub(super) struct FoundColumns<'a> {
    context: &'a ReadContext,
    files: &'a [(&'a Listed, Arc<dyn OpenFile>)],
    names: Vec<String>,
    /// For each column, the files that have it, and its position in each.
    places: Vec<Vec<(usize, usize)>>,
    partitions: usize,
}

impl<'a> FoundColumns<'a> {
    /// `outer` has the names of partitions above the data set's root. They count only where they are declared.
    pub fn gather(
        context: &'a ReadContext,
        files: &'a [(&'a Listed, Arc<dyn OpenFile>)],
        outer: &[&str],
        declarations: &Declarations,
    ) -> Result<Self> {
        let mut all = Self {
            context,
            files,
            names: Vec::new(),
            places: Vec::new(),
            partitions: 0,
        };
        let mut known = ComponentNames::new([]);
        let declared = ComponentNames::new(declarations.names().iter().map(String::as_str));
        let outer = outer
            .iter()
            .copied()
            .filter(|name| declared.find(name).is_some());
        let inner = files
            .iter()
            .flat_map(|(listed, _)| &listed.partition)
            .map(|segment| segment.name.as_str());
        for name in outer.chain(inner) {
            if known.find(name).is_none() {
                all.add(&mut known, name)?;
            }
        }
        all.partitions = all.names.len();
        for (file, (listed, open)) in files.iter().enumerate() {
            let found: Vec<&str> = open
                .columns()
                .iter()
                .map(|column| column.name.trim())
                .collect();
            for (column, position) in known
                .assign(&found, &listed.file.name)?
                .into_iter()
                .enumerate()
            {
                if !found[column].is_empty() {
                    let position =
                        position.map_or_else(|| all.add(&mut known, found[column]), Ok)?;
                    all.places[position].push((file, column));
                }
            }
        }
        Ok(all)
    }

    fn add(&mut self, known: &mut ComponentNames, name: &str) -> Result<usize> {
        let position = known.add(name);
        if position == self.names.len() {
            self.names.push(name.to_owned());
            self.places.push(Vec::new());
        }
        check_width(&self.context.name, self.names.len()).map(|()| position)
    }

    /// The structure, before `viral` and `type` are applied.
    pub async fn structure(
        &self,
        identifiers: &[String],
        declarations: &Declarations,
    ) -> Result<Structure> {
        let lookup = ComponentFinder::new(&self.context.name, &self.names);
        let identifiers = lookup.all("id", identifiers)?;
        let mut measures = lookup.all("measure", &declarations.measures)?;
        if let Some(&both) = measures.intersection(&identifiers).next() {
            let message = format!(
                "{} of {} is named by both {} and {}",
                self.names[both],
                self.context.name,
                setting("id"),
                setting("measure")
            );
            return Err(Diagnostic::new(codes::BAD_DECLARATION, message));
        }
        if measures.is_empty() {
            measures.extend(
                self.called("OBS_VALUE")
                    .filter(|column| !identifiers.contains(column)),
            );
        }
        let typed = declarations
            .types
            .iter()
            .map(|(name, ..)| lookup.one("type", name))
            .collect::<Result<BTreeSet<_>>>()?;
        let named: BTreeSet<_> = declarations
            .names()
            .iter()
            .filter_map(|name| lookup.names.find(name))
            .collect();
        let period = self.called("TIME_PERIOD");
        let is_open = |column: usize| !typed.contains(&column) && Some(column) != period;
        let types = self
            .own_types(is_open, |column| !identifiers.contains(&column))
            .await?;
        let component = |(column, name): (usize, &String)| {
            let role = match () {
                _ if identifiers.contains(&column) => Role::Identifier,
                _ if measures.is_empty() || measures.contains(&column) => Role::Measure,
                _ => Role::Attribute,
            };
            let data_type = match types[column] {
                _ if Some(column) == period => ScalarType::TimePeriod,
                Some(ScalarType::Null) if role == Role::Measure && column >= self.partitions => {
                    ScalarType::Number
                }
                // Preparing will warn that it is ignored or, if a flag names it, say why it cannot be read.
                None if !named.contains(&column) => return None,
                Some(ScalarType::Null) | None => ScalarType::String,
                Some(own) => own,
            };
            Some(Component::new(name, role, data_type))
        };
        let components: Vec<Option<Component>> =
            self.names.iter().enumerate().map(component).collect();
        self.check_names(&components)?;
        Ok(Structure::new(components.into_iter().flatten()))
    }

    /// Refuses two columns that no file has together and that may be one, since each would be null in the other's files.
    fn check_names(&self, components: &[Option<Component>]) -> Result<()> {
        let mut partial = Vec::new();
        for (component, places) in components.iter().zip(&self.places).skip(self.partitions) {
            if let Some(component) = component
                && !component.is_identifier()
                && places.len() < self.files.len()
            {
                partial.push((
                    component,
                    places
                        .iter()
                        .map(|(file, _)| *file)
                        .collect::<BTreeSet<usize>>(),
                ));
            }
        }
        for (component, own_files) in &partial {
            for (other, files) in partial
                .iter()
                .filter(|(_, files)| files.is_disjoint(own_files))
            {
                let mut lacking = files.iter().map(|file| &self.files[*file]);
                if let Some((listed, _)) = lacking.find(|(_, open)| !open.may_lack(component)) {
                    check_not_renamed(
                        &self.context.name,
                        &listed.file.name,
                        component,
                        &[&other.name],
                    )?;
                }
            }
        }
        Ok(())
    }

    /// A guess at the identifiers: the partitions, the period, and the columns before the first that looks like a measure.
    pub async fn guess_identifiers(&self) -> Result<Vec<String>> {
        let period = self.called("TIME_PERIOD");
        let first_measure = match self.called("OBS_VALUE") {
            Some(column) => Some(column),
            None => {
                let types = self
                    .own_types(|column| Some(column) != period, |_| true)
                    .await?;
                let last_integer = || {
                    types
                        .iter()
                        .rposition(|own| *own == Some(ScalarType::Integer))
                };
                types
                    .iter()
                    .position(|own| *own == Some(ScalarType::Number))
                    .or_else(last_integer)
            }
        };
        let count = first_measure.unwrap_or(1).max(self.partitions);
        let is_key = |column: &usize| {
            (*column < count || Some(*column) == period) && !self.is_foreign(*column)
        };
        Ok((0..self.names.len())
            .filter(is_key)
            .map(|column| self.names[column].clone())
            .collect())
    }

    fn called(&self, name: &str) -> Option<usize> {
        let loosely = || {
            self.names
                .iter()
                .position(|other| folded(other) == folded(name))
        };
        self.names
            .iter()
            .position(|other| other == name)
            .or_else(loosely)
    }

    fn own_type(&self, (file, column): (usize, usize)) -> &OwnType {
        &self.files[file].1.columns()[column].own_type
    }

    /// The type that a table's log gives a column that it is partitioned by.
    fn logged_type(&self, column: usize) -> Option<ScalarType> {
        let mut segments = self.files.first()?.0.partition.iter();
        segments
            .find(|segment| segment.name == self.names[column])?
            .own_type
    }

    fn is_foreign(&self, column: usize) -> bool {
        self.places[column]
            .iter()
            .any(|place| matches!(self.own_type(*place), OwnType::Foreign(_)))
    }

    /// The type that the files give each open column: `Null` if they give none, and `None` if VTL lacks it.
    /// Text is a String, unless its values are to be looked at.
    async fn own_types(
        &self,
        is_open: impl Fn(usize) -> bool,
        looks_at_text: impl Fn(usize) -> bool,
    ) -> Result<Vec<Option<ScalarType>>> {
        let mut asked = vec![Vec::new(); self.files.len()];
        for column in
            (0..self.names.len()).filter(|column| is_open(*column) && looks_at_text(*column))
        {
            let texts = self.places[column]
                .iter()
                .filter(|place| *self.own_type(**place) == OwnType::Text);
            texts.for_each(|&(file, position)| asked[file].push(position));
        }
        asked.iter_mut().for_each(|columns| columns.sort_unstable());
        let jobs = self
            .files
            .iter()
            .zip(&asked)
            .map(|((_, open), columns)| {
                infer(
                    open.clone(),
                    columns.clone(),
                    self.context.options.sets_aside,
                )
            })
            .collect();
        let inferred = tasks::all(jobs, self.context.options.threads).await?;
        let type_at = |&(file, position): &(usize, usize)| match self.own_type((file, position)) {
            OwnType::Typed(own) => *own,
            _ => {
                let answer = asked[file]
                    .binary_search(&position)
                    .ok()
                    .and_then(|index| inferred[file].get(index));
                answer.copied().unwrap_or(ScalarType::String)
            }
        };
        let settle = |column: usize| match () {
            _ if !is_open(column) => Ok(Some(ScalarType::Null)),
            _ if self.is_foreign(column) => Ok(None),
            _ if self.logged_type(column).is_some() => Ok(self.logged_type(column)),
            _ => self
                .common_type(column, self.places[column].iter().map(type_at))
                .map(Some),
        };
        (0..self.names.len()).map(settle).collect()
    }

    fn common_type(
        &self,
        column: usize,
        types: impl Iterator<Item = ScalarType>,
    ) -> Result<ScalarType> {
        if self.context.options.sets_aside {
            return Ok(most_common_type(&types.collect::<Vec<_>>()));
        }
        let mut common = ScalarType::Null;
        let mut witness = 0;
        for (&(file, _), own) in self.places[column].iter().zip(types) {
            if common == ScalarType::Null
                || (common, own) == (ScalarType::Integer, ScalarType::Number)
            {
                common = own;
                witness = file;
            } else if own != common
                && own != ScalarType::Null
                && !(own.is_numeric() && common.is_numeric())
            {
                let name = &self.names[column];
                let file_name = |file: usize| &self.files[file].0.file.name;
                let message = format!(
                    "column {name} is of type {common} in {}, but {own} in {}",
                    file_name(witness),
                    file_name(file)
                );
                let help = format!(
                    "mend the file, or choose with {}",
                    setting_to("type", format_args!("{}={name}:TYPE", self.context.name))
                );
                return Err(Diagnostic::new(codes::TYPE_CONFLICT, message).with_help(help));
            }
        }
        Ok(common)
    }
}

async fn infer(
    file: Arc<dyn OpenFile>,
    columns: Vec<usize>,
    sets_aside: bool,
) -> Result<Vec<ScalarType>> {
    if columns.is_empty() {
        return Ok(Vec::new());
    }
    match file.infer_types(&columns).await {
        // The error comes again when the file is prepared.
        Err(_) if sets_aside => Ok(vec![ScalarType::Null; columns.len()]),
        outcome => outcome,
    }
}

pub(super) fn check_width(name: &str, components: usize) -> Result<()> {
    if components <= MAX_COMPONENTS {
        return Ok(());
    }
    Err(Diagnostic::new(
        codes::INPUT_LIMIT,
        format!("{name} has more than the limit of {MAX_COMPONENTS} components"),
    ))
}
