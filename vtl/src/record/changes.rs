//! What has changed since a run, among the things that it read.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use vtl_io::{DataFolder, Inventory, Location};
use vtl_model::Diagnostic;
use vtl_model::time::Day;

use super::folder::{Folder, FoundFiles};
use super::format::{Contribution, FileRecord, InputRecord, Recipe, Run};
use super::{Result, recipe, settings};
use crate::Project;

/// One difference between a run's record and the present.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Change {
    pub kind: ChangeKind,
    /// The file, as the record calls it.
    pub path: String,
    /// The input of which it is a data file.
    pub input: Option<String>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ChangeKind {
    Changed,
    New,
    Gone,
    /// This key of the project file has another value.
    Setting(String),
    /// Any other change, in words.
    Other(String),
    /// Why it cannot be told whether the file has changed.
    Unknown(String),
}

impl Change {
    fn new(kind: ChangeKind, path: &str) -> Self {
        Self {
            kind,
            path: path.to_owned(),
            input: None,
        }
    }

    fn unknown(path: &str, error: &Diagnostic) -> Self {
        Self::new(ChangeKind::Unknown(error.message().to_owned()), path)
    }

    fn transient(name: &str) -> Self {
        let why =
            format!("{name} cannot be read again: it was in memory, a pipe, or a URL with a query");
        Self::new(ChangeKind::Unknown(why), name)
    }

    /// Whether it bears on what a run has given to one file.
    pub fn concerns(&self, contribution: &Contribution) -> bool {
        let filter = self
            .input
            .as_ref()
            .and_then(|input| contribution.reads.get(input));
        filter.is_none_or(|filter| filter.admits(&self.path))
    }

    pub fn in_words(&self, folder: &Folder) -> String {
        let file = || folder.shown(&self.path);
        match &self.kind {
            ChangeKind::Changed => format!("{} has changed", file()),
            ChangeKind::New => format!("{} is new", file()),
            ChangeKind::Gone => format!("{} is gone", file()),
            ChangeKind::Setting(key) => format!("`{key}` in {} has changed", file()),
            ChangeKind::Other(words) | ChangeKind::Unknown(words) => words.clone(),
        }
    }
}

/// An input as it is now.
pub(super) struct PresentInput {
    pub inventory: Inventory,
    pub files: FoundFiles,
    pub structure_files: Vec<FileRecord>,
}

impl PresentInput {
    pub async fn of(inventory: Inventory, with_structure_files: bool, folder: &Folder) -> Self {
        let places = if with_structure_files {
            &inventory.structure_places[..]
        } else {
            &[]
        };
        Self {
            files: folder.found(&inventory),
            structure_files: folder.records_of(places).await,
            inventory,
        }
    }

    /// How it differs from its record.
    pub async fn changes(&self, recorded: &InputRecord, folder: &Folder) -> Result<Vec<Change>> {
        let of_data = |kind, path: &str| Change {
            input: Some(recorded.name.clone()),
            ..Change::new(kind, path)
        };
        let (mut changes, mut pairs) = (Vec::new(), Vec::new());
        for file in &recorded.files {
            match self.files.get(&file.path) {
                Some(found) => pairs.push((file, found)),
                None => changes.push(of_data(ChangeKind::Gone, &file.path)),
            }
        }
        let differing = folder.hashes.differing(&pairs).await?;
        changes.extend(
            differing
                .iter()
                .map(|path| of_data(ChangeKind::Changed, path)),
        );
        let known = BTreeSet::from_iter(recorded.files.iter().map(|file| &file.path));
        let is_needed = |path: &str| recorded.filter.as_ref().is_none_or(|own| own.admits(path));
        let new = self
            .files
            .keys()
            .filter(|path| !known.contains(path) && is_needed(path));
        changes.extend(new.map(|path| of_data(ChangeKind::New, path)));

        if let Some(then) = &recorded.structure_files {
            let now = &self.structure_files;
            for file in then.iter().chain(now) {
                let [then, now] =
                    [then, now].map(|all| all.iter().find(|own| own.path == file.path));
                changes.extend(difference(then, now).map(|kind| Change::new(kind, &file.path)));
            }
        }
        // A table deletes rows without touching their files.
        if let Some(version) = self
            .inventory
            .table_version
            .filter(|own| Some(*own) != recorded.table_version)
        {
            let words = format!(
                "{} is now at version {version}",
                folder.shown(&recorded.location)
            );
            changes.push(Change::new(ChangeKind::Other(words), &recorded.location));
        }
        changes.sort();
        changes.dedup();
        Ok(changes)
    }
}

fn difference(then: Option<&FileRecord>, now: Option<&FileRecord>) -> Option<ChangeKind> {
    match (then, now) {
        (Some(then), Some(now)) => (then.sha256 != now.sha256).then_some(ChangeKind::Changed),
        (Some(_), None) => Some(ChangeKind::Gone),
        (None, now) => now.map(|_| ChangeKind::New),
    }
}

/// Looks at what runs have read, by their records alone. It looks at each place once.
pub(super) struct Inspector<'f> {
    folder: &'f Folder,
    small_files: HashMap<String, Result<Option<FileRecord>>>,
    inputs: HashMap<(String, String, Option<u64>), Result<Arc<PresentInput>>>,
}

impl<'f> Inspector<'f> {
    pub fn new(folder: &'f Folder) -> Self {
        Self {
            folder,
            small_files: HashMap::new(),
            inputs: HashMap::new(),
        }
    }

    /// `is_latest` says that no later run has written the result.
    pub async fn changes(&mut self, run: &Run, is_latest: bool) -> Vec<Change> {
        let Recipe {
            scripts,
            definitions,
            ..
        } = &run.recipe;
        let mut changes = Vec::new();
        // A script that was given as text can no more change than a scalar that was.
        for file in scripts.iter().filter(|own| !own.transient) {
            changes.extend(self.small_file(file).await);
        }
        for file in definitions {
            changes.extend(self.small_file(file).await);
        }
        changes.extend(self.project(&run.recipe, is_latest));
        if let Some(day) = run.recipe.settings.get(recipe::TODAY)
            && *day != Day::today().to_string()
        {
            let words = format!("`current_date` was {day}");
            changes.push(Change::new(ChangeKind::Other(words), recipe::TODAY));
        }
        for input in &run.inputs {
            let key = format!("table-version.{}", input.name);
            let is_pinned = run
                .recipe
                .settings
                .keys()
                .any(|own| own.eq_ignore_ascii_case(&key));
            match self
                .input(input, input.table_version.filter(|_| is_pinned))
                .await
            {
                Ok(more) => changes.extend(more),
                Err(error) => changes.push(Change::unknown(&input.location, &error)),
            }
        }
        changes
    }

    async fn small_file(&mut self, file: &FileRecord) -> Option<Change> {
        if file.transient {
            return Some(Change::transient(&file.path));
        }
        if !self.small_files.contains_key(&file.path) {
            let now = async { self.folder.read_record_of(&self.locate(&file.path)?).await }.await;
            self.small_files.insert(file.path.clone(), now);
        }
        match self.small_files.get(&file.path)? {
            Ok(now) => {
                difference(Some(file), now.as_ref()).map(|kind| Change::new(kind, &file.path))
            }
            Err(error) => Some(Change::unknown(&file.path, error)),
        }
    }

    /// Reading a pipe that has taken a file's place might never end.
    fn locate(&self, name: &str) -> Result<Location> {
        let location = self.folder.locate(name)?;
        match location.is_found_by_name() {
            true => Ok(location),
            false => Err(crate::error::usage(format!(
                "{location} is no file or folder"
            ))),
        }
    }

    fn project(&self, recipe: &Recipe, is_latest: bool) -> Vec<Change> {
        let Some(then) = &recipe.project else {
            return Vec::new();
        };
        let path = self
            .locate(&then.path)
            .ok()
            .and_then(|own| own.local_path());
        let Some(path) = path.filter(|path| path.exists()) else {
            return vec![Change::new(ChangeKind::Gone, &then.path)];
        };
        let project = Project::load(path);
        let now = match project
            .and_then(|own| settings::of_project(&own, &recipe.scalars, self.folder))
        {
            Ok(now) => now,
            Err(error) => {
                let why = format!(
                    "{} cannot be used: {}",
                    self.folder.shown(&then.path),
                    error.diagnostic().message()
                );
                return vec![Change::new(ChangeKind::Unknown(why), &then.path)];
            }
        };
        let mut keys = settings::differing_keys(&then.settings, &now);
        keys.retain(|key| {
            !then.overridden.contains(key) && (is_latest || !settings::is_of_one_run(key))
        });
        let change = |key| Change::new(ChangeKind::Setting(key), &then.path);
        keys.into_iter().map(change).collect()
    }

    async fn input(&mut self, recorded: &InputRecord, version: Option<u64>) -> Result<Vec<Change>> {
        if recorded.transient {
            return Ok(vec![Change::transient(&recorded.location)]);
        }
        let key = (recorded.name.clone(), recorded.location.clone(), version);
        let present = match self.inputs.get(&key) {
            Some(known) => known.clone(),
            None => {
                let listed = self.list(recorded, version).await;
                self.inputs.entry(key).or_insert(listed).clone()
            }
        };
        present?.changes(recorded, self.folder).await
    }

    async fn list(
        &self,
        recorded: &InputRecord,
        version: Option<u64>,
    ) -> Result<Arc<PresentInput>> {
        let (folder, name) = (self.folder, &recorded.name);
        let location = self.locate(&recorded.location)?;
        // A second file of its name would stop a run.
        if recorded.found_by_name
            && let Some(above) = location.parent()
            && let Ok(above) =
                DataFolder::open(&folder.stores, crate::FORMATS, &above.to_string()).await
        {
            above.find(&vtl_io::default_name(&location, crate::FORMATS))?;
        }
        let inventory = folder.list(&location, name, version).await?;
        Ok(Arc::new(PresentInput::of(inventory, true, folder).await))
    }
}
