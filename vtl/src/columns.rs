//! Rows of text, laid out in columns for a terminal.

use std::fmt;

use comfy_table::{CellAlignment, Table};
use vtl_model::escape_controls;

/// A longer cell is cut.
const WIDEST_CELL: usize = 80;

/// A table with a rule under its header and no frame. Control characters are spelt out, and long cells are cut.
#[derive(Debug)]
pub struct TextTable(Table);

impl TextTable {
    /// A table whose columns are all aligned to the left.
    pub fn new(
        header: impl IntoIterator<Item = impl AsRef<str>>,
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        let cell = |text: &str| match escape_controls(text) {
            text if text.chars().nth(WIDEST_CELL).is_some() => {
                text.chars().take(WIDEST_CELL - 1).chain(['…']).collect()
            }
            text => text.into_owned(),
        };
        let mut table = Table::new();
        table.load_preset("     ──            ");
        table.set_header(Vec::from_iter(
            header.into_iter().map(|name| cell(name.as_ref())),
        ));
        for row in rows {
            table.add_row(row.iter().map(|text| cell(text)).collect::<Vec<_>>());
        }
        for column in table.column_iter_mut() {
            column.set_padding((0, 1));
        }
        Self(table)
    }

    /// Aligns the columns at some positions to the right.
    pub fn align_right(&mut self, is_number: impl Fn(usize) -> bool) {
        for column in self
            .0
            .column_iter_mut()
            .filter(|column| is_number(column.index))
        {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.trim_fmt())
    }
}
