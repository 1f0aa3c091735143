//! A collection round: reporters, accepted failures, baselines and workbooks.

use serde_json::{Value, json};

use crate::support::{Ran, Scratch};
use crate::validation::{DATA, columns, validate};

const BANKS: &str =
    "BANK,TIME_PERIOD,V\nB01,2025-01,-1\nB01,2025-02,-2\nB02,2025-01,-3\nB03,2025-01,4\n";
const RULES: &str =
    "define datapoint ruleset d (variable V) is sign: V >= 0; size: V > -3 end datapoint ruleset;
    R <- check_datapoint(D, d); S <- check(D <> 4);";

fn banks(script: &str) -> Scratch {
    Scratch::with(&[("r.vtl", script), ("D.csv", BANKS)])
}

fn run(scratch: &Scratch, flags: &str) -> (Ran, Value) {
    let line =
        format!("validate r.vtl --data D=D.csv --id D=BANK,TIME_PERIOD --summary s.json {flags}");
    let ran = scratch.run(&Vec::from_iter(line.split_whitespace()));
    (ran, serde_json::from_str(&scratch.read("s.json")).unwrap())
}

#[test]
fn each_reporter_has_a_verdict() {
    let (_, summary) = run(&banks(RULES), "--report-by bank --only R");
    let expected = [("B01", "failed"), ("B02", "failed"), ("B03", "passed")];
    assert_eq!(
        summary["reporters"],
        json!(expected.map(|(value, verdict)| json!({"value": value, "verdict": verdict})))
    );
    assert!(run(&banks(RULES), "").1.get("reporters").is_none());
}

#[test]
fn a_page_has_nothing_that_the_script_says_of_another_reporter() {
    let scratch = banks(
        r#"// B02 is under review.
        define datapoint ruleset d (variable BANK as who, V) is
            sign: V /* merger talks */ >= 0 errorcode "Negative";
            limit_B02: when who = "B02" then V > 7654321 errorcode "Below the secret floor";
            pair: when who in {"B01", "B02"} then V > 8765432 errorcode "B02 has this floor too";
            own: when who = "B01" then V > 1234567
        end datapoint ruleset;
        R <- check_datapoint(D, d);
        watched := D[filter BANK = "B02"];
        S <- check(watched > 9876543 + margin errorcode "Capital is short");
        T <- check(D[sub BANK = "B02"] > 0);"#,
    );
    run(
        &scratch,
        "--report r.html --report-by BANK --set margin=5556667",
    )
    .0
    .fails(1, &[]);
    let [own, overview] = ["r-B01.html", "r.html"].map(|name| scratch.read(name));
    let secrets = [
        "B02", "review", "merger", "7654321", "secret", "8765432", "9876543", "Capital", "5556667",
    ];
    for secret in secrets {
        assert!(
            overview.contains(secret) && !own.contains(secret),
            "{secret}"
        );
    }
    assert!(
        own.contains("Failed: 6 failures") && own.contains("1234567") && own.contains("rule pair")
    );
    let other = scratch.read("r-B02.html");
    assert!(other.contains("7654321") && !other.contains("1234567") && !other.contains("B01"));
}

#[test]
fn figures_from_other_reporters_are_withheld_and_a_reporters_own_are_not() {
    let page = |script: &str| {
        validate(script, DATA, &["--report", "r.html", "--report-by", "BANK"])
            .0
            .read("r-X.html")
    };
    // Y's 7015 is the greatest value.
    for script in [
        "R <- check(D >= max(D group by ITEM) imbalance D - max(D group by ITEM));",
        "R <- check(D >= max(D over (partition by ITEM)));",
        "R <- check(D >= D[sub BANK = \"Y\"]);",
        "R <- check(D >= max(D)#OBS_VALUE);",
    ] {
        let page = page(script);
        assert!(
            page.contains("figures are not shown")
                && !page.contains("7015")
                && !page.contains("7012"),
            "{script}"
        );
    }
    for script in [
        "R <- check(D >= max(D group by BANK));",
        "R <- check(D >= max(D over (partition by BANK)));",
        "R <- check(D < timeshift(D, 1));",
        "R <- check(fill_time_series(D, all) < 8);",
        "R <- check(union(D, D * 2) < 8);",
        "R <- check(full_join(D as a, D as b apply a + b) < 16);",
        "R <- check_hierarchy(D, h rule ITEM);",
        "R <- if D > 0 then check(D < 8) else check(D < 9);",
    ] {
        let page = page(script);
        assert!(
            !page.contains("figures are not shown")
                && page.contains(">8</td>") != script.contains("full_join"),
            "{script}"
        );
    }
}

#[test]
fn an_accepted_failure_does_not_fail_the_run() {
    let scratch = banks(RULES);
    let accept = |table: &str| {
        scratch.write("a.csv", table);
        let (ran, summary) = run(&scratch, "--accept a.csv --report r.html");
        (ran, columns(&summary, &["failed", "accepted"]))
    };
    let (ran, counts) = accept(
        "result;rule;BANK;TIME_PERIOD;reason;until\nR;sign;B01;2025M1;Agreed;2999-01-01\n;;B02;;New bank;\n\
         S;;;;Too late;2020-06-30\nR;sing;;;A slip;\n",
    );
    assert_eq!(counts, json!([[1, 2], [0, 1], [1, 0]]));
    ran.fails(
        1,
        &[
            "entry 3",
            "Too late) expired after 2020-06-30",
            "rule = sing: A slip) matches no failure",
        ],
    );
    assert!(!ran.stderr.contains("entry 1") && scratch.read("r.html").contains("New bank"));

    let (ran, counts) = accept("result,rule,reason\nR,,Known\nS,,Known\n");
    assert_eq!(
        (ran.code, counts),
        (Some(0), json!([[0, 3], [0, 1], [0, 1]]))
    );
    assert_eq!(accept("result,rule,reason\n").0.code, Some(1));
    for (table, cause) in [
        (
            "result,rule,reason,BNAK\nR,,Known,B01\n",
            "did you mean BANK",
        ),
        ("result,reason\nR,Known\n", "no column `rule`"),
        ("result,rule,reason\nR,sign,\n", "no reason in entry 1"),
        ("result,rule,reason,until\nR,sign,Known,soon\n", "soon"),
    ] {
        accept(table).0.fails(5, &[cause]);
    }
}

#[test]
fn blanks_in_quotes_are_part_of_an_accepted_key() {
    let scratch = banks("R <- check(D > 0);");
    scratch.write(
        "D.csv",
        "BANK,TIME_PERIOD,V\nA,2025,-1\n\"A \",2025,1\n\" \",2025,-1\nB C,2025,-1\n",
    );
    for (cell, accepted) in [
        ("\"A \"", 0),
        ("\" \"", 1),
        ("A ", 1),
        ("B C ", 1),
        (" ", 3),
        ("\"\"", 3),
    ] {
        scratch.write(
            "a.csv",
            format!("result,rule,BANK,reason\nR,,{cell},Known\n"),
        );
        let summary = run(&scratch, "--accept a.csv").1;
        assert_eq!(
            columns(&summary, &["accepted"]),
            json!([[accepted]]),
            "{cell}"
        );
    }
}

#[test]
fn keys_that_one_double_would_hold_stay_apart() {
    let table = |rows: &[(u8, i8)]| {
        let row = |(last, value): &(u8, i8)| format!("1234567890123456789{last},2025,{value}\n");
        String::from("BANK,TIME_PERIOD,V\n") + &String::from_iter(rows.iter().map(row))
    };
    let scratch = banks("R <- check(D > 0);");
    let counts = |flags: &str, wanted: &[&str]| {
        let flags = format!("--type D=BANK:Number {flags}");
        columns(&run(&scratch, &flags).1, wanted)
    };
    scratch.write("D.csv", table(&[(0, -1), (1, 1)]));
    assert_eq!(counts("--out last", &["failed"]), json!([[1]]));
    scratch.write("D.csv", table(&[(0, 1), (1, -1)]));
    assert_eq!(
        counts("--baseline last", &["new", "fixed"]),
        json!([[1, 1]])
    );
    scratch.write("D.csv", table(&[(0, -1), (1, -1)]));
    scratch.write(
        "a.csv",
        "result,rule,BANK,reason\nR,,12345678901234567890,Known\n",
    );
    assert_eq!(
        counts("--accept a.csv", &["failed", "accepted"]),
        json!([[1, 1]])
    );
    scratch.write("D.csv", table(&[(0, -1)]));
    assert_eq!(
        counts("--accept a.csv --doubles", &["accepted"]),
        json!([[1]])
    );
}

#[test]
fn a_baseline_tells_what_is_new_and_what_is_fixed() {
    for format in ["csv", "parquet"] {
        let scratch = banks(RULES);
        let out = format!("--out last --format {format}");
        assert!(run(&scratch, &out).1["checks"][0].get("new").is_none());
        scratch.write("D.csv", BANKS.replace("-3", "3").replace(",4", ",-4"));
        let flags = format!("{out} --baseline last --report r.html --report-by BANK");
        let counts = || columns(&run(&scratch, &flags).1, &["failed", "new", "fixed"]);
        assert_eq!(counts(), json!([[3, 1, 1], [1, 1, 1], [0, 0, 1]]));
        assert!(
            scratch
                .read("r-B02.html")
                .contains("0 failures are new and 2 fixed")
        );
        assert!(
            scratch
                .read("r-B03.html")
                .contains("2 failures are new and 1 fixed")
        );
        assert_eq!(counts(), json!([[3, 0, 0], [1, 0, 0], [0, 0, 0]]));
    }
    let scratch = banks(RULES);
    run(&scratch, "--baseline absent").0.fails(7, &["absent"]);
    scratch.write("other/note.txt", "");
    run(&scratch, "--baseline other")
        .0
        .fails(1, &["has no data set R"]);
}

#[test]
fn a_workbook_has_the_failures_as_cells() {
    let scratch = banks(r#"R <- check(D >= 0 errorcode "=1+1" imbalance D);"#);
    run(&scratch, "--report r.xlsx --report-by BANK")
        .0
        .fails(1, &[]);
    let sheet = |file: &str, sheet: &str, key: &str, clause: &str| {
        let flags = format!("--data T={file} --sheet T={sheet} --id T={key} --format csv");
        let query = format!("T[{clause}]");
        let arguments = ["query", &query].into_iter().chain(flags.split(' '));
        let printed = scratch.run(&Vec::from_iter(arguments)).succeeds();
        let mut rows = Vec::from_iter(printed.lines().skip(1).map(str::to_owned));
        rows.sort();
        rows
    };
    assert_eq!(
        sheet("r.xlsx", "Reporters", "BANK", "keep Verdict"),
        ["B01,failed", "B02,failed", "B03,passed"]
    );
    assert_eq!(
        sheet(
            "r-B01.xlsx",
            "Failures",
            "BANK,TIME_PERIOD",
            "keep Message, 'Imbalance'"
        ),
        ["B01,2025M1,=1+1,-1", "B01,2025M2,=1+1,-2"]
    );
    scratch.write("D.csv", BANKS.replace("B03", "B04"));
    run(&scratch, "--report r.xlsx --report-by BANK");
    assert!(scratch.path("r-B04.xlsx").exists() && !scratch.path("r-B03.xlsx").exists());
}

#[test]
fn a_reporters_report_does_not_replace_its_delivery() {
    let scratch = Scratch::with(&[("in/d-B01.xlsx", BANKS)]);
    let line = "validate --data D=in/d-B01.xlsx --id D=BANK,TIME_PERIOD --report in/d.xlsx --report-by BANK";
    scratch
        .run(&Vec::from_iter(line.split(' ')))
        .fails(2, &["would replace the input"]);
    assert_eq!(scratch.read("in/d-B01.xlsx"), BANKS);
}

#[test]
fn an_overview_of_many_reporters_stays_small() {
    let scratch = banks(RULES);
    let rows =
        (0..300).flat_map(|bank| (1..=12).map(move |month| format!("K{bank},2025M{month},-9\n")));
    scratch.write(
        "D.csv",
        format!("BANK,TIME_PERIOD,V\n{}", String::from_iter(rows)),
    );
    run(&scratch, "--report r.html --report-by BANK")
        .0
        .fails(1, &["wrote 300 reports"]);
    let overview = scratch.read("r.html");
    assert_eq!(overview.matches("<tr data-verdict").count(), 300);
    assert!(overview.matches("<tr data-level").count() <= 500);
}
