//! Data in SDMX-CSV 1.0 and 2.x.

use std::ops::ControlFlow;
use std::sync::Arc;

use vtl_csv::{
    CsvCell, Cursor, Cutter, Flaw, LONGEST_RECORD, PART_BYTES, Padding, Record, RecordWindow,
    TableBody, Tokenizer, flaw_error,
};
use vtl_io::Misfit;
use vtl_io::text::{Delimiter, TextFile, TextSource};
use vtl_model::{Diagnostic, MAX_COMPONENTS, codes};

use super::header_line::{HeaderLine, PORTAL_DATAFLOW, control_fields, id_in_title};
use super::store::{
    Action, EncodedPart, FIRST_COMPONENT, LABEL, PartWriter, REFERENCE, RowKind, RowLabel, Store,
    StoreWriter,
};
use super::xml::read_action;
use super::{MessageOutline, report};
use crate::Result;
use crate::fault::{MessageError, Parsing};
use crate::reference::is_id;

/// The columns that say what a row is, and are no components.
pub(crate) const CONTROL_COLUMNS: [&str; 7] = [
    "DATAFLOW",
    "STRUCTURE",
    "STRUCTURE_ID",
    "STRUCTURE_NAME",
    "ACTION",
    "SERIES_KEY",
    "OBS_KEY",
];

/// A lenient reading keeps the records that are no rows in memory.
const MOST_MISFITS: usize = 100_000;

/// How the cells of components are written.
#[derive(Clone, Debug, Default)]
pub(super) struct InputDialect {
    /// A code is followed by its name, as in `A: Annual`.
    pub has_labels: bool,
    /// The components whose codes may have a name after a bare colon, as in `A:Annual`, since their headers do.
    pub tightly_labelled: Vec<usize>,
    /// What stands between the values in one cell.
    pub separator: Option<char>,
    /// The components that are marked as having several values.
    pub multi_valued: Vec<usize>,
    /// Fields are not separated by commas, so a number may have one.
    pub is_localised: bool,
}

/// A text without the name that `labels=both` puts after it.
pub(super) fn without_label(text: &str) -> &str {
    text.split_once(": ").map_or(text, |(code, _)| code)
}

/// The structure that a cell names, as `AGENCY:ID(VERSION)`. The BIS writes `AGENCY,ID,VERSION`.
fn reference_in(cell: &str) -> String {
    let cell = without_label(cell).trim();
    if let Some((reference, _label)) = cell.split_once("):") {
        return format!("{reference})");
    }
    match cell.split(',').collect::<Vec<_>>()[..] {
        [agency, id, version] if is_id(id) => format!("{agency}:{id}({version})"),
        _ => cell.to_owned(),
    }
}

/// A header without the brackets that mark several values or languages: `CONTACT[].NAME[en;fr]` is `CONTACT.NAME`.
fn without_markers(title: &str) -> String {
    let unmarked = |step| match str::split_once(step, '[') {
        Some((id, marker)) if marker.ends_with(']') => id,
        _ => step,
    };
    title.split('.').map(unmarked).collect::<Vec<_>>().join(".")
}

fn is_blank(cell: CsvCell<'_>) -> bool {
    cell.unwrapped().bytes().trim_ascii().is_empty()
}

struct SdmxCsvHeader {
    delimiter: Delimiter,
    width: usize,
    /// Fields, by their position.
    reference: Option<usize>,
    action: Option<usize>,
    components: Vec<usize>,
    names: Vec<String>,
    dialect: InputDialect,
    /// The lines above it.
    line: u64,
    end: Cursor,
}

impl SdmxCsvHeader {
    /// Reads the header, or gives `None` if the text does not have all of it.
    fn read(head: &[u8], expected: &[String]) -> std::result::Result<Option<Self>, Flaw> {
        let Some(HeaderLine {
            start,
            delimiter,
            first,
        }) = HeaderLine::find(head, expected)
        else {
            return Ok(None);
        };
        let mut tokenizer = Tokenizer::new(delimiter);
        let mut end = start;
        let Some(window) = tokenizer.next(head, &mut end, 1)? else {
            return Ok(None);
        };
        let cells = window
            .records
            .iter()
            .flat_map(|record| window.cells(*record, 0..record.width()));
        let titles: Vec<String> = cells
            .map(|cell| cell.value().unwrap_or_default().trim().to_owned())
            .collect();
        let separator = titles
            .first()
            .filter(|_| first.is_some())
            .and_then(|title| title.split_once('[')?.1.chars().next())
            .filter(|c| *c != ']');
        let ids: Vec<&str> = titles
            .iter()
            .map(|title| id_in_title(title, expected))
            .collect();
        let controls = control_fields(&ids, first.is_some(), expected);
        let control = |name| {
            let mut fields = controls.iter().copied();
            fields.find(|field| ids[*field].eq_ignore_ascii_case(name))
        };
        let has_name_columns = control("STRUCTURE_NAME").is_some();
        let has_labels =
            !has_name_columns && titles.iter().zip(&ids).any(|(title, id)| title != id);
        let reference = match first {
            Some(first) => Some(usize::from(first == "STRUCTURE")),
            None => ["STRUCTURE_ID", "DATAFLOW", PORTAL_DATAFLOW]
                .into_iter()
                .find_map(control),
        };
        let mut header = Self {
            delimiter,
            width: titles.len(),
            reference,
            action: control("ACTION"),
            components: Vec::new(),
            names: Vec::new(),
            dialect: InputDialect {
                has_labels,
                separator,
                tightly_labelled: Vec::new(),
                multi_valued: Vec::new(),
                is_localised: delimiter != Delimiter::COMMA,
            },
            line: start.line,
            end,
        };
        let mut follows_id = false;
        for (field, title) in titles.iter().enumerate() {
            if controls.binary_search(&field).is_ok() {
                continue;
            }
            let marked = ids[field];
            let name = &*without_markers(marked);
            let is_new = |name| {
                expected.iter().any(|own| own == name) && header.names.iter().all(|own| own != name)
            };
            let is_name_column = has_name_columns && follows_id && !is_new(name);
            follows_id = !is_name_column && name.split('.').all(is_id);
            if !is_name_column && !name.is_empty() {
                if name != marked {
                    header.dialect.multi_valued.push(header.names.len());
                }
                if marked != title && !title[marked.len()..].starts_with(": ") {
                    header.dialect.tightly_labelled.push(header.names.len());
                }
                header.components.push(field);
                header.names.push(name.to_owned());
            }
            if header.names.len() > MAX_COMPONENTS {
                break;
            }
        }
        Ok(Some(header))
    }

    /// Why a record does not fit, if it does not.
    fn misfit(&self, window: &RecordWindow<'_>, record: Record) -> Option<String> {
        let (fields, width) = (record.width(), self.width);
        let fits = fields >= width && window.cells(record, width..fields).all(is_blank);
        (!fits).then(|| format!("{fields} fields, but the header has {width}"))
    }

    fn check(&self) -> Parsing<()> {
        if self.names.len() > MAX_COMPONENTS {
            return Err(MessageError::past_limit(
                0,
                format!("the header is past the limit of {MAX_COMPONENTS} columns"),
            ));
        }
        let mut seen = foldhash::HashSet::default();
        match self.names.iter().find(|name| !seen.insert(*name)) {
            Some(name) => Err(MessageError {
                code: codes::BAD_HEADER,
                ..MessageError::new(0, format!("two columns are called {name:?}"))
            }),
            None if self.reference >= Some(self.width) => {
                Err(MessageError::new(0, "the header has no STRUCTURE_ID"))
            }
            None => Ok(()),
        }
    }
}

/// The structure that the first row names.
pub(super) fn references(head: &[u8]) -> Vec<String> {
    let head = head
        .utf8_chunks()
        .next()
        .map_or("", |chunk| chunk.valid())
        .trim_start_matches('\u{feff}')
        .as_bytes();
    let first = || {
        let mut header = SdmxCsvHeader::read(head, &[]).ok()??;
        let mut tokenizer = Tokenizer::new(header.delimiter);
        let window = tokenizer.next(head, &mut header.end, 1).ok()??;
        let field = header.reference?;
        let record = window
            .records
            .first()
            .filter(|record| record.width() > field + 1)?;
        Some(reference_in(&window.cell(*record, field).value()?))
    };
    first().into_iter().collect()
}

pub(super) async fn read(
    file: TextFile,
    expected: &[String],
) -> Result<(Arc<TextSource>, MessageOutline, Store)> {
    let mut text = file.text;
    loop {
        match read_rows(&text.source, text.start, expected).await? {
            Ok((outline, store)) => return Ok((text.source, outline, store)),
            Err(ParseStop::Flaw(_, Flaw::NotUtf8)) => text = text.fall_back().await?,
            Err(ParseStop::Flaw(lines, flaw)) => {
                return Err(flaw_error(text.source.name(), lines, flaw));
            }
            Err(ParseStop::Fault(fault)) => return Err(report(&text.source, fault).await),
        }
    }
}

enum ParseStop {
    /// A record is flawed. The number counts the lines before it.
    Flaw(u64, Flaw),
    Fault(MessageError),
}

type Attempt<T> = std::result::Result<T, ParseStop>;

async fn read_header(
    source: &TextSource,
    start: u64,
    expected: &[String],
) -> Result<Attempt<SdmxCsvHeader>> {
    let mut length = 64 << 10;
    loop {
        let head = source.read(start..start + length).await?;
        let is_last_try = start + length >= source.size() || length > LONGEST_RECORD as u64;
        match SdmxCsvHeader::read(&head, expected) {
            Ok(Some(header)) if is_last_try || header.end.offset < head.len() => {
                return Ok(header.check().map(|()| header).map_err(ParseStop::Fault));
            }
            Ok(None) => {
                return Ok(Err(ParseStop::Fault(MessageError::new(
                    0,
                    "the header is not that of SDMX-CSV",
                ))));
            }
            Err(flaw) if is_last_try => return Ok(Err(ParseStop::Flaw(0, flaw))),
            _ => length = (length * 16).min(LONGEST_RECORD as u64 + 2),
        }
    }
}

async fn read_rows(
    source: &Arc<TextSource>,
    start: u64,
    expected: &[String],
) -> Result<Attempt<(MessageOutline, Store)>> {
    let header = match read_header(source, start, expected).await? {
        Ok(header) => Arc::new(header),
        Err(stop) => return Ok(Err(stop)),
    };
    let start = start + header.end.offset as u64;
    let delimiter = header.delimiter;
    if header.line > 0 {
        let notice = format!(
            "{} has the header on line {}",
            source.name(),
            header.line + 1
        );
        source
            .context
            .warn(Diagnostic::new(codes::DETECTED, notice));
    }
    let body = TableBody {
        start,
        delimiter,
        fields: header.width,
        first_field: 0,
        has_later_identifier: Some(header.components.first() != Some(&0)),
    };
    let cutter = Cutter {
        source: body.without_notes(source).await?,
        start,
        delimiter,
        part_bytes: PART_BYTES,
    };
    let mut outline = MessageOutline {
        names: header.names.clone(),
        dialect: header.dialect.clone(),
        ..MessageOutline::default()
    };
    let mut store = StoreWriter::new(source);
    let mut lines = header.end.line;
    let mut outcome = Ok(Ok(()));
    let mut add = |base: u64, piece: Attempt<ParsedPart>| -> Result<Attempt<()>> {
        let piece = match piece {
            Ok(piece) => piece,
            Err(ParseStop::Flaw(within, flaw)) => {
                return Ok(Err(ParseStop::Flaw(lines + within, flaw)));
            }
            Err(ParseStop::Fault(fault)) => {
                return Ok(Err(ParseStop::Fault(MessageError {
                    offset: base + fault.offset,
                    ..fault
                })));
            }
        };
        let misfits = piece.outline.misfits.into_iter();
        outline.misfits.extend(misfits.map(|misfit| Misfit {
            line: source.places.origin(lines + misfit.line) + 1,
            ..misfit
        }));
        if outline.misfits.len() > MOST_MISFITS {
            let cause = format!("more than {MOST_MISFITS} records do not fit the header");
            return Ok(Err(ParseStop::Fault(MessageError::past_limit(base, cause))));
        }
        lines += piece.lines;
        piece
            .parts
            .into_iter()
            .try_for_each(|part| store.push(part, base))?;
        outline.has_observations |= piece.outline.has_observations;
        outline.has_other_rows |= piece.outline.has_other_rows;
        outline.has_deletions |= piece.outline.has_deletions;
        outline.has_updates |= piece.outline.has_updates;
        Ok(piece
            .outline
            .references
            .iter()
            .try_for_each(|name| outline.note_reference(name, base))
            .map_err(ParseStop::Fault))
    };
    let take = |range: std::ops::Range<u64>, piece| {
        outcome = add(range.start, piece);
        if matches!(outcome, Ok(Ok(()))) {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    };
    let is_lenient = source.context.options.is_lenient();
    cutter
        .for_each_part(
            move |text| ParsedPart::read(text, &header, is_lenient),
            take,
        )
        .await?;
    match outcome? {
        Ok(()) => Ok(Ok((outline, store.finish()?))),
        Err(stop) => Ok(Err(stop)),
    }
}

/// The rows of some whole records, described as if nothing came before them.
#[derive(Default)]
struct ParsedPart {
    parts: Vec<EncodedPart>,
    outline: MessageOutline,
    lines: u64,
}

impl ParsedPart {
    fn read(text: &[u8], header: &SdmxCsvHeader, is_lenient: bool) -> Attempt<Self> {
        let mut tokenizer = Tokenizer::new(header.delimiter).lenient(is_lenient);
        let mut cursor = Cursor::default();
        let mut piece = Self::default();
        let mut part = PartWriter::new(FIRST_COMPONENT + header.components.len());
        loop {
            match tokenizer.next(text, &mut cursor, usize::MAX) {
                Ok(Some(mut window)) => {
                    let base = cursor.offset - window.text.len();
                    window.retain(|window, record| {
                        !window.cells(record, 0..record.width()).all(is_blank)
                    });
                    if is_lenient {
                        window.retain(|window, record| piece.admits(window, record, header));
                    }
                    piece
                        .add(window, base, header, &mut part)
                        .map_err(ParseStop::Fault)?
                }
                Ok(None) => break,
                Err(flaw) => return Err(ParseStop::Flaw(cursor.line, flaw)),
            }
        }
        let flawed = tokenizer.take_skipped().into_iter();
        piece
            .outline
            .misfits
            .extend(flawed.map(|line| line.misfit(&header.components)));
        piece.parts.push(part.take());
        Ok(Self {
            lines: cursor.line,
            ..piece
        })
    }

    /// Notes a record as a misfit, unless it is a row.
    fn admits(
        &mut self,
        window: &RecordWindow<'_>,
        record: Record,
        header: &SdmxCsvHeader,
    ) -> bool {
        let has_bad_action = || {
            let action = header.action.and_then(|at| window.cell(record, at).value());
            action
                .is_some_and(|text| !text.trim().is_empty() && Action::parse(text.trim()).is_none())
        };
        let cause = header.misfit(window, record).or_else(|| {
            has_bad_action().then(|| "the action is none of I, A, M, R and D".to_owned())
        });
        let Some(cause) = cause else {
            return true;
        };
        self.outline.misfits.push(Misfit {
            line: window.line(record),
            cause,
            cells: window.texts(record, &header.components),
        });
        false
    }

    fn add(
        &mut self,
        window: RecordWindow<'_>,
        base: usize,
        header: &SdmxCsvHeader,
        part: &mut PartWriter,
    ) -> Parsing<()> {
        let first_row = part.rows;
        let mut last_controls = None;
        for &record in window.records.iter() {
            let offset = (base + window.cell(record, 0).start()) as u64;
            if let Some(cause) = header.misfit(&window, record) {
                return Err(MessageError {
                    code: codes::BAD_RECORD,
                    ..MessageError::new(offset, cause)
                });
            }
            let reference = header.reference.map(|at| window.cell(record, at));
            let action = header.action.map(|at| window.cell(record, at));
            let controls = Some((reference.map(CsvCell::bytes), action.map(CsvCell::bytes)));
            if std::mem::replace(&mut last_controls, controls) != controls {
                let reference =
                    reference_in(&reference.and_then(CsvCell::value).unwrap_or_default());
                self.outline.note_reference(&reference, offset)?;
                part.set(REFERENCE, reference.as_bytes());
                part.set(
                    LABEL,
                    self.label(action.and_then(CsvCell::value).as_deref(), offset)?
                        .encode()
                        .as_bytes(),
                );
            }
            part.end_row(offset);
        }
        for (column, &field) in part.columns[FIRST_COMPONENT..]
            .iter_mut()
            .zip(&header.components)
        {
            for (row, cell) in (first_row..).zip(window.column(field)) {
                let padding = Padding::DroppedAroundCodes;
                match cell.verbatim().filter(|_| !padding.applies_to(cell)) {
                    Some(cell) => column.set(row, cell.bytes()),
                    None => column.set(row, padding.value(cell).unwrap_or_default().as_bytes()),
                };
            }
        }
        if part.is_full() {
            self.parts.push(part.take());
        }
        Ok(())
    }

    /// Rows that are only for information make one batch, in which a key may not repeat.
    fn label(&mut self, action: Option<&str>, offset: u64) -> Parsing<RowLabel> {
        let text = action
            .map(str::trim)
            .filter(|text| !text.is_empty())
            .unwrap_or("I");
        let action = read_action(text, offset)?;
        let is_information = action == Action::Information;
        self.outline.has_other_rows |= action == Action::Delete;
        self.outline.has_deletions |= action == Action::Delete;
        self.outline.has_observations |= action != Action::Delete;
        self.outline.has_updates |= !is_information;
        Ok(RowLabel::new(
            RowKind::Unknown,
            action,
            is_information.then_some(0),
        ))
    }
}
