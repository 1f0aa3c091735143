//! `vtl describe`.

use std::sync::Arc;

use vtl_io::{Declarations, Source, StructureOrigin};
use vtl_model::Diagnostic;
use vtl_model::names::{self, Lookup};

use super::Context;
use crate::arguments::{DescribeArgs, ReportFormat};
use crate::display::{harmless_json, structure_table};
use crate::messages::Outcome;

pub async fn execute(context: &Context<'_>, arguments: DescribeArgs) -> Outcome {
    let (name, source) = context.or_fail(open(context, &arguments).await)?;
    let facts = source.facts().await;
    context.console.report(&source.take_warnings())?;
    let (facts, mut printer) = (context.or_fail(facts)?, context.printer());
    let origin = match source.origin() {
        StructureOrigin::Declared => "from --structure",
        StructureOrigin::Beside => "from the JSON file beside the data",
        StructureOrigin::Drafted => "a draft, whose identifiers are a guess; `--format json` prints it for editing",
        _ => "stated in the file",
    };
    if arguments.format == ReportFormat::Json {
        if source.origin() == StructureOrigin::Drafted {
            context.console.remark("this is a draft: check its identifiers before you use it");
        }
        return printer.text(&harmless_json(&vtl_io::dataset_json(&name, source.structure())));
    }
    facts.iter().try_for_each(|(label, value)| printer.line(format!("{label}: {value}")))?;
    printer.line(format!("structure: {origin}"))?;
    printer.text("\n")?;
    printer.table(&structure_table(source.structure()))
}

async fn open(context: &Context<'_>, arguments: &DescribeArgs) -> Result<(String, Source), Diagnostic> {
    let stores = arguments.reading.stores();
    let (location, catalog) =
        (stores.locate(&arguments.path)?, vtl_io::load_structure_files(&stores, &arguments.structure).await?);
    let name = vtl_io::default_name(&location);
    let declared = match names::lookup(
        &name,
        false,
        catalog.datasets.iter().map(|(name, structure)| (name.as_str(), structure)),
    ) {
        Lookup::Found(structure) => Some(structure.clone()),
        _ => catalog.datasets.values().next().filter(|_| catalog.datasets.len() == 1).cloned(),
    };
    let mut options = arguments.reading.options(&context.settings());
    options.catalog = Arc::new(catalog);
    let source = Source::open_or_draft(location, &name, declared, &Declarations::default(), &options).await?;
    Ok((name, source))
}
