use vtl_model::{Decimal, Value};
use vtl_parser::ast::{ExprKind, StatementKind};
use vtl_parser::{parse, quote_name};

use crate::{expr, script, statement};

#[test]
fn names() {
    let plain = [
        "DS_1.Me_1",
        "_T",
        "1ab_cde",
        "1234_5",
        "2022Q1",
        "1.2.3",
        "1E",
        "SUM",
        "TRUE",
        "time",
        "count",
        "errorlevel",
        "period_indicator",
        "ECB:EXR",
        "SDMX.ECB:EXR(1.0.2)",
        "ECB:EXR(1.+)",
        "ECB:EXR(*):A.USD...",
        "ECB:EXR:....",
        r"ns\DS_1",
    ];
    let quoted = [
        ("'unit price'", "unit price"),
        (r"'it\'s'", "it's"),
        (r"'a\b'", r"a\b"),
        ("‘if’", "if"),
    ];
    for (written, text) in plain.map(|name| (name, name)).into_iter().chain(quoted) {
        let ExprKind::Name(name) = &expr(written).kind else {
            panic!("{written}")
        };
        assert_eq!((name.text.as_str(), name.quoted), (text, written != text));
    }
}

#[test]
fn brackets_that_hold_no_version_are_a_call() {
    for (written, callee) in [
        ("ECB:EXR:A(1, 2)", "ECB:EXR:A"),
        ("ECB:EXR(x)", "ECB:EXR"),
        ("ECB:EXR(1.)", "ECB:EXR"),
    ] {
        assert!(
            matches!(&expr(written).kind, ExprKind::Call { name, .. } if name.text == callee),
            "{written}"
        );
    }
}

#[test]
fn literals() {
    let decimal = |units, scale| Value::Decimal(Decimal { units, scale });
    let string = |text: &str| Value::String(text.to_owned());
    for (written, value) in [
        ("12", Value::Integer(12)),
        ("1E3", Value::Integer(1000)),
        ("9223372036854775807", Value::Integer(i64::MAX)),
        ("-9223372036854775808", Value::Integer(i64::MIN)),
        ("12.", decimal(12, 0)),
        ("12.50", decimal(125, 1)),
        ("1.23e2", decimal(123, 0)),
        ("1E-2", decimal(1, 2)),
        ("123.E-2", decimal(123, 2)),
        ("1.5E+60", Value::Double(1.5e60)),
        ("true", Value::Boolean(true)),
        ("null", Value::Null),
        (r#""\d\""#, string(r"\d\")),
        ("\"two\n// lines\"", string("two\n// lines")),
        ("”pasted“", string("pasted")),
        ("\"a “b”\"", string("a “b”")),
    ] {
        assert_eq!(expr(written).kind, ExprKind::Literal(value), "{written}");
    }
}

#[test]
fn spans_count_bytes_and_comments_are_kept() {
    let text = "\u{feff}/* é */ 'ü'\u{a0}<- -a#b + 1 ; // last";
    let parsed = parse(text, 7);
    let comments: Vec<_> = parsed
        .script
        .comments
        .iter()
        .map(|span| &text[span.range()])
        .collect();
    assert_eq!(comments, ["/* é */", "// last"]);
    let [statement] = &parsed.script.statements[..] else {
        panic!()
    };
    let StatementKind::Assignment {
        target,
        persistent: true,
        value,
    } = &statement.kind
    else {
        panic!()
    };
    let ExprKind::Binary { first, .. } = &value.kind else {
        panic!()
    };
    let spans = [statement.span, target.span, value.span, first.span];
    assert_eq!(
        spans.map(|span| &text[span.range()]),
        ["'ü'\u{a0}<- -a#b + 1", "'ü'", "-a#b + 1", "-a#b"]
    );
    assert_eq!(spans.map(|span| span.script), [7; 4]);
}

#[test]
fn a_script_may_be_empty_or_lack_its_last_semicolon() {
    assert_eq!(script(" // nothing").statements, []);
    assert_eq!(script("a := 1; b <- 2").statements.len(), 2);
}

#[test]
fn a_colon_at_the_start_of_a_rule_ends_its_label() {
    let text =
        "define datapoint ruleset r (variable a) is R1:a > 0; R2:ECB:EXR end datapoint ruleset";
    let StatementKind::DatapointRuleset(ruleset) = statement(text) else {
        panic!()
    };
    let labels: Vec<_> = ruleset
        .rules
        .iter()
        .map(|rule| rule.name.as_ref().unwrap().text.as_str())
        .collect();
    assert_eq!(labels, ["R1", "R2"]);
    assert_eq!(
        script(&format!(
            "{text}; ECB:X := 1; define operator f() is ECB:X end operator"
        ))
        .statements
        .len(),
        3
    );
}

#[test]
fn quoted_names_read_back() {
    for name in ["Me_1", "2022Q1", "_T", "TIME_PERIOD", "value"] {
        assert_eq!(quote_name(name), name);
    }
    for name in [
        "",
        "_",
        "2020",
        "1E3",
        "unit price",
        "it's",
        "if",
        "time",
        "sum",
        "R1:A",
        "größe",
        "a-b",
        "‘x’",
        "//",
    ] {
        let written = quote_name(name);
        assert!(
            matches!(&expr(&written).kind, ExprKind::Name(read) if read.text == name && read.quoted),
            "{written}"
        );
    }
}
