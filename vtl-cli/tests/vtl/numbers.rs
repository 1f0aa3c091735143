//! An exact number stays exact, or the run stops. Each query runs on our operators and on DataFusion's.

use crate::machine::words;
use crate::support::{Ran, Scratch};

/// Runs a query both ways on `A` and `B`, whose identifier is `K`.
fn both_ways(text: &str, [a, b]: [&str; 2], flags: &str) -> [Ran; 2] {
    let scratch = Scratch::with(&[("A.csv", a), ("B.csv", b)]);
    ["", "--x-portable"].map(|way| {
        let flags = format!("--data . --id A=K --id B=K --format csv {flags} {way}");
        scratch.run(&[&["query", text], &words(&flags)[..]].concat())
    })
}

#[track_caller]
fn assert_rows(text: &str, data: [&str; 2], flags: &str, expected: &[&str]) {
    for ran in both_ways(text, data, flags) {
        assert_eq!(rows(&ran.succeeds()), expected, "{text}");
    }
}

#[track_caller]
fn assert_stops(text: &str, data: [&str; 2], flags: &str, cause: &str) {
    both_ways(text, data, flags)
        .iter()
        .for_each(|ran| ran.fails(6, &[cause]));
}

/// The sorted rows of some CSV, without zeros at the end of a fraction.
pub fn rows(csv: &str) -> Vec<String> {
    let row = |line: &str| {
        line.split(',')
            .map(crate::support::shortest_number)
            .collect::<Vec<_>>()
            .join(",")
    };
    let mut rows: Vec<String> = csv.lines().skip(1).map(row).collect();
    rows.sort();
    rows
}

const WIDE: &str = "--type A=X:decimal(38,18) --type B=X:decimal(38,2)";

#[test]
fn a_declared_width_makes_no_double() {
    let data = [
        "K,X\na,31415926535897932.38\nb,\n",
        "K,X\na,0.01\nb,27182818284590452.35\n",
    ];
    let table: [(&str, &[&str]); 9] = [
        ("A * 3", &["a,94247779607693797.14", "b,"]),
        ("B * B[filter K = \"a\"]", &["a,0.0001"]),
        ("A + B", &["a,31415926535897932.39", "b,"]),
        ("A - B", &["a,31415926535897932.37", "b,"]),
        ("mod(B, 0.125)", &["a,0.01", "b,0.1"]),
        (
            "nvl(A, B)",
            &["a,31415926535897932.38", "b,27182818284590452.35"],
        ),
        (
            "if B > 1 then B else A",
            &["a,31415926535897932.38", "b,27182818284590452.35"],
        ),
        (
            "union(A[filter K = \"a\"], B)",
            &["a,31415926535897932.38", "b,27182818284590452.35"],
        ),
        ("sum(B * 2)", &["54365636569180904.72"]),
    ];
    table
        .into_iter()
        .for_each(|(text, expected)| assert_rows(text, data, WIDE, expected));
}

#[test]
fn a_value_past_38_digits_stops_the_run_unless_it_is_left_out() {
    let data = [
        "K,X\na,60000000000000000000\nb,\n",
        "K,X\na,1\nb,4000000000000000000000000\n",
    ];
    for text in [
        "A * 2",
        "A * 6",
        "A + A",
        "nvl(A, 1) + B",
        "nvl(A, B)",
        "nvl(A, 1.0E25)",
        "union(B, A)",
    ] {
        assert_stops(text, data, WIDE, "38 digits");
    }
    assert_rows("if B < 2 then B else A", data, WIDE, &["a,1", "b,"]);
    assert_rows("union(B[filter X < 2], A)", data, WIDE, &["a,1", "b,"]);
}

#[test]
fn cast_text_keeps_its_digits_or_stops() {
    let data = ["K,X\na,0.1\nb,98765432109876543.21\n", "K\na\n"];
    let flags = "--type A=X:String";
    for cast in ["cast(X, number)", "cast(X, number, \"D+.DD\")"] {
        assert_stops(
            &format!("A[calc X := {cast}]"),
            data,
            flags,
            "would lose digits",
        );
        assert_rows(
            &format!("A[filter K = \"a\"][calc X := {cast}]"),
            data,
            flags,
            &["a,0.1"],
        );
    }
    assert_rows(
        "B[calc X := cast(\"98765432109876543\" || \".21\", number)]",
        data,
        flags,
        &["a,98765432109876543.21"],
    );
}

#[test]
fn a_literal_that_would_lose_digits_is_refused() {
    let data = ["K\na\n"; 2];
    for ran in both_ways("0.1234567890123456789012345678901234567891", data, "") {
        ran.fails(3, &["would lose digits"]);
    }
    assert_rows("A[calc X := 1.5E300 > 2.5E-300]", data, "", &["a,true"]);
}

#[test]
fn an_exact_value_is_in_a_set_only_with_all_its_digits() {
    let data = [
        "K,X\na,50000000000000000.5\nb,50000000000000000.7\n",
        "K\na\n",
    ];
    assert_rows(
        "A in {50000000000000000.5, 1.0E300}",
        data,
        "",
        &["a,true", "b,false"],
    );
}

#[test]
fn a_key_that_a_double_would_change_stops_every_join_and_set_operator() {
    let (long, short) = ("K,X\n100000000000000001,1\n", "K,X\n2,1\n");
    let other = "K,X\n100000000000000000,5\n2,6\n";
    let joins = ["inner_join", "left_join", "full_join"]
        .map(|join| format!("{join}(A, B[rename X to Y] as b)"));
    let others = [
        "A + B",
        "exists_in(A, B)",
        "union(A, B)",
        "intersect(A, B)",
        "setdiff(A, B)",
        "symdiff(A, B)",
    ];
    for flags in [
        "--type A=K:Number --type B=K:double",
        "--type A=K:Integer --type B=K:double",
        "--type A=K:Integer --type B=K:Number --doubles",
    ] {
        for text in joins.iter().map(String::as_str).chain(others) {
            assert_stops(text, [long, other], flags, "an exact key would lose digits");
        }
        assert_rows("A + B", [short, other], flags, &["2,7"]);
    }
}
