//! Data in SDMX-ML: generic and structure-specific, with any dimension at the level of observations.

use std::sync::Arc;

use vtl_io::text::{TextFile, TextSource};
use vtl_model::{Diagnostic, codes, setting};

use super::collector::{Collector, RowLevel};
use super::store::{Action, RowKind, Store, StoreWriter};
use super::xml_header::StructureUsage;
use super::{MessageOutline, is_failure, report, review_remarks, xml_2_0};
use crate::fault::{MessageError, Parsing};
use crate::tree::{Builder, Element};
use crate::xml::{Handler, Parser, Tag, declared_encoding, local_name};
use crate::{PRIMARY_MEASURE, Result, TIME_DIMENSION, VALUE_SEPARATOR};

const PIECE_BYTES: u64 = 1 << 20;

/// The attributes of a `DataSet` that are no components.
const DATA_SET_DETAILS: [&str; 15] = [
    "setID",
    "dataScope",
    "reportingBeginDate",
    "reportingEndDate",
    "validFromDate",
    "validToDate",
    "publicationYear",
    "publicationPeriod",
    "keyFamilyURI",
    "datasetID",
    "dataProviderSchemeAgencyId",
    "dataProviderSchemeId",
    "dataProviderID",
    "dataflowAgencyID",
    "dataflowID",
];

pub(super) async fn read(
    file: TextFile,
    expected: &[String],
) -> Result<(Arc<TextSource>, MessageOutline, Store)> {
    let source = match declared_encoding(&file.head) {
        Some(encoding) => file.text.recoded_from(encoding).await?.source,
        None => file.text.source,
    };
    let mut parser = Parser::default();
    let mut reader = XmlReader::new();
    // Generic data of SDMX 2.0 does not name its time dimension, and some structures call it `TIME`.
    let is_expected = |name: &str| expected.iter().any(|own| own == name);
    if is_expected("TIME") && !is_expected(TIME_DIMENSION) {
        reader.time_dimension = "TIME";
    }
    let mut store = StoreWriter::new(&source);
    let mut length = PIECE_BYTES;
    loop {
        let start = parser.offset;
        let piece = source.read(start..start + length).await?;
        let is_last = start + length >= source.size();
        if let Err(fault) = parser.feed(&piece, is_last, &mut reader) {
            return Err(report(&source, fault).await);
        }
        reader.rows.flush(&mut store)?;
        if is_last || reader.other_root.is_some() {
            break;
        }
        length = if parser.offset == start {
            length * 3
        } else {
            PIECE_BYTES
        };
        // Lets an interrupt through.
        tokio::task::yield_now().await;
    }
    let XmlReader {
        rows,
        remarks,
        has_error,
        dimensions,
        is_generic,
        other_root,
        ..
    } = reader;
    if let Some(root) = other_root {
        return Err(not_data(source.name(), &root));
    }
    review_remarks(&source, rows.has_data_set(), has_error, &remarks)?;
    let mut outline = rows.finish(&mut store)?;
    if is_generic && outline.has_observations {
        outline.roles = Some((
            dimensions.into_iter().flatten().collect(),
            vec![PRIMARY_MEASURE.to_owned()],
        ));
    }
    Ok((source, outline, store.finish()?))
}

fn not_data(file: &str, root: &str) -> Diagnostic {
    if root == "Structure" {
        let message = format!("{file} holds SDMX structures, not data");
        return Diagnostic::new(codes::BAD_MESSAGE, message)
            .with_help(format!("give it with {}", setting("structure")));
    }
    let message = format!("{file} is XML with the root <{root:.80}>, not an SDMX data message");
    Diagnostic::new(codes::UNSUPPORTED_FORMAT, message)
}

/// The structures that the header in the start of a message names.
pub(super) fn references(head: &[u8]) -> Vec<String> {
    let mut reader = XmlReader::new();
    // Reading the whole message reports any fault.
    let whole = head.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    _ = Parser::default().feed(whole.as_bytes(), false, &mut reader);
    reader
        .usages
        .into_iter()
        .map(|usage| usage.reference)
        .collect()
}

#[derive(Clone, Copy)]
pub(super) enum XmlScope {
    DataMessage,
    DataSet,
    /// A series, a group, or the attributes of a partial key.
    Series,
    Observation,
    /// A list of `Value`s in generic data.
    Values {
        level: RowLevel,
        are_dimensions: bool,
    },
    /// In SDMX 2.0: a group that encloses series, a section of cross-sectional data, the key of a series in utility
    /// data, an element whose text is a value, and one whose text names the structure.
    Group,
    Section,
    Key,
    Text(RowLevel),
    KeyFamily,
    /// Something that has nothing for us inside it.
    Skipped,
}

pub(super) struct XmlReader {
    pub rows: Collector,
    /// The open elements, each with its place and whether it has had rows inside it.
    pub open: Vec<(XmlScope, u64, bool)>,
    /// An element that is read whole: the header, the footer, or a complex value.
    subtree: Option<Builder>,
    pub is_generic: bool,
    /// The message is of SDMX 2.0 or 1.0.
    is_old: bool,
    /// The time dimension, if the header does not name it.
    time_dimension: &'static str,
    other_root: Option<String>,
    usages: Vec<StructureUsage>,
    /// What the header says of the structure of the open data set.
    pub usage: StructureUsage,
    action: Action,
    /// By column, the names of those that generic data has in its keys.
    dimensions: Vec<Option<String>>,
    remarks: Vec<String>,
    has_error: bool,
    /// The two attributes of a generic value.
    pub id: Vec<u8>,
    pub value: Vec<u8>,
}

impl Handler for XmlReader {
    #[inline]
    fn start(&mut self, tag: &Tag<'_>) -> Parsing<()> {
        if let Some(builder) = &mut self.subtree {
            return builder.start(tag);
        }
        let Some(&(outer, _, has_rows)) = self.open.last() else {
            return self.start_message(tag);
        };
        let values = |level, are_dimensions| XmlScope::Values {
            level,
            are_dimensions,
        };
        let scope = match (outer, tag.name) {
            (XmlScope::DataSet | XmlScope::Series, b"Obs") => {
                self.open_level(RowLevel::Observation, tag, XmlScope::Observation)?
            }
            (XmlScope::DataSet, b"Series" | b"Group" | b"SiblingGroup" | b"Atts") => {
                self.open_level(RowLevel::Series, tag, XmlScope::Series)?
            }
            (
                XmlScope::Values {
                    level,
                    are_dimensions,
                },
                b"Value",
            ) => self.take_value(level, None, are_dimensions, tag)?,
            (XmlScope::Observation, b"ObsValue") => {
                self.take_value(RowLevel::Observation, Some(PRIMARY_MEASURE), false, tag)?
            }
            (XmlScope::Observation, b"ObsDimension") => {
                let dimension = std::mem::take(&mut self.usage.dimension);
                let scope = self.take_value(RowLevel::Observation, Some(&dimension), true, tag);
                self.usage.dimension = dimension;
                scope?
            }
            (XmlScope::Observation, b"ObsKey" | b"Attributes") => {
                values(RowLevel::Observation, tag.name == b"ObsKey")
            }
            (XmlScope::Series, b"SeriesKey" | b"GroupKey" | b"Attributes") if !has_rows => {
                // The root `MessageGroup` does not say which form its data has.
                self.is_generic |= self.is_old;
                values(RowLevel::Series, tag.name != b"Attributes")
            }
            (XmlScope::DataSet, b"Attributes") if !has_rows => values(RowLevel::DataSet, false),
            (XmlScope::DataMessage, b"DataSet") => self.start_data_set(tag)?,
            (XmlScope::DataMessage, b"Header" | b"Footer") => {
                return self.subtree.insert(Builder::default()).start(tag);
            }
            (XmlScope::DataSet | XmlScope::Series | XmlScope::Observation, b"Comp")
                if !has_rows =>
            {
                return self.subtree.insert(Builder::default()).start(tag);
            }
            (XmlScope::DataSet | XmlScope::Series | XmlScope::Observation, b"Metadata") => {
                self.rows.note_metadata(self.level());
                XmlScope::Skipped
            }
            (XmlScope::Skipped, _) | (_, b"Annotations" | b"DataProvider" | b"Metadata") => {
                XmlScope::Skipped
            }
            _ if self.is_old => self
                .start_old(outer, tag)?
                .ok_or_else(|| tag.fault("has no place here in a data message of SDMX 2.0"))?,
            _ => return Err(tag.fault("has no place here in a data message of SDMX 2.1 or 3")),
        };
        self.open.push((scope, tag.offset, false));
        Ok(())
    }

    #[inline]
    fn text(&mut self, text: &[u8], offset: u64) -> Parsing<()> {
        if let Some(builder) = &mut self.subtree {
            return builder.text(text, offset);
        }
        if let Some((XmlScope::Text(_) | XmlScope::KeyFamily, ..)) = self.open.last() {
            self.value.extend_from_slice(text);
        }
        Ok(())
    }

    #[inline]
    fn end(&mut self) -> Parsing<()> {
        if let Some(builder) = &mut self.subtree {
            builder.end()?;
            return builder
                .finished
                .take()
                .map_or(Ok(()), |node| self.take_subtree(&node));
        }
        match self.open.pop() {
            Some((XmlScope::Observation, offset, _))
                if self.rows.is_deleting() && self.rows.has_only(&self.usage.dimension) =>
            {
                self.rows.end_other_row(RowKind::BareObservation, offset);
            }
            Some((XmlScope::Observation, offset, _)) => self.rows.end_observation(offset),
            Some((XmlScope::Text(level), offset, _)) => {
                self.rows
                    .set(level, &self.id, self.value.trim_ascii(), offset)?;
            }
            Some((XmlScope::KeyFamily, offset, _)) => self.end_key_family(offset)?,
            Some((XmlScope::Group, ..)) => self.rows.clear(RowLevel::Group),
            Some((XmlScope::Series | XmlScope::Section, offset, has_rows)) => {
                if has_rows {
                    self.rows.end_series();
                } else {
                    self.rows.end_partial(offset);
                }
                self.rows.clear(RowLevel::Series);
            }
            Some((XmlScope::DataSet, offset, has_rows)) => {
                if !has_rows {
                    self.rows.end_partial(offset);
                }
                self.rows.clear(RowLevel::DataSet);
            }
            _ => {}
        }
        Ok(())
    }
}

impl XmlReader {
    fn new() -> Self {
        Self {
            rows: Collector::new(),
            open: Vec::new(),
            subtree: None,
            is_generic: false,
            is_old: false,
            time_dimension: TIME_DIMENSION,
            other_root: None,
            usages: Vec::new(),
            usage: StructureUsage::default(),
            action: Action::Information,
            dimensions: Vec::new(),
            remarks: Vec::new(),
            has_error: false,
            id: Vec::new(),
            value: Vec::new(),
        }
    }

    /// The level of the innermost open element.
    fn level(&self) -> RowLevel {
        match self.open.last() {
            Some((XmlScope::DataSet, ..)) => RowLevel::DataSet,
            Some((XmlScope::Series, ..)) => RowLevel::Series,
            _ => RowLevel::Observation,
        }
    }

    fn start_message(&mut self, tag: &Tag<'_>) -> Parsing<()> {
        let scope = match tag.name {
            b"Error" => return self.subtree.insert(Builder::default()).start(tag),
            b"GenericData" | b"GenericTimeSeriesData" => {
                self.is_generic = true;
                self.is_old = xml_2_0::has_old_namespace(tag)?;
                XmlScope::DataMessage
            }
            b"StructureSpecificData" | b"StructureSpecificTimeSeriesData" => XmlScope::DataMessage,
            b"CompactData" | b"UtilityData" | b"CrossSectionalData" | b"MessageGroup" => {
                self.is_old = true;
                XmlScope::DataMessage
            }
            other => {
                self.other_root = Some(String::from_utf8_lossy(other).into_owned());
                XmlScope::Skipped
            }
        };
        self.open.push((scope, tag.offset, false));
        Ok(())
    }

    fn start_data_set(&mut self, tag: &Tag<'_>) -> Parsing<XmlScope> {
        let mut usage = self.usages.first();
        let mut action = self.action;
        let mut components = Vec::new();
        tag.for_each_attribute(|name, value| {
            match local_name(name) {
                b"structureRef" => {
                    usage = self
                        .usages
                        .iter()
                        .find(|usage| usage.id.as_bytes() == value)
                        .or(usage)
                }
                b"action" => action = read_action(&String::from_utf8_lossy(value), tag.offset)?,
                b"xmlns" => {}
                own if own != name
                    || DATA_SET_DETAILS
                        .iter()
                        .any(|detail| detail.as_bytes() == own) => {}
                _ => components.push((name.to_owned(), value.to_owned())),
            }
            Ok(())
        })?;
        self.usage = usage
            .cloned()
            .unwrap_or_else(|| self.bare_usage(String::new()));
        self.rows
            .start_data_set(&self.usage.reference, action, tag.offset)?;
        for (name, value) in components {
            self.rows
                .set(RowLevel::DataSet, &name, &value, tag.offset)?;
        }
        Ok(XmlScope::DataSet)
    }

    fn bare_usage(&self, reference: String) -> StructureUsage {
        StructureUsage {
            reference,
            dimension: self.time_dimension.into(),
            ..StructureUsage::default()
        }
    }

    /// Starts an element that is a row, or has rows inside it.
    #[inline]
    pub(super) fn open_level(
        &mut self,
        level: RowLevel,
        tag: &Tag<'_>,
        scope: XmlScope,
    ) -> Parsing<XmlScope> {
        if let Some((.., has_rows)) = self.open.last_mut() {
            *has_rows = true;
        }
        self.take_attributes(level, tag).map(|()| scope)
    }

    /// The attributes of a structure-specific element are its components.
    #[inline]
    fn take_attributes(&mut self, level: RowLevel, tag: &Tag<'_>) -> Parsing<()> {
        if self.is_generic {
            return Ok(());
        }
        let has_measure = self.usage.has_explicit_measures && level == RowLevel::Observation;
        let has_type = has_measure || tag.name == b"Group";
        let mut measure = None;
        tag.for_each_attribute(|name, value| {
            if has_type && local_name(name) == b"type" {
                // The schema's type is named after the measure, but `type` has the measure itself.
                if has_measure && (measure.is_none() || name != b"xsi:type") {
                    measure = Some(local_name(value).to_owned());
                }
            } else if !name.contains(&b':') && name != b"xmlns" {
                self.rows.set(level, name, value, tag.offset)?;
            }
            Ok(())
        })?;
        if let Some(measure) = measure {
            self.rows
                .set(level, self.usage.dimension.as_bytes(), &measure, tag.offset)?;
        }
        Ok(())
    }

    /// A generic element has one component, which is `implied` unless it has an `id`.
    fn take_value(
        &mut self,
        level: RowLevel,
        implied: Option<&str>,
        is_dimension: bool,
        tag: &Tag<'_>,
    ) -> Parsing<XmlScope> {
        self.id.clear();
        self.value.clear();
        tag.for_each_attribute(|name, value| {
            match name {
                b"id" | b"concept" => value.clone_into(&mut self.id),
                b"value" => value.clone_into(&mut self.value),
                _ => {}
            }
            Ok(())
        })?;
        let id = Some(&self.id[..])
            .filter(|id| !id.is_empty())
            .or(implied.map(str::as_bytes));
        let column = self.rows.set(
            level,
            id.ok_or_else(|| tag.fault("has no id"))?,
            &self.value,
            tag.offset,
        )?;
        if is_dimension {
            self.note_dimension(column);
        }
        Ok(XmlScope::Skipped)
    }

    pub(super) fn note_dimension(&mut self, column: usize) {
        self.dimensions
            .resize(self.dimensions.len().max(column + 1), None);
        self.dimensions[column].get_or_insert_with(|| self.rows.name(column).to_owned());
    }

    fn take_subtree(&mut self, node: &Element) -> Parsing<()> {
        self.subtree = None;
        let offset = node.offset.unwrap_or(0);
        match node.name.as_str() {
            "Header" => {
                self.usages = node.all("Structure").map(StructureUsage::read).collect();
                let key_family = xml_2_0::key_family(node).map(|name| self.bare_usage(name));
                self.usages.extend(key_family);
                if node.flag("Truncated") {
                    let cause = "the header says that the message is truncated, so data is missing";
                    return Err(MessageError {
                        code: codes::SERVICE_ERROR,
                        ..MessageError::new(offset, cause)
                    });
                }
                self.action = node
                    .get("DataSetAction")
                    .map_or(Ok(Action::Information), |text| read_action(text, offset))?;
            }
            "Comp" => {
                let level = self.level();
                let text = |value: &Element| {
                    value
                        .in_english("Text")
                        .or_else(|| value.in_english("StructuredText"))
                        .unwrap_or(value)
                        .all_text()
                };
                let values = node
                    .all("Value")
                    .map(text)
                    .collect::<Vec<_>>()
                    .join(VALUE_SEPARATOR);
                let id = node
                    .get("id")
                    .ok_or_else(|| MessageError::new(offset, "<Comp> has no id"))?;
                self.rows
                    .set(level, id.as_bytes(), values.as_bytes(), offset)?;
            }
            _ => {
                self.remarks.extend(node.remarks());
                self.has_error |= node.all("Message").any(is_failure);
            }
        }
        Ok(())
    }
}

pub(super) fn read_action(text: &str, offset: u64) -> Parsing<Action> {
    let unknown = || {
        format!(
            "{:?} is not an action; the actions are I, A, M, R and D",
            format!("{text:.80}")
        )
    };
    Action::parse(text.trim()).ok_or_else(|| MessageError::new(offset, unknown()))
}
