//! Each documented limit, from both sides.

use crate::machine::{sorted_rows, words};
use crate::support::{Ran, Scratch};

const TERMS: usize = 10_000;
const MIB: usize = 1 << 20;

/// Runs a script over `A`, a data set with the identifiers `K` and perhaps `C`. Gives the CSV of its result `R`.
fn run_over(data: &str, script: &str) -> Ran {
    let scratch = Scratch::with(&[("A.csv", data), ("s.vtl", script)]);
    let identifiers = if data.starts_with("K,C,") { "K,C" } else { "K" };
    let ran = scratch.run(&words(&format!(
        "run s.vtl --data . --id A={identifiers} --set n=2 --out out --format csv"
    )));
    assert_eq!(
        scratch.path("out").exists(),
        ran.code == Some(0),
        "{}",
        ran.stderr
    );
    Ran {
        stdout: std::fs::read_to_string(scratch.path("out/R.csv")).unwrap_or_default(),
        ..ran
    }
}

fn run(script: &str) -> Ran {
    run_over("K,V\na,1\nb,2\n", script)
}

#[track_caller]
fn gives(script: &str, rows: &[&str]) {
    assert_eq!(sorted_rows(&run(script).succeeds()), rows);
}

fn chain(count: usize, separator: &str, term: impl Fn(usize) -> String) -> String {
    (1..=count).map(term).collect::<Vec<_>>().join(separator)
}

fn sum_of(term: &str) -> String {
    chain(TERMS, " + ", |_| term.to_owned())
}

#[test]
fn a_script_may_have_16_mib() {
    let script = |bytes: usize| format!("R <- A; /*{}*/", "x".repeat(bytes - 12));
    gives(&script(16 * MIB), &["a,1", "b,2"]);
    run(&script(16 * MIB + 1)).fails(3, &["16 MiB"]);
}

#[test]
fn brackets_and_calls_may_be_500_deep() {
    for (open, rows) in [
        ("(", ["a,1", "b,2"]),
        ("abs(", ["a,1", "b,2"]),
        ("(A + ", ["a,501", "b,1002"]),
    ] {
        let script = |depth| format!("R <- {}A{};", open.repeat(depth), ")".repeat(depth));
        gives(&script(500), &rows);
        run(&script(501)).fails(3, &["500"]);
    }
    run(&format!("R <- {}", "(".repeat(100_000))).fails(3, &["500"]);
}

#[test]
fn a_long_sum_of_scalars() {
    gives(
        &format!("s := {}; R <- A * s;", sum_of("n")),
        &["a,20000", "b,40000"],
    );
}

#[test]
fn a_long_sum_of_components() {
    gives(
        &format!("R <- A[calc V := {}];", sum_of("V")),
        &["a,10000", "b,20000"],
    );
    gives(
        &format!("R <- A[calc V := if V > 1 then {} else 0];", sum_of("V")),
        &["a,0", "b,20000"],
    );
}

#[test]
fn a_long_sum_of_data_sets() {
    gives(&format!("R <- {};", sum_of("A")), &["a,10000", "b,20000"]);
    gives(
        &format!("R <- if A > 1 then {} else A;", sum_of("A")),
        &["a,1", "b,20000"],
    );
}

#[test]
fn a_long_chain_of_else_if() {
    let branches = chain(TERMS, " ", |term| {
        format!("if V = {} then {term} else", TERMS + 2 - term)
    });
    gives(
        &format!("R <- A[calc V := {branches} 0];"),
        &["a,0", "b,10000"],
    );
}

#[test]
fn a_long_chain_of_else_if_on_data_sets() {
    let branches = chain(TERMS, " ", |term| {
        format!("if A = {} then B * {term} else", TERMS + 2 - term)
    });
    gives(
        &format!("B := sum(A + 1 group by K); R <- {branches} B;"),
        &["a,2", "b,30000"],
    );
}

#[test]
fn a_long_chain_of_or_and_a_large_set() {
    gives(
        &format!(
            "R <- A[filter {}];",
            chain(TERMS, " or ", |term| format!("V = {}", TERMS + 2 - term))
        ),
        &["b,2"],
    );
    gives(
        &format!(
            "R <- A[filter V in {{{}}}];",
            chain(TERMS, ", ", |term| (term + 1).to_string())
        ),
        &["b,2"],
    );
}

#[test]
fn a_long_datapoint_ruleset() {
    let rules = chain(TERMS, "; ", |rule| format!("V <> {}", TERMS + 1 - rule));
    let script =
        format!("define datapoint ruleset d (variable V) is {rules} end datapoint ruleset;");
    gives(
        &(script + "R <- check_datapoint(A, d)[keep V];"),
        &["a,10000,1", "b,9999,2"],
    );
}

#[test]
fn a_long_hierarchical_ruleset() {
    let define = |rules| {
        format!(
            "define hierarchical ruleset h (variable rule K) is {rules} end hierarchical ruleset;"
        )
    };
    let data = format!(
        "K,V\nc0,1\n{}\n",
        chain(TERMS, "\n", |code| format!("c{code},{}", code / TERMS + 1))
    );
    let many_rules = define(chain(TERMS, "; ", |rule| {
        format!("c{} = c{rule}", rule - 1)
    }));
    let script = format!("{many_rules} R <- check_hierarchy(A, h rule K)[keep imbalance];");
    assert_eq!(
        sorted_rows(&run_over(&data, &script).succeeds()),
        ["c9999,10000,-1"]
    );
    let script = format!("{many_rules} R <- hierarchy(A, h rule K)[filter K = \"c0\"];");
    assert_eq!(sorted_rows(&run_over(&data, &script).succeeds()), ["c0,2"]);
    let long_rule = define(format!(
        "T = {}",
        chain(TERMS, " + ", |code| format!("c{code}"))
    ));
    assert_eq!(
        sorted_rows(&run_over(&data, &(long_rule + "R <- hierarchy(A, h rule K);")).succeeds()),
        ["T,10001"]
    );
}

#[test]
fn operators_may_expand_to_a_million_nodes() {
    // Each call expands to 9,999 nodes.
    let define = format!(
        "define operator f (x boolean) is {} end operator;",
        chain(5000, " or ", |_| "x".into())
    );
    let calling = |calls| {
        let condition = chain(calls, " or ", |_| "f(B)".into());
        run_over(
            "K,B\na,false\nb,true\n",
            &format!("{define} R <- A[filter {condition}];"),
        )
    };
    assert_eq!(sorted_rows(&calling(99).succeeds()), ["b,true"]);
    calling(101).fails(4, &["1,000,000"]);
}

#[test]
fn a_data_set_may_have_10000_components() {
    let table = |measures, value: &str| {
        format!(
            "K,{}\na,{}\n",
            chain(measures, ",", |measure| format!("m{measure}")),
            chain(measures, ",", |_| value.into())
        )
    };
    assert!(
        run_over(&table(9999, "1"), "R <- sum(union(A, A) + A group by K);").succeeds()
            == table(9999, "2")
    );
    run_over(&table(9999, "1"), "R <- A[calc one_more := 1];").fails(4, &["10,000"]);
    run_over(&table(10_000, "1"), "R <- A;").fails(5, &["limit of 10000"]);
}

#[test]
fn a_pivot_may_give_10000_components() {
    let pivot = |values| {
        run_over(
            &format!(
                "K,C,V\n{}\n",
                chain(values, "\n", |value| format!("a,c{value:05},{value}"))
            ),
            "R <- A[pivot C, V];",
        )
    };
    assert!(
        sorted_rows(&pivot(9999).succeeds())
            == [format!("a,{}", chain(9999, ",", |value| value.to_string()))]
    );
    pivot(10_000).fails(6, &["10,000"]);
}

#[test]
fn a_csv_record_may_have_64_mib() {
    let length = |bytes: usize| {
        let scratch = Scratch::with(&[("A.csv", &format!("K,T\na,{}\n", "x".repeat(bytes - 2)))]);
        scratch.run(&words(
            "query length(A) --data . --id A=K --type A=T:String --format csv",
        ))
    };
    assert_eq!(
        sorted_rows(&length(64 * MIB).succeeds()),
        [format!("a,{}", 64 * MIB - 2)]
    );
    length(64 * MIB + 1).fails(5, &["64 MiB", "line 2"]);
}

fn with_structure_file(text: &str) -> Ran {
    Scratch::with(&[("structure", text)]).run(&words("query 1+1 --structure structure"))
}

fn json_with(extra: &str) -> Ran {
    with_structure_file(&format!(r#"{{"name": "n", "value": 1, "extra": {extra}}}"#))
}

fn xml_with(extra: &str) -> Ran {
    let codelist = r#"<Codelist agencyID="X" id="CL" version="1.0"><Code id="A"/></Codelist>"#;
    with_structure_file(&format!(
        "<Structure>{extra}<Structures><Codelists>{codelist}</Codelists></Structures></Structure>"
    ))
}

#[test]
fn a_json_value_may_have_64_mib() {
    let value = |bytes| json_with(&format!("\"{}\"", "x".repeat(bytes)));
    assert_eq!(value(64 * MIB - 2).succeeds(), "2\n");
    value(64 * MIB + 1).fails(5, &["64 MiB"]);
}

#[test]
fn an_xml_value_may_have_64_mib() {
    let value = |bytes| xml_with(&format!("<a>{}</a>", "x".repeat(bytes)));
    assert_eq!(value(64 * MIB - 2).succeeds(), "2\n");
    value(64 * MIB + 1).fails(5, &["64 MiB"]);
}

#[test]
fn json_and_xml_may_nest_128_deep() {
    for (read, open, close) in [
        (json_with as fn(&str) -> Ran, "[", "]"),
        (xml_with, "<a>", "</a>"),
    ] {
        let nested = |depth: usize| read(&(open.repeat(depth - 1) + &close.repeat(depth - 1)));
        assert_eq!(nested(128).succeeds(), "2\n");
        nested(129).fails(5, &["128"]);
        nested(100_000).fails(5, &["128"]);
    }
}
