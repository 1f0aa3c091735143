//! The line that a long run shows on a terminal: statement, rows, and share of its input read.

use std::convert::Infallible;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use vtl::Progress;

/// A shorter run shows nothing.
const DELAY: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_millis(200);

pub struct ProgressLine {
    is_shown: bool,
    bar: ProgressBar,
    watched: Mutex<Option<Progress>>,
}

impl ProgressLine {
    pub fn new(is_shown: bool) -> Self {
        let style = ProgressStyle::with_template("{elapsed:>4} {wide_msg}")
            .unwrap_or(ProgressStyle::default_spinner());
        let bar =
            ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden()).with_style(style);
        Self {
            is_shown,
            bar,
            watched: Mutex::new(None),
        }
    }

    pub fn watch(&self, progress: Progress) {
        *self.watched.lock().unwrap_or_else(PoisonError::into_inner) = Some(progress);
    }

    pub async fn draw(&self) -> Infallible {
        if !self.is_shown {
            return std::future::pending().await;
        }
        tokio::time::sleep(DELAY).await;
        loop {
            if let Some(progress) = &*self.watched.lock().unwrap_or_else(PoisonError::into_inner) {
                if self.bar.is_hidden() {
                    self.bar.set_draw_target(ProgressDrawTarget::stderr());
                }
                self.bar.set_message(progress.to_string());
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }

    /// Takes the line away while something else is written.
    pub fn suspend(&self, write: impl FnOnce()) {
        if self.is_shown {
            self.bar.suspend(write)
        } else {
            write()
        }
    }

    /// Takes the line away for good.
    pub fn clear(&self) {
        self.watched
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        self.bar.finish_and_clear();
    }
}
