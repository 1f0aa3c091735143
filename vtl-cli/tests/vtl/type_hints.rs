//! Messages that lead from a mistake about types or roles to its fix.

use crate::support::Scratch;

const TABLE: &str =
    "SHOP,DAY,QUARTER,FLOOR,CODE,V\na,2025-01-31,2025Q1,1,10,1.5\nb,2025-02-28,2025Q2,2,01,2.5\n";

#[test]
fn each_message_names_the_fix() {
    let scratch = Scratch::with(&[("S.csv", TABLE)]);
    for (query, identifiers, code, fix) in [
        (
            "S[calc Y := getyear(DAY)]",
            "SHOP,DAY",
            "E406",
            "--type S=DAY:Date",
        ),
        (
            r#"S[filter DAY > cast("2025-02-01", date)]"#,
            "SHOP,DAY",
            "E406",
            "--type S=DAY:Date",
        ),
        (
            "S[calc Y := FLOOR + 1]",
            "SHOP,FLOOR",
            "E406",
            "--type S=FLOOR:Integer",
        ),
        (
            "timeshift(S, 1)",
            "SHOP,FLOOR,QUARTER",
            "E416",
            "--type S=QUARTER:TimePeriod",
        ),
        (
            "timeshift(S, 1)",
            "SHOP",
            "E416",
            "the identifiers are SHOP (String)",
        ),
        ("S[filter V > limit]", "SHOP", "E402", "--set limit=VALUE"),
        (
            "sum(S group by FLOOR)",
            "SHOP",
            "E410",
            "[calc identifier FLOOR := FLOOR]",
        ),
    ] {
        let ran = scratch.run(&[
            "query",
            query,
            "--data",
            "S=S.csv",
            "--id",
            &format!("S={identifiers}"),
        ]);
        ran.fails(4, &[code, fix]);
    }
    let ran = scratch.run(&[
        "query",
        "S[calc Y := getyear(SHOP)]",
        "--data",
        "S=S.csv",
        "--id",
        "S=SHOP",
    ]);
    assert!(
        ran.stderr.contains("E406") && !ran.stderr.contains("--type"),
        "{ran:?}"
    );
}

#[test]
fn a_month_of_whole_numbers_is_told_to_declare_its_type() {
    let scratch = Scratch::with(&[
        ("s.vtl", "R <- A;"),
        ("1.csv", "M,V\njan,1.5\n"),
        ("2.csv", "M,V\nfeb,2\n"),
    ]);
    let run = "run s.vtl --id A=M --out out --partition-by M --data";
    scratch.line(&format!("{run} A=1.csv")).succeeds();
    scratch.line(&format!("{run} A=2.csv")).fails(
        2,
        &["E224", "V is stored as Number", "--type NAME=V:Number"],
    );
    scratch
        .line(&format!("{run} A=2.csv --type A=V:Number"))
        .succeeds();
}

#[test]
fn a_repeated_key_names_the_columns_that_differ() {
    let scratch = Scratch::with(&[
        ("A.csv", "K,UNIT,V\nb,EUR,1\na,EUR,1\na,USD,1\n"),
        ("B.csv", "K,V\na,1\nb,2\na,1\n"),
    ]);
    scratch
        .line("query A --data . --id A=K")
        .fails(5, &["E502", "the two rows differ in UNIT\n"]);
    scratch
        .line("query B --data . --id B=K")
        .fails(5, &["E502", "the two rows agree in all components"]);
}

#[test]
fn a_draft_has_dates_periods_and_numbers_as_such() {
    let scratch = Scratch::with(&[("S.csv", TABLE)]);
    let draft: serde_json::Value =
        serde_json::from_str(&scratch.line("describe S.csv --format json").succeeds()).unwrap();
    let types = draft["components"]
        .as_array()
        .unwrap()
        .iter()
        .map(|own| &own["data_type"]);
    assert_eq!(
        Vec::from_iter(types),
        [
            "String",
            "Date",
            "TimePeriod",
            "Integer",
            "String",
            "Number"
        ]
    );
}
