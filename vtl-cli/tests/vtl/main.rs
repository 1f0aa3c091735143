//! Tests of the `vtl` binary, as its users run it.

mod cases;
mod language_errors;
mod properties;
mod reference;
mod support;
