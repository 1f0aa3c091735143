//! Tests of the reader as a whole.

mod dialects;
mod on_disk;
mod properties;
mod strings;
mod values;

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use futures::executor::block_on;
use vtl_io::text::TextOptions;
use vtl_io::{ReadContext, ReadOptions};
use vtl_model::{Component, Diagnostic, NumberStorage, Role, ScalarType, Value};

use super::cut::PART_BYTES;
use super::in_memory;

#[derive(Debug, PartialEq)]
struct Outcome {
    components: Vec<Component>,
    types: Vec<DataType>,
    /// Values between bars, with `~` for null.
    rows: Vec<String>,
    notices: Vec<String>,
}

/// Components written like `*AREA:String VALUE:Number PRICE:5,2`, where a star marks an identifier and `@` an attribute.
fn components(structure: &str) -> Vec<Component> {
    let component = |text: &str| {
        let (name, type_name) = text.trim_start_matches(['*', '@']).split_once(':').unwrap();
        let role = match text.as_bytes()[0] {
            b'*' => Role::Identifier,
            b'@' => Role::Attribute,
            _ => Role::Measure,
        };
        let mut component = Component::new(
            name,
            role,
            ScalarType::from_name(type_name).unwrap_or(ScalarType::Number),
        );
        component.storage = match type_name.split_once(',') {
            Some((all, scale)) => Some(NumberStorage::Decimal {
                precision: all.parse().unwrap(),
                scale: scale.parse().unwrap(),
            }),
            None => (type_name == "double").then_some(NumberStorage::Double),
        };
        component
    };
    structure.split_whitespace().map(component).collect()
}

fn context(csv: TextOptions) -> Arc<ReadContext> {
    Arc::new(ReadContext::new(
        "input",
        &ReadOptions {
            text: csv,
            batch_rows: 100,
            ..ReadOptions::default()
        },
    ))
}

fn show(batches: &[Vec<ArrayRef>], components: &[Component]) -> Vec<String> {
    let row = |batch: &[ArrayRef], row| {
        let cells =
            batch
                .iter()
                .zip(components)
                .map(|(array, component)| match array.data_type() {
                    DataType::Null => Value::Null,
                    _ => vtl_arrow::value_at(array, row, component.data_type),
                });
        cells
            .map(|value| {
                if value.is_null() {
                    "~".into()
                } else {
                    value.to_string()
                }
            })
            .collect::<Vec<_>>()
            .join("|")
    };
    let rows = |batch: &Vec<ArrayRef>| batch.first().map_or(0, |column| column.len());
    batches
        .iter()
        .flat_map(|batch| (0..rows(batch)).map(move |index| row(batch, index)))
        .collect()
}

fn read_in_parts(
    bytes: &[u8],
    structure: &str,
    csv: TextOptions,
    part_bytes: usize,
) -> Result<Outcome, Diagnostic> {
    let context = context(csv);
    let (components, prepared) = block_on(in_memory::prepare(
        bytes,
        &components(structure),
        &context,
        part_bytes,
    ))?;
    let rows = show(&block_on(in_memory::decode(&prepared))?, &components);
    let notices = context
        .take_warnings()
        .iter()
        .map(|notice| notice.message().to_owned())
        .collect();
    Ok(Outcome {
        components,
        types: prepared.types().to_vec(),
        rows,
        notices,
    })
}

fn read_with(
    bytes: impl AsRef<[u8]>,
    structure: &str,
    set: impl Fn(&mut TextOptions),
) -> Result<Outcome, Diagnostic> {
    let mut csv = TextOptions::default();
    set(&mut csv);
    read_in_parts(bytes.as_ref(), structure, csv, PART_BYTES)
}

fn read(bytes: impl AsRef<[u8]>, structure: &str) -> Outcome {
    read_with(bytes, structure, |_| {}).unwrap()
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, structure: &str, phrases: &[&str]) {
    let error = read_with(bytes, structure, |_| {}).unwrap_err().to_string();
    assert!(
        phrases.iter().all(|phrase| error.contains(phrase)),
        "{error}"
    );
}
