//! Writes a sheet's cells out as comma-separated text, with a record for each row.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use calamine::{CellErrorType, DataRef, Style};
use vtl_csv::{push_field, push_quoted_field};
use vtl_io::MOST_BAD_CELLS;
use vtl_io::limits::UnpackingLimit;
use vtl_io::text::{DecimalMark, Delimiter, Places, TextSource, TextWriter, count_line_ends};

use super::spelling::{self, Shown};
use super::survey::{Formula, is_empty};
use super::{Position, Sheet, Workbook, damaged};
use crate::Result;

/// Stands for a formula without a value. Like the errors of a spreadsheet, it says nothing of its column's type.
const NO_VALUE: &str = "#FORMULA!";

/// What the text does not show.
#[derive(Debug, Default)]
pub(super) struct Findings {
    /// The first such cells of each column, in the order of the sheet.
    pub flawed: Vec<FlawedCell>,
    /// For a merged cell that was repeated in the rows below it, the last of them.
    pub filled: BTreeMap<Position, u32>,
    /// The columns in which a date was written as its month or its year.
    pub with_periods: BTreeSet<u32>,
    /// The columns in which a fraction was written without a decimal mark.
    pub with_exponents: BTreeSet<u32>,
}

#[derive(Debug)]
pub(super) struct FlawedCell {
    pub position: Position,
    pub text: String,
    pub flaw: Flaw,
}

/// What may make a cell bad, depending on its component.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Flaw {
    NoValue,
    Error,
    MergedNumber,
}

/// From `first_row` on, the columns that are `spelt_out` have whole dates, and fractions with a point.
pub(super) fn render(
    workbook: &mut Workbook,
    sheet: &Sheet,
    spelt_out: &BTreeSet<u32>,
    first_row: u64,
) -> Result<(TextSource, Findings)> {
    let Sheet { file, survey, .. } = sheet;
    let is_1904 = workbook.has_1904_epoch();
    let cells = workbook.worksheet_cells_reader(&survey.name);
    let mut cells = cells.map_err(|error| damaged(file, error))?;
    let shown = |style: &Style| Some(Shown::by(&style.number_format.as_ref()?.format_code));
    let formats: Vec<Option<Shown>> = cells.styles().iter().map(shown).collect();
    let mut rows = RowWriter::new(sheet, is_1904);
    while let Some((cell, style)) = cells
        .next_cell_with_style_id()
        .map_err(|error| damaged(file, error))?
    {
        let position @ (row, column) = cell.get_position();
        let look = Look {
            shown: formats.get(style).copied().flatten().unwrap_or_default(),
            is_spelt_out: u64::from(row) >= first_row && spelt_out.contains(&column),
        };
        rows.add(position, cell.get_value(), look)?;
    }
    rows.end_row()?;
    Ok((rows.text.finish()?, rows.findings))
}

#[derive(Clone, Copy)]
struct Look {
    shown: Shown,
    is_spelt_out: bool,
}

/// A merged cell that reaches into later rows.
struct Reaching {
    first_row: u32,
    last_row: u32,
    field: Vec<u8>,
}

struct RowWriter<'a> {
    sheet: &'a Sheet,
    is_1904: bool,
    /// A point in a number could be taken for a mark of thousands.
    avoids_points: bool,
    text: TextWriter,
    findings: Findings,
    flaws_seen: BTreeMap<(u32, Flaw), usize>,
    reaching: BTreeMap<u32, Reaching>,
    /// The row that is being written, its record so far, and the column of its next field.
    row: u32,
    record: Vec<u8>,
    column: u32,
}

impl<'a> RowWriter<'a> {
    fn new(sheet: &'a Sheet, is_1904: bool) -> Self {
        let Sheet {
            file,
            context,
            survey,
        } = sheet;
        let mut text = TextWriter::for_file(file, context);
        *text.places() = Places::in_sheet(&survey.name, survey.columns.start);
        Self {
            sheet,
            is_1904,
            avoids_points: survey.has_commas
                || context.options.text.decimal == Some(DecimalMark::Comma),
            text,
            findings: Findings::default(),
            flaws_seen: BTreeMap::new(),
            reaching: BTreeMap::new(),
            row: 0,
            record: Vec::new(),
            column: survey.columns.start,
        }
    }

    fn add(&mut self, position: Position, value: &DataRef<'_>, look: Look) -> Result<()> {
        let (row, column) = position;
        let survey = &self.sheet.survey;
        let formula = survey.formulas.get(&position);
        if formula.is_none() && is_empty(value) {
            return Ok(());
        }
        while self.row < row {
            self.end_row()?;
        }
        // A spreadsheet may keep the values of the cells that a merged one covers, but does not show them.
        if self
            .reaching
            .get(&column)
            .is_some_and(|own| own.last_row >= row)
        {
            return Ok(());
        }
        self.fill_up_to(column);
        let start = self.record.len();
        let text = match formula {
            Some(Formula::NoValue) => {
                self.note_flaw(position, "=…", Flaw::NoValue);
                NO_VALUE.into()
            }
            Some(Formula::Rounded(number)) => self.number(*number, column, look).into(),
            None => self.spell(position, value, look),
        };
        // Unquoted, these could be taken for missing texts. Blanks around an unquoted code are dropped.
        let may_be_padded = text.trim_matches(|c: char| !c.is_ascii_graphic()) != text;
        let is_exact = matches!(&*text, "NA" | "NULL" | "\\N") || survey.is_result && may_be_padded;
        if is_exact {
            push_quoted_field(&mut self.record, &text);
        } else {
            push_field(&mut self.record, &text, Delimiter::COMMA);
        }
        if let Some((last_row, _)) = survey.merged.get(&position) {
            if matches!(value, DataRef::Int(_) | DataRef::Float(_)) {
                self.note_flaw(position, &text, Flaw::MergedNumber);
            }
            let reaching = Reaching {
                first_row: row,
                last_row: *last_row,
                field: self.record[start..].to_vec(),
            };
            self.reaching.insert(column, reaching);
        }
        self.end_field();
        self.check_size()
    }

    fn spell<'v>(
        &mut self,
        position: Position,
        value: &'v DataRef<'_>,
        look: Look,
    ) -> Cow<'v, str> {
        let column = position.1;
        match value {
            DataRef::Empty | DataRef::Error(CellErrorType::NA) => "".into(),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                text.into()
            }
            DataRef::SharedString(text) => (*text).into(),
            DataRef::Bool(truth) => truth.to_string().into(),
            DataRef::Int(number) => number.to_string().into(),
            DataRef::Float(number) => self.number(*number, column, look).into(),
            DataRef::DateTime(moment) => {
                let date = spelling::moment(moment, self.is_1904);
                match spelling::period(&date, look.shown).filter(|_| !look.is_spelt_out) {
                    Some(period) => {
                        self.findings.with_periods.insert(column);
                        period.to_owned().into()
                    }
                    None => date.into(),
                }
            }
            DataRef::Error(error) => {
                let text = error.to_string();
                if !self.sheet.context.options.text.nulls.contains(&text) {
                    self.note_flaw(position, &text, Flaw::Error);
                }
                text.into()
            }
        }
    }

    fn number(&mut self, number: f64, column: u32, look: Look) -> String {
        let text = spelling::number(number, look.shown);
        if !self.avoids_points || look.is_spelt_out || !text.contains('.') {
            return text;
        }
        if self.sheet.context.options.text.nulls.contains(&text) {
            return text;
        }
        self.findings.with_exponents.insert(column);
        spelling::without_mark(number)
    }

    fn note_flaw(&mut self, position: Position, text: &str, flaw: Flaw) {
        // Some may be in titles, which are not yet told from rows.
        const MOST_KEPT: usize = 100 + MOST_BAD_CELLS;
        let seen = self.flaws_seen.entry((position.1, flaw)).or_default();
        *seen += 1;
        if *seen <= MOST_KEPT {
            self.findings.flawed.push(FlawedCell {
                position,
                text: text.to_owned(),
                flaw,
            });
        }
    }

    /// Writes the fields before a column: the value of a merged cell above, or else nothing.
    fn fill_up_to(&mut self, column: u32) {
        while self.column < column {
            if let Some(merged) = self.reaching.get(&self.column)
                && merged.last_row >= self.row
            {
                self.record.extend_from_slice(&merged.field);
                let first = (merged.first_row, self.column);
                self.findings.filled.insert(first, self.row);
            }
            self.end_field();
        }
    }

    fn end_field(&mut self) {
        self.record.push(b',');
        self.column += 1;
    }

    /// A row without cells of its own stays empty, even under a merged cell.
    fn end_row(&mut self) -> Result<()> {
        let columns = &self.sheet.survey.columns;
        if self.column > columns.start {
            self.fill_up_to(columns.end);
            self.record.pop();
        }
        self.record.push(b'\n');
        self.check_size()?;
        self.text.append(&self.record)?;
        let lines = count_line_ends(&self.record) as u64;
        self.text.places().push(self.row.into(), lines);
        self.record.clear();
        self.row += 1;
        self.column = columns.start;
        Ok(())
    }

    /// One long text may be in many cells, and a far cell makes every row wide.
    fn check_size(&self) -> Result<()> {
        let size = self.text.size() + self.record.len() as u64;
        UnpackingLimit::of_deflated(&self.sheet.file).check(size)
    }
}
