//! The native module of the Python package `vtl`: calls into the crate `vtl`, and its answers back.
//!
//! Rows cross through Arrow's C stream interface, and nearly all else as JSON. The package's Python code, in
//! `python/vtl`, gives those their types. `_vtl.pyi` there declares this module.

mod answers;
mod job;
mod messages;
mod report;
mod request;
mod tables;
mod values;
mod waiting;

use std::ffi::OsString;

use pyo3::prelude::*;
use serde_json::json;

use messages::OrRaise;
use request::{ScriptSpec, parse, settings};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the command `vtl`, and ends the process.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) {
    py.detach(|| vtl_cli::main(words))
}

/// The text of a script in the standard layout.
#[pyfunction]
fn format(py: Python<'_>, script: &str) -> PyResult<String> {
    py.detach(|| vtl::format(&parse::<ScriptSpec>(script)?.into()))
        .map(|formatted| formatted.text)
        .or_raise()
}

/// Scripts as an SDMX-ML transformation scheme.
#[pyfunction]
fn scheme(py: Python<'_>, scripts: &str, options: &str) -> PyResult<String> {
    let write = || {
        let scripts = parse::<Vec<ScriptSpec>>(scripts)?.into_iter();
        let scripts = Vec::from_iter(scripts.map(vtl::Script::from));
        vtl::scheme(&scripts, &settings(&parse(options)?)?)
    };
    py.detach(write).or_raise()
}

/// The results, the other names and the definitions of a script.
#[pyfunction]
fn outline(py: Python<'_>, script: &str) -> PyResult<String> {
    let outline = py.detach(|| vtl::outline(&parse::<ScriptSpec>(script)?.into()));
    let outline = outline.or_raise()?;
    let definitions = outline.definitions.iter().map(|own| {
        json!({"subject": own.subject, "script": own.script, "text": own.text, "start": own.start})
    });
    let definitions = Vec::from_iter(definitions);
    let whole =
        json!({"results": outline.results, "names": outline.names, "definitions": definitions});
    Ok(whole.to_string())
}

#[pymodule]
mod _vtl {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        format,
        job::Job,
        main,
        messages::Failure,
        outline,
        report::Report,
        scheme,
        tables::{Rows, Table},
        waiting::{forget_threads, stop_threads},
    };

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        let default_hook = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !vtl::panic_is_handled() {
                default_hook(panic);
            }
        }));
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
