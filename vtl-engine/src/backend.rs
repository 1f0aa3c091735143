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
use vtl_exec::{BatchStream, PhysicalOperator, Runtime, StoredRows};

use super::{EngineOptions, polled_with_stack};

#[derive(Clone)]
pub struct Backend {
    pub runtime: Arc<Runtime>,
    pub is_hosted: bool,
    is_portable: bool,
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
        Self::on(
            Runtime::new(
                threads,
                part_rows,
                pool,
                memory_limit,
                options.temp_dir.clone(),
            ),
            options.portable,
        )
    }

    pub fn on(runtime: Arc<Runtime>, is_portable: bool) -> Self {
        Self {
            runtime,
            is_hosted: false,
            is_portable,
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
            state: Arc::new(state.into()),
        }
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

    /// An operator's rows. With `keeps_codes`, any column may be coded.
    pub fn read(&self, operator: Arc<dyn PhysicalOperator>, keeps_codes: bool) -> BatchStream {
        match keeps_codes {
            true => vtl_exec::ordered(operator, &self.runtime),
            false => vtl_exec::ordered(vtl_exec::flattened(operator), &self.runtime),
        }
    }

    pub async fn stream(&self, plan: &LogicalPlan, keeps_codes: bool) -> Result<BatchStream> {
        if self.is_portable {
            return self.on_datafusion(plan).await;
        }
        let operator = polled_with_stack(vtl_exec::plan(plan, &self.runtime)).await?;
        Ok(self.read(operator, keeps_codes))
    }

    pub async fn store(&self, plan: &LogicalPlan) -> Result<StoredRows> {
        if self.is_portable {
            return self.store_from_datafusion(plan).await;
        }
        StoredRows::collect(
            polled_with_stack(vtl_exec::plan(plan, &self.runtime)).await?,
            &self.runtime,
        )
        .await
    }

    pub async fn store_from_datafusion(&self, plan: &LogicalPlan) -> Result<StoredRows> {
        StoredRows::from_batches(
            self.on_datafusion(plan).await?,
            plan.schema().inner().clone(),
            &self.runtime,
        )
        .await
    }
}
