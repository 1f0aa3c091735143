//! Validates an SDMX message, and writes the report to the path that is given, or to `report.html`.

use std::path::Path;
use std::process::ExitCode;

use vtl::{Config, Input, Script, Session, ValidateOptions, Verdict};

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples/sdmx");
    let mut session = Session::new(Config::default())?;
    session.add_structures(folder.join("exr-structure.xml"));
    session.add_input("EXR", Input::path(folder.join("exr.xml")));

    let rules = Script::file(folder.join("rules.vtl"));
    let report = vtl::block_on(session.validate([rules], &ValidateOptions::default()))?;

    let page = std::env::args().nth(1).unwrap_or("report.html".into());
    std::fs::write(page, report.html()?)?;
    Ok(match report.verdict() {
        Verdict::Passed => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    })
}
