//! Delta tables. `delta_kernel` replays a table's log, and the Parquet files that it names go to the scan of `vtl-io`.
//!
//! Internal to the `vtl` engine.

mod deletions;
mod files;
mod kernel;
mod schema;

use async_trait::async_trait;
use delta_kernel::{KernelError, Snapshot, SnapshotRef};
use vtl_io::{Format, Location, LogReader, LoggedTable};
use vtl_model::{Diagnostic, codes};

use kernel::Kernel;

type Result<T> = std::result::Result<T, Diagnostic>;

/// The format. It only reads.
pub struct Delta;

impl Format for Delta {
    fn log_reader(&self) -> Option<&dyn LogReader> {
        Some(self)
    }
}

#[async_trait]
impl LogReader for Delta {
    fn folder(&self) -> &'static str {
        "_delta_log"
    }

    async fn read(&self, root: &Location, version: Option<u64>) -> Result<LoggedTable> {
        let read = move |kernel: &Kernel| {
            let snapshot = snapshot(kernel, version)?;
            refuse_empty_commits(kernel, &snapshot)?;
            Ok(LoggedTable {
                schema: schema::of(kernel, &snapshot)?,
                files: files::of(kernel, snapshot)?,
            })
        };
        Kernel::run(root, read).await
    }
}

/// The kernel takes an empty file for a commit that changes nothing, which would give an earlier version's rows.
fn refuse_empty_commits(kernel: &Kernel, snapshot: &Snapshot) -> Result<()> {
    let commits = &snapshot.log_segment().listed.ascending_commit_files;
    match commits.iter().find(|commit| commit.location.size == 0) {
        Some(empty) => {
            Err(kernel.damaged(format!("the file of version {} is empty", empty.version)))
        }
        None => Ok(()),
    }
}

fn snapshot(kernel: &Kernel, version: Option<u64>) -> Result<SnapshotRef> {
    let builder =
        || Snapshot::builder_for(&kernel.url).with_cancellation_token(kernel.cancellation());
    let latest = || {
        builder()
            .build(&kernel.engine)
            .map_err(|error| kernel.error(error))
    };
    let Some(version) = version else {
        return latest();
    };
    // Versions are signed in the log.
    let outcome = builder()
        .at_version(version.min(i64::MAX as u64))
        .build(&kernel.engine);
    match outcome.map_err(kernel::without_backtrace) {
        Err(
            KernelError::MissingVersion(_)
            | KernelError::EmptyLog
            | KernelError::MissingMetadataAndProtocol,
        ) => {
            let latest = latest()?.version();
            let why = if version > latest {
                ""
            } else {
                " any more, since its log has been cleaned up"
            };
            let message = format!("{} has no version {version}{why}", kernel.root);
            Err(Diagnostic::new(codes::INPUT_NOT_FOUND, message)
                .with_note(format!("its latest version is {latest}")))
        }
        outcome => outcome.map_err(|error| kernel.error(error)),
    }
}
