//! Refuses inputs that are ambiguous for the use that the scripts make of them.

use std::collections::{BTreeSet, HashMap};

use vtl_analyzer::input_uses::{InputColumn, input_uses};
use vtl_analyzer::ir::{NodeId, TypedProgram};
use vtl_io::TimesAsText;
use vtl_model::Diagnostic;

use super::RunContext;
use super::context::PreparedFiles;

/// Checks each column that has no declared type and that the scripts order by. It also has the scans check the
/// periods that reach time operators, unless this is a validation, in which a check reports those.
pub(super) async fn check(
    context: &RunContext,
    files: &PreparedFiles,
    program: &TypedProgram,
    roots: &[NodeId],
    is_validation: bool,
) -> Result<(), Diagnostic> {
    let sources = &context.inputs.sources;
    let mut untyped = BTreeSet::new();
    let mut periods = BTreeSet::new();
    for (input, source) in sources
        .iter()
        .filter(|(input, _)| files.contains_key(*input))
    {
        untyped.extend(
            source
                .untyped_strings()
                .iter()
                .map(|&position| InputColumn { input, position }),
        );
        periods.extend(
            source
                .period_beside_freq()
                .filter(|_| !is_validation)
                .map(|position| InputColumn { input, position }),
        );
    }
    if untyped.is_empty() && periods.is_empty() {
        return Ok(());
    }
    let uses = input_uses(program, roots, |column| {
        untyped.contains(&column) || periods.contains(&column)
    });
    for column in uses.time_operands.intersection(&periods) {
        files[column.input].table.require_agreement_with_freq()?;
    }

    let mut times = HashMap::new();
    for ordering in &uses.orderings {
        if !ordering.columns.is_subset(&untyped) {
            continue;
        }
        for column in &ordering.columns {
            if !times.contains_key(column) {
                let found = sources[column.input]
                    .times_as_text(&files[column.input].table, column.position)
                    .await?;
                times.insert(*column, found);
            }
        }
        let columns: Option<Vec<&TimesAsText>> = ordering
            .columns
            .iter()
            .map(|column| times[column].as_ref())
            .collect();
        if let Some(columns) = columns {
            TimesAsText::check_order(&columns, ordering.limit)
                .map_err(|error| error.at(ordering.span))?;
        }
    }
    Ok(())
}
