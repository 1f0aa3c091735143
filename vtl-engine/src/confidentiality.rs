//! Refuses to write a result in which a confidential figure would pass as free.

use std::sync::Arc;

use vtl_analyzer::Assigned;
use vtl_analyzer::confidentiality::{LostFlag, is_flag};
use vtl_io::OutputFormat;
use vtl_model::{Diagnostic, codes};

use crate::{Executable, Result, values};

impl Executable {
    /// Reads the flags that these results have lost, and fails at one that is not free.
    ///
    /// The check covers every data set in a format where a figure without a flag counts as free. In other formats it
    /// covers those that have a flag all the same, from another operand.
    pub async fn check_confidentiality(
        &self,
        results: &[usize],
        format: &OutputFormat,
    ) -> Result<()> {
        let mut suspects = Vec::new();
        for result in results.iter().map(|result| &self.results()[*result]) {
            let Assigned::Dataset(node) = result.value else {
                continue;
            };
            if format.unflagged_is_free || self.components(node).iter().any(is_flag) {
                suspects.extend(
                    result
                        .lost_flags
                        .iter()
                        .map(|loss| (&result.name, node, loss)),
                );
            }
        }
        if suspects.is_empty() {
            return Ok(());
        }
        let mut extended = self.clone();
        let program = &mut Arc::make_mut(&mut extended.analyzed).program;
        let mut probes = std::collections::BTreeMap::new();
        for (name, node, loss) in suspects {
            probes
                .entry(loss.unfree_flags(program, node))
                .or_insert((name, loss));
        }
        let (nodes, subjects): (Vec<_>, Vec<_>) = probes.into_iter().unzip();
        let mut run = extended.execute_nodes(&nodes).await?;
        while let Some(computed) = run.next().await? {
            let (name, loss) = subjects[computed.position()];
            let data_type = computed.structure().components[0].data_type;
            let (batches, count) = computed.head(1).await?;
            if let Some(flag) = values(&batches, data_type).first() {
                let points = if count == 1 {
                    "1 point".to_owned()
                } else {
                    format!("{count} points")
                };
                return Err(refusal(name, loss)
                    .with_note(format!("it is not free at {points}, such as \"{flag}\""))
                    .into());
            }
        }
        Ok(())
    }
}

fn refusal(result: &str, loss: &LostFlag) -> Diagnostic {
    let flag = &loss.name;
    let message =
        format!("{result} would publish confidential figures as free, since this drops `{flag}`");
    Diagnostic::new(codes::CONFIDENTIALITY_LOST, message).at(loss.span).with_help(format!(
        "make it viral and give it a `define viral propagation`, calculate it afterwards, or write `[drop {flag}]` first"
    ))
}
