//! Results as workbooks: one sheet, with a header and a row for each point.

mod cells;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{BufWriter, Read, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;

pub use cells::{CellOutcome, CellWriter, MOST_ROWS, sheet_name};
use rust_xlsxwriter::{DocProperties, Workbook, XlsxError};
use vtl_io::{
    FileEncoder, FormatWriter, NewEncoder, OutputColumn, OutputFormat, ResultRows, RowColumns,
    WriteOptions, WriteWarnings, catch_panic, point_at, temporary_file_error,
};
use vtl_model::{Diagnostic, ScalarType, Structure, Value, codes, grouped, setting, setting_to};

use crate::{AUTHOR, Result};

const MOST_COLUMNS: usize = 16_384;

/// Writes results as `NAME.xlsx`.
pub struct WorkbookWriter;

impl FormatWriter for WorkbookWriter {
    fn format(&self) -> OutputFormat {
        let mut format = OutputFormat::new("xlsx", "xlsx");
        // A workbook is opened and sent on by itself, away from its folder.
        format.keeps_partition_columns = true;
        format.is_serial = true;
        format
    }

    fn check_structure(&self, name: &str, structure: &Structure, _: &WriteOptions) -> Result<()> {
        if structure.components.len() > MOST_COLUMNS {
            let most = grouped(MOST_COLUMNS as u64);
            return Err(unfit(name, format!("it has over {most} components")));
        }
        Ok(())
    }

    fn start(
        &self,
        name: &str,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder)> {
        self.check_structure(name, &result.structure, options)?;
        let target = Arc::new(Target {
            name: name.to_owned(),
            structure: result.structure.clone(),
            cells: CellWriter::new(options.periods),
            temporary_folder: options.temporary_folder(),
            warnings: options.warnings.clone(),
        });
        let new_encoder = NewEncoder::Files(Arc::new(move |_: &[OutputColumn]| {
            Ok(Box::new(SheetEncoder::new(Arc::clone(&target))?) as Box<dyn FileEncoder>)
        }));
        Ok((result, new_encoder))
    }
}

/// What the files of one result share.
struct Target {
    name: String,
    structure: Structure,
    cells: CellWriter,
    temporary_folder: PathBuf,
    warnings: WriteWarnings,
}

struct SheetEncoder {
    target: Arc<Target>,
    workbook: Workbook,
    /// How many points the sheet has so far.
    points: u32,
    /// No less than the size of the sheet's XML.
    most_bytes: u64,
    /// The columns in which a cell has had another outcome than the usual one.
    outcomes: BTreeSet<(usize, CellOutcome)>,
}

impl SheetEncoder {
    fn new(target: Arc<Target>) -> Result<Self> {
        let mut workbook = Workbook::new();
        workbook.set_properties(&DocProperties::new().set_author(AUTHOR));
        let mut start = || {
            workbook.set_tempdir(&target.temporary_folder)?;
            let sheet = workbook.add_worksheet_with_constant_memory()?;
            sheet.set_name(sheet_name(&target.name))?;
            sheet.set_freeze_panes(1, 0)?;
            for (column, component) in (0..).zip(&target.structure.components) {
                let width = component.name.chars().count() + 3;
                let width = width.clamp(usual_width(component.data_type), 60);
                sheet.set_column_width(column, width as f64)?;
                target.cells.heading(sheet, 0, column, &component.name)?;
            }
            Ok(())
        };
        start().map_err(|error| target.error(error, "a component's name"))?;
        Ok(Self {
            target,
            workbook,
            points: 0,
            most_bytes: 0,
            outcomes: BTreeSet::new(),
        })
    }

    fn write_rows(&mut self, rows: &RowColumns) -> Result<()> {
        const MARKUP_BYTES: u64 = 400;
        const LONGEST_ESCAPE: u64 = 7;
        let target = &*self.target;
        let components = &target.structure.components;
        let sheet = self.workbook.worksheet_from_index(0);
        let sheet = sheet.map_err(|error| target.failure(error))?;
        for row in 0..rows.len {
            self.points += 1;
            for (at, (array, component)) in rows.columns.iter().zip(components).enumerate() {
                let value = vtl_arrow::value_at(array, row, component.data_type);
                self.most_bytes += MARKUP_BYTES;
                if let Value::String(text) = &value {
                    self.most_bytes += LONGEST_ESCAPE * text.len() as u64;
                }
                match target.cells.write(sheet, self.points, at as u16, &value) {
                    Ok(CellOutcome::Usual) => {}
                    Ok(outcome) => _ = self.outcomes.insert((at, outcome)),
                    Err(error) => {
                        let error = target.error(error, &format!("a text in {}", component.name));
                        return Err(error.with_note(point_at(
                            &target.structure,
                            &rows.columns,
                            row,
                        )));
                    }
                }
            }
        }
        Ok(())
    }
}

impl FileEncoder for SheetEncoder {
    fn encode(&mut self, rows: &RowColumns) -> Result<Vec<u8>> {
        let most_points = MOST_ROWS as usize - 1;
        if self.points as usize + rows.len > most_points {
            let most = grouped(most_points as u64);
            let help = format!(
                "split it with {}, or give `{}`",
                setting("partition-by"),
                setting_to("format", "csv")
            );
            let cause = format!("it has over {most} points");
            return Err(unfit(&self.target.name, cause).with_help(help));
        }
        // The library panics if it cannot write its temporary file.
        catch_panic(|| self.write_rows(rows)).ok_or_else(|| self.target.full_disk())??;
        Ok(Vec::new())
    }

    fn finish(mut self: Box<Self>) -> Result<Box<dyn Read + Send>> {
        let target = &*self.target;
        // Not every reader knows ZIP64, so it is used only where it may be needed.
        self.workbook
            .use_zip_large_file(self.most_bytes > u64::from(u32::MAX));
        let file = tempfile::tempfile_in(&target.temporary_folder);
        let mut file = file.map_err(|error| target.failure(error))?;
        let save = || {
            let mut buffered = BufWriter::new(&mut file);
            self.workbook.save_to_writer(&mut buffered)?;
            buffered.flush().map_err(XlsxError::from)
        };
        let saved = catch_panic(save).ok_or_else(|| target.full_disk())?;
        saved.map_err(|error| target.failure(error))?;
        file.rewind().map_err(|error| target.failure(error))?;
        for &(column, outcome) in &self.outcomes {
            target.warn(&target.structure.components[column].name, outcome);
        }
        Ok(Box::new(file))
    }
}

impl Target {
    fn warn(&self, component: &str, outcome: CellOutcome) {
        let (what, help) = match outcome {
            CellOutcome::Usual => return,
            CellOutcome::NumberAsText => (
                "numbers that a cell cannot hold, which are written as text and which a spreadsheet's sums leave out",
                "`round` them to 15 digits in all, if they are to be numbers",
            ),
            CellOutcome::EmptyText => (
                "empty Strings, which are written as empty cells and read back as nulls",
                "give them a text of their own, if they must differ from nulls",
            ),
        };
        let message = format!("in {}, {component} has {what}", self.name);
        self.warnings
            .add(Diagnostic::new(codes::CELL_CHANGED, message).with_help(help));
    }

    /// `text` says what was being written.
    fn error(&self, error: XlsxError, text: &str) -> Diagnostic {
        match error {
            XlsxError::MaxStringLengthExceeded => unfit(
                &self.name,
                format!("{text} has over 32,767 characters, which is the most in a cell"),
            ),
            other => self.failure(other),
        }
    }

    fn full_disk(&self) -> Diagnostic {
        self.failure("it cannot grow, and the disk may be full")
    }

    fn failure(&self, why: impl Display) -> Diagnostic {
        temporary_file_error(&self.name, &self.temporary_folder, why)
    }
}

fn unfit(name: &str, cause: String) -> Diagnostic {
    Diagnostic::new(
        codes::UNFIT_FOR_FORMAT,
        format!("{name} does not fit a worksheet: {cause}"),
    )
}

/// In characters. A spreadsheet shows `####` for a date or a number that is wider than its column.
fn usual_width(data_type: ScalarType) -> usize {
    match data_type {
        ScalarType::Time => 23,
        ScalarType::Date => 20,
        ScalarType::Integer | ScalarType::Number => 18,
        _ => 12,
    }
}
