//! Running `delta_kernel`, whose calls block, on our own stores and threads.

use std::fmt::Display;
use std::sync::Arc;

use delta_kernel::{CancellationTokenRef, CancelledFuture, KernelError, KernelResult};
use delta_kernel_default_engine::DefaultEngine;
use delta_kernel_default_engine::executor::TaskExecutor;
use futures::TryFutureExt;
use futures::future::BoxFuture;
use object_store::prefix::PrefixStore;
use tokio::runtime::{EnterGuard, Handle};
use tokio_util::sync::CancellationToken;
use url::Url;
use vtl_io::{Access, Location};
use vtl_model::{Diagnostic, codes};

use crate::Result;

/// What the kernel takes for the table's URL. Its store starts at the table's folder, so it sees no credentials, and
/// cannot misread a `%` in the path. The ending is that of a bucket which lists in no order, as a disk does too.
const TABLE_URL: &str = "s3://table--x-s3/";

/// The kernel, for one table.
pub(crate) struct Kernel {
    pub root: Location,
    pub url: Url,
    pub engine: DefaultEngine<CurrentRuntime>,
    cancellation: Arc<Cancellation>,
}

impl Kernel {
    /// Runs work on a thread that may block. The work stops if this future is dropped.
    pub async fn run<T: Send + 'static>(
        root: &Location,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let store = Arc::new(PrefixStore::new(root.store().clone(), root.path().clone()));
        let executor = Arc::new(CurrentRuntime(Handle::current()));
        let token = CancellationToken::new();
        let _cancel_on_drop = token.clone().drop_guard();
        let kernel = Self {
            root: root.clone(),
            url: Url::parse(TABLE_URL)
                .map_err(|error| Diagnostic::new(codes::ENGINE_FAULT, error.to_string()))?,
            engine: DefaultEngine::builder(store)
                .with_task_executor(executor)
                .build(),
            cancellation: Arc::new(Cancellation(token)),
        };
        let outcome = tokio::task::spawn_blocking(move || work(&kernel)).await;
        outcome.unwrap_or_else(|_| Err(damaged(root, "its log cannot be decoded")))
    }

    pub fn cancellation(&self) -> CancellationTokenRef {
        self.cancellation.clone()
    }

    pub fn error(&self, error: KernelError) -> Diagnostic {
        let error = without_backtrace(error);
        if let Some(cause) = store_error(&error) {
            return self.root.error(Access::Read, cause);
        }
        match error {
            KernelError::Unsupported(why) => match why
                .split('\'')
                .nth(1)
                .filter(|_| why.starts_with("Feature"))
            {
                Some(feature) => self.unsupported(format!("the feature {feature}")),
                None => self.unsupported(format!("a protocol for later readers ({why})")),
            },
            KernelError::MaxCatalogVersion(_) => self
                .unsupported("the feature catalogManaged")
                .with_note("only its catalog knows its latest version"),
            KernelError::FileNotFound(file) => {
                let file = file
                    .strip_prefix(&format!("/{}/", self.root.path()))
                    .unwrap_or(&file);
                let message = format!("cannot read the Delta table {}: it lacks {file}", self.root);
                Diagnostic::new(codes::INPUT_UNREACHABLE, message)
            }
            KernelError::EmptyLog => self.damaged("its log has no version"),
            KernelError::MissingVersion(version) => {
                self.damaged(format!("its log lacks version {version}"))
            }
            error => self.damaged(error.to_string().replace(TABLE_URL, "")),
        }
    }

    pub fn damaged(&self, why: impl Display) -> Diagnostic {
        damaged(&self.root, why)
    }

    pub fn unsupported(&self, what: impl Display) -> Diagnostic {
        let message = format!(
            "the Delta table {} cannot be read, since it has {what}",
            self.root
        );
        Diagnostic::new(codes::UNSUPPORTED_FORMAT, message)
            .with_help("export the table's current rows to plain Parquet")
    }
}

fn damaged(root: &Location, why: impl Display) -> Diagnostic {
    let message = format!(
        "the Delta table {root} is damaged: {:.300}",
        why.to_string()
    );
    Diagnostic::new(codes::CORRUPT_FILE, message)
}

pub(crate) fn without_backtrace(error: KernelError) -> KernelError {
    match error {
        KernelError::Backtraced { source, .. } => without_backtrace(*source),
        error => error,
    }
}

/// The store's own error behind one of the kernel. Its full text may hold credentials, so it must not be quoted.
fn store_error(error: &KernelError) -> Option<&object_store::Error> {
    let outermost: &(dyn std::error::Error + 'static) = match error {
        KernelError::ObjectStore(cause) => cause,
        KernelError::Arrow(cause) => cause,
        error => error,
    };
    std::iter::successors(Some(outermost), |&error| error.source())
        .find_map(|error| error.downcast_ref())
}

/// Runs the kernel's requests on the caller's runtime. On one of its own, the connections that it opens would die
/// with it, while the store's client still counts on them.
#[derive(Debug)]
pub(crate) struct CurrentRuntime(Handle);

impl TaskExecutor for CurrentRuntime {
    type Guard<'a> = EnterGuard<'a>;

    fn block_on<T: Future<Output: Send + 'static> + Send + 'static>(&self, task: T) -> T::Output {
        self.0.block_on(task)
    }

    fn spawn<F: Future<Output = ()> + Send + 'static>(&self, task: F) {
        self.0.spawn(task);
    }

    fn spawn_blocking<T: FnOnce() -> R + Send + 'static, R: Send + 'static>(
        &self,
        task: T,
    ) -> BoxFuture<'_, KernelResult<R>> {
        Box::pin(
            self.0
                .spawn_blocking(task)
                .map_err(KernelError::join_failure),
        )
    }

    fn enter(&self) -> EnterGuard<'_> {
        self.0.enter()
    }
}

struct Cancellation(CancellationToken);

impl delta_kernel::CancellationToken for Cancellation {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }

    fn cancelled_future(&self) -> CancelledFuture<'_> {
        Box::pin(self.0.cancelled())
    }
}
