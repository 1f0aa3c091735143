//! The distinct values of a column, by which a broken row or file is traced to its reporter and its key.

use arrow::array::{Array, AsArray};
use foldhash::HashSet;
use vtl_arrow::value_at;
use vtl_model::{ScalarType, Value};

pub(super) struct DistinctValues {
    data_type: ScalarType,
    /// Further values are not kept.
    most: usize,
    /// Strings are apart, since they can be looked up without a copy.
    strings: HashSet<String>,
    others: HashSet<Value>,
}

impl DistinctValues {
    pub fn new(data_type: ScalarType, most: usize) -> Self {
        Self {
            data_type,
            most,
            strings: HashSet::default(),
            others: HashSet::default(),
        }
    }

    fn count(&self) -> usize {
        self.strings.len() + self.others.len()
    }

    pub fn add(&mut self, array: &dyn Array) {
        if self.count() >= self.most {
            return;
        }
        match array.as_string_view_opt() {
            Some(texts) if self.data_type == ScalarType::String => {
                let mut last = None;
                for text in texts.iter().flatten() {
                    if last.replace(text) != Some(text) && !self.strings.contains(text) {
                        self.strings.insert(text.to_owned());
                    }
                }
            }
            _ => {
                let values = (0..array.len()).map(|row| value_at(array, row, self.data_type));
                self.others.extend(values.filter(|value| !value.is_null()));
            }
        }
    }

    pub fn all(&self) -> impl Iterator<Item = Value> {
        let strings = self.strings.iter().cloned().map(Value::String);
        strings.chain(self.others.iter().cloned())
    }

    /// The value that all rows have, or else null.
    pub fn only(&self) -> Value {
        let first = self.all().next().filter(|_| self.count() == 1);
        first.unwrap_or(Value::Null)
    }

    /// What a cell of a misfit most likely holds, or null if nothing tells. The cell may have slipped from another
    /// column, so it is believed only if some row has its value, or if there are no rows.
    pub fn confirm(&self, text: Option<&str>) -> Value {
        let text = text.map(str::trim).filter(|text| !text.is_empty());
        let is_known = |value: &Value| match value {
            Value::String(text) => self.strings.contains(text) || self.count() == 0,
            other => self.others.contains(other) || self.count() == 0,
        };
        let value = text.and_then(|text| Value::parse(text, self.data_type));
        value.filter(is_known).unwrap_or_else(|| self.only())
    }
}
