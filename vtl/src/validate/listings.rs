//! The data sets in which a validation lists its failing points.

use std::collections::HashSet;

use vtl_analyzer::checks::CheckedInput;
use vtl_analyzer::ir::NodeId;
use vtl_engine::{Destination, Executable};
use vtl_model::Diagnostic;

use super::findings::{Breach, PlannedCheck};

/// What the output folder calls each check's failing points. No name is an input's.
pub(super) fn listing_names(planned: &[PlannedCheck], inputs: &[CheckedInput]) -> Vec<String> {
    let mut taken: HashSet<String> = inputs
        .iter()
        .map(|input| input.name.to_lowercase())
        .collect();
    let name = |PlannedCheck { check, breach }: &PlannedCheck| {
        let stem = match breach {
            Some(Breach::Codes(component)) => codes_listing(&check.result, component),
            Some(Breach::Mandatory(attribute)) => mandatory_listing(&check.result, attribute),
            None => check.result.clone(),
        };
        let mut candidates =
            std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}_{number}")));
        candidates
            .find(|name| taken.insert(name.to_lowercase()))
            .unwrap_or_default()
    };
    planned.iter().map(name).collect()
}

fn codes_listing(dataset: &str, component: &str) -> String {
    format!("{dataset}_{component}").replace(|c: char| !c.is_alphanumeric(), "_")
}

fn mandatory_listing(dataset: &str, attribute: &str) -> String {
    codes_listing(dataset, attribute) + "_missing"
}

/// The lists of unknown codes and missing values that an earlier run left, and that this run has no points for. Each
/// comes with the node that gives it anew, as an empty data set.
pub(super) async fn outdated_listings(
    executable: &Executable,
    output: &Destination,
    inputs: &[CheckedInput],
    written: &[String],
) -> Result<Vec<(NodeId, String)>, Diagnostic> {
    let taken = inputs.iter().map(|input| &input.name).chain(written);
    let mut taken: HashSet<String> = taken.map(|name| name.to_lowercase()).collect();
    let mut outdated = Vec::new();
    for input in inputs {
        let codes = input
            .codes
            .iter()
            .map(|(component, check)| (codes_listing(&input.name, component), check));
        let mandatory = input
            .mandatory
            .iter()
            .map(|(attribute, check)| (mandatory_listing(&input.name, attribute), check));
        for (name, check) in codes.chain(mandatory).collect::<Vec<_>>() {
            if taken.insert(name.to_lowercase())
                && output
                    .holds(&name, executable.components(check.listing))
                    .await?
            {
                outdated.push((check.listing, name));
            }
        }
    }
    Ok(outdated)
}
