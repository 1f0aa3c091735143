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
mod cut;
mod drive;
mod exchange;
mod frozen;
mod join;
mod opaque;
mod operator;
mod pipeline;
mod planner;
mod repeats;
mod route;
mod runtime;
mod stash;
mod stored;
mod table;
mod window;

pub use cut::{Cut, Cuts};
pub use drive::ordered;
pub use frozen::{freeze, thaw};
pub use opaque::Opaque;
pub use operator::{Batches, Bounds, Operator, Shape, batch, columns, gathered};
pub use planner::plan;
pub use repeats::parts_with_repeats;
pub use route::hash_mark;
pub use runtime::{Runtime, Usage};
pub use stored::Stored;
pub use table::{Barrier, PartSource, PartsTable};
