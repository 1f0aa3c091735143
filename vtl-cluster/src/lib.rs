//! Runs the plans of `vtl` on Apache Ballista.
//!
//! Internal to the `vtl` engine. A **job** is one physical plan. The client cuts it into fragments, with a hash
//! repartition between each two. So Ballista makes a stage of each fragment, places its **tasks**, shuffles their rows
//! over Flight, and runs lost work again.
//!
//! The job's description, its results and each task's **receipt** lie in a folder that every process reaches. A task
//! writes under names of its own, so it may be run any number of times.

mod cache;
mod client;
mod codec;
mod connection;
mod executor;
mod folder;
mod graph;
mod job;
mod packets;
mod running_job;
mod scheduler;
mod shared_rows;
mod shared_sides;
mod slots;
mod task;
mod worker;

pub use client::Client;
pub use executor::serve_executor;
pub use scheduler::serve_scheduler;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::{TcpListener, TcpSocket, lookup_host};
use vtl_model::{Diagnostic, codes};

/// Takes the lines of a service's log.
pub type Log = Arc<dyn Fn(&str) + Send + Sync>;

fn failure(message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::CLUSTER_FAILED, message)
}

async fn listen(address: &str) -> Result<(TcpListener, SocketAddr), Diagnostic> {
    let bind = async {
        let first = lookup_host(address).await?.next();
        let address = first.ok_or(std::io::ErrorKind::AddrNotAvailable)?;
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(cfg!(unix))?;
        // Connections inherit this. Without it, a small answer may wait 40 ms.
        socket.set_nodelay(true)?;
        socket.bind(address)?;
        let listener = socket.listen(1024)?;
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
