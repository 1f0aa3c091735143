//! What rows do to other rows: groups and partial keys give attributes, and actions merge, replace and delete.
//!
//! Only the rows that do so are held in memory. Most messages have none, and their store is used as it is.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use vtl_model::{Diagnostic, Role, ScalarType, Value, codes, names};

use super::store::{
    Action, FIRST_COMPONENT, Kind, LABEL, Label, Part, PartWriter, REFERENCE, Runs, Store, StoreWriter, is_gap,
};
use super::{Format, Message};
use crate::read::Wanted;
use crate::sdmx::Result;
use crate::sdmx::reference::Reference;

/// The keys whose hashes are sorted at once, in the search for repeats.
const KEYS_AT_ONCE: usize = 4 << 20;
/// Each observation is looked up once for each set of dimensions that partial keys have.
const MOST_SHAPES: usize = 1000;

/// A store that has only the final observations, and where each wanted column is in it.
pub(super) async fn observations(message: &Message, wanted: &[Wanted]) -> Result<(Arc<Store>, Vec<usize>)> {
    let having = |role| (0..wanted.len()).filter(|at| wanted[*at].component.role == role).collect::<Vec<_>>();
    let (identifiers, measures) = (having(Role::Identifier), having(Role::Measure));
    let rows = Rows {
        store: &message.store,
        columns: wanted.iter().map(|wanted| FIRST_COMPONENT + wanted.column).collect(),
        others: (0..wanted.len()).filter(|at| !wanted[*at].component.is_identifier()).collect(),
        identifiers,
        measures,
        types: wanted.iter().map(|wanted| wanted.component.data_type).collect(),
        chosen: chosen_reference(message)?,
    };
    let repeated = if message.outline.has_updates { rows.repeated_hashes().await? } else { HashSet::default() };
    let has_gaps = |part: &Part| rows.identifiers.iter().any(|at| part.has_gaps(rows.columns[*at]));
    let is_plain = !message.outline.has_other_rows && !rows.store.parts.iter().any(has_gaps);
    if is_plain && repeated.is_empty() && rows.chosen.is_none() {
        return Ok((message.store.clone(), rows.columns));
    }

    check_deletions(message, &rows).await?;
    let mut changes = Changes::default();
    rows.for_each(&repeated, |row| changes.add(&rows, &row, message)).await?;
    let mut output = Output { store: StoreWriter::new(&message.source), part: PartWriter::new(wanted.len()) };
    let (mut key, mut found, mut counts) = (Vec::new(), Vec::new(), Counts::default());
    let mut inherited = vec![(0, ""); wanted.len()];
    rows.for_each(&repeated, |row| {
        if !rows.is_observation(&row) {
            return Ok(());
        }
        changes.find(&row, &mut key, &mut found);
        let all = || found.iter().flat_map(|(_, changes)| *changes);
        if !all().all(|change| change.only_fills(&row)) {
            return rows.settle(&row, &found, &mut counts, &mut output);
        }
        // The usual case, of groups, needs no allocation.
        inherited.fill((0, ""));
        for change in all() {
            change.values.iter().for_each(|(at, value)| inherited[*at] = inherited[*at].max((change.turn, value)));
        }
        output.push(
            row.cells.iter().zip(&inherited).map(|(own, (_, other))| if own.is_empty() { *other } else { *own }),
            row.offset,
        )
    })
    .await?;
    output.store.push(output.part.take(), 0)?;
    if changes.deletions + counts.updated > 0 {
        let (file, Counts { updated, deleted }, deletions) = (message.source.name(), counts, changes.deletions);
        let text = format!(
            "{file} was applied in order, to no earlier data; later rows for a key: {updated}, rows that delete: \
             {deletions}, observations deleted: {deleted}"
        );
        message.warn(codes::CHANGES_APPLIED, text);
    }
    Ok((Arc::new(output.store.finish()?), (0..wanted.len()).collect()))
}

/// Without a misspelt dimension, a deletion would match more than was meant. SDMX-CSV may have columns of its own.
async fn check_deletions(message: &Message, rows: &Rows<'_>) -> Result<()> {
    let names = &message.outline.names;
    let unknown: Vec<usize> = (0..names.len()).filter(|at| !rows.columns.contains(&(FIRST_COMPONENT + at))).collect();
    if message.format != Format::Xml || !message.outline.has_other_rows || unknown.is_empty() {
        return Ok(());
    }
    let mut all = rows.clone();
    all.columns.extend(unknown.iter().map(|at| FIRST_COMPONENT + at));
    all.for_each(&HashSet::default(), |row| {
        let is_wide = row.label.action == Action::Delete && rows.identifiers.iter().any(|at| row.cells[*at].is_empty());
        let stray = row.cells[rows.columns.len()..].iter().position(|cell| !cell.is_empty()).filter(|_| is_wide);
        let Some(name) = stray.map(|at| &names[unknown[at]]) else { return Ok(()) };
        let text = format!("{} deletes by {name}, which is not in the structure", message.source.name());
        Err(Diagnostic::new(codes::BAD_MESSAGE, text))
    })
    .await
}

/// Of several structures in one message, the one that the data set is named after.
fn chosen_reference(message: &Message) -> Result<Option<&str>> {
    let (all, name) = (&message.outline.references, &message.source.context.name);
    if all.len() < 2 {
        return Ok(None);
    }
    let candidates = all.iter().filter_map(|text| Some((Reference::parse(text)?, text.as_str())));
    let wanted = Reference::parse(name).unwrap_or_default();
    if let Some(odd) = all.iter().find(|text| Reference::parse(text).is_none()) {
        let text = format!(
            "{} has rows whose structure, {:?}, is no AGENCY:ID(VERSION)",
            message.source.name(),
            format!("{odd:.80}")
        );
        return Err(Diagnostic::new(codes::AMBIGUOUS_STRUCTURE, text));
    }
    let mut meant = candidates.filter(|(reference, _)| wanted.covers(reference));
    if let (Some((_, only)), None) = (meant.next(), meant.next()) {
        let others = names::list(all.iter().filter(|other| *other != only).map(|other| format!("{other:.80}")));
        let text = format!("{} also has data of {others}, which is left out of {name}", message.source.name());
        message.warn(codes::OTHER_STRUCTURE, text);
        return Ok(Some(only));
    }
    let listed = names::list(all.iter().map(|text| format!("{:?}", format!("{text:.80}"))));
    let text = format!("{} has data of several structures: {listed}", message.source.name());
    Err(Diagnostic::new(codes::AMBIGUOUS_STRUCTURE, text).with_help(format!(
        "to read one of them, call the data set by its id or AGENCY:ID(VERSION) in place of {name}"
    )))
}

/// A message's rows, as far as they are wanted.
#[derive(Clone)]
struct Rows<'a> {
    store: &'a Store,
    /// The store's column for each cell.
    columns: Vec<usize>,
    /// Positions among the cells.
    identifiers: Vec<usize>,
    measures: Vec<usize>,
    others: Vec<usize>,
    types: Vec<ScalarType>,
    chosen: Option<&'a str>,
}

struct Row<'a> {
    cells: &'a [&'a str],
    types: &'a [ScalarType],
    label: Label,
    /// Its number in the message, from 1.
    turn: usize,
    offset: u64,
    /// Another row may have its key.
    may_repeat: bool,
}

/// A row that bears on others.
struct Change {
    label: Label,
    is_observation: bool,
    turn: usize,
    offset: u64,
    /// The measures and attributes that it has.
    values: Box<[(usize, Box<str>)]>,
}

impl Change {
    /// Whether all it does to an observation is give it values that it lacks.
    fn only_fills(&self, row: &Row<'_>) -> bool {
        let is_no_update = self.turn < row.turn || self.label.batch.is_some() && self.label.batch == row.label.batch;
        !self.is_observation && self.label.action != Action::Delete && is_no_update
    }
}

#[derive(Default)]
struct Changes {
    shapes: Vec<Shape>,
    deletions: usize,
}

/// The changes whose keys have the same dimensions.
struct Shape {
    dimensions: Vec<usize>,
    by_key: HashMap<Box<[u8]>, Vec<Change>>,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    updated: usize,
    deleted: usize,
}

struct Output {
    store: StoreWriter,
    part: PartWriter,
}

impl Output {
    fn push<'a>(&mut self, cells: impl Iterator<Item = &'a str>, offset: u64) -> Result<()> {
        cells.enumerate().for_each(|(column, cell)| self.part.set(column, cell.as_bytes()));
        self.part.end_row(offset);
        if self.part.is_full() { self.store.push(self.part.take(), 0) } else { Ok(()) }
    }
}

/// One spelling for each value of a dimension, since `2020-01` is `2020-M01`.
fn standard(text: &str, data_type: ScalarType) -> Cow<'_, str> {
    let value = if data_type == ScalarType::String { None } else { Value::parse(text, data_type) };
    value.map_or(text.into(), |value| value.to_string().into())
}

fn write_key(row: &Row<'_>, dimensions: &[usize], key: &mut Vec<u8>) {
    key.clear();
    for &at in dimensions {
        key.extend_from_slice(standard(row.cells[at], row.types[at]).as_bytes());
        // No text has this byte.
        key.push(0xff);
    }
}

impl Changes {
    fn add(&mut self, rows: &Rows<'_>, row: &Row<'_>, message: &Message) -> Result<()> {
        let is_observation = rows.is_observation(row);
        if is_observation && !row.may_repeat {
            return Ok(());
        }
        let given = rows.others.iter().filter(|at| !row.cells[**at].is_empty());
        let values: Box<[_]> = given.map(|&at| (at, row.cells[at].into())).collect();
        self.deletions += usize::from(row.label.action == Action::Delete);
        if values.is_empty() && !is_observation && row.label.action != Action::Delete {
            return Ok(());
        }
        let is_given = |at: &usize| is_observation || !is_gap(row.cells[*at].as_bytes());
        let dimensions: Vec<usize> = rows.identifiers.iter().copied().filter(is_given).collect();
        let mut key = Vec::new();
        write_key(row, &dimensions, &mut key);
        let shape = self.shapes.iter().position(|shape| shape.dimensions == dimensions).unwrap_or(self.shapes.len());
        if shape >= MOST_SHAPES {
            let text = format!("{} is past the limit of {MOST_SHAPES} kinds of partial key", message.source.name());
            return Err(Diagnostic::new(codes::INPUT_LIMIT, text));
        }
        if shape == self.shapes.len() {
            self.shapes.push(Shape { dimensions, by_key: HashMap::default() });
        }
        let changes = self.shapes[shape].by_key.entry(key.into()).or_insert_with(|| Vec::with_capacity(1));
        changes.push(Change { label: row.label, is_observation, turn: row.turn, offset: row.offset, values });
        Ok(())
    }

    /// Puts in `found` the lists of changes that bear on an observation, each with its key's dimensions.
    fn find<'a>(&'a self, row: &Row<'_>, key: &mut Vec<u8>, found: &mut Vec<(&'a [usize], &'a [Change])>) {
        found.clear();
        for Shape { dimensions, by_key } in &self.shapes {
            write_key(row, dimensions, key);
            found.extend(by_key.get(&key[..]).map(|changes| (&dimensions[..], &changes[..])));
        }
    }
}

impl Rows<'_> {
    /// A row that has a measure is one, even if it lacks a dimension: the check of keys then refuses it.
    fn is_observation(&self, row: &Row<'_>) -> bool {
        let is_whole = || !self.identifiers.iter().any(|at| is_gap(row.cells[*at].as_bytes()));
        match row.label.kind {
            _ if row.label.action == Action::Delete => false,
            Kind::Observation => true,
            Kind::Partial => false,
            Kind::Unknown => is_whole() || self.measures.iter().any(|at| !row.cells[*at].is_empty()),
        }
    }

    /// Writes what an observation finally is, if anything.
    fn settle(
        &self,
        row: &Row<'_>,
        found: &[(&[usize], &[Change])],
        counts: &mut Counts,
        output: &mut Output,
    ) -> Result<()> {
        // All rows of one key are settled with the first.
        let first = found.iter().find_map(|(_, changes)| changes.iter().find(|change| change.is_observation));
        if first.is_some_and(|first| first.turn != row.turn) {
            return Ok(());
        }
        let of_shape =
            |&(dimensions, changes): &(_, _)| <[Change]>::iter(changes).map(move |change| Some((dimensions, change)));
        // `None` is the row itself, unless it is among the changes.
        let mut steps: Vec<_> = found.iter().flat_map(of_shape).chain(first.is_none().then_some(None)).collect();
        steps.sort_by_key(|step| step.map_or(row.turn, |(_, change)| change.turn));
        let mut point = Point { own: row.cells.to_vec(), inherited: vec![None; row.cells.len()], stands: None };
        // The batch that gave the observation each of its own values.
        let mut given_in = vec![row.label.batch; row.cells.len()];
        for step in steps {
            let Some((dimensions, change)) = step else {
                point.own.copy_from_slice(row.cells);
                point.stands = Some((row.label.batch, row.offset));
                continue;
            };
            let values = change.values.iter().map(|(at, value)| (*at, &**value));
            if change.is_observation {
                let is_repeat = point.stands.is_some_and(|(batch, _)| batch.is_some() && batch == change.label.batch);
                if is_repeat {
                    point.write(output)?;
                }
                counts.updated += usize::from(point.stands.is_some() && !is_repeat);
                if point.stands.is_none() || is_repeat || change.label.action == Action::Replace {
                    self.others.iter().for_each(|at| point.own[*at] = "");
                }
                values.for_each(|(at, value)| (point.own[at], given_in[at]) = (value, change.label.batch));
                point.stands = Some((change.label.batch, change.offset));
            } else if change.label.action != Action::Delete {
                for (at, value) in values {
                    point.inherited[at] = Some((value, dimensions));
                    // What a later data set or action says replaces what the observation had.
                    if given_in[at].is_none() || given_in[at] != change.label.batch {
                        point.own[at] = "";
                    }
                }
            } else if change.values.is_empty() {
                counts.deleted += usize::from(point.stands.take().is_some());
                // Deleting an observation leaves the attributes of its series.
                for inherited in &mut point.inherited {
                    inherited.take_if(|(_, attached)| dimensions.iter().all(|at| attached.contains(at)));
                }
            } else {
                values.for_each(|(at, _)| (point.own[at], point.inherited[at]) = ("", None));
            }
        }
        point.write(output)
    }

    async fn for_each(&self, repeated: &HashSet<u64>, mut take: impl FnMut(Row<'_>) -> Result<()>) -> Result<()> {
        let mut turn = 0;
        for part in &self.store.parts {
            let hashes = if repeated.is_empty() { Vec::new() } else { self.hashes(part).await? };
            let mut columns: Vec<Runs> = Vec::new();
            for &column in [LABEL, REFERENCE].iter().chain(&self.columns) {
                columns.push(self.store.runs(part, column).await?);
            }
            let offsets = self.store.offsets(part).await?;
            let mut columns: Vec<_> = columns.iter().map(Runs::cells).collect();
            let mut cells = vec![""; columns.len()];
            for (row, offset) in offsets.into_iter().enumerate() {
                cells.iter_mut().zip(&mut columns).for_each(|(cell, column)| *cell = column.next().unwrap_or_default());
                // A dimension that is switched off has no value.
                self.identifiers.iter().for_each(|at| {
                    let cell = &mut cells[FIRST_COMPONENT + at];
                    *cell = if *cell == "~" { "" } else { cell };
                });
                turn += 1;
                if self.chosen.is_none_or(|chosen| chosen == cells[REFERENCE]) {
                    let may_repeat = hashes.get(row).is_some_and(|hash| repeated.contains(hash));
                    take(Row {
                        cells: &cells[FIRST_COMPONENT..],
                        types: &self.types,
                        label: Label::decode(cells[LABEL]),
                        turn,
                        offset,
                        may_repeat,
                    })?;
                }
            }
            drop(columns);
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn hashes(&self, part: &Part) -> Result<Vec<u64>> {
        let mut hashes = vec![0u64; part.rows];
        for &at in &self.identifiers {
            for (rows, text) in self.store.runs(part, self.columns[at]).await?.iter() {
                let hash = foldhash::quality::FixedState::default().hash_one((at, standard(text, self.types[at])));
                hashes[rows].iter_mut().for_each(|sum| *sum = sum.wrapping_add(hash));
            }
        }
        Ok(hashes)
    }

    async fn repeated_hashes(&self) -> Result<HashSet<u64>> {
        let passes = self.store.parts.iter().map(|part| part.rows).sum::<usize>().div_ceil(KEYS_AT_ONCE) as u64;
        let mut repeated = HashSet::default();
        for pass in 0..passes {
            let mut hashes = Vec::new();
            for part in &self.store.parts {
                hashes.extend(self.hashes(part).await?.into_iter().filter(|hash| hash % passes == pass));
                tokio::task::yield_now().await;
            }
            hashes.sort_unstable();
            repeated.extend(hashes.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]));
        }
        Ok(repeated)
    }
}

/// An observation, as the changes so far have left it.
struct Point<'a> {
    own: Vec<&'a str>,
    /// What partial keys give it, each with that key's dimensions.
    inherited: Vec<Option<(&'a str, &'a [usize])>>,
    /// The batch and the place of its latest row, unless it has had none or has been deleted.
    stands: Option<(Option<u32>, u64)>,
}

impl Point<'_> {
    fn write(&self, output: &mut Output) -> Result<()> {
        let Some((_, offset)) = self.stands else { return Ok(()) };
        let cells = self.own.iter().zip(&self.inherited);
        output.push(cells.map(|(own, other)| other.filter(|_| own.is_empty()).map_or(*own, |(value, _)| value)), offset)
    }
}
