//! Finds what is to be compared: one data set on each side, or the data sets and scalars of two folders.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use vtl_io::{Batches, DataFolder, Declarations, Location, ReadOptions, Source, Stores};
use vtl_model::{DeclaredScalar, Diagnostic, Structure, codes};

use crate::FORMATS;
use crate::error::usage;
use crate::inputs::Given;

type Result<T> = std::result::Result<T, Diagnostic>;

/// A larger JSON file is data, and no scalar.
const LARGEST_SCALAR: u64 = 1 << 20;

#[derive(Clone)]
pub(super) enum Place {
    At(Location),
    InMemory(Arc<Batches>),
}

pub(super) enum Entry {
    Data(Place),
    Scalar(DeclaredScalar),
}

/// What each side has under a name.
pub(super) type Entries = (String, [Option<Entry>; 2]);

impl Place {
    /// The name of its file, if it has one.
    pub fn name(&self) -> Option<String> {
        match self {
            Self::At(location) => Some(vtl_io::default_name(location, FORMATS)),
            Self::InMemory(_) => None,
        }
    }

    pub async fn open(
        &self,
        name: &str,
        declared: Option<Structure>,
        declarations: &Declarations,
        options: &ReadOptions,
    ) -> Result<Source> {
        match self.clone() {
            Self::At(location) => {
                Source::open_at(location, name, declared, declarations, options).await
            }
            Self::InMemory(batches) => {
                Source::of_batches(batches, name, declared, declarations, options).await
            }
        }
    }
}

/// Whether a name in a folder is that of a partition or a part, as `YEAR=2025` and `part-0` are, and of no data set.
fn is_piece(name: &str) -> bool {
    let stem = name.split(['-', '_', '.']).next().unwrap_or(name);
    let stem = stem.trim_end_matches(|c: char| c.is_ascii_digit());
    name.contains('=') || (matches!(stem, "" | "part" | "data" | "chunk") && stem != name)
}

/// The names of a folder's data sets and scalars. Records and markers start with `_`.
fn names_in(folder: &DataFolder) -> impl Iterator<Item = &str> {
    let all = folder.names().chain(folder.names_without_data());
    all.filter(|name| !name.starts_with('_') || folder.describes(name))
}

fn has_structures(folder: &DataFolder) -> bool {
    names_in(folder).any(|name| folder.describes(name))
}

/// The folder at a location, unless that is a file, a glob, or a folder that holds one data set.
async fn folder_of_datasets(
    stores: &Stores,
    text: &str,
    location: &Location,
) -> Result<Option<DataFolder>> {
    let path = location.local_path();
    if path.as_ref().is_some_and(|path| !path.is_dir()) || location.is_on_web() {
        return Ok(None);
    }
    let folder = match DataFolder::open(stores, FORMATS, text).await {
        // Reading it as a file tells what is wrong.
        Err(_) if path.is_none() => return Ok(None),
        folder => folder?,
    };
    // A store has no empty folders.
    let is_empty = names_in(&folder).next().is_none() && path.is_some();
    let is_one_table = folder.names().any(|name| name == "_delta_log")
        || path.is_some_and(|path| path.with_added_extension("json").is_file())
        || (names_in(&folder).all(is_piece) && !is_empty);
    Ok((has_structures(&folder) || !is_one_table).then_some(folder))
}

/// The scalar that a small JSON file holds, or else the data at a place.
async fn entry_at(place: Place) -> Entry {
    let is_small = |path: PathBuf| {
        let is_json = path.extension().is_some_and(|ending| ending == "json");
        is_json
            && path
                .metadata()
                .is_ok_and(|own| own.is_file() && own.len() <= LARGEST_SCALAR)
    };
    if let Place::At(location) = &place
        && location.local_path().is_some_and(is_small)
        && let Ok(content) = location.read().await
        && let Ok(mut catalog) = FORMATS.parse_structure_file(location, &content)
        && catalog.datasets.is_empty()
        && catalog.scalars.len() == 1
        && let Some((_, scalar)) = catalog.scalars.pop_first()
    {
        return Entry::Scalar(scalar);
    }
    Entry::Data(place)
}

async fn look_at(stores: &Stores, given: Given) -> Result<(Place, Option<DataFolder>)> {
    Ok(match given {
        Given::InMemory(batches) => (Place::InMemory(batches), None),
        Given::At(text) => {
            let location = stores.locate(&text)?;
            let folder = folder_of_datasets(stores, &text, &location).await?;
            (Place::At(location), folder)
        }
    })
}

/// The data sets and scalars of both sides, and whether those are folders of such.
pub(super) async fn find(stores: &Stores, [old, new]: [Given; 2]) -> Result<(Vec<Entries>, bool)> {
    match (look_at(stores, old).await?, look_at(stores, new).await?) {
        ((_, Some(old)), (_, Some(new))) => Ok((in_folders([old, new]).await?, true)),
        ((_, Some(folder)), (other, None)) | ((other, None), (_, Some(folder)))
            if has_structures(&folder) =>
        {
            if let Place::At(location) = other
                && location.local_path().is_some_and(|path| !path.exists())
            {
                let message = format!("cannot read {location}: there is no such file or folder");
                return Err(Diagnostic::new(codes::INPUT_NOT_FOUND, message));
            }
            let message = format!(
                "{} is a folder of data sets, and the other side is not",
                folder.location()
            );
            Err(usage(message).with_help("name two folders, or two data sets"))
        }
        ((old, _), (new, _)) => {
            let name = new.name().or(old.name()).unwrap_or("data".to_owned());
            Ok((
                vec![(name, [Some(entry_at(old).await), Some(entry_at(new).await)])],
                false,
            ))
        }
    }
}

async fn in_folders(folders: [DataFolder; 2]) -> Result<Vec<Entries>> {
    let all = folders.iter().flat_map(names_in).map(str::to_owned);
    let mut found = Vec::new();
    for name in BTreeSet::from_iter(all) {
        let (mut entries, mut unreadable) = ([None, None], None);
        for (entry, folder) in entries.iter_mut().zip(&folders) {
            match folder.find(&name)? {
                Some(location) => *entry = Some(Entry::Data(Place::At(location))),
                None => match folder.scalar(&name).await {
                    Ok(scalar) => *entry = scalar.map(Entry::Scalar),
                    Err(error) => unreadable = Some(error),
                },
            }
        }
        // A folder may have other JSON files, such as the summary of a validation.
        if entries.iter().any(Option::is_some) {
            unreadable.map_or(Ok(()), Err)?;
            found.push((name, entries));
        }
    }
    if found.is_empty() {
        let [old, new] = folders.each_ref().map(DataFolder::location);
        let message = format!("there is no data set in {old} or in {new}");
        return Err(Diagnostic::new(codes::INPUT_NOT_FOUND, message));
    }
    Ok(found)
}
