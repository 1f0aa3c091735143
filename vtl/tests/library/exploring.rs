//! Explaining a point and comparing vintages, with rows in memory.

use std::sync::Arc;

use futures::TryStreamExt;
use vtl::arrow::array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use vtl::arrow::util::display::array_value_to_string;
use vtl::{DiffOptions, Input, StepKind, WhyOptions, block_on};

use crate::{compile, session};

const MARKUP: &str = "<script>\u{1b}";

fn input(keys: &[&str], values: &[f64]) -> Input {
    let batch = RecordBatch::try_from_iter([
        ("K", Arc::new(StringArray::from(keys.to_vec())) as ArrayRef),
        ("X", Arc::new(Float64Array::from(values.to_vec()))),
    ]);
    let batch = batch.unwrap();
    Input::arrow(batch.schema(), [batch]).identifiers(["K"])
}

#[test]
fn a_derivation_is_plain_data_and_escapes_its_page() {
    let mut session = session();
    session.add_input("A", input(&[MARKUP, "a,b=c"], &[1.0, 2.0]));
    let program = compile(&session, "R := A / sum(A)#X;").unwrap();
    let why = block_on(program.why("R", &WhyOptions::at([("K", "a,b=c")]))).unwrap();
    assert_eq!(why.inputs, [("A".to_owned(), 2)]);
    let steps = why.steps.iter().map(|step| (step.depth, step.kind));
    assert!(steps.eq([0, 1, 1].map(|depth| (depth, StepKind::Point))));
    let html = why.to_html();
    assert!(
        html.contains("&lt;script&gt;") && !html.contains("<script"),
        "{html}"
    );
    assert_eq!(html.matches("<li>").count(), html.matches("</li>").count());
    assert!(!why.to_text().contains('\u{1b}'));
}

#[test]
fn the_points_of_a_diff_come_in_arrow() {
    let old = input(&["a", "b", MARKUP], &[1.0, 2.0, 3.0]);
    let new = input(&["a", "b"], &[1.0, 2.5]);
    let diff = block_on(session().diff(old, new, &DiffOptions::default())).unwrap();
    let counts = diff.counts();
    assert_eq!(
        [
            counts.added,
            counts.removed,
            counts.changed,
            counts.unchanged
        ],
        [0, 1, 1, 1]
    );
    assert!(diff.to_html().contains("<td>&lt;script&gt;"));

    let (schema, batches) = diff.datasets[0].points().unwrap();
    let names = Vec::from_iter(schema.fields().iter().map(|field| field.name().as_str()));
    assert_eq!(names, ["change", "K", "X_old", "X_new", "X_difference"]);
    let batches: Vec<RecordBatch> = block_on(batches.try_collect()).unwrap();
    let cells = batches[0].columns().iter();
    let first = Vec::from_iter(cells.map(|column| array_value_to_string(column, 0).unwrap()));
    assert_eq!(first, ["changed", "b", "2.0", "2.5", "0.5"]);
}
