//! The threads that calls share, and waiting for their work without the GIL.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use vtl::{CancellationToken, Config, Session};

/// How long the caller's thread stays away from Python, which hears Ctrl-C only on that thread.
pub const PATIENCE: Duration = Duration::from_millis(100);

/// How long cancelled work may take to remove what it has staged.
const TIME_TO_CLEAN_UP: Duration = Duration::from_secs(2);

/// A session without inputs for each number of threads, since starting threads takes longer than a small run.
/// It is locked only while the GIL is held, so no fork finds it locked.
static IDLE: Mutex<BTreeMap<usize, Session>> = Mutex::new(BTreeMap::new());

fn idle(_: Python<'_>) -> MutexGuard<'static, BTreeMap<usize, Session>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A session without inputs, on threads that earlier calls have started if there are such.
pub fn session(py: Python<'_>, config: Config) -> vtl::Result<Session> {
    let mut session = match idle(py).entry(config.thread_count()) {
        Entry::Occupied(known) => known.get().clone(),
        Entry::Vacant(free) => free.insert(Session::new(config.clone())?).clone(),
    };
    *session.config_mut() = config;
    Ok(session)
}

/// Ends the threads. No call may be running. The next one starts them again.
#[pyfunction]
pub fn stop_threads(py: Python<'_>) {
    let sessions = std::mem::take(&mut *idle(py)).into_values();
    // A thread that drops the last of a frame's rows may need the GIL.
    py.detach(|| sessions.for_each(|session| session.shut_down(TIME_TO_CLEAN_UP)));
}

/// For the child of a fork, which has none of the threads and so must not wait for them.
#[pyfunction]
pub fn forget_threads(py: Python<'_>) {
    std::mem::forget(std::mem::take(&mut *idle(py)));
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn poll_for<F: Future>(mut work: Pin<&mut F>, time: Duration) -> Option<F::Output> {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let started = Instant::now();
    loop {
        if let Poll::Ready(outcome) = work.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(outcome);
        }
        thread::park_timeout(time.checked_sub(started.elapsed())?);
    }
}

/// Waits for work, and now and then runs Python's signal handlers and `meanwhile`. If either raises, it cancels the work.
pub fn wait<T: Send>(
    py: Python<'_>,
    work: impl Future<Output = T> + Send,
    cancellation: &CancellationToken,
    meanwhile: impl Fn() -> PyResult<()>,
) -> PyResult<T> {
    let mut work = pin!(work);
    loop {
        if let Some(outcome) = py.detach(|| poll_for(work.as_mut(), PATIENCE)) {
            return Ok(outcome);
        }
        if let Err(raised) = py.check_signals().and_then(|()| meanwhile()) {
            cancellation.cancel();
            py.detach(|| poll_for(work.as_mut(), TIME_TO_CLEAN_UP));
            return Err(raised);
        }
    }
}
