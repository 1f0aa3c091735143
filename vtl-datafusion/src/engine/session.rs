//! What stages run in: inputs, memory and threads, and the results of earlier stages.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::{LogicalPlan, ScalarUDF};
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::StreamExt;
use vtl_analyzer::ir::{NodeId, Op, Program};
use vtl_exec::{Barrier, Batches, PartsTable, Runtime, Stored};
use vtl_io::Table;
use vtl_model::{Condition, ScalarType, Value};
use vtl_planner::{Demand, Environment, Repr, Source};

use super::files::Files;
use super::{Inputs, Progress, Settings};

/// Of the memory limit, this many tenths may hold rows that wait. The rest is for the work in hand and for key checks.
const TENTHS_FOR_WAITING_ROWS: usize = 5;

pub(super) struct Session {
    pub inputs: Inputs,
    pub settings: Settings,
    pub runtime: Arc<Runtime>,
    pub progress: Progress,
    /// Each input that has been prepared, with the conditions that pruned its files.
    pub tables: HashMap<String, (Vec<Condition>, Arc<Table>)>,
    datafusion: OnceLock<SessionContext>,
}

/// A node's rows, and the way that each of its kept columns is held.
pub(super) struct Kept {
    pub rows: Stored,
    pub columns: Vec<(usize, Repr)>,
}

/// The session as one run's lowering sees it.
pub(super) struct Tables<'a> {
    pub session: &'a Session,
    pub program: &'a Program,
    pub kept: &'a HashMap<NodeId, Kept>,
    pub fetched: &'a HashMap<NodeId, Vec<Value>>,
    /// How many tables the plan has; each gets a name of its own.
    pub count: usize,
}

impl Session {
    pub fn new(inputs: Inputs, settings: Settings) -> Self {
        let pool = Arc::new(GreedyMemoryPool::new(settings.memory_limit / 10 * TENTHS_FOR_WAITING_ROWS));
        let runtime =
            Runtime::new(settings.threads, settings.part_rows, pool, settings.memory_limit, settings.temp_dir.clone());
        Self {
            inputs,
            settings,
            runtime,
            progress: Progress::default(),
            tables: HashMap::new(),
            datafusion: OnceLock::new(),
        }
    }

    /// A session with no tables, and no way to reach any.
    pub fn new_context(&self) -> Result<SessionContext> {
        let mut config = SessionConfig::new()
            .with_target_partitions(self.runtime.threads)
            .with_batch_size(self.runtime.part_rows / 16 + 1);
        config.options_mut().sql_parser.enable_ident_normalization = false;
        config.options_mut().sql_parser.parse_float_as_decimal = true;
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(self.runtime.pool.clone())
            .with_temp_file_path(&self.settings.temp_dir);
        let state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime.build_arc()?)
            .with_default_features();
        Ok(SessionContext::new_with_state(state.with_table_functions(HashMap::new()).build()))
    }

    async fn on_datafusion(&self, plan: &LogicalPlan) -> Result<Batches> {
        let context = match self.datafusion.get() {
            Some(context) => context,
            None => self.new_context().map(|context| self.datafusion.get_or_init(|| context))?,
        };
        Ok(context.execute_logical_plan(plan.clone()).await?.execute_stream().await?.boxed())
    }

    pub async fn stream(&self, plan: &LogicalPlan) -> Result<Batches> {
        if self.settings.portable {
            return self.on_datafusion(plan).await;
        }
        Ok(vtl_exec::ordered(vtl_exec::plan(plan, &self.runtime).await?, &self.runtime))
    }

    pub async fn store(&self, plan: &LogicalPlan) -> Result<Stored> {
        if self.settings.portable {
            return Stored::from_batches(self.on_datafusion(plan).await?, plan.schema().inner().clone(), &self.runtime)
                .await;
        }
        Stored::collect(vtl_exec::plan(plan, &self.runtime).await?, &self.runtime).await
    }
}

impl Environment for Tables<'_> {
    fn source(&mut self, node: NodeId, demand: &Demand) -> Result<Option<Source>> {
        let (name, provider, columns) = match (self.kept.get(&node), &self.program[node].op) {
            (Some(kept), _) => {
                let demanded =
                    kept.columns.iter().enumerate().filter(|(_, (column, _))| demand.columns.contains(column));
                (
                    "stored",
                    PartsTable(Arc::new(kept.rows.clone())),
                    demanded.map(|(position, (_, repr))| (position, repr.clone())).collect(),
                )
            }
            (None, Op::Scan(name)) if let Some((_, table)) = self.session.tables.get(name) => {
                let (schema, structure) = (table.schema(), self.program[node].structure.clone());
                let repr = |&column: &usize| {
                    (
                        column,
                        Repr::new(structure.components[column].data_type, schema.field(column).data_type().clone()),
                    )
                };
                let columns = demand.columns.iter().map(repr).collect();
                let (table, conditions, progress) =
                    (table.clone(), demand.conditions.clone(), self.session.progress.clone());
                (
                    name.as_str(),
                    PartsTable(Arc::new(Files { name: name.clone(), table, structure, conditions, progress })),
                    columns,
                )
            }
            _ => return Ok(None),
        };
        self.count += 1;
        Ok(Some(Source { name: format!("{name}_{}", self.count), provider: Arc::new(provider), columns }))
    }

    fn fetched(&self, node: NodeId) -> &[Value] {
        self.fetched.get(&node).map_or(&[], Vec::as_slice)
    }

    fn barrier(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if self.session.settings.portable { Barrier::around(plan) } else { Ok(plan) }
    }

    fn host_function(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.session.inputs.functions.get(name).cloned()
    }
}

/// The values of the batches' first column.
pub(super) fn values(batches: &[RecordBatch], data_type: ScalarType) -> Vec<Value> {
    batches
        .iter()
        .flat_map(|batch| (0..batch.num_rows()).map(move |row| vtl_arrow::value_at(batch.column(0), row, data_type)))
        .collect()
}
