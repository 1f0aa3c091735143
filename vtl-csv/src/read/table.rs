//! A text table whose header has been found.

use std::sync::Arc;

use arrow::datatypes::DataType;
use async_trait::async_trait;
use parking_lot::Mutex;
use vtl_io::text::{Compression, DecodedText, Delimiter};
use vtl_io::{FileColumn, OpenFile, OwnType, PreparedFile, WantedColumn};
use vtl_model::{Diagnostic, MAX_COMPONENTS, ScalarType, codes, names};

use super::across::VALUE;
use super::builder::Spelling;
use super::cut::Cutter;
use super::header::CsvHeader;
use super::lenient::{is_torn, side_with_most};
use super::notify;
use super::padding::Padding;
use super::prepared::{PreparedTable, WantedField};
use super::profile::{ProfiledPart, Questions, TableProfile, profile};
use super::quoting::QuotingSeen;
use super::reading::Reading;
use super::rows::RowLayout;
use super::settle::{self, CANDIDATES, Habits, Peculiarities, Untyped};
use super::tally::Needs;
use crate::Result;

/// Bounds are kept for this many String identifiers. Later ones rarely narrow a part down.
const BOUNDED_IDENTIFIERS: usize = 3;

#[derive(Debug)]
pub(crate) struct CsvFile {
    /// Replaced if a late line shows another encoding.
    text: Mutex<DecodedText>,
    compression: Option<Compression>,
    header: CsvHeader,
    columns: Vec<FileColumn>,
    /// Each column's place in a record. Fields without a name are no columns.
    fields: Vec<usize>,
    /// If the table was rewritten, the fields of the user's table that each field comes from.
    origins: Option<Vec<Vec<usize>>>,
    part_bytes: usize,
}

impl CsvFile {
    pub(super) fn new(
        text: DecodedText,
        compression: Option<Compression>,
        header: CsvHeader,
        part_bytes: usize,
    ) -> Result<Self> {
        let place = format!(
            "{}, {}",
            text.source.name(),
            text.source.places.line(header.line)
        );
        let fields: Vec<usize> = (0..header.names.len())
            .filter(|field| !header.names[*field].is_empty())
            .collect();
        if fields.len() > MAX_COMPONENTS {
            let message =
                format!("{place}: the header is over the limit of {MAX_COMPONENTS} columns");
            return Err(Diagnostic::new(codes::INPUT_LIMIT, message));
        }
        let mut seen = foldhash::HashMap::default();
        for &field in &fields {
            if let Some(first) = seen.insert(&header.names[field], field) {
                let name = &header.names[field];
                let message = format!(
                    "{place}: columns {} and {} are both called {name:?}",
                    first + 1,
                    field + 1
                );
                return Err(Diagnostic::new(codes::BAD_HEADER, message));
            }
        }
        let column = |field: &usize| FileColumn {
            name: header.names[*field].clone(),
            own_type: OwnType::Text,
        };
        let columns = fields.iter().map(column).collect();
        Ok(Self {
            text: Mutex::new(text),
            compression,
            header,
            columns,
            fields,
            origins: None,
            part_bytes,
        })
    }

    pub(super) fn with_origins(self, origins: Vec<Vec<usize>>) -> Self {
        Self {
            origins: Some(origins),
            ..self
        }
    }

    /// The fields of the user's table that hold a column's values.
    pub(super) fn origins_of(&self, column: usize) -> Vec<usize> {
        let field = self.fields[column];
        let origins = self.origins.as_ref();
        origins.map_or(vec![field], |origins| origins[field].clone())
    }

    /// The lines or rows above the header in the user's file.
    pub(super) fn header_origin(&self) -> u64 {
        self.text.lock().source.places.origin(self.header.line)
    }

    async fn profile(
        &self,
        questions: Questions,
    ) -> Result<(DecodedText, TableProfile, Vec<ProfiledPart>)> {
        let questions = Arc::new(questions);
        let mut text = self.text.lock().clone();
        loop {
            let body = self.header.body(&text, questions.identifiers.as_deref());
            let cutter = Cutter {
                source: match self.origins {
                    None => body.without_notes(&text.source).await?,
                    Some(_) => text.source.clone(),
                },
                start: body.start,
                delimiter: body.delimiter,
                part_bytes: self.part_bytes,
            };
            if let Some((findings, parts)) =
                profile(&cutter, self.header.end.line, &questions).await?
            {
                return Ok((text, findings, parts));
            }
            text = text.fall_back().await?;
            notify(
                &text.source,
                vec![format!("the encoding {}", text.encoding.name())],
            );
            *self.text.lock() = text.clone();
        }
    }

    fn layout(&self, has_typed_column: bool) -> RowLayout {
        RowLayout {
            is_lenient: self.text.lock().source.context.options.is_lenient(),
            ..self.header.layout(has_typed_column)
        }
    }

    /// As [`Self::profile`]. Where bad rows may be set aside, it looks again to blame a doubt on single rows.
    async fn survey(
        &self,
        questions: &mut Questions,
    ) -> Result<(DecodedText, TableProfile, Vec<ProfiledPart>)> {
        let mut found = self.profile(questions.clone()).await?;
        if found.1.shifted_row().is_some() {
            questions.layout.refuses_padding = true;
            found = self.profile(questions.clone()).await?;
        }
        let (text, findings, _) = &mut found;
        if text.source.context.options.sets_aside && findings.tallies.iter().any(is_torn) {
            let [first, second] = Reading::BOTH.map(|reading| Questions {
                forced: Some(reading),
                ..questions.clone()
            });
            let forced = [self.profile(first).await?.1, self.profile(second).await?.1];
            side_with_most(findings, forced);
        }
        Ok(found)
    }

    fn questions(&self, wanted: &[WantedColumn]) -> Questions {
        let (strings, typed): (Vec<&WantedColumn>, Vec<&WantedColumn>) = wanted
            .iter()
            .partition(|wanted| wanted.component.data_type == ScalarType::String);
        let identifiers = strings
            .iter()
            .filter(|wanted| wanted.component.is_identifier());
        let layout = self.layout(!typed.is_empty());
        Questions {
            layout,
            tallied: typed
                .iter()
                .map(|wanted| (self.fields[wanted.column], wanted.component.data_type))
                .collect(),
            guessing: false,
            forced: None,
            bounded: identifiers
                .take(BOUNDED_IDENTIFIERS)
                .map(|wanted| self.fields[wanted.column])
                .collect(),
            strings: strings
                .iter()
                .map(|wanted| self.fields[wanted.column])
                .collect(),
            header_is_quoted: self.header.is_quoted,
            identifiers: Some(
                wanted
                    .iter()
                    .filter(|wanted| wanted.component.is_identifier())
                    .map(|wanted| self.fields[wanted.column])
                    .collect(),
            ),
            paddings: strings
                .iter()
                .map(|wanted| Padding::of(&wanted.component, self.header.is_spaced))
                .collect(),
            // Bad rows are set aside by their lines, which only the text has.
            kept: (wanted.iter().filter(|_| !layout.is_lenient))
                .map(|wanted| self.fields[wanted.column])
                .collect(),
        }
    }
}

#[async_trait]
impl OpenFile for CsvFile {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let encoding = self.text.lock().encoding;
        let mut facts = vec![("format", "CSV".to_owned())];
        facts.extend(
            self.compression
                .map(|compression| ("compression", compression.name().to_owned())),
        );
        facts.push(("encoding", encoding.name().to_owned()));
        facts.push(("delimiter", self.header.delimiter.to_string()));
        facts.push(("header", format!("line {}", self.header_origin() + 1)));
        facts
    }

    async fn infer_types(&self, columns: &[usize]) -> Result<Vec<ScalarType>> {
        let tallied = columns
            .iter()
            .flat_map(|column| CANDIDATES.map(|candidate| (self.fields[*column], candidate)));
        let questions = Questions {
            layout: self.layout(true),
            tallied: tallied.collect(),
            guessing: true,
            forced: None,
            bounded: Vec::new(),
            strings: columns.iter().map(|column| self.fields[*column]).collect(),
            header_is_quoted: self.header.is_quoted,
            identifiers: None,
            paddings: Vec::new(),
            kept: Vec::new(),
        };
        let (_, findings, _) = self.profile(questions).await?;
        let bare_nulls = QuotingSeen::bare_nulls(&findings.quoting, self.header.is_quoted);
        let mut untyped = Vec::new();
        for (index, tallies) in findings.tallies.chunks(CANDIDATES.len()).enumerate() {
            let na_is_null =
                !bare_nulls[index].is_empty() && !findings.quoting[index].has_quoted_na;
            untyped.push(Untyped {
                name: &self.columns[columns[index]].name,
                tallies,
                na_is_null,
            });
        }
        let mut types = settle::infer(&untyped);
        // Whether the observations of a download happen to be whole should not change their type.
        for (data_type, column) in types.iter_mut().zip(&untyped) {
            if self.origins.is_some() && column.name == VALUE && data_type.is_numeric() {
                *data_type = ScalarType::Number;
            }
        }
        Ok(types)
    }

    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>> {
        let mut questions = self.questions(&wanted);
        let (DecodedText { source, .. }, findings, mut parts) = self.survey(&mut questions).await?;
        let layout = questions.layout;
        // Without identifiers a table has at most one point, and one whose values are all null is written as an empty row.
        let is_keyed = wanted.iter().any(|wanted| wanted.component.is_identifier());
        if let Some(line) = findings.empty_row.filter(|_| parts.is_empty() && !is_keyed) {
            parts.push(ProfiledPart {
                range: 0..0,
                lines_before: line,
                rows: 1,
                string_bytes: 0,
                bounds: Vec::new(),
                kept: Mutex::default(),
            });
        }

        let habits = Habits::of(&findings.tallies, layout.delimiter.byte() == b';');
        let context = &source.context;
        let mut tallies = findings.tallies.iter();
        let nulls: Arc<[String]> = context.options.text.nulls.as_slice().into();
        let mut columns = Vec::new();
        let mut types = Vec::new();
        let mut suspects = Vec::new();
        let mut peculiarities = Peculiarities::default();
        let mut evidence = settle::DecimalEvidence::new(layout.delimiter == Delimiter::COMMA);
        let mut strings = findings.quoting.iter().zip(QuotingSeen::bare_nulls(
            &findings.quoting,
            self.header.is_quoted,
        ));
        let mut with_bare_nulls = Vec::new();
        for (index, WantedColumn { column, component }) in wanted.iter().enumerate() {
            let tally = if component.data_type == ScalarType::String {
                None
            } else {
                tallies.next()
            };
            let reading = tally.map_or(Ok(Reading::PointOrDay), |tally| {
                habits.reading(tally, &source, &component.name)
            })?;
            let needs = tally.map_or(Needs::default(), |tally| tally.needs[reading]);
            let arrow_type = settle::arrow_type(component, needs);
            if needs.has_local_midnights() {
                context.note_local_midnights(&component.name);
            }
            if let Some(tally) = tally {
                evidence.add(&habits, tally, &source, &component.name);
                peculiarities.add(
                    &component.name,
                    tally,
                    reading,
                    layout.delimiter != Delimiter::COMMA,
                );
                let may_lose_digits = arrow_type == DataType::Float64 && layout.is_lenient;
                if tally.has_bad_cells || may_lose_digits || settle::overflows(component, needs) {
                    suspects.push((index, arrow_type.clone()));
                }
            }
            if arrow_type == DataType::Float64 && component.storage.is_none() {
                context.warn(too_many_digits(source.name(), &component.name));
            }
            types.push(if tally.is_none_or(|tally| tally.has_values) {
                arrow_type
            } else {
                DataType::Null
            });
            let mut spelling = Spelling {
                decimal: reading.decimal_mark(),
                date_order: Some(reading.date_order()),
                nulls: nulls.clone(),
                bare_nulls: &[],
                padding: Padding::of(component, self.header.is_spaced),
                may_round: component.storage.is_some(),
                has_local_midnights: needs.has_local_midnights(),
            };
            if component.data_type == ScalarType::String
                && let Some((quoting, bare_nulls)) = strings.next()
            {
                spelling.bare_nulls = bare_nulls;
                if quoting.has_bare_null && !bare_nulls.is_empty() {
                    with_bare_nulls.push(&component.name);
                }
            }
            columns.push(WantedField {
                field: self.fields[*column],
                component: component.clone(),
                spelling,
            });
        }
        let mut found = peculiarities.phrases();
        if !with_bare_nulls.is_empty() {
            found.push(format!(
                "missing texts, told by their lack of quotes, in {}",
                names::list(with_bare_nulls)
            ));
        }
        let with_blanks = wanted
            .iter()
            .filter(|wanted| findings.with_blanks.contains(&self.fields[wanted.column]))
            .map(|wanted| &wanted.component.name);
        if !findings.with_blanks.is_empty() {
            let listed = names::list(with_blanks);
            found.push(format!("blanks around texts in {listed}, which are kept"));
        }
        found.extend(findings.padded_row.map(|(line, _)| {
            format!("empty fields past the header's, first on line {}", line + 1)
        }));
        notify(&source, found);

        let mut table = PreparedTable::new(source, layout, columns, types, parts, evidence);
        table.suspects = suspects.iter().map(|(column, _)| *column).collect();
        table.has_misfits = findings.has_misfits;
        let table = Arc::new(table);
        if !suspects.is_empty() && !layout.is_lenient {
            table.check_cells(&suspects).await?;
        }
        Ok(table)
    }
}

pub(super) fn too_many_digits(file: &str, column: &str) -> Diagnostic {
    let message = format!(
        "{file}, column {column}: its numbers do not fit 38 digits at one scale, so they are read as doubles"
    );
    Diagnostic::new(codes::TOO_MANY_DIGITS, message).with_help(
        "calculations with doubles keep about 16 significant digits; give the column the type `double` to accept that",
    )
}
