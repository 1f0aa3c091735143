//! Plans and expressions are walked recursively, and a host's threads have small stacks.

use std::future::poll_fn;
use std::pin::pin;

const LEAST_BYTES: usize = 32 << 20;

/// The size of a new stack. Only the pages that a walk touches take memory.
const NEW_BYTES: usize = 256 << 20;

pub fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(LEAST_BYTES, NEW_BYTES, work)
}

pub async fn polled_with_stack<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    poll_fn(|context| with_stack(|| work.as_mut().poll(context))).await
}
