//! Readers and writers of the vtl engine.

mod read;

pub use read::{Condition, CsvOptions, ReadOptions};

mod store;

pub use store::{Access, Location, StoreOptions, Stores};
