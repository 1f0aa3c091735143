//! The VTL 2.2 parser. It knows no data structure.
//!
//! Internal to the `vtl` engine.

pub mod ast;
