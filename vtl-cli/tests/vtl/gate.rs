//! `vtl run --gate`.

use crate::machine::snapshot;
use crate::support::{Ran, Scratch};

const SCRIPT: &str = "
RATIO <- (100 / IN)[filter K <> \"none\"];
total <- 2 * 21;
BAD <- check(IN > 0 errorlevel 2 invalid);
";

fn gate(scratch: &Scratch, rows: &str, flags: &str) -> Ran {
    scratch.write("IN.csv", format!("K,V\n{rows}"));
    scratch.line(&format!(
        "run s.vtl --data IN=IN.csv --id IN=K --type IN=V:Integer --out out --gate --summary summary.json {flags}"
    ))
}

fn verdict(scratch: &Scratch) -> String {
    let summary: serde_json::Value = serde_json::from_str(&scratch.read("summary.json")).unwrap();
    summary["verdict"].as_str().unwrap().to_owned()
}

#[test]
fn only_a_pass_publishes() {
    let scratch = Scratch::with(&[("s.vtl", SCRIPT)]);
    gate(&scratch, "a,4\nb,5\n", "").fails(0, &["wrote RATIO: 2 points", "wrote BAD: 0 points"]);
    assert_eq!(
        (scratch.rows("RATIO", "out"), verdict(&scratch)),
        ("a,25 b,20".into(), "passed".into())
    );
    assert!(scratch.read("out/total.json").contains("42"));

    let published = snapshot(&scratch.path("out"));
    for (rows, exit, expected, message) in [
        ("a,-4\n", 1, "failed", "nothing was published"),
        // The check reports the zero that the result cannot divide by.
        ("a,0\n", 1, "failed", "nothing was published"),
        ("a,4\nb,five\n", 5, "error", "E529"),
        ("", 5, "error", "nothing was checked"),
        ("none,4\n", 5, "error", "no points in the result RATIO"),
    ] {
        gate(&scratch, rows, "").fails(exit, &[message]);
        assert_eq!(verdict(&scratch), expected, "{rows}");
        assert_eq!(snapshot(&scratch.path("out")), published, "{rows}");
    }
    gate(&scratch, "a,0\n", "--fail-level 3").fails(6, &["E601"]);
    assert_eq!(
        (snapshot(&scratch.path("out")), verdict(&scratch)),
        (published, "error".into())
    );

    gate(&scratch, "a,-4\n", "--fail-level 3").succeeds();
    assert_eq!(scratch.rows("RATIO", "out"), "a,-25");
    gate(&scratch, "none,4\n", "--allow-empty").succeeds();
    assert_eq!(scratch.rows("RATIO", "out"), "");
}

#[test]
fn an_empty_input_fails_although_the_others_pass() {
    let script = "ALL <- union(IN, LATE); BAD := check(IN > 0);";
    let scratch = Scratch::with(&[("s.vtl", script), ("LATE.csv", "K,V\n")]);
    let late = "--data LATE=LATE.csv --id LATE=K --type LATE=V:Integer";
    gate(&scratch, "a,4\n", late).fails(5, &["no points in the input LATE"]);
    assert!(!scratch.path("out").exists());
}

#[test]
fn only_a_list_of_failures_may_be_empty() {
    let rules = r#"define datapoint ruleset d (variable V) is V > 0 errorcode "x" errorlevel 3 end datapoint ruleset;
        define hierarchical ruleset h (variable rule K) is a >= b end hierarchical ruleset;
        c := check(IN > 0 errorcode "x" errorlevel 3); p := check_datapoint(IN, d all_measures);"#;
    for (result, is_list) in [
        ("check_datapoint(IN, d)", true),
        ("check_hierarchy(IN, h rule K)", true),
        ("c[filter not bool_var]", true),
        ("p[filter bool_var = false]", true),
        ("c[filter errorlevel > 2]", true),
        (r#"p[filter errorcode = "x"]"#, true),
        (r#"inner_join(IN, c)[filter K = "late"]"#, false),
        (r#"p[filter bool_var and K = "late"][keep V]"#, false),
    ] {
        let scratch = Scratch::with(&[("s.vtl", &format!("{rules} R <- {result};"))]);
        let ran = gate(&scratch, "a,5\nb,4\n", "");
        assert_eq!(
            ran.code,
            Some(if is_list { 0 } else { 5 }),
            "{result}: {ran:?}"
        );
        assert_eq!(ran.stderr.contains("no points in the result R"), !is_list);
    }
}

#[test]
fn an_empty_result_fails_although_it_is_up_to_date() {
    let scratch = Scratch::with(&[("s.vtl", SCRIPT)]);
    gate(&scratch, "none,4\n", "--if-changed --allow-empty").succeeds();
    gate(&scratch, "none,4\n", "--if-changed").fails(5, &["no points in the result RATIO\n"]);
}

#[test]
fn nothing_is_published_if_a_report_cannot_be_written() {
    let scratch = Scratch::with(&[("s.vtl", SCRIPT)]);
    gate(&scratch, "a,4\n", "--junit s.vtl/junit.xml").fails(7, &["junit.xml"]);
    assert!(!scratch.path("out").exists());
}

#[test]
fn all_checks_run_whichever_results_are_due() {
    let scratch = Scratch::with(&[("s.vtl", SCRIPT)]);
    gate(&scratch, "a,-4\n", "--only RATIO").fails(1, &[]);
    gate(&scratch, "a,-4\n", "--if-changed --fail-level 3").succeeds();
    gate(&scratch, "a,-4\n", "--if-changed --fail-level 3").fails(0, &["RATIO is up to date"]);
    gate(&scratch, "a,-4\n", "--if-changed").fails(1, &[]);
}

#[test]
fn the_gate_judges_as_the_project_validates() {
    let scratch = Scratch::with(&[("s.vtl", SCRIPT)]);
    scratch.write(
        "vtl.toml",
        "[validate]\nfail-level = 3\nout = \"failures\"\n",
    );
    gate(&scratch, "a,-4\n", "").succeeds();
    assert!(!scratch.path("failures").exists());
    scratch.write(
        "vtl.toml",
        "[validate]\nfail-level = 3\n[run]\nfail-level = 2\n",
    );
    gate(&scratch, "a,-4\n", "").fails(1, &[]);
    scratch
        .line("run s.vtl --out out --report r.html")
        .fails(2, &["need --gate"]);
    scratch.line("run s.vtl --gate").fails(2, &["need --out"]);
}
