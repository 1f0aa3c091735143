//! Tests of the `vtl` binary, as its users run it.

#[cfg(unix)]
mod browser;
mod cases;
mod faults;
mod language_errors;
mod limits;
mod machine;
mod memory;
mod properties;
mod readme;
mod reference;
mod s3_server;
mod sdmx;
mod stores;
mod support;
mod validation;
