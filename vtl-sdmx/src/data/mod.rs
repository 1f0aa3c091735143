//! Data messages.
//!
//! Opening a file parses it once, as `xml`, `json` or `csv`, into a `store` of text columns, without knowing its
//! structure. Preparing gathers the `changes` that rows make to other rows, applies them to the `observations`, and
//! settles the types. Parts are then decoded from the store, on any number of threads.

mod attachments;
mod changes;
mod collector;
mod column;
mod csv;
mod deletions;
mod folder;
mod header_line;
mod json;
mod labels;
mod lines;
mod loose_dates;
mod observations;
mod pairing;
mod prepared;
mod revisions;
mod rows;
mod sentinels;
mod store;
mod syntax;
mod times;
mod untyped_measures;
mod xml;
mod xml_2_0;
mod xml_header;

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use vtl_model::{Component, ComponentDetails, Diagnostic, Role, ScalarType, Structure, codes};

pub(super) use self::csv::CONTROL_COLUMNS;
pub(crate) use self::folder::review_folder;
pub(crate) use self::loose_dates::settle_loose_dates;
pub(crate) use self::pairing::{MessageHead, details_of, named_structure};
pub(crate) use self::prepared::PreparedMessage;
pub(crate) use self::sentinels::SentinelFilter;
use self::store::Store;
pub(crate) use self::syntax::MessageSyntax;
pub(crate) use self::untyped_measures::settle_untyped_measures;
use super::fault::{MessageError, TextPosition};
use super::tree::{Element, service_error};
use super::{PRIMARY_MEASURE, Result};
use vtl_io::text::TextFile;
use vtl_io::text::TextSource;
use vtl_io::{
    Declarations, FileColumn, OpenFile, OwnType, PreparedFile, StructureOrigin, WantedColumn,
};

/// A data message that has been parsed.
pub(crate) struct DataMessage {
    format: MessageSyntax,
    compression: Option<&'static str>,
    /// Its text, which is read again only to find the line of a fault.
    source: Arc<TextSource>,
    columns: Vec<FileColumn>,
    outline: MessageOutline,
    store: Arc<Store>,
}

/// What a message says besides its rows.
#[derive(Debug, Default)]
struct MessageOutline {
    /// The components, in the order of the store's columns.
    names: Vec<String>,
    /// The structures that rows are of, as the store has them.
    references: Vec<String>,
    /// Other names for those, such as a dataflow's definition.
    other_references: Vec<String>,
    /// The dimensions and the measures, if the format tells them from attributes.
    roles: Option<(Vec<String>, Vec<String>)>,
    /// What SDMX-JSON says of its components, for want of a DSD.
    details: ComponentDetails,
    /// The store's columns that are given for some series or data set, and those that are for some observation.
    series_columns: BTreeSet<usize>,
    observation_columns: BTreeSet<usize>,
    has_observations: bool,
    has_deletions: bool,
    /// Some rows delete, or only give attributes.
    has_other_rows: bool,
    /// A row may change an earlier one of the same key.
    has_updates: bool,
    dialect: csv::InputDialect,
    /// The records that a lenient reading has passed over, with a cell for each of `names`.
    misfits: Vec<vtl_io::Misfit>,
}

pub(crate) async fn open(
    format: MessageSyntax,
    file: TextFile,
    expected: &[String],
) -> Result<Arc<dyn OpenFile>> {
    let compression = file.compression();
    let (source, outline, store) = match format {
        MessageSyntax::Xml => xml::read(file, expected).await?,
        MessageSyntax::Json => json::read(file).await?,
        MessageSyntax::Csv => csv::read(file, expected).await?,
    };
    let column = |name: &String| FileColumn {
        name: name.clone(),
        own_type: OwnType::Text,
    };
    let columns = outline.names.iter().map(column).collect();
    Ok(Arc::new(DataMessage {
        format,
        compression,
        source,
        columns,
        outline,
        store: Arc::new(store),
    }))
}

#[async_trait]
impl OpenFile for DataMessage {
    fn columns(&self) -> &[FileColumn] {
        &self.columns
    }

    /// A message leaves out what has no value.
    fn may_lack(&self, component: &Component) -> bool {
        match component.role {
            _ if !self.outline.has_observations => true,
            Role::Identifier => false,
            _ if self.outline.has_updates && self.source.context.options.revisions => true,
            Role::Measure => self.format == MessageSyntax::Xml && component.name == PRIMARY_MEASURE,
            _ => component.nullable,
        }
    }

    async fn implied_structure(
        &self,
        declarations: &Declarations,
    ) -> Result<Option<(Structure, StructureOrigin)>> {
        pairing::implied_structure(self, declarations).await
    }

    fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = vec![("format", self.format.name().to_owned())];
        facts.extend(
            self.compression
                .map(|name| ("compression", name.to_owned())),
        );
        let references = self
            .outline
            .references
            .iter()
            .filter(|reference| !reference.is_empty());
        facts.extend(references.map(|reference| ("refers to", reference.clone())));
        facts
    }

    async fn infer_types(&self, columns: &[usize]) -> Result<Vec<ScalarType>> {
        prepared::infer_types(self, columns).await
    }

    async fn prepare(self: Arc<Self>, wanted: Vec<WantedColumn>) -> Result<Arc<dyn PreparedFile>> {
        pairing::review_reference(&self);
        prepared::prepare(self, wanted).await
    }
}

impl DataMessage {
    /// The structures that it says its rows are of.
    pub(crate) fn references(&self) -> impl Iterator<Item = &String> {
        let outline = &self.outline;
        outline.references.iter().chain(&outline.other_references)
    }

    pub(crate) fn declared_separator(&self) -> Option<char> {
        self.outline.dialect.separator
    }

    fn warn(&self, code: vtl_model::Code, message: String) {
        self.source.context.warn(Diagnostic::new(code, message));
    }
}

async fn places(source: &TextSource, offsets: &[u64]) -> Result<Vec<TextPosition>> {
    let mut places: Vec<TextPosition> = offsets
        .iter()
        .map(|offset| TextPosition::new(*offset))
        .collect();
    let last = offsets.iter().max().copied().unwrap_or(0);
    for range in source.ranges_from(0).take_while(|range| range.start < last) {
        let text = source.read(range.clone()).await?;
        places
            .iter_mut()
            .for_each(|place| *place = place.after(range.start, &text));
    }
    Ok(places)
}

async fn report(source: &TextSource, fault: MessageError) -> Diagnostic {
    match places(source, &[fault.offset]).await {
        Ok(places) => fault.at(source.name(), places[0]),
        Err(error) => error,
    }
}

/// Whether a message in a footer, or among the errors of JSON, means that data may be missing.
fn is_failure(message: &Element) -> bool {
    match (
        message
            .get("code")
            .and_then(|code| code.parse::<u32>().ok()),
        message.get("severity"),
    ) {
        // SDMX and HTTP have these codes for a reply that was cut short and for a server's faults.
        (Some(130 | 206 | 413 | 500..=599), _) => true,
        (_, Some(severity)) => severity.eq_ignore_ascii_case("Error"),
        // The other error codes, but for 100, which says that there is no data.
        (code, None) => matches!(code, Some(101..=199 | 400..=499)),
    }
}

/// Passes on what a service said beside its data. An error means that the data may be cut short.
fn review_remarks(
    source: &TextSource,
    has_data: bool,
    is_error: bool,
    remarks: &[String],
) -> Result<()> {
    let file = source.name();
    if !has_data {
        return Err(service_error(file, "data set", remarks));
    }
    if is_error {
        let message = format!(
            "{file} may be incomplete: it ends with the error {}",
            remarks.join(", ")
        );
        return Err(Diagnostic::new(codes::SERVICE_ERROR, message));
    }
    remarks.iter().for_each(|text| {
        source.context.warn(Diagnostic::new(
            codes::FOOTER,
            format!("{file} says {text}"),
        ))
    });
    Ok(())
}
