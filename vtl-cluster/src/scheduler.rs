//! Ballista's scheduler, with our codec.

use std::sync::Arc;

use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::serde::protobuf::executor_status::Status;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use vtl_model::Diagnostic;

use crate::codec::{Codec, CodecRole};
use crate::slots::CountedSlots;
use crate::{Log, announce, failure, host, listen};

/// An executor that has been silent for this many seconds is lost, and its tasks go to the others.
const SILENCE_SECONDS: u64 = 10;

/// How long a job that has ended is remembered.
const MEMORY_SECONDS: u64 = 60;

/// Runs until it fails.
pub async fn serve_scheduler(address: &str, log: Log) -> Result<(), Diagnostic> {
    let (listener, bound) = listen(address).await?;
    let mut config = SchedulerConfig {
        bind_host: host(bound),
        bind_port: bound.port(),
        // Executors report to this name.
        external_host: sysinfo::System::host_name()
            .filter(|_| bound.ip().is_unspecified())
            .unwrap_or(host(bound)),
        scheduling_policy: TaskSchedulingPolicy::PushStaged,
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: SILENCE_SECONDS,
        // Until an executor is given up, each input that it held can cost a stage one attempt.
        stage_max_failures: 32,
        expire_dead_executor_interval_seconds: 1,
        no_executors_grace_period_seconds: SILENCE_SECONDS,
        finished_job_data_clean_up_interval_seconds: MEMORY_SECONDS / 2,
        finished_job_state_clean_up_interval_seconds: MEMORY_SECONDS,
        ..SchedulerConfig::default()
    };
    let serve = async {
        let cluster = BallistaCluster::new_from_config(&config).await?;
        let state = cluster.cluster_state();
        let slots = Arc::new(CountedSlots::new(state.clone()));
        let cluster = BallistaCluster::new(slots, cluster.job_state());
        let has_executor = move || {
            let mut statuses = state
                .executor_heartbeats()
                .into_values()
                .filter_map(|beat| beat.status?.status);
            statuses.any(|status| matches!(status, Status::Active(_)))
        };
        config.override_physical_codec = Some(Arc::new(Codec::new(CodecRole::Scheduler(
            Box::new(has_executor),
        ))));
        let scheduler =
            create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config))
                .await?;
        announce(&log, "scheduler", bound);
        start_grpc_service_with_listener(listener, scheduler).await
    };
    serve
        .await
        .map_err(|cause| failure(format!("the scheduler has stopped: {cause}")))
}
