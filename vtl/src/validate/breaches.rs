//! The first pass over the inputs, which counts their points and finds the requirements that they do not meet.

use std::collections::{BTreeSet, HashMap};

use arrow::array::RecordBatch;
use futures::TryStreamExt;
use vtl_analyzer::checks::{CheckedInput, StructureCheck};
use vtl_analyzer::ir::NodeId;
use vtl_engine::Executable;

use super::findings::Row;
use crate::{Error, Result};

/// The rows of the nodes that count. They are few: at most one for each reporter.
pub(super) struct Survey(HashMap<NodeId, Vec<RecordBatch>>);

impl Survey {
    /// Reads each whole input. It fails with the errors of all of them.
    pub async fn run(executable: &Executable, inputs: &[CheckedInput]) -> Result<Self> {
        let mut errors = Vec::new();
        for input in inputs {
            errors.extend(executable.inspect(&input.name).await.err());
        }
        Error::unless_none(errors)?;

        let mut nodes = BTreeSet::new();
        for input in inputs {
            nodes.insert(input.counts.node);
            nodes.extend(input.structure.iter().map(|check| check.probe.0));
        }
        let nodes = Vec::from_iter(nodes);
        let mut rows = HashMap::new();
        let mut execution = executable.execute_nodes(&nodes).await?;
        while let Some(counts) = execution.next().await? {
            let node = nodes[counts.position()];
            rows.insert(node, counts.into_rows().batches.try_collect().await?);
        }
        Ok(Self(rows))
    }

    pub fn rows<'a>(
        &'a self,
        executable: &'a Executable,
        node: NodeId,
    ) -> impl Iterator<Item = Row<'a>> {
        let batches = self.0.get(&node).into_iter().flatten();
        batches.flat_map(move |batch| Row::all(batch, &executable.program()[node].structure))
    }

    pub fn is_breached(&self, executable: &Executable, check: &StructureCheck) -> bool {
        let (node, column) = check.probe;
        self.rows(executable, node).any(|row| row.count(column) > 0)
    }
}
