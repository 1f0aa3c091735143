//! What a message does to the data of the files before it, in an input with revisions.

use foldhash::HashSet;
use vtl_io::{Change, ChangeEffect};
use vtl_model::{ComponentDetails, Diagnostic, ScalarType, Value, codes};

use super::attachments::attachments;
use super::changes::{Effect, RowChange, RowChanges};
use super::column::MessageColumn;
use super::deletions::UnknownColumns;
use super::pairing::chosen_reference;
use super::rows::{MessageRow, MessageRows};
use super::store::Action;
use super::{DataMessage, places};
use crate::Result;

pub(super) struct Revision {
    /// In the order of their rows.
    pub changes: Vec<Change>,
    /// The offset at which each run of observations starts, and whether they merge with earlier ones or replace them.
    runs: Vec<(u64, bool)>,
}

/// A cell of a row that is no observation, which holds no value of its column's type.
struct UnreadCell {
    column: usize,
    text: String,
}

type Typed<T> = std::result::Result<T, UnreadCell>;

impl Revision {
    pub async fn of(
        message: &DataMessage,
        columns: &[MessageColumn],
        details: &ComponentDetails,
    ) -> Result<Self> {
        let mut rows = MessageRows {
            chosen: chosen_reference(message)?,
            ..MessageRows::new(&message.store, columns)
        };
        let attachments = attachments(&rows, details, &message.outline);
        let repeated = match message.outline.has_updates {
            true => rows.repeated_hashes().await?,
            false => HashSet::default(),
        };
        let unknown = UnknownColumns::of(message, &rows, details);
        rows.extra.clone_from(&unknown.stored);
        let translator = Translator {
            message,
            rows: &rows,
            details,
        };
        let mut found = RowChanges::new(&rows, &attachments, &unknown, message.source.name());
        let mut changes = Vec::new();
        let mut runs: Vec<(u64, bool)> = Vec::new();
        rows.for_each(&repeated, |row| {
            if rows.is_observation(&row) {
                let merges = row.label.action == Action::Merge;
                match runs.last_mut().filter(|run| run.1 == merges) {
                    Some((start, _)) => *start = row.offset.min(*start),
                    None => runs.push((row.offset, merges)),
                }
                let nulls = merges.then(|| translator.stated_nulls(&row)).flatten();
                changes.extend(nulls.map(|change| (row.turn, change)));
            }
            found.add(&row)
        })
        .await?;
        for shape in &found.shapes {
            for (key, history) in &shape.by_key {
                for change in &history.changes {
                    match translator.change(&shape.dimensions, key, change) {
                        Ok(own) => changes.extend(own.map(|own| (change.turn, own))),
                        // An observation's bad cell is found when it is read.
                        Err(_) if matches!(change.effect, Effect::Observe | Effect::Share) => {}
                        Err(cell) => return Err(translator.refusal(cell, change.offset).await?),
                    }
                }
            }
        }
        changes.sort_by_key(|(turn, _)| *turn);
        let changes = changes.into_iter().map(|(_, change)| change).collect();
        Ok(Self { changes, runs })
    }

    pub fn merges(&self) -> bool {
        self.runs.iter().any(|(_, merges)| *merges)
    }

    /// Whether the observation at this offset merges.
    pub fn merges_at(&self, offset: u64) -> bool {
        let started = self.runs.partition_point(|(start, _)| *start <= offset);
        self.runs[..started]
            .last()
            .is_some_and(|(_, merges)| *merges)
    }
}

/// Turns the texts of a message's changes into values.
struct Translator<'a> {
    message: &'a DataMessage,
    rows: &'a MessageRows<'a>,
    details: &'a ComponentDetails,
}

impl Translator<'_> {
    fn value(&self, column: usize, cell: &str) -> Typed<(String, Value)> {
        let own = &self.rows.columns[column];
        let data_type = own.component.data_type;
        let nulls = &self.message.source.context.options.text.nulls;
        let is_null = |text: &str| {
            nulls.iter().any(|null| null == text)
                || data_type != ScalarType::String && text == "NaN"
        };
        let value = match own.value(cell).filter(|text| !is_null(text)) {
            Some(text) if data_type.is_numeric() && self.message.outline.dialect.is_localised => {
                Value::parse(&text.replace(',', "."), data_type)
            }
            Some(text) => Value::parse(&text, data_type),
            None => Some(Value::Null),
        };
        let unread = || UnreadCell {
            column,
            text: cell.to_owned(),
        };
        Ok((own.component.name.clone(), value.ok_or_else(unread)?))
    }

    fn null(&self, column: usize) -> (String, Value) {
        (self.rows.name(column).to_owned(), Value::Null)
    }

    /// A merge keeps an earlier value where it has no cell, but not where its cell says that the value is missing.
    fn stated_nulls(&self, row: &MessageRow<'_>) -> Option<Change> {
        let is_null = |at: &&usize| {
            let cell = row.cells[**at];
            !cell.is_empty() && !self.value(**at, cell).is_ok_and(|(_, own)| !own.is_null())
        };
        let nulls: Vec<_> = self
            .rows
            .others
            .iter()
            .filter(is_null)
            .map(|at| self.null(*at))
            .collect();
        if nulls.is_empty() {
            return None;
        }
        let key = self
            .rows
            .identifiers
            .iter()
            .map(|at| self.value(*at, row.cells[*at]));
        Some(Change {
            key: key.collect::<Typed<_>>().ok()?,
            effect: ChangeEffect::SetValues(nulls),
        })
    }

    fn change(
        &self,
        dimensions: &[usize],
        key: &[u8],
        change: &RowChange,
    ) -> Typed<Option<Change>> {
        let values = change.values.iter();
        let effect = match &change.effect {
            // A merge after a replacement must not reach back past it.
            Effect::Observe if change.label.action == Action::Replace => ChangeEffect::DeletePoints,
            Effect::Observe => return Ok(None),
            Effect::Give | Effect::Share => {
                let values = values.map(|(at, cell)| self.value(*at, cell));
                ChangeEffect::SetValues(values.collect::<Typed<_>>()?)
            }
            Effect::DeleteValues => {
                ChangeEffect::SetValues(values.map(|(at, _)| self.null(*at)).collect())
            }
            Effect::DeleteAttached(switched_off) => {
                ChangeEffect::SetValues(self.attached(dimensions, switched_off))
            }
            Effect::DeleteObservations => ChangeEffect::DeletePoints,
        };
        let cells = dimensions.iter().zip(MessageRows::split_key(key));
        let key = cells.map(|(at, cell)| self.value(*at, &cell));
        Ok(Some(Change {
            key: key.collect::<Typed<_>>()?,
            effect,
        }))
    }

    /// A null for each attribute that varies with all of `dimensions`, and with none of `switched_off`.
    fn attached(&self, dimensions: &[usize], switched_off: &[usize]) -> Vec<(String, Value)> {
        let is_meant = |(_, own): &(&String, &Vec<String>)| {
            let has = |at: &usize| own.iter().any(|name| name == self.rows.name(*at));
            dimensions.iter().all(has) && !switched_off.iter().any(has)
        };
        let meant = self.details.attachments.iter().filter(is_meant);
        meant.map(|(name, _)| (name.clone(), Value::Null)).collect()
    }

    async fn refusal(
        &self,
        UnreadCell { column, text }: UnreadCell,
        offset: u64,
    ) -> Result<Diagnostic> {
        let source = &self.message.source;
        let place = places(source, &[offset]).await?[0];
        let component = &self.rows.columns[column].component;
        let message = format!(
            "{}, {place}, column {}: {text:?} is not of type {}",
            source.name(),
            component.name,
            component.data_type
        );
        Ok(Diagnostic::new(codes::BAD_CELL, message))
    }
}
