//! The checks of a validation, each with the name of the data set that lists its failing points.

use std::collections::HashSet;

use vtl_analyzer::checks::{CheckPlan, CheckedInput};
use vtl_engine::Executable;

use super::breaches::Survey;

/// A check of the script, or of an input's structure.
pub struct PlannedCheck {
    pub check: CheckPlan,
    /// What an output folder calls its failing points.
    pub listing: String,
    /// For a check of a structure, what it demands.
    pub requirement: Option<String>,
    /// False if the survey has shown that it has no failures.
    pub may_fail: bool,
}

/// The checks of the structures, and then the script's. A name does not depend on what fails, and is no input's.
pub(super) fn plan(
    executable: &Executable,
    checks: Vec<CheckPlan>,
    inputs: &[CheckedInput],
    survey: &Survey,
) -> Vec<PlannedCheck> {
    let mut taken: HashSet<String> = inputs
        .iter()
        .map(|input| input.name.to_lowercase())
        .collect();
    let mut free_name = |stem: String| {
        let numbered = (2..).map(|number| format!("{stem}_{number}"));
        let mut candidates = std::iter::once(stem.clone()).chain(numbered);
        candidates
            .find(|name| taken.insert(name.to_lowercase()))
            .unwrap_or_default()
    };
    let of_script: Vec<PlannedCheck> = checks
        .into_iter()
        .map(|check| PlannedCheck {
            listing: free_name(check.result.clone()),
            check,
            requirement: None,
            may_fail: true,
        })
        .collect();
    let of_structures = inputs.iter().flat_map(|input| &input.structure).map(|own| {
        let stem = format!("{}_{}", own.plan.result, own.listing);
        PlannedCheck {
            check: own.plan.clone(),
            listing: free_name(stem.replace(|c: char| !c.is_alphanumeric(), "_")),
            requirement: Some(own.explanation.clone()),
            may_fail: survey.is_breached(executable, own),
        }
    });
    of_structures.chain(of_script).collect()
}
