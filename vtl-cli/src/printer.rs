//! Results on standard output.

use std::io::{ErrorKind, IsTerminal, Write};

use vtl::{Computed, Diagnostic, Structure, TextTable, codes, escape_controls, steers_a_terminal};

use crate::commands::Context;
use crate::exit::Stop;

impl Context {
    pub fn print(&self, text: &str) -> Result<(), Stop> {
        self.print_bytes(text.as_bytes())
    }

    pub fn print_bytes(&self, bytes: &[u8]) -> Result<(), Stop> {
        // A pager may block this write. If it held the progress line meanwhile, Ctrl-C would go unheard.
        self.console.progress.clear();
        let mut out = std::io::stdout().lock();
        out.write_all(bytes)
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

    pub fn print_table(&self, table: &TextTable) -> Result<(), Stop> {
        self.print(&format!("{table}\n"))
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

pub fn structure_table(structure: &Structure) -> TextTable {
    let rows = structure.components.iter().map(|own| {
        vec![
            own.name.clone(),
            own.role.to_string(),
            own.data_type.to_string(),
        ]
    });
    TextTable::new(["component", "role", "type"], rows)
}

/// Computes all rows, and returns a table of the first `most` with the count of all.
pub async fn preview(result: Computed, most: usize) -> Result<(TextTable, u64), Stop> {
    let components = result.structure().components.clone();
    let preview = result.preview(most).await?;
    let rows = preview
        .rows
        .into_iter()
        .map(|row| row.into_iter().map(Option::unwrap_or_default).collect());
    let mut table = TextTable::new(components.iter().map(|component| &component.name), rows);
    table.align_right(|column| components[column].data_type.is_numeric());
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
