//! How VTL values lie in Arrow arrays inside a plan.
//!
//! Internal to the `vtl` engine.
//!
//! | VTL type | Arrow type |
//! |---|---|
//! | String, Duration | `Utf8View` |
//! | Integer | `Int64` |
//! | Number | `Decimal128(p, s)` with `0 <= s <= p` and every value within `p` digits, or `Float64`, finite and never
//! `-0.0` |
//! | Boolean | `Boolean` |
//! | Date | `Date32` if it can only hold whole days, else `Timestamp(Microsecond, None)` |
//! | TimePeriod | `Int32`, a [`Period`](vtl_model::time::Period) |
//! | Time | `Int64`, an [`Interval`](vtl_model::time::Interval) |
//! | Null | `Null` |
//!
//! Between our own operators, a column may also be [`Coded`].

mod batch;
mod cells;
mod coded;
mod dictionary;
mod hash;
mod interner;
mod keys;
mod runs;
mod short_texts;
mod values;

pub use batch::{batch, flat_batch};
pub use coded::{Coded, MOST_ENTRIES, can_be_coded, concat, flat, is_coded, value_type, with_null};
pub use hash::hash_rows;
pub use interner::Interner;
pub use keys::{Groups, KeyIndex, MISSING};
pub use short_texts::take_texts;
pub use values::{
    TIMESTAMP, array_of, check_type, describe_point, duration_days, exact_array_of, type_of,
    value_at,
};

/// The longest string that a view holds by itself, after four bytes of length and padded with zeros.
pub const INLINE_BYTES: u32 = 12;
