use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vtl_model::names::{self, Lookup};
use vtl_model::time::PeriodStyle;
use vtl_model::{Catalog, Diagnostic, Role, Structure, codes};

use super::ReadFiles;
use crate::Source;
use crate::sdmx::publication::{DEFAULT_SEPARATOR, Publication};

/// The kind of file that a data set is written as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum OutputFormat {
    /// Parquet, compressed with Snappy.
    #[default]
    Parquet,
    /// CSV in UTF-8.
    Csv,
    /// SDMX-CSV 2.0. Periods in the style of VTL are not SDMX, so they are written in that of ISO.
    SdmxCsv,
}

impl OutputFormat {
    pub(super) fn extension(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Csv | Self::SdmxCsv => "csv",
        }
    }
}

/// How results are written.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WriteOptions {
    /// The kind of file.
    pub format: OutputFormat,
    /// How time periods are spelt.
    pub periods: PeriodStyle,
    /// A result that has all of these identifiers is a folder `NAME/COMP=value/…`.
    pub partition_by: Vec<String>,
    /// Removes the partitions that this run does not produce.
    pub replace_all: bool,
    /// CSV gets a byte-order mark, and text that could run as a formula is disarmed.
    pub spreadsheet: bool,
    /// How many blocks of rows are encoded at once, over all results.
    pub threads: usize,
    /// Where partitions wait on their way to an object store. `None` is the system's temporary folder.
    pub temp_dir: Option<PathBuf>,
    /// For SDMX-CSV, each result's dataflow as `AGENCY:ID(VERSION)`, or by any name that finds it in the catalog.
    pub dataflows: BTreeMap<String, String>,
    /// What the structure files define. A result in SDMX-CSV is checked against its dataflow, if that is here.
    pub catalog: Arc<Catalog>,
    /// For SDMX-CSV, what stands between the values of a multi-valued component.
    pub value_separator: char,
    /// The files that the run reads. It replaces only those of them that vtl wrote.
    pub read_files: ReadFiles,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            format: OutputFormat::default(),
            periods: PeriodStyle::default(),
            partition_by: Vec::new(),
            replace_all: false,
            spreadsheet: false,
            threads: std::thread::available_parallelism().map_or(1, usize::from),
            temp_dir: None,
            dataflows: BTreeMap::new(),
            catalog: Arc::default(),
            value_separator: DEFAULT_SEPARATOR,
            read_files: ReadFiles::default(),
        }
    }
}

impl WriteOptions {
    /// Refuses a result that does not fit its dataflow, as writing it would, but before any work is done.
    pub fn check_structure(&self, name: &str, structure: &Structure) -> Result<(), Diagnostic> {
        self.publication(name, structure).map(drop)
    }

    /// Several values are read as one String, with their file's separator in it. So SDMX-CSV must declare the same one.
    pub async fn adopt_separator(
        &mut self,
        inputs: impl IntoIterator<Item = &Source>,
    ) -> Result<(), Diagnostic> {
        if self.format != OutputFormat::SdmxCsv {
            return Ok(());
        }
        let targets = self
            .dataflows
            .values()
            .filter_map(|name| crate::find_dataflow(&self.catalog, name));
        let formats = targets.flat_map(|(_, dataflow)| &dataflow.formats);
        let lists: Vec<&String> = formats
            .filter(|(_, format)| format.is_multi_valued)
            .map(|(name, _)| name)
            .collect();
        let mut separators = BTreeMap::new();
        for input in inputs {
            if lists
                .iter()
                .any(|name| input.structure().position(name).is_some())
            {
                separators.insert(
                    input
                        .declared_separator()
                        .await
                        .unwrap_or(DEFAULT_SEPARATOR),
                    input.location(),
                );
            }
        }
        if separators.len() > 1 {
            let uses = names::list(
                separators
                    .iter()
                    .map(|(separator, input)| format!("{separator:?} in {input}")),
            );
            let message =
                format!("SDMX-CSV has one separator between values, but the inputs have {uses}");
            return Err(Diagnostic::new(codes::UNFIT_RESULT, message)
                .with_help("convert the inputs to one separator"));
        }
        self.value_separator = separators.into_keys().next().unwrap_or(DEFAULT_SEPARATOR);
        Ok(())
    }

    pub(super) fn publication(
        &self,
        name: &str,
        structure: &Structure,
    ) -> Result<Option<Publication>, Diagnostic> {
        let dataflow = self.dataflows.get(name).map(String::as_str);
        (self.format == OutputFormat::SdmxCsv)
            .then(|| {
                Publication::new(
                    name,
                    structure,
                    dataflow,
                    &self.catalog,
                    self.value_separator,
                )
            })
            .transpose()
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
