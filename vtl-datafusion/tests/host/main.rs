//! The public API, as a host uses it.

mod cases;
mod inputs;
mod pruning;
mod results;
mod routines;
mod sessions;
mod support;
mod table_function;
