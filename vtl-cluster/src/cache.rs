//! What an executor keeps from one task for the next.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::OnceCell;
use vtl_model::Diagnostic;

type OnceValue<T> = OnceCell<Arc<T>>;

/// Values that are kept for a while after they were last asked for.
pub(crate) struct Cache<T> {
    slots: Mutex<HashMap<Vec<u8>, Weak<OnceValue<T>>>>,
    kept_for: Duration,
}

impl<T: Send + Sync + 'static> Cache<T> {
    pub fn new(kept_for: Duration) -> Self {
        Self {
            slots: Mutex::default(),
            kept_for,
        }
    }

    /// The value under this key, or else the one that `make` gives.
    pub async fn get(
        &self,
        key: Vec<u8>,
        make: impl Future<Output = Result<T, Diagnostic>>,
    ) -> Result<Arc<T>, Diagnostic> {
        let slot = {
            let mut slots = self.slots.lock();
            slots.retain(|_, slot| slot.strong_count() > 0);
            let slot = slots.get(&key).and_then(Weak::upgrade).unwrap_or_default();
            slots.insert(key, Arc::downgrade(&slot));
            slot
        };
        let made = slot.get_or_try_init(|| async { make.await.map(Arc::new) });
        let (value, kept_for) = (made.await?.clone(), self.kept_for);
        tokio::spawn(async move {
            tokio::time::sleep(kept_for).await;
            drop(slot);
        });
        Ok(value)
    }
}
