//! An identifier that numbers the rows of a table that has no key.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use vtl_model::{Component, Diagnostic, Role, ScalarType, Structure, Value, codes, setting};

use super::matching::{ColumnOrigin, ComponentNames};
use super::{ReadContext, Result};

/// Makes `key` the first identifier of a structure, unless the structure declares it.
pub(super) fn declare(dataset: &str, key: &str, structure: &mut Structure) -> Result<()> {
    let Some(position) = ComponentNames::of(structure).find(key) else {
        let component = Component::new(key, Role::Identifier, ScalarType::Integer);
        structure.components.insert(0, component);
        return Ok(());
    };
    let declared = &structure.components[position];
    if declared.is_identifier() && declared.data_type == ScalarType::Integer {
        return Ok(());
    }
    Err(taken(dataset, &declared.name))
}

/// The position of the row key among the components.
pub(super) fn position(context: &ReadContext, structure: &Structure) -> Option<usize> {
    ComponentNames::of(structure).find(context.options.row_key.as_ref()?)
}

/// Notes that a file's values of the row key are made here. A file that has its own is refused.
pub(super) fn supply(file: &str, key: &Component, origin: &mut ColumnOrigin) -> Result<()> {
    match std::mem::replace(origin, ColumnOrigin::RowNumber) {
        ColumnOrigin::Absent => Ok(()),
        _ => Err(taken(file, &key.name)),
    }
}

fn taken(owner: &str, key: &str) -> Diagnostic {
    let message = format!(
        "{} names {key}, but {owner} has a column of that name already",
        setting("row-key")
    );
    Diagnostic::new(codes::BAD_DECLARATION, message).with_help("give the row key a new name")
}

/// The numbers of the rows of one part.
#[derive(Clone, Copy, Debug)]
pub(super) struct RowNumbers {
    /// The row key's position among the components.
    pub column: usize,
    next: i64,
}

impl RowNumbers {
    pub fn from_start(column: usize) -> Self {
        Self { column, next: 1 }
    }

    /// Passes over some rows, and gives the first and the last of their numbers.
    pub fn skip(&mut self, rows: usize) -> Option<(Value, Value)> {
        let first = self.next;
        self.next += rows as i64;
        (rows > 0).then(|| (Value::Integer(first), Value::Integer(self.next - 1)))
    }

    pub fn take(&mut self, rows: usize) -> ArrayRef {
        let first = self.next;
        self.next += rows as i64;
        Arc::new(Int64Array::from_iter_values(first..self.next))
    }
}
