use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vtl_model::names::{self, Lookup};
use vtl_model::time::PeriodStyle;
use vtl_model::{Catalog, Diagnostic, Role, Structure, codes};

use super::{FormatWriter, OutputFormat, ReadFiles, Recorder, Replacements};
use crate::{Formats, ReadOptions, Source};

/// How results are written.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WriteOptions {
    /// The formats that are known. They are code, so a process that is sent these options must set its own.
    #[serde(skip)]
    pub formats: Formats,
    /// The kind of file.
    pub format: OutputFormat,
    /// How time periods are spelt.
    pub periods: PeriodStyle,
    /// A result that has all of these identifiers is a folder `NAME/COMP=value/…`.
    pub partition_by: Vec<String>,
    /// Removes the partitions that this run does not produce.
    pub replace_all: bool,
    /// The partitions that the run stands for. Each entry gives values to components, and a component may have several.
    pub replace: Vec<Vec<(String, String)>>,
    /// A point replaces the stored one with its key, and the other stored points stay.
    pub merge: bool,
    /// The components of inputs whose local midnights were read as days. A merge needs it set before publishing.
    #[serde(skip)]
    pub local_days: Arc<OnceLock<Vec<String>>>,
    /// A merge holds at most this many new rows in memory. More are sorted together with the stored ones.
    pub most_held_rows: usize,
    /// For each result, the folders of the stored partitions that stay as they are, whatever points the run has for them.
    pub up_to_date: BTreeMap<String, BTreeSet<String>>,
    /// Rows are in the order of their identifiers.
    pub sorted: bool,
    /// A text table gets a byte-order mark, and text that could run as a formula is disarmed.
    pub spreadsheet: bool,
    /// The files go when the run ends, so nothing needs to reach the disk.
    pub is_temporary: bool,
    /// How many blocks of rows are encoded at once, over all results.
    pub threads: usize,
    /// Where rows wait to be sorted, and files on their way to an object store. `None` is the system's temporary folder.
    pub temp_dir: Option<PathBuf>,
    /// For a format that names it, each result's dataflow as `AGENCY:ID(VERSION)`, or by any name that finds it in the catalog.
    pub dataflows: BTreeMap<String, String>,
    /// What the structure files define. A writer may check a result against its dataflow, if that is here.
    pub catalog: Arc<Catalog>,
    /// What stands between the values of a multi-valued component, if not the format's usual separator.
    pub value_separator: Option<char>,
    /// The files that the run reads. It replaces only those of them that vtl wrote.
    pub read_files: ReadFiles,
    /// Where writers leave their warnings.
    #[serde(skip)]
    pub warnings: WriteWarnings,
    /// Where publishing tells what it has replaced.
    #[serde(skip)]
    pub replacements: Replacements,
    /// Who keeps the folder's records, if this run is to be in them.
    #[serde(skip)]
    pub recorder: Option<Arc<dyn Recorder>>,
}

/// Warnings about what has been written. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct WriteWarnings(Arc<Mutex<Vec<Diagnostic>>>);

impl WriteWarnings {
    /// Adds a warning, unless another partition has given the same.
    pub fn add(&self, warning: Diagnostic) {
        let mut all = self.0.lock();
        if !all.contains(&warning) {
            all.push(warning);
        }
    }

    pub fn take(&self) -> Vec<Diagnostic> {
        std::mem::take(&mut self.0.lock())
    }
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            formats: Formats::default(),
            format: OutputFormat::PARQUET,
            periods: PeriodStyle::default(),
            partition_by: Vec::new(),
            replace_all: false,
            replace: Vec::new(),
            merge: false,
            local_days: Arc::default(),
            most_held_rows: 1 << 20,
            up_to_date: BTreeMap::new(),
            sorted: false,
            spreadsheet: false,
            is_temporary: false,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            temp_dir: None,
            dataflows: BTreeMap::new(),
            catalog: Arc::default(),
            value_separator: None,
            read_files: ReadFiles::default(),
            warnings: WriteWarnings::default(),
            replacements: Replacements::default(),
            recorder: None,
        }
    }
}

impl WriteOptions {
    /// Refuses a result that does not fit the format, as writing it would, but before any work is done.
    pub fn check_structure(&self, name: &str, structure: &Structure) -> Result<(), Diagnostic> {
        match self.writer()? {
            Some(writer) => writer.check_structure(name, structure, self),
            None => Ok(()),
        }
    }

    /// Lets the format set those options that must follow the run's inputs.
    pub async fn adapt_to_inputs(&mut self, inputs: &[&Source]) -> Result<(), Diagnostic> {
        match self.writer()? {
            Some(writer) => writer.adapt_to_inputs(self, inputs).await,
            None => Ok(()),
        }
    }

    /// Whether several machines can each write a piece of a result.
    pub fn allows_pieces(&self) -> bool {
        !self.sorted && !self.format.is_serial && !self.merge && self.recorder.is_none()
    }

    pub fn temporary_folder(&self) -> PathBuf {
        self.temp_dir.clone().unwrap_or_else(std::env::temp_dir)
    }

    /// How the files that are in the output folder already are read.
    pub(super) fn for_stored_files(&self) -> ReadOptions {
        ReadOptions {
            formats: self.formats,
            threads: self.threads,
            temp_dir: self.temp_dir.clone(),
            // A data structure definition may turn values into nulls, which would be lost from other formats.
            catalog: match self.format.needs_catalog {
                true => Arc::clone(&self.catalog),
                false => Arc::default(),
            },
            ..ReadOptions::default()
        }
    }

    /// The writer of the format; `None` for Parquet, which is built in.
    pub(super) fn writer(&self) -> Result<Option<&'static dyn FormatWriter>, Diagnostic> {
        let name = &self.format.name;
        match self.formats.writer(name) {
            None if !self.format.is_parquet() => Err(Diagnostic::new(
                codes::ENGINE_FAULT,
                format!("this program has no writer for {name}"),
            )),
            writer => Ok(writer),
        }
    }

    /// The positions of the identifiers that partition such a result. Empty if it is written as one file.
    pub fn partition_positions(&self, structure: &Structure) -> Vec<usize> {
        let identifiers = structure.positions(Role::Identifier);
        let position = |name: &String| match names::lookup(
            name,
            false,
            identifiers
                .iter()
                .map(|&at| (&*structure.components[at].name, at)),
        ) {
            Lookup::Found(at) => Some(at),
            _ => None,
        };
        self.partition_by
            .iter()
            .map(position)
            .collect::<Option<_>>()
            .unwrap_or_default()
    }
}
