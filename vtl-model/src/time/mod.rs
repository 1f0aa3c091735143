//! Dates, periods, intervals and durations, in the years 0 to 9999. Plans hold the first three as
//! integers.

mod date;
mod duration;
mod gaps;
mod interval;
mod moment;
mod period;
mod spacing;

pub use date::{Date, Day, MICROS_PER_DAY};
pub use duration::Duration;
pub use gaps::{Gaps, common_frequency};
pub use interval::Interval;
pub use moment::Moment;
pub use period::{Frequency, Period, PeriodStyle};
pub use spacing::Spacing;

/// Reads a run of ASCII digits, without a sign.
pub(crate) fn digits(text: &str) -> Option<u32> {
    if text.is_empty() || text.len() > 9 {
        return None;
    }
    text.bytes().try_fold(0, |sum, byte| {
        byte.is_ascii_digit()
            .then(|| sum * 10 + u32::from(byte - b'0'))
    })
}
