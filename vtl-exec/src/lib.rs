//! Our physical operators, and the planner that runs a portable plan on them.
//!
//! Internal to the `vtl` engine.
//!
//! An operator's rows come in many small **parts**, which workers take in order. A join, grouping or window needs
//! all rows of a key in one part. Published data comes sorted, so cutting it at values of its leading identifiers
//! usually does that, and the plan streams. Otherwise rows are partitioned by hash, and spill if they must.

mod aggregate;
mod arrange;
mod boundary;
mod columns;
mod drive;
mod exchange;
mod ipc;
mod join;
mod opaque;
mod operator;
mod order;
mod pipeline;
mod planner;
mod projection;
mod ranges;
mod repeats;
mod route;
mod runtime;
mod spill_buffer;
mod step;
mod stored;
mod table;
mod window;

pub use boundary::{Materializer, StageBoundary};
pub use drive::{ordered, started};
pub use ipc::{decode_ipc, encode_ipc};
pub use opaque::Opaque;
pub use operator::{
    BatchStream, PartBounds, PartitionStats, PhysicalOperator, batch, columns, flattened, gathered,
};
pub use order::{KeyOrder, PartOrder};
pub use planner::plan;
pub use repeats::parts_with_repeats;
pub use route::hash_mark;
pub use runtime::{ResourceUsage, Runtime};
pub use stored::StoredRows;
pub use table::{Barrier, PartSource, PartsTable};
