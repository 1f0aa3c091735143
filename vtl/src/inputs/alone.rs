//! An input that is opened by itself, and not for a script.

use std::sync::Arc;

use vtl_io::{Batches, Declarations};

use super::{Input, Rows};

/// Where an input's rows are.
pub(crate) enum Given {
    At(String),
    InMemory(Arc<Batches>),
}

impl Input {
    /// Its rows, and what is said of them.
    pub(crate) fn into_parts(self) -> (Given, Declarations) {
        let (given, index) = match self.rows {
            Rows::At(location) => (Given::At(location), Vec::new()),
            Rows::InMemory(rows) => (Given::InMemory(rows.batches), rows.index),
        };
        let index = Some(index).filter(|index| !index.is_empty());
        let types = self.types.into_iter();
        let declarations = Declarations {
            identifiers: self.identifiers.map(|list| list.0).or(index),
            measures: self.measures.unwrap_or_default().0,
            viral: self.viral.unwrap_or_default().0,
            types: types
                .map(|own| (own.component, own.data_type, own.storage))
                .collect(),
            row_key: self.row_key,
            sheet: self.sheet,
            revisions: self.has_revisions,
            table_version: self.table_version,
        };
        (given, declarations)
    }
}
