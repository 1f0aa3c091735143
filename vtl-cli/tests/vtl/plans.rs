//! Snapshots of physical plans, as `vtl explain` prints them.

use crate::machine::words;
use crate::support::Scratch;

/// `S` and `T` have 400 points in sorted files, `U` the same in files that overlap, and `CODES` has four.
fn inputs() -> Scratch {
    let scratch = Scratch::with(&[("CODES.csv", "K,NAME\nk0,a\nk1,b\nk2,c\nk3,d\n")]);
    let point = |at: usize| format!("k{},{},{}\n", at / 50, 2000 + at % 50, at % 7);
    for file in 0..8 {
        let sorted = String::from_iter((50 * file..50 * file + 50).map(point));
        let scattered = String::from_iter((file..400).step_by(8).rev().map(point));
        for (name, rows) in [("S", &sorted), ("T", &sorted), ("U", &scattered)] {
            scratch.write(&format!("{name}/{file}.csv"), format!("K,N,X\n{rows}"));
        }
    }
    scratch
}

#[test]
fn each_way_to_bring_keys_together_has_its_plan() {
    let scratch = inputs();
    let scripts = [
        "R <- (S + T)[filter X > 3];",
        "R <- S * U;",
        "R <- left_join(U, CODES using K);",
        "R <- sum(U group by K);",
        "R <- sum(S);",
        "R <- U[calc Y := rank(over(partition by N order by K))];",
        "R <- S - sum(U group by N);",
        "R <- union(S, U);",
    ];
    let explain = |script: &str| {
        scratch.write("s.vtl", script);
        let ids = "--id S=K,N --id T=K,N --id U=K,N --id CODES=K";
        let line = format!("explain s.vtl --data . {ids} --x-part-rows 50");
        format!("{script}\n{}", scratch.run(&words(&line)).succeeds())
    };
    insta::assert_snapshot!(String::from_iter(scripts.map(explain)));
}

#[test]
fn planning_runs_nothing() {
    let scratch = inputs();
    // The join would run this grouping first, to learn its size.
    scratch.write("s.vtl", "R <- S - sum((U / 0) group by N);");
    let line = "explain s.vtl --data . --id S=K,N --id U=K,N --x-part-rows 50";
    let plans = scratch.run(&words(line)).succeeds();
    assert!(plans.contains("first, store and count"), "{plans}");
    let analyzed = scratch.run(&words(&format!("{line} --analyze")));
    analyzed.fails(6, &["division by zero"]);
}
