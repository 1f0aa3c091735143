//! A folder in which inputs are found by name.

use std::collections::{BTreeMap, BTreeSet};

use object_store::{Error as StoreError, ObjectStoreExt};
use vtl_model::{Catalog, DeclaredScalar, Diagnostic, Structure, codes, names, setting_to};

use super::Result;
use crate::structure_file::stored::StoredLayout;
use crate::{Access, Formats, Location, Stores};

/// The folder that the setting `data` names, as it was when it was listed.
#[derive(Debug)]
pub struct DataFolder {
    location: Location,
    formats: Formats,
    /// The files and folders that each data set's name could mean.
    candidates: BTreeMap<String, Vec<String>>,
    described: BTreeSet<String>,
}

impl DataFolder {
    pub async fn open(stores: &Stores, formats: Formats, path_or_url: &str) -> Result<Self> {
        let location = stores.locate(path_or_url)?;
        let as_file = format!(
            "name each file with its data set, as in {}",
            setting_to("data", "NAME=PATH_OR_URL")
        );
        let is_file =
            location.is_on_web() || location.local_path().is_some_and(|path| path.is_file());
        let items = items_in(&location).await.map_err(|error| {
            if is_file {
                error.with_help(as_file)
            } else {
                error
            }
        })?;
        let (mut candidates, mut described) = (BTreeMap::<_, Vec<_>>::new(), BTreeSet::new());
        let mut archives = BTreeMap::<_, Vec<_>>::new();
        let mut fallbacks = BTreeMap::<_, Vec<_>>::new();
        for FolderItem { name, is_folder } in items
            .into_iter()
            .filter(|item| !item.name.starts_with('.') && item.name != crate::RECORDS_FOLDER)
        {
            // Spark writes a folder called `NAME.parquet`.
            if let Some(stem) = formats.data_stem(&name).or(is_folder.then_some(&name)) {
                candidates.entry(stem.to_owned()).or_default().push(name);
            } else if let Some(stem) = formats.fallback_stem(&name) {
                fallbacks.entry(stem.to_owned()).or_default().push(name);
            } else if let Some(stem) = name.strip_suffix(".json") {
                described.insert(stem.to_owned());
            } else if let Some(stem) = formats.archive_stem(&name) {
                archives.entry(stem.to_owned()).or_default().push(name);
            }
        }
        for (stem, files) in fallbacks {
            if described.contains(&stem) {
                candidates.entry(stem).or_insert(files);
            }
        }
        // A download often stays beside what was unpacked from it.
        for (stem, names) in archives {
            candidates.entry(stem).or_insert(names);
        }
        Ok(Self {
            location,
            formats,
            candidates,
            described,
        })
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// The names of its data sets, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.candidates.keys().map(String::as_str)
    }

    /// The names that have only a `NAME.json`, which may hold a scalar.
    pub fn names_without_data(&self) -> impl Iterator<Item = &str> {
        self.described
            .iter()
            .filter(|name| !self.candidates.contains_key(*name))
            .map(String::as_str)
    }

    /// Whether it has a `NAME.json`.
    pub fn describes(&self, name: &str) -> bool {
        self.described.contains(name)
    }

    /// Where the data set of exactly this name is, for [`Source::open_at`](super::Source::open_at).
    pub fn find(&self, name: &str) -> Result<Option<Location>> {
        match self.candidates.get(name).map(Vec::as_slice) {
            None => Ok(None),
            Some([only]) => self.location.child(only).map(Some),
            Some(several) => Err(Diagnostic::new(
                codes::AMBIGUOUS_INPUT,
                format!(
                    "{name} could be any of these in {}: {}",
                    self.location,
                    names::list(several)
                ),
            )
            .with_help(format!(
                "remove all but one, or choose with {}",
                setting_to("data", format_args!("{name}=PATH"))
            ))),
        }
    }

    /// The scalar that `NAME.json` holds.
    pub async fn scalar(&self, name: &str) -> Result<Option<DeclaredScalar>> {
        Ok(self
            .definitions(name)
            .await?
            .and_then(|Sidecar { catalog, .. }| entry_for(catalog.scalars, name)))
    }

    /// The structure that `NAME.json` holds.
    pub async fn structure(&self, name: &str) -> Result<Option<Structure>> {
        Ok(self
            .definitions(name)
            .await?
            .and_then(|Sidecar { catalog, .. }| entry_for(catalog.datasets, name)))
    }

    async fn definitions(&self, name: &str) -> Result<Option<Sidecar>> {
        if self.described.contains(name) {
            definitions_in(&self.location, name, self.formats).await
        } else {
            Ok(None)
        }
    }
}

/// A file's definition of this name; or its only one, since files get renamed.
pub(super) fn entry_for<T>(mut entries: BTreeMap<String, T>, name: &str) -> Option<T> {
    entries.remove(name).or_else(|| {
        entries
            .pop_first()
            .filter(|_| entries.is_empty())
            .map(|(_, only)| only)
    })
}

pub(super) struct Sidecar {
    pub catalog: Catalog,
    /// The layout is present if we wrote the file along with a data set.
    pub layout: Option<StoredLayout>,
}

/// What `NAME.json` in a folder defines, if it is there.
pub(super) async fn definitions_in(
    folder: &Location,
    name: &str,
    formats: Formats,
) -> Result<Option<Sidecar>> {
    let Ok(file) = folder.child(&format!("{name}.json")) else {
        return Ok(None);
    };
    let content = match file.local_path() {
        Some(path) if !path.is_file() => return Ok(None),
        Some(path) => std::fs::read(path).map_err(|error| file.error(Access::Read, &error))?,
        None if file.is_on_web() => super::sidecars::guess_on_web(&file).await,
        None => match async { file.store().get(file.path()).await?.bytes().await }.await {
            Ok(content) => content.into(),
            // A store hides a missing file behind a refusal from those who may not list it.
            Err(StoreError::NotFound { .. } | StoreError::PermissionDenied { .. }) => {
                return Ok(None);
            }
            Err(error) => return Err(file.error(Access::Read, &error)),
        },
    };
    // A shell leaves the file empty while `vtl describe` drafts it. Data in JSON would be taken for its own structure file.
    if content.is_empty() || formats.is_json_data(&content) {
        return Ok(None);
    }
    Ok(Some(Sidecar {
        catalog: formats.parse_structure_file(&file, &content)?,
        layout: StoredLayout::recorded_in(&content),
    }))
}

pub(super) struct FolderItem {
    pub name: String,
    is_folder: bool,
}

/// What lies directly in a folder, by name.
pub(super) async fn items_in(folder: &Location) -> Result<Vec<FolderItem>> {
    let mut items: Vec<FolderItem> = match folder.local_path() {
        Some(path) => {
            let item = |entry: std::fs::DirEntry| FolderItem {
                name: entry.file_name().to_string_lossy().into_owned(),
                is_folder: entry.path().is_dir(),
            };
            let items = std::fs::read_dir(path)
                .and_then(|entries| entries.map(|entry| entry.map(item)).collect());
            items.map_err(|error: std::io::Error| folder.error(Access::Read, &error))?
        }
        None => {
            let found = folder
                .store()
                .list_with_delimiter(Some(folder.path()))
                .await;
            let found = found.map_err(|error| folder.error(Access::Read, &error))?;
            let files = found.objects.iter().map(|object| (&object.location, false));
            let all = found
                .common_prefixes
                .iter()
                .map(|path| (path, true))
                .chain(files);
            let inner = all.filter(|(path, _)| *path != folder.path());
            inner
                .filter_map(|(path, is_folder)| {
                    Some(FolderItem {
                        name: path.filename()?.to_owned(),
                        is_folder,
                    })
                })
                .collect()
        }
    };
    items.sort_by(|a, b| a.name.cmp(&b.name));
    // Some stores show a folder as an empty object too.
    items.dedup_by(|later, first| later.name == first.name);
    Ok(items)
}
