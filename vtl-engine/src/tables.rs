//! The tables that one stage's plan may read: inputs, and the results of earlier stages.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, ScalarUDF};
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_exec::{Barrier, PartSource, PartsTable};
use vtl_model::{Condition, ScalarType, Value};
use vtl_planner::{Demand, Environment, Repr, SourceTable};

use super::context::PreparedFiles;
use super::files::FileInput;
use super::{CurrentStage, RunContext};

/// A node's stored rows, with the position and the representation of each stored column.
pub(super) struct StoredNode {
    pub rows: Arc<dyn PartSource>,
    pub columns: Vec<(usize, Repr)>,
}

/// What the stages so far have left for later ones.
#[derive(Default)]
pub(super) struct EarlierResults {
    pub stored: HashMap<NodeId, StoredNode>,
    pub fetched: HashMap<NodeId, Vec<Value>>,
}

pub(super) struct Tables<'a> {
    pub context: &'a RunContext,
    pub program: &'a TypedProgram,
    pub files: &'a PreparedFiles,
    pub earlier: &'a EarlierResults,
    /// Each scan that the plan opens is registered here.
    pub progress: &'a CurrentStage,
    pub is_dry: bool,
    /// How many tables the plan has; each gets a name of its own.
    pub count: usize,
}

impl Tables<'_> {
    fn input(&self, name: &str, conditions: &[Condition]) -> Option<Arc<dyn TableProvider>> {
        if let Some(hosted) = self.context.inputs.plans.get(name) {
            return Some(hosted.table(conditions, self.context.options.doubles));
        }
        Some(Arc::new(PartsTable(Arc::new(FileInput::new(
            self.context,
            (name, self.files.get(name)?),
            conditions,
            self.progress,
        )?))))
    }
}

impl Environment for Tables<'_> {
    fn source(&mut self, node: NodeId, demand: &Demand) -> Result<Option<SourceTable>> {
        let (name, provider, columns) =
            match (self.earlier.stored.get(&node), &self.program[node].op) {
                (Some(stored), _) => {
                    let demanded = stored
                        .columns
                        .iter()
                        .enumerate()
                        .filter(|(_, (column, _))| demand.columns.contains(column));
                    let columns = demanded
                        .map(|(position, (_, repr))| (position, repr.clone()))
                        .collect();
                    (
                        "stored",
                        Arc::new(PartsTable(stored.rows.clone())) as _,
                        columns,
                    )
                }
                (None, Op::Scan(name))
                    if let Some(provider) = self.input(name, &demand.conditions) =>
                {
                    let schema = provider.schema();
                    let components = self.program.components(node);
                    let repr = |column: usize| {
                        Repr::new(
                            components[column].data_type,
                            schema.field(column).data_type().clone(),
                        )
                    };
                    (
                        name.as_str(),
                        provider,
                        demand
                            .columns
                            .iter()
                            .map(|&column| (column, repr(column)))
                            .collect(),
                    )
                }
                _ => return Ok(None),
            };
        self.count += 1;
        Ok(Some(SourceTable {
            name: format!("{name}_{}", self.count),
            provider,
            columns,
        }))
    }

    fn fetched(&self, node: NodeId) -> &[Value] {
        self.earlier.fetched.get(&node).map_or(&[], Vec::as_slice)
    }

    fn is_dry(&self) -> bool {
        self.is_dry
    }

    fn held_as(&self, node: NodeId) -> Option<Repr> {
        Some(self.earlier.stored.get(&node)?.columns.first()?.1.clone())
    }

    fn barrier(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if self.context.options.portable {
            Barrier::around(plan)
        } else {
            Ok(plan)
        }
    }

    fn host_function(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.context.inputs.functions.get(name).cloned()
    }
}

/// The values of the batches' first column.
pub(crate) fn values(batches: &[RecordBatch], data_type: ScalarType) -> Vec<Value> {
    batches
        .iter()
        .flat_map(|batch| {
            (0..batch.num_rows())
                .map(move |row| vtl_arrow::value_at(batch.column(0), row, data_type))
        })
        .collect()
}
