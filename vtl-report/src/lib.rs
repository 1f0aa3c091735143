//! What a validation found, and its reports: a page for people, and JSON and JUnit for pipelines.
//!
//! Internal to the `vtl` engine.

mod charts;
mod faults;
mod html;
mod json;
mod junit;
mod level;
mod model;
mod sample;
mod style;
mod templates;
mod verdict;

pub use faults::{AFTER_FAULT, Fault, Faults};
pub use level::FailLevel;
pub use model::{
    CheckKind, CheckReport, CheckText, Point, Provenance, ReadValue, ReportColumn, ReportData,
    ReportInput, ReportMessage, RuleReport, RuleText, ScriptText,
};
pub use style::Style;
pub use verdict::Verdict;
