//! What readers, writers and operators share: parallel tasks, spill files, and the search for a repeated key.
//!
//! Internal to the `vtl` engine.

pub mod fingerprints;
mod repeated_key;
mod row_size;
mod spill;
mod tasks;

pub use repeated_key::repeated_key;
pub use row_size::{PART_BYTES, RowSize};
pub use spill::{SpillFile, SpillRange};
pub use tasks::{OrderedTasks, in_order};
