//! A name that is one slip from one that would change the outcome is wrong usage. Other unused names are not.

use crate::support::Scratch;

#[test]
fn a_flag_that_misses_the_project_files_name_is_refused() {
    let project = "data.SALES = 'old.csv'\nid.SALES = ['K']\nset.rate_a = 1\nset.rate_b = 2\n";
    let scratch = Scratch::with(&[
        ("vtl.toml", project),
        ("old.csv", "K,X\na,1\n"),
        ("new.csv", "K,X\na,5\n"),
    ]);
    let query = |flags: &[&str]| {
        scratch.run(&[&["query", "SALES * rate_a", "--format", "csv"], flags].concat())
    };
    assert_eq!(
        query(&["--set", "rate_b=3", "--data", "COSTS=new.csv"]).succeeds(),
        "K,X\na,1\n"
    );
    assert_eq!(
        query(&["--set", "rate_a=3", "--data", "SALES=new.csv"]).succeeds(),
        "K,X\na,15\n"
    );
    query(&["--set", "rat_a=3"]).fails(2, &["rat_a", "did you mean rate_a?"]);
    query(&["--data", "SALE=new.csv"]).fails(2, &["did you mean SALES?"]);
    query(&["--id", "SALE=K"]).fails(2, &["did you mean SALES?"]);
}

#[test]
fn a_slip_in_a_structure_file_is_refused() {
    let file = r#"{"date": "2024", "datasets": [{"name": "SALES", "label": "", "components": [
        {"name": "KEY", "role": "Identifier", "data_type": "String", "subset": "areas", "rule": ""},
        {"name": "X", "role": "Measure", "data_type": "Integer", "nullable": false}]}],
        "domains": [{"name": "areas", "enumerated": ["a"]}]}"#;
    let query = |right: &str, wrong: &str, flags: &[&str]| {
        let scratch = Scratch::with(&[
            ("s.json", &file.replace(right, wrong)),
            ("SALES.csv", "KEY,X\na,1\n"),
        ]);
        scratch.run(
            &[
                &[
                    "query",
                    "SALES",
                    "--structure",
                    "s.json",
                    "--data",
                    ".",
                    "--format",
                    "csv",
                ],
                flags,
            ]
            .concat(),
        )
    };
    assert_eq!(query("", "", &[]).succeeds(), "KEY,X\na,1\n");
    query("nullable", "nulable", &[]).fails(2, &["`nulable`", "did you mean `nullable`?"]);
    query("enumerated", "enumerate", &[]).fails(2, &["did you mean `enumerated`?"]);
    query("domains", "Domains", &[]).fails(2, &["did you mean `domains`?"]);
    query(r#""subset": "areas""#, r#""subset": "area""#, &[]).fails(2, &["did you mean areas?"]);
    query("SALES", "SALE", &["--id", "SALES=KEY"]).fails(2, &["did you mean SALES?"]);
    query("", "", &["--id", "SALES=KYE"]).fails(2, &["did you mean KEY?"]);
}
