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
//! stream stops its work. The form that `serde` gives to a type may change in any release.

#![warn(missing_docs)]

mod compiled;
mod conditions;
mod dataset;
mod result;
mod run;
mod scripts;
mod table_function;
mod viral_rules;
mod vtl;

pub use compiled::Compiled;
pub use dataset::Dataset;
pub use run::{Computed, Run};
pub use scripts::Scripts;
pub use vtl::Vtl;
/// It converts to and from a `DataFusionError` without loss, which is how to get at the diagnostic of a failed query.
///
/// ```
/// use datafusion::prelude::SessionContext;
/// use vtl_datafusion::{Error, Stage, Vtl};
///
/// # #[tokio::main] async fn main() -> vtl_datafusion::Result<()> {
/// let script = "R <- 1 / 0;";
/// let frame = Vtl::new(&SessionContext::new()).compile(script)?.dataframe("R").await?;
/// let error = Error::from(frame.collect().await.unwrap_err());
///
/// let diagnostic = &error.diagnostics()[0];
/// assert_eq!((diagnostic.code().id, diagnostic.code().stage), ("E601", Stage::Runtime));
/// assert_eq!(&script[diagnostic.span().unwrap().range()], "1 / 0");
/// # Ok(()) }
/// ```
#[doc(inline)]
pub use vtl_engine::Error;
#[doc(inline)]
pub use vtl_engine::Result;
pub use vtl_model::time::PeriodStyle;
pub use vtl_model::{
    Code, Component, Diagnostic, Label, NumberStorage, Role, ScalarType, Span, Stage, Structure,
};
