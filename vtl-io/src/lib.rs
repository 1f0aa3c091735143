//! Readers and writers of the vtl engine.

mod read;

pub use read::{Condition, CsvOptions, ReadOptions};
