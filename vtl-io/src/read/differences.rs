//! Tells how two rows with the same key differ, since that often shows which identifier is missing.

use futures::TryStreamExt;
use vtl_arrow::value_at;
use vtl_model::{Diagnostic, Value, names};

use super::Table;

/// Adds a note that names the components in which the rows differ. Each place is a part and a row of it.
pub(super) async fn with_differences(
    error: Diagnostic,
    table: &Table,
    [first, second]: [(usize, usize); 2],
) -> Diagnostic {
    let components = &table.structure.components;
    let columns =
        Vec::from_iter((0..components.len()).filter(|at| !components[*at].is_identifier()));
    let (Some(first), Some(second)) = (
        values_at(table, &columns, first).await,
        values_at(table, &columns, second).await,
    ) else {
        return error;
    };
    let differing = (0..columns.len()).filter(|at| first[*at] != second[*at]);
    let differing = Vec::from_iter(differing.map(|at| &components[columns[at]].name));
    error.with_note(match differing.is_empty() {
        true => "the two rows agree in all components".to_owned(),
        false => format!("the two rows differ in {}", names::list(differing)),
    })
}

/// `None` if the row cannot be read.
async fn values_at(
    table: &Table,
    columns: &[usize],
    (part, mut row): (usize, usize),
) -> Option<Vec<Value>> {
    let mut chunks = table.chunks(part, columns);
    loop {
        let chunk = chunks.try_next().await.ok()??;
        if row < chunk.rows {
            let types = columns
                .iter()
                .map(|at| table.structure.components[*at].data_type);
            let cells = chunk.columns.iter().zip(types);
            return Some(
                cells
                    .map(|(array, own)| value_at(array, row, own))
                    .collect(),
            );
        }
        row -= chunk.rows;
    }
}
