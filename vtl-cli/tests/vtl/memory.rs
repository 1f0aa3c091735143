//! Data that is larger than memory, or not quite in order.

use crate::machine::{integers, on_a_full_disk, snapshot, sorted_rows, words, write_parquet};
use crate::support::Scratch;

const ROWS: i64 = 40_000;

/// Asserts that a query over shuffled keys must spill, gives these rows when it does, and leaves no file.
#[track_caller]
fn spills(text: &str, flags: &str, expected: impl Iterator<Item = String>) {
    let scratch = Scratch::with(&[]);
    std::fs::create_dir(scratch.path("temp")).unwrap();
    for (name, factor) in [("A", 7919), ("B", 104_729)] {
        let keys = || (0..ROWS).map(|row| row * factor % ROWS);
        let columns = [
            ("G", integers(keys().map(|key| key / 2))),
            ("K", integers(keys())),
            ("V", integers(keys().map(|key| 3 * key))),
        ];
        write_parquet(&scratch.path(&format!("{name}.parquet")), &columns, 2000);
    }
    let flags = format!(
        "--data . --id A=G,K --id B=G,K --format csv --memory-limit 1M --temp-dir temp --x-part-rows 2000 {flags}"
    );
    let arguments = [vec!["query", text], words(&flags)].concat();
    let mut expected: Vec<String> = expected.collect();
    expected.sort_unstable();
    assert!(sorted_rows(&scratch.run(&arguments).succeeds()) == expected);
    on_a_full_disk(&scratch, &arguments).fails(7, &["temp", "File too large"]);
    assert!(snapshot(&scratch.path("temp")).is_empty());
}

/// The sum of a function of each key. A result of one row leaves only the operator under test to spill.
fn total(of: impl Fn(i64) -> i64) -> impl Iterator<Item = String> {
    std::iter::once((0..ROWS).map(of).sum::<i64>().to_string())
}

#[test]
fn a_join_spills() {
    spills("sum(A * B)", "--trust-keys", total(|key| 9 * key * key));
}

#[test]
fn a_grouping_spills() {
    spills(
        "sum(median(A group by K, G)[calc V := cast(V, integer) * K])",
        "--trust-keys",
        total(|key| 3 * key * key),
    );
}

#[test]
fn a_window_spills() {
    let text = "sum(A[calc V := K * lag(V, 1, 0 over (partition by G order by K))])";
    spills(
        text,
        "--trust-keys",
        total(|key| key % 2 * key * 3 * (key - 1)),
    );
}

#[test]
fn a_hierarchical_ruleset_spills() {
    let text =
        "define hierarchical ruleset h (variable rule C) is T = X - Y end hierarchical ruleset;
        coded := A[calc identifier C := if mod(K, 2) = 1 then \"X\" else \"Y\"];
        sum(hierarchy(max(coded group by G, C), h rule C))";
    spills(text, "--trust-keys", total(|key| key % 2 * 3));
}

#[test]
fn the_result_of_a_datapoint_ruleset_spills() {
    let text = "define datapoint ruleset d (variable V) is odd: mod(V, 2) = 1; large: V > 30 end datapoint ruleset;
        check_datapoint(A, d)[keep V]";
    let failures = (0..ROWS).flat_map(|key| {
        let rules = [("odd", key % 2 == 0), ("large", key <= 10)]
            .into_iter()
            .filter(|(_, fails)| *fails);
        rules.map(move |(rule, _)| format!("{},{key},{rule},{}", key / 2, 3 * key))
    });
    spills(text, "--trust-keys", failures);
}

#[test]
fn a_shared_result_spills() {
    let text = "shared := A[calc W := V * 2, X := V + 1]; top := max(shared#W);
        sum(union(sum(shared group by G)[calc identifier S := 1], max(shared group by G)[calc identifier S := 2])[calc Y := V + W + X][keep Y])";
    spills(
        text,
        "--trust-keys",
        total(|key| (12 * key + 1) * (1 + key % 2)),
    );
}

#[test]
fn the_key_check_spills_and_still_finds_a_repeat() {
    spills("sum(A)", "", total(|key| 3 * key));
    let scratch = Scratch::with(&[]);
    let keys = (0..ROWS).map(|row| row * 7919 % ROWS).chain([12_345]);
    write_parquet(&scratch.path("A.parquet"), &[("K", integers(keys))], 2000);
    scratch
        .run(&words("query count(A) --data . --id A=K --memory-limit 1M"))
        .fails(5, &["repeated key", "12345"]);
}

/// Runs a join and a grouping of `A`, which has these keys in row groups of 100, with `B`, whose keys are in order.
fn join_and_grouping(keys: &[i64], check: impl Fn(crate::support::Ran, Vec<String>)) {
    let scratch = Scratch::with(&[]);
    for (name, keys) in [("A", keys.to_vec()), ("B", (0..2000).collect())] {
        let column = |of: fn(i64) -> i64| integers(keys.iter().copied().map(of));
        let columns = [
            ("G", column(|key| key / 10)),
            ("K", column(|key| key)),
            ("V", column(|key| 3 * key)),
        ];
        write_parquet(&scratch.path(&format!("{name}.parquet")), &columns, 100);
    }
    let joined: Vec<_> = (0..2000)
        .map(|key| format!("{},{key},{}", key / 10, 6 * key))
        .collect();
    let grouped: Vec<_> = (0..200)
        .map(|group| format!("{group},{}", 300 * group + 135))
        .collect();
    for (text, mut expected) in [
        ("A + B", joined.clone()),
        ("B + A", joined),
        ("sum(A group by G)", grouped),
    ] {
        expected.sort_unstable();
        for parts in ["", "--x-part-rows 100"] {
            let flags = format!("--data . --id A=G,K --id B=G,K --format csv {parts}");
            check(
                scratch.run(&[vec!["query", text], words(&flags)].concat()),
                expected.clone(),
            );
        }
    }
}

#[test]
fn one_row_out_of_place_near_the_end_changes_no_answer() {
    let mut keys: Vec<i64> = (0..2000).filter(|key| *key != 15).collect();
    keys.insert(1990, 15);
    join_and_grouping(&keys, |ran, expected| {
        assert!(sorted_rows(&ran.succeeds()) == expected)
    });
}

#[test]
fn a_key_repeated_across_row_groups_is_refused() {
    let mut keys: Vec<i64> = (0..2000).collect();
    keys[1900] = 1899;
    join_and_grouping(&keys, |ran, _| {
        ran.fails(5, &["repeated key", "1899"]);
        assert_eq!(ran.stdout, "");
    });
}
