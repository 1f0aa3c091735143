//! One reading of some of a table's columns and parts.

use std::mem::take;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use vtl_model::{Diagnostic, Value};

use super::format::wrong_batch;
use super::part_reader::PartReader;
use super::{BadCells, Chunk, Condition, Result, Table, keys};

/// After a bad cell, this many further parts are searched for others.
const PARTS_SEARCHED: usize = 16;

/// Some columns of the parts that conditions have not ruled out.
pub struct Scan {
    pub(super) table: Arc<Table>,
    conditions: Vec<Condition>,
    pub(super) columns: Vec<usize>,
    schema: SchemaRef,
    parts: Vec<Part>,
    /// The positions of the scan's parts in the table.
    pub(super) positions: Arc<[usize]>,
    progress: Mutex<ScanProgress>,
}

/// A run of rows that can be read alone.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Part {
    /// The number of rows, or an estimate of it.
    pub rows: usize,
    /// For each scanned column, inclusive bounds of its values where they are known. Those of identifiers are verified
    /// before a batch is given out; the others are the file's word, and say nothing of nulls.
    pub bounds: Vec<Option<(Value, Value)>>,
}

/// What a scan has to do, and has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScanMetrics {
    /// The data set's files.
    pub files: usize,
    /// The files of which anything was read, if only a header or footer.
    pub files_opened: usize,
    /// The parts to read.
    pub parts: usize,
    /// The other parts of the files that were prepared.
    pub parts_pruned: usize,
    /// The rows in the batches that were given out.
    pub rows_read: u64,
    /// A part counts in full when it starts.
    pub bytes_read: u64,
    /// The bytes that it takes to read each part once.
    pub bytes_in_all: u64,
}

struct ScanProgress {
    metrics: ScanMetrics,
    finished: Vec<bool>,
    unfinished: usize,
}

impl Table {
    /// Plans to read these components, given by position, in rows that may satisfy all the conditions.
    ///
    /// Conditions on other components than identifiers prune only if keys are trusted: a pruned row could repeat the key
    /// of a wanted one.
    pub fn scan(self: &Arc<Self>, columns: &[usize], conditions: &[Condition]) -> Arc<Scan> {
        let is_wanted = |&part: &usize| {
            let bounds = |column| {
                self.context
                    .may_prune_by(&self.structure, column)
                    .then(|| self.bounds(part, column))?
            };
            conditions
                .iter()
                .all(|condition| condition.may_hold(&bounds))
        };
        let positions: Arc<[usize]> = (0..self.parts.len()).filter(is_wanted).collect();
        let part = |&part: &usize| {
            let bounds = |&column: &usize| {
                self.bounds(part, column)
                    .map(|(min, max)| (min.clone(), max.clone()))
            };
            Part {
                rows: self.parts[part].rows,
                bounds: columns.iter().map(bounds).collect(),
            }
        };
        let [plain, with_key] =
            [false, true].map(|with_key| self.columns_to_decode(columns, with_key).0);
        let needs_key = |part| !self.keys.are_trusted() && !self.keys.is_checked(part);
        let bytes =
            |&part: &usize| self.bytes(part, if needs_key(part) { &with_key } else { &plain });
        let metrics = ScanMetrics {
            files: self.files_listed,
            files_opened: self.files_opened,
            parts: positions.len(),
            parts_pruned: self.parts.len() - positions.len(),
            bytes_in_all: positions.iter().map(bytes).sum(),
            ..ScanMetrics::default()
        };
        let fields: Vec<_> = columns
            .iter()
            .map(|&column| self.schema.fields()[column].clone())
            .collect();
        Arc::new(Scan {
            table: self.clone(),
            conditions: conditions.to_vec(),
            columns: columns.to_vec(),
            schema: Arc::new(Schema::new(fields)),
            parts: positions.iter().map(part).collect(),
            progress: Mutex::new(ScanProgress {
                metrics,
                finished: vec![false; positions.len()],
                unfinished: positions.len(),
            }),
            positions,
        })
    }
}

impl Scan {
    /// The schema of its batches.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Its parts, in the order of the files.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    pub fn metrics(&self) -> ScanMetrics {
        self.progress.lock().metrics
    }

    /// The conditions that chose the scan's parts.
    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }

    /// The positions in the table of the parts that have been read to their end.
    pub(super) fn finished_parts(&self) -> Vec<usize> {
        let finished = &self.progress.lock().finished;
        self.positions
            .iter()
            .zip(finished)
            .filter(|(_, is_finished)| **is_finished)
            .map(|(part, _)| *part)
            .collect()
    }

    pub(super) fn count_as_read(&self, rows: u64, bytes: u64) {
        let metrics = &mut self.progress.lock().metrics;
        metrics.rows_read += rows;
        metrics.bytes_read += bytes;
    }

    /// The rows and the bytes that have been read since the last call.
    pub(super) fn take_counts(&self) -> (u64, u64) {
        let metrics = &mut self.progress.lock().metrics;
        (take(&mut metrics.rows_read), take(&mut metrics.bytes_read))
    }

    /// Decodes a part on the polling task, in batches that are never empty. A part may be read more than once.
    ///
    /// The stream that ends last looks for keys that repeat across parts, so poll each to its end, or else call
    /// [`Self::check_keys`].
    pub fn read(self: &Arc<Self>, part: usize) -> BoxStream<'static, Result<RecordBatch>> {
        let flat = |rows: Result<RecordBatch>| vtl_arrow::flat_batch(rows?).map_err(wrong_batch);
        self.read_coded(part).map(flat).boxed()
    }

    /// As [`Self::read`], but any column may be [coded](vtl_arrow::Coded).
    pub fn read_coded(self: &Arc<Self>, part: usize) -> BoxStream<'static, Result<RecordBatch>> {
        let step = move |(scan, reader): (Arc<Self>, Option<PartReader>)| async move {
            let mut reader = reader.unwrap_or_else(|| scan.start(part));
            match reader.next().await {
                Ok(Some(chunk)) => Ok(Some((scan.batch(chunk)?, (scan, Some(reader))))),
                Ok(None) if scan.finish(part) => scan.check_keys().await.map(|()| None),
                Ok(None) => Ok(None),
                Err(error) => Err(scan.with_more_bad_cells(error, part).await),
            }
        };
        stream::try_unfold((self.clone(), None), step)
            .fuse()
            .boxed()
    }

    /// Makes sure that no key is null or repeats in its parts, reading the keys of those that have not been read.
    /// After every part has been read to its end, this costs nothing.
    pub async fn check_keys(&self) -> Result<()> {
        keys::check(&self.table, &self.positions).await
    }

    fn start(&self, part: usize) -> PartReader {
        let position = self.positions[part];
        let reader = PartReader::new(
            &self.table,
            position,
            &self.columns,
            keys::claim(&self.table, position),
        );
        self.progress.lock().metrics.bytes_read += reader.bytes();
        reader
    }

    fn batch(&self, Chunk { rows, columns }: Chunk) -> Result<RecordBatch> {
        self.progress.lock().metrics.rows_read += rows as u64;
        vtl_arrow::batch(&self.schema, columns, rows).map_err(wrong_batch)
    }

    /// Whether this was the last part to end.
    fn finish(&self, part: usize) -> bool {
        let mut progress = self.progress.lock();
        let is_new = !std::mem::replace(&mut progress.finished[part], true);
        progress.unfinished -= usize::from(is_new);
        is_new && progress.unfinished == 0
    }

    pub(super) async fn with_more_bad_cells(&self, error: Diagnostic, part: usize) -> Diagnostic {
        let mut cells = BadCells::default();
        if cells.absorb(error.clone()).is_err() {
            return error;
        }
        let (columns, _) = self
            .table
            .columns_to_decode(&self.columns, !self.table.keys.are_trusted());
        for &position in self.positions[part + 1..].iter().take(PARTS_SEARCHED) {
            if cells.is_full() {
                break;
            }
            let outcome = self
                .table
                .chunks(position, &columns)
                .try_for_each(async |_| Ok(()))
                .await;
            if outcome.or_else(|error| cells.absorb(error)).is_err() {
                break;
            }
        }
        cells.finish().err().unwrap_or(error)
    }
}
