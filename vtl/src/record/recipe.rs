//! All that decides each result of a run besides its inputs.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use vtl_engine::SourceText;
use vtl_io::sha256;
use vtl_model::time::Day;
use vtl_model::{Catalog, DeclaredScalar};

use super::folder::Folder;
use super::format::{FileRecord, Recipe, ScalarRecord};
use super::settings;
use crate::{Output, Program, Result};

/// The key among a recipe's settings for the day that `current_date()` gave.
pub(super) const TODAY: &str = "current-date";
const CURRENT_DATE: &str = "current_date";
/// The words by which SQL reads the clock.
const CLOCKS: [&str; 5] = [
    CURRENT_DATE,
    "current_time",
    "current_timestamp",
    "now",
    "today",
];

/// The recipe of each of these results.
pub(super) async fn recipes(
    program: &Program,
    results: &[usize],
    output: &Output,
    folder: &Folder,
) -> Result<Vec<Recipe>> {
    let (session, catalog) = (&program.session, program.executable.catalog());
    let scripts = program.messenger.scripts();
    let definitions = program.stores.definitions();
    let common = Recipe {
        scripts: scripts
            .written
            .iter()
            .map(|own| script_record(program, own, folder))
            .collect(),
        definitions: definitions
            .iter()
            .map(|(file, content)| folder.record_of(file, content))
            .collect(),
        catalog_sha256: catalog_hash(catalog),
        settings: settings::of_run(&session.config, &session.inputs, output),
        scalars: BTreeMap::new(),
        project: None,
    };
    let mentions = Mentions::of(program, &scripts.texts);
    let mut recipes: Vec<Recipe> = Vec::new();
    for &result in results {
        let words = mentions.behind(&program.executable.results()[result].name);
        let mut recipe = common.clone();
        let today = words
            .contains(CURRENT_DATE)
            .then(|| Day::today().to_string());
        recipe
            .settings
            .extend(today.map(|day| (TODAY.to_owned(), day)));
        for (name, DeclaredScalar { data_type, value }) in &catalog.scalars {
            if words.contains(name.to_ascii_lowercase().as_str()) {
                let value = value.as_ref().filter(|own| !own.is_null());
                let scalar = ScalarRecord {
                    data_type: data_type.to_string(),
                    value: value.map(|own| settings::without_credentials(&own.to_string())),
                };
                recipe.scalars.insert(name.clone(), scalar);
            }
        }
        // The rest follows from the scalars, and takes reading files.
        if let Some(alike) = recipes.last().filter(|last| last.scalars == recipe.scalars) {
            recipe.definitions.clone_from(&alike.definitions);
            recipe.project.clone_from(&alike.project);
        } else {
            recipe
                .definitions
                .extend(scalar_files(program, &recipe, folder).await?);
            if let Some(project) = &output.project {
                let run = (program, output);
                recipe.project = Some(settings::project_record(
                    project,
                    run,
                    &recipe.scalars,
                    folder,
                )?);
            }
        }
        recipes.push(recipe);
    }
    Ok(recipes)
}

fn script_record(program: &Program, script: &SourceText, folder: &Folder) -> FileRecord {
    let content = script.text.as_bytes();
    let mut paths = program.script_files.iter();
    let path = paths.find(|path| path.display().to_string() == script.name);
    match path.and_then(|path| program.stores.locate_on_disk(path).ok()) {
        Some(file) => folder.record_of(&file, content),
        None => FileRecord {
            path: settings::without_credentials(&script.name),
            bytes: content.len() as u64,
            sha256: Some(sha256(content)),
            version: None,
            transient: true,
        },
    }
}

/// The structures of inputs and the values of scalars are recorded only for the results that use them.
fn catalog_hash(catalog: &Catalog) -> String {
    let shared = Catalog {
        datasets: BTreeMap::new(),
        scalars: BTreeMap::new(),
        ..catalog.clone()
    };
    sha256(&serde_json::to_vec(&shared).unwrap_or_default())
}

/// The files `NAME.json` in the data folders that may have given a recipe's scalars their values.
async fn scalar_files(
    program: &Program,
    recipe: &Recipe,
    folder: &Folder,
) -> Result<Vec<FileRecord>> {
    let inputs = &program.session.inputs;
    let is_set = |name: &str| {
        inputs
            .set
            .iter()
            .any(|own| own.name.eq_ignore_ascii_case(name))
    };
    let mut places = Vec::new();
    for data in inputs.data.iter().filter(|data| data.name.is_none()) {
        let location = program.stores.locate(&data.location)?;
        for name in recipe.scalars.keys().filter(|name| !is_set(name)) {
            places.extend(location.child(&format!("{name}.json")));
        }
    }
    Ok(folder.records_of(&places).await)
}

/// The names that each statement mentions, in lower case. A scalar leaves no trace of its name in the typed program.
struct Mentions {
    /// A routine that reads the clock is here too.
    by_result: HashMap<String, BTreeSet<String>>,
    /// Those of the definitions, which any statement may use.
    shared: BTreeSet<String>,
}

impl Mentions {
    fn of(program: &Program, texts: &[SourceText]) -> Self {
        let words = |text: &str| {
            let names = vtl_parser::assist::names(text).map(|name| name.to_ascii_lowercase());
            let uses_today = text.to_ascii_lowercase().contains(CURRENT_DATE);
            BTreeSet::from_iter(names.chain(uses_today.then(|| CURRENT_DATE.to_owned())))
        };
        let mut rests = Vec::from_iter(texts.iter().map(|own| own.text.clone().into_bytes()));
        let mut by_result: HashMap<String, BTreeSet<String>> = HashMap::new();
        for result in program.executable.results() {
            let rest = rests.get_mut(result.span.script as usize);
            if let Some(statement) = rest.and_then(|rest| rest.get_mut(result.span.range())) {
                let own = by_result
                    .entry(result.name.to_ascii_lowercase())
                    .or_default();
                own.extend(words(&String::from_utf8_lossy(statement)));
                statement.fill(b' ');
            }
        }
        for (name, routine) in &program.executable.catalog().routines {
            let body = routine.body.to_ascii_lowercase();
            let mut words = body.split(|own: char| !own.is_alphanumeric() && own != '_');
            if words.any(|word| CLOCKS.contains(&word)) {
                let own = by_result.entry(name.to_ascii_lowercase()).or_default();
                own.insert(CURRENT_DATE.to_owned());
            }
        }
        let shared = rests
            .iter()
            .flat_map(|rest| words(&String::from_utf8_lossy(rest)));
        Self {
            shared: shared.collect(),
            by_result,
        }
    }

    /// The names that a result's statement mentions, and those that their statements do.
    fn behind(&self, result: &str) -> BTreeSet<&str> {
        let own = self
            .by_result
            .get(&result.to_ascii_lowercase())
            .into_iter()
            .flatten();
        let mut pending = Vec::from_iter(own.chain(&self.shared));
        let mut all = BTreeSet::new();
        while let Some(name) = pending.pop() {
            if all.insert(name.as_str()) {
                pending.extend(self.by_result.get(name).into_iter().flatten());
            }
        }
        all
    }
}
