//! Running stages on a cluster.
//!
//! The client plans a stage as it would for itself. Wherever rows must change parts by hash, the plan has a boundary,
//! and what lies below that is a **job**. Each of its **tasks** plans the same stage again from the same description,
//! and computes a range of parts. Rows, descriptions and task results lie in a folder that every process reaches. A
//! task writes under names of its own, and counts only once its result is there, so it may be run any number of times.

mod client;
mod job;
mod publication;
mod shuffle_files;
mod stage;
mod task;
mod worker;

pub use client::{Cluster, Remote};
pub(super) use job::Delivery;
pub(super) use publication::RemotePublication;
pub(crate) use shuffle_files::ShuffleFiles;
pub(super) use stage::{RemoteRun, RemoteStage};
pub use worker::Worker;
