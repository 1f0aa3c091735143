//! Tables that have a dimension across their columns, which are rewritten with one observation in each row.
//!
//! Eurostat's TSV says so in its first cell, `freq,unit,geo\TIME_PERIOD`, and puts flags after its values. Any other
//! table is rewritten only if `TIME_PERIOD` is expected of it, and it has columns that are called after periods instead.

use std::borrow::Cow;
use std::ops::ControlFlow;
use std::sync::Arc;

use vtl_io::text::{DecodedText, TextWriter, count_line_ends};
use vtl_model::time::Period;
use vtl_model::{Diagnostic, codes};

use super::cut::Cutter;
use super::header::CsvHeader;
use super::rows::{RowFit, RowLayout, flaw_error};
use super::tokenizer::{Cursor, Flaw, LONGEST_RECORD, Record, RecordWindow, Tokenizer};
use crate::Result;
use crate::write::push_field;

const TIME: &str = "TIME_PERIOD";
pub(super) const VALUE: &str = "OBS_VALUE";
const FLAG: &str = "OBS_FLAG";
const CONFIDENTIALITY: &str = "CONF_STATUS";

/// A part grows many times over, since each observation repeats its row's key.
const PART_BYTES: usize = 256 << 10;

/// The dimensions in a name such as `unit,geo\time`: those of the rows, and the one across the columns.
pub(super) fn packed_dimensions(name: &str) -> Option<(Vec<&str>, &str)> {
    let is_id = |id: &&str| !id.is_empty() && id.chars().all(|c| c.is_alphanumeric() || c == '_');
    let (down, across) = name.split_once('\\')?;
    let down: Vec<&str> = down.split(',').collect();
    (down.iter().all(is_id) && is_id(&across)).then_some((down, across))
}

/// How a table's fields become those of observations.
#[derive(Debug)]
pub(super) struct Across {
    layout: RowLayout,
    /// The fields that each observation of a row repeats.
    kept: Vec<usize>,
    /// How many codes the one kept field holds, if it packs them. Its values then have flags.
    packed: Option<usize>,
    /// The fields of the values, each with its code of the dimension.
    values: Vec<(usize, String)>,
    /// The names of the fields of an observation.
    names: Vec<String>,
    expects_confidentiality: bool,
}

/// A rewritten table.
pub(super) struct Observations {
    pub text: DecodedText,
    pub header: CsvHeader,
    /// For each of its fields, those of the table that it comes from.
    pub origins: Vec<Vec<usize>>,
}

impl Across {
    /// `None` for a table that is read as it stands.
    pub fn of(header: &CsvHeader, expected: &[String]) -> Option<Self> {
        let is_expected = |name: &str| expected.iter().any(|own| own.eq_ignore_ascii_case(name));
        let fields = header.names.iter().map(String::as_str).enumerate();
        let fields: Vec<(usize, &str)> = fields.filter(|(_, name)| !name.is_empty()).collect();
        let (first, others) = fields.split_first()?;
        let packed = packed_dimensions(first.1).filter(|_| !is_expected(first.1));
        let (kept, values): (Vec<_>, Vec<_>) = match packed {
            Some(_) => (vec![*first], others.to_vec()),
            None => fields
                .iter()
                .copied()
                .partition(|(_, name)| Period::parse(&period_in(name)).is_none()),
        };
        let has = |wanted: &str| kept.iter().any(|own| own.1.eq_ignore_ascii_case(wanted));
        let names = match &packed {
            _ if values.is_empty() || values.iter().any(|(_, name)| is_expected(name)) => None,
            Some((down, across)) => {
                // Older files call the periods `time`.
                let is_time = |id: &str| id.eq_ignore_ascii_case("time") && !is_expected(id);
                let ids = down.iter().chain([across]);
                let ids = ids.map(|id| if is_time(id) { TIME } else { *id });
                Some(
                    ids.chain([VALUE, CONFIDENTIALITY, FLAG])
                        .collect::<Vec<_>>(),
                )
            }
            None if !is_expected(TIME) || has(TIME) || has(VALUE) => None,
            None => Some(kept.iter().map(|own| own.1).chain([TIME, VALUE]).collect()),
        }?;
        Some(Self {
            layout: header.layout(true),
            kept: kept.iter().map(|(field, _)| *field).collect(),
            packed: packed.map(|(down, _)| down.len()),
            values: values
                .iter()
                .map(|(field, name)| (*field, period_in(name).into_owned()))
                .collect(),
            names: names.into_iter().map(str::to_owned).collect(),
            expects_confidentiality: is_expected(CONFIDENTIALITY),
        })
    }

    /// What completes a sentence about what the file has.
    pub fn phrase(&self) -> String {
        let dimension = &self.names[self.packed.unwrap_or(self.kept.len())];
        let flags = match self.packed {
            Some(_) => format!(" and {FLAG}"),
            None => String::new(),
        };
        format!("{dimension} across its columns, whose cells are read as {VALUE}{flags}")
    }

    pub async fn rewrite(self, mut text: DecodedText, header: &CsvHeader) -> Result<Observations> {
        let across = Arc::new(self);
        let (writer, has_confidentiality) = loop {
            match across.write_all(&text, header).await? {
                Some(written) => break written,
                None => text = text.fall_back().await?,
            }
        };
        let mut names = across.names.clone();
        if !has_confidentiality && !across.expects_confidentiality && across.packed.is_some() {
            let position = names.len() - 2;
            names[position].clear();
        }
        let repeats = across.packed.unwrap_or(1);
        let kept = across.kept.iter();
        let mut origins: Vec<_> = kept.flat_map(|field| vec![vec![*field]; repeats]).collect();
        origins.push(Vec::new());
        origins.push(across.values.iter().map(|(field, _)| *field).collect());
        origins.resize(names.len(), Vec::new());
        let mut rewritten = DecodedText::of_utf8(writer.finish()?);
        rewritten.encoding = text.encoding;
        Ok(Observations {
            text: rewritten,
            header: CsvHeader {
                names,
                line: 0,
                end: Cursor { offset: 1, line: 1 },
                ..header.clone()
            },
            origins,
        })
    }

    /// The observations, and whether any has a status of confidentiality. `None` if the text is not UTF-8.
    async fn write_all(
        self: &Arc<Self>,
        text: &DecodedText,
        header: &CsvHeader,
    ) -> Result<Option<(TextWriter, bool)>> {
        let body = header.body(text, Some(&[]));
        let source = body.without_notes(&text.source).await?;
        let mut writer = TextWriter::new(&source);
        *writer.places() = source.places.rearranged();
        // An empty line stands for the header.
        writer.places().push(source.places.origin(header.line), 1);
        writer.append(b"\n")?;
        let cutter = Cutter {
            source: source.clone(),
            start: body.start,
            delimiter: header.delimiter,
            part_bytes: PART_BYTES,
        };
        let (mut lines, mut has_confidentiality) = (header.end.line, false);
        let mut outcome = Ok(None);
        let take = |_, part: RewrittenPart| {
            for (line, count) in &part.origins {
                let origin = source.places.origin(lines + line);
                writer.places().push(origin, *count);
            }
            has_confidentiality |= part.has_confidentiality;
            let stop = part.stop.map(|(line, stop)| (lines + line, stop));
            outcome = writer.append(&part.text).map(|()| stop);
            lines += part.lines;
            match outcome {
                Ok(None) => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            }
        };
        let across = self.clone();
        cutter
            .for_each_part(move |text| across.write_part(text), take)
            .await?;
        match outcome? {
            None => Ok(Some((writer, has_confidentiality))),
            Some((_, Stop::Flaw(Flaw::NotUtf8))) => Ok(None),
            Some((line, Stop::Flaw(flaw))) => Err(flaw_error(source.name(), line, flaw)),
            Some((line, Stop::Misfit(cause))) => Err(Diagnostic::new(
                codes::BAD_RECORD,
                format!("{}, {}: {cause}", source.name(), source.places.line(line)),
            )),
        }
    }

    fn write_part(&self, text: &[u8]) -> RewrittenPart {
        let mut tokenizer = Tokenizer::new(self.layout.delimiter);
        let mut cursor = Cursor::default();
        let mut part = RewrittenPart::default();
        while part.stop.is_none() {
            match tokenizer.next(text, &mut cursor, usize::MAX) {
                Ok(None) => break,
                Err(flaw) => part.stop = Some((cursor.line, Stop::Flaw(flaw))),
                Ok(Some(window)) => {
                    part.stop = window.records.iter().find_map(|record| {
                        let stop = self.write_row(&window, *record, &mut part).err()?;
                        Some((window.line(*record), stop))
                    });
                }
            }
        }
        part.lines = cursor.line;
        part
    }

    fn write_row(
        &self,
        window: &RecordWindow<'_>,
        record: Record,
        part: &mut RewrittenPart,
    ) -> std::result::Result<(), Stop> {
        match self.layout.shape(window, record) {
            RowFit::Row => {}
            RowFit::Empty => return Ok(()),
            RowFit::Misfit => {
                return Err(Stop::Misfit(self.layout.describe_misfit(record.width())));
            }
        }
        let delimiter = self.layout.delimiter;
        let key = self.key(window, record)?;
        let text = &mut part.text;
        let start = text.len();
        for (field, code) in &self.values {
            let cell = window.cell(record, *field).value().unwrap_or_default();
            let (value, flags) = match self.packed {
                Some(_) => split_flags(cell.trim()),
                None => (cell.trim(), ""),
            };
            // A cell that says nothing is no observation. Its empty line keeps the places regular.
            if !(matches!(value, "" | ":") && flags.is_empty()) {
                let (flag, status) = flags.split_once('@').unwrap_or((flags, ""));
                part.has_confidentiality |= !status.is_empty();
                let value = if value == ":" { "" } else { value };
                let flags = self.packed.map(|_| [status, flag]).into_iter().flatten();
                text.extend_from_slice(&key);
                push_field(text, code, delimiter);
                for field in [value].into_iter().chain(flags) {
                    text.push(delimiter.byte());
                    push_field(text, field, delimiter);
                }
            }
            text.push(b'\n');
        }
        let lines = count_line_ends(&text[start..]) as u64;
        part.origins.push((window.line(record), lines));
        Ok(())
    }

    /// The fields that start each observation of a row, each followed by the delimiter.
    fn key(&self, window: &RecordWindow<'_>, record: Record) -> std::result::Result<Vec<u8>, Stop> {
        let delimiter = self.layout.delimiter;
        let mut key = Vec::new();
        for cell in self.kept.iter().map(|field| window.cell(record, *field)) {
            let Some(count) = self.packed.filter(|count| *count > 1) else {
                key.extend_from_slice(cell.bytes());
                key.push(delimiter.byte());
                continue;
            };
            let codes = cell.value().unwrap_or_default();
            let found = codes.split(',').count();
            if found != count {
                return Err(Stop::Misfit(format!(
                    "the header names {count} dimensions in its first cell, but this row has {found}"
                )));
            }
            for code in codes.split(',') {
                push_field(&mut key, code.trim(), delimiter);
                key.push(delimiter.byte());
            }
        }
        if key.len().saturating_mul(self.values.len()) > LONGEST_RECORD {
            return Err(Stop::Flaw(Flaw::TooLong));
        }
        Ok(key)
    }
}

/// The observations of some whole records, described as if nothing came before them.
#[derive(Default)]
struct RewrittenPart {
    text: Vec<u8>,
    /// The line of each row, and the number of lines that were written for it.
    origins: Vec<(u64, u64)>,
    lines: u64,
    has_confidentiality: bool,
    stop: Option<(u64, Stop)>,
}

enum Stop {
    Flaw(Flaw),
    Misfit(String),
}

/// A column's name as a period is spelt. The World Bank writes `2020 [YR2020]`, and Eurostat once wrote `2020M01D15`.
fn period_in(name: &str) -> Cow<'_, str> {
    let name = name.split_once(" [YR").map_or(name, |(year, _)| year);
    match name.as_bytes() {
        [b'1' | b'2', _, _, _, b'M', _, _, b'D', _, _] => name.replace(['M', 'D'], "-").into(),
        _ => name.into(),
    }
}

/// A cell such as `12.5 bp` or `: @C` as its value and its flags. Those after `@` are of confidentiality.
fn split_flags(cell: &str) -> (&str, &str) {
    const MOST_FLAGS: usize = 8;
    let value = cell.trim_end_matches(|c: char| c.is_ascii_alphabetic() || c == '@');
    let flags = &cell[value.len()..];
    let is_apart = value == ":" || value.ends_with(' ');
    let value = value.trim_end();
    if is_apart
        && flags.len() <= MOST_FLAGS
        && value.ends_with(|c: char| c.is_ascii_digit() || c == ':')
    {
        (value, flags)
    } else {
        (cell, "")
    }
}
