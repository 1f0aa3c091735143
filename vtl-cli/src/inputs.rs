//! From the input flags to the catalog and the data that scripts may read.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use vtl_datafusion::engine::{Inputs, Script, Settings};
use vtl_io::{DataFolder, Declarations, Location, ReadOptions, Source, StoreOptions, Stores};
use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, Diagnostic, ScalarInput, ScalarType, Value, codes};
use vtl_parser::ast::{self, StatementKind};

use crate::arguments::{InputArgs, ReadingArgs};
use crate::scripts::Sources;

type Result<T> = std::result::Result<T, Diagnostic>;

impl ReadingArgs {
    pub fn stores(&self) -> Stores {
        let mut options = StoreOptions::default();
        options.instance_credentials = self.instance_credentials;
        Stores::new(options)
    }

    pub fn options(&self, settings: &Settings) -> ReadOptions {
        let mut options = ReadOptions::default();
        (options.doubles, options.trust_keys, options.temp_dir) =
            (settings.doubles, self.trust_keys, Some(settings.temp_dir.clone()));
        options.key_check_memory = settings.key_check_memory();
        options.batch_rows = options.batch_rows.min(settings.part_rows.div_ceil(8));
        let csv = &mut options.csv;
        (csv.delimiter, csv.decimal, csv.encoding, csv.date_order) =
            (self.delimiter, self.decimal, self.encoding, self.date_order);
        (csv.nulls, csv.skip_rows) = (self.null.clone(), self.skip_rows);
        options
    }
}

fn usage(message: String) -> Diagnostic {
    Diagnostic::new(codes::USAGE, message)
}

pub fn is_url(place: &str) -> bool {
    place.split_once("://").is_some_and(|(scheme, _)| scheme.len() > 1 && scheme.chars().all(char::is_alphanumeric))
}

/// The name and path of `NAME=PATH`. A folder such as `lake/REF_AREA=DE` has a `=` too, but no name before it.
pub fn named<'d>(base: &Path, data: &'d str) -> Option<(&'d str, &'d str)> {
    // A URN has a `=` of its own.
    let (at, _) = data.match_indices('=').nth(data.starts_with("urn:sdmx:").into())?;
    let (name, path) = (&data[..at], &data[at + 1..]);
    let is_path =
        name.is_empty() || name.contains("://") || base.join(data).exists() || name.starts_with(['/', '.', '~']);
    (!is_path).then_some((name, path))
}

/// Opens the inputs that the scripts may read. One that cannot be opened is an error only if they do read it.
///
/// The catalog has what the structure files and the schemes define. Returns the inputs with the warnings that came up.
pub async fn resolve(
    arguments: &InputArgs,
    stores: &Stores,
    catalog: Catalog,
    sources: &Sources,
    trees: &[ast::Script],
    settings: &Settings,
) -> Result<(Inputs, Vec<Diagnostic>)> {
    resolve_where(mentions(&sources.scripts, trees), arguments, stores, catalog, sources, settings).await
}

/// As [`resolve`], with the caller's own test of whether the scripts might read a name.
pub async fn resolve_where(
    is_mentioned: impl Fn(&str) -> bool,
    arguments: &InputArgs,
    stores: &Stores,
    mut catalog: Catalog,
    sources: &Sources,
    settings: &Settings,
) -> Result<(Inputs, Vec<Diagnostic>)> {
    let dataflows = DataflowNames::new(&mut catalog, sources, &is_mentioned);
    let mut inputs = Inputs { catalog, ..Inputs::default() };
    let (mut folders, mut locations): (Vec<DataFolder>, BTreeMap<String, Result<Location>>) = Default::default();
    for data in &arguments.data {
        match named(Path::new(""), data) {
            Some((name, path)) => {
                if locations.insert(spelling(&inputs.catalog, name), Ok(stores.locate(path)?)).is_some() {
                    return Err(usage(format!("--data names {name} twice")));
                }
            }
            None => folders.push(DataFolder::open(stores, data).await?),
        }
    }
    let found: BTreeSet<&str> =
        folders.iter().flat_map(DataFolder::names).chain(locations.keys().map(String::as_str)).collect();
    inputs.hint = Some(match arguments.data.is_empty() {
        true => "no `--data` is given".to_owned(),
        false => format!("the data sets under `--data` are {}", names::list(&found)),
    });
    let mut declarations = declarations(
        arguments,
        &found.into_iter().chain(inputs.catalog.datasets.keys().map(String::as_str)).collect(),
    )?;

    let may_be_read = |name: &str| is_mentioned(name) || !dataflows.synonyms(name).is_empty();
    let explicit: BTreeSet<String> = locations.keys().cloned().collect();
    let mut warnings = Vec::new();
    let mut from_folders = Vec::new();
    for folder in &folders {
        let is_open = |name: &&str| may_be_read(name) && !explicit.contains(&spelling(&inputs.catalog, name));
        let read: Vec<&str> = folder.names().filter(is_open).collect();
        from_folders.extend(read.iter().copied());
        for name in read {
            let (name, location) = (spelling(&inputs.catalog, name), folder.find(name).transpose());
            let Some(location) = location else { continue };
            let location = match (locations.remove(&name), location) {
                (Some(Ok(first)), Ok(second)) => {
                    Err(Diagnostic::new(codes::AMBIGUOUS_INPUT, format!("{name} could be {first} or {second}")))
                }
                (_, location) => location,
            };
            locations.insert(name, location);
        }
        for name in folder.names_without_data().filter(|name| may_be_read(name)) {
            if let Err(cause) = add_without_data(&mut inputs.catalog, folder, name).await {
                inputs.unusable.insert(name.to_owned(), cause);
            }
        }
    }

    let inherited: Vec<&str> =
        arguments.x_inherited.iter().map(String::as_str).filter(|name| may_be_read(name)).collect();
    // What stands in if a name is misspelt. The project file's own names do not stand in for each other.
    let inherited_for =
        |name: &str| if arguments.x_inherited.iter().any(|own| own == name) { &[] } else { &inherited[..] };
    for name in &explicit {
        let is_known = inputs.catalog.datasets.contains_key(name)
            || folders.iter().flat_map(DataFolder::names).any(|own| own == name);
        let others = from_folders.iter().chain(inherited_for(name)).copied();
        if let Some(meant) = names::misspelt(name, others).filter(|_| !is_known)
            && (!may_be_read(name) || meant.eq_ignore_ascii_case(name))
        {
            let error = usage(format!("--data names {name}, which does not replace {meant}"));
            return Err(error.with_help(format!("did you mean {meant}?")));
        }
    }
    let unused = inputs.catalog.datasets.keys().filter(|name| !may_be_read(name) && !locations.contains_key(*name));
    for name in unused.filter(|name| folders.iter().flat_map(DataFolder::names).all(|own| own != *name)) {
        let undeclared = locations
            .keys()
            .map(String::as_str)
            .filter(|own| may_be_read(own) && !inputs.catalog.datasets.contains_key(*own));
        if let Some(meant) =
            names::misspelt(name, undeclared).filter(|_| vtl_io::find_dataflow(&inputs.catalog, name).is_none())
        {
            let error =
                usage(format!("a structure file declares {name}, which has no data, and not {meant}, which is read"));
            return Err(error.with_help(format!("did you mean {meant}?")));
        }
    }

    dataflows.share(&mut locations);
    dataflows.share(&mut declarations);

    let mut options = arguments.reading.options(settings);
    options.catalog = dataflows.catalog.clone();
    for (name, location) in locations.into_iter().filter(|(name, _)| may_be_read(name) || explicit.contains(name)) {
        let (declared, own) = (inputs.catalog.datasets.remove(&name), declarations.remove(&name).unwrap_or_default());
        inputs.catalog.needs_propagation_rule.extend(own.viral.iter().cloned());
        match async { Source::open_at(location?, &name, declared, &own, &options).await }.await {
            Ok(source) => {
                inputs.catalog.datasets.insert(name.clone(), source.structure().clone());
                inputs.sources.insert(name, source);
            }
            Err(cause) => drop(inputs.unusable.insert(name, cause)),
        }
    }
    for (name, own) in declarations {
        if let Some(structure) = inputs.catalog.datasets.remove(&name) {
            let (structure, warning) = own.apply(&name, structure)?;
            inputs.catalog.needs_propagation_rule.extend(own.viral);
            inputs.catalog.datasets.insert(name, structure);
            warnings.extend(warning);
        }
    }
    let is_set = |name: &str| arguments.set.iter().any(|(own, _)| own.eq_ignore_ascii_case(name));
    let defaults = inputs
        .catalog
        .scalars
        .iter()
        .filter(|(name, scalar)| scalar.value.is_some() && is_mentioned(name) && !is_set(name));
    let defaults: Vec<&str> = defaults.map(|(name, _)| name.as_str()).collect();
    for (name, _) in &arguments.set {
        if is_mentioned(name) || inputs.catalog.scalars.keys().any(|declared| declared.eq_ignore_ascii_case(name)) {
            continue;
        }
        let defaults = || defaults.iter().chain(inherited_for(name).iter().filter(|name| is_set(name))).copied();
        if defaults().next().is_none() {
            continue;
        }
        let message = format!("--set names {name}, which the scripts do not read");
        let note = format!("these keep their default values: {}", names::list(defaults()));
        match names::misspelt(name, defaults()) {
            Some(meant) => return Err(usage(message).with_note(note).with_help(format!("did you mean {meant}?"))),
            None => warnings.push(Diagnostic::new(codes::UNDECLARED_SET, message).with_note(note)),
        }
    }
    for (name, text) in &arguments.set {
        set_scalar(&mut inputs.catalog, name, text)?;
    }
    Ok((inputs, warnings))
}

/// The names by which the scripts read dataflows. A flag may call a dataflow by any other of its names.
struct DataflowNames {
    catalog: Arc<Catalog>,
    /// Each name's `AGENCY:ID(VERSION)`.
    read: BTreeMap<String, String>,
}

impl DataflowNames {
    fn new(catalog: &mut Catalog, sources: &Sources, is_mentioned: impl Fn(&str) -> bool) -> Self {
        let mut read = BTreeMap::new();
        for script in &sources.scripts {
            read.extend(vtl_io::add_sdmx_names(catalog, &script.text));
        }
        let ids = catalog.datasets.keys().filter(|name| is_mentioned(name));
        read.extend(ids.filter_map(|id| Some((id.clone(), vtl_io::find_dataflow(catalog, id)?.0.to_owned()))));
        read.extend(sources.input_dataflows());
        read.retain(|name, _| is_mentioned(name));
        Self { catalog: Arc::new(catalog.clone()), read }
    }

    /// What the scripts call the dataflow of this name.
    fn synonyms(&self, name: &str) -> Vec<&String> {
        let key = self.read.get(name).map(String::as_str);
        let key = key.or_else(|| Some(vtl_io::find_dataflow(&self.catalog, name)?.0)).unwrap_or(name);
        self.read.iter().filter(|(_, own)| *own == key).map(|(name, _)| name).collect()
    }

    /// Gives each name what was said of its dataflow under another, unless it has its own.
    fn share<T: Clone>(&self, said: &mut BTreeMap<String, T>) {
        for (name, value) in said.clone() {
            for synonym in self.synonyms(&name) {
                said.entry(synonym.clone()).or_insert_with(|| value.clone());
            }
        }
    }
}

/// Whether the scripts might read a name: they have it in some case, and do not assign it.
fn mentions<'a>(scripts: &[Script], trees: &'a [ast::Script]) -> impl Fn(&str) -> bool + use<'a> {
    let written = scripts.iter().flat_map(|script| vtl_parser::assist::names(&script.text));
    let written: BTreeSet<String> = written.map(|name| name.to_ascii_lowercase()).collect();
    let target = |statement: &'a ast::Statement| {
        if let StatementKind::Assignment { target, .. } = &statement.kind { Some(target.text.as_str()) } else { None }
    };
    let assigned: BTreeSet<&str> = trees.iter().flat_map(|tree| &tree.statements).filter_map(target).collect();
    move |name| !assigned.contains(name) && written.contains(&name.to_ascii_lowercase())
}

/// A name as the structures spell it.
fn spelling(catalog: &Catalog, name: &str) -> String {
    match names::lookup(name, false, catalog.datasets.keys().map(|known| (known.as_str(), known))) {
        Lookup::Found(known) => known.clone(),
        _ => name.to_owned(),
    }
}

/// A `NAME.json` alone holds a scalar, or a structure that a check can use.
async fn add_without_data(catalog: &mut Catalog, folder: &DataFolder, name: &str) -> Result<()> {
    if catalog.datasets.contains_key(name) || catalog.scalars.get(name).is_some_and(|scalar| scalar.value.is_some()) {
        return Ok(());
    }
    if let Some(scalar) = folder.scalar(name).await? {
        catalog.scalars.insert(name.to_owned(), scalar);
    } else if let Some(structure) = folder.structure(name).await? {
        catalog.datasets.insert(name.to_owned(), structure);
    }
    Ok(())
}

/// What `--id`, `--measure`, `--viral` and `--type` say of each of the known data sets.
fn declarations(arguments: &InputArgs, known: &BTreeSet<&str>) -> Result<BTreeMap<String, Declarations>> {
    let mut all: BTreeMap<String, Declarations> = BTreeMap::new();
    let flags = [
        ("--id", &arguments.id),
        ("--measure", &arguments.measure),
        ("--viral", &arguments.viral),
        ("--type", &arguments.types),
    ];
    for (flag, name, text) in
        flags.into_iter().flat_map(|(flag, values)| values.iter().map(move |(name, text)| (flag, name, text)))
    {
        let Lookup::Found(dataset) = names::lookup(name, false, known.iter().map(|known| (*known, *known))) else {
            if arguments.x_optional.contains(name) {
                continue;
            }
            return Err(usage(format!("{flag} names {name}, which is no input"))
                .with_note(format!("the inputs are {}", names::list(known)))
                .with_suggestion(name, known.iter().copied()));
        };
        let own = all.entry(dataset.to_owned()).or_default();
        let components = text.split(',').map(str::trim).filter(|component| !component.is_empty()).map(str::to_owned);
        match flag {
            "--id" => own.identifiers.get_or_insert_default().extend(components),
            "--measure" => own.measures.extend(components),
            "--viral" => own.viral.extend(components),
            _ => {
                let (component, type_name) = text
                    .rsplit_once(':')
                    .ok_or_else(|| usage(format!("--type takes NAME=COMP:TYPE, not {name}={text}")))?;
                let (data_type, storage) =
                    vtl_io::parse_type(type_name).map_err(|cause| usage(format!("--type {name}={text}: {cause}")))?;
                own.types.push((component.to_owned(), data_type, storage));
            }
        }
    }
    Ok(all)
}

/// A value has the declared type; else it is the number or Boolean that it spells, unless it has a leading zero.
fn set_scalar(catalog: &mut Catalog, name: &str, text: &str) -> Result<()> {
    let declared = names::lookup(
        name,
        false,
        catalog.scalars.iter().map(|(known, scalar)| (known.as_str(), (known.clone(), scalar.data_type))),
    );
    let (name, value) = match declared {
        Lookup::Found((name, data_type)) => {
            let value = Value::parse(text, data_type)
                .ok_or_else(|| usage(format!("--set {name}={text}: {name} is of type {data_type}, and this is not")))?;
            (name, value)
        }
        _ => (name.to_owned(), spelt(text)),
    };
    if catalog.datasets.contains_key(&name) {
        return Err(usage(format!("--set names {name}, which is a data set")));
    }
    catalog.scalars.insert(name, ScalarInput { data_type: value.data_type(), value: Some(value) });
    Ok(())
}

fn spelt(text: &str) -> Value {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text).as_bytes();
    let is_code = text != text.trim() || matches!(unsigned, [b'0', b'0'..=b'9', ..]);
    let typed = match text {
        _ if is_code => None,
        _ if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") => {
            Value::parse(text, ScalarType::Boolean)
        }
        _ => text.parse().ok().map(Value::Integer).or_else(|| Value::parse(text, ScalarType::Number)),
    };
    typed.unwrap_or_else(|| Value::String(text.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_undeclared_value_is_what_it_spells() {
        use ScalarType::{Boolean, Integer, Number, String};
        let types = ["12", "-0.5", "0", "TRUE", "01", "2020Q1", "NaN", ""].map(|text| spelt(text).data_type());
        assert_eq!(types, [Integer, Number, Integer, Boolean, String, String, String, String]);
    }

    #[test]
    fn a_partition_folder_is_not_a_name() {
        let named = |data| named(Path::new(""), data);
        assert_eq!(named("EXR=lake/REF_AREA=DE"), Some(("EXR", "lake/REF_AREA=DE")));
        assert_eq!(named("s3://bucket/REF_AREA=DE"), None);
        assert_eq!(named("urn:sdmx:Dataflow=A:B(1.0)=b.xml"), Some(("urn:sdmx:Dataflow=A:B(1.0)", "b.xml")));
        assert_eq!(named("/lake/REF_AREA=DE"), None);
    }
}
