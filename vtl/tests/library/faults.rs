//! Faults and revisions, as a program gets at them.

use std::sync::Arc;

use vtl::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use vtl::{Input, Report, Selection, ValidateOptions, Verdict, block_on, codes};

use crate::{compile, folder, session};

const RULE: &str = "signs <- check(D > 0);";

fn lines(report: &Report) -> Vec<u64> {
    report.faults().filter_map(|fault| fault.line).collect()
}

#[test]
fn a_program_that_has_validated_still_stops_at_a_fault_when_it_runs() {
    let folder = folder(&[
        ("1.csv", "K,V\na,1\nb,x\nc,-3\nd,y\ne,5\n"),
        ("2.csv", "K,V\nb,2\n"),
    ]);
    let mut session = session();
    session.add_input(
        "D",
        Input::path(folder.path())
            .identifiers(["K"])
            .with_revisions(),
    );
    let program = compile(&session, RULE).unwrap();
    let report = block_on(program.validate(&ValidateOptions::default())).unwrap();
    assert_eq!(
        (report.verdict(), lines(&report)),
        (Verdict::Error, vec![5])
    );
    let rule = report.rules().next().unwrap();
    assert_eq!((rule.checked, rule.failed), (4, 1));

    let run = block_on(async {
        program
            .run(&Selection::default())
            .await?
            .next()
            .await
            .map(drop)
    });
    assert_eq!(run.unwrap_err().code(), codes::BAD_CELL);
}

#[test]
fn rows_in_memory_are_set_aside_too() {
    let keys = StringArray::from(vec![Some("a"), None, Some("b"), Some("a"), Some("c")]);
    let values = Int64Array::from(vec![1, 2, -3, 4, 5]);
    let rows =
        RecordBatch::try_from_iter([("K", Arc::new(keys) as ArrayRef), ("V", Arc::new(values))])
            .unwrap();
    let mut session = session();
    session.add_input("D", Input::arrow(rows.schema(), [rows]).identifiers(["K"]));
    let program = compile(&session, RULE).unwrap();
    let report = block_on(program.validate(&ValidateOptions::default())).unwrap();
    assert_eq!((report.fault_count(), lines(&report)), (2, vec![2, 4]));
    let rule = report.rules().next().unwrap();
    assert_eq!((rule.checked, rule.failed), (2, 1));
}
