//! Running the checks of scripts that were compiled with [`Settings::checks`](super::Settings::checks).

use std::collections::HashSet;

use vtl_analyzer::checks::{Check, CheckedInput, Items};
use vtl_analyzer::ir::NodeId;
use vtl_io::UnknownCodes;
use vtl_model::{Component, Diagnostic, Function, ScalarType, Value};

use super::compiled::node_of;
use super::{Compiled, Run};

impl Compiled {
    /// The checks and the inputs that these results come from, or all.
    pub fn checks(&self, results: Option<&[usize]>) -> (Vec<Check>, Vec<CheckedInput>) {
        let (mut checks, mut inputs) = (self.analysis.checks.clone(), self.analysis.checked_inputs.clone());
        if let Some(results) = results {
            let roots: Vec<NodeId> = results.iter().filter_map(|result| node_of(&self.results()[*result])).collect();
            let upstream: HashSet<NodeId> = self.program.upstream(&roots).into_iter().collect();
            checks.retain(|check| upstream.contains(&check.output));
            inputs.retain(|input| upstream.contains(&input.scan));
        }
        // An input that no check needs may come without data.
        let needed = self.program.upstream(&checks.iter().map(|check| check.failures.node).collect::<Vec<_>>());
        inputs.retain(|input| self.session.inputs.sources.contains_key(&input.name) || needed.contains(&input.scan));
        (checks, inputs)
    }

    pub fn components(&self, node: NodeId) -> &[Component] {
        self.program.components(node)
    }

    /// Where an input's data is.
    pub fn location(&self, input: &str) -> Option<String> {
        self.session.inputs.sources.get(input).map(|source| source.location().to_string())
    }

    /// Looks at the keys and codes of a whole input, also where the scripts read only a part of it.
    pub async fn inspect(&mut self, input: &str) -> Result<Vec<UnknownCodes>, Diagnostic> {
        // An input without data is an error of the run.
        let Some(source) = self.session.inputs.sources.get(input) else { return Ok(vec![]) };
        self.session.progress.begin(input.to_owned());
        let table = source.prepare().await?;
        let unknown = table.all_unknown_codes().await?;
        table.scan(&[], &[]).check_keys().await?;
        self.session.tables.insert(input.to_owned(), (vec![], table));
        Ok(unknown)
    }

    /// Starts to compute nodes of checks.
    pub async fn run_nodes(&mut self, nodes: &[NodeId]) -> Result<Run<'_>, Diagnostic> {
        Run::new(self, nodes, false).await
    }

    /// A node with at least those points of a hierarchy's operand that are in the groups of these keys.
    pub fn items_near(&mut self, items: &Items, keys: &[&[Value]]) -> NodeId {
        let (program, mut node) = (&mut self.program, items.node);
        let (columns, span) = (program.columns(node), program.span(node));
        for (position, column) in columns.into_iter().enumerate().take(keys.first().map_or(0, |key| key.len())) {
            if position != items.code
                && matches!(
                    program[column].data_type,
                    ScalarType::String | ScalarType::Integer | ScalarType::TimePeriod
                )
            {
                let values: HashSet<&Value> = keys.iter().filter_map(|key| key.get(position)).collect();
                let is_among = Function::In(values.into_iter().cloned().collect());
                let condition = program.call(is_among, &[column], ScalarType::Boolean, span);
                node = program.filter(node, condition, span);
            }
        }
        node
    }
}
