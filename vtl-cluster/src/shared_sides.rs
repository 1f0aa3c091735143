//! The join sides that an executor indexes once for all its tasks of a fragment.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use vtl_exec::SharedIndexes;
use vtl_io::Scan;

/// How long an idle executor keeps the sides of its last task.
const KEPT_FOR: Duration = Duration::from_secs(10);

/// A job's order, and the number of one of its fragments.
type FragmentId = (Vec<u8>, usize);

#[derive(Default)]
pub(crate) struct SharedSides {
    pub indexes: SharedIndexes,
    /// The scans behind the indexes, by table. Every task reports their findings, since the one that read them may be lost.
    pub scans: Mutex<HashMap<usize, Arc<Scan>>>,
}

/// Holds only the sides of running tasks and of the last one, since indexes are large.
#[derive(Default)]
pub(crate) struct SideCache {
    all: Mutex<HashMap<FragmentId, Weak<SharedSides>>>,
    keeper: Mutex<Option<JoinHandle<()>>>,
}

impl SideCache {
    /// The sides for a task that starts.
    pub fn get(&self, fragment: FragmentId) -> Arc<SharedSides> {
        let mut all = self.all.lock();
        all.retain(|_, sides| sides.strong_count() > 0);
        let sides = all.get(&fragment).and_then(Weak::upgrade);
        let sides = sides.unwrap_or_default();
        all.insert(fragment, Arc::downgrade(&sides));
        self.replace_keeper(None);
        sides
    }

    /// Keeps those of a task that has ended, until the next one starts.
    pub fn keep(&self, sides: Arc<SharedSides>) {
        self.replace_keeper(Some(tokio::spawn(async move {
            tokio::time::sleep(KEPT_FOR).await;
            drop(sides);
        })));
    }

    fn replace_keeper(&self, new: Option<JoinHandle<()>>) {
        if let Some(old) = std::mem::replace(&mut *self.keeper.lock(), new) {
            old.abort();
        }
    }
}
