//! SDMX: structures, and data and transformation schemes in and out.
//!
//! Structure messages and schemes become a `tree`, whether they are XML or JSON. `data` is streamed. What the rest of
//! the engine needs of a structure message travels in the [`Catalog`](vtl_model::Catalog).
//!
//! Internal to the `vtl` engine.

mod data;
mod fault;
mod format;
mod markup;
mod names;
mod publication;
mod reference;
mod requirements;
mod ruleset;
mod scheme;
mod structure;
#[cfg(test)]
mod tests;
mod tree;
mod version;
mod xml;

pub use format::Sdmx;
pub use names::{add_sdmx_names, find_dataflow, written};
pub use requirements::{dataflow_of, requirements};
pub use ruleset::ruleset;
pub use scheme::{Scheme, SchemeWriter, read_scheme};

type Result<T> = std::result::Result<T, vtl_model::Diagnostic>;

/// What stands between the values of a multi-valued component.
const VALUE_SEPARATOR: &str = ";";
const PRIMARY_MEASURE: &str = "OBS_VALUE";
const TIME_DIMENSION: &str = "TIME_PERIOD";
const YEAR_START_DAY: &str = "REPORTING_YEAR_START_DAY";
