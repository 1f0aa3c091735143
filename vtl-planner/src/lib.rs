//! Turns the typed program into DataFusion plans: it rewrites the graph, cuts it into stages,
//! chooses physical types, and lowers each stage.
//!
//! Internal to the `vtl` engine.

mod demand;
pub mod external;
mod fusion;
mod lower;
mod repr;
mod stages;
mod time_bounds;

pub use demand::{Demand, demands, range};
pub use fusion::{Rewrite, Rewritten, fuse};
pub use lower::{Environment, Lowerer, SourceTable, balanced};
pub use repr::Repr;
pub use stages::{stage_members, stored_nodes};
