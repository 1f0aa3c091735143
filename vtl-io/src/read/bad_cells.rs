//! One error for several bad cells.

use std::fmt::Display;

use vtl_model::{Diagnostic, codes, setting, setting_to};

use super::Result;

/// The most bad cells that one error lists.
pub const MOST_BAD_CELLS: usize = 20;

/// The first bad cells of a data set.
#[derive(Debug, Default)]
pub struct BadCells {
    cells: Vec<String>,
    help: Option<String>,
}

impl BadCells {
    /// Adds a cell, as in `a.csv, line 3, column OBS_VALUE: "x" is not a Number`, where `fault` is `is not a Number`.
    pub fn push(
        &mut self,
        file: &str,
        place: impl Display,
        column: &str,
        value: &str,
        fault: impl Display,
    ) {
        if !self.is_full() {
            let value = quoted(value);
            self.cells
                .push(format!("{file}, {place}, column {column}: {value} {fault}"));
        }
    }

    /// Says what to do about them, unless that has been said.
    pub fn suggest(&mut self, help: impl Into<String>) {
        self.help.get_or_insert_with(|| help.into());
    }

    /// Takes over the cells of an error that [`Self::finish`] made, and hands back any other error.
    pub fn absorb(&mut self, error: Diagnostic) -> Result<()> {
        if error.code() != codes::BAD_CELL {
            return Err(error);
        }
        // Marks the settings again, so that the copied texts still name them.
        let error = error.with_settings_spelt(|key, value| match value {
            Some(value) => setting_to(key, value),
            None => setting(key),
        });
        self.cells.push(error.message().to_owned());
        self.cells.extend_from_slice(error.notes());
        self.cells.truncate(MOST_BAD_CELLS);
        self.help = self.help.take().or(error.help().map(str::to_owned));
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.cells.len() >= MOST_BAD_CELLS
    }

    /// An error if there are any: the first cell is its message, and the others are its notes.
    pub fn finish(self) -> Result<()> {
        let mut cells = self.cells.into_iter();
        let Some(first) = cells.next() else {
            return Ok(());
        };
        let error = cells.fold(
            Diagnostic::new(codes::BAD_CELL, first),
            Diagnostic::with_note,
        );
        Err(match self.help {
            Some(help) => error.with_help(help),
            None => error,
        })
    }
}

/// A cell's text for a message: in quotes, and cut short if it is long.
pub(super) fn quoted(value: &str) -> String {
    const LONGEST_SHOWN: usize = 80;
    let shown: String = value.chars().take(LONGEST_SHOWN).collect();
    let cut = if shown.len() < value.len() { "…" } else { "" };
    format!("{shown:?}{cut}")
}
