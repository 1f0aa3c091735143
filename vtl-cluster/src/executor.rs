//! Ballista's executor, with our codec and our worker.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ballista_core::config::TaskSchedulingPolicy;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use vtl_datafusion::engine::Worker;
use vtl_model::Diagnostic;

use crate::codec::{Codec, Role};
use crate::tasks::Runner;
use crate::{Log, announce, failure, host, listen};

const HEARTBEAT_SECONDS: u64 = 1;

/// The scheduler may be started at the same moment.
const TIME_TO_JOIN: Duration = Duration::from_secs(20);

/// Runs until it is told to stop. Tasks run on the caller's runtime, one on each of its threads.
pub async fn serve_executor(scheduler: &str, address: &str, worker: Worker, log: Log) -> Result<(), Diagnostic> {
    let started = Instant::now();
    let joined = loop {
        match TcpStream::connect(scheduler).await.and_then(|connection| connection.peer_addr()) {
            Ok(joined) => break joined,
            Err(cause) if started.elapsed() > TIME_TO_JOIN => {
                return Err(failure(format!("cannot reach the scheduler at {scheduler}: {cause}")));
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    };
    // Ballista binds the port itself, and must know its number first.
    let (_, bound) = listen(address).await?;
    let unable = |cause: std::io::Error| failure(format!("cannot start the executor: {cause}"));
    let folder = tempfile::Builder::new().prefix("vtl-executor-").tempdir_in(worker.temp_dir()).map_err(unable)?;

    let threads = Handle::current();
    let config = ExecutorProcessConfig {
        bind_host: host(bound),
        // Without it, the scheduler takes the address that this executor calls from.
        external_host: Some(host(bound)).filter(|_| !bound.ip().is_unspecified()),
        port: bound.port(),
        grpc_port: bound.port(),
        scheduler_host: host(joined),
        scheduler_port: joined.port(),
        vcores: threads.metrics().num_workers(),
        task_scheduling_policy: TaskSchedulingPolicy::PushStaged,
        work_dir: Some(folder.path().to_string_lossy().into_owned()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        override_physical_codec: Some(Arc::new(Codec::new(Role::Executor(Arc::new(Runner {
            worker,
            threads,
            log: log.clone(),
        }))))),
        // No rows travel between executors, so there is no Flight service. Ballista asks for it once this one has joined.
        override_arrow_flight_service: Some(Arc::new(move |_, _, mut shutdown, _| {
            announce(&log, "executor", bound);
            tokio::spawn(async move {
                shutdown.recv().await;
                Ok(())
            })
        })),
        ..ExecutorProcessConfig::default()
    };
    // Heartbeats need threads that no task keeps busy.
    let service = move || {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().map_err(unable)?;
        let outcome = runtime.block_on(start_executor_process(Arc::new(config)));
        runtime.shutdown_background();
        outcome.map_err(|cause| failure(format!("the executor has stopped: {cause}")))
    };
    tokio::task::spawn_blocking(service).await.map_err(|panic| failure(format!("the executor has stopped: {panic}")))?
}
