//! Refuses to write a result in which a confidential figure would pass as free.

use std::sync::Arc;

use vtl_analyzer::Assigned;
use vtl_analyzer::confidentiality::{LostFlag, is_flag};
use vtl_analyzer::ir::NodeId;
use vtl_io::OutputFormat;
use vtl_model::{Diagnostic, Value, codes};

use crate::{Executable, Result, values};

impl Executable {
    /// Reads the flags that these results have lost, and fails at one that is not free.
    ///
    /// The check covers every data set in a format where a figure without a flag counts as free. In other formats it
    /// covers those that have a flag all the same, from another operand or another point.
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
                suspects.extend(result.lost_flags.iter().map(|loss| Suspect {
                    name: &result.name,
                    node,
                    loss: loss.clone(),
                }));
            }
        }
        // Most data is all free, and then no window needs to run a second time.
        let screenings: Vec<Suspect> = suspects
            .iter()
            .filter_map(|suspect| {
                let loss = suspect.loss.screening()?;
                Some(Suspect { loss, ..*suspect })
            })
            .collect();
        if self.first_refusal(&screenings).await?.is_none() {
            suspects.retain(|suspect| !suspect.loss.is_left_behind());
        }
        match self.first_refusal(&suspects).await? {
            Some(refusal) => Err(refusal.into()),
            None => Ok(()),
        }
    }

    /// Reads the lost flags until it finds one that is not free.
    async fn first_refusal(&self, suspects: &[Suspect<'_>]) -> Result<Option<Diagnostic>> {
        if suspects.is_empty() {
            return Ok(None);
        }
        let mut extended = self.clone();
        let program = &mut Arc::make_mut(&mut extended.analyzed).program;
        let mut probes = std::collections::BTreeMap::new();
        for suspect in suspects {
            probes
                .entry(suspect.loss.unfree_flags(program, suspect.node))
                .or_insert(suspect);
        }
        let (nodes, subjects): (Vec<_>, Vec<_>) = probes.into_iter().unzip();
        let mut run = extended.execute_nodes(&nodes).await?;
        while let Some(computed) = run.next().await? {
            let suspect = subjects[computed.position()];
            let data_type = computed.structure().components[0].data_type;
            let (batches, count) = computed.head(1).await?;
            if let Some(flag) = values(&batches, data_type).first() {
                let points = if count == 1 {
                    "1 point".to_owned()
                } else {
                    format!("{count} points")
                };
                return Ok(Some(suspect.refusal(&points, flag)));
            }
        }
        Ok(None)
    }
}

/// A result that has lost a flag.
struct Suspect<'a> {
    name: &'a str,
    node: NodeId,
    loss: LostFlag,
}

impl Suspect<'_> {
    fn refusal(&self, points: &str, example: &Value) -> Diagnostic {
        let flag = &self.loss.name;
        let (cause, note, remedy) = if self.loss.is_left_behind() {
            (
                format!("carries them to points whose `{flag}` is free"),
                format!("that happens at {points}, from a flag such as \"{example}\""),
                "filter out the confidential points first, calculate the flag too",
            )
        } else {
            (
                format!("drops `{flag}`"),
                format!("it is not free at {points}, such as \"{example}\""),
                "make it viral and give it a `define viral propagation`, calculate it afterwards",
            )
        };
        let message = format!(
            "{} would publish confidential figures as free, since this {cause}",
            self.name
        );
        Diagnostic::new(codes::CONFIDENTIALITY_LOST, message)
            .at(self.loss.span)
            .with_help(format!("{remedy}, or write `[drop {flag}]` first"))
            .with_note(note)
    }
}
