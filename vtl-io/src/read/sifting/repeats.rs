//! The search of one pile for rows that share a key. They are a fault, or with revisions the last file's row wins.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, Rows, SortField};
use foldhash::HashMap;
use vtl_arrow::value_at;
use vtl_model::{ScalarType, Value};

use super::Sieve;
use super::faults::{FaultKind, RowFault};
use super::piles::garbled;
use crate::Result;

/// Turns keys into bytes that are equal only if the keys are.
pub(super) struct KeyCodec {
    converter: RowConverter,
    /// Each identifier's position and type.
    columns: Vec<(usize, ScalarType)>,
}

impl KeyCodec {
    pub fn new(sieve: &Sieve) -> Result<Self> {
        let components = &sieve.input.structure.components;
        let columns = sieve.identifiers.iter();
        let columns: Vec<_> = columns.map(|at| (*at, components[*at].data_type)).collect();
        let field = |(column, data_type): &(usize, ScalarType)| match data_type {
            ScalarType::Duration => SortField::new(DataType::Int64),
            _ => SortField::new(sieve.input.types[*column].clone()),
        };
        let converter = RowConverter::new(columns.iter().map(field).collect()).map_err(garbled)?;
        Ok(Self { converter, columns })
    }

    /// The keys in the arrays of all components, unless there are no identifiers.
    pub fn encode(&self, components: &[ArrayRef]) -> Result<Option<Rows>> {
        // Durations of one length are one key, however they are spelt.
        let array = |(column, data_type): &(usize, ScalarType)| match data_type {
            ScalarType::Duration => vtl_arrow::duration_days(&components[*column]),
            _ => components[*column].clone(),
        };
        let arrays: Vec<ArrayRef> = self.columns.iter().map(array).collect();
        let keys = (!arrays.is_empty()).then(|| self.converter.convert_columns(&arrays));
        keys.transpose().map_err(garbled)
    }

    fn decode(&self, keys: &[&[u8]]) -> Result<Vec<Vec<Value>>> {
        let parser = self.converter.parser();
        let arrays = self
            .converter
            .convert_rows(keys.iter().map(|key| parser.parse(key)));
        let arrays = arrays.map_err(garbled)?;
        let key = |row| {
            let value = |(array, (_, data_type)): (&ArrayRef, &(usize, ScalarType))| match (
                value_at(array, row, *data_type),
                data_type,
            ) {
                (Value::Integer(days), ScalarType::Duration) => {
                    Value::Duration(format!("P{days}D"))
                }
                (value, _) => value,
            };
            arrays.iter().zip(&self.columns).map(value).collect()
        };
        Ok((0..keys.len()).map(key).collect())
    }
}

/// Addresses are in the order of the files and their rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RowAddress {
    pub part: u32,
    pub row: u32,
    pub line: u64,
}

/// A row's measures and attributes, with `None` for a cell that has a fault.
pub(super) type MergeCells = Vec<Option<Value>>;

/// A row on a pile of keys.
#[derive(Clone, Copy)]
pub(super) struct KeyRecord<'a> {
    pub at: RowAddress,
    /// Whether it keeps those values of the row that it replaces, for which it has none.
    pub merges: bool,
    pub key: &'a [u8],
    /// Its encoded [`MergeCells`], if any row of the input merges.
    pub cells: &'a [u8],
}

impl<'a> KeyRecord<'a> {
    pub fn write(&self, bytes: &mut Vec<u8>) {
        let lengths = [self.key, self.cells].map(|own| own.len() as u32);
        let words = [self.at.part, self.at.row, lengths[0], lengths[1]];
        bytes.extend_from_slice(words.map(u32::to_le_bytes).as_flattened());
        bytes.extend_from_slice(&(self.at.line << 1 | u64::from(self.merges)).to_le_bytes());
        bytes.extend_from_slice(self.key);
        bytes.extend_from_slice(self.cells);
    }

    fn all(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let (words, rest) = bytes.split_first_chunk::<16>()?;
            let [part, row, key, cells] =
                std::array::from_fn(|at| u32::from_le_bytes(words.as_chunks().0[at]));
            let (last, rest) = rest.split_first_chunk()?;
            let last = u64::from_le_bytes(*last);
            let (key, rest) = rest.split_at_checked(key as usize)?;
            let (cells, rest) = rest.split_at_checked(cells as usize)?;
            bytes = rest;
            Some(Self {
                at: RowAddress {
                    part,
                    row,
                    line: last >> 1,
                },
                merges: last & 1 == 1,
                key,
                cells,
            })
        })
    }
}

/// What is known of the rows of one key. Only those of the latest revision are in the running.
struct KeyRows {
    /// The first of the latest revision.
    leader: RowAddress,
    leader_merges: bool,
    has_rivals: bool,
    has_earlier: bool,
}

/// A row of a key whose last row merges.
struct MergedRow {
    at: RowAddress,
    merges: bool,
    cells: MergeCells,
}

pub(super) async fn search(sieve: Arc<Sieve>, pile: usize) -> Result<()> {
    let search = PileSearch {
        sieve: &sieve,
        pile,
        damaged: sieve.damage.lock().keys().copied().collect(),
        codec: KeyCodec::new(&sieve)?,
    };
    let shared = search.shared_keys()?;
    if !shared.is_empty() {
        search.settle(&shared)?;
    }
    sieve.keys.clear(pile);
    Ok(())
}

/// It reads the pile twice, and so holds each key once, however often that repeats.
struct PileSearch<'a> {
    sieve: &'a Sieve,
    pile: usize,
    /// The files that are set aside, ascending.
    damaged: Vec<usize>,
    codec: KeyCodec,
}

impl PileSearch<'_> {
    fn file(&self, at: RowAddress) -> usize {
        self.sieve.parts[at.part as usize].file
    }

    /// Without revisions, all files are of one.
    fn revision(&self, at: RowAddress) -> usize {
        self.file(at) * usize::from(self.sieve.input.context.options.revisions)
    }

    fn records<'b>(&self, block: &'b [u8]) -> impl Iterator<Item = KeyRecord<'b>> {
        KeyRecord::all(block).filter(|own| self.damaged.binary_search(&self.file(own.at)).is_err())
    }

    fn shared_keys(&self) -> Result<HashMap<Box<[u8]>, KeyRows>> {
        let mut keys: HashMap<Box<[u8]>, KeyRows> = HashMap::default();
        keys.reserve(super::ROWS_IN_PILE);
        for block in self.sieve.keys.blocks(self.pile) {
            for record in self.records(&block?) {
                let alone = |has_earlier| KeyRows {
                    leader: record.at,
                    leader_merges: record.merges,
                    has_rivals: false,
                    has_earlier,
                };
                let known = keys.entry(record.key.into()).or_insert(alone(false));
                match self.revision(record.at).cmp(&self.revision(known.leader)) {
                    std::cmp::Ordering::Less => known.has_earlier = true,
                    std::cmp::Ordering::Greater => *known = alone(true),
                    std::cmp::Ordering::Equal => {
                        known.has_rivals |= known.leader != record.at;
                        known.leader = known.leader.min(record.at);
                    }
                }
            }
        }
        keys.retain(|_, rows| rows.has_rivals || rows.has_earlier);
        Ok(keys)
    }

    fn settle(&self, shared: &HashMap<Box<[u8]>, KeyRows>) -> Result<()> {
        let mut merged: HashMap<&[u8], Vec<MergedRow>> = HashMap::default();
        for block in self.sieve.keys.blocks(self.pile) {
            let block = block?;
            let mut repeats = Vec::new();
            for KeyRecord {
                at,
                merges,
                key,
                cells,
            } in self.records(&block)
            {
                let Some((key, rows)) = shared.get_key_value(key) else {
                    continue;
                };
                if rows.leader_merges && !rows.has_rivals {
                    let cells = postcard::from_bytes(cells).map_err(garbled)?;
                    merged
                        .entry(key)
                        .or_default()
                        .push(MergedRow { at, merges, cells });
                } else if self.revision(at) < self.revision(rows.leader) {
                    self.take_out(at, true);
                } else if rows.has_rivals {
                    self.take_out(at, false);
                    repeats.extend((at != rows.leader).then_some((&**key, at, rows.leader)));
                }
            }
            self.refuse_repeats(&repeats)?;
        }
        merged
            .into_iter()
            .try_for_each(|(key, rows)| self.merge(key, rows))
    }

    fn take_out(&self, at: RowAddress, is_replaced: bool) {
        let mut state = self.sieve.parts[at.part as usize].state.lock();
        state.kept.set_bit(at.row as usize, false);
        state.replaced.set_bit(at.row as usize, is_replaced);
    }

    /// Each repeat has its key, its row, and the first row of that key.
    fn refuse_repeats(&self, repeats: &[(&[u8], RowAddress, RowAddress)]) -> Result<()> {
        if repeats.is_empty() {
            return Ok(());
        }
        let keys: Vec<&[u8]> = repeats.iter().map(|(key, ..)| *key).collect();
        for (key, (_, at, first)) in self.codec.decode(&keys)?.into_iter().zip(repeats) {
            let fault = RowFault {
                row: Some(at.row as usize),
                line: at.line,
                column: None,
                key,
                kind: FaultKind::Repeat {
                    file: self.file(*first),
                    line: first.line,
                },
            };
            self.sieve.faults.add_item(at.part as usize, &fault)?;
        }
        Ok(())
    }

    /// Fills the gaps of a key's last row from the rows before it, as far back as each merges.
    fn merge(&self, key: &[u8], mut rows: Vec<MergedRow>) -> Result<()> {
        rows.sort_unstable_by_key(|row| row.at);
        let Some(last) = rows.pop() else {
            return Ok(());
        };
        let others =
            (0..self.sieve.input.types.len()).filter(|own| !self.sieve.identifiers.contains(own));
        let is_gap = |(at, _): &(usize, usize)| last.cells[*at] == Some(Value::Null);
        let mut gaps: Vec<(usize, usize)> = others.enumerate().filter(is_gap).collect();
        let mut found = Vec::new();
        let mut is_doubtful = false;
        for revision in rows
            .chunk_by(|a, b| self.file(a.at) == self.file(b.at))
            .rev()
        {
            let first = &revision[0];
            // A fault still matters if the last row needs a value from its row.
            let is_unclear =
                |(at, _): &(usize, usize)| revision.len() > 1 || first.cells[*at].is_none();
            let matters = gaps.iter().any(is_unclear);
            revision
                .iter()
                .for_each(|row| self.take_out(row.at, !matters));
            if matters {
                let repeats = revision[1..].iter().map(|row| (key, row.at, first.at));
                self.refuse_repeats(&repeats.collect::<Vec<_>>())?;
                is_doubtful = true;
            }
            gaps.retain(|(at, column)| {
                let value = first.cells[*at].clone().filter(|value| !value.is_null());
                let remains = value.is_none() && first.merges && !matters;
                found.extend(value.map(|value| ((*column, last.at.row as usize), value)));
                remains
            });
        }
        if is_doubtful {
            self.take_out(last.at, false);
        }
        let part = &self.sieve.parts[last.at.part as usize];
        part.state.lock().patches.extend(found);
        Ok(())
    }
}
