//! Writing results into a folder.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use futures::TryStreamExt;
use futures::stream::FuturesOrdered;
use serde::Deserialize;
use vtl_analyzer::Assigned;
use vtl_engine::{Destination, PendingResult};
use vtl_io::WriteOptions;
use vtl_model::{Diagnostic, codes, setting, setting_to};

use crate::config::{choice, de};
use crate::error::usage;
use crate::{Choice, FORMATS, Named, Program, Result, Selection};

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

/// A result that has been written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// As the script spells it.
    pub name: String,
    /// `None` for a scalar.
    pub points: Option<u64>,
}

impl Program {
    /// Computes the selected results and writes them. Nothing in the folder changes until all have been computed.
    /// Returns them in written order.
    pub async fn write(&self, selection: &Selection, output: &Output) -> Result<Vec<Written>> {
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
        for location in &self.session.inputs.structure {
            options.read_files.add(&self.stores.locate(location)?);
        }
        Ok(options)
    }
}

async fn write(
    program: &mut Program,
    selection: &Selection,
    output: &Output,
) -> Result<Vec<Written>> {
    let folder = output
        .out
        .as_ref()
        .ok_or_else(|| usage(format!("{} names no folder to write to", setting("out"))))?;
    let selected = program.select(selection)?;
    if selected.is_empty() {
        let error = Diagnostic::new(
            codes::NOTHING_TO_WRITE,
            "there is nothing to write, since no result is assigned with `<-`",
        );
        return Err(error
            .with_help(format!("`{}` writes the `:=` results too", setting("all")))
            .into());
    }
    program.determine(&selected).await?;
    let options = options(program, output)?;
    refuse_unfit_results(program, &selected, &options)?;
    program
        .executable
        .check_confidentiality(&selected, &options.format)
        .await?;

    let warnings = options.warnings.clone();
    let destination =
        Destination::open(&program.executable, &program.stores, folder, options).await?;
    match stage(program, &selected, &destination).await {
        Ok(written) => {
            destination.publish().await?;
            program.messenger.warn(warnings.take());
            tracing::info!(results = written.len(), "published");
            Ok(written)
        }
        Err(error) => {
            destination.abandon().await;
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
    if output.replace_all && output.partition_by.is_empty() {
        return Err(usage(format!(
            "{} needs {}",
            setting("replace-all"),
            setting("partition-by")
        ))
        .into());
    }
    options.dataflows = dataflows(program, output)?;
    options.catalog = Arc::new(program.executable.catalog().clone());
    options.partition_by = output.partition_by.clone();
    options.replace_all = output.replace_all;
    options.sorted = output.sorted;
    Ok(options)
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
    if !options.partition_by.is_empty() && !is_any_partitioned {
        let names = options.partition_by.join(", ");
        let message = format!(
            "no result has all the identifiers that {} names: {names}",
            setting("partition-by")
        );
        return Err(Diagnostic::new(codes::BAD_PARTITIONING, message).into());
    }
    program.messenger.report(errors)
}

/// Computes every result into the destination's staging area. Small ones are written side by side.
async fn stage(
    program: &Program,
    selected: &[usize],
    destination: &Destination,
) -> Result<Vec<Written>> {
    let mut written = BTreeMap::new();
    let mut writing = FuturesOrdered::new();
    let mut execution = program.executable.execute(selected).await?;
    loop {
        let next = execution.next().await;
        let others = match next {
            Ok(Some(_)) => execution.room_for_others(),
            _ => 0,
        };
        // The earlier results go first, so that an error of theirs is the one that is reported.
        while writing.len() > others {
            written.extend(writing.try_next().await?);
        }
        let Some(result) = next? else {
            return Ok(written.into_values().collect());
        };
        writing.push_back(stage_result(result, destination));
        if writing.len() > others {
            written.extend(writing.try_next().await?);
        }
    }
}

/// Returns the result's position, and what was written.
async fn stage_result(
    result: PendingResult,
    destination: &Destination,
) -> Result<(usize, Written), Diagnostic> {
    let position = result.position();
    let name = result.name().to_owned();
    let points = if result.is_scalar() {
        destination.write_scalar(&name, result).await?;
        None
    } else {
        Some(destination.write_dataset(&name, result).await?)
    };
    Ok((position, Written { name, points }))
}
