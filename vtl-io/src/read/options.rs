use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vtl_model::Catalog;

use crate::Formats;
use crate::text::TextOptions;

/// How inputs are read.
#[derive(Clone, Debug, Serialize, Deserialize)]

pub struct ReadOptions {
    /// The formats that can be read. They are code, so a process that is sent these options must set its own.
    #[serde(skip)]
    pub formats: Formats,
    /// Every Number is a double, whatever a file or a structure says.
    pub doubles: bool,
    /// Repeated keys are not looked for.
    pub trust_keys: bool,
    /// How text tables are read.
    pub text: TextOptions,
    /// The worksheet to read in a workbook. It is set for one data set at a time.
    pub sheet: Option<String>,
    /// The identifier that numbers the rows, as [`Declarations::row_key`](super::Declarations::row_key) names it.
    pub row_key: Option<String>,
    /// Rows and files that cannot be read are set aside, and listed by [`Source::faults`](super::Source::faults).
    pub sets_aside: bool,
    /// The identifier that says whose a row is, if it is set aside.
    pub reporter: Option<String>,
    /// A later file revises the earlier ones. It is set for one data set at a time.
    pub revisions: bool,
    /// The version to read of a table that has a log, if not its latest.
    pub table_version: Option<u64>,
    /// The most rows in one batch.
    pub batch_rows: usize,
    /// How many jobs read at once. Each process of a cluster has its own number.
    #[serde(skip)]
    pub threads: usize,
    /// The bytes that one data set's key check may hold before it spills.
    pub key_check_memory: usize,
    /// Where to spill, if not in the system's temporary folder.
    pub temp_dir: Option<PathBuf>,
    /// What the structure files define: the dataflows that data may be of, and the domains that codes are checked against.
    pub catalog: Arc<Catalog>,
}

impl ReadOptions {
    /// Whether a file with bad rows is to be prepared all the same. A revision may replace them.
    pub fn is_lenient(&self) -> bool {
        self.sets_aside || self.revisions
    }

    pub(crate) fn spill_folder(&self) -> PathBuf {
        self.temp_dir.clone().unwrap_or_else(std::env::temp_dir)
    }
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            doubles: false,
            trust_keys: false,
            formats: Formats::default(),
            text: TextOptions::default(),
            sheet: None,
            row_key: None,
            sets_aside: false,
            reporter: None,
            revisions: false,
            table_version: None,
            batch_rows: 16_384,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            key_check_memory: 128 << 20,
            temp_dir: None,
            catalog: Arc::default(),
        }
    }
}
