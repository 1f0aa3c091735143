//! Results on standard output.

use std::io::{ErrorKind, IsTerminal, Write};

use comfy_table::{CellAlignment, Table};
use vtl::{Computed, Diagnostic, Structure, codes, escape_controls, steers_a_terminal};

use crate::commands::Context;
use crate::exit::Stop;

/// A longer cell is cut in a table.
const WIDEST_CELL: usize = 80;

impl Context {
    pub fn print(&self, text: &str) -> Result<(), Stop> {
        // A pager may block this write. If it held the progress line meanwhile, Ctrl-C would go unheard.
        self.console.progress.clear();
        let mut out = std::io::stdout().lock();
        out.write_all(text.as_bytes())
            .and_then(|()| out.flush())
            .map_err(|cause| match cause.kind() {
                ErrorKind::BrokenPipe => Stop::OutputClosed,
                _ => Diagnostic::new(
                    codes::OUTPUT_UNWRITABLE,
                    format!("cannot write to standard output: {cause}"),
                )
                .into(),
            })
    }

    pub fn print_line(&self, line: impl AsRef<str>) -> Result<(), Stop> {
        self.print(&format!("{}\n", escape_controls(line.as_ref())))
    }

    pub fn print_table(&self, table: &Table) -> Result<(), Stop> {
        self.print(&format!("{}\n", table.trim_fmt()))
    }

    /// Passes CSV on as it is, except to a terminal.
    pub fn print_csv(&self, text: &str) -> Result<(), Stop> {
        if !std::io::stdout().is_terminal() {
            return self.print(text);
        }
        self.print(
            &text
                .split('\n')
                .map(escape_controls)
                .collect::<Vec<_>>()
                .join("\n"),
        )
    }
}

/// A table with a rule under its header and no frame.
pub fn table<S: AsRef<str>>(
    header: impl IntoIterator<Item = S>,
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Table {
    let cell = |text: &str| match escape_controls(text) {
        text if text.chars().nth(WIDEST_CELL).is_some() => {
            text.chars().take(WIDEST_CELL - 1).chain(['…']).collect()
        }
        text => text.into_owned(),
    };
    let mut table = Table::new();
    table.load_preset("     ──            ");
    table.set_header(
        header
            .into_iter()
            .map(|name| cell(name.as_ref()))
            .collect::<Vec<_>>(),
    );
    for row in rows {
        table.add_row(row.iter().map(|text| cell(text)).collect::<Vec<_>>());
    }
    for column in table.column_iter_mut() {
        column.set_padding((0, 1));
    }
    table
}

pub fn align_right(table: &mut Table, is_number: impl Fn(usize) -> bool) {
    for column in table
        .column_iter_mut()
        .filter(|column| is_number(column.index))
    {
        column.set_cell_alignment(CellAlignment::Right);
    }
}

pub fn structure_table(structure: &Structure) -> Table {
    let rows = structure.components.iter().map(|own| {
        vec![
            own.name.clone(),
            own.role.to_string(),
            own.data_type.to_string(),
        ]
    });
    table(["component", "role", "type"], rows)
}

/// Computes all rows, and returns a table of the first `most` with the count of all.
pub async fn preview(result: Computed, most: usize) -> Result<(Table, u64), Stop> {
    let components = result.structure().components.clone();
    let preview = result.preview(most).await?;
    let rows = preview
        .rows
        .into_iter()
        .map(|row| row.into_iter().map(Option::unwrap_or_default).collect());
    let mut table = table(components.iter().map(|component| &component.name), rows);
    align_right(&mut table, |column| {
        components[column].data_type.is_numeric()
    });
    Ok((table, preview.points))
}

/// JSON without the control characters that it may hold unescaped.
pub fn harmless_json(json: &str) -> String {
    let mut text = String::with_capacity(json.len());
    for c in json.chars() {
        match steers_a_terminal(c) && c != '\n' {
            true => text += &format!("\\u{:04x}", u32::from(c)),
            false => text.push(c),
        }
    }
    text
}
