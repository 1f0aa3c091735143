//! `vtl lineage`.

mod graphs;

use serde_json::{Value, json};
use vtl_analyzer::lineage::Source;
use vtl_datafusion::engine::{Assigned, Settings};
use vtl_model::Diagnostic;

use super::Context;
use crate::arguments::{LineageArgs, LineageFormat, SelectionArgs};
use crate::display::{self, harmless_json};
use crate::messages::Outcome;

/// A result with the sources of each of its components. A scalar has one component, of its own name.
struct Traced<'a> {
    name: &'a str,
    is_scalar: bool,
    components: Vec<(&'a str, Vec<Source<'a>>)>,
}

pub async fn execute(context: &Context<'_>, arguments: LineageArgs) -> Outcome {
    let (scripts, stores) = (context.read_scripts(&arguments.scripts)?, arguments.inputs.reading.stores());
    let (sources, catalog) = context.load(&scripts, &arguments.inputs, &stores).await?;
    let settings = Settings { lineage: true, ..context.settings() };
    let mut compiled = context.compile_with(settings, &sources, catalog, &arguments.inputs, &stores).await?;
    let selected = context.select(&compiled, &SelectionArgs { all: true, only: arguments.only })?;
    if let Err(error) = compiled.determine(&selected).await {
        let note = "the measures of a `pivot` come from the data, so lineage reads the rows that lead to one";
        context.console.report(&compiled.take_warnings())?;
        return context.or_fail(Err(Diagnostic::from(error).with_note(note)));
    }
    context.console.report(compiled.take_warnings().iter().chain(compiled.warnings()))?;

    let lineage = context.or_fail(compiled.lineage(&selected).await)?;
    let results = selected.iter().map(|result| &compiled.results()[*result]).zip(lineage).map(|(result, sources)| {
        let components = compiled.structure_of(result).into_iter().flat_map(|structure| &structure.components);
        Traced {
            name: &result.name,
            is_scalar: matches!(result.value, Assigned::Scalar(_)),
            components: components.map(|component| component.name.as_str()).zip(sources).collect(),
        }
    });
    let (results, mut printer) = (Vec::from_iter(results), context.printer());
    match arguments.format {
        LineageFormat::Table => printer.table(&table(&results)),
        LineageFormat::Json => printer.text(&harmless_json(&json(&results))),
        LineageFormat::Dot => printer.text(&graphs::dot(&results)),
        LineageFormat::Mermaid => printer.text(&graphs::mermaid(&results)),
    }
}

/// A row for each source, so that `grep` finds whole facts.
fn table(results: &[Traced]) -> comfy_table::Table {
    let mut rows = Vec::new();
    for result in results {
        for (name, sources) in &result.components {
            let name = if result.is_scalar { "" } else { name };
            let row = |input: &str, source: &str| [result.name, name, input, source].map(str::to_owned).to_vec();
            rows.extend(sources.iter().map(|source| row(source.dataset, source.name)));
            rows.extend(sources.is_empty().then(|| row("", "")));
        }
    }
    display::table(["result", "component", "input", "source"], rows)
}

/// A line for each component and each scalar.
fn json(results: &[Traced]) -> String {
    let (mut components, mut scalars) = (Vec::new(), Vec::new());
    for result in results {
        for (name, sources) in &result.components {
            let sources: Value =
                sources.iter().map(|source| json!({"dataset": source.dataset, "name": source.name})).collect();
            if result.is_scalar {
                scalars.push(format!("\n  {}", json!({"name": name, "sources": sources})));
            } else {
                components.push(format!("\n  {}", json!({"dataset": result.name, "name": name, "sources": sources})));
            }
        }
    }
    format!("{{\"components\": [{}\n], \"scalars\": [{}\n]}}\n", components.join(","), scalars.join(","))
}
