//! What a deletion means if it has a value in a column that the structure lacks.
//!
//! A deletion that names any value removes only that value, so such a column decides whether observations go.

use vtl_model::{ComponentDetails, Diagnostic, codes};

use super::rows::{MessageRow, MessageRows};
use super::store::{DELETED_VALUE, FIRST_COMPONENT};
use super::{DataMessage, MessageSyntax};
use crate::Result;
use crate::reference::is_id;

#[derive(Clone, Copy, PartialEq, Eq)]
enum DeletionScope {
    /// A measure, an attribute or reference metadata.
    Value,
    /// A sender's own column, such as the time of the last update, or a dimension that the dataflow does without.
    Nothing,
    /// A value, or a misspelt dimension without which the deletion would match more than was meant.
    ValueOrDimension,
    /// A value, or a sender's own column.
    Doubtful,
}

/// The columns of a message with deletions that are no components.
pub(super) struct UnknownColumns<'a> {
    message: &'a DataMessage,
    /// Positions in the store.
    pub stored: Vec<usize>,
    meanings: Vec<DeletionScope>,
}

impl<'a> UnknownColumns<'a> {
    pub fn of(
        message: &'a DataMessage,
        rows: &MessageRows<'_>,
        details: &ComponentDetails,
    ) -> Self {
        let outline = &message.outline;
        let mut all = Self {
            message,
            stored: Vec::new(),
            meanings: Vec::new(),
        };
        if !outline.has_deletions {
            return all;
        }
        let dataflow =
            super::pairing::dataflow(message, rows.columns.iter().map(|column| &column.component));
        for (stored, name) in (FIRST_COMPONENT..).zip(&outline.names) {
            if rows.columns.iter().any(|column| column.stored == stored) {
                continue;
            }
            let root = |name: &str| name.split('.').next().map(str::to_owned);
            let is_metadata = details
                .metadata_attributes
                .iter()
                .any(|known| root(known) == root(name));
            let declared = dataflow.and_then(|flow| {
                flow.structure
                    .components
                    .iter()
                    .find(|own| own.name == *name)
            });
            let is_dimension = match (declared, &outline.roles) {
                (Some(component), _) => Some(component.is_identifier()),
                (None, Some((dimensions, _))) => Some(dimensions.contains(name)),
                (None, None) => None,
            };
            let is_on_every_row = || !rows.store.parts.iter().any(|part| part.has_gaps(stored));
            all.stored.push(stored);
            all.meanings.push(match is_dimension {
                _ if details.unused_dimensions.contains(name) => DeletionScope::Nothing,
                _ if is_metadata => DeletionScope::Value,
                Some(false) => DeletionScope::Value,
                Some(true) if is_on_every_row() => DeletionScope::Nothing,
                Some(true) => DeletionScope::Doubtful,
                None if message.format != MessageSyntax::Csv => DeletionScope::ValueOrDimension,
                None if !name.split('.').all(is_id) || is_on_every_row() => DeletionScope::Nothing,
                None => DeletionScope::Doubtful,
            });
        }
        all
    }

    /// Whether a deletion names a value in one of them.
    pub fn are_named_by(&self, row: &MessageRow<'_>, has_whole_key: bool) -> Result<bool> {
        let mut is_named = false;
        for ((cell, meaning), stored) in row.extra.iter().zip(&self.meanings).zip(&self.stored) {
            match meaning {
                _ if cell.is_empty() => {}
                _ if matches!(*cell, "-" | DELETED_VALUE) => is_named = true,
                DeletionScope::Nothing => {}
                DeletionScope::Value => is_named = true,
                DeletionScope::ValueOrDimension if has_whole_key => is_named = true,
                DeletionScope::ValueOrDimension | DeletionScope::Doubtful => {
                    let file = self.message.source.name();
                    let name = &self.message.outline.names[stored - FIRST_COMPONENT];
                    let text = format!("{file} deletes by {name}, which is not in the structure");
                    let help = format!(
                        "to delete only the value of {name}, write `-`; to delete observations, leave it out"
                    );
                    return Err(Diagnostic::new(codes::BAD_MESSAGE, text).with_help(help));
                }
            }
        }
        Ok(is_named)
    }
}
