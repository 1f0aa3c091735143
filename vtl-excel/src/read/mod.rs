//! Worksheets as inputs.
//!
//! A sheet is chosen and surveyed (`survey`), and its cells are then written out as text (`render`), in which the
//! reader of text tables finds the header, the types and the bad cells. A few cells are spelt differently for different
//! types, so the text is written a second time if a component's type calls for that.

mod render;
mod spelling;
mod survey;

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use calamine::{Reader, Xlsx, XlsxError};
use vtl_csv::SheetTable;
use vtl_io::text::{TextSource, cell_place};
use vtl_io::{
    Archive, BadCells, BlockingFile, FileColumn, InputFile, OpenFile, PreparedFile, ReadContext,
    WantedColumn, catch_panic,
};
use vtl_model::{Component, Diagnostic, Role, ScalarType, codes, setting, setting_to};

use self::render::{Findings, Flaw, FlawedCell, render};
use self::survey::Survey;
use crate::Result;

type Workbook = Xlsx<BlockingFile>;

/// A row and a column, from 0.
type Position = (u32, u32);

/// The texts of a workbook are held in memory, so it may unpack to no more than this.
const MOST_BYTES: u64 = 4 << 30;

/// Opens an archive if it is a workbook.
pub(crate) async fn open(
    archive: &Archive,
    expected: &[String],
    context: &Arc<ReadContext>,
) -> Result<Option<Arc<dyn OpenFile>>> {
    let Some(outline) = archive.member("xl/workbook.xml") else {
        return Ok(None);
    };
    let file = archive.file.clone();
    let mut parts = archive.members().to_vec();
    if parts.iter().map(|part| part.size).sum::<u64>() > MOST_BYTES {
        let message = format!(
            "{} unpacks past the limit of {} GiB for a workbook",
            file.name,
            MOST_BYTES >> 30
        );
        return Err(Diagnostic::new(codes::INPUT_LIMIT, message).with_help("save the table as CSV"));
    }
    parts.retain(|part| part.path.ends_with(".xml"));
    archive.verify(parts).await?;
    let outline = archive.read(outline, 16 << 20).await?;
    let is_uncalculated = survey::asks_for_calculation(&String::from_utf8_lossy(&outline));

    let context = context.clone();
    let (sheet, text, findings) = with_workbook(&archive.file, move |workbook| {
        let name = survey::choose_sheet(workbook, &file, &context)?;
        let survey = Survey::of(workbook, name, is_uncalculated);
        let sheet = Sheet {
            survey: survey.map_err(|error| damaged(&file, error))?,
            file,
            context,
        };
        let (text, findings) = render(workbook, &sheet, &BTreeSet::new(), 0)?;
        Ok((Arc::new(sheet), text, findings))
    })
    .await?;
    let table = SheetTable::open(text, expected).await?;
    let worksheet = Worksheet {
        sheet,
        file: table.file(),
        table,
        findings,
        expected: expected.to_vec(),
    };
    worksheet.check_header()?;
    Ok(Some(Arc::new(worksheet)))
}

async fn with_workbook<T: Send + 'static>(
    file: &InputFile,
    work: impl FnOnce(&mut Workbook) -> Result<T> + Send + 'static,
) -> Result<T> {
    let own = file.clone();
    let open = move |bytes| {
        let read = || work(&mut Xlsx::new(bytes).map_err(|error| damaged(&own, error))?);
        catch_panic(read).unwrap_or_else(|| Err(own.corrupt("its parts contradict each other")))
    };
    file.work_blocking(open).await
}

fn damaged(file: &InputFile, error: XlsxError) -> Diagnostic {
    let cause = error.to_string();
    file.corrupt(format_args!("it is no sound workbook ({cause:.200})"))
}

/// The sheet that is read.
struct Sheet {
    file: InputFile,
    context: Arc<ReadContext>,
    survey: Survey,
}

impl Sheet {
    fn place(&self, (row, column): Position) -> String {
        cell_place(&self.survey.name, row.into(), column.into())
    }
}

/// A sheet whose header has been found.
struct Worksheet {
    sheet: Arc<Sheet>,
    table: SheetTable,
    file: Arc<dyn OpenFile>,
    findings: Findings,
    expected: Vec<String>,
}

impl Worksheet {
    /// Refuses a header whose names are not all known, or that goes on in the next row.
    fn check_header(&self) -> Result<()> {
        let header = self.table.header_row();
        let refuse = |position, cause: &str| {
            let place = self.sheet.place(position);
            let message = format!("{}, {place}: {cause}", self.sheet.file.name);
            Diagnostic::new(codes::BAD_HEADER, message)
        };
        for ((row, column), last) in &self.findings.filled {
            if (u64::from(*row)..u64::from(*last)).contains(&header) {
                let cause = "the header takes more than one row";
                return Err(refuse((*row, *column), cause).with_help(format!(
                    "give each column one name in one row; `{}` takes the names from row {}",
                    setting_to("skip-rows", last),
                    last + 1
                )));
            }
        }
        let mut flawed = self.findings.flawed.iter();
        match flawed.find(|cell| u64::from(cell.position.0) == header && cell.flaw == Flaw::NoValue)
        {
            Some(cell) => Err(
                refuse(cell.position, "a formula in the header has no saved value")
                    .with_help(CALCULATE),
            ),
            None => Ok(()),
        }
    }

    /// The sheet's columns that hold the values of one of the table's.
    fn sheet_columns(&self, column: usize) -> impl Iterator<Item = u32> {
        let fields = self.table.fields_of(column).into_iter();
        fields.map(|field| self.sheet.survey.columns.start + field as u32)
    }

    /// Refuses the cells that are bad in a way that their text does not show.
    fn check_cells(&self, wanted: &[WantedColumn]) -> Result<()> {
        let mut components = vec![None; self.sheet.survey.columns.end as usize];
        for WantedColumn { column, component } in wanted {
            for column in self.sheet_columns(*column) {
                components[column as usize] = Some(component);
            }
        }
        let mut bad_cells = BadCells::default();
        for cell in &self.findings.flawed {
            let (row, column) = cell.position;
            if u64::from(row) > self.table.header_row()
                && let Some(component) = components[column as usize]
                && let Some((fault, help)) = fault(cell, component)
            {
                let place = self.sheet.place(cell.position);
                let file = &self.sheet.file.name;
                bad_cells.push(file, place, &component.name, &cell.text, fault);
                bad_cells.suggest(help);
            }
        }
        bad_cells.finish()
    }

    /// The sheet's columns that were written in a short form that their components' types would misread.
    fn columns_to_spell_out(&self, wanted: &[WantedColumn]) -> BTreeSet<u32> {
        let mut all = BTreeSet::new();
        for WantedColumn { column, component } in wanted {
            let unfit = match component.data_type {
                ScalarType::Date => &self.findings.with_periods,
                ScalarType::String => &self.findings.with_exponents,
                _ => continue,
            };
            all.extend(
                self.sheet_columns(*column)
                    .filter(|own| unfit.contains(own)),
            );
        }
        all
    }

    async fn spell_out(&self, columns: BTreeSet<u32>) -> Result<TextSource> {
        let (sheet, first_row) = (self.sheet.clone(), self.table.header_row() + 1);
        let work = move |workbook: &mut Workbook| render(workbook, &sheet, &columns, first_row);
        Ok(with_workbook(&self.sheet.file, work).await?.0)
    }
}

const CALCULATE: &str =
    "open the workbook in a spreadsheet program and save it, which calculates its formulas";

/// What is wrong with a cell as a value of this component, and what to do about it.
fn fault(cell: &FlawedCell, component: &Component) -> Option<(&'static str, String)> {
    match cell.flaw {
        Flaw::NoValue => Some(("is a formula that has no saved value", CALCULATE.into())),
        Flaw::Error if component.data_type == ScalarType::String => Some((
            "is an error, and no text",
            format!(
                "mend the cell or, if it stands for a missing value, name it with `{}`",
                setting("null")
            ),
        )),
        Flaw::MergedNumber if component.role == Role::Measure => Some((
            "is merged with other cells, and may be a value of each or their sum",
            "give each point a cell of its own".into(),
        )),
        Flaw::Error | Flaw::MergedNumber => None,
    }
}

#[async_trait]
impl OpenFile for Worksheet {
    fn columns(&self) -> &[FileColumn] {
        self.file.columns()
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        vec![
            ("format", "Excel workbook".into()),
            ("sheet", self.sheet.survey.name.clone()),
            ("header", format!("row {}", self.table.header_row() + 1)),
        ]
    }

    async fn infer_types(&self, columns: &[usize]) -> Result<Vec<ScalarType>> {
        self.file.infer_types(columns).await
    }

    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>> {
        self.check_cells(&wanted)?;
        let columns = self.columns_to_spell_out(&wanted);
        if columns.is_empty() {
            return self.file.clone().prepare(wanted).await;
        }
        let text = self.spell_out(columns).await?;
        let table = SheetTable::open(text.clone(), &self.expected).await?;
        if table.header_row() != self.table.header_row() {
            return Err(vtl_io::text::changed(&text));
        }
        table.file().prepare(wanted).await
    }
}
