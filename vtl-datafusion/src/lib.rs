//! Runs VTL 2.2 on DataFusion.
//!
//! This crate has no stable API. The `vtl` command is built on its hidden `engine` module, which may change in any
//! release.

#[doc(hidden)]
pub mod engine;
