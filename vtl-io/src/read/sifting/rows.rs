//! The pass over one part, which finds the faults of single rows and sorts their keys into piles.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder};
use arrow::datatypes::DataType;
use foldhash::quality::FixedState;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use vtl_arrow::{array_of, value_at};
use vtl_model::{Stage, Structure, Value};

use super::faults::{FaultKind, RowFault};
use super::piles::garbled;
use super::repeats::{KeyCodec, KeyRecord, MergeCells, RowAddress};
use super::values::DistinctValues;
use super::{PartState, Sieve};
use crate::read::table::TableFile;
use crate::read::{BadCell, LenientChunk, Misfit, PartLines, ReadContext, Result, row_key};

/// A part with these components, whose bad cells are given by their component.
pub(super) fn read_components(
    context: &Arc<ReadContext>,
    structure: &Structure,
    (file, part): (&TableFile, usize),
    components: &[(usize, DataType)],
) -> BoxStream<'static, Result<LenientChunk>> {
    let mut stored = Vec::new();
    let mut constants = Vec::new();
    let mut component_of = BTreeMap::new();
    for (position, (column, arrow_type)) in components.iter().cloned().enumerate() {
        if let Some(wanted) = file.origins[column].in_file() {
            component_of.insert(wanted, column);
            stored.push((wanted, arrow_type));
        } else {
            let value = file.partition_value(column).cloned();
            constants.push((position, value.unwrap_or(Value::Null), arrow_type));
        }
    }
    let columns: Vec<usize> = components.iter().map(|(column, _)| *column).collect();
    let formats = context.options.formats.all().iter();
    let filters: Vec<_> = formats
        .filter_map(|format| format.chunk_filter(context, structure, &*file.prepared, &columns))
        .collect();
    let complete = move |read: Result<LenientChunk>| {
        let LenientChunk {
            mut chunk,
            mut bad_cells,
        } = read?;
        for (position, value, arrow_type) in &constants {
            let array = array_of(std::iter::repeat_n(value, chunk.rows), arrow_type);
            chunk.columns.insert(*position, array);
        }
        for cell in &mut bad_cells {
            cell.column = component_of.get(&cell.column).copied().unwrap_or(0);
        }
        let chunk = filters.iter().try_fold(chunk, |own, filter| filter(own))?;
        Ok(LenientChunk { chunk, bad_cells })
    };
    let chunks = file.prepared.clone().read_leniently(part, stored);
    chunks.map(complete).boxed()
}

/// A file that turns out to be damaged is set aside as a whole.
pub(super) async fn sift_part(sieve: Arc<Sieve>, part: usize) -> Result<()> {
    match PartSifter::run(&sieve, part).await {
        Ok(state) => *sieve.parts[part].state.lock() = state,
        Err(error)
            if error.code().stage == Stage::Input && sieve.input.context.options.sets_aside =>
        {
            let file = sieve.parts[part].file;
            sieve.damage.lock().entry(file).or_insert(error);
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

struct PartSifter<'a> {
    sieve: &'a Sieve,
    part: usize,
    file: &'a TableFile,
    lines: PartLines,
    /// The identifier that numbers the rows. It has no values yet.
    row_key: Option<usize>,
    codec: KeyCodec,
    /// The values of the reporter and, if there are misfits, of every identifier.
    seen: BTreeMap<usize, DistinctValues>,
    state: PartState,
}

/// One chunk with all components, and what is known of each of its rows.
struct ChunkRows {
    /// The rows of the part before it.
    start: usize,
    columns: Vec<ArrayRef>,
    /// The components of each row's bad cells.
    bad_columns: BTreeMap<usize, Vec<usize>>,
    is_deleted: Vec<bool>,
    /// Whether the row takes part in the search for repeats.
    has_key: Vec<bool>,
    merges: Vec<bool>,
}

impl<'a> PartSifter<'a> {
    async fn run(sieve: &'a Sieve, part: usize) -> Result<PartState> {
        let input = &sieve.input;
        let index = sieve.parts[part].index;
        let file = &input.files[sieve.parts[part].file];
        let lines = file.prepared.lines(index).await?;
        let watched = (sieve.identifiers.iter().copied())
            .filter(|column| !lines.misfits.is_empty() || Some(*column) == sieve.reporter);
        let distinct = |column: usize| {
            let data_type = input.structure.components[column].data_type;
            (column, DistinctValues::new(data_type, usize::MAX))
        };
        let mut sifter = Self {
            sieve,
            part,
            file,
            row_key: row_key::position(&input.context, &input.structure),
            codec: KeyCodec::new(sieve)?,
            seen: watched.map(distinct).collect(),
            state: PartState::default(),
            lines,
        };
        let merging = file.prepared.merging_rows(index).await?;
        let all: Vec<_> = input.types.iter().cloned().enumerate().collect();
        let mut chunks = read_components(&input.context, &input.structure, (file, index), &all);
        while let Some(chunk) = chunks.try_next().await? {
            sifter.add_chunk(chunk, &merging)?;
            tokio::task::yield_now().await;
        }
        sifter.finish()
    }

    fn add_chunk(&mut self, read: LenientChunk, merging: &[bool]) -> Result<()> {
        let LenientChunk { chunk, bad_cells } = read;
        let start = self.state.kept.len();
        let merges = |row| merging.get(start + row) == Some(&true);
        let mut rows = ChunkRows {
            start,
            columns: chunk.columns,
            bad_columns: BTreeMap::new(),
            is_deleted: vec![false; chunk.rows],
            has_key: vec![true; chunk.rows],
            merges: (0..chunk.rows).map(merges).collect(),
        };
        self.state.kept.append_n(chunk.rows, true);
        for (column, values) in &mut self.seen {
            values.add(&rows.columns[*column]);
        }
        self.apply_changes(&mut rows, &bad_cells);
        for cell in bad_cells {
            self.refuse_cell(&mut rows, cell)?;
        }
        for column in 0..rows.columns.len() {
            self.refuse_nulls(&mut rows, column)?;
        }
        self.refuse_strays(&mut rows)?;
        let options = &self.sieve.input.context.options;
        let may_repeat =
            options.revisions || !options.trust_keys || self.sieve.identifiers.is_empty();
        if may_repeat && self.row_key.is_none() {
            self.pile_keys(&rows)?;
        }
        Ok(())
    }

    fn own_value(&self, rows: &ChunkRows, column: usize, row: usize) -> Value {
        let component = &self.sieve.input.structure.components[column];
        value_at(&rows.columns[column], row, component.data_type)
    }

    fn value(&self, rows: &ChunkRows, column: usize, row: usize) -> Value {
        let patch = self.state.patches.get(&(column, rows.start + row));
        patch.map_or_else(|| self.own_value(rows, column, row), Value::clone)
    }

    fn line(&self, row: usize) -> u64 {
        self.lines.numbers.get(row).copied().unwrap_or_default()
    }

    fn apply_changes(&mut self, rows: &mut ChunkRows, bad_cells: &[BadCell]) {
        let changes = &self.sieve.changes;
        let file = self.sieve.parts[self.part].file;
        if changes.is_empty() {
            return;
        }
        // A bad cell is no gap that a series may fill.
        let as_text = |cell: &BadCell| ((cell.column, cell.row), Value::String(cell.value.clone()));
        let bad: BTreeMap<_, _> = bad_cells.iter().map(as_text).collect();
        for row in 0..rows.is_deleted.len() {
            let own = |column| {
                bad.get(&(column, row))
                    .cloned()
                    .unwrap_or_else(|| self.own_value(rows, column, row))
            };
            match changes.outcome(file, own) {
                Some(values) => {
                    let cell = |(column, value)| ((column, rows.start + row), value);
                    self.state.patches.extend(values.into_iter().map(cell));
                }
                None => {
                    (rows.is_deleted[row], rows.has_key[row]) = (true, false);
                    self.state.kept.set_bit(rows.start + row, false);
                }
            }
        }
    }

    fn fault(&self, rows: &ChunkRows, column: usize, row: usize, kind: FaultKind) -> RowFault {
        let identifiers = self.sieve.identifiers.iter();
        RowFault {
            row: Some(rows.start + row),
            line: self.line(rows.start + row),
            column: Some(column),
            key: identifiers
                .map(|own| self.own_value(rows, *own, row))
                .collect(),
            kind,
        }
    }

    fn refuse(
        &mut self,
        rows: &mut ChunkRows,
        column: usize,
        row: usize,
        kind: FaultKind,
    ) -> Result<()> {
        if rows.is_deleted[row] {
            return Ok(());
        }
        self.state.kept.set_bit(rows.start + row, false);
        rows.has_key[row] &= !self.sieve.identifiers.contains(&column);
        rows.bad_columns.entry(row).or_default().push(column);
        let fault = self.fault(rows, column, row, kind);
        self.sieve.faults.add_item(self.part, &fault)
    }

    fn refuse_cell(&mut self, rows: &mut ChunkRows, cell: BadCell) -> Result<()> {
        const LONGEST_KEPT: usize = 1000;
        // Another file may have put a value in its place.
        if self
            .state
            .patches
            .contains_key(&(cell.column, rows.start + cell.row))
        {
            return Ok(());
        }
        // The width of a type that nobody declared tells of the other files' figures.
        let component = &self.sieve.input.structure.components[cell.column];
        let fault = match component.storage.is_none() && cell.fault.starts_with("does not fit") {
            true => "has too many digits to be exact".to_owned(),
            false => cell.fault,
        };
        let value = cell.value.chars().take(LONGEST_KEPT).collect();
        let kind = FaultKind::BadCell { value, fault };
        self.refuse(rows, cell.column, cell.row, kind)
    }

    fn refuse_nulls(&mut self, rows: &mut ChunkRows, column: usize) -> Result<()> {
        let component = &self.sieve.input.structure.components[column];
        let may_have_nulls =
            rows.columns[column].logical_null_count() > 0 || !self.state.patches.is_empty();
        let allows_nulls = component.nullable && !component.is_identifier();
        if allows_nulls || !may_have_nulls || Some(column) == self.row_key {
            return Ok(());
        }
        for row in 0..rows.is_deleted.len() {
            let is_null = match self.state.patches.get(&(column, rows.start + row)) {
                Some(patch) => patch.is_null(),
                None => rows.columns[column].is_null(row),
            };
            if !is_null || rows.is_deleted[row] || rows.is_bad(column, row) {
                continue;
            }
            if rows.merges[row] && !component.is_identifier() {
                let gap = self.fault(rows, column, row, FaultKind::Null);
                self.state.gaps.push(gap);
            } else {
                self.refuse(rows, column, row, FaultKind::Null)?;
            }
        }
        Ok(())
    }

    /// Refuses the rows whose identifier is not what their folder's name says.
    fn refuse_strays(&mut self, rows: &mut ChunkRows) -> Result<()> {
        for (column, expected) in &self.file.partition {
            let is_stored = self.file.origins[*column].in_file().is_some();
            if !is_stored || !self.sieve.identifiers.contains(column) {
                continue;
            }
            let array = &rows.columns[*column];
            let folder = arrow::array::Scalar::new(array_of([expected], array.data_type()));
            let differs = arrow::compute::kernels::cmp::neq(array, &folder).map_err(garbled)?;
            for (row, _) in differs.iter().enumerate().filter(|own| own.1 == Some(true)) {
                let kind = FaultKind::Stray {
                    value: self.own_value(rows, *column, row),
                    folder: expected.clone(),
                };
                self.refuse(rows, *column, row, kind)?;
            }
        }
        Ok(())
    }

    fn pile_keys(&self, rows: &ChunkRows) -> Result<()> {
        let piles = &self.sieve.keys;
        let keys = self.codec.encode(&rows.columns)?;
        let mut records = vec![Vec::new(); piles.count()];
        for row in (0..rows.has_key.len()).filter(|row| rows.has_key[*row]) {
            let cells = match self.sieve.has_merges {
                true => postcard::to_allocvec(&self.merge_cells(rows, row)).map_err(garbled)?,
                false => Vec::new(),
            };
            let record = KeyRecord {
                at: RowAddress {
                    part: self.part as u32,
                    row: (rows.start + row) as u32,
                    line: self.line(rows.start + row),
                },
                merges: rows.merges[row],
                key: keys.as_ref().map_or(&[], |keys| keys.row(row).data()),
                cells: &cells,
            };
            let pile = FixedState::default().hash_one(record.key) % piles.count() as u64;
            record.write(&mut records[pile as usize]);
        }
        let mut filled = records.iter().enumerate().filter(|own| !own.1.is_empty());
        filled.try_for_each(|(pile, records)| piles.add(pile, records))
    }

    fn merge_cells(&self, rows: &ChunkRows, row: usize) -> MergeCells {
        let others = (0..rows.columns.len()).filter(|own| !self.sieve.identifiers.contains(own));
        let cell = |column| (!rows.is_bad(column, row)).then(|| self.value(rows, column, row));
        others.map(cell).collect()
    }

    fn finish(mut self) -> Result<PartState> {
        for Misfit { line, cause, cells } in std::mem::take(&mut self.lines.misfits) {
            let value = |column: &usize| {
                let cell = self.file.origins[*column]
                    .in_file()
                    .and_then(|at| cells.get(at));
                match (self.file.partition_value(*column), self.seen.get(column)) {
                    (Some(value), _) => value.clone(),
                    (None, Some(seen)) => seen.confirm(cell.and_then(Option::as_deref)),
                    (None, None) => Value::Null,
                }
            };
            let key: Vec<Value> = self.sieve.identifiers.iter().map(value).collect();
            let reporter = self.sieve.reporter.as_ref().map(value);
            self.state
                .reporters
                .extend(reporter.filter(|own| !own.is_null()));
            let fault = RowFault {
                row: None,
                line,
                column: None,
                key,
                kind: FaultKind::Misfit(cause),
            };
            self.sieve.faults.add_item(self.part, &fault)?;
        }
        let reporters = self.sieve.reporter.and_then(|own| self.seen.get(&own));
        self.state
            .reporters
            .extend(reporters.into_iter().flat_map(DistinctValues::all));
        self.state.lines_are_rows = self.lines.are_rows;
        self.state.replaced = BooleanBufferBuilder::new(self.state.kept.len());
        self.state.replaced.append_n(self.state.kept.len(), false);
        Ok(self.state)
    }
}

impl ChunkRows {
    fn is_bad(&self, column: usize, row: usize) -> bool {
        let columns = self.bad_columns.get(&row);
        columns.is_some_and(|columns| columns.contains(&column))
    }
}
