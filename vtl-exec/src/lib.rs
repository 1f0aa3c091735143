//! Physical plans, and our operators, which run them.
//!
//! Internal to the `vtl` engine.
//!
//! The [`Planner`] turns a portable plan into a [`Plan`], which is a plain value. One process runs that whole, and
//! several machines run its [`Fragment`]s.
//!
//! An operator's rows come in many small **parts**, which workers take in order. A join, grouping or window needs
//! all rows of a key in one part. Published data comes sorted, so cutting it at values of its leading identifiers
//! usually does that, and the plan streams. Otherwise rows are partitioned by hash, and spill if they must.

mod aggregate;
mod assemble;
mod drive;
mod exchange;
mod ipc;
mod join;
mod narrow;
mod opaque;
mod operator;
mod order;
mod pipeline;
mod plan;
mod planner;
mod repeats;
mod route;
mod runtime;
mod shuffle;
mod spill_buffer;
mod stats;
mod step;
mod stored;
mod table;
mod window;

pub use assemble::SharedIndexes;
pub use drive::{ordered, started};
pub use ipc::{decode_ipc, encode_ipc};
pub use opaque::{Opaque, Work};
pub use operator::{
    BatchStream, Operator, PhysicalOperator, batch, columns, flattened, from_fn, gathered,
    in_sequence,
};
pub use order::{KeyOrder, PartOrder, Survey};
pub use plan::{Fragment, Plan, wire};
pub use planner::{BoundPlan, Limits, Next, Planner};
pub use route::hash_mark;
pub use runtime::{ResourceUsage, Runtime};
pub use shuffle::{Inbox, Routing};
pub use stats::{PartBounds, PartitionStats};
pub use stored::StoredRows;
pub use table::{Barrier, PartSource, PartsTable};
