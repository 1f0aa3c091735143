//! Submitting a job to the scheduler, and waiting for its end.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use ballista_core::config::{
    BALLISTA_ADAPTIVE_PLANNER_ENABLED, BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK,
};
use ballista_core::serde::protobuf::execute_query_failure_result::Failure;
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::execute_query_result::Result as Submitted;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, ExecuteQueryFailureResult as Refusal, ExecuteQueryParams, GetJobStatusParams,
    KeyValuePair,
};
use datafusion_proto::physical_plan::AsExecutionPlan;
use datafusion_proto::protobuf::PhysicalPlanNode;
use tonic::transport::{Channel, Endpoint};
use vtl_engine::Cluster;
use vtl_model::Diagnostic;

use crate::codec::{Codec, CodecRole, NO_EXECUTOR, carried};
use crate::failure;
use crate::tasks::TasksExec;

/// How long the scheduler may stay silent.
const PATIENCE: Duration = Duration::from_secs(20);

/// How long to wait for an executor, since those may be started at the same moment as the run.
const TIME_FOR_EXECUTORS: Duration = Duration::from_secs(5);

/// The pauses between polls of a job's status. They start short, so that a short job is not kept waiting.
const PAUSES: std::ops::Range<Duration> = Duration::from_millis(2)..Duration::from_millis(200);

/// A connection to a scheduler, which is made when the first job is.
#[derive(Debug)]
pub struct Client {
    address: String,
    scheduler: SchedulerGrpcClient<Channel>,
    session: String,
}

/// A guard that cancels its job if it is dropped before the job has ended.
struct RunningJob {
    scheduler: SchedulerGrpcClient<Channel>,
    job: Option<String>,
}

impl Client {
    pub fn new(address: &str) -> Result<Self, Diagnostic> {
        let endpoint = Endpoint::from_shared(format!("http://{address}")).map_err(|cause| {
            failure(format!(
                "{address} cannot be a scheduler's address: {cause}"
            ))
        })?;
        let channel = endpoint
            .connect_timeout(PATIENCE)
            .timeout(PATIENCE)
            .connect_lazy();
        let session = format!("vtl-{:016x}", fastrand::u64(..));
        Ok(Self {
            address: address.to_owned(),
            scheduler: SchedulerGrpcClient::new(channel),
            session,
        })
    }

    fn unreachable(&self, status: &tonic::Status) -> Diagnostic {
        let causes =
            std::iter::successors(std::error::Error::source(status), |cause| cause.source());
        let cause = causes
            .last()
            .map_or_else(|| status.message().to_owned(), ToString::to_string);
        failure(format!(
            "cannot reach the scheduler at {}: {cause}",
            self.address
        ))
    }

    fn query(&self, order: Vec<u8>, tasks: usize) -> datafusion::error::Result<ExecuteQueryParams> {
        let mut plan = Vec::new();
        PhysicalPlanNode::try_from_physical_plan(
            Arc::new(TasksExec::new(order, tasks)?),
            &Codec::new(CodecRole::Client),
        )?
        .try_encode(&mut plan)?;
        let settings = [
            (BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, "1"),
            (BALLISTA_ADAPTIVE_PLANNER_ENABLED, "false"),
        ];
        Ok(ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(plan)),
            settings: settings
                .map(|(key, value)| KeyValuePair {
                    key: key.into(),
                    value: Some(value.into()),
                })
                .into(),
            session_id: self.session.clone(),
            operation_id: String::new(),
        })
    }

    /// Submits a job, and returns its id.
    async fn submit(&self, query: ExecuteQueryParams) -> Result<String, Diagnostic> {
        let started = Instant::now();
        loop {
            let mut request = tonic::Request::new(query.clone());
            ballista_core::version::insert_version_header(request.metadata_mut());
            let answer = self
                .scheduler
                .clone()
                .execute_query(request)
                .await
                .map_err(|status| self.unreachable(&status))?;
            let cause = match answer.into_inner().result {
                Some(Submitted::Success(accepted)) => return Ok(accepted.job_id),
                Some(Submitted::Failure(Refusal {
                    failure: Some(Failure::PlanParsingFailure(cause)),
                })) => cause,
                _ => "it gave no reason".to_owned(),
            };
            if !cause.contains(NO_EXECUTOR) {
                let refused = failure(format!(
                    "the scheduler at {} refused the job: {cause}",
                    self.address
                ));
                return Err(refused
                    .with_help("start it with `vtl cluster scheduler`, of this same release"));
            }
            if started.elapsed() > TIME_FOR_EXECUTORS {
                let help = format!(
                    "start one with `vtl cluster executor --scheduler {}`",
                    self.address
                );
                return Err(
                    failure(format!("the cluster at {} has no executor", self.address))
                        .with_help(help),
                );
            }
            tokio::time::sleep(PAUSES.end).await;
        }
    }
}

#[async_trait]
impl Cluster for Client {
    async fn run(&self, order: Vec<u8>, tasks: usize) -> Result<(), Diagnostic> {
        let query = self
            .query(order, tasks)
            .map_err(|cause| failure(format!("cannot make a job: {cause}")))?;
        let job_id = self.submit(query).await?;
        let started = Instant::now();
        let mut running = RunningJob {
            scheduler: self.scheduler.clone(),
            job: Some(job_id.clone()),
        };
        let mut is_known = false;
        let outcome = loop {
            tokio::time::sleep((started.elapsed() / 20).clamp(PAUSES.start, PAUSES.end)).await;
            let answer = running
                .scheduler
                .get_job_status(GetJobStatusParams {
                    job_id: job_id.clone(),
                })
                .await;
            let answer = answer
                .map_err(|status| self.unreachable(&status))?
                .into_inner();
            match answer.status.and_then(|status| status.status) {
                Some(Status::Successful(_)) => break Ok(()),
                Some(Status::Failed(job)) => {
                    let plain = || {
                        failure(format!(
                            "the cluster at {} could not finish: {}",
                            self.address, job.error
                        ))
                    };
                    break Err(carried(&job.error).unwrap_or_else(plain));
                }
                Some(_) => is_known = true,
                None if started.elapsed() > PATIENCE => {
                    let cause = if is_known {
                        "has forgotten the job; was it restarted?"
                    } else {
                        "does not start the job"
                    };
                    break Err(failure(format!(
                        "the scheduler at {} {cause}",
                        self.address
                    )));
                }
                None => {}
            }
        };
        running.job = None;
        outcome
    }
}

impl Drop for RunningJob {
    fn drop(&mut self) {
        if let (Some(job_id), Ok(runtime)) =
            (self.job.take(), tokio::runtime::Handle::try_current())
        {
            let mut scheduler = self.scheduler.clone();
            runtime.spawn(async move { scheduler.cancel_job(CancelJobParams { job_id }).await });
        }
    }
}
