//! Runs VTL 2.2, the SDMX Validation and Transformation Language, over Parquet, CSV and SDMX files.
//!
//! This crate is all that the `vtl` command does, as a library. A [`Session`] holds a [`Config`] and the inputs. It
//! compiles scripts into a [`Program`], which can run, write, validate, explain and trace.
//!
//! ```
//! use vtl::{Config, Input, Scalar, Script, Selection, Session};
//!
//! # fn main() -> vtl::Result<()> {
//! # let folder = tempfile::tempdir().unwrap();
//! # let sales = folder.path().join("sales.csv");
//! # std::fs::write(&sales, "SHOP,AMOUNT\nA,10.5\nB,20\n").unwrap();
//! let mut session = Session::new(Config::default())?;
//! session.add_input("SALES", Input::path(sales).identifiers(["SHOP"]));
//! session.set_scalar("factor", 2);
//!
//! let total = vtl::block_on(async {
//!     let script = Script::new("total.vtl", "TOTAL <- sum(SALES)#AMOUNT * factor;");
//!     let program = session.compile([script]).await?;
//!     let mut results = program.run(&Selection::default()).await?;
//!     let total = results.next().await?.expect("the script has one result");
//!     total.into_scalar().await
//! })?;
//! assert_eq!(total, Scalar::from(61));
//! # Ok(()) }
//! ```
//!
//! A session works on threads of its own. Its futures can be awaited on any executor, or with [`block_on`], and need
//! no large stack. Dropping a future stops its work, and so does a [`CancellationToken`]. The library prints nothing:
//! warnings and progress go to an [`Observer`], and it emits `tracing` events under targets that start with `vtl`.
//!
//! To add VTL to a DataFusion session of your own, see the crate `vtl-datafusion`.

#![warn(missing_docs)]

mod columns;
mod config;
mod describe;
mod diff;
mod error;
mod explain;
mod format;
mod formats;
mod inputs;
mod json;
mod lineage;
mod observer;
mod outline;
mod program;
mod project;
mod record;
mod results;
mod ruleset;
mod scalar;
mod scheme;
mod script;
mod session;
mod table;
pub mod testing;
mod threads;
mod untyped;
mod validate;
mod why;
mod write;

pub use arrow;
pub use futures::executor::block_on;
pub use tokio_util::sync::CancellationToken;
pub use vtl_engine::SourceText;
pub use vtl_io::text::{DateOrder, DecimalMark, Delimiter, Encoding};
pub use vtl_io::{catch_panic, panic_is_handled};
pub use vtl_model::{
    Catalog, Code, Component, Diagnostic, Label, NumberStorage, Role, ScalarType, Span, Stage,
    Structure, codes, counted, escape_controls, grouped, steers_a_terminal,
};
pub use vtl_report::{FailLevel, Fault, Verdict};

pub use columns::TextTable;
pub use config::{ByteSize, Choice, Config, HostAndPort, Periods, Seconds, Tuning};
pub use describe::Description;
pub use diff::{DatasetDiff, Diff, DiffCounts, DiffFormat, DiffOptions, Presence, Tolerance};
pub use error::{Error, Message, Result};
pub use explain::{ExplainOptions, Explanation};
pub use format::{Formatted, format};
pub use formats::FORMATS;
pub use inputs::{
    ComponentList, ComponentType, Data, Definitions, Input, Inputs, Named, ScalarInput,
};
pub use lineage::{Lineage, LineageFormat, LineageOptions, TracedComponent, TracedResult};
pub use observer::{Observer, Progress};
pub use outline::{Definition, Outline, outline};
pub use program::{Program, ResultInfo, Selection};
pub use project::{ColorChoice, CommandOptions, MessageFormat, PrintFormat, Project, Settings};
pub use record::{OutputState, OutputStatus, Status};
pub use results::{Computed, Preview, QueryOptions, Results};
pub use scalar::Scalar;
pub use scheme::{SchemeOptions, scheme};
pub use script::Script;
pub use session::Session;
pub use table::Table;
pub use validate::{ListingFormat, Report, ReporterVerdict, RuleCounts, ValidateOptions};
pub use why::{DataPoint, Derivation, PointKey, Statement, Step, StepKind, WhyFormat, WhyOptions};
pub use write::{FileFormat, Output, Partitions, Written};
pub use {validate::Gated, vtl_io::Replacement};

/// What a crate such as `vtl-cluster` needs to run a session's work on several machines.
pub mod cluster {
    pub use vtl_engine::{Runner, Worker};
}
