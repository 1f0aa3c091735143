//! Inputs whose later files revise the earlier ones.

use crate::machine::{integers, write_parquet};
use crate::support::{Ran, Scratch, repository};

const STRUCTURE: &str = r#"{"name": "D", "components": [
    {"name": "K", "role": "Identifier", "data_type": "String"},
    {"name": "T", "role": "Identifier", "data_type": "TimePeriod"},
    {"name": "V", "role": "Measure", "data_type": "Number"},
    {"name": "NOTE", "role": "Attribute", "data_type": "String"}]}"#;
const FIRST: &str = "K,T,V,NOTE\na,2020,1,one\na,2021,2,two\nb,2020,3,three\nb,2021,4,\n";

fn message(rows: &[&str]) -> String {
    let rows = rows.iter().map(|row| format!("dataflow,X:D(1.0),{row}\n"));
    format!(
        "STRUCTURE,STRUCTURE_ID,ACTION,K,T,V,NOTE\n{}",
        rows.collect::<String>()
    )
}

fn query(files: &[(&str, &str)], text: &str, flags: &[&str]) -> Ran {
    let scratch = Scratch::with(files);
    scratch.write("s.json", STRUCTURE);
    let fixed = [
        "query",
        text,
        "--structure",
        "s.json",
        "--data",
        "D=d",
        "--format",
        "csv",
    ];
    scratch.run(&[&fixed[..], &["--revisions", "D"], flags].concat())
}

/// The rows that are left, in order, with small parts and with large ones.
#[track_caller]
fn points(files: &[(&str, &str)]) -> Vec<String> {
    let [large, small] =
        [&[][..], &["--x-part-rows", "2"]].map(|flags| rows(query(files, "D", flags)));
    assert_eq!(large, small);
    large
}

#[track_caller]
fn rows(ran: Ran) -> Vec<String> {
    let mut rows: Vec<String> = ran.succeeds().lines().skip(1).map(str::to_owned).collect();
    rows.sort();
    rows
}

#[test]
fn a_later_point_replaces_an_earlier_one_whole() {
    let files = [
        ("d/r.csv", FIRST),
        (
            "d/r-2.csv",
            "K,T,V,NOTE\na,2020,10,\nb,2020,30,x\nc,2020,5,\n",
        ),
        ("d/r-10.csv", "K;T;V;NOTE\nb;2020-A1;31;y\n"),
    ];
    let expected = [
        "a,2020,10,",
        "a,2021,2,two",
        "b,2020,31,y",
        "b,2021,4,",
        "c,2020,5,",
    ];
    assert_eq!(points(&files), expected);
    // The earlier value must not show through a filter that the later one does not meet.
    let small = query(&files, "D[filter V < 4]", &["--trust-keys"]);
    assert_eq!(rows(small), ["a,2021,2,two"]);
}

#[test]
fn a_fault_stops_a_run_unless_its_row_is_replaced() {
    let first = ("d/1.csv", "K,T,V,NOTE\na,2020,x,\nb,2020,1,\nb,2020,2,\n");
    let mended = points(&[first, ("d/2.csv", "K,T,V,NOTE\na,2020,7,\nb,2020,8,\n")]);
    assert_eq!(mended, ["a,2020,7,", "b,2020,8,"]);
    let half = query(&[first, ("d/2.csv", "K,T,V,NOTE\na,2020,7,\n")], "D", &[]);
    half.fails(5, &["E502", "1.csv, line 4", "also on line 3"]);
    let other_half = query(&[first, ("d/2.csv", "K,T,V,NOTE\nb,2020,7,\n")], "D", &[]);
    other_half.fails(5, &["E501", "1.csv, line 2, column V", "\"x\""]);
    let short = query(
        &[("d/1.csv", FIRST), ("d/2.csv", "K,T,V,NOTE\na,2020\n")],
        "D",
        &[],
    );
    short.fails(5, &["E510", "2.csv, line 2"]);
}

#[test]
fn actions_reach_the_files_before_them() {
    let after = |rows: &[&str]| points(&[("d/1.csv", FIRST), ("d/2.csv", &message(rows))]);
    let merged = after(&["M,a,2020,9,", "A,a,2021,,new", "R,b,2020,8,", "M,c,2020,7,"]);
    assert_eq!(
        merged,
        [
            "a,2020,9,one",
            "a,2021,2,new",
            "b,2020,8,",
            "b,2021,4,",
            "c,2020,7,"
        ]
    );
    assert_eq!(
        after(&["D,a,,,", "D,b,2020,,-"]),
        ["b,2020,3,", "b,2021,4,"]
    );
    assert_eq!(
        after(&["D,,2020,,", "M,a,2020,5,"]),
        ["a,2020,5,", "a,2021,2,two", "b,2021,4,"]
    );
    assert_eq!(
        after(&["D,a,,,", "M,b,,,all"]),
        ["b,2020,3,all", "b,2021,4,all"]
    );
    assert_eq!(
        after(&["D,b,,,", "M,a,2020,NaN,", "I,a,2021,6,"]),
        ["a,2020,,one", "a,2021,6,"]
    );
}

#[test]
fn actions_do_not_reach_the_files_after_them() {
    let files = [
        ("d/1.csv", &*message(&["D,a,,,", "M,b,,,all"])),
        ("d/2.csv", FIRST),
    ];
    assert_eq!(points(&files), FIRST.lines().skip(1).collect::<Vec<_>>());
}

#[test]
fn merges_reach_back_to_the_last_replacement() {
    let [second, third] = [
        ["M,a,2020,,kept", "R,a,2021,5,"],
        ["M,a,2020,,", "M,a,2021,6,"],
    ]
    .map(|rows| message(&rows));
    let left = points(&[
        ("d/1.csv", FIRST),
        ("d/2.csv", &second),
        ("d/3.csv", &third),
    ]);
    assert_eq!(left[..2], ["a,2020,1,kept", "a,2021,6,"]);
}

#[test]
fn a_merge_does_not_hide_a_bad_cell_that_it_would_keep() {
    let first = ("d/1.csv", "K,T,V,NOTE\na,2020,x,one\n");
    query(
        &[first, ("d/2.csv", &message(&["M,a,2020,,two"]))],
        "D",
        &[],
    )
    .fails(5, &["\"x\""]);
    assert_eq!(
        points(&[first, ("d/2.csv", &message(&["M,a,2020,2,"]))]),
        ["a,2020,2,one"]
    );
}

#[test]
fn a_deletion_with_a_bad_key_is_refused() {
    let ran = query(
        &[("d/1.csv", FIRST), ("d/2.csv", &message(&["D,a,20x0,,"]))],
        "D",
        &[],
    );
    ran.fails(5, &["2.csv, line 2, column T", "20x0"]);
}

#[test]
fn a_message_in_xml_gives_a_value_to_a_column_that_parquet_lacks() {
    let example = std::fs::read_to_string(repository().join("examples/sdmx/exr.xml")).unwrap();
    let (head, _) = example.split_once("  <m:DataSet").unwrap();
    let body = r#"<m:DataSet ss:structureRef="EXR" ss:action="Delete"><Series K="1"/></m:DataSet>
        <m:DataSet ss:structureRef="EXR" ss:action="Append"><Series K="2" NOTE="n"/></m:DataSet>"#;
    let scratch = Scratch::with(&[(
        "d/2.xml",
        &format!("{head}{body}</m:StructureSpecificData>"),
    )]);
    let columns = [("K", integers(1..4)), ("V", integers(11..14))];
    write_parquet(&scratch.path("d/1.parquet"), &columns, 2);
    let structure = STRUCTURE.replacen("String", "Integer", 1);
    let without_time = structure
        .lines()
        .filter(|line| !line.contains("TimePeriod"));
    scratch.write("d.json", without_time.collect::<String>());
    let ran = scratch.run(&[
        "query",
        "D",
        "--data",
        "D=d",
        "--revisions",
        "D",
        "--format",
        "csv",
    ]);
    assert_eq!(rows(ran), ["2,12,n", "3,13,"]);
}

#[test]
fn a_project_names_them_too_and_a_misspelt_name_is_refused() {
    let scratch = Scratch::with(&[
        ("d/1.csv", "K,V\na,1\n"),
        ("d/2.csv", "K,V\na,2\n"),
        (
            "vtl.toml",
            "data = ['D=d']\nid = ['D=K']\nrevisions = ['D']\n",
        ),
    ]);
    assert_eq!(
        rows(scratch.run(&["query", "D", "--format", "csv"])),
        ["a,2"]
    );
    let misspelt = scratch.run(&["query", "D", "--revisions", "E"]);
    misspelt.fails(2, &["--revisions names E"]);
}
