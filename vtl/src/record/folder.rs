//! An output folder as records see it: the names that they give to files, and the records and files that are in it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Component, Path, PathBuf};

use vtl_io::{
    Access, FileOrigin, Inventory, Location, RECORDS_FOLDER, ReadOptions, SharedFolder, Stores,
    sha256,
};
use vtl_model::codes;

use super::Result;
use super::format::{FileRecord, OutputFile, Record};
use super::hashes::{FoundFile, Hashes};
use crate::config::de::is_url;
use crate::project::from_working_directory;

/// How the name of a record ends.
pub(super) const FINAL: &str = ".json";
/// How it ends while its run is publishing. Such a record says what the files are going to be.
pub(super) const PENDING: &str = ".pending";

pub(super) struct Folder {
    pub stores: Stores,
    location: Location,
    /// On a disk, its path as it was given, and where that leads.
    on_disk: Option<(PathBuf, PathBuf)>,
    pub hashes: Hashes,
}

/// Files by their paths in a record.
pub(super) type FoundFiles = BTreeMap<String, FoundFile>;

impl Folder {
    pub fn new(stores: &Stores, path_or_url: &str) -> Result<Self> {
        let location = stores.locate(path_or_url)?;
        let real = |path: &Path| {
            let mut existing = path.ancestors();
            existing
                .find_map(|own| Some(own.canonicalize().ok()?.join(path.strip_prefix(own).ok()?)))
        };
        Ok(Self {
            stores: stores.clone(),
            on_disk: location
                .local_path()
                .map(|path| (path.clone(), real(&path).unwrap_or(path))),
            location,
            hashes: Hashes::default(),
        })
    }

    /// What a record calls a location. Files near the folder have relative paths, so that a project can be moved whole,
    /// and a copy of it is not judged by the files of the original.
    pub fn name_of(&self, location: &Location) -> String {
        if let Some(path) = location.local_path() {
            return self.name_on_disk(&path);
        }
        let whole = location.to_string();
        let own = format!("{}/", self.location.to_string().trim_end_matches('/'));
        match whole.strip_prefix(&own).filter(|_| self.on_disk.is_none()) {
            Some(inside) => inside.to_owned(),
            None => whole,
        }
    }

    /// As [`Self::name_of`], for a path that starts from the working directory.
    pub fn name_of_path(&self, path: &Path) -> String {
        match self.stores.locate_on_disk(path) {
            Ok(location) => self.name_of(&location),
            Err(_) => path.display().to_string(),
        }
    }

    fn name_on_disk(&self, path: &Path) -> String {
        let relative = self.on_disk.as_ref().and_then(|(given, real)| {
            if let Ok(inside) = path.strip_prefix(given) {
                return Some((0, inside));
            }
            let mut above = real
                .ancestors()
                .filter(|own| own.parent().is_some())
                .enumerate();
            above.find_map(|(steps, own)| Some((steps, path.strip_prefix(own).ok()?)))
        });
        let Some((steps, rest)) = relative else {
            return path.display().to_string();
        };
        let names = std::iter::repeat_n(Component::ParentDir, steps).chain(rest.components());
        let names = Vec::from_iter(names.map(|name| name.as_os_str().to_string_lossy()));
        if names.is_empty() {
            ".".to_owned()
        } else {
            names.join("/")
        }
    }

    /// Where a name in a record leads.
    pub fn locate(&self, name: &str) -> Result<Location> {
        match &self.on_disk {
            _ if is_url(name) || Path::new(name).is_absolute() => self.stores.locate(name),
            Some((given, _)) => self.stores.locate_on_disk(&given.join(name)),
            None => self.location.child(name),
        }
    }

    /// A name in a record as the user would type it.
    pub fn shown(&self, name: &str) -> String {
        match self.locate(name) {
            Ok(location) => match location.local_path() {
                Some(path) => from_working_directory(&path).display().to_string(),
                None => location.to_string(),
            },
            Err(_) => name.to_owned(),
        }
    }

    pub fn found(&self, inventory: &Inventory) -> FoundFiles {
        let found = inventory.files.iter().map(|file| {
            let path = match &file.place {
                FileOrigin::Disk(path, _) => self.name_on_disk(path),
                FileOrigin::Store(location, _) => self.name_of(location),
                _ => file.name.clone(),
            };
            // A table never changes a file, and its log has no ETags.
            let in_table = inventory.table_version.map(|_| "in a table".to_owned());
            let (version, file) = (file.version().or(in_table), file.clone());
            (
                path.clone(),
                FoundFile {
                    path,
                    version,
                    file,
                },
            )
        });
        found.collect()
    }

    /// The files that a run would read there. There are none if nothing is there.
    pub async fn list(
        &self,
        location: &Location,
        name: &str,
        table_version: Option<u64>,
    ) -> Result<Inventory> {
        let options = ReadOptions {
            formats: crate::FORMATS,
            table_version,
            ..ReadOptions::default()
        };
        match Inventory::at(location, name, &options).await {
            Err(error) if error.code() == codes::INPUT_NOT_FOUND => Ok(Inventory::default()),
            outcome => outcome,
        }
    }

    /// The files that a result has now: those in its folder, and those of its record that are directly in this one.
    pub async fn outputs(&self, record: &Record) -> Result<FoundFiles> {
        let recorded = record.files.iter().map(|own| &own.file.path);
        let mut places = vec![&record.result];
        places.extend(recorded.filter(|path| !path.contains('/')));
        let mut all = FoundFiles::new();
        for place in places {
            let inventory = self
                .list(&self.location.child(place)?, &record.result, None)
                .await?;
            let mut found = self.found(&inventory);
            // A name with a wildcard in it is taken as a pattern if there is no such file.
            found.retain(|path, _| path == place || path.starts_with(&format!("{place}/")));
            all.extend(found);
        }
        Ok(all)
    }

    /// The paths of those files that are gone, or are not as they were written.
    pub async fn altered<'r>(
        &self,
        files: impl IntoIterator<Item = &'r OutputFile>,
        found: &FoundFiles,
    ) -> Result<BTreeSet<String>> {
        let (mut pairs, mut gone) = (Vec::new(), Vec::new());
        for OutputFile { file, .. } in files {
            match found.get(&file.path) {
                Some(now) => pairs.push((file, now)),
                None => gone.push(file.path.clone()),
            }
        }
        let mut altered = self.hashes.differing(&pairs).await?;
        altered.extend(gone);
        Ok(altered)
    }

    /// The record of a small file with this content.
    pub fn record_of(&self, location: &Location, content: &[u8]) -> FileRecord {
        let transient = !location.is_found_by_name();
        FileRecord {
            path: if transient {
                location.to_string()
            } else {
                self.name_of(location)
            },
            bytes: content.len() as u64,
            sha256: Some(sha256(content)),
            version: None,
            transient,
        }
    }

    /// The record of a small file as it is now, if it is there.
    pub async fn read_record_of(&self, location: &Location) -> Result<Option<FileRecord>> {
        let content = read(location).await?;
        Ok(content.map(|content| self.record_of(location, &content)))
    }

    /// The records of those of these small files that are there. A store may refuse to say that one is not.
    pub async fn records_of(&self, places: &[Location]) -> Vec<FileRecord> {
        let mut records = Vec::new();
        for place in places {
            records.extend(self.read_record_of(place).await.ok().flatten());
        }
        records
    }

    /// The names of the results that have a record.
    pub async fn recorded_results(&self) -> Result<BTreeSet<String>> {
        let records = self.location.child(RECORDS_FOLDER)?;
        let listing = records
            .store()
            .list_with_delimiter(Some(records.path()))
            .await;
        let listing = listing.map_err(|error| records.error(Access::Read, &error))?;
        let names = listing
            .objects
            .iter()
            .filter_map(|file| file.location.filename());
        let names = names.filter(|name| !name.starts_with('.'));
        let results =
            names.filter_map(|name| name.strip_suffix(FINAL).or(name.strip_suffix(PENDING)));
        Ok(results.map(str::to_owned).collect())
    }

    /// A result's record, which is true also if its latest run was killed while it published.
    pub async fn record(&self, result: &str) -> Result<Option<Record>> {
        // A run that ends now writes its record before it removes the pending one.
        let pending = self.read_record(result, PENDING).await?;
        let earlier = self.read_record(result, FINAL).await?;
        match pending {
            Some(pending) => {
                let earlier = earlier.unwrap_or_else(|| Record::new(result));
                self.settle(earlier, pending).await.map(Some)
            }
            None => Ok(earlier),
        }
    }

    async fn read_record(&self, result: &str, ending: &str) -> Result<Option<Record>> {
        // A name that cannot be a file's is refused when the result is written.
        let Ok(file) = self
            .location
            .child(&format!("{RECORDS_FOLDER}/{result}{ending}"))
        else {
            return Ok(None);
        };
        let content = read(&file).await?;
        content
            .map(|content| Record::parse(&file, &content))
            .transpose()
    }

    /// Takes for each file the entry that it matches: that of the interrupted run, or else the earlier one.
    async fn settle(&self, earlier: Record, mut pending: Record) -> Result<Record> {
        let mut found = self.outputs(&pending).await?;
        found.extend(self.outputs(&earlier).await?);
        let mut old = BTreeMap::from_iter(
            earlier
                .files
                .into_iter()
                .map(|own| (own.file.path.clone(), own)),
        );
        let is_new = |own: &&OutputFile| old.get(&own.file.path) != Some(own);
        let announced = Vec::from_iter(pending.files.iter().filter(is_new));
        let mut unfinished = self.altered(announced, &found).await?;
        pending
            .files
            .retain(|own| !unfinished.contains(&own.file.path));
        for own in &pending.files {
            old.remove(&own.file.path);
        }
        // What the run was to remove may be gone already.
        old.retain(|path, _| found.contains_key(path) || unfinished.contains(path));
        unfinished.extend(old.keys().cloned());
        pending.files.extend(old.into_values());
        pending.files.sort_by(|a, b| a.file.path.cmp(&b.file.path));
        if let Some(run) = pending.runs.last_mut() {
            run.unfinished = unfinished;
        }
        let runs = earlier.runs.into_iter().chain(pending.runs);
        pending.runs = BTreeMap::from_iter(runs.map(|run| (run.id, run)))
            .into_values()
            .collect();
        pending.is_interrupted = true;
        Ok(pending)
    }
}

/// The content of a small file, if it is there.
async fn read(file: &Location) -> Result<Option<Vec<u8>>> {
    // In one step, since another run may remove its pending record at any moment.
    if let Some(path) = file.local_path() {
        match tokio::fs::read(path).await {
            Ok(content) => return Ok(Some(content)),
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            // The store words the error.
            Err(_) => {}
        }
    }
    let is_in_bucket = file.local_path().is_none() && !file.is_on_web();
    match file
        .parent()
        .zip(file.path().filename())
        .filter(|_| is_in_bucket)
    {
        Some((folder, name)) => Ok(SharedFolder(folder).get(name).await?.map(Vec::from)),
        None => Ok(Some(file.read().await?.into())),
    }
}
