//! Tests of the `vtl` binary, as its users run it.

mod support;
