//! What a validation has found.

use std::path::PathBuf;

use pyo3::prelude::*;
use serde_json::json;

use crate::messages::{OrRaise, error_json};
use crate::tables::Table;
use crate::values::Typed;

#[pyclass(frozen, module = "vtl._vtl")]
pub struct Report(pub vtl::Report);

#[pymethods]
impl Report {
    /// The summary for pipelines.
    fn summary(&self) -> String {
        self.0.json()
    }

    /// What the summary lacks: the sentences, and the values of the rules and the reporters with their types.
    fn details(&self) -> String {
        let report = &self.0;
        let rules = report.rules();
        let rules = rules.map(|rule| [rule.errorcode, rule.errorlevel].each_ref().map(Typed::of));
        let reporters = report.reporters();
        let reporters = reporters.map(|own| (Typed::of(&own.value), own.verdict));
        let details = json!({
            "headline": report.headline(),
            "remarks": report.remarks(),
            "rules": Vec::from_iter(rules),
            "reporters": Vec::from_iter(reporters),
        });
        details.to_string()
    }

    fn error(&self) -> Option<String> {
        self.0.error().map(error_json)
    }

    fn failures(&self, py: Python<'_>, result: Option<&str>) -> PyResult<Table> {
        py.detach(|| self.0.failures(result)).map(Table).or_raise()
    }

    fn html(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| self.0.html()).or_raise()
    }

    fn write(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| self.0.write(&path)).or_raise()
    }

    /// Writes the files that the validation's settings name.
    fn write_files(&self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.0.write_files(|_| {})).or_raise()
    }
}
