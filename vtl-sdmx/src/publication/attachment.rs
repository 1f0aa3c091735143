//! Checks that an attribute of a series, a group or the data set has one value there. A reader would keep only one of several.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::error::ArrowError;
use arrow::row::{RowConverter, Rows, SortField};

/// Values in Arrow's row format.
type EncodedKeys = Box<[u8]>;

/// The attributes that vary only with the same few dimensions.
pub(super) struct AttachmentCheck {
    pub dimensions: Vec<usize>,
    pub attributes: Vec<usize>,
    /// For each combination of the dimensions, each attribute's value as bytes, once it has had one.
    seen: foldhash::HashMap<EncodedKeys, Vec<Option<EncodedKeys>>>,
    /// Those of the dimensions by which the rows are sorted first. Once they change, no earlier key can come again.
    leading: Vec<usize>,
    last_leading: Vec<u8>,
}

impl AttachmentCheck {
    pub fn new(dimensions: Vec<usize>) -> Self {
        Self {
            dimensions,
            attributes: Vec::new(),
            seen: Default::default(),
            leading: Vec::new(),
            last_leading: Vec::new(),
        }
    }

    /// Saves memory, given that the rows are sorted by these columns.
    pub fn expect_order(&mut self, order: &[usize]) {
        let leading = order.iter().take_while(|at| self.dimensions.contains(at));
        self.leading = leading.copied().collect();
    }

    /// The first row at which an attribute differs from an earlier value, and that attribute's column.
    pub fn first_conflict(
        &mut self,
        columns: &[ArrayRef],
    ) -> Result<Option<(usize, usize)>, ArrowError> {
        // An attribute of the whole data set has one key, which is empty.
        let [keys, leading] = [&self.dimensions, &self.leading]
            .map(|positions| (!positions.is_empty()).then(|| as_rows(columns, positions)));
        let (keys, leading) = (keys.transpose()?, leading.transpose()?);
        let values = self
            .attributes
            .iter()
            .map(|at| as_rows(columns, &[*at]))
            .collect::<Result<Vec<_>, _>>()?;
        let nulls: Vec<_> = self
            .attributes
            .iter()
            .map(|at| columns[*at].logical_nulls())
            .collect();
        for row in 0..columns.first().map_or(0, Array::len) {
            let repeats = |rows: &Rows| rows.row(row) == rows.row(row - 1);
            if row > 0 && keys.iter().all(repeats) && values.iter().all(repeats) {
                continue;
            }
            if let Some(leading) = leading.as_ref().map(|leading| leading.row(row).data())
                && leading != self.last_leading
            {
                leading.clone_into(&mut self.last_leading);
                // Clearing would take as long as the largest map so far, each time.
                self.seen = Default::default();
            }
            let key = keys.as_ref().map_or(&[][..], |keys| keys.row(row).data());
            let known = self
                .seen
                .entry(key.into())
                .or_insert_with(|| vec![None; values.len()]);
            for (position, known) in known.iter_mut().enumerate() {
                let value = values[position].row(row).data();
                let is_null = nulls[position]
                    .as_ref()
                    .is_some_and(|nulls| nulls.is_null(row));
                if !is_null && **known.get_or_insert_with(|| value.into()) != *value {
                    return Ok(Some((row, self.attributes[position])));
                }
            }
        }
        Ok(None)
    }
}

fn as_rows(columns: &[ArrayRef], positions: &[usize]) -> Result<Rows, ArrowError> {
    let chosen: Vec<ArrayRef> = positions
        .iter()
        .map(|at| Arc::clone(&columns[*at]))
        .collect();
    let fields = chosen
        .iter()
        .map(|array| SortField::new(array.data_type().clone()))
        .collect();
    RowConverter::new(fields)?.convert_columns(&chosen)
}
