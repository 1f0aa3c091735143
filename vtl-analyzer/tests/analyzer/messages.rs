//! Every error and warning of the parser and the analyzer, as its reader sees it.
//!
//! A case in `cases/messages/` is the code that must come first, and a script. The snapshot has all that is reported.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::path::Path;

use vtl_model::{Code, Diagnostic, Span, Stage, codes};

use crate::support::{cases, compile};

/// Underlines a place, on the first line that it touches.
fn excerpt(script: &str, span: Span, mark: &str) -> String {
    let before = &script[..span.range().start];
    let line = before.matches('\n').count() + 1;
    let indent = before.rsplit('\n').next().unwrap().chars().count();
    let marked = &script[span.range()];
    let width = marked.split('\n').next().unwrap().chars().count();
    let text = script.split('\n').nth(line - 1).unwrap();
    if text.len() > 300 {
        return format!("{line:>3} | from column {}, {width} wide", indent + 1);
    }
    let underline = mark.repeat(width.max(1));
    let more = if marked.contains('\n') { "..." } else { "" };
    format!("{line:>3} | {text}\n    | {:indent$}{underline}{more}", "")
}

fn render(script: &str, diagnostic: &Diagnostic) -> String {
    let severity = if diagnostic.is_error() {
        "error"
    } else {
        "warning"
    };
    let mut lines = vec![format!(
        "{severity}[{}]: {}",
        diagnostic.code().id,
        diagnostic.message()
    )];
    if let Some(span) = diagnostic.span() {
        lines.push(excerpt(script, span, "^"));
    }
    for label in diagnostic.labels() {
        lines.push(format!(
            "{} {}",
            excerpt(script, label.span, "-"),
            label.message
        ));
    }
    for note in diagnostic.notes() {
        lines.push(format!("    note: {note}"));
    }
    if let Some(help) = diagnostic.help() {
        lines.push(format!("    help: {help}"));
    }
    lines.join("\n") + "\n"
}

fn messages(topic: &str) -> String {
    let mut text = String::new();
    let mut wrong = String::new();
    for case in cases(&format!("messages/{topic}.txt")) {
        let (code, script) = case.split_once(' ').unwrap_or((&case, ""));
        let diagnostics = compile(script).1.diagnostics;
        let rendered: String = diagnostics.iter().map(|own| render(script, own)).collect();
        // A warning may stand before the error, but a case for a warning has no error.
        let first = diagnostics
            .iter()
            .find(|own| own.is_error())
            .or(diagnostics.first());
        if first.map(|first| first.code().id) != Some(code) {
            writeln!(wrong, "{script}\nmust give {code}, but gave:\n{rendered}").unwrap();
        }
        // The excerpts show a script of one line in full.
        if script.contains('\n') {
            for line in script.lines() {
                writeln!(text, "> {line}").unwrap();
            }
        }
        writeln!(text, "{rendered}").unwrap();
    }
    assert!(wrong.is_empty(), "{wrong}");
    text
}

macro_rules! topics {
    ($($topic:ident),*) => {$(
        #[test]
        fn $topic() {
            insta::assert_snapshot!(messages(stringify!($topic)));
        }
    )*};
}

topics!(
    syntax,
    names,
    types,
    datasets,
    clauses,
    joins,
    aggregates,
    time,
    definitions,
    rulesets,
    routines,
    warnings
);

/// These scripts are too large to write down.
#[test]
fn limits() {
    let numbered =
        |count: usize, item: fn(usize) -> String| (0..count).map(item).collect::<String>();
    let scripts = [
        (
            "a script of over 16 MiB",
            " ".repeat(vtl_parser::MAX_SCRIPT_BYTES + 1),
        ),
        (
            "501 brackets",
            format!("{}1{}", "(".repeat(501), ")".repeat(501)),
        ),
        (
            "501 times `if`",
            format!("{}1{}", "if true then ".repeat(501), " else 2".repeat(501)),
        ),
        ("1,001 syntax errors", "R := ;\n".repeat(1_001)),
        (
            "operators that each call the one before twice",
            numbered(20, |n| {
                format!(
                    "define operator f{} (x integer) is f{n}(f{n}(x)) end operator;\n",
                    n + 1
                )
            }) + "define operator f0 (x integer) is x end operator;\nR := f20(1);",
        ),
        (
            "10,001 components",
            format!(
                "A[calc P := 1{}]",
                numbered(9_997, |n| format!(", P{n} := 1"))
            ),
        ),
        (
            "a pivot of 10,001 values",
            format!(
                "A[pivot K, X] /* pivot: {}*/",
                numbered(10_001, |n| format!("v{n} "))
            ),
        ),
    ];
    let mut text = String::new();
    for (title, script) in scripts {
        let diagnostics = compile(&script).1.diagnostics;
        let last = render(&script, diagnostics.last().expect(title));
        writeln!(text, "# {title}: the last of {}\n{last}", diagnostics.len()).unwrap();
    }
    insta::assert_snapshot!(text);
}

/// The codes of these stages that neither parsing nor analysis gives.
const RAISED_ELSEWHERE: [Code; 3] = [
    // The formatter gives it, and only for a fault of its own.
    codes::NOT_FORMATTED,
    // A run gives it, since a check needs no value.
    codes::SCALAR_UNSET,
    // The readers of inputs give it.
    codes::NO_STRUCTURE,
];

#[test]
fn every_code_of_the_parser_and_the_analyzer_has_a_snapshot() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/analyzer/snapshots");
    let mut snapshots = String::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path
            .extension()
            .is_some_and(|extension| extension == "snap")
        {
            snapshots += &std::fs::read_to_string(path).unwrap();
        }
    }
    let missing: BTreeSet<&str> = codes::all()
        .into_iter()
        .filter(|code| {
            matches!(code.stage, Stage::Syntax | Stage::Semantic) || code.id.starts_with("W4")
        })
        .filter(|code| !RAISED_ELSEWHERE.contains(code))
        .map(|code| code.id)
        .filter(|id| !snapshots.contains(&format!("[{id}]: ")))
        .collect();
    assert!(
        missing.is_empty(),
        "add a case to cases/messages/ for {missing:?}"
    );
}
