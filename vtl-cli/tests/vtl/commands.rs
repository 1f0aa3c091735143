//! The commands that compute no result, and the help of all.

use std::io::Write;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::machine::words;
use crate::support::{Ran, Scratch};

const DATA: &str = "K,T,X\na,2020Q1,1.5\nb,2020Q1,2\n";

/// Each line, with single blanks between its words, and without the rules of tables.
fn lines(text: &str) -> Vec<String> {
    text.lines()
        .filter(|line| !line.starts_with('─'))
        .map(|line| words(line).join(" "))
        .collect()
}

#[test]
fn check_prints_each_structure_from_structures_alone() {
    let structure = json!({"name": "A", "components": [
        {"name": "K", "role": "Identifier", "data_type": "String"},
        {"name": "X", "role": "Measure", "data_type": "Integer"},
    ]});
    let script = "R <- A > 1; s := 1 / 2; P := A[pivot K, X];";
    let scratch = Scratch::with(&[("s.vtl", script), ("a.json", &structure.to_string())]);
    let shown = lines(
        &scratch
            .run(&words("check s.vtl --structure a.json"))
            .succeeds(),
    );
    let dataset = [
        "R <- a data set",
        "component role type",
        "K Identifier String",
        "bool_var Measure Boolean",
    ];
    assert_eq!(
        shown[..6],
        [&dataset[..], &["", "s := a scalar of type Number"]].concat()
    );
    assert!(shown[7].starts_with("P := undetermined"), "{shown:?}");
}

#[test]
fn syntax_only_needs_no_structure() {
    let scratch = Scratch::with(&[("s.vtl", "R <- A;"), ("bad.vtl", "R <- A +;")]);
    scratch.run(&words("check s.vtl")).fails(4, &["`A`"]);
    assert_eq!(
        scratch.run(&words("check s.vtl --syntax-only")).succeeds(),
        ""
    );
    scratch
        .run(&words("check bad.vtl --syntax-only"))
        .fails(3, &["bad.vtl:1:9"]);
}

#[test]
fn explain_runs_only_with_analyze() {
    let scratch = Scratch::with(&[("s.vtl", "R <- A * 2; Q := A / 0;"), ("A.csv", DATA)]);
    let explain = |flags: &str| {
        scratch.run(&words(&format!(
            "explain s.vtl --data . --id A=K,T {flags}"
        )))
    };
    let (plain, all) = (explain("").succeeds(), explain("--all").succeeds());
    assert!(
        plain.starts_with("stage 1: R\n") && !plain.contains(": Q") && !plain.contains("2 rows"),
        "{plain}"
    );
    assert!(all.contains(": R") && all.contains(": Q"), "{all}");
    let analyzed = explain("--analyze").succeeds();
    assert!(
        analyzed.contains("2 rows in ") && analyzed.contains("scan A: 1 of 1 file opened"),
        "{analyzed}"
    );
    explain("--analyze --only Q").fails(6, &["division by zero"]);
}

fn roles_and_types(structure: &str) -> Vec<String> {
    let structure: Value = serde_json::from_str(structure).unwrap();
    let describe = |own: &Value| {
        ["name", "role", "data_type"]
            .map(|key| own[key].as_str().unwrap())
            .join(" ")
    };
    structure["components"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

#[test]
fn describe_drafts_a_structure_that_a_run_can_use() {
    let scratch = Scratch::with(&[(
        "A.csv",
        "K;TIME_PERIOD;X\na;2020Q1;1,5\na;2020Q2;2\nb;2020Q1;2\n",
    )]);
    let expected = [
        "K Identifier String",
        "TIME_PERIOD Identifier TimePeriod",
        "X Measure Number",
    ];
    let table = scratch.run(&words("describe A.csv")).succeeds();
    assert!(
        table.contains("a draft") && lines(&table).ends_with(&expected.map(String::from)),
        "{table}"
    );
    // A shell makes the file before the command starts.
    scratch.write("A.json", "");
    let draft = scratch
        .run(&words("describe A.csv --format json"))
        .succeeds();
    assert_eq!(roles_and_types(&draft), expected);
    scratch.write("A.json", &draft);
    assert_eq!(
        scratch.run(&words("query sum(A)#X --data .")).succeeds(),
        "5.5\n"
    );
    scratch.write("other.json", draft.replace("Measure", "Attribute"));
    let declared = scratch
        .run(&words("describe A.csv --structure other.json"))
        .succeeds();
    assert!(
        declared.contains("from a structure file")
            && lines(&declared).contains(&"X Attribute Number".into())
    );
    scratch.run(&words("describe B.csv")).fails(7, &["B.csv"]);
}

#[test]
fn fmt_rewrites_what_parses_and_leaves_the_rest() {
    let (untidy, tidy, broken) = ("a<-1+2;// sum\n", "a <- 1 + 2; // sum\n", "b:=(1;");
    let scratch = Scratch::with(&[("a.vtl", untidy), ("b.vtl", broken), ("c.vtl", tidy)]);
    let checked = scratch.run(&words("fmt --check a.vtl c.vtl"));
    assert_eq!(
        (checked.code, checked.stdout.as_str()),
        (Some(1), "a.vtl is not formatted\n")
    );
    assert_eq!(scratch.read("a.vtl"), untidy);
    scratch
        .run(&words("fmt b.vtl a.vtl"))
        .fails(3, &["b.vtl:1:"]);
    assert_eq!(
        [scratch.read("a.vtl"), scratch.read("b.vtl")],
        [tidy, broken]
    );
    assert_eq!(
        scratch.run(&words("fmt --check a.vtl c.vtl")).succeeds(),
        ""
    );
    scratch.write("scheme.xml", "<Structure/>");
    scratch
        .run(&words("fmt scheme.xml"))
        .fails(3, &["only VTL text"]);
    scratch
        .run(&words("fmt absent.vtl"))
        .fails(7, &["absent.vtl"]);
}

#[test]
fn the_examples_are_formatted() {
    let line = "fmt --check examples/trade/balance.vtl examples/sdmx/rules.vtl";
    crate::pages::with_examples().run(&words(line)).succeeds();
}

#[cfg(unix)]
#[test]
fn fmt_keeps_a_link_and_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let scratch = Scratch::with(&[("a.vtl", "a:=1")]);
    std::fs::set_permissions(scratch.path("a.vtl"), PermissionsExt::from_mode(0o440)).unwrap();
    scratch.run(&words("fmt a.vtl")).fails(7, &["read-only"]);
    std::fs::set_permissions(scratch.path("a.vtl"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("a.vtl", scratch.path("link.vtl")).unwrap();
    scratch.run(&words("fmt link.vtl")).succeeds();
    assert!(scratch.path("link.vtl").is_symlink());
    assert_eq!(scratch.read("a.vtl"), "a := 1;\n");
    assert_eq!(
        scratch
            .path("a.vtl")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o640
    );
}

#[test]
fn a_dash_is_standard_input() {
    let scratch = Scratch::with(&[("first.vtl", "a := 20;")]);
    for (line, expected) in [("fmt -", "b <- a + 1;\n"), ("run first.vtl -", "b = 21\n")] {
        let mut child = scratch
            .command(&words(line))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(b"b<-a+1").unwrap();
        assert_eq!(
            Ran::from(child.wait_with_output().unwrap()).succeeds(),
            expected
        );
    }
}

#[test]
fn the_version_is_the_crates() {
    assert_eq!(
        Scratch::with(&[]).run(&["--version"]).succeeds(),
        format!("vtl {}\n", env!("CARGO_PKG_VERSION"))
    );
}

#[test]
fn completions_name_commands_and_flags() {
    let scratch = Scratch::with(&[]);
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = scratch.run(&["completions", shell]).succeeds();
        assert!(
            ["lineage", "partition-by", "memory-limit"]
                .iter()
                .all(|word| script.contains(word)),
            "{shell}"
        );
        assert!(
            !script.contains("--x-") && !script.contains("-l x-"),
            "{shell} offers a flag that is for our tests"
        );
    }
    scratch.run(&words("completions tcsh")).fails(2, &["bash"]);
}

/// The lines under a heading of a help text.
fn section<'h>(help: &'h str, heading: &str) -> Vec<&'h str> {
    help.lines()
        .skip_while(|line| *line != heading)
        .skip(1)
        .take_while(|line| !line.is_empty())
        .collect()
}

/// The help of a command and of all below it, each with the words that name its command.
fn helps(scratch: &Scratch, command: &str) -> Vec<(String, String)> {
    let help = scratch.run(&words(&format!("{command} --help"))).succeeds();
    let below = section(&help, "Commands:")
        .into_iter()
        .filter(|line| !line.starts_with("   "));
    let below = below
        .map(|line| words(line)[0])
        .filter(|name| *name != "help");
    let mut all: Vec<_> = below
        .flat_map(|name| helps(scratch, &format!("{command} {name}")))
        .collect();
    all.push((command.to_owned(), help));
    all
}

#[test]
fn each_command_has_examples_that_parse() {
    let scratch = Scratch::with(&[]);
    let all = helps(&scratch, "");
    assert!(all.len() > 10);
    for (command, help) in all {
        let examples = section(&help, "Examples:");
        assert!(!examples.is_empty(), "vtl{command} has no example");
        for example in examples {
            assert!(
                example.trim().starts_with(&format!("vtl{command}")),
                "{example}"
            );
            let pieces = example.split('\'').zip([false, true].into_iter().cycle());
            let arguments = pieces
                .flat_map(|(piece, is_quoted)| if is_quoted { vec![piece] } else { words(piece) });
            let arguments = arguments
                .skip(1)
                .take_while(|word| !["|", "<", ">"].contains(word));
            // Help is given only if all before it parses, and nothing runs.
            scratch
                .run(&Vec::from_iter(arguments.chain(["--help"])))
                .succeeds();
        }
    }
}

#[test]
fn each_flag_is_explained_in_its_help_and_in_the_manual() {
    let pages = std::fs::read_dir(crate::support::repository().join("docs")).unwrap();
    let manual: String = pages
        .filter_map(|page| std::fs::read_to_string(page.unwrap().path()).ok())
        .collect();
    for (command, help) in helps(&Scratch::with(&[]), "") {
        assert!(
            manual.contains(&format!("vtl{command}")),
            "vtl{command} is not in the manual"
        );
        let lines: Vec<&str> = help.lines().chain([""]).collect();
        let is_flag = |line: &str| line.starts_with("      --") || line.starts_with("  -");
        for pair in lines.windows(2).filter(|pair| is_flag(pair[0])) {
            let (flag, text) = pair[0]
                .trim()
                .split_once("  ")
                .unwrap_or((pair[0], pair[1]));
            let is_explained = text
                .trim()
                .starts_with(|first: char| first.is_alphabetic() || first == '`');
            assert!(is_explained, "vtl{command} {flag} has no help text");
            let name = words(flag)
                .into_iter()
                .find(|word| word.starts_with("--"))
                .unwrap();
            assert!(
                manual.contains(name),
                "vtl{command} {name} is not in the manual"
            );
        }
    }
}

#[test]
fn a_saved_draft_orders_months_as_numbers_and_keeps_codes() {
    let scratch = Scratch::with(&[("M.csv", "SHOP,MONTH,SOLD\n01,1,1.5\n01,2,2.5\n01,10,3.5\n")]);
    let draft = scratch
        .run(&["describe", "M.csv", "--format", "json"])
        .succeeds();
    scratch.write("M.json", draft);
    let query =
        "M[calc SOLD := lag(SOLD over (partition by SHOP order by MONTH))][filter MONTH = 10]";
    let lagged = scratch
        .run(&["query", query, "--data", ".", "--format", "csv"])
        .succeeds();
    assert_eq!(lagged, "SHOP,MONTH,SOLD\n01,10,2.5\n");
}
