//! What a validation found, and its reports: pages and workbooks for people, and JSON and JUnit for pipelines.
//!
//! Internal to the `vtl` engine.

mod charts;
mod faults;
mod html;
mod json;
mod junit;
mod level;
mod listing;
mod mentions;
mod model;
mod overview;
mod privacy;
mod sample;
mod style;
mod templates;
mod verdict;
mod why;
mod workbook;

pub use faults::{AFTER_FAULT, Fault, Faults};
pub use level::FailLevel;
pub use model::{
    CheckKind, CheckReport, CheckText, IdleAcceptance, Point, Provenance, ReadValue, ReportColumn,
    ReportData, ReportInput, ReportMessage, RuleReport, RuleText, ScriptText, Standing,
};
pub use privacy::file_name;
pub use style::Style;
pub use templates::escape_html;
pub use verdict::Verdict;
pub use why::WhyArguments;
pub use workbook::Sheet;
