//! Rules that several scripts, projects and test cases share.

use crate::support::Scratch;

const DOUBLE: &str = "define operator twice (x integer) returns integer is 2 * x end operator;";

#[test]
fn scripts_take_globs() {
    let scratch = Scratch::with(&[
        ("shared [new]/rules/double.vtl", DOUBLE),
        ("shared [new]/rules/deep/base.vtl", "base := 21;"),
        ("shared [new]/rules/.#double.vtl", "not VTL"),
        ("shared [new]/p/main.vtl", "r <- twice(base);"),
        (
            "shared [new]/p/vtl.toml",
            r#"scripts = ["main.vtl", "../rules/**/*.vtl", "*.vtl"]"#,
        ),
    ]);
    let run = || {
        let mut command = scratch.command(&["run"]);
        crate::support::Ran::from(
            command
                .current_dir(scratch.path("shared [new]/p"))
                .output()
                .unwrap(),
        )
    };
    assert_eq!(run().succeeds(), "r = 42\n");
    scratch.write(
        "shared [new]/p/vtl.toml",
        r#"scripts = ["main.vtl", "../rule/*.vtl"]"#,
    );
    run().fails(7, &["no script matches", "../rule/*.vtl"]);
}

#[test]
fn a_case_uses_the_libraries_of_its_project() {
    let scratch = Scratch::with(&[
        (
            "p [1]/vtl.toml",
            "scripts = \"main.vtl\"\ndoubles = true\n[test]\nscripts = \"lib/*.vtl\"",
        ),
        ("p [1]/lib/double.vtl", DOUBLE),
        ("p [1]/cases/one/transformation.vtl", "r <- twice(21);"),
        (
            "p [1]/cases/one/output.json",
            r#"{"name": "r", "data_type": "Integer", "value": 42}"#,
        ),
        (
            "other.vtl",
            &format!("\n{}", DOUBLE.replace("2 * x", "x +")),
        ),
    ]);
    assert_eq!(
        scratch.line("test .").succeeds(),
        "1 case: 1 passed, 0 failed\n"
    );
    assert!(scratch.line("test . --no-project").stdout.contains("E401"));
    assert!(
        scratch
            .line("test . --script other.vtl")
            .stdout
            .contains("on line 2 of other.vtl")
    );
    scratch.write("p [1]/vtl.toml", "[test]\ndata = \"x\"");
    assert!(
        scratch
            .line("test .")
            .stdout
            .contains("there is no key `data` under `[test]`")
    );
}

#[test]
fn a_routine_is_read_from_the_file_that_its_structure_file_names() {
    let script = r#"R <- eval(top(A) language "SQL" returns dataset {identifier<string> K, measure<integer> V});"#;
    let scratch = Scratch::with(&[
        ("s.vtl", script),
        ("A.csv", "K,V\na,1\nb,5\n"),
        (
            "sql/top.sql",
            "\u{feff}-- The largest.\r\nSELECT K, V FROM _1 WHERE V > 2;\r\n",
        ),
    ]);
    let run = |routine: &str| {
        scratch.write(
            "defs/r.json",
            format!(r#"{{"routines": [{{"name": "top"{routine}}}]}}"#),
        );
        scratch.line("run s.vtl --data A=A.csv --id A=K --structure defs/r.json --out out")
    };
    run(r#", "file": "../sql/top.sql""#).succeeds();
    assert_eq!(scratch.rows("R", "out"), "b,5");
    run(r#", "file": "top.sql""#).fails(7, &["defs/top.sql"]);
    run(r#", "file": "../sql/top.sql", "body": "SELECT 1""#)
        .fails(5, &["both a `body` and a `file`"]);
    run("").fails(5, &["needs a `body` or a `file`"]);
}
