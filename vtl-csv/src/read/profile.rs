//! The first pass over a table, which finds its parts and looks at every value.

use std::collections::BTreeSet;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use parking_lot::Mutex;
use vtl_io::text::{TextOptions, TextSource};
use vtl_io::{MOST_BAD_CELLS, ReadContext};
use vtl_model::time::{Date, Period};
use vtl_model::{Diagnostic, ScalarType, Value, codes, setting};

use super::bounds::StringBounds;
use super::cut::Cutter;
use super::kept::{ColumnKeeper, KeptColumn};
use super::padding::Padding;
use super::quoting::QuotingSeen;
use super::reading::Reading;
use super::rows::{RowFit, RowLayout, flaw_error};
use super::tally::ColumnTally;
use super::tokenizer::{Cursor, Flaw, Record, RecordWindow};
use crate::Result;

/// What the first pass is to find out about each field.
#[derive(Clone, Debug)]
pub(super) struct Questions {
    pub layout: RowLayout,
    pub tallied: Vec<(usize, ScalarType)>,
    /// Whether those types are only candidates.
    pub guessing: bool,
    /// The reading of all numbers and dates, whatever their cells show.
    pub forced: Option<Reading>,
    /// String fields whose least and greatest value are wanted.
    pub bounded: Vec<usize>,
    /// The fields that are or may be Strings.
    pub strings: Vec<usize>,
    pub header_is_quoted: bool,
    /// The fields that are identifiers, once that is known.
    pub identifiers: Option<Vec<usize>>,
    /// What becomes of the blanks around each of `strings`, once that is known.
    pub paddings: Vec<Padding>,
    /// The fields whose cells are to be kept for decoding.
    pub kept: Vec<usize>,
}

/// A stretch of whole records that has rows.
#[derive(Debug)]
pub(super) struct ProfiledPart {
    pub range: Range<u64>,
    pub lines_before: u64,
    pub rows: usize,
    /// The bytes in the cells of [`Questions::strings`], each with its delimiter.
    pub string_bytes: usize,
    /// The least and the greatest value of each field for which they are known.
    pub bounds: Vec<(usize, (Value, Value))>,
    /// The cells of [`Questions::kept`], if there was room for them. The first reader takes them.
    pub kept: Mutex<Option<Vec<KeptColumn>>>,
}

/// What is known of some records. Lines are given by how many come before them.
#[derive(Debug)]
pub(super) struct TableProfile {
    /// One tally for each of [`Questions::tallied`].
    pub tallies: Vec<ColumnTally>,
    /// How each of [`Questions::strings`] is quoted.
    pub quoting: Vec<QuotingSeen>,
    /// The fields in which some text without quotes keeps blanks around it.
    pub with_blanks: BTreeSet<usize>,
    /// The first empty line that has all the fields.
    pub empty_row: Option<u64>,
    /// The line and the fields of the first row that has more, empty, fields than the header.
    pub padded_row: Option<(u64, usize)>,
    /// Some other row ends with an empty field.
    has_open_end: bool,
    /// Likewise of the first records that do not fit.
    misfits: Vec<(u64, usize)>,
    /// Some record does not fit, or was passed over for its quotes.
    pub has_misfits: bool,
    flaw: Option<(u64, Flaw)>,
    lines: u64,
}

impl TableProfile {
    fn new(questions: &Questions, options: &TextOptions) -> Self {
        let tallies = questions
            .tallied
            .iter()
            .map(|(_, data_type)| ColumnTally::new(*data_type, questions.guessing, options));
        let mut tallies: Vec<_> = tallies.collect();
        for tally in &mut tallies {
            tally.chosen = tally.chosen.or(questions.forced);
        }
        Self {
            tallies,
            quoting: vec![QuotingSeen::default(); questions.strings.len()],
            with_blanks: BTreeSet::new(),
            empty_row: None,
            padded_row: None,
            has_open_end: false,
            misfits: Vec::new(),
            has_misfits: false,
            flaw: None,
            lines: 0,
        }
    }

    #[inline(always)]
    fn is_row(&mut self, layout: &RowLayout, window: &RecordWindow<'_>, record: Record) -> bool {
        let shape = layout.shape(window, record);
        match shape {
            RowFit::Row if record.width() > layout.width => {
                _ = self
                    .padded_row
                    .get_or_insert((window.line(record), record.width()))
            }
            RowFit::Row => {
                self.has_open_end |= window.cell(record, layout.named - 1).bytes().is_empty()
            }
            RowFit::Empty if record.width() >= layout.named => {
                _ = self.empty_row.get_or_insert(window.line(record))
            }
            RowFit::Misfit if self.misfits.len() < MOST_BAD_CELLS => {
                self.misfits.push((window.line(record), record.width()))
            }
            RowFit::Empty | RowFit::Misfit => {}
        }
        matches!(shape, RowFit::Row)
    }

    fn merge(&mut self, later: Self) {
        let lines = self.lines;
        self.tallies
            .iter_mut()
            .zip(later.tallies)
            .for_each(|(all, part)| all.merge(part, lines));
        self.quoting
            .iter_mut()
            .zip(later.quoting)
            .for_each(|(all, part)| all.merge(part));
        self.with_blanks.extend(later.with_blanks);
        self.empty_row = self.empty_row.or(later.empty_row.map(|line| line + lines));
        self.padded_row = self.padded_row.or(later
            .padded_row
            .map(|(line, fields)| (line + lines, fields)));
        self.has_open_end |= later.has_open_end;
        self.has_misfits |= later.has_misfits;
        self.misfits.extend(
            later
                .misfits
                .into_iter()
                .map(|(line, fields)| (line + lines, fields)),
        );
        self.flaw = later.flaw.map(|(line, flaw)| (line + lines, flaw));
        self.lines += later.lines;
    }

    /// Where rows may end in an empty field, one field too many may mean that a value was split and the rest moved.
    pub fn shifted_row(&self) -> Option<(u64, usize)> {
        self.padded_row.filter(|_| self.has_open_end)
    }

    /// An error if some record is not a row.
    fn check_records(&self, source: &TextSource, layout: &RowLayout) -> Result<()> {
        let file = source.name();
        let shifted = self
            .shifted_row()
            .filter(|_| self.misfits.is_empty() && self.flaw.is_none());
        let misfits = self
            .misfits
            .iter()
            .chain(&shifted)
            .filter(|_| !layout.is_lenient);
        let mut faults = misfits.map(|(line, fields)| {
            format!(
                "{file}, {}: {}",
                source.places.line(*line),
                layout.describe_misfit(*fields)
            )
        });
        let flaw = self.flaw.map(|(line, flaw)| flaw_error(file, line, flaw));
        let Some(first) = faults.next() else {
            return flaw.map_or(Ok(()), Err);
        };
        let others = faults
            .chain(flaw.map(|flaw| flaw.message().to_owned()))
            .take(MOST_BAD_CELLS - 1);
        let error = others.fold(
            Diagnostic::new(codes::BAD_RECORD, first),
            Diagnostic::with_note,
        );
        if source.places.is_sheet() {
            return Err(error.with_help(format!(
                "give each column that holds something a name, or say where the header is with `{}`",
                setting("skip-rows")
            )));
        }
        Err(error.with_help(format!(
            "each row needs a field for each column, and quotes around a value that holds `{}`; if the file is laid out in \
             another way, give `{}` or `{}`", layout.delimiter, setting("delimiter"), setting("skip-rows")
        )))
    }
}

/// Surveys all rows, which have `lines` above them. `None` if the text turns out not to be UTF-8.
pub(super) async fn profile(
    cutter: &Cutter,
    lines: u64,
    questions: &Arc<Questions>,
) -> Result<Option<(TableProfile, Vec<ProfiledPart>)>> {
    let context = cutter.source.context.clone();
    let asked = questions.clone();
    let mut all = TableProfile {
        lines,
        ..TableProfile::new(questions, &context.options.text)
    };
    let mut parts = Vec::new();
    let take = |range, (findings, part): (TableProfile, ProfiledPart)| {
        if part.rows > 0 || findings.has_misfits {
            parts.push(ProfiledPart {
                range,
                lines_before: all.lines,
                ..part
            });
        }
        all.merge(findings);
        let is_hopeless = all.flaw.is_some()
            || (all.misfits.len() >= MOST_BAD_CELLS && !questions.layout.is_lenient);
        if is_hopeless {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    cutter
        .for_each_part(move |text| survey_part(text, &asked, &context), take)
        .await?;
    if matches!(all.flaw, Some((_, Flaw::NotUtf8))) {
        return Ok(None);
    }
    all.check_records(&cutter.source, &questions.layout)?;
    Ok(Some((all, parts)))
}

/// The part is described as if the text had nothing before it.
fn survey_part(
    text: &[u8],
    questions: &Questions,
    context: &ReadContext,
) -> (TableProfile, ProfiledPart) {
    let options = &context.options.text;
    let keeps = !questions.kept.is_empty() && context.has_room_for_cells();
    let kept = questions.kept.iter().filter(|_| keeps);
    let mut keepers: Vec<_> = kept.map(|field| (*field, ColumnKeeper::new())).collect();
    let mut tokenizer = questions.layout.tokenizer();
    let mut cursor = Cursor::default();
    let mut findings = TableProfile::new(questions, options);
    let (mut rows, mut string_bytes) = (0, 0);
    let mut strings: Vec<_> = questions
        .bounded
        .iter()
        .map(|field| (*field, StringBounds::default()))
        .collect();
    findings.flaw = loop {
        let mut window = match tokenizer.next(text, &mut cursor, usize::MAX) {
            Ok(Some(window)) => window,
            Ok(None) => break None,
            Err(flaw) => break Some((cursor.line, flaw)),
        };
        window.retain(|window, record| findings.is_row(&questions.layout, window, record));
        rows += window.records.len();
        let cells = (questions.strings.iter()).flat_map(|field| window.column(*field));
        string_bytes += cells.map(|cell| cell.bytes().len() + 1).sum::<usize>();
        for (tally, (field, _)) in findings.tallies.iter_mut().zip(&questions.tallied) {
            tally.add(&window, *field, &options.nulls);
        }
        if QuotingSeen::is_telling(&window, questions.header_is_quoted) {
            for (quoting, field) in findings.quoting.iter_mut().zip(&questions.strings) {
                quoting.add(&window, *field);
            }
        }
        for (padding, field) in questions.paddings.iter().zip(&questions.strings) {
            if !findings.with_blanks.contains(field) && padding.keeps_blanks_in(&window, *field) {
                findings.with_blanks.insert(*field);
            }
        }
        let mut nothing_new = Vec::new();
        for (field, keeper) in &mut keepers {
            if !keeper.add(&window, *field) && questions.bounded.contains(field) {
                nothing_new.push(*field);
            }
        }
        strings
            .iter_mut()
            .filter(|(field, _)| !nothing_new.contains(field))
            .for_each(|(field, bounds)| bounds.add(&window, *field));
    };
    findings.lines = cursor.line;
    findings.has_misfits = !findings.misfits.is_empty() || !tokenizer.take_skipped().is_empty();
    let strings = strings
        .into_iter()
        .filter_map(|(field, bounds)| Some((field, bounds.finish()?)));
    let times =
        findings
            .tallies
            .iter()
            .zip(&questions.tallied)
            .filter_map(|(tally, (field, _))| {
                // The range is in UTC, and only the whole file tells whether local midnights are read so.
                let (least, greatest) = tally.range.filter(|_| {
                    !Reading::BOTH
                        .iter()
                        .any(|own| tally.needs[*own].has_local_midnights())
                })?;
                let value = |integer: i64| match tally.data_type {
                    ScalarType::Date => Some(Value::Date(Date(integer))),
                    ScalarType::TimePeriod => Some(Value::Period(Period(integer as i32))),
                    _ => None,
                };
                Some((*field, (value(least)?, value(greatest)?)))
            });
    let kept: Vec<_> = keepers.into_iter().map(|(_, own)| own.finish()).collect();
    context.note_kept_cells(kept.iter().map(KeptColumn::bytes).sum());
    let part = ProfiledPart {
        kept: Mutex::new(keeps.then_some(kept)),
        range: 0..text.len() as u64,
        lines_before: 0,
        rows,
        string_bytes,
        bounds: strings.chain(times).collect(),
    };
    (findings, part)
}
