//! `vtl test`, and the cases under `testdata/cases`.

use crate::support::{Ran, Scratch, repository, vtl};

fn passes_with(flags: &[&str]) {
    let mut command = vtl();
    command
        .args(["test", "--exact-types"])
        .arg(repository().join("testdata/cases"))
        .args(flags);
    let ran = Ran::from(command.output().unwrap());
    assert_eq!(ran.code, Some(0), "{}{}", ran.stdout, ran.stderr);
}

#[test]
fn our_cases_pass() {
    passes_with(&[]);
}

#[test]
fn our_cases_pass_without_rewrites() {
    passes_with(&["--x-no-rewrites"]);
}

#[test]
fn our_cases_pass_on_the_operators_of_datafusion() {
    passes_with(&["--x-portable"]);
}

#[test]
fn our_cases_pass_in_tiny_parts() {
    passes_with(&["--x-part-rows", "2"]);
}

fn structure(name: &str, measure_type: &str) -> String {
    format!(
        r#"{{"name": "{name}", "components": [{{"name": "T", "role": "Identifier", "data_type": "TimePeriod"}},
            {{"name": "X", "role": "Measure", "data_type": "{measure_type}"}}]}}"#
    )
}

fn case(script: &str, expected: &str) -> Scratch {
    Scratch::with(&[
        ("all/one/transformation.vtl", script),
        ("all/one/input.json", &structure("A", "Integer")),
        ("all/one/A.csv", "T,X\n2020Q1,2\n2020Q2,3\n2020Q3,\n"),
        ("all/one/output.json", &structure("R", "Number")),
        ("all/one/R.csv", expected),
    ])
}

#[track_caller]
fn differences(scratch: &Scratch, flags: &[&str]) -> Vec<String> {
    let ran = scratch.run(&[&["test", "all"], flags].concat());
    assert_eq!(ran.code, Some(1), "{ran:?}");
    assert!(
        ran.stdout.ends_with("1 case: 0 passed, 1 failed\n"),
        "{}",
        ran.stdout
    );
    ran.stdout
        .lines()
        .filter_map(|line| line.strip_prefix("  "))
        .map(str::to_owned)
        .collect()
}

#[test]
fn values_are_compared_by_type_in_any_order() {
    let scratch = case("R := A / 3;", "x,T\n,2020-Q3\n1.0,2020-Q2\n0.667,2020-Q1\n");
    assert_eq!(
        scratch.run(&["test", "all"]).succeeds(),
        "1 case: 1 passed, 0 failed\n"
    );
}

#[test]
fn a_difference_is_shown_point_by_point() {
    let scratch = case("R := A * 2;", "T,X\n2020Q1,4.1\n2020Q3,0\n2020Q4,8\n");
    let expected = [
        "R: changed [T = 2020Q1] X = 4, expected 4.1",
        "R: changed [T = 2020Q3] X = null, expected 0",
        "R: missing [T = 2020Q4] X = 8",
        "R: extra [T = 2020Q2] X = 6",
    ];
    assert_eq!(differences(&scratch, &[]), expected);
    let of_type =
        "R: changed component X: Measure of type Integer, expected Measure of type Number";
    assert_eq!(differences(&scratch, &["--exact-types"]), [of_type]);
}

#[test]
fn a_result_must_exist_and_have_the_expected_components() {
    assert_eq!(
        differences(&case("Q := A;", ""), &[]),
        ["R: the script assigns no data set of this name"]
    );
    assert_eq!(
        differences(&case("R := A > 1;", ""), &[]),
        [
            "R: missing component X: Measure of type Number",
            "R: extra component bool_var: Measure of type Boolean"
        ]
    );
}

#[test]
fn an_error_must_be_expected_and_of_the_expected_kind() {
    let scratch = case("\nR := A / 0;", "");
    assert_eq!(
        differences(&scratch, &[]),
        ["error E601 on line 2: division by zero"]
    );
    scratch.write("all/one/error.txt", "semantic\n");
    assert_eq!(
        differences(&scratch, &[]),
        ["expected a semantic error, but got error E601 on line 2: division by zero"]
    );
    scratch.write("all/one/error.txt", "runtime\n");
    scratch.run(&["test", "all"]).succeeds();
    scratch.write("all/one/transformation.vtl", "R := A;");
    assert_eq!(
        differences(&scratch, &[]),
        ["expected a runtime error, but the script ran"]
    );
}

#[test]
fn flags_come_from_the_folders_above_too() {
    let scratch = case("R := A[filter X > least];", "T,X\n2020Q2,3\n");
    scratch.write("all/flags.txt", "--set least=2\n");
    scratch.run(&["test", "all/one"]).succeeds();
    scratch.write("all/flags.txt", "--sett least=2\n");
    assert!(differences(&scratch, &[])[0].contains("in flags.txt: unexpected argument '--sett'"));
}

#[test]
fn a_path_among_the_flags_starts_from_their_folder() {
    let scratch = case("R := (B + C) / 2;", "T,X\n2020Q1,2\n2020Q2,3\n2020Q3,\n");
    scratch.write("all/B.json", structure("B", "Integer"));
    scratch.write("all/common/C.csv", scratch.read("all/one/A.csv"));
    scratch.write("all/common/C.json", structure("C", "Integer"));
    scratch.write(
        "all/flags.txt",
        "--structure=B.json --data B=one/A.csv --data common",
    );
    scratch.run(&["test", "all"]).succeeds();
}

#[test]
fn a_result_whose_points_are_not_compared_is_named() {
    let scratch = case("R := A * 2;", "");
    std::fs::remove_file(scratch.path("all/one/R.csv")).unwrap();
    let ran = scratch.run(&["test", "all"]);
    assert!(
        ran.stderr.contains("only structures") && ran.stderr.contains("R.csv"),
        "{}",
        ran.stderr
    );
    ran.succeeds();
}

#[test]
fn testing_nothing_is_not_passing() {
    let scratch = Scratch::with(&[("empty/notes.txt", "")]);
    scratch
        .run(&["test", "empty"])
        .fails(2, &["there is no case in empty"]);
    scratch.run(&["test", "absent"]).fails(7, &["absent"]);
}

#[test]
fn nothing_that_a_case_expects_goes_uncompared() {
    let points = "T,X\n2020Q1,4\n2020Q2,6\n2020Q3,\n";
    let scratch = case(
        "R := A * 2; other := A;",
        "T,X,SHARE\n2020Q1,4,1\n2020Q2,6,1\n2020Q3,,1\n",
    );
    assert!(differences(&scratch, &[])[0].contains("SHARE"));
    scratch.write("all/one/R.csv", points);
    scratch.run(&["test", "all"]).succeeds();

    scratch.write("all/one/other.csv", points);
    assert_eq!(
        differences(&scratch, &[]),
        ["other: other.csv has expected points, but output.json does not list it"]
    );
    std::fs::remove_file(scratch.path("all/one/other.csv")).unwrap();
    std::fs::rename(scratch.path("all/one/R.csv"), scratch.path("all/one/r.csv")).unwrap();
    assert!(differences(&scratch, &[])[0].contains("is r.csv meant to be it?"));
}
