//! Writing results into a folder.

mod partitions;
mod publication;
mod written;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use vtl_analyzer::Assigned;
use vtl_io::WriteOptions;
use vtl_model::{Diagnostic, codes, setting, setting_to};

use crate::config::{choice, de};
use crate::error::usage;
use crate::{Choice, FORMATS, Named, Program, Project, Result, Selection, ValidateOptions};
pub use partitions::Partitions;
pub(crate) use publication::Publication;
pub use written::Written;

/// A merge holds the rows of this many parts in memory.
const HELD_PARTS: usize = 8;

choice! {
    /// The kind of file that a data set is written as.
    pub enum FileFormat {
        /// `NAME.parquet`.
        #[default]
        Parquet = "parquet",
        /// `NAME.csv`.
        Csv = "csv",
        /// `NAME.csv` in SDMX-CSV, which needs a dataflow.
        SdmxCsv = "sdmx-csv",
        /// `NAME.xml` in structure-specific SDMX-ML, which needs a dataflow.
        SdmxMl = "sdmx-ml",
        /// `NAME.sdmx.json` in SDMX-JSON, which needs a dataflow.
        SdmxJson = "sdmx-json",
        /// `NAME.xlsx`, an Excel workbook.
        Xlsx = "xlsx",
    }
}

/// Where and how results are written. Each field is a key under `[run]` in `vtl.toml`, with `-` for `_`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Output {
    /// The folder, as a path or a URL.
    pub out: Option<String>,
    /// The kind of file.
    pub format: FileFormat,
    /// For SDMX, the `AGENCY:ID(VERSION)` that each result is written as. A scheme's results have theirs already.
    #[serde(deserialize_with = "de::list")]
    pub dataflow: Vec<Named<String>>,
    /// A result that has all these identifiers is a folder `NAME/COMP=value/…`.
    #[serde(deserialize_with = "de::comma_list")]
    pub partition_by: Vec<String>,
    /// Removes the partitions that this run does not produce.
    pub replace_all: bool,
    /// The partitions that this run stands for. Those for which it has no point are removed, and a point outside them
    /// is an error.
    #[serde(deserialize_with = "de::list")]
    pub replace: Vec<Partitions>,
    /// A point replaces the stored one with its key, and the other stored points stay.
    pub merge: bool,
    /// Publishes only if all checks pass. [`Program::gate`] takes a validation's options too, and gives its report.
    pub gate: bool,
    /// Keeps under `_vtl/` what made each result, for [`Session::status`](crate::Session::status).
    pub record: bool,
    /// Writes only what is out of date by the records. It implies `record`.
    pub if_changed: bool,
    /// The project that these settings come from, so that a record can tell when that changes. It is no key.
    #[serde(skip)]
    pub project: Option<Project>,
    /// Puts the rows in the order of their identifiers, and periods in the order of time.
    pub sorted: bool,
}

impl Output {
    /// Parquet files in this folder.
    pub fn to(path_or_url: impl AsRef<Path>) -> Self {
        Self {
            out: Some(path_or_url.as_ref().to_string_lossy().into_owned()),
            ..Self::default()
        }
    }

    /// Makes a relative path start from a folder.
    pub fn relative_to(&mut self, folder: &Path) {
        de::rebase_location(&mut self.out, folder);
    }
}

impl Program {
    /// Computes the selected results and writes them. Nothing in the folder changes until all have been computed.
    /// Returns them in written order.
    pub async fn write(&self, selection: &Selection, output: &Output) -> Result<Vec<Written>> {
        if output.gate {
            let options = ValidateOptions {
                counts_only: true,
                ..ValidateOptions::default()
            };
            return self.gate(selection, output, &options).await?.into_written();
        }
        let selection = selection.clone();
        let output = output.clone();
        self.work(|mut program| async move {
            let outcome = write(&mut program, &selection, &output).await;
            program.warn_at_end();
            outcome
        })
        .await
    }

    /// What all that this program writes has in common.
    pub(crate) fn write_options(&self, format: FileFormat) -> Result<WriteOptions> {
        let mut options = self.session.config.write_options();
        let word = FileFormat::ALL.iter().find(|(_, own)| *own == format);
        let name = word.map_or("", |(name, _)| name);
        options.format = FORMATS
            .output_format(name)
            .ok_or_else(|| usage(format!("results cannot be written as {name}")))?;
        for path in self.script_files.iter() {
            options.read_files.add_path(path);
        }
        for (location, _) in self.stores.definitions() {
            options.read_files.add(&location);
        }
        Ok(options)
    }
}

async fn write(
    program: &mut Program,
    selection: &Selection,
    output: &Output,
) -> Result<Vec<Written>> {
    let mut publication = Publication::open(program, selection, output).await?;
    match publication.compute(program).await {
        Ok(()) => publication.publish(program).await,
        Err(error) => {
            publication.abandon().await;
            Err(error)
        }
    }
}

fn options(program: &Program, output: &Output) -> Result<WriteOptions> {
    let mut options = program.write_options(output.format)?;
    if !output.dataflow.is_empty() && !options.format.needs_catalog {
        return Err(usage(format!(
            "{} needs `{}`, sdmx-ml or sdmx-json",
            setting("dataflow"),
            setting_to("format", "sdmx-csv")
        ))
        .into());
    }
    refuse_contradictions(output, &options)?;
    options.dataflows = dataflows(program, output)?;
    options.catalog = Arc::new(program.executable.catalog().clone());
    options.partition_by = output.partition_by.clone();
    options.replace_all = output.replace_all;
    options.replace = output.replace.iter().map(|own| own.0.clone()).collect();
    options.merge = output.merge;
    options.most_held_rows = program
        .executable
        .options()
        .part_rows
        .saturating_mul(HELD_PARTS);
    options.sorted = output.sorted;
    Ok(options)
}

fn refuse_contradictions(output: &Output, options: &WriteOptions) -> Result<(), Diagnostic> {
    let ways = [
        (output.merge, setting("merge")),
        (!output.replace.is_empty(), setting("replace")),
        (output.replace_all, setting("replace-all")),
    ];
    let given = Vec::from_iter(ways.iter().filter(|(is_given, _)| *is_given));
    match given[..] {
        [(_, first), (_, second), ..] => {
            Err(usage(format!("{first} and {second} exclude each other")))
        }
        [(_, only)] if !output.merge && output.partition_by.is_empty() => {
            Err(usage(format!("{only} needs {}", setting("partition-by"))))
        }
        [(_, only)] if output.merge && options.spreadsheet => Err(usage(format!(
            "{only} cannot match the keys that {} changes",
            setting("spreadsheet")
        ))),
        _ => Ok(()),
    }
}

/// Each result's dataflow: the one that is set, or else its scheme's.
fn dataflows(program: &Program, output: &Output) -> Result<BTreeMap<String, String>> {
    let mut dataflows = program.messenger.scripts().output_dataflows();
    for Named { name, value } in &output.dataflow {
        let result = &program.executable.results()[program.find_result("dataflow", name)?];
        dataflows.insert(result.name.clone(), value.clone());
    }
    Ok(dataflows)
}

/// Finds what keeps the results from being written, as far as their structures tell, before any is computed.
fn refuse_unfit_results(
    program: &Program,
    selected: &[usize],
    options: &WriteOptions,
    needs_partitions: bool,
) -> Result<()> {
    let mut is_any_partitioned = false;
    let mut errors = Vec::new();
    for result in selected
        .iter()
        .map(|result| &program.executable.results()[*result])
    {
        if let (Assigned::Dataset(_), Some(structure)) =
            (result.value, program.executable.structure_of(result))
        {
            is_any_partitioned |= !options.partition_positions(structure).is_empty();
            errors.extend(options.check_structure(&result.name, structure).err());
        }
    }
    if needs_partitions && !options.partition_by.is_empty() && !is_any_partitioned {
        let names = options.partition_by.join(", ");
        let message = format!(
            "no result has all the identifiers that {} names: {names}",
            setting("partition-by")
        );
        return Err(Diagnostic::new(codes::BAD_PARTITIONING, message).into());
    }
    program.messenger.report(errors)
}
