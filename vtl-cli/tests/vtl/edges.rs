//! Values and names at the edges of the language, where a wrong answer would be easy to miss.

use crate::machine::words;
use crate::support::{Ran, Scratch};

/// Runs a query on `A`, whose identifier is `K`.
fn query(text: &str, data: &str, flags: &str) -> Ran {
    let routines = r#"{"routines": [{"name": "echo", "language": "SQL", "body": "SELECT $1"},
        {"name": "whole", "language": "SQL", "body": "SELECT K FROM _1"}]}"#;
    let scratch = Scratch::with(&[("A.csv", data), ("B.csv", "K\n5\n"), ("s.json", routines)]);
    let flags = format!("--data . --id A=K --id B=K --structure s.json --format csv {flags}");
    scratch.run(&[&["query", text], &words(&flags)[..]].concat())
}

fn last_line(text: &str, data: &str) -> String {
    query(text, data, "")
        .succeeds()
        .lines()
        .last()
        .unwrap()
        .to_owned()
}

#[test]
fn a_small_spread_of_large_exact_values_is_kept() {
    assert_eq!(
        last_line(
            "var_samp(A)",
            "K,X\na,1000000000000000001\nb,1000000000000000002\nc,1000000000000000003\n"
        ),
        "1"
    );
    assert_eq!(
        last_line(
            "stddev_pop(A)",
            "K,X\na,10000000000000.25\nb,10000000000000.75\n"
        ),
        "0.25"
    );
}

#[test]
fn a_routine_is_held_to_the_constraints_of_its_result() {
    let echo = |value| format!(r#"eval(echo({value}) language "SQL" returns integer {{1, 5}})"#);
    assert_eq!(last_line(&echo(5), "K\n1\n"), "5");
    query(&echo(7), "K\n1\n", "").fails(6, &["breaks the constraint"]);
    let whole =
        r#"eval(whole(A) language "SQL" returns dataset {identifier<integer [value < 2]> K})"#;
    query(whole, "K\n1\n2\n", "--type A=K:Integer").fails(6, &["breaks the constraint"]);
}

#[test]
fn an_unpadded_field_of_a_mask_leaves_digits_for_the_next() {
    let read = |text| {
        last_line(
            &format!(r#"cast("{text}", date, "{{D}}DMMYYYY")"#),
            "K\n1\n",
        )
    };
    assert_eq!(
        ["1012021", "11012021"].map(read),
        ["2021-01-01", "2021-01-11"]
    );
}

#[test]
fn a_filled_point_between_two_frequencies_is_in_no_series_of_its_own() {
    let data = "K,X,F\n2020-01-31,1,M\n2020-03-31,2,M\n2020-06-30,10,Q\n";
    let text =
        "flow_to_stock(fill_time_series(A[calc attribute F := F], single)[calc X := nvl(X, 0)])";
    query(text, data, "--type A=F:Duration --type A=K:Date").fails(
        6,
        &["`F` is null at a point whose key has several frequencies"],
    );
}

#[test]
fn a_parameter_that_hides_an_input_in_another_case_is_warned_of() {
    let ran = query(
        "define operator f (a dataset) is A end operator; f(B)",
        "K\n1\n",
        "",
    );
    ran.fails(0, &["W406"]);
    assert_eq!(ran.stdout, "K\n5\n");
}
