//! Runs VTL 2.2, the SDMX Validation and Transformation Language, in your own DataFusion session.
//!
//! Any `DataFrame` is a VTL data set once its identifiers are known, and every result is a lazy `DataFrame`.
//!
//! ```
//! use datafusion::assert_batches_eq;
//! use datafusion::prelude::SessionContext;
//! use vtl_datafusion::{Dataset, Vtl};
//!
//! # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
//! let context = SessionContext::new();
//! context.sql("CREATE TABLE exports (area TEXT, value INT) AS VALUES ('NL', 70), ('PT', 20)").await?;
//! context.sql("CREATE TABLE imports (area TEXT, value INT) AS VALUES ('NL', 60), ('PT', 25)").await?;
//!
//! let vtl = Vtl::new(&context);
//! vtl.add_dataset("EXPORTS", Dataset::new(context.table("exports").await?, ["area"]))?;
//! vtl.add_dataset("IMPORTS", Dataset::new(context.table("imports").await?, ["area"]))?;
//!
//! let compiled = vtl.compile("BALANCE <- EXPORTS - IMPORTS;")?;
//! context.register_table("balance", compiled.dataframe("BALANCE").await?.into_view())?;
//!
//! let deficits = context.sql("SELECT * FROM balance WHERE value < 0").await?.collect().await?;
//! assert_batches_eq!(
//!     [
//!         "+------+-------+",
//!         "| area | value |",
//!         "+------+-------+",
//!         "| PT   | -5    |",
//!         "+------+-------+",
//!     ],
//!     &deficits
//! );
//! # Ok(()) }
//! ```
//!
//! Start at [`Vtl`]. The library prints nothing, starts no runtime and keeps no global state, and dropping a future or a
//! stream stops its work. Items that these pages do not show are internal, and may change in any release, as may the
//! form that `serde` gives to a type.

#![warn(missing_docs)]

mod compiled;
#[doc(hidden)]
pub mod engine;
mod error;
mod host;
mod run;
mod scripts;
mod vtl;

pub use compiled::Compiled;
pub use error::{Error, Result};
pub use host::Dataset;
pub use run::{Computed, Run};
pub use scripts::Scripts;
pub use vtl::Vtl;
pub use vtl_model::time::PeriodStyle;
pub use vtl_model::{Code, Component, Diagnostic, Label, NumberStorage, Role, ScalarType, Span, Stage, Structure};
