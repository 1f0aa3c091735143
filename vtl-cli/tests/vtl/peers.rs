//! Other programs read what we write. The checks are in `tests/peers/readers.py`.

use std::process::Command;

use crate::support::{Ran, repository};

#[track_caller]
fn check(name: &str) {
    let output = Command::new(repository().join("target/peers/bin/python"))
        .env_clear()
        .arg(repository().join("vtl-cli/tests/peers/readers.py"))
        .args([env!("CARGO_BIN_EXE_vtl"), name])
        .output();
    Ran::from(output.expect("run scripts/test, which installs the other programs")).succeeds();
}

#[test]
fn pyarrow_duckdb_polars_and_fastparquet_read_the_same_values() {
    check("parquet");
}

#[test]
fn openpyxl_reads_a_workbook() {
    check("workbook");
}

#[test]
fn messages_meet_their_schemas_and_pysdmx_reads_them() {
    check("messages");
}

#[test]
fn a_scheme_meets_its_schema_and_pysdmx_reads_it() {
    check("scheme");
}
