//! The line that a long run shows on a terminal: statement, rows, and share of its input read.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};
use vtl_datafusion::engine::Progress;

use crate::messages::{Exit, harmless};

/// A shorter run shows nothing.
const DELAY: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_millis(200);

pub struct ProgressLine {
    bar: Option<ProgressBar>,
    watched: Mutex<Option<Progress>>,
}

impl ProgressLine {
    pub fn new(is_shown: bool) -> Self {
        let style = ProgressStyle::with_template("{elapsed:>4} {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_spinner());
        let bar = is_shown.then(|| ProgressBar::with_draw_target(None, ProgressDrawTarget::hidden()).with_style(style));
        Self { bar, watched: Mutex::new(None) }
    }

    pub fn watch(&self, progress: Progress) {
        *self.watched.lock().unwrap_or_else(PoisonError::into_inner) = Some(progress);
    }

    /// Never ends.
    pub async fn draw(&self) -> Exit {
        let Some(bar) = &self.bar else { return std::future::pending().await };
        tokio::time::sleep(DELAY).await;
        loop {
            if let Some(progress) = &*self.watched.lock().unwrap_or_else(PoisonError::into_inner) {
                if bar.is_hidden() {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                }
                bar.set_message(describe(progress));
            }
            tokio::time::sleep(INTERVAL).await;
        }
    }

    /// Takes the line away while something else is written.
    pub fn suspend(&self, write: impl FnOnce()) {
        match &self.bar {
            Some(bar) => bar.suspend(write),
            None => write(),
        }
    }

    /// Takes the line away for good.
    pub fn clear(&self) {
        self.watched.lock().unwrap_or_else(PoisonError::into_inner).take();
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn describe(progress: &Progress) -> String {
    let add = |sums: [u64; 3], (_, scan): (String, vtl_io::ScanMetrics)| {
        [sums[0] + scan.rows_read, sums[1] + scan.bytes_read, sums[2] + scan.bytes_in_all]
    };
    let statement = harmless(&progress.statement()).into_owned();
    match progress.scans().into_iter().fold([0; 3], add) {
        [.., 0] => statement,
        [rows, read, all] => {
            format!("{statement}: {} rows, {}% of its input read", HumanCount(rows), (100 * read / all).min(100))
        }
    }
}
