//! Ballista's executor, with our codec and our worker.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use ballista_core::config::TaskSchedulingPolicy;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_executor::executor_server::TERMINATING;
use ballista_executor::terminate::sig_term;
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use vtl_engine::Worker;
use vtl_model::Diagnostic;

use crate::codec::{Codec, CodecRole};
use crate::tasks::Runner;
use crate::{Log, announce, failure, host, listen};

const HEARTBEAT: Duration = Duration::from_secs(1);

/// How long to wait for the scheduler, which may be started at the same moment.
const TIME_TO_JOIN: Duration = Duration::from_secs(20);

/// Runs until it is told to stop. Tasks run on the caller's runtime, one on each of its threads.
pub async fn serve_executor(
    scheduler: &str,
    address: &str,
    worker: Worker,
    log: Log,
) -> Result<(), Diagnostic> {
    let folder = tempfile::Builder::new()
        .prefix("vtl-executor-")
        .tempdir_in(worker.temp_dir())
        .map_err(unable)?;
    let runner = Arc::new(Runner {
        worker,
        threads: Handle::current(),
        log,
    });
    let mut termination = tokio::spawn(sig_term());
    loop {
        let joined = tokio::select! {
            joined = find(scheduler) => joined?,
            _ = &mut termination => return Ok(()),
        };
        // Ballista binds the port itself, and must know its number first.
        let (_, bound) = listen(address).await?;
        let config = config(&runner, joined, bound, folder.path());
        tokio::task::spawn_blocking(move || serve(config))
            .await
            .map_err(stopped)??;
        if tokio::time::timeout(HEARTBEAT, &mut termination)
            .await
            .is_ok()
        {
            return Ok(());
        }
        // Ballista's scheduler stops an executor that it has not heard from for a while, also if it was itself paused.
        (runner.log)("the scheduler has given this executor up, so it joins again");
        TERMINATING.store(false, Ordering::Release);
    }
}

async fn find(scheduler: &str) -> Result<SocketAddr, Diagnostic> {
    let started = Instant::now();
    loop {
        match TcpStream::connect(scheduler)
            .await
            .and_then(|connection| connection.peer_addr())
        {
            Ok(found) => return Ok(found),
            Err(cause) if started.elapsed() > TIME_TO_JOIN => {
                return Err(failure(format!(
                    "cannot reach the scheduler at {scheduler}: {cause}"
                )));
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
        }
    }
}

fn config(
    runner: &Arc<Runner>,
    scheduler: SocketAddr,
    bound: SocketAddr,
    folder: &Path,
) -> ExecutorProcessConfig {
    let log = runner.log.clone();
    ExecutorProcessConfig {
        bind_host: host(bound),
        // Without a host here, the scheduler takes the address that this executor calls from.
        external_host: Some(host(bound)).filter(|_| !bound.ip().is_unspecified()),
        port: bound.port(),
        grpc_port: bound.port(),
        scheduler_host: host(scheduler),
        scheduler_port: scheduler.port(),
        vcores: runner.threads.metrics().num_workers(),
        task_scheduling_policy: TaskSchedulingPolicy::PushStaged,
        work_dir: Some(folder.to_string_lossy().into_owned()),
        executor_heartbeat_interval_seconds: HEARTBEAT.as_secs(),
        override_physical_codec: Some(Arc::new(Codec::new(CodecRole::Executor(runner.clone())))),
        // No rows travel between executors, so there is no Flight service. Ballista asks for it once this one has
        // joined.
        override_arrow_flight_service: Some(Arc::new(move |_, _, mut shutdown, _| {
            announce(&log, "executor", bound);
            tokio::spawn(async move {
                shutdown.recv().await;
                Ok(())
            })
        })),
        ..ExecutorProcessConfig::default()
    }
}

/// Runs Ballista's executor on a runtime of its own, since heartbeats need threads that no task keeps busy.
fn serve(config: ExecutorProcessConfig) -> Result<(), Diagnostic> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .map_err(unable)?;
    let outcome = runtime.block_on(start_executor_process(Arc::new(config)));
    runtime.shutdown_timeout(HEARTBEAT);
    outcome.map_err(stopped)
}

fn unable(cause: std::io::Error) -> Diagnostic {
    failure(format!("cannot start the executor: {cause}"))
}

fn stopped(cause: impl std::fmt::Display) -> Diagnostic {
    failure(format!("the executor has stopped: {cause}"))
}
