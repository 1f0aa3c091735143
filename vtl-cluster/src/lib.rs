//! Runs the tasks of `vtl` on Apache Ballista, which places them, watches the executors, and runs lost tasks again.
//!
//! Internal to the `vtl` engine. A job is a Ballista plan of one stage, with a partition for each task. Rows never
//! pass through Ballista: tasks read and write shared storage.

mod client;
mod codec;
mod executor;
mod scheduler;
mod tasks;

pub use client::Client;
pub use executor::serve_executor;
pub use scheduler::serve_scheduler;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpListener;
use vtl_model::{Diagnostic, codes};

/// Takes the lines of a service's log.
pub type Log = Arc<dyn Fn(&str) + Send + Sync>;

fn failure(message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::CLUSTER_FAILED, message)
}

async fn listen(address: &str) -> Result<(TcpListener, SocketAddr), Diagnostic> {
    let bind = async {
        let listener = TcpListener::bind(address).await?;
        listener.local_addr().map(|bound| (listener, bound))
    };
    bind.await
        .map_err(|cause| failure(format!("cannot listen on {address}: {cause}")))
}

/// The address as the host of a URL.
fn host(address: SocketAddr) -> String {
    if address.is_ipv6() {
        format!("[{}]", address.ip())
    } else {
        address.ip().to_string()
    }
}

fn announce(log: &Log, role: &str, address: SocketAddr) {
    log(&format!("{role} listening on {address}"));
    if !address.ip().is_loopback() {
        log(
            "the cluster has no authentication: whoever reaches this port can read and write what the executors can",
        );
    }
}
