//! A validation lists every fault of the data, and runs its rules on the rest.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, StringArray};
use serde_json::Value;

use crate::machine::write_parquet;
use crate::support::Scratch;

const STRUCTURE: &str = r#"{"name": "D", "components": [
    {"name": "BANK", "role": "Identifier", "data_type": "String"},
    {"name": "YEAR", "role": "Identifier", "data_type": "Integer"},
    {"name": "ITEM", "role": "Identifier", "data_type": "String"},
    {"name": "V", "role": "Measure", "data_type": "Number"},
    {"name": "NOTE", "role": "Attribute", "data_type": "String"}]}"#;
const RULES: &str =
    "define hierarchical ruleset h (variable rule ITEM) is T = A + B end hierarchical ruleset;
    sums <- check_hierarchy(D[keep V], h rule ITEM non_zero);";
const HEADER: &str = "BANK,YEAR,ITEM,V,NOTE\n";

/// Three rows that add up, as decimals and not as doubles.
fn good(bank: &str, year: u32) -> String {
    format!("{bank},{year},T,0.3,\n{bank},{year},A,0.1,\n{bank},{year},B,0.2,\n")
}

/// A round in which the bank `OK` has sent a good file, and these files have a header above their rows.
fn round(files: &[(&str, &str)]) -> Scratch {
    let scratch = Scratch::with(&[("s.json", STRUCTURE), ("r.vtl", RULES)]);
    for (name, rows) in files.iter().chain(&[("OK.csv", &*good("OK", 1))]) {
        scratch.write(&format!("in/{name}"), format!("{HEADER}{rows}"));
    }
    scratch
}

/// The summary of a validation that must exit with 5.
#[track_caller]
fn summary_with(scratch: &Scratch, flags: &[&str]) -> Value {
    let fixed = [
        "validate",
        "r.vtl",
        "--data",
        "D=in",
        "--summary",
        "out/s.json",
    ];
    scratch
        .run(&[&fixed[..], flags].concat())
        .fails(5, &["E529"]);
    serde_json::from_str(&scratch.read("out/s.json")).unwrap()
}

#[track_caller]
fn summary(scratch: &Scratch, flags: &[&str]) -> Value {
    let fixed = [
        "--structure",
        "s.json",
        "--report-by",
        "BANK",
        "--report",
        "out/r.html",
    ];
    summary_with(scratch, &[&fixed[..], flags].concat())
}

/// The fields of each item of a list, with blanks between them.
fn fields(list: &Value, names: &[&str]) -> Vec<String> {
    let text = |value: &Value| {
        value
            .as_str()
            .map_or(value.to_string(), |own| own.replace("in/", ""))
    };
    let item = |item: &Value| Vec::from_iter(names.iter().map(|name| text(&item[name]))).join(" ");
    list.as_array().unwrap().iter().map(item).collect()
}

fn places(summary: &Value) -> Vec<String> {
    fields(&summary["faults"], &["file", "line", "component"])
}

fn verdicts(summary: &Value) -> Vec<String> {
    fields(&summary["reporters"], &["value", "verdict"])
}

#[test]
fn each_kind_of_bad_row_is_listed_and_the_rest_is_checked() {
    let rows = "X,1,A,12x,\nX,y,A,z,\nX,2\nX,3,,1,\nX,4,A,1,5,\nX,5,A,1,\"open\nX,6,A,1,\nX,6,A,2,\nX,6,A,3,\n";
    let scratch = round(&[("X.csv", &format!("{rows}{}", good("X", 7)))]);
    for flags in [&[][..], &["--x-part-rows", "2"], &["--x-portable"]] {
        let summary = summary(&scratch, flags);
        let expected = [
            "2 V", "3 YEAR", "3 V", "4 null", "5 ITEM", "6 null", "7 null", "9 null", "10 null",
        ];
        assert_eq!(
            places(&summary),
            expected.map(|place| format!("X.csv {place}"))
        );
        let first = &summary["faults"][0];
        assert_eq!([&first["input"], &first["value"]], ["D", "12x"]);
        assert_eq!(first["message"], "\"12x\" is not a Number");
        assert!(
            summary["faults"][8]["message"]
                .to_string()
                .contains("also on line 8")
        );
        assert_eq!(
            [&summary["fault_count"], &summary["inputs"][0]["rows"]],
            [9, 6]
        );
        assert_eq!(verdicts(&summary), ["OK passed", "X error"]);
    }
    let run = scratch.run(&["run", "r.vtl", "--structure", "s.json", "--data", "D=in"]);
    run.fails(5, &["E510", "X.csv, line 4"]);
}

#[test]
fn a_header_among_the_rows_names_no_reporter() {
    let scratch = round(&[("X.csv", &format!("{}{HEADER}", good("X", 1)))]);
    assert_eq!(verdicts(&summary(&scratch, &[])), ["OK passed", "X error"]);
}

#[test]
fn a_key_that_two_files_have_is_set_aside_in_both() {
    let scratch = round(&[("X1.csv", &good("X", 1)), ("X2.csv", "X,1,T,9,\n")]);
    let summary = summary(&scratch, &[]);
    assert_eq!(places(&summary), ["X2.csv 2 null"]);
    assert!(
        summary["faults"][0]["message"]
            .to_string()
            .contains("X1.csv, line 2")
    );
    assert_eq!(summary["inputs"][0]["rows"], 5);
}

#[test]
fn a_file_that_cannot_be_read_is_its_senders_fault() {
    let scratch = round(&[("Z1.csv", &good("Z", 1))]);
    scratch.write("in/A.csv", "BANK,YEAR,Thing,Value\nX,1,A,1\n");
    scratch.write("in/Z_2.parquet", "not Parquet");
    scratch.write("in/empty.csv", "");
    let summary = summary(&scratch, &[]);
    let expected = [
        "A.csv null ITEM",
        "A.csv null V",
        "Z_2.parquet null null",
        "empty.csv null null",
    ];
    assert_eq!(places(&summary), expected);
    assert_eq!(verdicts(&summary), ["OK passed", "X error", "Z error"]);
}

#[test]
fn parquet_and_sdmx_lose_only_their_bad_rows() {
    let scratch = round(&[]);
    let texts = |cells: [Option<&str>; 4]| Arc::new(StringArray::from(cells.to_vec())) as ArrayRef;
    let columns = [
        ("BANK", texts([Some("P"), Some("P"), None, Some("P")])),
        (
            "YEAR",
            Arc::new(Float64Array::from(vec![1.0, 2.5, 3.0, 4.0])),
        ),
        ("ITEM", texts([Some("A"); 4])),
        (
            "V",
            Arc::new(Float64Array::from(vec![0.0, 0.0, 0.0, f64::INFINITY])),
        ),
    ];
    write_parquet(&scratch.path("in/P.parquet"), &columns, 3);
    let rows = [
        "I,S,1,A,0,",
        "I,S,2",
        "I,S,3,A,x,",
        "I,S,4,A,x,",
        "Q,S,5,A,0,",
        "I,S,6,A,0,\"a\"b",
        "I,S,7,,0,",
    ];
    let rows = rows
        .map(|row| format!("dataflow,X:D(1.0),{row}\n"))
        .concat();
    scratch.write(
        "in/S.csv",
        format!("STRUCTURE,STRUCTURE_ID,ACTION,{HEADER}{rows}"),
    );
    let summary = summary(&scratch, &[]);
    let places = places(&summary);
    assert_eq!(
        places[..3],
        ["2 YEAR", "3 BANK", "4 V"].map(|own| format!("P.parquet {own}"))
    );
    let expected = ["3 null", "4 V", "5 V", "6 null", "7 null", "8 ITEM"];
    assert_eq!(places[3..], expected.map(|own| format!("S.csv {own}")));
    assert_eq!(summary["inputs"][0]["rows"], 5);
    assert_eq!(verdicts(&summary), ["OK passed", "P error", "S error"]);
}

#[test]
fn one_file_does_not_change_how_another_is_read() {
    let scratch = round(&[
        ("HUGE.csv", "HUGE,1,A,1e300,\nHUGE,2,A,0,\n"),
        ("P.csv", "P,1,T,1.234,\nP,1,A,1.234,\n"),
    ]);
    scratch.write(
        "in/C.csv",
        "BANK;YEAR;ITEM;V;NOTE\nC;1;T;1,5;\nC;1;A;1,5;\nC;2;A;0.0;\n",
    );
    let summary = summary(&scratch, &[]);
    assert_eq!(places(&summary), ["C.csv 4 V", "HUGE.csv 2 V"]);
    assert_eq!(
        summary["faults"][1]["message"],
        "\"1e300\" has too many digits to be exact"
    );
    assert_eq!(
        verdicts(&summary),
        ["C error", "HUGE error", "OK passed", "P passed"]
    );
}

#[test]
fn without_a_structure_most_files_say_what_it_is() {
    let scratch = round(&[
        ("P.csv", &good("P", 1)),
        ("W.csv", "W,1,T,many,\nW,1,A,some,\n"),
    ]);
    scratch.write("in/A.parquet", "not Parquet");
    scratch.write("in/B.csv", "BANK,YEAR,ITEM,Value,NOTE\nB,1,A,1,\n");
    let summary = summary_with(
        &scratch,
        &["--id", "D=BANK,YEAR,ITEM", "--report-by", "BANK"],
    );
    assert_eq!(
        places(&summary),
        [
            "A.parquet null null",
            "B.csv null V",
            "W.csv 2 V",
            "W.csv 3 V"
        ]
    );
    assert_eq!(
        verdicts(&summary),
        ["B error", "OK passed", "P passed", "W error"]
    );
}

#[test]
fn only_failures_that_a_lost_row_bears_on_are_marked() {
    let rows = "X,1,T,3,\nX,1,A,1,\nX,1,B,two,\nX,2,T,9,\nX,2,A,1,\nX,2,C,x,\nX,3,T,3,\nX,3,A,1,\nX,3,B\nX,3,C,-1,\n";
    let scratch = round(&[("X.csv", rows), ("Y.csv", "Y,1,T,9,\nY,1,A,1,\n")]);
    let more = r#"parts <- check(D[sub ITEM = "T"][keep V] = sum(D[filter ITEM in {"A", "B"}][keep V] group by BANK, YEAR));
        signs <- check(D[keep V] >= 0);
        same <- check(D[sub ITEM = "T"][keep V] = D[sub ITEM = "A"][keep V]);"#;
    scratch.write("r.vtl", format!("{RULES}{more}"));
    let summary = summary(&scratch, &[]);
    // The bad C of year 2 is in no rule of the hierarchy, but might have been in the sum.
    let counts = fields(&summary["checks"], &["result", "failed", "after_fault"]);
    assert_eq!(counts, ["sums 4 2", "parts 4 3", "signs 1 0", "same 5 0"]);
    let says_so = |bank| {
        scratch
            .read(&format!("out/r-{bank}.html"))
            .contains("perhaps because")
    };
    assert_eq!(["X", "Y"].map(says_so), [true, false]);
}

#[test]
fn a_reporter_is_not_shown_a_cell_that_may_be_anothers() {
    let rows = format!(
        "{}{}X,2,A,mine,\n,2,A,secret,\n",
        good("X", 1),
        good("Y", 1)
    );
    let scratch = round(&[("both.csv", &rows)]);
    let summary = summary(&scratch, &[]);
    assert_eq!(verdicts(&summary), ["OK passed", "X error", "Y error"]);
    assert!(summary.to_string().contains("secret"));
    let [x, y] = ["X", "Y"].map(|bank| scratch.read(&format!("out/r-{bank}.html")));
    assert!(x.contains("mine") && !y.contains("mine"));
    assert!(
        [x, y]
            .iter()
            .all(|page| !page.contains("secret") && page.contains("the cell is not a Number"))
    );
}

#[test]
fn the_folder_gets_all_faults_and_loses_them_once_they_are_mended() {
    let rows: String = (0..5100)
        .map(|year| format!("X,{year},A,x,\nX,{year},A,1,\n"))
        .collect();
    let scratch = round(&[("X.csv", &rows)]);
    let out = [
        "--out",
        "points",
        "--format",
        "csv",
        "--memory-limit",
        "64M",
    ];
    let summary = summary(&scratch, &out);
    assert_eq!(summary["fault_count"], 10_200);
    assert_eq!(summary["faults"].as_array().unwrap().len(), 10_000);
    let listed = scratch.read("points/faults.csv");
    assert_eq!(
        listed.lines().next(),
        Some("fault,input,file,line,component,value,message,code,reporter")
    );
    assert_eq!(listed.lines().count(), 10_201);
    assert!(
        listed
            .lines()
            .last()
            .unwrap()
            .starts_with("10200,D,in/X.csv,10201,")
    );

    scratch.write("in/X.csv", format!("{HEADER}{}", good("X", 1)));
    let again = [
        "validate",
        "r.vtl",
        "--structure",
        "s.json",
        "--data",
        "D=in",
    ];
    scratch.run(&[&again[..], &out].concat()).succeeds();
    assert_eq!(scratch.read("points/faults.csv").lines().count(), 1);
}

#[test]
fn one_bad_file_does_not_crowd_the_others_off_the_terminal() {
    let rows: String = (0..30).map(|year| format!("A,{year},A,x,\n")).collect();
    let scratch = round(&[("A.csv", &rows), ("B.csv", "B,1,A,y,\n")]);
    let ran = scratch.run(&[
        "validate",
        "r.vtl",
        "--structure",
        "s.json",
        "--data",
        "D=in",
    ]);
    ran.fails(
        5,
        &[
            "31 faults",
            "A.csv, line 20,",
            "B.csv, line 2,",
            "11 others",
        ],
    );
}

#[test]
fn a_resubmission_mends_the_rows_that_it_replaces() {
    let scratch = round(&[
        ("X.csv", "X,1,T,x,\nX,2,A,y,\n"),
        ("X-2.csv", &good("X", 1)),
    ]);
    assert_eq!(
        places(&summary(&scratch, &["--revisions", "D"])),
        ["X.csv 3 V"]
    );
}

#[test]
fn a_row_in_another_partitions_folder_is_a_fault() {
    let scratch = Scratch::with(&[("s.json", STRUCTURE), ("r.vtl", RULES)]);
    scratch.write(
        "in/YEAR=1/X.csv",
        format!("{HEADER}{}X,2,A,1,\n", good("X", 1)),
    );
    scratch.write("in/YEAR=one/X.csv", format!("{HEADER}{}", good("X", 3)));
    let summary = summary(&scratch, &[]);
    assert_eq!(
        places(&summary),
        ["YEAR=1/X.csv 5 YEAR", "YEAR=one/X.csv null null"]
    );
    assert_eq!(summary["inputs"][0]["rows"], 3);
}

#[test]
fn rows_keep_their_numbers_when_others_are_set_aside() {
    let scratch = Scratch::with(&[
        ("in/a.csv", "V\n1\nx\n-3\n4\n"),
        ("r.vtl", "signs <- check(D > 0);"),
    ]);
    summary_with(
        &scratch,
        &["--row-key", "D=N", "--out", "points", "--format", "csv"],
    );
    assert_eq!(
        scratch.read("points/signs.csv"),
        "N,errorcode,errorlevel\n3,,\n"
    );
}
