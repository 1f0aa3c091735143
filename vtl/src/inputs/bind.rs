//! From [`Inputs`] to the catalog and the opened data that scripts are compiled against.

use std::collections::{BTreeMap, BTreeSet};

use vtl_engine::{BoundInputs, EngineOptions, Purpose};
use vtl_io::{DataFolder, Declarations, Location, Source, Stores};
use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, Diagnostic, codes, setting};

use super::dataflows::DataflowNames;
use super::misspelt::DataNames;
use super::{Data, InMemory, Inputs, Named, ScriptNames, scalars};
use crate::Session;
use crate::error::usage;
use crate::script::LoadedScripts;

type Result<T> = std::result::Result<T, Diagnostic>;

/// Where each data set is. An error here counts only if the scripts do read that data set.
type Locations = BTreeMap<String, Result<Location>>;

/// Opens the inputs that the scripts may read. One that cannot be opened is an error only if they do read it.
///
/// The catalog has what the structure files and the schemes define. Returns the inputs with the warnings that came up.
pub(crate) async fn bind(
    session: &Session,
    engine: &EngineOptions,
    stores: &Stores,
    mut catalog: Catalog,
    scripts: &LoadedScripts,
    names: &ScriptNames,
    purpose: &Purpose,
) -> Result<(BoundInputs, Vec<Diagnostic>)> {
    let inputs = &session.inputs;
    let dataflows = DataflowNames::new(&mut catalog, scripts, names);
    let is_read = |name: &str| names.may_read(name) || !dataflows.synonyms(name).is_empty();
    let mut bound = BoundInputs {
        catalog,
        ..BoundInputs::default()
    };

    let (mut locations, folders) = locate(&inputs.data, stores, &bound.catalog).await?;
    let mut in_memory = BTreeMap::new();
    for (name, rows) in &inputs.in_memory {
        let spelt = match rows.is_result {
            true => name.clone(),
            false => as_declared(&bound.catalog, name),
        };
        if locations.contains_key(&spelt) || in_memory.insert(spelt, rows.clone()).is_some() {
            return Err(named_twice(name));
        }
    }
    let named: BTreeSet<String> = locations.keys().chain(in_memory.keys()).cloned().collect();
    let in_folders: BTreeSet<String> = folders
        .iter()
        .flat_map(DataFolder::names)
        .map(str::to_owned)
        .collect();
    bound.hint = Some(match inputs.data.is_empty() && named.is_empty() {
        true => format!("no `{}` is given", setting("data")),
        false => format!(
            "the data sets under `{}` are {}",
            setting("data"),
            names::list(named.union(&in_folders))
        ),
    });
    let known = named
        .iter()
        .chain(&in_folders)
        .chain(bound.catalog.datasets.keys());
    let mut declarations = declarations(inputs, &known.map(String::as_str).collect())?;
    inputs.refuse_misspelt_data(
        &bound.catalog,
        &DataNames {
            named: &named,
            in_folders: &in_folders,
            is_read: &is_read,
        },
    )?;

    for folder in &folders {
        // Without a script, a validation takes all that there is.
        for name in folder
            .names()
            .filter(|name| scripts.texts.is_empty() || is_read(name))
        {
            let spelt = as_declared(&bound.catalog, name);
            if !named.contains(&spelt) {
                add_location(&mut locations, spelt, folder.find(name));
            }
        }
        for name in folder.names_without_data().filter(|name| is_read(name)) {
            if let Err(cause) = add_without_data(&mut bound.catalog, folder, name).await {
                bound.unusable.insert(name.to_owned(), cause);
            }
        }
    }
    dataflows.share(&mut in_memory);
    in_memory.retain(|name, _| !(named.contains(name) && locations.contains_key(name)));
    dataflows.share(&mut locations);
    locations.retain(|name, _| !in_memory.contains_key(name));
    dataflows.share(&mut declarations);
    for own in declarations.values() {
        bound
            .catalog
            .needs_propagation_rule
            .extend(own.viral.iter().cloned());
    }

    let mut options = session.config.read_options(engine);
    options.catalog = dataflows.catalog.clone();
    if let Purpose::Validate(checks) = purpose {
        options.sets_aside = true;
        options.reporter.clone_from(&checks.reporter);
    }
    for (name, location) in locations {
        let declared = bound.catalog.datasets.remove(&name);
        let own = declarations.remove(&name).unwrap_or_default();
        let options = own.read_options(&options);
        let opened = match location {
            Ok(location) => Source::open_at(location, &name, declared, &own, &options).await,
            Err(cause) => Err(cause),
        };
        match opened {
            Ok(source) => {
                tracing::info!(input = name, location = %source.location(), "opened");
                bound.add_files(name, source);
            }
            Err(cause) => _ = bound.unusable.insert(name, cause),
        }
    }
    for (
        name,
        InMemory {
            batches,
            index,
            is_result,
        },
    ) in in_memory
    {
        let mut declared = bound.catalog.datasets.remove(&name);
        if is_result {
            declared.clone_from(&batches.structure);
        }
        let mut own = declarations.remove(&name).unwrap_or_default();
        if declared.is_none() && !index.is_empty() {
            own.identifiers.get_or_insert(index);
        }
        let options = own.read_options(&options);
        match Source::of_batches(batches, &name, declared, &own, &options).await {
            Ok(source) => bound.add_files(name, source),
            Err(cause) => _ = bound.unusable.insert(name, cause),
        }
    }

    // What is left is said of structures without data, which a check can use.
    let mut warnings = Vec::new();
    for (name, own) in declarations {
        if let Some(structure) = bound.catalog.datasets.remove(&name) {
            let (structure, warning) = own.apply(&name, structure)?;
            bound.catalog.datasets.insert(name, structure);
            warnings.extend(warning);
        }
    }
    warnings.extend(inputs.refuse_misspelt_scalars(&bound.catalog, names)?);
    scalars::set(&mut bound.catalog, &inputs.set)?;
    Ok((bound, warnings))
}

/// The locations of the data sets that are given by name, and the listed folders.
async fn locate(
    all: &[Data],
    stores: &Stores,
    catalog: &Catalog,
) -> Result<(Locations, Vec<DataFolder>)> {
    let mut locations = Locations::new();
    let mut folders = Vec::new();
    for Data { name, location } in all {
        let Some(name) = name else {
            folders.push(DataFolder::open(stores, crate::FORMATS, location).await?);
            continue;
        };
        if locations
            .insert(as_declared(catalog, name), Ok(stores.locate(location)?))
            .is_some()
        {
            return Err(named_twice(name));
        }
    }
    Ok((locations, folders))
}

fn named_twice(name: &str) -> Diagnostic {
    usage(format!("{} names {name} twice", setting("data")))
}

/// Notes what a folder has under a name. Two folders that both have it make it ambiguous.
fn add_location(locations: &mut Locations, name: String, found: Result<Option<Location>>) {
    let Some(found) = found.transpose() else {
        return;
    };
    let location = match (locations.remove(&name), found) {
        (Some(Ok(first)), Ok(second)) => Err(Diagnostic::new(
            codes::AMBIGUOUS_INPUT,
            format!("{name} could be {first} or {second}"),
        )),
        (Some(Err(earlier)), _) => Err(earlier),
        (_, found) => found,
    };
    locations.insert(name, location);
}

/// A name as the structures spell it.
fn as_declared(catalog: &Catalog, name: &str) -> String {
    match names::lookup(
        name,
        false,
        catalog.datasets.keys().map(|known| (known.as_str(), known)),
    ) {
        Lookup::Found(known) => known.clone(),
        _ => name.to_owned(),
    }
}

/// A `NAME.json` without data holds a scalar, or a structure that a check can use.
async fn add_without_data(catalog: &mut Catalog, folder: &DataFolder, name: &str) -> Result<()> {
    if catalog.datasets.contains_key(name)
        || catalog
            .scalars
            .get(name)
            .is_some_and(|scalar| scalar.value.is_some())
    {
        return Ok(());
    }
    if let Some(scalar) = folder.scalar(name).await? {
        catalog.scalars.insert(name.to_owned(), scalar);
    } else if let Some(structure) = folder.structure(name).await? {
        catalog.datasets.insert(name.to_owned(), structure);
    }
    Ok(())
}

/// What `id`, `type` and the like say of each of the known data sets.
fn declarations(inputs: &Inputs, known: &BTreeSet<&str>) -> Result<BTreeMap<String, Declarations>> {
    let mut all: BTreeMap<String, Declarations> = BTreeMap::new();
    let mut declare = |key: &str, name: &String, change: &dyn Fn(&mut Declarations)| {
        match names::lookup(name, false, known.iter().map(|known| (*known, *known))) {
            Lookup::Found(dataset) => change(all.entry(dataset.to_owned()).or_default()),
            _ if inputs.optional.contains(name) => {}
            _ => {
                return Err(
                    usage(format!("{} names {name}, which is no input", setting(key)))
                        .with_note(format!("the inputs are {}", names::list(known)))
                        .with_suggestion(name, known.iter().copied()),
                );
            }
        }
        Ok(())
    };
    for Named { name, value } in &inputs.id {
        declare("id", name, &|own| {
            own.identifiers
                .get_or_insert_default()
                .extend(value.0.clone())
        })?;
    }
    for Named { name, value } in &inputs.measure {
        declare("measure", name, &|own| own.measures.extend(value.0.clone()))?;
    }
    for Named { name, value } in &inputs.table_version {
        declare("table-version", name, &|own| {
            own.table_version = Some(*value)
        })?;
    }
    for Named { name, value } in &inputs.viral {
        declare("viral", name, &|own| own.viral.extend(value.0.clone()))?;
    }
    for Named { name, value } in &inputs.types {
        declare("type", name, &|own| {
            own.types
                .push((value.component.clone(), value.data_type, value.storage))
        })?;
    }
    for Named { name, value } in &inputs.row_key {
        if value.trim().is_empty() {
            return Err(usage(format!(
                "{} has no name after {name}=",
                setting("row-key")
            )));
        }
        declare("row-key", name, &|own| {
            own.row_key = Some(value.trim().to_owned())
        })?;
    }
    for name in &inputs.revisions {
        declare("revisions", name, &|own| own.revisions = true)?;
    }
    for Named { name, value } in &inputs.sheet {
        declare("sheet", name, &|own| own.sheet = Some(value.clone()))?;
    }
    Ok(all)
}
