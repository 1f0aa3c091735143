//! `vtl query`.

use vtl_datafusion::Compiled;
use vtl_datafusion::engine::{Assigned, Script};
use vtl_model::{Diagnostic, codes};

use super::Context;
use crate::arguments::{PrintFormat, QueryArgs};
use crate::display::{counted, harmless_json};
use crate::messages::Outcome;

const ROWS_SHOWN: usize = 1000;

pub async fn execute(context: &Context<'_>, arguments: QueryArgs) -> Outcome {
    let scripts = [Script { name: "<query>".into(), text: arguments.text, is_query: true }];
    let mut compiled = context.compile(&scripts, &arguments.inputs, &arguments.inputs.reading.stores()).await?;
    let last = compiled
        .results()
        .len()
        .checked_sub(1)
        .ok_or_else(|| Diagnostic::new(codes::USAGE, "the query has only definitions, and no result to print"));
    let last = context.or_fail(last)?;
    context.determine(&mut compiled, &[last]).await?;
    context.or_stop(compiled.check_confidentiality(&[last], vtl_io::OutputFormat::Csv).await)?;
    let outcome = print(context, &compiled, last, arguments.format).await;
    context.warn_of_inputs(&compiled).and(outcome)
}

async fn print(context: &Context<'_>, compiled: &Compiled, result: usize, format: PrintFormat) -> Outcome {
    let is_scalar = matches!(compiled.results()[result].value, Assigned::Scalar(_));
    let mut run = context.or_stop(compiled.run(super::names_of(compiled, &[result])).await)?;
    let mut printer = context.printer();
    // A repeated key may show only at the end, and no row of a failed run is printed.
    if format != PrintFormat::Table {
        run.buffer();
    }
    let Some(computed) = context.or_stop(run.next().await)? else { return Ok(()) };
    match format {
        PrintFormat::Csv => printer.csv(computed, context.flags.spreadsheet).await,
        _ if is_scalar => {
            let value = context.or_fail(computed.value().await)?;
            match format {
                PrintFormat::Json => {
                    printer.text(&(harmless_json(&vtl_io::value_json(&value, printer.periods)) + "\n"))
                }
                _ => printer.line(printer.value(&value)),
            }
        }
        PrintFormat::Json => printer.json(computed).await,
        PrintFormat::Table => {
            let (table, count) = printer.preview(computed, ROWS_SHOWN).await?;
            printer.table(&table)?;
            if count > ROWS_SHOWN as u64 {
                printer.line(format!(
                    "… the first {ROWS_SHOWN} of {}; `--format csv` prints all",
                    counted(count, "point")
                ))?;
            }
            Ok(())
        }
    }
}
