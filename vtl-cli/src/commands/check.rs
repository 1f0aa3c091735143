//! `vtl check`.

use vtl_datafusion::Scripts;
use vtl_datafusion::engine::Assigned;

use super::Context;
use crate::arguments::CheckArgs;
use crate::display::structure_table;
use crate::messages::Outcome;

pub async fn execute(context: &Context<'_>, arguments: CheckArgs) -> Outcome {
    let scripts = context.read_scripts(&arguments.scripts)?;
    let stores = arguments.inputs.reading.stores();
    let (sources, catalog) = context.load(&scripts, &arguments.inputs, &stores).await?;
    if arguments.syntax_only {
        return context
            .console
            .report(sources.diagnostics().chain(Scripts::parse(sources.scripts.clone()).syntax_errors()));
    }
    let compiled = context.compile_loaded(&sources, catalog, &arguments.inputs, &stores).await?;
    let mut printer = context.printer();
    for (index, result) in compiled.results().iter().enumerate() {
        let heading = format!("{} {}", result.name, if result.persistent { "<-" } else { ":=" });
        printer.text(if index > 0 { "\n" } else { "" })?;
        match (result.value, compiled.structure_of(result)) {
            (Assigned::Scalar(_), Some(structure)) => {
                printer.line(format!("{heading} a scalar of type {}", structure.components[0].data_type))?
            }
            (_, Some(structure)) => {
                printer.line(format!("{heading} a data set"))?;
                printer.table(&structure_table(structure))?;
            }
            (_, None) => printer
                .line(format!("{heading} undetermined: it depends on a `pivot`, whose measures come from the data"))?,
        }
    }
    Ok(())
}
