//! How a session reads and computes, as plain data.

pub(crate) mod de;
mod machine;
mod values;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use vtl_engine::EngineOptions;
use vtl_io::text::{DateOrder, DecimalMark, Delimiter, Encoding, TextOptions};
use vtl_io::{ReadOptions, StoreOptions, Stores, WriteOptions};
use vtl_model::time::PeriodStyle;

pub(crate) use values::choice;
pub use values::{ByteSize, Choice, HostAndPort, Seconds};

/// More threads than this only cost memory.
const MOST_THREADS: usize = 1024;

/// How a session reads and computes. Each field is a key of `vtl.toml`, with `-` for `_`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// How many cores to use at most. By default, all. A small memory limit leaves room for fewer.
    #[serde(deserialize_with = "de::parsed")]
    pub threads: Option<NonZeroUsize>,
    /// Past this much memory, rows spill to disk. By default, three quarters of the machine's or container's.
    #[serde(deserialize_with = "de::parsed")]
    pub memory_limit: Option<ByteSize>,
    /// Where to spill. By default, the system's temporary folder.
    pub temp_dir: Option<PathBuf>,
    /// Holds every Number as a double, never exactly.
    pub doubles: bool,
    /// Gives windows the defaults of SQL.
    pub sql_windows: bool,
    /// How results spell time periods.
    pub periods: Periods,
    /// Writes CSV for Excel: with a byte-order mark, and with text that could run as a formula disarmed.
    pub spreadsheet: bool,
    /// The scheduler to run on. The session also needs [`Session::set_cluster`](crate::Session::set_cluster).
    #[serde(deserialize_with = "de::parsed")]
    pub cluster: Option<HostAndPort>,
    /// The folder or URL where a cluster keeps shared results and the pieces of outputs. By default, a folder in `temp_dir`.
    pub cluster_dir: Option<String>,
    /// Skips the check for repeated keys in inputs.
    pub trust_keys: bool,
    /// What separates the fields of CSV. By default it is detected.
    #[serde(deserialize_with = "de::parsed")]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark in CSV. By default it is detected.
    #[serde(deserialize_with = "de::parsed")]
    pub decimal: Option<DecimalMark>,
    /// The encoding of CSV. By default it is detected.
    #[serde(deserialize_with = "de::parsed")]
    pub encoding: Option<Encoding>,
    /// How to read a date such as 04/03/2024. By default it is detected.
    #[serde(deserialize_with = "de::parsed")]
    pub date_order: Option<DateOrder>,
    /// Texts that mean null in CSV.
    #[serde(deserialize_with = "de::list")]
    pub null: Vec<String>,
    /// The number of lines above the header of CSV. By default it is detected.
    #[serde(deserialize_with = "de::parsed")]
    pub skip_rows: Option<usize>,
    /// Without keys for a store, asks this machine's cloud metadata service for credentials.
    pub instance_credentials: bool,
    /// How long a store or a web server may be silent. By default, 18 seconds.
    #[serde(deserialize_with = "de::parsed")]
    pub timeout: Option<Seconds>,
    /// Switches for tests of the engine. They are no key of `vtl.toml`.
    #[serde(skip)]
    pub tuning: Tuning,
}

/// Other ways to reach the same results, which tests compare with the usual one.
#[derive(Clone, Debug, Default)]
pub struct Tuning {
    /// Runs plans on DataFusion's own optimizer and operators.
    pub portable: bool,
    /// Plans each statement as it is written, without fusing it with others.
    pub no_rewrites: bool,
    /// The rows that a thread takes at a time. A small number makes small data take the paths of large data.
    pub part_rows: Option<NonZeroUsize>,
}

choice! {
    /// How time periods are spelt in results. Inputs may have any spelling.
    pub enum Periods {
        /// January 2020 is `2020M1`.
        #[default]
        Vtl = "vtl",
        /// January 2020 is `2020-M01`.
        Sdmx = "sdmx",
        /// January 2020 is `2020-01`.
        Iso = "iso",
    }
}

impl Config {
    /// Makes relative paths start from a folder.
    pub fn relative_to(&mut self, folder: &Path) {
        de::rebase_path(&mut self.temp_dir, folder);
        de::rebase_location(&mut self.cluster_dir, folder);
    }

    /// How many threads a session starts.
    pub fn thread_count(&self) -> usize {
        self.threads
            .map_or_else(machine::cores, usize::from)
            .min(MOST_THREADS)
            .min(machine::most_threads())
            .min(EngineOptions::threads_within(self.memory_bytes()))
    }

    fn memory_bytes(&self) -> usize {
        self.memory_limit
            .map_or_else(machine::default_memory_limit, |limit| limit.0)
    }

    pub(crate) fn period_style(&self) -> PeriodStyle {
        match self.periods {
            Periods::Vtl => PeriodStyle::Vtl,
            Periods::Sdmx => PeriodStyle::Sdmx,
            Periods::Iso => PeriodStyle::Iso,
        }
    }

    pub(crate) fn stores(&self) -> Stores {
        let mut options = StoreOptions::default();
        options.instance_credentials = self.instance_credentials;
        options.patience = self.timeout.map_or(options.patience, |timeout| timeout.0);
        Stores::new(options)
    }

    pub(crate) fn engine_options(&self) -> EngineOptions {
        let default = EngineOptions::default();
        EngineOptions {
            doubles: self.doubles,
            sql_windows: self.sql_windows,
            periods: self.period_style(),
            threads: self.thread_count(),
            memory_limit: self.memory_bytes(),
            temp_dir: self.temp_dir.clone().unwrap_or(default.temp_dir),
            rewrites: !self.tuning.no_rewrites,
            portable: self.tuning.portable,
            part_rows: self.tuning.part_rows.map_or(default.part_rows, usize::from),
            remote: None,
        }
    }

    pub(crate) fn read_options(&self, engine: &EngineOptions) -> ReadOptions {
        let default = ReadOptions::default();
        ReadOptions {
            formats: crate::FORMATS,
            doubles: self.doubles,
            trust_keys: self.trust_keys,
            temp_dir: Some(engine.temp_dir.clone()),
            threads: engine.threads,
            key_check_memory: engine.key_check_memory(),
            batch_rows: default.batch_rows.min(engine.part_rows.div_ceil(8)),
            text: TextOptions {
                delimiter: self.delimiter,
                decimal: self.decimal,
                encoding: self.encoding,
                date_order: self.date_order,
                nulls: self.null.clone(),
                skip_rows: self.skip_rows,
            },
            ..default
        }
    }

    pub(crate) fn write_options(&self) -> WriteOptions {
        WriteOptions {
            formats: crate::FORMATS,
            periods: self.period_style(),
            spreadsheet: self.spreadsheet,
            threads: self.thread_count(),
            temp_dir: self.temp_dir.clone(),
            ..WriteOptions::default()
        }
    }
}
