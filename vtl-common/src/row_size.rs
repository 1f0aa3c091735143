//! How many rows make a batch or a part, so that wide rows and long texts take no more memory than narrow ones.

use arrow::datatypes::DataType;

const BATCH_BYTES: usize = 8 << 20;
pub const PART_BYTES: usize = 48 << 20;

/// However many columns there are. Each has a fixed cost in each batch, which would outweigh that of fewer rows.
const FEWEST_ROWS: usize = 256;

/// The memory that one row takes.
#[derive(Clone, Copy, Debug)]
pub struct RowSize {
    cell_bits: usize,
    text_bytes: usize,
}

fn bits(data_type: &DataType) -> usize {
    match data_type {
        DataType::Boolean | DataType::Null => 2,
        DataType::Struct(fields) => fields.iter().map(|field| bits(field.data_type())).sum(),
        _ => 8 * data_type.primitive_width().unwrap_or(size_of::<u128>()),
    }
}

impl RowSize {
    /// A row with columns of these types.
    pub fn of<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Self {
        Self {
            cell_bits: types.into_iter().map(bits).sum(),
            text_bytes: 0,
        }
    }

    /// The same row, with texts of this many bytes in all.
    #[must_use]
    pub fn with_text(self, text_bytes: usize) -> Self {
        Self { text_bytes, ..self }
    }

    /// The rows of a batch, up to `most`.
    pub fn batch_rows(self, most: usize) -> usize {
        self.rows_in(BATCH_BYTES).min(most)
    }

    /// The rows of a part, up to `most`.
    pub fn part_rows(self, most: usize) -> usize {
        self.rows_in(PART_BYTES).min(most)
    }

    fn rows_in(self, bytes: usize) -> usize {
        let by_cells = (8 * bytes / self.cell_bits.max(1)).max(FEWEST_ROWS);
        by_cells.min(bytes / self.text_bytes.max(1)).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn integers(columns: usize) -> RowSize {
        RowSize::of(&vec![DataType::Int64; columns])
    }

    #[test]
    fn only_large_rows_make_a_batch_shorter() {
        assert_eq!(integers(20).with_text(100).batch_rows(16_384), 16_384);
        assert_eq!(integers(1024).batch_rows(16_384), 1024);
        assert_eq!(integers(10_000).batch_rows(16_384), FEWEST_ROWS);
        assert_eq!(integers(1).with_text(1 << 20).batch_rows(16_384), 8);
        assert_eq!(integers(1).with_text(64 << 20).batch_rows(16_384), 1);
    }
}
