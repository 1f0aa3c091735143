//! Data in SDMX-JSON 1 and 2. Its structure may follow its observations, so the text is held in memory.

mod document;

use std::borrow::Cow;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::value::RawValue;
use vtl_io::text::{TextFile, TextSource};
use vtl_model::{Diagnostic, codes, setting};

use self::document::{Body, JsonDescription, JsonEntry, JsonGroup, Link, Members};
use super::collector::{Collector, RowLevel};
use super::store::{Action, RowKind, SWITCHED_OFF, Store, StoreWriter};
use super::xml::read_action;
use super::{MessageOutline, is_failure, report, review_remarks};
use crate::fault::{MessageError, Parsing, check_json_limits};
use crate::reference::Reference;
use crate::tree::{Element, is_english};
use crate::{PRIMARY_MEASURE, Result, VALUE_SEPARATOR};

pub(super) async fn read(file: TextFile) -> Result<(Arc<TextSource>, MessageOutline, Store)> {
    let source = file.text.source;
    let start = file.text.start;
    let bytes = source.read(0..source.size()).await?;
    let mut store = StoreWriter::new(&source);
    let outcome = match simdutf8::compat::from_utf8(&bytes) {
        Ok(text) => JsonReader {
            text,
            rows: Collector::new(),
        }
        .message(start as usize, &source, &mut store),
        Err(error) => Err(MessageError {
            code: codes::BAD_ENCODING,
            ..MessageError::new(error.valid_up_to() as u64, "the text is not UTF-8")
        }),
    };
    match outcome {
        Ok(outline) => Ok((source, outline?, store.finish()?)),
        Err(fault) => Err(report(&source, fault).await),
    }
}

/// A component, and the values that indices stand for.
struct JsonSlot {
    column: usize,
    position: Option<usize>,
    /// The dimensions that an attribute varies with, unless it may vary with all.
    attachment: Option<Vec<String>>,
    default: Option<String>,
    values: Vec<String>,
}

/// A structure's components, by level.
struct JsonLayout {
    dimensions: [Vec<JsonSlot>; 3],
    /// At the level of observations the measures come first.
    others: [Vec<JsonSlot>; 3],
    of_groups: Vec<JsonSlot>,
    references: Vec<Reference>,
}

struct JsonReader<'a> {
    text: &'a str,
    rows: Collector,
}

impl<'a> JsonReader<'a> {
    fn message(
        mut self,
        start: usize,
        source: &TextSource,
        store: &mut StoreWriter,
    ) -> Parsing<Result<MessageOutline>> {
        check_json_limits(self.text.as_bytes())?;
        let mut body: Body = self.parse(self.text.get(start..).unwrap_or_default())?;
        let errors =
            serde_json::Value::from_iter(body.errors.take().map(|errors| ("errors", errors)));
        let errors = Element::from_json("", errors);
        if let Some(data) = body.data.filter(|data| data.get().starts_with('{')) {
            body = self.parse(data.get())?;
        }
        let remarks = errors.remarks();
        let data_sets = body.data_sets.unwrap_or_default();
        let descriptions: Vec<_> = body
            .structure
            .into_iter()
            .chain(body.structures.into_iter().flatten())
            .collect();
        if remarks.is_empty()
            && descriptions
                .iter()
                .all(|description| description.dimensions.is_none())
        {
            let error = Diagnostic::new(
                codes::UNSUPPORTED_FORMAT,
                format!("{} is JSON, but not SDMX data", source.name()),
            );
            return Ok(Err(error.with_help(format!(
                "give a structure with {}",
                setting("structure")
            ))));
        }
        let layouts = descriptions
            .into_iter()
            .map(|description| self.layout(description))
            .collect::<Parsing<Vec<_>>>()?;
        // An id may stand for different attributes in different structures.
        for slot in layouts
            .iter()
            .flat_map(|layout| layout.others.iter().flatten().chain(&layout.of_groups))
        {
            let name = self.rows.name(slot.column).to_owned();
            let attachments = &mut self.rows.outline.details.attachments;
            if attachments.get(&name) != slot.attachment.as_ref() {
                attachments.remove(&name);
            }
        }
        for data_set in &data_sets {
            self.data_set(data_set, &layouts)?;
        }
        // SDMX-JSON 2.1 also reports success there, with a code below 400.
        let is_success = |error: &Element| {
            error
                .get("code")
                .is_some_and(|code| code.len() == 3 && code.starts_with('2'))
        };
        let is_error = errors
            .all("error")
            .any(|error| is_failure(error) || !is_success(error));
        Ok(
            review_remarks(source, !data_sets.is_empty(), is_error, &remarks)
                .and_then(|()| self.rows.finish(store)),
        )
    }

    fn offset(&self, part: &str) -> u64 {
        part.as_ptr()
            .addr()
            .saturating_sub(self.text.as_ptr().addr()) as u64
    }

    fn parse<T: Deserialize<'a>>(&self, part: &'a str) -> Parsing<T> {
        serde_json::from_str(part)
            .map_err(|error| MessageError::in_json(self.offset(part), part, &error))
    }

    fn layout(&mut self, description: JsonDescription<'a>) -> Parsing<JsonLayout> {
        let JsonDescription {
            links,
            dimensions,
            measures,
            attributes,
        } = description;
        let dimensions = dimensions.unwrap_or_default();
        let attributes = attributes.unwrap_or_default();
        let primary = || {
            vec![JsonEntry {
                id: PRIMARY_MEASURE.into(),
                ..JsonEntry::default()
            }]
        };
        // Only a message that does not mention measures has the primary one unsaid.
        let measures =
            measures.map_or_else(primary, |measures| measures.observation.unwrap_or_default());
        let mut key: Vec<_> = [
            &dimensions.data_set,
            &dimensions.series,
            &dimensions.observation,
        ]
        .into_iter()
        .flatten()
        .flatten()
        .collect();
        key.sort_by_key(|entry| entry.key_position.unwrap_or(usize::MAX));
        let ids =
            |entries: Vec<&JsonEntry>| entries.into_iter().map(|entry| entry.id.clone()).collect();
        self.rows
            .outline
            .roles
            .get_or_insert((ids(key), ids(measures.iter().collect())));
        let of_observations = measures
            .into_iter()
            .chain(attributes.observation.into_iter().flatten())
            .collect();
        Ok(JsonLayout {
            dimensions: [
                self.slots(dimensions.data_set)?,
                self.slots(dimensions.series)?,
                self.slots(dimensions.observation)?,
            ],
            others: [
                self.slots(attributes.data_set)?,
                self.slots(attributes.series)?,
                self.slots(Some(of_observations))?,
            ],
            of_groups: self.slots(attributes.dimension_group)?,
            references: references(links),
        })
    }

    fn slots(&mut self, entries: Option<Vec<JsonEntry<'a>>>) -> Parsing<Vec<JsonSlot>> {
        let slot = |entry: JsonEntry<'a>| {
            let values = entry
                .values
                .into_iter()
                .flatten()
                .map(|value| self.text_of(value).map(Cow::into_owned));
            let values = values.collect::<Parsing<_>>()?;
            let attachment = entry
                .relationship
                .and_then(|relationship| attachment(&Element::from_json("", relationship)));
            let sentinels = entry
                .format
                .map(|format| Element::from_json("", format).sentinels());
            let details = &mut self.rows.outline.details;
            details.attachments.extend(
                attachment
                    .clone()
                    .map(|dimensions| (entry.id.clone(), dimensions)),
            );
            details
                .sentinels
                .extend(sentinels.map(|sentinels| (entry.id.clone(), sentinels)));
            Ok(JsonSlot {
                values,
                attachment,
                default: entry
                    .default
                    .map(|value| self.text_of(value).map(Cow::into_owned))
                    .transpose()?,
                column: self.rows.column(entry.id.as_bytes(), 0)?,
                position: entry.key_position,
            })
        };
        entries.into_iter().flatten().map(slot).collect()
    }

    /// A value that is given as it is, as a list, in several languages, or as an object that describes it.
    fn text_of(&self, value: &'a RawValue) -> Parsing<Cow<'a, str>> {
        let text = value.get();
        Ok(match text.as_bytes() {
            b"null" => "".into(),
            [b'"', ..] if !text.contains('\\') => text[1..text.len() - 1].into(),
            [b'"', ..] => self.parse::<String>(text)?.into(),
            [b'[', ..] => {
                let items = self
                    .parse::<Vec<&RawValue>>(text)?
                    .into_iter()
                    .map(|item| self.text_of(item));
                items
                    .collect::<Parsing<Vec<_>>>()?
                    .join(VALUE_SEPARATOR)
                    .into()
            }
            [b'{', ..] => {
                let Members(mut members) = self.parse(text)?;
                members.retain(|(_, member)| member.get() != "null");
                let named = |wanted| members.iter().find(|(name, _)| *name == wanted);
                // `id` is a code's id beside its name or its place, and Indonesian beside other languages.
                let best = if members.iter().all(|(name, _)| is_language(name)) {
                    named("en")
                        .or_else(|| members.iter().find(|(name, _)| is_english(name)))
                        .or(members.first())
                } else {
                    ["id", "value", "values", "name", "names"]
                        .into_iter()
                        .find_map(named)
                };
                best.map_or(Ok("".into()), |(_, member)| self.text_of(member))?
            }
            _ => text.into(),
        })
    }

    fn data_set(&mut self, raw: &'a RawValue, layouts: &[JsonLayout]) -> Parsing<()> {
        let offset = self.offset(raw.get());
        let group = self.parse::<JsonGroup>(raw.get())?;
        let layout = layouts.get(group.structure.unwrap_or(0));
        let layout = layout.ok_or_else(|| {
            MessageError::new(offset, "the message lacks the structure of this data set")
        })?;
        let action = group
            .action
            .as_deref()
            .map_or(Ok(Action::Information), |text| read_action(text, offset))?;
        let own = references(group.links);
        let mut names = layout
            .references
            .iter()
            .chain(&own)
            .map(Reference::to_string);
        self.rows
            .start_data_set(&names.next().unwrap_or_default(), action, offset)?;
        self.rows.outline.other_references.extend(names);

        let has_defaults = action != Action::Delete;
        if has_defaults && layout.of_groups.iter().any(|slot| slot.default.is_some()) {
            self.put_cells(RowLevel::Series, &layout.of_groups, &[], true)?;
            self.rows.end_partial(offset);
            self.rows.clear(RowLevel::Series);
        }
        let groups = group
            .dimension_group_attributes
            .map_or(Vec::new(), |groups| groups.0);
        let key = self.group_key(layout, &groups)?;
        for (indices, cells) in &groups {
            self.put_key(RowLevel::Series, key.iter().copied(), indices)?;
            self.put_cells(
                RowLevel::Series,
                &layout.of_groups,
                &self.parse::<Vec<_>>(cells.get())?,
                false,
            )?;
            self.rows.end_partial(self.offset(indices));
            self.rows.clear(RowLevel::Series);
        }
        for slot in &layout.dimensions[0] {
            if slot.values.len() > 1 {
                let name = self.rows.name(slot.column);
                return Err(MessageError::new(
                    offset,
                    format!("{name} is given for the whole data set, but has several values"),
                ));
            }
            self.rows.put(
                RowLevel::DataSet,
                slot.column,
                slot.values.first().map_or(b"", String::as_bytes),
            );
        }
        self.put_cells(
            RowLevel::DataSet,
            &layout.others[0],
            &group.attributes.unwrap_or_default(),
            has_defaults,
        )?;
        // An empty list of deletions deletes nothing.
        let has_lists =
            group.series.is_some() || group.observations.is_some() || !groups.is_empty();
        self.observations(layout, group.observations, has_defaults)?;
        for (indices, raw) in group.series.into_iter().flat_map(|series| series.0) {
            let series: JsonGroup = self.parse(raw.get())?;
            self.put_key(RowLevel::Series, layout.dimensions[1].iter(), indices)?;
            self.put_cells(
                RowLevel::Series,
                &layout.others[1],
                &series.attributes.unwrap_or_default(),
                has_defaults,
            )?;
            if self.observations(layout, series.observations, has_defaults)? {
                self.rows.end_series();
            } else {
                self.rows.end_partial(self.offset(indices));
            }
            self.rows.clear(RowLevel::Series);
        }
        if !has_lists {
            self.rows.end_partial(offset);
        }
        self.rows.clear(RowLevel::DataSet);
        Ok(())
    }

    /// The dimensions in the order in which the keys of groups list them. That is the message's order, unless only the
    /// order of `keyPosition` gives each attribute the dimensions that it varies with.
    fn group_key<'l>(
        &self,
        layout: &'l JsonLayout,
        groups: &[(&'a str, &'a RawValue)],
    ) -> Parsing<Vec<&'l JsonSlot>> {
        let listed: Vec<&JsonSlot> = layout.dimensions.iter().flatten().collect();
        let mut by_position = listed.clone();
        by_position.sort_by_key(|slot| slot.position.unwrap_or(usize::MAX));
        let mut fits_listed = true;
        let mut fits_by_position = true;
        for (indices, cells) in groups {
            let cells: Vec<&RawValue> = self.parse(cells.get())?;
            let fits = |order: &[&JsonSlot]| {
                let given = || {
                    order
                        .iter()
                        .zip(indices.split(':'))
                        .filter(|(_, index)| !matches!(*index, "" | SWITCHED_OFF))
                };
                let is_listed = |(slot, index): (&&JsonSlot, &str)| {
                    index
                        .parse()
                        .is_ok_and(|index: usize| index < slot.values.len())
                };
                let attributes = layout
                    .of_groups
                    .iter()
                    .zip(&cells)
                    .filter(|(_, cell)| cell.get() != "null");
                given().all(is_listed)
                    && attributes
                        .filter_map(|(slot, _)| slot.attachment.as_ref())
                        .all(|attachment| {
                            // A dimension that has one value in the message narrows nothing.
                            let mut narrowing = given().filter(|(slot, _)| slot.values.len() > 1);
                            let has = |slot: &JsonSlot| {
                                attachment
                                    .iter()
                                    .any(|name| name == self.rows.name(slot.column))
                            };
                            let mut needed = order
                                .iter()
                                .filter(|slot| slot.values.len() > 1 && has(slot));
                            narrowing.all(|(slot, _)| has(slot))
                                && needed.all(|needed| {
                                    given().any(|(slot, _)| slot.column == needed.column)
                                })
                        })
            };
            fits_listed &= fits(&listed);
            fits_by_position &= fits(&by_position);
        }
        Ok(if fits_by_position && !fits_listed {
            by_position
        } else {
            listed
        })
    }

    /// Says whether there were any.
    fn observations(
        &mut self,
        layout: &JsonLayout,
        members: Option<Members<'a>>,
        has_defaults: bool,
    ) -> Parsing<bool> {
        let members = members.map_or(Vec::new(), |members| members.0);
        for (indices, cells) in &members {
            self.put_key(RowLevel::Observation, layout.dimensions[2].iter(), indices)?;
            let cells: Vec<&RawValue> = self.parse(cells.get())?;
            self.put_cells(
                RowLevel::Observation,
                &layout.others[2],
                &cells,
                has_defaults,
            )?;
            if self.rows.is_deleting()
                && cells
                    .iter()
                    .take(layout.others[2].len())
                    .all(|cell| cell.get() == "null")
            {
                self.rows
                    .end_other_row(RowKind::BareObservation, self.offset(indices));
            } else {
                self.rows.end_observation(self.offset(indices));
            }
        }
        Ok(!members.is_empty())
    }

    fn put_key<'s>(
        &mut self,
        level: RowLevel,
        slots: impl ExactSizeIterator<Item = &'s JsonSlot>,
        key: &str,
    ) -> Parsing<()> {
        let count = slots.len();
        if count > 0 && key.split(':').count() != count {
            let cause = format!(
                "the key \"{key:.80}\" does not have an index for each of {count} dimensions"
            );
            return Err(MessageError::new(self.offset(key), cause));
        }
        for (slot, index) in slots
            .zip(key.split(':'))
            .filter(|(_, index)| !index.is_empty())
        {
            let value = if index == SWITCHED_OFF {
                index
            } else {
                self.indexed(slot, index)?
            };
            self.rows.put(level, slot.column, value.as_bytes());
        }
        Ok(())
    }

    /// Cells past the slots are annotations.
    fn put_cells(
        &mut self,
        level: RowLevel,
        slots: &[JsonSlot],
        cells: &[&'a RawValue],
        has_defaults: bool,
    ) -> Parsing<()> {
        for (at, slot) in slots.iter().enumerate() {
            let value = match cells.get(at).filter(|cell| cell.get() != "null") {
                Some(cell) => self.cell(slot, cell)?,
                None => match slot.default.as_deref().filter(|_| has_defaults) {
                    Some(default) => default.into(),
                    None => continue,
                },
            };
            self.rows.put(level, slot.column, value.as_bytes());
        }
        Ok(())
    }

    /// A number is an index if the component lists its values.
    fn cell<'s>(&self, slot: &'s JsonSlot, cell: &'a RawValue) -> Parsing<Cow<'s, str>>
    where
        'a: 's,
    {
        match cell.get().as_bytes() {
            _ if slot.values.is_empty() => self.text_of(cell),
            [b'0'..=b'9' | b'-', ..] => self.indexed(slot, cell.get()).map(Cow::from),
            [b'[', ..] => {
                let items = self
                    .parse::<Vec<&RawValue>>(cell.get())?
                    .into_iter()
                    .map(|item| self.cell(slot, item));
                Ok(items
                    .collect::<Parsing<Vec<_>>>()?
                    .join(VALUE_SEPARATOR)
                    .into())
            }
            _ => self.text_of(cell),
        }
    }

    fn indexed<'s>(&self, slot: &'s JsonSlot, index: &str) -> Parsing<&'s str> {
        index
            .parse()
            .ok()
            .and_then(|index: usize| slot.values.get(index))
            .map(String::as_str)
            .ok_or_else(|| {
                let name = self.rows.name(slot.column);
                let count = slot.values.len();
                MessageError::new(
                    self.offset(index),
                    format!("{name} has {count} values, and none has the index {index:.80}"),
                )
            })
    }
}

fn attachment(relationship: &Element) -> Option<Vec<String>> {
    let dimensions: Vec<String> = relationship
        .all("dimension")
        .map(|node| node.text().to_owned())
        .collect();
    (!dimensions.is_empty() || relationship.child("dataflow").is_some()).then_some(dimensions)
}

/// Whether a member's name is a language tag. `end` belongs to the description of a period.
fn is_language(name: &str) -> bool {
    name != "end"
        && name
            .split('-')
            .next()
            .is_some_and(|language| language.len() <= 3)
}

/// The dataflows that are linked to, and then the definitions.
fn references(links: Option<Vec<Link>>) -> Vec<Reference> {
    let mut all: Vec<_> = links
        .into_iter()
        .flatten()
        .filter_map(|link| Reference::parse(&link.urn?))
        .collect();
    all.retain(|reference| reference.may_be("Dataflow") || reference.may_be("DataStructure"));
    all.sort_by_key(|reference| !reference.may_be("Dataflow"));
    all
}
