//! Tables without a key, whose rows are numbered.

use crate::downloads::{assert_read, read};
use crate::machine::words;
use crate::support::Scratch;

#[test]
fn equal_rows_get_numbers_of_their_own() {
    let table = "SEX,AGE\nF,30\n\nF,30\nM,\n";
    let rows = ["N,SEX,AGE", "1,F,30", "2,F,30", "3,M,"];
    for flags in ["", "--id D=SEX", "--id D=N,SEX"] {
        let ran = read(table, &format!("--row-key D=N {flags}"));
        assert_eq!(ran.stderr, "");
        assert_read(ran, &rows, &[]);
    }
    read(table, "--row-key D=age").fails(2, &["--row-key", "has a column of that name"]);
    read(table, "--row-key D=").fails(2, &["--row-key"]);
    read(table, "--row-key E=N").fails(2, &["--row-key", "no input"]);
}

#[test]
fn a_structure_may_declare_the_key() {
    let structure = r#"{"name": "D", "components": [
        {"name": "V", "role": "Measure", "data_type": "Integer"},
        {"name": "N", "role": "Identifier", "data_type": "Integer"}]}"#;
    let scratch = Scratch::with(&[("D.json", structure), ("D.csv", "V\n7\n7\n")]);
    let query = || scratch.run(&words("query D --data=. --row-key=D=N --format=csv"));
    assert_read(query(), &["V,N", "7,1", "7,2"], &[]);
    scratch.write("D.csv", "N,V\n5,7\n");
    query().fails(2, &["D.csv has a column of that name"]);
}

#[test]
fn numbers_run_through_files_and_parts_whatever_is_filtered() {
    let scratch = Scratch::with(&[]);
    for (area, values) in [("A", 1..=40), ("B", 41..=100)] {
        let rows: String = values.map(|value| format!("{value}\n")).collect();
        scratch.write(&format!("D/AREA={area}/rows.csv"), format!("V\n{rows}"));
    }
    let query = |text| {
        let flags = words("--data=. --row-key=D=N --id=D=AREA --format=csv --x-part-rows=16");
        scratch.run(&[&["query", text], &flags[..]].concat())
    };
    let of_area = "D[filter AREA = \"B\" and N = V][aggr V := count() group by AREA]";
    assert_read(query(of_area), &["AREA,V", "B,60"], &[]);
    assert_read(query("D[filter N = 77]"), &["N,AREA,V", "77,B,77"], &[]);
}
