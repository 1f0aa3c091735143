//! SDMX from the command line.

use crate::machine::{sorted_rows, words};
use crate::support::{Ran, Scratch, repository};

const SCHEME: &str = r#"{"meta": {"id": "M"}, "data": {"transformationSchemes": [{
  "id": "TS", "agencyID": "EXAMPLE", "version": "1.0", "vtlVersion": "2.1", "transformations": [
    {"id": "STEP", "result": "R", "isPersistent": true, "expression": "count('EXAMPLE:EXR(1.0)'[keep OBS_STATUS])"}]}]}}"#;

fn example() -> Scratch {
    let read = |name: &str| {
        std::fs::read_to_string(repository().join("examples/sdmx").join(name)).unwrap()
    };
    Scratch::with(&[
        ("structure.xml", &read("exr-structure.xml")),
        ("exr.xml", &read("exr.xml")),
    ])
}

#[test]
fn a_dataflow_goes_by_any_of_its_names_and_unknown_codes_are_a_warning() {
    let (scratch, urn) = (
        example(),
        "urn:sdmx:org.sdmx.infomodel.datastructure.Dataflow=EXAMPLE:EXR(1.0)",
    );
    for (in_script, in_flag) in [
        ("EXR", "EXAMPLE:EXR(1.0)"),
        ("'EXAMPLE:EXR'", "EXR"),
        ("EXR", urn),
        ("D", "D"),
    ] {
        let query = format!("count({in_script}[filter CURRENCY in CL_CURRENCY])");
        let data = format!("{in_flag}=exr.xml");
        let ran = scratch.run(&[
            "query",
            &query,
            "--structure",
            "structure.xml",
            "--data",
            &data,
            "--format",
            "csv",
        ]);
        ran.fails(0, &["W560", "\"UDS\" (1)"]);
        assert_eq!(ran.stdout.lines().last(), Some("60"));
    }
}

#[test]
fn a_scheme_runs_as_a_script_and_a_fault_has_its_place() {
    let scratch = example();
    let command = [
        "run",
        "scheme.json",
        "--structure",
        "structure.xml",
        "--data",
        "EXR=exr.xml",
    ];
    scratch.write("scheme.json", SCHEME);
    assert!(scratch.run(&command).succeeds().contains("61"));
    scratch.write("scheme.json", SCHEME.replace("OBS_STATUS", "STATUS"));
    scratch.run(&command).fails(
        4,
        &["`STATUS`", "in the transformation STEP of EXAMPLE:TS(1.0)"],
    );
}

#[test]
fn sdmx_csv_is_checked_against_its_dataflow_and_reads_back() {
    let scratch = example();
    let publish = |script: &str, dataflow: &[&str]| {
        scratch.write("s.vtl", script);
        let inputs = [
            "run",
            "s.vtl",
            "--structure",
            "structure.xml",
            "--data",
            "EXR=exr.xml",
        ];
        scratch.run(
            &[
                &inputs[..],
                &["--out", "out", "--format", "sdmx-csv"],
                dataflow,
            ]
            .concat(),
        )
    };
    let dataflow = ["--dataflow", "R=EXAMPLE:EXR(1.0)"];
    publish("R <- EXR;", &[]).fails(2, &["--dataflow"]);
    publish("R <- EXR * 2;", &dataflow).fails(5, &["mandatory attribute OBS_STATUS"]);
    publish("R <- EXR;", &dataflow).fails(5, &["UDS"]);
    publish("R <- EXR[filter CURRENCY <> \"UDS\"];", &dataflow).succeeds();
    assert!(
        scratch
            .read("out/R.csv")
            .contains("dataflow,EXAMPLE:EXR(1.0),I,XC,JPY,2024-Q2,-58,A,")
    );
    let rows = |query: &str, data: &str| {
        let text = scratch.run(&[
            "query",
            query,
            "--structure",
            "structure.xml",
            "--data",
            data,
            "--format",
            "csv",
        ]);
        text.succeeds()
            .lines()
            .map(str::to_owned)
            .collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(
        rows("EXR", "EXR=out/R.csv"),
        rows("EXR[filter CURRENCY <> \"UDS\"]", "EXR=exr.xml")
    );
}

/// Reads SDMX-CSV as the example's dataflow. Each row is from `STRUCTURE_ID` to `OBS_VALUE`.
fn read_rows(rows: &[&str]) -> Ran {
    let (scratch, header) = (
        example(),
        "STRUCTURE,STRUCTURE_ID,ACTION,REF_AREA,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS",
    );
    let line = |row: &&str| {
        format!(
            "dataflow,{row},{}\n",
            if row.contains(",D,") { "" } else { "A" }
        )
    };
    scratch.write(
        "d.csv",
        format!("{header}\n{}", rows.iter().map(line).collect::<String>()),
    );
    scratch.run(&words(
        "query EXR#OBS_VALUE --structure structure.xml --data EXR=d.csv --format csv",
    ))
}

#[test]
fn rows_of_another_structure_are_not_passed_over_in_silence() {
    let own = "EXAMPLE:EXR(1.0),I,XA,USD,2020,1";
    assert_eq!(read_rows(&[own]).stderr, "");
    read_rows(&[own, ",I,XA,USD,2021,2"]).fails(5, &["is no AGENCY:ID(VERSION)"]);
    read_rows(&[own, "OTHER:GDP(3.0),I,XA,USD,2021,2"])
        .fails(0, &["also has data of OTHER:GDP(3.0)"]);
    read_rows(&["OTHER:GDP(3.0),I,XA,USD,2021,2"]).fails(
        0,
        &["refers to OTHER:GDP(3.0), but is read as EXAMPLE:EXR(1.0)"],
    );
}

#[test]
fn an_action_finds_its_period_in_any_spelling() {
    let rows = [
        "I,XA,USD,2020-01,1",
        "I,XA,USD,2020-02,2",
        "D,XA,USD,2020-M01,",
        "M,XA,USD,2020-M02,3",
    ];
    let rows = rows.map(|row| format!("EXAMPLE:EXR(1.0),{row}"));
    assert_eq!(
        sorted_rows(&read_rows(&rows.each_ref().map(String::as_str)).succeeds()),
        ["XA,USD,2020M2,3"]
    );
}

#[test]
fn a_deletion_by_an_unknown_dimension_is_refused() {
    let scratch = example();
    let text = scratch.read("exr.xml");
    let (sets, end) = text.split_at(text.rfind("</").unwrap());
    scratch.write(
        "exr.xml",
        format!(
            r#"{sets}<DataSet action="Delete"><Series REF_AREA="XA" CURRENC="USD"/></DataSet>{end}"#
        ),
    );
    scratch
        .run(&words(
            "query EXR --structure structure.xml --data EXR=exr.xml",
        ))
        .fails(5, &["deletes by CURRENC"]);
}

#[test]
fn a_dimension_that_would_read_back_as_null_is_not_written() {
    let scratch = Scratch::with(&[("s.vtl", "R <- A;"), ("A.csv", "K,X\n#N/A,1\n")]);
    let command = "run s.vtl --data . --id A=K --out out --format sdmx-csv --dataflow R=AG:R(1.0)";
    scratch
        .run(&words(command))
        .fails(5, &["the dimension K has no value"]);
}
