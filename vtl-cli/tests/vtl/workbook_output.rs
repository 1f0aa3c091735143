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
fn what_a_cell_cannot_hold_as_it_is_gets_a_warning() {
    let table = "K,SHORT,LONG,TEXT\na,123456789012.345,123456789012.3456,\"\"\nb,1e20,1,b\n";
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
