//! Counting the executors' free task slots.
//!
//! Ballista gives a slot back when its task reports. If a stage is rolled back because an executor is lost, it no
//! longer knows the tasks that report, so their slots stay taken and the job waits forever. Here a slot is taken for
//! exactly as long as a job has a running task in it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::JobId;
use ballista_core::error::Result;
use ballista_core::serde::protobuf::ExecutorHeartbeat;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::scheduler::{ExecutorData, ExecutorMetadata};
use ballista_scheduler::cluster::{BoundTask, ClusterState, ClusterStateEventStream, ExecutorSlot};
use ballista_scheduler::config::TaskDistributionPolicy;
use ballista_scheduler::state::task_manager::JobInfoCache;
use tokio::sync::Mutex;

type Jobs = Arc<HashMap<JobId, JobInfoCache>>;

pub(crate) struct CountedSlots {
    state: Arc<dyn ClusterState>,
    /// How many of each executor's slots `state` holds to be taken.
    taken: Mutex<HashMap<String, u32>>,
}

impl CountedSlots {
    pub fn new(state: Arc<dyn ClusterState>) -> Self {
        Self {
            state,
            taken: Mutex::default(),
        }
    }
}

async fn slots_in_use(jobs: &Jobs) -> HashMap<String, u32> {
    let mut in_use = HashMap::new();
    for job in jobs.values() {
        let graph = job.execution_graph.read().await;
        if matches!(graph.status().status, Some(Status::Running(_))) {
            for task in graph.running_tasks() {
                let slots = graph.task_vcores(task.stage_id, task.task_id);
                *in_use.entry(task.executor_id).or_default() += slots.unwrap_or(0);
            }
        }
    }
    in_use
}

#[async_trait]
impl ClusterState for CountedSlots {
    async fn bind_schedulable_tasks(
        &self,
        distribution: TaskDistributionPolicy,
        jobs: Jobs,
        executors: Option<HashSet<String>>,
    ) -> Result<Vec<BoundTask>> {
        let mut taken = self.taken.lock().await;
        let in_use = slots_in_use(&jobs).await;
        let mut freed = vec![];
        for (executor, taken) in taken.iter_mut() {
            let free = taken.saturating_sub(in_use.get(executor).copied().unwrap_or(0));
            *taken -= free;
            freed.push((executor.clone(), free));
        }
        self.state.unbind_tasks(freed).await?;
        let bound = (self.state).bind_schedulable_tasks(distribution, jobs, executors);
        let bound = bound.await?;
        for (executor, task) in &bound {
            *taken.entry(executor.clone()).or_default() += task.vcores_consumed;
        }
        Ok(bound)
    }

    async fn unbind_tasks(&self, _: Vec<ExecutorSlot>) -> Result<()> {
        Ok(())
    }

    async fn register_executor(&self, about: ExecutorMetadata, slots: ExecutorData) -> Result<()> {
        let mut taken = self.taken.lock().await;
        taken.remove(&about.id);
        self.state.register_executor(about, slots).await
    }

    async fn remove_executor(&self, executor: &str) -> Result<()> {
        let mut taken = self.taken.lock().await;
        taken.remove(executor);
        self.state.remove_executor(executor).await
    }

    async fn save_executor_metadata(&self, about: ExecutorMetadata) -> Result<()> {
        self.state.save_executor_metadata(about).await
    }

    async fn get_executor_metadata(&self, executor: &str) -> Result<ExecutorMetadata> {
        self.state.get_executor_metadata(executor).await
    }

    async fn registered_executor_metadata(&self) -> Vec<ExecutorMetadata> {
        self.state.registered_executor_metadata().await
    }

    async fn save_executor_heartbeat(&self, heartbeat: ExecutorHeartbeat) -> Result<()> {
        self.state.save_executor_heartbeat(heartbeat).await
    }

    fn executor_heartbeats(&self) -> HashMap<String, ExecutorHeartbeat> {
        self.state.executor_heartbeats()
    }

    fn get_executor_heartbeat(&self, executor: &str) -> Option<ExecutorHeartbeat> {
        self.state.get_executor_heartbeat(executor)
    }

    async fn cluster_state_events(&self) -> Result<ClusterStateEventStream> {
        self.state.cluster_state_events().await
    }
}
