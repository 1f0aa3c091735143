//! Arrow's decoders trust a file more than they should, and may panic on a damaged one.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use parquet::errors::ParquetError;
use vtl_model::{Diagnostic, codes};

use crate::read::{InputFile, Result};

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread, now, will become an error. A panic hook should then be silent.
pub fn panic_is_handled() -> bool {
    GUARDED.get()
}

/// Runs another crate's code that is known to panic where it should fail. `None` if it has panicked.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Option<T> {
    let outer = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    GUARDED.set(outer);
    outcome.ok()
}

/// Runs a decoder, and blames the file if it fails or panics.
pub(super) fn guarded<T>(
    file: &InputFile,
    decode: impl FnOnce() -> parquet::errors::Result<T>,
) -> Result<T> {
    match catch_panic(decode) {
        Some(Ok(decoded)) => Ok(decoded),
        Some(Err(ParquetError::NYI(what))) => Err(Diagnostic::new(
            codes::UNSUPPORTED_FORMAT,
            format!(
                "{} uses a part of Parquet that cannot be read: {what}",
                file.name
            ),
        )),
        Some(Err(error)) => {
            let text = error.to_string();
            Err(file.corrupt(
                text.rsplit_once("Parquet error: ")
                    .map_or(text.as_str(), |(_, cause)| cause),
            ))
        }
        None => Err(file.corrupt("its contents contradict each other")),
    }
}

/// The error for what a sound file cannot hold.
pub(super) fn damaged(cause: &str) -> ParquetError {
    ParquetError::General(cause.to_owned())
}
