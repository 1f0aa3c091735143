//! The ways in which inputs do not meet their structures. Each that is found becomes one more check.

use vtl_analyzer::checks::{CheckPlan, CheckedInput};
use vtl_engine::Executable;

use super::findings::{Breach, PlannedCheck};
use crate::{Error, Result};

/// Reads the keys and codes of each whole input. It fails with the faults of all of them.
pub(super) async fn find(
    executable: &Executable,
    inputs: &[CheckedInput],
) -> Result<Vec<PlannedCheck>> {
    let mut found = Vec::new();
    let mut faults = Vec::new();
    // Those that only running their checks can tell.
    let mut possible = Vec::new();
    for input in inputs {
        let of_codes = |(component, check): &(String, CheckPlan)| PlannedCheck {
            check: check.clone(),
            breach: Some(Breach::Codes(component.clone())),
        };
        match executable.inspect(&input.name).await {
            Ok(Some(unknown)) => {
                for codes in unknown {
                    match input
                        .codes
                        .iter()
                        .find(|(component, _)| *component == codes.component)
                    {
                        Some(check) => found.push(of_codes(check)),
                        None => faults.push(codes.error()),
                    }
                }
            }
            Ok(None) => possible.extend(input.codes.iter().map(of_codes)),
            Err(fault) => faults.push(fault),
        }
        for (attribute, check) in &input.mandatory {
            possible.push(PlannedCheck {
                check: check.clone(),
                breach: Some(Breach::Mandatory(attribute.clone())),
            });
        }
    }
    Error::unless_none(faults)?;

    let nodes: Vec<_> = possible
        .iter()
        .map(|planned| planned.check.failures.node)
        .collect();
    let mut has_failures = vec![false; nodes.len()];
    let mut execution = executable.execute_nodes(&nodes).await?;
    while let Some(failures) = execution.next().await? {
        let position = failures.position();
        let (_, count) = failures.head(0).await?;
        has_failures[position] = count > 0;
    }
    found.extend(
        possible
            .into_iter()
            .zip(has_failures)
            .filter(|(_, fails)| *fails)
            .map(|(planned, _)| planned),
    );
    Ok(found)
}
