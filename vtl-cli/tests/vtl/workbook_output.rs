//! Results as Excel workbooks. `peers` checks what their cells hold.

use crate::machine::{integers, numbers, on_a_full_disk, words, write_parquet};
use crate::support::{Ran, Scratch};

const WRITE: &str = "run r.vtl --data . --id A=K --out out --format xlsx";

fn write(table: &str, script: &str) -> (Scratch, Ran) {
    let scratch = Scratch::with(&[("A.csv", table), ("r.vtl", script)]);
    let ran = scratch.run(&words(WRITE));
    assert_eq!(scratch.path("out").exists(), ran.code == Some(0));
    (scratch, ran)
}

#[test]
fn a_workbook_reads_back_as_the_same_data() {
    let table = "K,TIME_PERIOD,T,I,N,B,D\n\
        007,2020Q1,=1+1,999999999999999,0.1,true,2020-01-31\n\
        1e3,2020M2,\" a&<b>\r\nc\u{1} \",9007199254740993,1234567890.123456789,false,2020-01-31T10:20:30\n\
        NA,2020,_x0041_,-1000000000000000000,1.583993822393823,,1899-12-31\n\
        Source: x,2021,#N/A,,,,9999-12-31T10:20:30.000001\n";
    let script =
        r#"R <- A[calc D := cast(D, date), X := sqrt(I * 0 + 2), P := cast("P1Y", duration)];"#;
    let scratch = Scratch::with(&[("A.csv", table), ("r.vtl", script)]);
    let [through_parquet, through_workbook] = ["parquet", "xlsx"].map(|format| {
        let line =
            format!("run r.vtl --data . --id A=K,TIME_PERIOD --out {format} --format {format}");
        scratch.run(&words(&line)).succeeds();
        let line = format!("query R --data {format} --format csv");
        scratch.run(&words(&line)).succeeds()
    });
    assert_eq!(through_workbook, through_parquet);
}

#[test]
fn what_a_cell_cannot_hold_as_it_is_gets_a_warning() {
    let table = "K,SHORT,LONG,TEXT\na,123456789012.3456,123456789012.3456789,\"\"\nb,1e20,1,b\n";
    let (_, ran) = write(table, "R <- A;");
    ran.fails(0, &["LONG has numbers", "TEXT has empty Strings"]);
    assert!(!ran.stderr.contains("SHORT"), "{}", ran.stderr);
}

#[test]
fn a_text_that_is_too_long_is_refused_with_its_point() {
    // A character outside the basic plane counts twice.
    let table = |text: String| format!("K,T\na,short\nb,{text}\n");
    write(&table("é".repeat(32_767)), "R <- A;").1.succeeds();
    for text in ["x".repeat(32_768), "😀".repeat(16_384)] {
        let (_, ran) = write(&table(text), "R <- A;");
        ran.fails(5, &["a text in T", "32,767", "K = \"b\""]);
    }
}

#[test]
fn too_many_points_are_refused() {
    let scratch = Scratch::with(&[("r.vtl", "R <- A;")]);
    let columns = [("K", integers(0..1 << 20))];
    write_parquet(&scratch.path("A.parquet"), &columns, 1 << 20);
    let ran = scratch.run(&words(WRITE));
    ran.fails(5, &["over 1,048,575 points", "--partition-by"]);
    assert!(!scratch.path("out").exists());
}

#[test]
fn any_name_of_a_result_gives_a_sheet() {
    let script = "History <- A; 'a[1]: a very long name that no sheet can have?' <- A;";
    write(&numbers(1), script).1.succeeds();
}

#[test]
fn a_full_temporary_folder_is_named_without_a_panic() {
    let scratch = Scratch::with(&[("A.csv", &numbers(2000)), ("r.vtl", "R <- A;")]);
    let ran = on_a_full_disk(&scratch, &words(&format!("{WRITE} --temp-dir .")));
    ran.fails(7, &["temporary file", "--temp-dir"]);
    assert!(!ran.stderr.contains("panicked"), "{}", ran.stderr);
    assert!(!scratch.path("out").exists());
}
