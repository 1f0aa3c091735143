//! Submitting a job to the scheduler, and waiting for its end.

use std::time::{Duration, Instant};

use ballista_core::config as keys;
use ballista_core::serde::protobuf::execute_query_failure_result::Failure;
use ballista_core::serde::protobuf::execute_query_params::Query;
use ballista_core::serde::protobuf::execute_query_result::Result as Submitted;
use ballista_core::serde::protobuf::job_status::Status;
use ballista_core::serde::protobuf::scheduler_grpc_client::SchedulerGrpcClient;
use ballista_core::serde::protobuf::{
    CancelJobParams, CleanJobDataParams, ExecuteQueryFailureResult as Refusal, ExecuteQueryParams,
    GetJobStatusParams, KeyValuePair,
};
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use tokio::sync::oneshot;
use tonic::transport::{Channel, Endpoint};
use vtl_io::Leftover;
use vtl_model::Diagnostic;

use crate::codec::{NO_EXECUTOR, carried, encode_job};
use crate::failure;
use crate::job::Shape;

/// How long the scheduler may stay silent.
const PATIENCE: Duration = Duration::from_secs(20);

/// How long to wait for an executor, since those may be started at the same moment as the run.
const TIME_FOR_EXECUTORS: Duration = Duration::from_secs(5);

/// The pauses between polls of a job's status: once all its receipts are there, and before that.
const PAUSES: std::ops::Range<Duration> = Duration::from_millis(1)..Duration::from_millis(200);

const SETTINGS: [(&str, &str); 6] = [
    (keys::BALLISTA_SCHEDULER_MAX_PARTITIONS_PER_TASK, "1"),
    (keys::BALLISTA_ADAPTIVE_PLANNER_ENABLED, "false"),
    // One of Ballista's rows is a packet of thousands of ours, and is compressed already if that pays.
    (keys::BALLISTA_SHUFFLE_SORT_BASED_BATCH_SIZE, "1"),
    ("datafusion.execution.batch_size", "1"),
    (keys::BALLISTA_SHUFFLE_COMPRESSION_CODEC, "none"),
    (keys::BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS, "500"),
];

/// A connection to a scheduler, which is made when the first job is.
#[derive(Clone, Debug)]
pub(crate) struct Connection {
    address: String,
    scheduler: SchedulerGrpcClient<Channel>,
    session: String,
}

/// A job that has been handed to the scheduler. Dropping it before [`Self::finish`] cancels the job.
pub(crate) struct Submission {
    outcome: Shared<BoxFuture<'static, Result<(), Diagnostic>>>,
    is_complete: Option<oneshot::Sender<()>>,
}

impl Submission {
    /// Waits for the job's end.
    pub fn outcome(&self) -> impl Future<Output = Result<(), Diagnostic>> + use<> {
        self.outcome.clone()
    }

    /// As [`Self::outcome`], once every task has done its work.
    pub async fn finish(&mut self) -> Result<(), Diagnostic> {
        if let Some(sender) = self.is_complete.take() {
            _ = sender.send(());
        }
        self.outcome().await
    }
}

impl Connection {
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

    /// Starts a job of fragments with these shapes, whose tasks all get the same order.
    pub fn submit(&self, order: Vec<u8>, shapes: Vec<Shape>) -> Submission {
        let (sender, is_complete) = oneshot::channel();
        // A process that is interrupted waits for this, so that the job is cancelled before it ends.
        let (connection, leftover) = (self.clone(), Leftover::register());
        let task = tokio::spawn(async move {
            let _leftover = leftover;
            connection
                .run(encode_job(order, shapes)?, is_complete)
                .await
        });
        let joined = |joined: Result<_, _>| joined.map_err(|cause| failure(format!("{cause}")))?;
        Submission {
            outcome: task.map(joined).boxed().shared(),
            is_complete: Some(sender),
        }
    }

    async fn run(
        &self,
        plan: Vec<u8>,
        mut is_complete: oneshot::Receiver<()>,
    ) -> Result<(), Diagnostic> {
        let job_id = self.start(plan).await?;
        let mut scheduler = self.scheduler.clone();
        tokio::select! {
            outcome = self.wait_for(&job_id, PAUSES.end) => outcome?,
            is_wanted = &mut is_complete => match is_wanted {
                Ok(()) => self.wait_for(&job_id, PAUSES.start).await?,
                Err(_) => {
                    _ = scheduler.cancel_job(CancelJobParams { job_id }).await;
                    return Err(failure("the job was withdrawn"));
                }
            }
        }
        // Otherwise its shuffle files would stay on the executors' disks for a while.
        let clean = CleanJobDataParams {
            job_id,
            remove_stage_ids: vec![],
        };
        _ = scheduler.clean_job_data(clean).await;
        Ok(())
    }

    /// Submits a job, and returns its id.
    async fn start(&self, plan: Vec<u8>) -> Result<String, Diagnostic> {
        let setting = |(key, value): (&str, &str)| KeyValuePair {
            key: key.into(),
            value: Some(value.into()),
        };
        let query = ExecuteQueryParams {
            query: Some(Query::PhysicalPlan(plan)),
            settings: SETTINGS.map(setting).into(),
            session_id: self.session.clone(),
            operation_id: String::new(),
        };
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

    /// Polls a job's status until it has ended. The pauses grow with the time that it has taken, from `shortest` on.
    async fn wait_for(&self, job: &str, shortest: Duration) -> Result<(), Diagnostic> {
        let (started, address) = (Instant::now(), &self.address);
        let mut is_known = false;
        loop {
            tokio::time::sleep((started.elapsed() / 20).clamp(shortest, PAUSES.end)).await;
            let question = GetJobStatusParams { job_id: job.into() };
            let answer = self.scheduler.clone().get_job_status(question).await;
            let answer = answer.map_err(|status| self.unreachable(&status))?;
            match answer.into_inner().status.and_then(|status| status.status) {
                Some(Status::Successful(_)) => return Ok(()),
                Some(Status::Failed(job)) => {
                    let cause = &job.error;
                    let plain = || {
                        failure(format!(
                            "the cluster at {address} could not finish: {cause}"
                        ))
                    };
                    return Err(carried(cause).unwrap_or_else(plain));
                }
                Some(_) => is_known = true,
                None if started.elapsed() > PATIENCE => {
                    let cause = match is_known {
                        true => "has forgotten the job; was it restarted?",
                        false => "does not start the job",
                    };
                    return Err(failure(format!("the scheduler at {address} {cause}")));
                }
                None => {}
            }
        }
    }
}
