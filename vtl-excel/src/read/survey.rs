//! Which sheet is read, and what must be known of it before its cells are written out.

use std::collections::BTreeMap;
use std::ops::Range;

use calamine::{DataRef, Dimensions, Reader, SheetType, SheetVisible, XlsxError};
use vtl_csv::SheetTable;
use vtl_io::{InputFile, ReadContext};
use vtl_model::{Diagnostic, codes, names, setting, setting_to};

use super::spelling::text_of;
use super::{Position, Workbook, damaged};
use crate::{AUTHOR, Result};

/// What a sheet holds, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    Nothing,
    /// Lines of text, as on a cover sheet.
    Text,
    Data,
}

/// The sheet that the user has named, or else the only visible one that holds data.
pub(super) fn choose_sheet(
    workbook: &mut Workbook,
    file: &InputFile,
    context: &ReadContext,
) -> Result<String> {
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let all: Vec<&str> = sheets.iter().map(|sheet| sheet.name.as_str()).collect();
    if let Some(wanted) = &context.options.sheet {
        return named_sheet(&all, wanted, file);
    }
    let mut contents = Vec::new();
    for sheet in sheets
        .iter()
        .filter(|own| own.visible == SheetVisible::Visible)
    {
        let content = content(workbook, &sheet.name).map_err(|error| damaged(file, error))?;
        contents.push((content, sheet.name.as_str()));
    }
    let most = contents.iter().map(|(content, _)| *content).max();
    contents.retain(|(content, _)| Some(*content) == most && *content != Content::Nothing);
    let choose = format!(
        "choose one with {}",
        setting_to("sheet", format_args!("{}=SHEET", context.name))
    );
    match contents[..] {
        [(_, only)] => {
            if all.len() > 1 {
                let notice = format!(
                    "{} has several sheets, of which {only:?} is read",
                    file.name
                );
                context.warn(Diagnostic::new(codes::DETECTED, notice));
            }
            Ok(only.to_owned())
        }
        [] => {
            let message = format!("{} has no visible sheet with anything in it", file.name);
            Err(Diagnostic::new(codes::BAD_HEADER, message).with_note(sheets_note(&all)))
        }
        _ => {
            let listed = names::list(contents.iter().map(|(_, name)| format!("{name:?}")));
            let message = format!("{} has several sheets that hold data: {listed}", file.name);
            Err(Diagnostic::new(codes::SHEET_UNKNOWN, message).with_help(choose))
        }
    }
}

fn named_sheet(all: &[&str], wanted: &str, file: &InputFile) -> Result<String> {
    let folded = |name: &str| name.trim().to_lowercase();
    let exact = all.iter().find(|name| **name == wanted);
    let found = exact.or_else(|| all.iter().find(|name| folded(name) == folded(wanted)));
    found.map(|name| (*name).to_owned()).ok_or_else(|| {
        let message = format!(
            "{} names {wanted:?}, which is no sheet of {}",
            setting("sheet"),
            file.name
        );
        Diagnostic::new(codes::SHEET_UNKNOWN, message)
            .with_note(sheets_note(all))
            .with_suggestion(wanted, all.iter().copied())
    })
}

fn sheets_note(all: &[&str]) -> String {
    let quoted = all.iter().map(|name| format!("{name:?}"));
    format!("its sheets are {}", names::list(quoted))
}

/// A sheet holds data if it has a number, or a row of two cells.
fn content(workbook: &mut Workbook, sheet: &str) -> std::result::Result<Content, XlsxError> {
    let mut cells = workbook.worksheet_cells_reader(sheet)?;
    let mut last_row = None;
    while let Some(cell) = cells.next_cell_with_formula_metadata()? {
        if cell.formula.is_none() && is_empty(&cell.value) {
            continue;
        }
        let is_number = matches!(cell.value, DataRef::Int(_) | DataRef::Float(_));
        if is_number || last_row.replace(cell.pos.0) == Some(cell.pos.0) {
            return Ok(Content::Data);
        }
    }
    Ok(last_row.map_or(Content::Nothing, |_| Content::Text))
}

pub(super) fn is_empty(value: &DataRef<'_>) -> bool {
    *value == DataRef::Empty || text_of(value) == Some("")
}

/// Whether a workbook asks to be calculated when it is opened, as one does that a script has written.
pub(super) fn asks_for_calculation(outline: &str) -> bool {
    ["fullCalcOnLoad=\"1\"", "fullCalcOnLoad=\"true\""]
        .iter()
        .any(|request| outline.contains(request))
}

/// What a formula's cell holds, if that is not simply its saved value.
#[derive(Clone, Copy, Debug)]
pub(super) enum Formula {
    NoValue,
    /// The value to the 15 digits that a spreadsheet shows. The others are the noise of binary arithmetic.
    Rounded(f64),
}

pub(super) struct Survey {
    pub name: String,
    /// The columns in which some cell holds something.
    pub columns: Range<u32>,
    pub formulas: BTreeMap<Position, Formula>,
    /// The last cell of each merged range, by its first.
    pub merged: BTreeMap<Position, Position>,
    /// Some text is a number with a comma.
    pub has_commas: bool,
    pub is_result: bool,
}

impl Survey {
    /// A workbook that `is_uncalculated` may have 0 for each formula, where a script had no value to save.
    pub fn of(
        workbook: &mut Workbook,
        name: String,
        is_uncalculated: bool,
    ) -> std::result::Result<Self, XlsxError> {
        let properties = workbook.workbook_properties().ok();
        let merged = workbook.merge_cells_by_sheet_name(&name)?.into_iter();
        let merged = merged.map(|Dimensions { start, end }| (start, end));
        let mut survey = Self {
            columns: 0..0,
            formulas: BTreeMap::new(),
            merged: merged.filter(|(start, end)| start != end).collect(),
            has_commas: false,
            is_result: properties.and_then(|all| all.creator).as_deref() == Some(AUTHOR),
            name,
        };
        let mut cells = workbook.worksheet_cells_reader(&survey.name)?;
        let (mut last, mut has_saved_values) = (None, false);
        let mut zeros = Vec::new();
        while let Some(cell) = cells.next_cell_with_formula_metadata()? {
            if last.replace(cell.pos) >= Some(cell.pos) {
                return Err(XlsxError::Unexpected("its cells are out of order"));
            }
            let formula = match cell.value {
                _ if cell.formula.is_none() => None,
                DataRef::Empty => Some(Formula::NoValue),
                DataRef::Float(0.0) => {
                    zeros.extend(is_uncalculated.then_some(cell.pos));
                    None
                }
                DataRef::DateTime(date) if is_uncalculated && date.as_f64() == 0.0 => {
                    Some(Formula::NoValue)
                }
                DataRef::Float(number) => {
                    has_saved_values = true;
                    let shown = format!("{number:.14e}").parse().ok();
                    shown.filter(|shown| *shown != number).map(Formula::Rounded)
                }
                _ => None,
            };
            survey.formulas.extend(formula.map(|own| (cell.pos, own)));
            if formula.is_some() || !is_empty(&cell.value) {
                survey.add_column(cell.pos.1);
            }
            survey.has_commas |= text_of(&cell.value).is_some_and(SheetTable::is_number_with_comma);
        }
        // A script that has saved other results has saved its zeros too.
        if !has_saved_values {
            let unsaved = zeros.into_iter().map(|at| (at, Formula::NoValue));
            survey.formulas.extend(unsaved);
        }
        Ok(survey)
    }

    fn add_column(&mut self, column: u32) {
        let Range { start, end } = self.columns;
        let start = if end == 0 { column } else { start.min(column) };
        self.columns = start..end.max(column + 1);
    }
}
