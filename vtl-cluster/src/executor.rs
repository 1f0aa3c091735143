//! Ballista's executor, with our codec and our worker.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::error::BallistaError;
use ballista_core::utils::create_grpc_server;
use ballista_executor::ArrowFlightServerProvider;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_executor::executor_server::TERMINATING;
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::terminate::sig_term;
use tokio::net::{TcpListener, TcpStream};
use tonic::transport::server::TcpIncoming;
use vtl_engine::Worker;
use vtl_model::Diagnostic;

use crate::codec::{Codec, CodecRole};
use crate::worker::Executor;
use crate::{Log, announce, failure, host, listen};

const HEARTBEAT: Duration = Duration::from_secs(1);

/// How long to wait for the scheduler, which may be started at the same moment.
const TIME_TO_JOIN: Duration = Duration::from_secs(20);

/// Runs until it is told to stop. Tasks run on the caller's runtime, one on each of its threads.
///
/// The scheduler calls it at `address`, and other executors fetch rows from `shuffle_port` on the same host.
pub async fn serve_executor(
    scheduler: &str,
    (address, shuffle_port): (&str, u16),
    worker: Worker,
    log: Log,
) -> Result<(), Diagnostic> {
    let folder = tempfile::Builder::new()
        .prefix("vtl-executor-")
        .tempdir_in(&worker.options.temp_dir)
        .map_err(unable)?;
    let executor = Arc::new(Executor::new(worker, log));
    let mut termination = tokio::spawn(sig_term());
    loop {
        let joined = tokio::select! {
            joined = find(scheduler) => joined?,
            _ = &mut termination => return Ok(()),
        };
        // Ballista binds the port itself, and must know its number first.
        let (reserved, bound) = listen(address).await?;
        let (flight, flight_address) = listen(&format!("{}:{shuffle_port}", host(bound))).await?;
        drop(reserved);
        let flight = flight.into_std().map_err(unable)?;
        let config = ExecutorProcessConfig {
            port: flight_address.port(),
            override_arrow_flight_service: Some(flight_service(
                flight,
                executor.log.clone(),
                bound,
            )),
            ..config(&executor, joined, bound, folder.path())
        };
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
        (executor.log)("the scheduler has given this executor up, so it joins again");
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
    executor: &Arc<Executor>,
    scheduler: SocketAddr,
    bound: SocketAddr,
    folder: &Path,
) -> ExecutorProcessConfig {
    /// Ballista's writer may hold one in this many bytes of the memory limit.
    const SHUFFLE_SHARE: usize = 4;
    let memory = executor.worker.options.memory_limit / SHUFFLE_SHARE;
    ExecutorProcessConfig {
        bind_host: host(bound),
        // Without a host here, the scheduler takes the address that this executor calls from.
        external_host: Some(host(bound)).filter(|_| !bound.ip().is_unspecified()),
        grpc_port: bound.port(),
        scheduler_host: host(scheduler),
        scheduler_port: scheduler.port(),
        vcores: executor.threads.metrics().num_workers(),
        task_scheduling_policy: TaskSchedulingPolicy::PushStaged,
        work_dir: Some(folder.to_string_lossy().into_owned()),
        executor_heartbeat_interval_seconds: HEARTBEAT.as_secs(),
        override_physical_codec: Some(Arc::new(Codec::new(CodecRole::Executor(executor.clone())))),
        memory_pool_size: Some(memory as u64),
        ..ExecutorProcessConfig::default()
    }
}

/// Ballista's Flight service, on a port that is open already. Ballista asks for it once the executor has joined.
fn flight_service(
    listener: std::net::TcpListener,
    log: Log,
    address: SocketAddr,
) -> Arc<ArrowFlightServerProvider> {
    Arc::new(move |folder, _, mut shutdown, settings| {
        announce(&log, "executor", address);
        let listener = listener.try_clone().and_then(TcpListener::from_std);
        tokio::spawn(async move {
            let incoming = TcpIncoming::from(listener?).with_nodelay(Some(true));
            create_grpc_server(&settings)
                .add_service(FlightServiceServer::new(BallistaFlightService::new(folder)))
                .serve_with_incoming_shutdown(incoming, shutdown.recv())
                .await
                .map_err(BallistaError::TonicError)
        })
    })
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
