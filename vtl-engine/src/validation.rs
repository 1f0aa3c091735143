//! Running the checks of scripts that were compiled with [`Purpose::Validate`](crate::Purpose::Validate).

use std::collections::HashSet;
use std::sync::Arc;

use vtl_analyzer::checks::{CheckPlan, CheckedInput, HierarchyItems};
use vtl_analyzer::ir::NodeId;
use vtl_io::InputFaults;
use vtl_io::UnknownCodes;
use vtl_model::{Component, Diagnostic, Function, ScalarType, Value};

use crate::{Executable, FileInput, RunContext};

impl Executable {
    /// The checks and the inputs that these results come from. Without `results`, it gives all of them.
    pub fn checks(&self, results: Option<&[usize]>) -> (Vec<CheckPlan>, Vec<CheckedInput>) {
        let analysis = &self.analyzed.analysis;
        let program = &self.analyzed.program;
        let mut checks = analysis.checks.checks.clone();
        let mut inputs = analysis.checks.inputs.clone();
        if let Some(results) = results {
            let roots: Vec<NodeId> = results
                .iter()
                .filter_map(|result| self.results()[*result].node())
                .collect();
            let upstream: HashSet<NodeId> = program.upstream(&roots).into_iter().collect();
            let mut pending: Vec<&String> = results
                .iter()
                .map(|result| &self.results()[*result].name)
                .collect();
            let mut statements: HashSet<&String> = pending.iter().copied().collect();
            while let Some(name) = pending.pop() {
                let read = analysis.checks.reads.get(name).into_iter().flatten();
                pending.extend(read.filter(|read| statements.insert(read)));
            }
            checks.retain(|check| statements.contains(&check.result));
            inputs.retain(|input| upstream.contains(&input.scan));
        }
        // An input that no check needs may come without data.
        let needed = program.upstream(
            &checks
                .iter()
                .map(|check| check.failures.node)
                .collect::<Vec<_>>(),
        );
        let has_data = |name: &str| {
            self.context.inputs.sources.contains_key(name)
                || self.context.inputs.plans.contains_key(name)
        };
        inputs.retain(|input| has_data(&input.name) || needed.contains(&input.scan));
        (checks, inputs)
    }

    pub fn components(&self, node: NodeId) -> &[Component] {
        self.analyzed.program.components(node)
    }

    /// Where an input's data is.
    pub fn location(&self, input: &str) -> Option<String> {
        self.context
            .inputs
            .sources
            .get(input)
            .map(|source| source.location().to_string())
    }

    /// Looks at the keys and codes of a whole input, also where the scripts read only a part of it. `None` if the input
    /// does not come from files.
    pub async fn inspect(&self, input: &str) -> Result<Option<Vec<UnknownCodes>>, Diagnostic> {
        let Some(source) = self.context.inputs.sources.get(input) else {
            return Ok(None);
        };
        let prepared = self.context.prepare(input, source, &[]).await?;
        let progress = &self.context.progress;
        progress.begin(input.to_owned());
        if let Some(files) = FileInput::new(&self.context, (input, &prepared), &[], progress) {
            let backend = self.backend();
            (backend.runner.check_keys(Arc::new(files), &backend.runtime))
                .await
                .map_err(|error| vtl_udf::as_diagnostic(&error))?;
        }
        let unknown = prepared.table.all_unknown_codes().await?;
        prepared.table.scan(&[], &[]).check_keys().await?;
        Ok(Some(unknown))
    }

    /// The same scripts on inputs that set their faults aside. `reporter` names the identifier that says whose those are.
    #[must_use]
    pub fn setting_faults_aside(&self, reporter: Option<&str>) -> Self {
        let mut inputs = self.context.inputs.clone();
        for source in inputs.sources.values_mut() {
            *source = source.setting_aside(reporter);
        }
        let mut context = RunContext::new(inputs, self.context.options.clone());
        context.progress = self.context.progress.clone();
        let mut executable = self.clone();
        executable.context = Arc::new(context);
        executable
    }

    /// What keeps rows and files of an input from being read.
    pub async fn faults(&self, input: &str) -> Result<Arc<InputFaults>, Diagnostic> {
        match self.context.inputs.sources.get(input) {
            Some(source) => source.faults().await,
            None => Ok(Arc::default()),
        }
    }

    /// A node with at least those points of a hierarchy's operand that are in the groups of these keys.
    pub fn items_near(&mut self, items: &HierarchyItems, keys: &[&[Value]]) -> NodeId {
        let program = &mut Arc::make_mut(&mut self.analyzed).program;
        let mut node = items.node;
        let columns = program.columns(node);
        let span = program.span(node);
        for (position, column) in columns
            .into_iter()
            .enumerate()
            .take(keys.first().map_or(0, |key| key.len()))
        {
            if position != items.code
                && matches!(
                    program[column].data_type,
                    ScalarType::String | ScalarType::Integer | ScalarType::TimePeriod
                )
            {
                let values: HashSet<&Value> =
                    keys.iter().filter_map(|key| key.get(position)).collect();
                let is_among = Function::In(values.into_iter().cloned().collect());
                let condition = program.call(is_among, &[column], ScalarType::Boolean, span);
                node = program.filter(node, condition, span);
            }
        }
        node
    }
}
