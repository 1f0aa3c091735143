//! Follows the references in structure files, and merges them into one catalog.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};

use vtl_model::{
    Catalog, Component, DeclaredScalar, Diagnostic, MAX_COMPONENTS, NumberStorage, Role, Routine,
    ScalarType, Structure, Value, ValueDomain, codes, names,
};

use super::document::{ComponentEntry, DataEntry, Domain, Literal, StructureDocument};
use super::{malformed_structure, parse_type};
use crate::limits::MAX_COMPONENTS_IN_ALL;

type ResolvedType = (ScalarType, Option<NumberStorage>);

/// `codelists` are value domains of strings that are defined elsewhere.
pub(super) fn catalog<'a>(
    files: &'a [(String, StructureDocument)],
    codelists: impl Iterator<Item = &'a str>,
) -> Result<Catalog, Diagnostic> {
    let files: Vec<DefiningFile> = files
        .iter()
        .map(|(source, document)| DefiningFile { source, document })
        .collect();
    let types = Types::gather(&files, codelists)?;
    let mut domains = NamedDefinitions::of("value domain");
    let mut routines = NamedDefinitions::of("routine");
    let mut structures = NamedDefinitions::of("structure");
    for file in &files {
        for domain in file.document.domains.iter().flatten() {
            domains.define(file, &domain.name, types.value_domain(file, domain)?)?;
        }
        for routine in file.document.routines.iter().flatten() {
            let language = routine.language.clone().unwrap_or_else(|| "SQL".into());
            let body = routine.body.clone().ok_or_else(|| {
                file.fail(format!(
                    "the routine {} needs a `body` or a `file`",
                    routine.name
                ))
            })?;
            routines.define(file, &routine.name, Routine { language, body })?;
        }
    }
    let mut datasets = NamedDefinitions::of("data set");
    let mut scalars = NamedDefinitions::of("scalar");
    let mut own_structures = Vec::new();
    for file in &files {
        // Two files may each use one name, such as DSD, for a structure of their own.
        let mut own = NamedDefinitions::of("structure");
        for entry in file.document.structures.iter().flatten() {
            own.define(
                file,
                &entry.name,
                types.structure(file, &entry.name, &entry.components)?,
            )?;
        }
        own_structures.push(own);
    }
    let mut used = HashSet::new();
    let mut components_in_all = 0;
    for (file, own) in files.iter().zip(&own_structures) {
        for data in file.document.all_data() {
            let structure = match (&data.components, &data.structure) {
                (Some(components), _) => types.structure(file, &data.name, components)?,
                (None, Some(name)) => {
                    used.insert(file.name(name));
                    find_structure(
                        file,
                        data,
                        file.name(name),
                        own,
                        &own_structures,
                        &mut structures,
                    )?
                }
                (None, None) => {
                    scalars.define(file, &data.name, types.scalar(file, data)?)?;
                    continue;
                }
            };
            components_in_all += structure.components.len();
            if components_in_all > MAX_COMPONENTS_IN_ALL {
                let message = format!(
                    "{} is past the limit of {MAX_COMPONENTS_IN_ALL} components in all",
                    file.source
                );
                return Err(Diagnostic::new(codes::STRUCTURE_LIMIT, message));
            }
            datasets.define(file, &data.name, structure)?;
        }
    }
    // In a file that lists no data, a structure that nobody uses stands for the data set of its name.
    for (file, own) in files
        .iter()
        .zip(&own_structures)
        .filter(|(file, _)| file.document.all_data().next().is_none())
    {
        for (name, (structure, _)) in own.entries.iter().filter(|(name, _)| !used.contains(*name)) {
            datasets.define(file, name, structure.clone())?;
        }
    }
    for (name, (_, scalar_source)) in &scalars.entries {
        if let Some((_, source)) = datasets.entries.get(name) {
            let message =
                format!("{name} is a data set in {source} and a scalar in {scalar_source}");
            return Err(Diagnostic::new(codes::CONFLICTING_STRUCTURES, message));
        }
    }
    let datasets = datasets.finish();
    let scalars = scalars.finish();
    let domains = domains.finish();
    Ok(Catalog {
        datasets,
        scalars,
        domains,
        routines: routines.finish(),
        ..Catalog::default()
    })
}

/// A file's own structure, or else the one that the other files agree on.
fn find_structure<'a>(
    file: &DefiningFile<'a>,
    data: &DataEntry,
    name: &'a str,
    own: &NamedDefinitions<'a, Structure>,
    all: &[NamedDefinitions<'a, Structure>],
    borrowed: &mut NamedDefinitions<'a, Structure>,
) -> Result<Structure, Diagnostic> {
    if let Some((structure, _)) = own.entries.get(name) {
        return Ok(structure.clone());
    }
    for (structure, source) in all.iter().filter_map(|other| other.entries.get(name)) {
        borrowed.insert(source, name, structure.clone())?;
    }
    borrowed
        .entries
        .get(name)
        .map(|(structure, _)| structure.clone())
        .ok_or_else(|| {
            let known = names::list(all.iter().flat_map(|other| other.entries.keys()));
            file.fail(format!(
                "{} has the structure {name}, which is not defined",
                data.name
            ))
            .with_note(format!("the structures are: {known}"))
        })
}

#[derive(Clone, Copy)]
struct DefiningFile<'a> {
    source: &'a str,
    document: &'a StructureDocument,
}

impl DefiningFile<'_> {
    /// The standard quotes an irregular name, as a script does. Our own files have every name as it is.
    fn name<'n>(&self, written: &'n str) -> &'n str {
        let unquoted = written
            .strip_prefix('\'')
            .and_then(|rest| rest.strip_suffix('\''));
        unquoted
            .filter(|_| self.document.vtl_format.is_none())
            .unwrap_or(written)
    }

    fn fail(&self, why: String) -> Diagnostic {
        malformed_structure(self.source, why)
    }
}

/// Things of one kind by name, each with the file that defined it.
struct NamedDefinitions<'a, T> {
    kind: &'static str,
    entries: BTreeMap<&'a str, (T, &'a str)>,
}

impl<'a, T: PartialEq> NamedDefinitions<'a, T> {
    fn of(kind: &'static str) -> Self {
        Self {
            kind,
            entries: BTreeMap::new(),
        }
    }

    fn define(
        &mut self,
        file: &DefiningFile<'a>,
        name: &'a str,
        definition: T,
    ) -> Result<(), Diagnostic> {
        match file.name(name) {
            "" => Err(file.fail(format!("a {} has an empty name", self.kind))),
            name => self.insert(file.source, name, definition),
        }
    }

    fn insert(&mut self, source: &'a str, name: &'a str, definition: T) -> Result<(), Diagnostic> {
        match self.entries.entry(name) {
            Entry::Vacant(entry) => _ = entry.insert((definition, source)),
            Entry::Occupied(entry) if entry.get().0 == definition => {}
            Entry::Occupied(entry) => {
                let first = entry.get().1;
                let places = if first == source {
                    format!("in {first}")
                } else {
                    format!("in {first} and {source}")
                };
                let message = format!(
                    "the {} {name} has two different definitions, {places}",
                    self.kind
                );
                return Err(Diagnostic::new(codes::CONFLICTING_STRUCTURES, message));
            }
        }
        Ok(())
    }

    fn finish(self) -> BTreeMap<String, T> {
        self.entries
            .into_iter()
            .map(|(name, (definition, _))| (name.to_owned(), definition))
            .collect()
    }
}

/// The type of each value domain, and the domain of each variable.
struct Types<'a> {
    domains: HashMap<&'a str, ResolvedType>,
    variables: NamedDefinitions<'a, &'a str>,
}

impl<'a> Types<'a> {
    fn gather(
        files: &[DefiningFile<'a>],
        codelists: impl Iterator<Item = &'a str>,
    ) -> Result<Self, Diagnostic> {
        let mut parents = NamedDefinitions::of("value domain");
        let mut variables = NamedDefinitions::of("variable");
        for file in files {
            for domain in file.document.domains.iter().flatten() {
                // One that only refers to an outside list holds codes.
                let parent = domain
                    .parent
                    .as_deref()
                    .map_or("string", |parent| file.name(parent));
                parents.define(file, &domain.name, parse_type(parent).map_err(|_| parent))?;
            }
            for variable in file.document.variables.iter().flatten() {
                variables.define(file, &variable.name, file.name(&variable.domain))?;
            }
        }
        let codelists = codelists.filter(|name| !parents.entries.contains_key(name));
        let mut domains: HashMap<&str, ResolvedType> = codelists
            .map(|name| (name, (ScalarType::String, None)))
            .collect();
        for (&name, (_, source)) in &parents.entries {
            let mut lineage = Vec::new();
            let mut current = name;
            let found = loop {
                match (domains.get(current), parents.entries.get(current)) {
                    (Some(&known), _) => break known,
                    _ if lineage.len() > parents.entries.len() => {
                        return Err(malformed_structure(
                            source,
                            format!("the value domain {current} descends from itself"),
                        ));
                    }
                    (None, Some((parent, _))) => {
                        lineage.push(current);
                        match parent {
                            Ok(basic) => break *basic,
                            Err(parent) => current = parent,
                        }
                    }
                    (None, None) => {
                        let why = format!(
                            "the value domain {name} descends from {current}, which is not defined"
                        );
                        return Err(malformed_structure(source, why));
                    }
                }
            };
            domains.extend(lineage.into_iter().map(|name| (name, found)));
        }
        Ok(Self { domains, variables })
    }

    fn value_domain(
        &self,
        file: &DefiningFile,
        domain: &Domain,
    ) -> Result<ValueDomain, Diagnostic> {
        let data_type = self
            .domains
            .get(file.name(&domain.name))
            .map_or(ScalarType::String, |found| found.0);
        let read = |literal| {
            value(literal, data_type).map_err(|why| file.fail(format!("in {}, {why}", domain.name)))
        };
        let values = domain
            .enumerated
            .as_ref()
            .map(|all| all.iter().map(read).collect::<Result<Vec<_>, _>>());
        let mut values = values.transpose()?;
        let mut seen = HashSet::new();
        if let Some(values) = &mut values {
            values.retain(|value| !value.is_null() && seen.insert(value.clone()));
        }
        Ok(ValueDomain {
            data_type,
            values,
            labels: BTreeMap::new(),
        })
    }

    /// The type that is stated, or else the domain's, and the domain's name unless it is only a type's.
    fn settle(
        &self,
        stated: Option<&str>,
        domain: Option<&str>,
    ) -> Result<(Option<ResolvedType>, Option<String>), String> {
        let stated = stated.map(parse_type).transpose()?;
        let Some(domain) = domain else {
            return Ok((stated, None));
        };
        let (inherited, name) = match (self.domains.get(domain), parse_type(domain)) {
            (None, Ok(basic)) => (Some(basic), None),
            (defined, _) => (defined.copied(), Some(domain.to_owned())),
        };
        match (stated, inherited) {
            (None, None) => Err(format!("its value domain {domain} is not defined")),
            (Some((own, _)), Some((other, _))) if !are_akin(own, other) => Err(format!(
                "its type is {own}, but its value domain {domain} is of type {other}"
            )),
            _ => Ok((stated.or(inherited), name)),
        }
    }

    fn structure(
        &self,
        file: &DefiningFile,
        name: &str,
        entries: &[ComponentEntry],
    ) -> Result<Structure, Diagnostic> {
        if entries.len() > MAX_COMPONENTS {
            let source = file.source;
            let count = entries.len();
            let message =
                format!("{name} in {source} has {count} components; the limit is {MAX_COMPONENTS}");
            return Err(Diagnostic::new(codes::STRUCTURE_LIMIT, message));
        }
        let mut seen = HashSet::new();
        let components = entries.iter().map(|entry| {
            if !seen.insert(file.name(&entry.name)) {
                return Err(file.fail(format!("{name} has two components called {}", entry.name)));
            }
            self.refuse_misspelt_domain(file, entry)?;
            self.component(file, entry)
                .map_err(|why| file.fail(format!("component {:?} of {name}: {why}", entry.name)))
        });
        Ok(Structure::new(components.collect::<Result<Vec<_>, _>>()?))
    }

    /// A component that has a type may name a domain that is not given. A slip in that name would leave its codes unchecked.
    fn refuse_misspelt_domain(
        &self,
        file: &DefiningFile,
        entry: &ComponentEntry,
    ) -> Result<(), Diagnostic> {
        let Some(domain) = entry.subset.as_deref().map(|subset| file.name(subset)) else {
            return Ok(());
        };
        if file.document.vtl_format.is_some()
            || self.domains.contains_key(domain)
            || parse_type(domain).is_ok()
        {
            return Ok(());
        }
        let Some(meant) = names::misspelt(domain, self.domains.keys().copied()) else {
            return Ok(());
        };
        let message = format!(
            "in {}, {} has the value domain {domain}, which is not defined",
            file.source, entry.name
        );
        Err(Diagnostic::new(codes::USAGE, message).with_help(format!("did you mean {meant}?")))
    }

    fn component(&self, file: &DefiningFile, entry: &ComponentEntry) -> Result<Component, String> {
        let name = file.name(&entry.name);
        if name.is_empty() {
            return Err("its name is empty".into());
        }
        let role = Role::from_name(&entry.role).ok_or_else(|| {
            format!("{:?} is not a role; the roles are Identifier, Measure, Attribute and ViralAttribute", entry.role)
        })?;
        let of_variable = self.variables.entries.get(name).map(|(domain, _)| *domain);
        let domain = entry
            .subset
            .as_deref()
            .map(|subset| file.name(subset))
            .or(of_variable);
        let (found, domain) = self.settle(entry.data_type.as_deref(), domain)?;
        let (data_type, storage) =
            found.ok_or("it has no `data_type`, `subset` or variable to give it a type")?;
        let mut component = Component::new(name, role, data_type);
        component.nullable &= entry.nullable.unwrap_or(true);
        component.domain = domain;
        component.storage = storage.or(held_as(entry.held_as_double, data_type));
        Ok(component)
    }

    fn scalar(&self, file: &DefiningFile, data: &DataEntry) -> Result<DeclaredScalar, Diagnostic> {
        let fail = |why| file.fail(format!("{}: {why}", data.name));
        let domain = data.valuedomain.as_deref().map(|domain| file.name(domain));
        let (data_type, storage) = match (
            self.settle(data.data_type.as_deref(), domain)
                .map_err(fail)?
                .0,
            &data.value,
        ) {
            (Some(found), _) => found,
            (None, Some(literal)) => (type_of(literal), None),
            (None, None) => {
                return Err(fail(
                    "it has no `structure`, `components`, `data_type` or `value`".into(),
                ));
            }
        };
        let value = data
            .value
            .as_ref()
            .map(|literal| value(literal, data_type))
            .transpose()
            .map_err(fail)?;
        let value = match (value, storage.or(held_as(data.held_as_double, data_type))) {
            (Some(exact), Some(NumberStorage::Double)) => {
                Some(exact.as_f64().map_or(exact, Value::Double))
            }
            (value, _) => value,
        };
        Ok(DeclaredScalar { data_type, value })
    }
}

fn held_as(double: bool, data_type: ScalarType) -> Option<NumberStorage> {
    (double && data_type == ScalarType::Number).then_some(NumberStorage::Double)
}

fn are_akin(a: ScalarType, b: ScalarType) -> bool {
    a == b || (a.is_numeric() && b.is_numeric()) || (a.is_time() && b.is_time())
}

fn type_of(literal: &Literal) -> ScalarType {
    match literal.get() {
        "null" => ScalarType::Null,
        "true" | "false" => ScalarType::Boolean,
        text if text.starts_with(['"', '[', '{']) => ScalarType::String,
        text if text.parse::<i64>().is_ok() => ScalarType::Integer,
        _ => ScalarType::Number,
    }
}

/// A number may be in quotes, and a code or a year may be without.
fn value(literal: &Literal, data_type: ScalarType) -> Result<Value, String> {
    let written = literal.get();
    let parsed = match written {
        "null" => Some(Value::Null),
        _ if written.starts_with(['[', '{']) => None,
        _ if written.starts_with('"') => serde_json::from_str::<String>(written)
            .ok()
            .and_then(|text| Value::parse(&text, data_type)),
        _ => Value::parse(written, data_type),
    };
    parsed.ok_or_else(|| format!("{written:.60} is not a value of type {data_type}"))
}
