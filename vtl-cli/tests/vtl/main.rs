//! Tests of the `vtl` binary, as its users run it.

#[cfg(unix)]
mod browser;
mod cases;
#[cfg(unix)]
mod chromium;
#[cfg(feature = "cluster")]
mod cluster;
mod commands;
mod delta;
mod diff;
mod downloads;
mod edges;
mod editor;
mod faults;
mod flags;
mod gate;
mod language_errors;
mod limits;
mod lineage;
mod machine;
mod memory;
mod merging;
mod messages;
mod misspellings;
mod monthly;
mod numbers;
mod operators;
mod pages;
mod peers;
mod plans;
mod project;
mod properties;
mod publishing;
mod readme;
mod records;
mod revisions;
mod round;
mod routines;
mod row_keys;
mod s3_server;
mod schemes;
mod sdmx;
mod set_aside;
mod setting_names;
mod shared_rules;
mod sizes;
mod stores;
mod structure_checks;
mod support;
mod type_hints;
mod validation;
mod web;
mod web_server;
mod why;
mod workbook_output;
mod workbooks;
