//! `vtl.toml`.

use std::io::Write;
use std::process::Stdio;

use crate::support::{Ran, Scratch, repository, vtl};

const SALES: &str = "SHOP,AMOUNT\nA,10\nB,20\n";
const PROJECT: &str = r#"
scripts = ["rules/rate.vtl", "rules/total.vtl"]

[data]
SALES = "data/sales.csv"

[id]
SALES = ["SHOP"]

[set]
factor = 2
bonus = 0.5
"#;

/// Its total is (10 + 20) * 2 + 0.5.
fn project(more: &str) -> Scratch {
    Scratch::with(&[
        ("p/vtl.toml", &format!("{PROJECT}{more}")),
        ("p/data/sales.csv", SALES),
        ("p/rules/rate.vtl", "scaled := SALES * factor;\n"),
        (
            "p/rules/total.vtl",
            "TOTAL <- sum(scaled)#AMOUNT + bonus;\n",
        ),
    ])
}

fn run_in(scratch: &Scratch, folder: &str, arguments: &[&str]) -> Ran {
    scratch
        .command(arguments)
        .current_dir(scratch.path(folder))
        .output()
        .unwrap()
        .into()
}

#[test]
fn no_command_needs_a_flag() {
    let scratch = project("");
    let ran = run_in(&scratch, "p", &["run"]);
    assert_eq!(
        (ran.stdout.as_str(), ran.stderr.as_str()),
        ("TOTAL = 60.5\n", "")
    );
    assert!(
        run_in(&scratch, "p", &["check"])
            .succeeds()
            .contains("TOTAL <- a scalar of type Number")
    );
    assert!(
        run_in(&scratch, "p", &["lineage"])
            .succeeds()
            .contains("SALES")
    );
    assert!(
        run_in(&scratch, "p", &["explain"])
            .succeeds()
            .contains("stage 1")
    );
    assert_eq!(
        run_in(&scratch, "p", &["query", "sum(SALES)#AMOUNT - factor"]).succeeds(),
        "28\n"
    );
    assert_eq!(
        run_in(&scratch, "p", &["query", "-factor"]).succeeds(),
        "-2\n"
    );
    scratch.write("p/rules/rate.vtl", "scaled:=SALES*factor");
    run_in(&scratch, "p", &["fmt"]).succeeds();
    assert_eq!(
        scratch.read("p/rules/rate.vtl"),
        "scaled := SALES * factor;\n"
    );
}

#[test]
fn the_file_is_found_from_the_script_or_else_from_the_working_directory() {
    let scratch = project("");
    let below = run_in(&scratch, "p/data", &["run"]);
    assert_eq!(
        (below.stdout.as_str(), below.stderr.as_str()),
        ("TOTAL = 60.5\n", "using ../vtl.toml\n")
    );
    assert_eq!(
        scratch
            .run(&["run", "p/rules/rate.vtl", "p/rules/total.vtl"])
            .succeeds(),
        "TOTAL = 60.5\n"
    );
    scratch.run(&["run"]).fails(2, &["no script is given"]);

    let mut command = scratch.command(&["run", "-"]);
    let mut child = command
        .current_dir(scratch.path("p"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(b"x <- factor;")
        .unwrap();
    assert_eq!(
        Ran::from(child.wait_with_output().unwrap()).succeeds(),
        "x = 2\n"
    );

    // A script elsewhere is not of the working directory's project, and a nearer file hides one above.
    scratch.write("alone.vtl", "x <- factor;");
    run_in(&scratch, "p", &["run", "../alone.vtl"]).fails(4, &["`factor`"]);
    scratch.write("p/inner/vtl.toml", "set.factor = 7");
    scratch.write("p/inner/x.vtl", "x <- factor;");
    assert_eq!(
        run_in(&scratch, "p", &["run", "inner/x.vtl"]).succeeds(),
        "x = 7\n"
    );
    run_in(&scratch, "p", &["run", "inner/x.vtl", "rules/rate.vtl"])
        .fails(2, &["two projects", "inner/vtl.toml"]);
}

#[test]
fn a_named_flag_wins_for_its_name_only() {
    let scratch = project("");
    assert_eq!(
        run_in(&scratch, "p", &["run", "--set", "FACTOR=3"]).succeeds(),
        "TOTAL = 90.5\n"
    );
    // The flag's path is relative to the working directory.
    scratch.write("p/data/other.csv", "SHOP,AMOUNT\nA,1\n");
    assert_eq!(
        run_in(&scratch, "p/data", &["run", "--data", "SALES=other.csv"]).succeeds(),
        "TOTAL = 2.5\n"
    );
    run_in(
        &scratch,
        "p",
        &["query", "SALES[sub SHOP = \"A\"]", "--id", "SALES=AMOUNT"],
    )
    .fails(4, &["`SHOP` is a measure"]);

    let scratch = project("[type]\nSALES = { SHOP = \"Integer\", AMOUNT = \"String\" }");
    let checked = run_in(&scratch, "p", &["check", "--type", "SALES=AMOUNT:Number"]).succeeds();
    assert!(
        checked
            .lines()
            .any(|line| line.contains("SHOP") && line.contains("Integer")),
        "{checked}"
    );
}

#[test]
fn a_folder_replaces_all_the_data_of_the_file() {
    let scratch = project("");
    scratch.write("p/new/SALES.csv", "SHOP,AMOUNT\nA,4\n");
    assert_eq!(
        run_in(&scratch, "p", &["run", "--data", "new"]).succeeds(),
        "TOTAL = 8.5\n"
    );
    // The old data does not stand in for what the folder lacks, and what the file says of it is no error.
    run_in(&scratch, "p", &["run", "--data", "rules"])
        .fails(4, &["no input or result called `SALES`"]);
    assert_eq!(
        run_in(&scratch, "p", &["query", "factor", "--data", "rules"]).succeeds(),
        "2\n"
    );
    run_in(&project("[viral]\nSALSE = [\"X\"]"), "p", &["run"])
        .fails(2, &["SALSE, which is no input"]);
}

#[test]
fn a_key_or_the_whole_file_can_be_ignored() {
    let scratch = Scratch::with(&[("vtl.toml", "doubles = true\n[check]\ndoubles = false")]);
    assert_eq!(
        scratch.run(&["query", "0.1 + 0.2"]).succeeds(),
        "0.30000000000000004\n"
    );
    assert_eq!(
        scratch.run(&["query", "0.1 + 0.2", "--doubles"]).succeeds(),
        "0.30000000000000004\n"
    );
    assert_eq!(
        scratch
            .run(&["query", "0.1 + 0.2", "--unset", "doubles"])
            .succeeds(),
        "0.3\n"
    );
    scratch
        .run(&["query", "1", "--unset", "double"])
        .fails(2, &["did you mean `doubles`?"]);
    scratch.write("vtl.toml", "doubles = true\n[query]\ndoubles = false");
    assert_eq!(scratch.run(&["query", "0.1 + 0.2"]).succeeds(), "0.3\n");
    scratch.write("vtl.toml", "not TOML");
    assert_eq!(
        scratch
            .run(&["query", "0.1 + 0.2", "--no-project"])
            .succeeds(),
        "0.3\n"
    );
    assert!(
        scratch
            .run(&["run", "--help"])
            .succeeds()
            .contains("--no-project")
    );
}

#[test]
fn a_command_has_a_table_of_its_own() {
    let scratch = project(
        "[run]\nout = \"out\"\nformat = \"csv\"\nall = true\n\
         [validate]\nscripts = [\"check.vtl\"]\nsummary = \"summary.json\"\nset.factor = 15",
    );
    scratch.write("p/check.vtl", "c := check(SALES > factor);");
    run_in(&scratch, "p/rules", &["run", "--only", "TOTAL"]).succeeds();
    assert!(
        scratch.read("p/out/TOTAL.json").contains("60.5")
            && !scratch.path("p/out/scaled.csv").exists()
    );
    run_in(&scratch, "p/rules", &["run"]).succeeds();
    assert_eq!(
        scratch.read("p/out/scaled.csv").lines().collect::<Vec<_>>(),
        ["SHOP,AMOUNT", "A,20", "B,40"]
    );
    assert!(
        run_in(&scratch, "p", &["run", "--unset", "out"])
            .succeeds()
            .contains("TOTAL = 60.5")
    );
    // The file gives the `--out` that this flag needs.
    std::fs::remove_dir_all(scratch.path("p/out")).unwrap();
    run_in(&scratch, "p", &["run", "--partition-by", "SHOP"]).succeeds();
    assert!(scratch.path("p/out/scaled/SHOP=A").is_dir());

    scratch.write("p/check.vtl", "c:=check(SALES>factor);");
    assert_eq!(
        run_in(&scratch, "p", &["fmt", "--check"]).stdout,
        "check.vtl is not formatted\n"
    );
    run_in(&scratch, "p/rules", &["validate"]).fails(1, &[]);
    let summary: serde_json::Value = serde_json::from_str(&scratch.read("p/summary.json")).unwrap();
    assert_eq!(
        (
            &summary["checks"][0]["checked"],
            &summary["checks"][0]["failed"]
        ),
        (&2.into(), &1.into())
    );
}

#[test]
fn values_keep_their_text() {
    let scratch = Scratch::with(&[
        (
            "vtl.toml",
            "data = [\"a=b\", { B = \"a=b/A.csv\" }]\nid = [\"A=SHOP\", \"B=SHOP\"]\nnull = [\"--\"]\n[set]\n\
          exact = 0.123456789012345678901\nbig = 1_000\nhex = 0x10\ncode = \"01\"\nday = 2024-03-01",
        ),
        ("a=b/A.csv", "SHOP,AMOUNT\nA,--\nB,20\n"),
    ]);
    let value = |expression| scratch.run(&["query", expression]).succeeds();
    assert_eq!(value("exact + big + hex"), "1016.123456789012345678901\n");
    assert_eq!(value("code || day"), "012024-03-01\n");
    assert_eq!(value("sum(A + B)#AMOUNT"), "40\n");
}

#[test]
fn a_wrong_key_or_value_is_shown_with_its_line() {
    for (text, expected) in [
        (
            "\n\nmemory_limit = \"1G\"",
            [
                "vtl.toml:3:1",
                "no key `memory_limit`",
                "did you mean `memory-limit`?",
            ],
        ),
        (
            "[validate]\nreprot = \"r\"",
            [
                "vtl.toml:2:1",
                "under `[validate]`",
                "did you mean `report`?",
            ],
        ),
        (
            "[valdate]",
            [
                "vtl.toml:1:2",
                "no key `valdate`",
                "did you mean `validate`?",
            ],
        ),
        (
            "report = \"r.html\"",
            [
                "vtl.toml:1:1",
                "no key `report`",
                "it belongs under `[run]` or `[validate]`",
            ],
        ),
        (
            "x-portable = true",
            [
                "vtl.toml:1:1",
                "no key `x-portable`",
                "the keys are scripts, data",
            ],
        ),
        ("run = 1", ["vtl.toml:1:1", "is a table", "[run]"]),
        (
            "doubles = \"yes\"",
            ["vtl.toml:1:11", "`doubles`", "expected a boolean"],
        ),
        ("threads = 0", ["vtl.toml:1:11", "`threads`", "zero"]),
        (
            "threads = [1, 2]",
            ["vtl.toml:1:11", "`threads`", "expected a single value"],
        ),
        (
            "memory-limit = \"lots\"",
            ["vtl.toml:1:16", "`memory-limit`", "such as 512M"],
        ),
        (
            "[run]\nformat = \"xls\"",
            ["vtl.toml:2:10", "`format`", "`parquet`, `csv`, `sdmx-csv`"],
        ),
        (
            "scripts = [\n\"a.vtl\",\n{ a = 1 }]",
            ["vtl.toml:3:1", "`scripts`", "a list of values"],
        ),
        (
            "type.A.B = \"Nubmer\"",
            ["vtl.toml:1:12", "`type`", "Nubmer"],
        ),
        ("id = \"SHOP\"", ["vtl.toml:1:6", "`id`", "a name"]),
        (
            "quiet = true\nquiet = false",
            ["vtl.toml:2:1", "not TOML", "duplicate"],
        ),
    ] {
        let ran = Scratch::with(&[("vtl.toml", text)]).run(&["query", "1"]);
        ran.fails(2, &expected);
        assert!(ran.stderr.contains("E203"), "{}", ran.stderr);
    }
    let scratch = Scratch::with(&[("vtl.toml", "\nthread = 1")]);
    let message: serde_json::Value = serde_json::from_str(
        &scratch
            .run(&["query", "1", "--message-format", "json"])
            .stderr,
    )
    .unwrap();
    assert_eq!(
        (&message["location"]["file"], &message["location"]["line"]),
        (&"vtl.toml".into(), &2.into())
    );
    scratch.write("vtl.toml", b"# \xff");
    scratch
        .run(&["query", "1"])
        .fails(2, &["vtl.toml is not UTF-8"]);
    scratch.write("vtl.toml", format!("data = {}", "[".repeat(100_000)));
    scratch.run(&["query", "1"]).fails(2, &["E203"]);
}

#[test]
fn cases_take_no_settings_from_the_file() {
    let scratch = Scratch::with(&[
        ("vtl.toml", "set.x = 1"),
        ("case/transformation.vtl", "r <- x;"),
        ("case/error.txt", "semantic"),
    ]);
    assert!(
        scratch
            .run(&["test", "case"])
            .succeeds()
            .contains("1 passed")
    );
}

#[test]
fn the_example_is_validated_without_flags() {
    let run = |arguments: &str| {
        Ran::from(
            vtl()
                .current_dir(repository().join("examples/sdmx"))
                .args(arguments.split(' '))
                .output()
                .unwrap(),
        )
    };
    let flags =
        run("validate rules.vtl --structure exr-structure.xml --data EXR=exr.xml --no-project");
    let bare = run("validate");
    assert_eq!((bare.code, bare.stdout), (Some(1), flags.stdout));
}

#[test]
fn the_file_in_the_manual_is_accepted() {
    let page = std::fs::read_to_string(repository().join("docs/project.md")).unwrap();
    let text = page
        .split("```")
        .find_map(|block| block.strip_prefix("toml\n"))
        .unwrap();
    let ran = Scratch::with(&[("vtl.toml", text)]).run(&[
        "query",
        "year",
        "--unset=data",
        "--unset=structure",
    ]);
    assert_eq!(ran.succeeds(), "2025\n");
}
