//! The spellings that a definition asks for, where plain CSV has others.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringViewBuilder};
use vtl_arrow::value_at;
use vtl_io::{ColumnKind, OutputColumn};
use vtl_model::ScalarType;
use vtl_model::time::PeriodStyle;

use super::spelling::SdmxSpelling;

#[derive(Clone)]
pub(crate) struct OutputDialect {
    pub(super) periods: PeriodStyle,
    /// For each column that plain CSV would spell wrongly, its type and its spelling.
    pub(super) spellings: Vec<Option<(ScalarType, SdmxSpelling)>>,
}

impl OutputDialect {
    /// What these columns are after [`Self::spell`].
    pub fn kinds(&self, columns: &[OutputColumn]) -> Vec<ColumnKind> {
        let kind = |(column, spelling): (&OutputColumn, &Option<_>)| match spelling {
            Some(_) => ColumnKind::Text,
            None => column.kind,
        };
        columns.iter().zip(&self.spellings).map(kind).collect()
    }

    /// The columns, with text in place of those that have a spelling of their own.
    pub fn spell(&self, columns: &[ArrayRef]) -> Result<Vec<ArrayRef>, String> {
        let spell = |(array, spelling): (&ArrayRef, &Option<_>)| match *spelling {
            Some((data_type, spelling)) => self.texts(array, data_type, spelling),
            None => Ok(Arc::clone(array)),
        };
        columns.iter().zip(&self.spellings).map(spell).collect()
    }

    fn texts(
        &self,
        array: &dyn Array,
        data_type: ScalarType,
        spelling: SdmxSpelling,
    ) -> Result<ArrayRef, String> {
        let mut texts = StringViewBuilder::with_capacity(array.len());
        let mut known = foldhash::HashMap::default();
        for row in 0..array.len() {
            let value = value_at(array, row, data_type);
            if value.is_null() {
                texts.append_null();
            } else if let Some(text) = known.get(&value) {
                texts.append_value(text);
            } else {
                let text = spelling
                    .text(&value, self.periods)
                    .ok_or_else(|| format!("{value} cannot be spelt"))?;
                texts.append_value(&text);
                known.insert(value, text);
            }
        }
        Ok(Arc::new(texts.finish()))
    }
}
