//! Looks at what the output folder holds under a result's name, and refuses what the result cannot replace.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use futures::TryStreamExt;
use object_store::ObjectMeta;
use parking_lot::Mutex;
use vtl_model::{Component, Diagnostic, ScalarType, Structure, codes, names, setting, setting_to};

use super::peek::OldFile;
use super::scope::PartitionScope;
use super::uniform::FileLayout;
use super::{WriteOptions, partition_name};
use crate::structure_file::stored::StoredLayout;
use crate::{Access, Formats, Location};

/// Stands in a partitioned result's folder while it has no partition, so that it can still be read.
pub(super) const NO_ROWS: &str = "vtl-no-rows";

/// What a result is written as.
#[derive(Clone)]
pub(super) enum ResultForm {
    Scalar,
    File {
        structure: Structure,
        files: FileLayout,
    },
    Folder {
        structure: Structure,
        by: Vec<Component>,
        files: FileLayout,
        scope: PartitionScope,
    },
}

/// The files of an earlier partitioned result. Paths are relative to the result's folder.
#[derive(Default)]
pub(super) struct OldFolder {
    /// By the folder that we would give the partition: its real folders, and the names of their files.
    pub partitions: BTreeMap<String, BTreeMap<String, Vec<String>>>,
    pub placeholders: Vec<String>,
    /// The files that hold rows: by the folder that we would give their partition, and then by their paths.
    pub data: BTreeMap<String, Vec<(String, OldFile)>>,
}

/// The names directly in the output folder.
pub(super) struct ExistingOutput {
    pub folder: Location,
    pub files: BTreeSet<String>,
    folders: BTreeSet<String>,
    formats: Formats,
    /// What has been found in some of the folders.
    listed: Mutex<BTreeMap<String, Listing>>,
}

/// Every file under a folder, by its path from there.
type Listing = Arc<BTreeMap<String, ObjectMeta>>;

impl ExistingOutput {
    pub async fn of(folder: &Location, formats: Formats) -> Result<Self, Diagnostic> {
        let mut existing = Self {
            folder: folder.clone(),
            files: BTreeSet::new(),
            folders: BTreeSet::new(),
            formats,
            listed: Mutex::default(),
        };
        if let Some(path) = folder.local_path() {
            existing
                .list_disk(&path)
                .map_err(|error| folder.error(Access::Write, &error))?;
        } else {
            let listing = folder
                .store()
                .list_with_delimiter(Some(folder.path()))
                .await;
            let listing = listing.map_err(|error| folder.error(Access::Write, &error))?;
            existing.files.extend(
                listing
                    .objects
                    .iter()
                    .filter_map(|file| file.location.filename())
                    .map(Into::into),
            );
            existing.folders.extend(
                listing
                    .common_prefixes
                    .iter()
                    .filter_map(|path| path.filename())
                    .map(Into::into),
            );
        }
        Ok(existing)
    }

    fn list_disk(&mut self, path: &std::path::Path) -> io::Result<()> {
        let entries = match std::fs::read_dir(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let kind = entry.file_type()?;
            let is_folder = kind.is_dir() || (kind.is_symlink() && entry.path().is_dir());
            let names = if is_folder {
                &mut self.folders
            } else {
                &mut self.files
            };
            names.extend(entry.file_name().into_string());
        }
        Ok(())
    }

    /// Our own files of this name in another format, which must go: two candidates would stop the next run.
    /// Anything else that would be such a candidate is refused, and so is an input under the result's own names.
    pub async fn stale_files(
        &self,
        name: &str,
        shape: &ResultForm,
        options: &WriteOptions,
    ) -> Result<Vec<String>, Diagnostic> {
        let ours = format!("{name}.{}", options.format.extension());
        let json = format!("{name}.json");
        let is_partitioned = matches!(shape, ResultForm::Folder { .. });
        self.protect_input(name, &json, &options.read_files).await?;
        if matches!(shape, ResultForm::File { .. }) {
            self.protect_input(name, &ours, &options.read_files).await?;
        }
        if let Some(folder) = data_of(self.formats, name, &self.folders)
            .next()
            .or(self.folders.get(&json))
        {
            return Err(self.conflict(name, format!("{folder} is a folder")));
        }
        if is_partitioned && self.files.contains(name) {
            return Err(self.conflict(name, format!("{name} is a file")));
        }
        if !is_partitioned && self.folders.contains(name) {
            let why = format!("the folder {name} is there, and this result is not partitioned");
            let layout = self.read_json(name).await?.unwrap_or_default();
            let by = StoredLayout::recorded_in(&layout)
                .unwrap_or_default()
                .partition_by;
            let error = self.conflict(name, why);
            return Err(match by.is_empty() {
                true => error,
                false => error.with_help(format!(
                    "give {} to write into its partitions, or else move or remove it",
                    setting_to("partition-by", by.join(","))
                )),
            });
        }
        let is_replaced = |file: &String| matches!(shape, ResultForm::File { .. }) && *file == ours;
        let mut candidates: Vec<String> = data_of(self.formats, name, &self.files)
            .filter(|file| !is_replaced(file))
            .cloned()
            .collect();
        // Someone else's file with such an ending may hold anything, and is not in the way.
        for ending in self.formats.fallback_endings() {
            let file = format!("{name}.{ending}");
            if self.files.contains(&file)
                && !is_replaced(&file)
                && self.is_ours(name, &file).await?
            {
                candidates.push(file);
            }
        }
        for file in &candidates {
            if !self.is_ours(name, file).await? {
                return Err(self.conflict(
                    name,
                    format!("{file} is there, and is not a result as vtl left it"),
                ));
            }
            if options.merge {
                let why = format!("it is stored as {file}, which a merge would remove");
                let help = "merge in the format and the partitioning that it has";
                return Err(self.conflict(name, why).with_help(help));
            }
            if is_partitioned && !options.replace_all {
                let help = format!(
                    "give {} to replace it with this run's partitions",
                    setting("replace-all")
                );
                return Err(self
                    .conflict(name, format!("{file} is there, and is not partitioned"))
                    .with_help(help));
            }
        }
        Ok(candidates)
    }

    /// Whether a `NAME.json` is there, and has other components than this new one.
    pub async fn describes_otherwise(&self, name: &str, new: &str) -> Result<bool, Diagnostic> {
        let structure = |json: &[u8]| structure_in(self.formats, name, json);
        Ok(self
            .read_json(name)
            .await?
            .is_some_and(|old| old != new && structure(&old) != structure(new.as_bytes())))
    }

    /// The structure in `NAME.json`, if we wrote it.
    pub async fn recorded_structure(&self, name: &str) -> Result<Option<Structure>, Diagnostic> {
        let json = self
            .read_json(name)
            .await?
            .filter(|json| StoredLayout::recorded_in(json).is_some());
        Ok(json.and_then(|json| structure_in(self.formats, name, &json)))
    }

    pub async fn read_json(&self, name: &str) -> Result<Option<bytes::Bytes>, Diagnostic> {
        let json = format!("{name}.json");
        if self.files.contains(&json) {
            self.folder.child(&json)?.read().await.map(Some)
        } else {
            Ok(None)
        }
    }

    /// A folder's files, as they were when they were first asked for.
    async fn list(&self, name: &str) -> Result<Listing, Diagnostic> {
        let known = self.listed.lock().get(name).cloned();
        if known.is_some() || !self.folders.contains(name) {
            return Ok(known.unwrap_or_default());
        }
        let folder = self.folder.child(name)?;
        let prefix = format!("{}/", folder.path());
        let files: Vec<_> = folder
            .store()
            .list(Some(folder.path()))
            .try_collect()
            .await
            .map_err(|error| folder.error(Access::Write, &error))?;
        let by_path = files.into_iter().filter_map(|file| {
            let path = file.location.as_ref().strip_prefix(&prefix)?.to_owned();
            Some((path, file))
        });
        let listing = Listing::new(by_path.collect());
        self.listed
            .lock()
            .insert(name.to_owned(), Arc::clone(&listing));
        Ok(listing)
    }

    /// The partitions that are there. Refuses a folder of another partitioning, format or structure.
    pub async fn old_folder(
        &self,
        name: &str,
        structure: &Structure,
        by: &[Component],
        options: &WriteOptions,
    ) -> Result<OldFolder, Diagnostic> {
        let files = self.list(name).await?;
        let extension = options.format.extension();
        let mut old = OldFolder::default();
        let mut sample = None;
        for (path, file) in &*files {
            let levels: Vec<&str> = path.split('/').collect();
            if levels[0] == "_delta_log" || path.ends_with(".metadata.json") {
                return Err(self.conflict(name, format!("{name} is a Delta or Iceberg table")));
            }
            if self
                .formats
                .endings()
                .chain(self.formats.fallback_endings())
                .any(|ending| *path == format!("{NO_ROWS}.{ending}"))
            {
                old.placeholders.push(path.clone());
                continue;
            }
            let is_data = file.size > 0 && is_data(path);
            let (folders, rest) = levels.split_at(by.len().min(levels.len() - 1));
            let partition = partition_name::respelt(by, folders, options.periods);
            if is_data && (partition.is_none() || rest.len() > 1) {
                let by = names::list(by.iter().map(|component| &component.name));
                return Err(
                    self.conflict(name, format!("{name}/{path} is not in a partition by {by}"))
                );
            }
            if is_data && !path.ends_with(extension) && !options.replace_all {
                let help = match options.merge {
                    true => "merge in the format that it has".to_owned(),
                    false => format!("write the same format, or give {}", setting("replace-all")),
                };
                return Err(self
                    .conflict(name, format!("{name}/{path} is not {extension}"))
                    .with_help(help));
            }
            let file = OldFile {
                location: self.folder.with_path(file.location.clone()),
                size: file.size,
            };
            if let Some(partition) = partition {
                if is_data {
                    old.data
                        .entry(partition.clone())
                        .or_default()
                        .push((path.clone(), file.clone()));
                }
                old.partitions
                    .entry(partition)
                    .or_default()
                    .entry(folders.join("/"))
                    .or_default()
                    .push(rest.join("/"));
            }
            sample = sample.or(is_data.then_some(file));
        }
        if let Some(sample) = sample {
            self.compare(name, structure, by, &sample).await?;
        }
        Ok(old)
    }

    /// Compares with the structure that a reader would find, or else with the names of one file's columns.
    pub async fn compare(
        &self,
        name: &str,
        new: &Structure,
        by: &[Component],
        file: &OldFile,
    ) -> Result<(), Diagnostic> {
        let (stored, columns) = file.outline(self.formats).await?;
        let old = match (stored, self.read_json(name).await?) {
            (None, Some(json)) => self
                .formats
                .parse_structure_file(self.folder.child(&format!("{name}.json"))?, &json)?
                .datasets
                .remove(name),
            (stored, _) => stored,
        };
        let retyped = old.as_ref().and_then(|old| retyped(old, new));
        let in_full = |c: &Component| format!("{} ({} {})", c.name, c.data_type, c.role);
        let by_name = |c: &Component| c.name.clone();
        let (old, new): (BTreeSet<String>, BTreeSet<String>) = match old {
            Some(old) => (
                old.components.iter().map(in_full).collect(),
                new.components.iter().map(in_full).collect(),
            ),
            None => (
                by.iter().map(by_name).chain(columns).collect(),
                new.components.iter().map(by_name).collect(),
            ),
        };
        if old == new {
            return Ok(());
        }
        let stored = if by.is_empty() { "file" } else { "folder" };
        let only_old = names::list(old.difference(&new));
        let only_new = names::list(new.difference(&old));
        let error = self
            .conflict(name, format!("the {stored} {name} has another structure"))
            .with_note(format!("only in the {stored}: {only_old}"))
            .with_note(format!("only in the result: {only_new}"));
        let Some((component, stored_type, new_type)) = retyped else {
            return Err(error);
        };
        Err(error.with_help(format!(
            "{component} is stored as {stored_type}, and is {new_type} in this run; if an input gives it that type, \
             declare it with {}",
            setting_to("type", format_args!("NAME={component}:{stored_type}"))
        )))
    }

    pub fn conflict(&self, name: &str, why: String) -> Diagnostic {
        Diagnostic::new(
            codes::OUTPUT_CONFLICT,
            format!("cannot write {name} to {}: {why}", self.folder),
        )
        .with_help("move or remove it, or write to another folder")
    }
}

/// The first component that has another type in a new structure, as a month of whole numbers has, with both its types.
fn retyped(old: &Structure, new: &Structure) -> Option<(String, ScalarType, ScalarType)> {
    old.components.iter().find_map(|stored| {
        let own = new.components[new.position(&stored.name)?].data_type;
        (own != stored.data_type).then(|| (stored.name.clone(), stored.data_type, own))
    })
}

/// The names among these that a run would take for the data set `name`.
fn data_of<'a>(
    formats: Formats,
    name: &str,
    names: &'a BTreeSet<String>,
) -> impl Iterator<Item = &'a String> + use<'a> {
    let stem = format!("{name}.");
    let ending_at = stem.len();
    let from_stem = names.range(stem.clone()..);
    from_stem
        .take_while(move |other| other.starts_with(&stem))
        .filter(move |other| {
            formats
                .endings()
                .any(|ending| ending.eq_ignore_ascii_case(&other[ending_at..]))
        })
}

/// Whether a file in a result's folder may hold rows. Data files need not have an ending.
pub(super) fn is_data(path: &str) -> bool {
    const OTHER_ENDINGS: [&str; 6] = [".crc", ".json", ".md", ".txt", "Thumbs.db", "desktop.ini"];
    let is_hidden =
        |level: &str| level.starts_with('.') || (level.starts_with('_') && !level.contains('='));
    let file = path.rsplit('/').next().unwrap_or(path);
    let is_json_part = file.starts_with("part-") && file.ends_with(".json");
    !path.split('/').any(is_hidden)
        && (is_json_part || !OTHER_ENDINGS.iter().any(|ending| path.ends_with(ending)))
}

fn structure_in(formats: Formats, name: &str, json: &[u8]) -> Option<Structure> {
    formats
        .parse_structure_file(name, json)
        .ok()?
        .datasets
        .into_values()
        .next()
}
