//! What scripts may read, as plain data. `bind` opens it.

mod alone;
mod bind;
mod dataflows;
mod misspelt;
mod scalars;
mod script_names;
mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use serde::Deserialize;
use vtl_io::Batches;
use vtl_model::{Catalog, Diagnostic, NumberStorage, ScalarType};

use crate::Table;
use crate::config::de;
pub(crate) use alone::Given;
pub(crate) use bind::bind;
pub(crate) use script_names::ScriptNames;
pub use values::{ComponentList, ComponentType, Data, Named, ScalarInput};

/// What scripts may read. Each public field is a key of `vtl.toml`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Inputs {
    /// Folders to look for inputs in, and single inputs.
    #[serde(deserialize_with = "de::list")]
    pub data: Vec<Data>,
    /// The paths or URLs of structure files.
    #[serde(deserialize_with = "de::list")]
    pub structure: Vec<String>,
    /// The identifiers of inputs that have no structure.
    #[serde(deserialize_with = "de::list")]
    pub id: Vec<Named<ComponentList>>,
    /// Their measures. Their other columns are then attributes.
    #[serde(deserialize_with = "de::list")]
    pub measure: Vec<Named<ComponentList>>,
    /// Attributes to treat as viral.
    #[serde(deserialize_with = "de::list")]
    pub viral: Vec<Named<ComponentList>>,
    /// Types that win over those of a structure or a file. The key is `type`.
    #[serde(rename = "type", deserialize_with = "de::list")]
    pub types: Vec<Named<ComponentType>>,
    /// For an input without a key, the name of an Integer identifier that numbers its rows from 1.
    #[serde(deserialize_with = "de::list")]
    pub row_key: Vec<Named<String>>,
    /// The worksheet to read, for an input that is a workbook.
    #[serde(deserialize_with = "de::list")]
    pub sheet: Vec<Named<String>>,
    /// The inputs whose files are applied in the order of their names, so that a later point replaces an earlier one.
    #[serde(deserialize_with = "de::list")]
    pub revisions: Vec<String>,
    /// The versions to read of Delta tables, if not their latest.
    #[serde(deserialize_with = "de::list")]
    pub table_version: Vec<Named<u64>>,
    /// The values of scalars.
    #[serde(deserialize_with = "de::list")]
    pub set: Vec<Named<ScalarInput>>,
    #[serde(skip)]
    in_memory: BTreeMap<String, InMemory>,
    /// Structure files that are at hand, each with the name that messages call it by.
    #[serde(skip)]
    pub(crate) structure_texts: Vec<(String, String)>,
    /// Data sets that `id` and the like may name although there is no such input.
    #[serde(skip)]
    optional: Vec<String>,
    /// The inputs and scalars that were given before the last [`Self::overlay`].
    #[serde(skip)]
    inherited: Vec<String>,
}

impl Inputs {
    /// Makes relative paths start from a folder. A `NAME=PATH` that as a whole is a path there, as a partition's folder
    /// may be, becomes that path.
    pub fn relative_to(&mut self, folder: &Path) {
        for data in &mut self.data {
            if let Some(name) = &data.name {
                let whole = format!("{name}={}", data.location);
                if folder.join(&whole).exists() {
                    *data = Data {
                        name: None,
                        location: whole,
                    };
                }
            }
            de::rebase_location([&mut data.location], folder);
        }
        de::rebase_location(&mut self.structure, folder);
    }

    /// Lets other inputs win over these, as flags do over a project file.
    ///
    /// What `winner` says of a name replaces what these say of it. Its structure files replace all of these. So does a
    /// folder all of `data`, so that old data never stands in for what the folder lacks.
    pub fn overlay(&mut self, winner: Self) {
        let named_data = self.data.iter().filter_map(|data| data.name.clone());
        self.inherited = named_data
            .chain(self.set.iter().map(|scalar| scalar.name.clone()))
            .collect();
        if winner.data.iter().any(|data| data.name.is_none()) && !self.data.is_empty() {
            self.data.clear();
            self.allow_absent_inputs();
        }
        if !winner.structure.is_empty() && !self.structure.is_empty() {
            self.structure.clear();
            self.allow_absent_inputs();
        }
        yield_to(&mut self.data, &winner.data, |data| data.name.clone());
        yield_to(&mut self.id, &winner.id, |own| Some(own.name.clone()));
        yield_to(&mut self.measure, &winner.measure, |own| {
            Some(own.name.clone())
        });
        yield_to(&mut self.viral, &winner.viral, |own| Some(own.name.clone()));
        yield_to(&mut self.row_key, &winner.row_key, |own| {
            Some(own.name.clone())
        });
        yield_to(&mut self.sheet, &winner.sheet, |own| Some(own.name.clone()));
        yield_to(&mut self.types, &winner.types, |own| {
            Some(format!("{}={}", own.name, own.value.component))
        });
        yield_to(&mut self.table_version, &winner.table_version, |own| {
            Some(own.name.clone())
        });
        yield_to(&mut self.set, &winner.set, |own| Some(own.name.clone()));
        self.extend(winner);
    }

    /// Adds other inputs to these.
    pub fn extend(&mut self, other: Self) {
        self.data.extend(other.data);
        self.structure.extend(other.structure);
        self.id.extend(other.id);
        self.measure.extend(other.measure);
        self.viral.extend(other.viral);
        self.row_key.extend(other.row_key);
        self.sheet.extend(other.sheet);
        self.revisions.extend(other.revisions);
        self.types.extend(other.types);
        self.table_version.extend(other.table_version);
        self.set.extend(other.set);
        self.in_memory.extend(other.in_memory);
        self.structure_texts.extend(other.structure_texts);
        self.optional.extend(other.optional);
    }

    /// Lets `id`, `measure`, `viral` and `types`, as they are now, name inputs that do not exist. Call it after taking
    /// data or structures away.
    pub fn allow_absent_inputs(&mut self) {
        let with_lists = self
            .id
            .iter()
            .chain(&self.measure)
            .chain(&self.viral)
            .map(|own| own.name.clone());
        self.optional.extend(self.revisions.iter().cloned());
        let with_names = self.row_key.iter().chain(&self.sheet);
        self.optional.extend(with_names.map(|own| own.name.clone()));
        self.optional
            .extend(with_lists.chain(self.types.iter().map(|own| own.name.clone())));
        self.optional
            .extend(self.table_version.iter().map(|own| own.name.clone()));
    }

    /// Leaves out the data and the structure files that are on a server. Returns whether there were any.
    pub fn remove_remote(&mut self) -> bool {
        let is_local = |location: &String| !de::is_url(location) || location.starts_with("file:");
        let before = self.data.len() + self.structure.len();
        self.data.retain(|data| is_local(&data.location));
        self.structure.retain(is_local);
        let has_removed = self.data.len() + self.structure.len() < before;
        if has_removed {
            self.allow_absent_inputs();
        }
        has_removed
    }

    /// Whether an input is given by this name, and not only found in a folder.
    pub(crate) fn names_input(&self, name: &str) -> bool {
        let mut named = self.data.iter().filter_map(|data| data.name.as_ref());
        named.any(|own| own == name) || self.in_memory.contains_key(name)
    }

    pub(crate) fn add_result(&mut self, name: &str, table: Table) {
        self.add(name, table.into());
        if let Some(rows) = self.in_memory.get_mut(name) {
            rows.is_result = true;
        }
    }

    fn is_result(&self, name: &str) -> bool {
        self.in_memory.get(name).is_some_and(|rows| rows.is_result)
    }

    pub(crate) fn add(&mut self, name: &str, input: Input) {
        self.data.retain(|data| data.name.as_deref() != Some(name));
        self.in_memory.remove(name);
        match input.rows {
            Rows::At(location) => self.data.push(Data {
                name: Some(name.to_owned()),
                location,
            }),
            Rows::InMemory(rows) => _ = self.in_memory.insert(name.to_owned(), rows),
        }
        let lists = [
            (&mut self.id, input.identifiers),
            (&mut self.measure, input.measures),
            (&mut self.viral, input.viral),
        ];
        for (all, list) in lists {
            replace(all, name, list);
        }
        replace(&mut self.row_key, name, input.row_key);
        replace(&mut self.table_version, name, input.table_version);
        replace(&mut self.sheet, name, input.sheet);
        self.revisions.retain(|own| own != name);
        self.revisions
            .extend(input.has_revisions.then(|| name.to_owned()));
        self.types.retain(|own| own.name != name);
        self.types
            .extend(input.types.into_iter().map(|value| Named {
                name: name.to_owned(),
                value,
            }));
    }
}

/// Replaces what a setting says of a name.
fn replace<T>(all: &mut Vec<Named<T>>, name: &str, value: Option<T>) {
    all.retain(|own| own.name != name);
    all.extend(value.map(|value| Named {
        name: name.to_owned(),
        value,
    }));
}

/// Removes the items that are about the same subject, in any case, as one of the winners.
fn yield_to<T>(items: &mut Vec<T>, winners: &[T], subject: impl Fn(&T) -> Option<String>) {
    let subjects: Vec<String> = winners.iter().filter_map(&subject).collect();
    let is_replaced = |own: String| {
        subjects
            .iter()
            .any(|winner| winner.eq_ignore_ascii_case(&own))
    };
    items.retain(|item| !subject(item).is_some_and(is_replaced));
}

/// One data set for [`Session::add_input`](crate::Session::add_input): its rows, and what a structure does not say.
#[derive(Clone, Debug)]
pub struct Input {
    rows: Rows,
    identifiers: Option<ComponentList>,
    measures: Option<ComponentList>,
    viral: Option<ComponentList>,
    types: Vec<ComponentType>,
    row_key: Option<String>,
    sheet: Option<String>,
    has_revisions: bool,
    table_version: Option<u64>,
}

#[derive(Clone, Debug)]
enum Rows {
    At(String),
    InMemory(InMemory),
}

#[derive(Clone, Debug)]
struct InMemory {
    batches: Arc<Batches>,
    /// The columns that are its identifiers unless something else names those.
    index: Vec<String>,
    /// Whether an earlier script has assigned it, so that it hides whatever else has its name.
    is_result: bool,
}

/// A result as an input, which brings its structure.
impl From<Table> for Input {
    fn from(table: Table) -> Self {
        let mut batches = Batches::new(table.schema, table.batches);
        batches.structure = Some(table.structure);
        Self::new(Rows::InMemory(InMemory {
            batches: Arc::new(batches),
            index: Vec::new(),
            is_result: false,
        }))
    }
}

impl Input {
    /// A file, a folder or a glob, on a disk or at a URL. Its content tells its format.
    pub fn path(path_or_url: impl Into<PathBuf>) -> Self {
        Self::new(Rows::At(path_or_url.into().to_string_lossy().into_owned()))
    }

    /// Rows in memory. Their values and keys are checked as those of a Parquet file are.
    pub fn arrow(schema: SchemaRef, batches: impl IntoIterator<Item = RecordBatch>) -> Self {
        Self::new(Rows::InMemory(InMemory {
            batches: Arc::new(Batches::new(schema, batches)),
            index: Vec::new(),
            is_result: false,
        }))
    }

    /// For rows in memory, names the columns that are their identifiers unless a structure or the setting `id` says
    /// which are. It is for the index of a data frame.
    #[must_use]
    pub fn index(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        if let Rows::InMemory(rows) = &mut self.rows {
            rows.index = names.into_iter().map(Into::into).collect();
        }
        self
    }

    fn new(rows: Rows) -> Self {
        Self {
            rows,
            identifiers: None,
            measures: None,
            viral: None,
            types: vec![],
            has_revisions: false,
            row_key: None,
            sheet: None,
            table_version: None,
        }
    }

    /// Names its identifiers, if it has no structure.
    #[must_use]
    pub fn identifiers(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            identifiers: Some(names.into_iter().collect()),
            ..self
        }
    }

    /// Names its measures, if it has no structure. Its other columns are then attributes.
    #[must_use]
    pub fn measures(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            measures: Some(names.into_iter().collect()),
            ..self
        }
    }

    /// Makes attributes viral.
    #[must_use]
    pub fn viral(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            viral: Some(names.into_iter().collect()),
            ..self
        }
    }

    /// Adds an Integer identifier that numbers its rows from 1, for a table that has no key.
    #[must_use]
    pub fn row_key(self, name: impl Into<String>) -> Self {
        Self {
            row_key: Some(name.into()),
            ..self
        }
    }

    /// Names the worksheet to read, if it is a workbook.
    #[must_use]
    pub fn sheet(self, name: impl Into<String>) -> Self {
        Self {
            sheet: Some(name.into()),
            ..self
        }
    }

    /// Applies its files in the order of their names, so that a later point replaces an earlier one with its key.
    #[must_use]
    pub fn with_revisions(self) -> Self {
        Self {
            has_revisions: true,
            ..self
        }
    }

    /// Reads this version of a Delta table, and not its latest.
    #[must_use]
    pub fn table_version(self, version: u64) -> Self {
        Self {
            table_version: Some(version),
            ..self
        }
    }

    /// Gives a component another type.
    #[must_use]
    pub fn with_type(mut self, component: impl Into<String>, data_type: ScalarType) -> Self {
        self.types.push(ComponentType {
            component: component.into(),
            data_type,
            storage: None,
        });
        self
    }

    /// Makes a component a Number with a fixed representation.
    #[must_use]
    pub fn with_storage(mut self, component: impl Into<String>, storage: NumberStorage) -> Self {
        let component = component.into();
        self.types.push(ComponentType {
            component,
            data_type: ScalarType::Number,
            storage: Some(storage),
        });
        self
    }
}

/// What [`Session::definitions`](crate::Session::definitions) finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Definitions {
    /// The structures, scalars, value domains and routines.
    pub catalog: Catalog,
    /// Inputs that exist but cannot be opened, each with the error that a use of it gets.
    pub unusable: BTreeMap<String, Diagnostic>,
    /// Where inputs were looked for, as a note for a name that is not among them.
    pub hint: Option<String>,
    /// For each script that is a transformation scheme, the VTL that it stands for.
    pub schemes: Vec<Option<String>>,
}
