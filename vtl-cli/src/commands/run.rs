//! `vtl run`.

use std::collections::BTreeMap;
use std::sync::Arc;

use vtl_datafusion::Compiled;
use vtl_datafusion::engine::{Assigned, Assignment, Destination};
use vtl_io::{OutputFormat, Stores, WriteOptions};
use vtl_model::names::{self, Lookup};
use vtl_model::{Diagnostic, codes};

use super::{Context, names_of};
use crate::arguments::{FileFormat, RunArgs};
use crate::display::counted;
use crate::messages::Outcome;
use crate::scripts::{STANDARD_INPUT, Sources};

const ROWS_SHOWN: usize = 20;

pub async fn execute(context: &Context<'_>, arguments: RunArgs) -> Outcome {
    let stores = arguments.inputs.reading.stores();
    let (sources, catalog) =
        context.load(&context.read_scripts(&arguments.scripts)?, &arguments.inputs, &stores).await?;
    let mut compiled = context.compile_loaded(&sources, catalog, &arguments.inputs, &stores).await?;
    let selected = match arguments.out {
        Some(_) => context.select(&compiled, &arguments.selection)?,
        None => context.select_to_show(&compiled, &arguments.selection)?,
    };
    if arguments.out.is_none() && arguments.format != FileFormat::Parquet {
        // No error, since a project file may set the format and leave the folder to the command line.
        context.console.remark("--format is for --out; to print every row as CSV, use `vtl query --format csv`");
    }
    context.determine(&mut compiled, &selected).await?;
    let outcome = match &arguments.out {
        Some(out) => write(context, &compiled, &sources, &selected, &stores, out, &arguments).await,
        None => show(context, &compiled, &selected).await,
    };
    context.warn_of_inputs(&compiled).and(outcome)
}

fn results(compiled: &Compiled, selected: &[usize]) -> Vec<Assignment> {
    selected.iter().map(|result| compiled.results()[*result].clone()).collect()
}

async fn show(context: &Context<'_>, compiled: &Compiled, selected: &[usize]) -> Outcome {
    context.or_stop(compiled.check_confidentiality(selected, OutputFormat::Csv).await)?;
    let (results, mut printer) = (results(compiled, selected), context.printer());
    let mut run = context.or_stop(compiled.run(names_of(compiled, selected)).await)?;
    let mut shown = Vec::new();
    while let Some(computed) = context.or_stop(run.next().await)? {
        let root = computed.position();
        let name = &results[root].name;
        shown.push(if computed.is_scalar() {
            let value = context.or_fail(computed.value().await)?;
            (root, format!("{name} = {}", printer.value(&value)), None)
        } else {
            let (table, count) = printer.preview(computed, ROWS_SHOWN).await?;
            let cut = if count > ROWS_SHOWN as u64 { format!(", the first {ROWS_SHOWN} shown") } else { String::new() };
            (root, format!("{name}: {}{cut}", counted(count, "point")), Some(table))
        });
    }
    shown.sort_by_key(|(root, ..)| *root);
    for (index, (_, heading, table)) in shown.iter().enumerate() {
        printer.text(if index > 0 { "\n" } else { "" })?;
        printer.line(heading)?;
        table.iter().try_for_each(|table| printer.table(table))?;
    }
    Ok(())
}

async fn write(
    context: &Context<'_>,
    compiled: &Compiled,
    sources: &Sources,
    selected: &[usize],
    stores: &Stores,
    out: &str,
    arguments: &RunArgs,
) -> Outcome {
    if selected.is_empty() {
        let nothing = Diagnostic::new(
            codes::NOTHING_TO_WRITE,
            "there is nothing to write, since no result is assigned with `<-`",
        );
        return context.or_fail(Err(nothing.with_help("`--all` writes the `:=` results too")));
    }
    let mut options = WriteOptions::default();
    options.format = match arguments.format {
        FileFormat::Parquet => OutputFormat::Parquet,
        FileFormat::Csv => OutputFormat::Csv,
        FileFormat::SdmxCsv => OutputFormat::SdmxCsv,
    };
    options.dataflows = context.or_fail(dataflows(compiled, sources, arguments))?;
    options.catalog = Arc::new(compiled.catalog().clone());
    (options.periods, options.spreadsheet) = (context.flags.period_style(), context.flags.spreadsheet);
    (options.partition_by, options.replace_all) = (arguments.partition_by.clone(), arguments.replace_all);
    (options.threads, options.temp_dir) = (context.flags.threads(), context.flags.temp_dir.clone());
    for path in arguments.scripts.paths.iter().filter(|path| *path != STANDARD_INPUT) {
        options.read_files.add_path(path.as_ref());
    }
    for path in &arguments.inputs.structure {
        options.read_files.add(&context.or_fail(stores.locate(path))?);
    }
    let results = results(compiled, selected);
    let mut structures = results.iter().filter_map(|result| compiled.structure_of(result));
    if !options.partition_by.is_empty() && structures.all(|structure| options.partition_positions(structure).is_empty())
    {
        let message =
            format!("no result has all the identifiers that --partition-by names: {}", options.partition_by.join(", "));
        return context.or_fail(Err(Diagnostic::new(codes::BAD_PARTITIONING, message)));
    }

    let datasets = results.iter().filter(|result| matches!(result.value, Assigned::Dataset(_)));
    let unfit =
        datasets.filter_map(|result| options.check_structure(&result.name, compiled.structure_of(result)?).err());
    context.console.report(&unfit.collect::<Vec<_>>())?;

    context.or_stop(compiled.check_confidentiality(selected, options.format).await)?;

    let mut output = context.or_fail(Destination::open(compiled, stores, out, options).await)?;
    match stage(compiled, selected, &results, &mut output).await {
        Ok(summary) => {
            context.or_fail(output.publish().await)?;
            summary.iter().for_each(|line| context.console.remark(line));
            Ok(())
        }
        Err(error) => {
            output.abandon().await;
            context.console.report(compiled.take_warnings().iter().chain([&error]))
        }
    }
}

/// Each result's dataflow: that of `--dataflow`, or else its scheme's.
fn dataflows(
    compiled: &Compiled,
    sources: &Sources,
    arguments: &RunArgs,
) -> Result<BTreeMap<String, String>, Diagnostic> {
    if !arguments.dataflow.is_empty() && arguments.format != FileFormat::SdmxCsv {
        return Err(Diagnostic::new(codes::USAGE, "--dataflow needs `--format sdmx-csv`"));
    }
    let mut dataflows = sources.output_dataflows();
    let results = || compiled.results().iter().map(|result| result.name.as_str());
    for (name, dataflow) in &arguments.dataflow {
        let Lookup::Found(result) = names::lookup(name, false, results().zip(results())) else {
            return Err(Diagnostic::new(codes::USAGE, format!("--dataflow names {name}, which is no result"))
                .with_note(format!("the results are {}", names::list(results()))));
        };
        dataflows.insert(result.to_owned(), dataflow.clone());
    }
    Ok(dataflows)
}

/// Computes every result into the output's staging area. Returns a line about each.
async fn stage(
    compiled: &Compiled,
    selected: &[usize],
    results: &[Assignment],
    output: &mut Destination,
) -> Result<Vec<String>, Diagnostic> {
    let mut summary = vec![String::new(); results.len()];
    let mut run = compiled.run(names_of(compiled, selected)).await?;
    while let Some(computed) = run.next().await? {
        let (root, name) = (computed.position(), &results[computed.position()].name);
        summary[root] = if computed.is_scalar() {
            output.write_scalar(name, computed).await?;
            format!("wrote {name}: a scalar")
        } else {
            format!("wrote {name}: {}", counted(output.write_dataset(name, computed).await?, "point"))
        };
    }
    Ok(summary)
}
