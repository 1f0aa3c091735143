//! What a process would leave behind in a store if it ended now, such as the parts of an upload.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

static COUNT: AtomicUsize = AtomicUsize::new(0);

/// Stands for something in a store that is still to be completed or removed. Drop it once that is done.
#[derive(Debug)]
pub struct Leftover(());

impl Leftover {
    /// How long removing is waited for. It is limited, since the store may be what failed.
    pub const TIME_TO_REMOVE: Duration = Duration::from_secs(8);

    pub fn register() -> Self {
        COUNT.fetch_add(1, Ordering::SeqCst);
        Self(())
    }

    /// Whether this process has any.
    pub fn any() -> bool {
        COUNT.load(Ordering::SeqCst) > 0
    }
}

impl Drop for Leftover {
    fn drop(&mut self) {
        COUNT.fetch_sub(1, Ordering::SeqCst);
    }
}
