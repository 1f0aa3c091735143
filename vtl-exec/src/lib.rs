//! Our physical operators, and the planner that runs a portable plan on them.
//!
//! Internal to the `vtl` engine.
//!
//! An operator's rows come in many small **parts**, which workers take in order. A join, grouping or window needs
//! all rows of a key in one part. Published data comes sorted, so statistics usually show that cutting it at values of
//! one identifier does that, and the plan streams. Otherwise rows are dealt out by hash, and spill if they must.

mod aggregate;
mod arrange;
mod columns;
mod drive;
mod exchange;
mod join;
mod operator;
mod pipeline;
mod planner;
mod route;
mod runtime;
mod stash;
mod stored;
mod table;
mod window;

pub use drive::ordered;
pub use operator::{Batches, Bounds, Operator, Shape};
pub use planner::plan;
pub use runtime::{Runtime, Usage};
pub use stored::Stored;
pub use table::{Barrier, PartSource, PartsTable};
