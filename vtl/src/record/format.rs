//! What `_vtl/NAME.json` holds.
//!
//! Users keep these files, so a later release must read all that this one writes. A new key that an older release may
//! safely ignore needs no new version; any other change does. No text here may hold a credential.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use serde::{Deserialize, Serialize};
use vtl_model::{Diagnostic, codes};

use super::Result;
use super::filter::Filter;

const VERSION: u64 = 1;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// What made the files of one result. A relative path starts at the output folder.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Record {
    vtl_record: u64,
    pub result: String,
    pub files: Vec<OutputFile>,
    /// The data files that were there before the first record, and still are.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unrecorded: BTreeSet<String>,
    /// The oldest first. A run is kept as long as any of its points are.
    pub runs: Vec<Run>,
    /// Whether the latest run did not finish publishing.
    #[serde(skip)]
    pub is_interrupted: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct FileRecord {
    pub path: String,
    pub bytes: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub sha256: Option<String>,
    /// Its ETag or, on a disk, its inode and times. While this stays the same, it is not read again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub version: Option<String>,
    /// Whether `path` is only a name, as that of a pipe is, and does not lead to it again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub transient: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct OutputFile {
    #[serde(flatten)]
    pub file: FileRecord,
    /// `None` for `NAME.json`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub points: Option<u64>,
    /// The run that wrote it, and each that has merged into it since.
    #[serde(default, skip_serializing_if = "is_default")]
    pub made_by: Vec<Contribution>,
    /// Whether it has points that no run in `made_by` accounts for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub merged_into: Option<Stranger>,
}

/// A file that was merged into, although no record vouched for it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stranger {
    Unrecorded,
    Changed,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Contribution {
    pub run: u64,
    /// For each input of which the partition needs fewer files than the run, which those are.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reads: BTreeMap<String, Filter>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Run {
    pub id: u64,
    /// When it published, in UTC.
    pub time: String,
    pub engine: String,
    /// Whether it has passed a gate.
    #[serde(default, skip_serializing_if = "is_default")]
    pub gate: bool,
    #[serde(flatten)]
    pub recipe: Recipe,
    pub inputs: Vec<InputRecord>,
    /// The files that hold its points, or its scalar.
    pub outputs: Vec<String>,
    /// Whether a later run has done the same job again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub superseded: bool,
    /// The files that it was still to write or remove when it was interrupted.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unfinished: BTreeSet<String>,
}

/// All that decides a result besides its inputs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Recipe {
    pub scripts: Vec<FileRecord>,
    /// The files of structures, routines and scalars.
    pub definitions: Vec<FileRecord>,
    /// The hash of all value domains, routines and SDMX artefacts, also of those that come from no file.
    pub catalog_sha256: String,
    /// Those that bear on the result, by their keys.
    pub settings: BTreeMap<String, String>,
    pub scalars: BTreeMap<String, ScalarRecord>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub project: Option<ProjectRecord>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ScalarRecord {
    pub data_type: String,
    pub value: Option<String>,
}

/// What `vtl.toml` said.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct ProjectRecord {
    pub path: String,
    pub settings: BTreeMap<String, String>,
    /// The keys for which the run had other values. They are not among `settings`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub overridden: BTreeSet<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct InputRecord {
    pub name: String,
    /// A file, a folder or a glob.
    pub location: String,
    /// As for a [`FileRecord`].
    #[serde(default, skip_serializing_if = "is_default")]
    pub transient: bool,
    /// Whether it was found by its name in the folder above it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub found_by_name: bool,
    pub structure_sha256: String,
    /// The structure files beside it, if one there gives its structure, or would.
    #[serde(default, skip_serializing_if = "is_default")]
    pub structure_files: Option<Vec<FileRecord>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub table_version: Option<u64>,
    /// Which files the result needs, if not all.
    #[serde(default, rename = "where", skip_serializing_if = "is_default")]
    pub filter: Option<Filter>,
    pub files: Vec<FileRecord>,
}

impl Record {
    pub fn new(result: &str) -> Self {
        Self {
            vtl_record: VERSION,
            result: result.to_owned(),
            files: Vec::new(),
            unrecorded: BTreeSet::new(),
            runs: Vec::new(),
            is_interrupted: false,
        }
    }

    /// `source` names the file in messages.
    pub fn parse(source: impl Display, content: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            vtl_record: u64,
        }
        let damaged = |why: &dyn Display| {
            Diagnostic::new(
                codes::CORRUPT_FILE,
                format!("the record {source} is damaged: {why}"),
            )
            .with_help("restore it, or remove it and write the result again")
        };
        let head: Head = serde_json::from_slice(content).map_err(|why| damaged(&why))?;
        if head.vtl_record > VERSION {
            let version = head.vtl_record;
            let message = format!(
                "{source} has format version {version}; this release reads up to {VERSION}"
            );
            return Err(Diagnostic::new(codes::LATER_FORMAT, message)
                .with_help("use a later release of vtl"));
        }
        let record: Self = serde_json::from_slice(content).map_err(|why| damaged(&why))?;
        let runs = BTreeSet::from_iter(record.runs.iter().map(|run| run.id));
        let mut made_by = record.files.iter().flat_map(|file| &file.made_by);
        match made_by.find(|own| !runs.contains(&own.run)) {
            Some(own) => Err(damaged(&format_args!("it lacks the run {}", own.run))),
            None => Ok(record),
        }
    }

    pub fn to_json(&self) -> String {
        // Only a map with keys that are not text could fail.
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    pub fn run(&self, id: u64) -> Option<&Run> {
        let position = self.runs.binary_search_by_key(&id, |run| run.id);
        self.runs.get(position.ok()?)
    }
}

impl Run {
    pub fn is_merge(&self) -> bool {
        self.recipe.settings.contains_key("merge")
    }

    /// Whether the two have scripts and inputs at the same places, whatever is in them.
    pub fn has_sources_of(&self, other: &Self) -> bool {
        let places = |run: &Self| -> Vec<String> {
            let scripts = run.recipe.scripts.iter().map(|own| own.path.clone());
            scripts
                .chain(run.inputs.iter().map(|own| own.location.clone()))
                .collect()
        };
        places(self) == places(other)
    }

    /// Whether this run stands for all that an earlier one did.
    pub fn supersedes(&self, earlier: &Self) -> bool {
        let (own, other) = (&self.recipe, &earlier.recipe);
        let agree = |key: &str| own.settings.get(key) == other.settings.get(key);
        let is_same_job =
            self.has_sources_of(earlier) && own.scalars == other.scalars && agree("merge");
        own.settings.contains_key("replace-all")
            || !agree("partition-by")
            || (agree("replace") && (is_same_job || own.settings.contains_key("replace")))
    }
}

/// The partition that a result's file is in, such as `TIME_PERIOD=2025M1`.
pub(super) fn partition_of(path: &str) -> Option<&str> {
    Some(path.split_once('/')?.1.rsplit_once('/')?.0)
}
