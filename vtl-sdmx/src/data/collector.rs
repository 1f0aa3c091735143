//! Makes rows of values that are given at several levels, without allocating for an observation.

use std::ops::Range;

use foldhash::HashMap;
use vtl_model::MAX_COMPONENTS;

use super::MessageOutline;
use super::store::{
    Action, DELETED_VALUE, EncodedPart, FIRST_COMPONENT, LABEL, PartWriter, REFERENCE, RowKind,
    RowLabel, StoreWriter,
};
use crate::Result;
use crate::fault::{MessageError, Parsing};

/// A value at a later level hides one at an earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RowLevel {
    DataSet,
    /// A group of SDMX 2.0 that encloses its series.
    Group,
    Series,
    Observation,
}

pub(super) struct Collector {
    pub outline: MessageOutline,
    positions: HashMap<Vec<u8>, usize>,
    levels: [LevelValues; 4],
    columns: Vec<CollectedColumn>,
    /// The columns whose value may differ from that of the last row.
    touched: Vec<usize>,
    label: RowLabel,
    data_sets: u32,
    /// How many structures had been named before the open data set.
    earlier_references: usize,
    part: PartWriter,
    full: Vec<EncodedPart>,
}

#[derive(Default)]
struct LevelValues {
    text: Vec<u8>,
    columns: Vec<usize>,
    /// The columns that were named here last time, in order. Most elements repeat them.
    habit: Vec<usize>,
    has_metadata: bool,
}

#[derive(Clone, Default)]
struct CollectedColumn {
    /// Where the column's value is in the text of each level.
    values: [Option<Range<usize>>; 4],
    is_touched: bool,
    /// Whether some observation has had a value of its own.
    is_of_observations: bool,
    /// Whether some observation has had a value from its series or data set.
    is_of_series: bool,
}

impl Collector {
    pub fn new() -> Self {
        Self {
            outline: MessageOutline::default(),
            positions: HashMap::default(),
            levels: Default::default(),
            columns: vec![CollectedColumn::default(); FIRST_COMPONENT],
            touched: Vec::new(),
            label: RowLabel::new(RowKind::Observation, Action::Merge, None),
            data_sets: 0,
            earlier_references: 0,
            part: PartWriter::new(FIRST_COMPONENT),
            full: Vec::new(),
        }
    }

    pub fn has_data_set(&self) -> bool {
        self.data_sets > 0
    }

    pub fn start_data_set(&mut self, reference: &str, action: Action, offset: u64) -> Parsing<()> {
        self.earlier_references = self.outline.references.len();
        self.outline.note_reference(reference, offset)?;
        self.outline.has_updates |= self.outline.has_observations && action != Action::Delete;
        self.label = RowLabel::new(RowKind::Observation, action, Some(self.data_sets));
        self.outline.has_deletions |= action == Action::Delete;
        self.data_sets = self.data_sets.saturating_add(1);
        self.put(RowLevel::DataSet, LABEL, self.label.encode().as_bytes());
        self.put(RowLevel::DataSet, REFERENCE, reference.as_bytes());
        Ok(())
    }

    /// Gives the open data set another structure, before it has rows.
    pub fn replace_reference(&mut self, reference: &str, offset: u64) -> Parsing<()> {
        self.outline.references.truncate(self.earlier_references);
        self.outline.note_reference(reference, offset)?;
        self.put(RowLevel::DataSet, REFERENCE, reference.as_bytes());
        Ok(())
    }

    /// Makes the values of the open series those of a group, which the series inside it inherit.
    pub fn make_group(&mut self) {
        let (group, series) = (RowLevel::Group as usize, RowLevel::Series as usize);
        self.levels.swap(group, series);
        for column in &self.levels[group].columns {
            self.columns[*column].values.swap(group, series);
        }
    }

    /// The column of a component.
    pub fn column(&mut self, name: &[u8], offset: u64) -> Parsing<usize> {
        if let Some(column) = self.positions.get(name) {
            return Ok(*column);
        }
        if self.outline.names.len() >= MAX_COMPONENTS {
            return Err(MessageError::past_limit(
                offset,
                format!("the data is past the limit of {MAX_COMPONENTS} components"),
            ));
        }
        self.positions.insert(name.to_owned(), self.columns.len());
        self.outline
            .names
            .push(String::from_utf8_lossy(name).into_owned());
        self.columns.push(CollectedColumn::default());
        self.part.columns.push(Default::default());
        Ok(self.columns.len() - 1)
    }

    pub fn name(&self, column: usize) -> &str {
        &self.outline.names[column - FIRST_COMPONENT]
    }

    /// Gives a component its value, and says which column it is.
    #[inline]
    pub fn set(
        &mut self,
        level: RowLevel,
        name: &[u8],
        value: &[u8],
        offset: u64,
    ) -> Parsing<usize> {
        let LevelValues { columns, habit, .. } = &self.levels[level as usize];
        let turn = columns.len();
        let column = match habit
            .get(turn)
            .filter(|column| **column > 0 && self.name(**column).as_bytes() == name)
        {
            Some(column) => *column,
            None => {
                let column = self.column(name, offset)?;
                let habit = &mut self.levels[level as usize].habit;
                habit.resize(habit.len().max(turn + 1), 0);
                habit[turn] = column;
                column
            }
        };
        if self.columns[column].values[level as usize].is_some() {
            return Err(MessageError::new(
                offset,
                format!("{} is given twice", self.name(column)),
            ));
        }
        self.put(level, column, value);
        Ok(column)
    }

    #[inline]
    pub fn put(&mut self, level: RowLevel, column: usize, value: &[u8]) {
        let is_named_to_delete =
            value.is_empty() && self.label.action == Action::Delete && column >= FIRST_COMPONENT;
        let value = if is_named_to_delete {
            DELETED_VALUE.as_bytes()
        } else {
            value
        };
        self.columns[column].is_of_observations |= level == RowLevel::Observation;
        let LevelValues { text, columns, .. } = &mut self.levels[level as usize];
        self.columns[column].values[level as usize] = Some(text.len()..text.len() + value.len());
        text.extend_from_slice(value);
        columns.push(column);
        Self::touch(&mut self.columns, &mut self.touched, column);
    }

    #[inline]
    fn touch(columns: &mut [CollectedColumn], touched: &mut Vec<usize>, column: usize) {
        if !std::mem::replace(&mut columns[column].is_touched, true) {
            touched.push(column);
        }
    }

    /// Notes reference metadata, which is not read, but which is all that a deletion that has it removes.
    pub fn note_metadata(&mut self, level: RowLevel) {
        self.levels[level as usize].has_metadata = true;
    }

    /// Ends a series that has had observations.
    pub fn end_series(&mut self) {
        for level in [RowLevel::DataSet, RowLevel::Group, RowLevel::Series] {
            self.levels[level as usize]
                .columns
                .iter()
                .for_each(|column| self.columns[*column].is_of_series = true);
        }
    }

    /// Whether the open observation has nothing of its own but this dimension.
    pub fn has_only(&self, dimension: &str) -> bool {
        let LevelValues {
            columns,
            has_metadata,
            ..
        } = &self.levels[RowLevel::Observation as usize];
        !has_metadata && matches!(columns[..], [only] if self.name(only) == dimension)
    }

    pub fn is_deleting(&self) -> bool {
        self.label.action == Action::Delete
    }

    /// Forgets the values of a level.
    #[inline]
    pub fn clear(&mut self, level: RowLevel) {
        let values = &mut self.levels[level as usize];
        values.text.clear();
        values.has_metadata = false;
        for column in values.columns.drain(..) {
            self.columns[column].values[level as usize] = None;
            Self::touch(&mut self.columns, &mut self.touched, column);
        }
    }

    #[inline]
    pub fn end_observation(&mut self, offset: u64) {
        if self.is_deleting() {
            return self.end_other_row(RowKind::Observation, offset);
        }
        self.outline.has_observations = true;
        self.end_row(offset);
        self.clear(RowLevel::Observation);
    }

    /// Ends a group, or a series or a data set that has nothing in it.
    pub fn end_partial(&mut self, offset: u64) {
        self.end_other_row(RowKind::Partial, offset);
    }

    /// Ends a row that deletes, or only gives attributes.
    pub fn end_other_row(&mut self, kind: RowKind, offset: u64) {
        self.outline.has_other_rows = true;
        // Metadata belongs to the innermost element, which is the row.
        let innermost = self
            .levels
            .iter()
            .rfind(|level| level.has_metadata || !level.columns.is_empty());
        let has_metadata = innermost.is_some_and(|level| level.has_metadata);
        self.put(
            RowLevel::Observation,
            LABEL,
            RowLabel {
                kind,
                has_metadata,
                ..self.label
            }
            .encode()
            .as_bytes(),
        );
        self.end_row(offset);
        self.clear(RowLevel::Observation);
    }

    #[inline]
    fn end_row(&mut self, offset: u64) {
        for column in self.touched.drain(..) {
            let CollectedColumn {
                values, is_touched, ..
            } = &mut self.columns[column];
            let given = values
                .iter()
                .zip(&self.levels)
                .rev()
                .find_map(|(range, level)| level.text.get(range.clone()?));
            self.part.set(column, given.unwrap_or_default());
            *is_touched = false;
        }
        self.part.end_row(offset);
        if self.part.is_full() {
            self.full.push(self.part.take());
            (0..self.columns.len())
                .for_each(|column| Self::touch(&mut self.columns, &mut self.touched, column));
        }
    }

    /// Moves the full parts to the store.
    pub fn flush(&mut self, store: &mut StoreWriter) -> Result<()> {
        self.full.drain(..).try_for_each(|part| store.push(part, 0))
    }

    pub fn finish(mut self, store: &mut StoreWriter) -> Result<MessageOutline> {
        self.full.push(self.part.take());
        for (at, column) in self.columns.iter().enumerate().skip(FIRST_COMPONENT) {
            if column.is_of_series {
                self.outline.series_columns.insert(at);
            }
            if column.is_of_observations {
                self.outline.observation_columns.insert(at);
            }
        }
        self.flush(store).map(|()| self.outline)
    }
}

impl MessageOutline {
    pub(super) fn note_reference(&mut self, reference: &str, offset: u64) -> Parsing<()> {
        const MOST_STRUCTURES: usize = 1000;
        if !self.references.iter().any(|known| known == reference) {
            self.references.push(reference.to_owned());
        }
        if self.references.len() > MOST_STRUCTURES {
            return Err(MessageError::past_limit(
                offset,
                format!("the data is past the limit of {MOST_STRUCTURES} structures"),
            ));
        }
        Ok(())
    }
}
