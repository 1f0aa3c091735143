//! Records of what made each result, and what follows from them: a status, and which results need computing.
//!
//! A result's record, in the `format` that is kept under `_vtl/`, has the runs that made its files. Each run has a `recipe`,
//! with its `settings`, and the files of its inputs that a `filter` lets through. The `folder` reads records and compares
//! files with them. The `recorder` adds a run as it publishes, `changes` finds what has happened since, and `freshness`
//! and `status` draw the conclusions.

mod changes;
mod filter;
mod folder;
mod format;
mod freshness;
mod hashes;
mod recipe;
mod recorder;
mod settings;
mod status;

pub(crate) use freshness::Freshness;
pub(crate) use recorder::RunRecorder;
pub use status::{OutputState, OutputStatus, Status};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;
