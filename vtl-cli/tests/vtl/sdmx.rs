//! SDMX from the command line.

use crate::support::{Scratch, repository};

const SCHEME: &str = r#"{"meta": {"id": "M"}, "data": {"transformationSchemes": [{
  "id": "TS", "agencyID": "EXAMPLE", "version": "1.0", "vtlVersion": "2.1", "transformations": [
    {"id": "STEP", "result": "R", "isPersistent": true, "expression": "count('EXAMPLE:EXR(1.0)'[keep OBS_STATUS])"}]}]}}"#;

fn example() -> Scratch {
    let read = |name: &str| std::fs::read_to_string(repository().join("examples/sdmx").join(name)).unwrap();
    Scratch::with(&[("structure.xml", &read("exr-structure.xml")), ("exr.xml", &read("exr.xml"))])
}

#[test]
fn a_dataflow_goes_by_any_of_its_names_and_unknown_codes_are_a_warning() {
    let (scratch, urn) = (example(), "urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=EXAMPLE:EXR(1.0)");
    for (in_script, in_flag) in [("EXR", "EXAMPLE:EXR(1.0)"), ("'EXAMPLE:EXR'", "EXR"), ("EXR", urn), ("D", "D")] {
        let query = format!("count({in_script}[filter CURRENCY in CL_CURRENCY])");
        let data = format!("{in_flag}=exr.xml");
        let ran = scratch.run(&["query", &query, "--structure", "structure.xml", "--data", &data, "--format", "csv"]);
        ran.fails(0, &["W560", "\"UDS\" (1)"]);
        assert_eq!(ran.stdout.lines().last(), Some("60"));
    }
}

#[test]
fn a_scheme_runs_as_a_script_and_a_fault_has_its_place() {
    let scratch = example();
    let command = ["run", "scheme.json", "--structure", "structure.xml", "--data", "EXR=exr.xml"];
    scratch.write("scheme.json", SCHEME);
    assert!(scratch.run(&command).succeeds().contains("61"));
    scratch.write("scheme.json", SCHEME.replace("OBS_STATUS", "STATUS"));
    scratch.run(&command).fails(4, &["`STATUS`", "in the transformation STEP of EXAMPLE:TS(1.0)"]);
}

#[test]
fn sdmx_csv_is_checked_against_its_dataflow_and_reads_back() {
    let scratch = example();
    let publish = |script: &str, dataflow: &[&str]| {
        scratch.write("s.vtl", script);
        let inputs = ["run", "s.vtl", "--structure", "structure.xml", "--data", "EXR=exr.xml"];
        scratch.run(&[&inputs[..], &["--out", "out", "--format", "sdmx-csv"], dataflow].concat())
    };
    let dataflow = ["--dataflow", "R=EXAMPLE:EXR(1.0)"];
    publish("R <- EXR;", &[]).fails(2, &["--dataflow"]);
    publish("R <- EXR * 2;", &dataflow).fails(5, &["mandatory attribute OBS_STATUS"]);
    publish("R <- EXR;", &dataflow).fails(5, &["UDS"]);
    publish("R <- EXR[filter CURRENCY <> \"UDS\"];", &dataflow).succeeds();
    assert!(scratch.read("out/R.csv").contains("dataflow,EXAMPLE:EXR(1.0),I,XC,JPY,2024-Q2,-58,A,"));
    let rows = |query: &str, data: &str| {
        let text = scratch.run(&["query", query, "--structure", "structure.xml", "--data", data, "--format", "csv"]);
        text.succeeds().lines().map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(rows("EXR", "EXR=out/R.csv"), rows("EXR[filter CURRENCY <> \"UDS\"]", "EXR=exr.xml"));
}
