//! `vtl diff`, and the order and the files that `vtl query` gives.

use serde_json::{Value, json};

use crate::machine::words;
use crate::support::{Ran, Scratch};

fn run(scratch: &Scratch, line: &str) -> Ran {
    scratch.run(&words(line))
}

/// The rows of CSV after the header. The exit must be 1 exactly if there are any.
#[track_caller]
fn rows(scratch: &Scratch, arguments: &str) -> Vec<String> {
    let ran = run(scratch, &format!("diff {arguments} --format csv"));
    let rows = Vec::from_iter(ran.stdout.lines().skip(1).map(str::to_owned));
    assert_eq!(ran.code, Some((!rows.is_empty()).into()), "{ran:?}");
    rows
}

fn between(old: &str, new: &str, flags: &str) -> Vec<String> {
    let scratch = Scratch::with(&[("old.csv", old), ("new.csv", new)]);
    rows(&scratch, &format!("old.csv new.csv --id K {flags}"))
}

#[test]
fn the_largest_revisions_come_first() {
    let old = "K,X,S\na,1,p\nb,2.5,p\nc,,p\nd,4,p\ne,5,p\nf,6,p\n";
    let new = "S,X,K\np,1.5,a\np,-1,b\np,0,c\nq,4.0,d\np,5,e\np,7,g\n";
    let expected = [
        "changed,b,X,2.5,-1,-3.5",
        "changed,a,X,1,1.5,0.5",
        "changed,c,X,,0,",
        "changed,d,S,p,q,",
        "added,g,X,,7,",
        "added,g,S,,p,",
        "removed,f,X,6,,",
        "removed,f,S,p,,",
    ];
    assert_eq!(between(old, new, ""), expected);
    assert_eq!(between(old, new, "--limit 1"), expected[..1]);
    assert_eq!(between(old, old, ""), [""; 0]);
}

#[test]
fn no_digit_is_lost() {
    let nines = "9".repeat(38);
    let cases = [
        ("9007199254740993", "9007199254740992", "-1".to_owned()),
        (
            "0.10000000000000000000001",
            "0.1",
            "-0.00000000000000000000001".to_owned(),
        ),
        (
            &nines,
            &format!("-{nines}"),
            format!("-1{}8", "9".repeat(37)),
        ),
        (&nines, "0.5", format!("-{}8.5", "9".repeat(37))),
    ];
    for (old, new, difference) in cases {
        let found = between(
            &format!("K,X\na,{old}\n"),
            &format!("K,X\na,{new}\n"),
            "--doubles",
        );
        assert_eq!(found, [format!("changed,a,X,{old},{new},{difference}")]);
    }
}

#[test]
fn a_tolerance_includes_its_bound_also_for_doubles() {
    let (old, new) = ("K,X\na,1\nb,1\nc,\n", "K,X\na,1.1\nb,1.11\nc,0\n");
    for flags in ["--tolerance 0.1", "--tolerance 1e-1 --type X:double"] {
        assert_eq!(
            between(old, new, flags),
            ["changed,b,X,1,1.11,0.11", "changed,c,X,,0,"]
        );
    }
    let scratch = Scratch::with(&[("a.csv", old)]);
    run(&scratch, "diff a.csv a.csv --id K --tolerance -1").fails(2, &["not negative"]);
}

const TYPED: &str = "--data in --id A=K,T --type A=K:Integer --type A=T:TimePeriod";

fn with_input() -> Scratch {
    let data = "K,T,X,S\n1,2020Q1,0.1,\n2,2020M3,,\"\"\n3,2020,7,x\n";
    Scratch::with(&[
        ("in/A.csv", data),
        ("s.vtl", "R <- A; total <- sum(A#X)#X;"),
    ])
}

#[test]
fn formats_layouts_and_spellings_make_no_difference() {
    let scratch = with_input();
    for flags in [
        "parquet",
        "csv --format csv --periods sdmx",
        "lake --partition-by T",
        "doubles --doubles",
    ] {
        run(&scratch, &format!("run s.vtl {TYPED} --out {flags}")).succeeds();
    }
    scratch.write(
        "bare.csv",
        "t,k,X,S\n2020-Q1,01,0.10,\n2020-03,2,,\"\"\n2020-A1,3,7.0,x\n",
    );
    for sides in [
        "parquet csv",
        "lake doubles",
        "csv/R.csv lake/R",
        "bare.csv parquet/R.parquet",
        "lake/R bare.csv",
        "csv/total.json lake/total.json",
    ] {
        assert_eq!(rows(&scratch, sides), [""; 0], "{sides}");
    }
    // The empty String is no null, and a key that is no Integer is a new key.
    scratch.write(
        "bare.csv",
        "T,K,X,S\n2020Q1,1,0.1,\n2020M3,2,,\n2020,x3,7,x\n",
    );
    let found = rows(&scratch, "parquet/R.parquet bare.csv");
    assert_eq!(
        found[..2],
        ["changed,2,2020M3,S,\"\",,", "added,x3,2020,X,,7,"]
    );
}

#[test]
fn types_that_are_inferred_hide_nothing_and_add_nothing() {
    let found = between("K,S\na,01\nb,2\n", "K,S\na,1\nb,2\n", "");
    assert_eq!(found, ["changed,a,S,01,1,"]);
    let found = between("K,S\na,NA\nb,ZA\n", "K,S\na,\nb,\n", "");
    assert_eq!(found, ["changed,a,S,NA,,", "changed,b,S,ZA,,"]);
    let scratch = Scratch::with(&[
        ("in/A.csv", "K,T,S\na,2020,1.5\nb,2021,2\n"),
        ("bare.csv", "K,T,S\na,2020,1.50\nb,2021,2\n"),
        ("s.vtl", "R <- A;"),
    ]);
    let types = "--id A=K --type A=T:TimePeriod --type A=S:String";
    run(&scratch, &format!("run s.vtl --data in {types} --out out")).succeeds();
    let found = rows(&scratch, "out/R.parquet bare.csv");
    assert_eq!(found, ["changed,a,S,1.5,1.50,"]);
}

#[test]
fn folders_are_compared_by_name_with_their_structures_and_scalars() {
    let scratch = with_input();
    scratch.write(
        "old.vtl",
        "R <- A; gone <- A; keyed <- A; same <- 1; total <- 2.5; none <- sum(A#X);",
    );
    let new = "R <- A[calc attribute S := S, Y := 1]; fresh <- A[sub K = 3]; keyed <- A[sub K = 1]; \
        same <- 1; total <- 2; none <- sum(A#X) * 2;";
    scratch.write("new.vtl", new);
    for side in ["old", "new"] {
        run(&scratch, &format!("run {side}.vtl {TYPED} --out {side}")).succeeds();
    }
    let ran = run(&scratch, "diff old new --format json");
    assert_eq!(ran.code, Some(1));
    let diff: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_eq!(
        json!([diff["added"], diff["removed"], diff["changed"]]),
        json!([2, 6, 2])
    );
    let status = |own: &Value| format!("{} {}", own["name"], own["status"]).replace('"', "");
    let statuses = Vec::from_iter(diff["datasets"].as_array().unwrap().iter().map(status));
    let expected = "R changed, fresh added, gone removed, keyed removed, keyed added, none changed, same unchanged, total changed";
    assert_eq!(statuses.join(", "), expected);
    let changes = [
        "changed component S: Measure of type String, now Attribute of type String",
        "added component Y: Measure of type Integer",
    ];
    assert_eq!(diff["datasets"][0]["structure"], json!(changes));
    let total = json!({"dataset": "total", "change": "changed", "key": {},
        "old": {"total": 2.5}, "new": {"total": 2}, "difference": {"total": -0.5}});
    assert_eq!(diff["points"].as_array().unwrap().last(), Some(&total));
    // A change of structure is a difference too.
    assert_eq!(
        run(&scratch, "diff old/R.parquet new/R.parquet").code,
        Some(1)
    );
}

#[test]
fn a_fault_is_no_difference() {
    let scratch = with_input();
    run(&scratch, &format!("run s.vtl {TYPED} --out out")).succeeds();
    scratch.write("twice.csv", "K,X\na,1\na,2\n");
    scratch.write("empty/notes.md", "");
    for (arguments, code, message) in [
        ("twice.csv twice.csv", 4, "--id COMP,COMP"),
        ("twice.csv twice.csv --id K", 5, "repeated key"),
        (
            "out/R.parquet out/R.parquet --id T,Z",
            2,
            "Z, which OLD lacks",
        ),
        ("out out --id T,Z", 2, "Z, which no data set"),
        ("out out --type Z:Number", 2, "Z, which no data set"),
        ("out/R.parquet absent.csv", 7, "absent.csv"),
        ("out absent", 7, "absent"),
        ("empty empty", 7, "no data set"),
        ("out twice.csv", 2, "two folders"),
    ] {
        run(&scratch, &format!("diff {arguments}")).fails(code, &[message]);
    }
}

/// Points in no order, of which `X` is `K` modulo 1,000, or null for a multiple of 97.
fn shuffled(count: usize, added: usize) -> String {
    let row = |key: usize| match key % 97 {
        0 => format!("{key},\n"),
        _ => format!("{key},{}\n", key % 1000 + added * (key % 5000)),
    };
    format!(
        "K,X\n{}",
        (0..count)
            .map(|at| row(at * 7919 % count))
            .collect::<String>()
    )
}

#[test]
fn more_differences_than_are_kept_all_come_in_order() {
    let found = between(
        &shuffled(12_000, 0),
        &shuffled(12_000, 1),
        "--type K:Integer --x-part-rows 1000",
    );
    let mut expected = Vec::from_iter((0..12_000).filter(|key| key % 97 > 0 && key % 5000 > 0));
    expected.sort_by_key(|key| (std::cmp::Reverse(key % 5000), *key));
    let key = |row: &String| row.split(',').nth(1).unwrap().parse::<usize>().unwrap();
    assert!(found.iter().map(key).eq(expected));
}

#[test]
fn a_query_orders_its_rows_with_or_without_a_limit() {
    let scratch = Scratch::with(&[("A.csv", &shuffled(6000, 0))]);
    let keys = |flags: &str| {
        let line = format!(
            "query A --data . --id A=K --type A=K:Integer --format csv --x-part-rows 500 {flags}"
        );
        let text = run(&scratch, &line).succeeds();
        Vec::from_iter(
            text.lines()
                .skip(1)
                .map(|row| row.split(',').next().unwrap().parse::<i64>().unwrap()),
        )
    };
    for (order, sign) in [("X", 1), ("x:DESC", -1)] {
        let mut expected = Vec::from_iter(0..6000);
        expected.sort_by_key(|key| {
            if key % 97 == 0 {
                (true, 0)
            } else {
                (false, sign * (key % 1000))
            }
        });
        assert_eq!(keys(&format!("--order-by {order}")), expected);
        assert_eq!(
            keys(&format!("--order-by {order} --limit 25")),
            expected[..25]
        );
    }
    assert_eq!(
        [keys("--limit 2"), keys("--limit 0 --order-by K")],
        [vec![0, 1919], vec![]]
    );
    run(&scratch, "query A --data . --id A=K --order-by X:down").fails(2, &["COMP:desc"]);
}

#[test]
fn a_query_uses_scripts_and_prints_files() {
    let scratch = with_input();
    scratch.write("s.vtl", "result <- A[keep X];");
    let query = |format: &str| {
        let line =
            format!("query result*2 --script s.vtl {TYPED} --order-by T:desc --format {format}");
        let output = scratch.command(&words(&line)).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        output.stdout
    };
    let expected = "K,T,X\n2,2020M3,\n1,2020Q1,0.2\n3,2020,14\n";
    assert_eq!(query("csv"), expected.as_bytes());
    scratch.write("Q.parquet", query("parquet"));
    assert_eq!(
        run(&scratch, "query Q --data Q=Q.parquet --format csv").succeeds(),
        expected
    );
    let bytes = query("arrow");
    let batches = arrow::ipc::reader::StreamReader::try_new(&bytes[..], None).unwrap();
    let batch = batches.map(Result::unwrap).next().unwrap();
    assert_eq!(
        arrow::util::display::array_value_to_string(batch.column(1), 0).unwrap(),
        "2020M3"
    );
}

#[test]
fn a_key_does_not_take_the_name_of_another_column() {
    let scratch = Scratch::with(&[("a.csv", "change,V\nx,1\n"), ("b.csv", "change,V\nx,2\n")]);
    let ran = run(&scratch, "diff a.csv b.csv --id change --format csv");
    assert_eq!(
        ran.stdout,
        "change,change_,component,old,new,difference\nchanged,x,V,1,2,1\n"
    );
}

#[test]
fn a_limit_leaves_a_scalar_as_it_is() {
    assert_eq!(
        run(&Scratch::with(&[]), "query 1+1 --limit 0").succeeds(),
        "2\n"
    );
}
