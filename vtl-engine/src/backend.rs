//! Where the plans of one run are executed: on DataFusion's operators or ours, in a host's session or one of our own.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use datafusion::error::Result;
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryLimit};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::StreamExt;
use parking_lot::Mutex;
use vtl_exec::{
    BatchStream, BoundPlan, Limits, Next, Operator, PartSource, Planner, Runtime, StoredRows,
};

use super::runner::{Local, Rehearsal};
use super::{EngineOptions, Runner, polled_with_stack, with_stack};

#[derive(Clone)]
pub struct Backend {
    pub runtime: Arc<Runtime>,
    pub is_hosted: bool,
    pub(crate) is_portable: bool,
    /// What runs our own plans.
    pub(crate) runner: Arc<dyn Runner>,
    /// In an explained run, the plans that have been made and not yet reported.
    explained: Option<Arc<Mutex<Vec<String>>>>,
    /// The host's session state, or else one of our own, which is made when it is first needed.
    state: Arc<OnceLock<SessionState>>,
}

impl Backend {
    pub fn own(options: &EngineOptions) -> Self {
        let EngineOptions {
            threads,
            part_rows,
            memory_limit,
            ..
        } = *options;
        let pool = Arc::new(GreedyMemoryPool::new(options.waiting_rows_memory()));
        let temp_dir = options.temp_dir.clone();
        Self {
            runtime: Runtime::new(threads, part_rows, pool, memory_limit, temp_dir),
            is_hosted: false,
            is_portable: options.portable,
            runner: options.remote.clone().unwrap_or_else(|| Arc::new(Local)),
            explained: None,
            state: Arc::default(),
        }
    }

    /// A backend that uses the threads, memory pool and temporary folder of a host's session.
    pub fn hosted(state: SessionState, options: &EngineOptions) -> Self {
        let threads = state.config().target_partitions();
        let environment = state.runtime_env();
        let pool = environment.memory_pool.clone();
        let memory_limit = if let MemoryLimit::Finite(limit) = pool.memory_limit() {
            limit
        } else {
            usize::MAX
        };
        let temp_dir = environment
            .disk_manager
            .temp_dir_paths()
            .pop()
            .unwrap_or_else(|| options.temp_dir.clone());
        let runtime = Runtime::new(threads, options.part_rows, pool, memory_limit, temp_dir);
        Self {
            runtime,
            is_hosted: true,
            is_portable: options.portable,
            runner: Arc::new(Local),
            explained: None,
            state: Arc::new(state.into()),
        }
    }

    /// Keeps the text of each plan from now on. If the run `is_dry`, plans are made but not run.
    pub(crate) fn explain(&mut self, is_dry: bool) {
        self.explained = Some(Arc::default());
        if is_dry {
            let is_distributed = self.runner.is_distributed();
            self.runner = Arc::new(Rehearsal { is_distributed });
        }
    }

    /// Whether our plans are made also in a dry run.
    pub(crate) fn rehearses(&self) -> bool {
        self.explained.is_some() && !self.is_portable
    }

    pub(crate) fn note_plan(&self, text: impl FnOnce() -> String) {
        if let Some(plans) = &self.explained {
            plans.lock().push(with_stack(text));
        }
    }

    pub(crate) fn take_plans(&self) -> Vec<String> {
        let plans = self.explained.as_ref();
        plans.map_or(vec![], |plans| std::mem::take(&mut plans.lock()))
    }

    /// A session with no tables, and no way to reach any. It has a host's functions.
    pub fn bare_context(&self) -> Result<SessionContext> {
        let mut config = SessionConfig::new()
            .with_target_partitions(self.runtime.threads)
            .with_batch_size(self.runtime.part_rows / 16 + 1);
        config.options_mut().sql_parser.enable_ident_normalization = false;
        config.options_mut().sql_parser.parse_float_as_decimal = true;
        let host = self.state.get().filter(|_| self.is_hosted);
        let own = RuntimeEnvBuilder::new().with_memory_pool(self.runtime.pool.clone());
        let runtime = match host {
            Some(host) => host.runtime_env().clone(),
            None => own
                .with_temp_file_path(&self.runtime.temp_dir)
                .build_arc()?,
        };
        let mut state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime)
            .with_default_features();
        if let Some(host) = host {
            state = state
                .with_scalar_functions(host.scalar_functions().values().cloned().collect())
                .with_aggregate_functions(host.aggregate_functions().values().cloned().collect())
                .with_window_functions(host.window_functions().values().cloned().collect());
        }
        Ok(SessionContext::new_with_state(
            state.with_table_functions(HashMap::new()).build(),
        ))
    }

    pub async fn on_datafusion(&self, plan: &LogicalPlan) -> Result<BatchStream> {
        let state = match self.state.get() {
            Some(state) => state,
            None => self
                .bare_context()
                .map(|context| self.state.get_or_init(|| context.state()))?,
        };
        let start =
            async { execute_stream(state.create_physical_plan(plan).await?, state.task_ctx()) };
        Ok(polled_with_stack(start).await?.boxed())
    }

    /// Makes a physical plan. What the planner needs to know of the data is read or computed on the way.
    pub(crate) async fn plan(&self, plan: &LogicalPlan) -> Result<BoundPlan> {
        let (runner, runtime) = (&self.runner, &self.runtime);
        let limits = Limits {
            is_distributed: runner.is_distributed(),
            ..runtime.limits()
        };
        let mut planner = Planner::new(plan, limits);
        loop {
            match with_stack(|| planner.advance())? {
                Next::Done(own) => {
                    self.note_plan(|| own.plan.to_string());
                    return Ok(own);
                }
                Next::Order(survey) => {
                    let table = survey.table.clone();
                    let name = table.name();
                    self.note_plan(|| {
                        format!("first, see whether {name} is sorted: if so, it needs no exchange")
                    });
                    survey.answer(runner.read_order(table, runtime).await?);
                }
                Next::Rows(own) => {
                    self.note_plan(|| format!("first, store and count these rows:\n{}", own.plan));
                    planner.supply(runner.store(own, runtime).await?)?;
                }
            }
        }
    }

    /// An operator's rows. With `keeps_codes`, any column may be coded.
    pub fn read(&self, operator: Operator, keeps_codes: bool) -> BatchStream {
        match keeps_codes {
            true => vtl_exec::ordered(operator, &self.runtime),
            false => vtl_exec::ordered(vtl_exec::flattened(operator), &self.runtime),
        }
    }

    pub async fn stream(&self, plan: &LogicalPlan, keeps_codes: bool) -> Result<BatchStream> {
        if self.is_portable {
            return self.on_datafusion(plan).await;
        }
        let operator = self.runner.open(self.plan(plan).await?, &self.runtime);
        Ok(self.read(operator.await?, keeps_codes))
    }

    pub async fn store(&self, plan: &LogicalPlan) -> Result<Arc<dyn PartSource>> {
        if self.is_portable {
            return self.store_from_datafusion(plan).await;
        }
        let plan = self.plan(plan).await?;
        self.runner.store(plan, &self.runtime).await
    }

    pub async fn store_from_datafusion(&self, plan: &LogicalPlan) -> Result<Arc<dyn PartSource>> {
        let (batches, schema) = (
            self.on_datafusion(plan).await?,
            plan.schema().inner().clone(),
        );
        let rows = StoredRows::from_batches(batches, schema, &self.runtime).await?;
        Ok(Arc::new(rows))
    }
}
