//! Joins. One side is indexed, part by part or once for all parts, and the other streams past it.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, RecordBatch, UInt32Array, new_empty_array, new_null_array,
};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{FilterBuilder, take};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::error::{DataFusionError, Result};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::OnceCell;
use vtl_arrow::{Coded, KeyIndex, MISSING};

use crate::operator::{batch, columns, deferred, joined_column};
use crate::plan::{BUILD, Join, JoinKind, PROBE};
use crate::runtime::MemoryCharge;
use crate::{BatchStream, Operator, PhysicalOperator, Plan, Runtime, ordered};

/// The most rows in one batch of a join that repeats rows.
const LARGEST_BATCH: usize = 1 << 16;

struct HashJoin {
    sides: [Operator; 2],
    side_schemas: [SchemaRef; 2],
    keys: [Vec<usize>; 2],
    kind: JoinKind,
    /// The side and column of each result column.
    output: Vec<(usize, usize)>,
    /// The index of the whole build side, if all parts share one.
    whole: Option<SharedIndex>,
    schema: SchemaRef,
    runtime: Arc<Runtime>,
}

/// The index of a whole build side, which the first part that needs it makes.
#[derive(Clone, Default)]
pub(crate) struct SharedIndex(Arc<OnceCell<Result<Arc<BuildSide>, Arc<DataFusionError>>>>);

struct BuildSide {
    index: KeyIndex,
    /// If keys repeat: the row numbers in the order of their keys, and where each key starts among them.
    repeats: Option<(Vec<u32>, Vec<u32>)>,
    /// The build side's columns. Those that the result does not need are `None`.
    columns: Vec<Option<ArrayRef>>,
    rows: usize,
    _charge: MemoryCharge,
}

pub(crate) fn join(
    node: &Plan,
    join: &Join,
    whole: Option<SharedIndex>,
    sides: [Operator; 2],
    runtime: Arc<Runtime>,
) -> Operator {
    Arc::new(HashJoin {
        sides,
        side_schemas: [PROBE, BUILD].map(|side| node.inputs[side].schema.clone()),
        keys: join.keys.clone(),
        kind: join.kind,
        output: join.output.clone(),
        whole,
        schema: node.schema.clone(),
        runtime,
    })
}

/// Codes a text column of a side that is looked up many times, unless its first rows show many values.
fn coded_if_few(column: ArrayRef) -> Result<ArrayRef> {
    const FEW: usize = 1 << 10;
    if column.data_type() == &DataType::Utf8View
        && Coded::encode(&column.slice(0, column.len().min(8 * FEW)), FEW)?.is_some()
        && let Some(coded) = Coded::encode(&column, 4 * FEW)?
    {
        return Ok(coded.into_array()?);
    }
    Ok(column)
}

impl HashJoin {
    async fn index(&self, batches: BatchStream) -> Result<Arc<BuildSide>> {
        let (batches, charge) = self
            .runtime
            .collect(batches, "the indexed side of a join")
            .await?;
        let rows = batches.iter().map(RecordBatch::num_rows).sum();
        // The other threads have their own parts to index, unless they all wait for this one.
        let threads = self.whole.as_ref().map_or(1, |_| self.runtime.threads);
        let (index, groups) = KeyIndex::build_on_threads(
            &batches
                .iter()
                .map(|batch| columns(batch, &self.keys[BUILD]))
                .collect::<Vec<_>>(),
            rows,
            threads,
        )?;
        let fields = self.side_schemas[BUILD].fields();
        let column = |position: usize| match &batches[..] {
            [] => Ok(new_empty_array(fields[position].data_type())),
            _ if self.whole.is_some() => coded_if_few(joined_column(&batches, position)?),
            _ => joined_column(&batches, position),
        };
        let mut kept = vec![None; fields.len()];
        for &(_, position) in self.output.iter().filter(|(side, _)| *side == BUILD) {
            kept[position] = Some(column(position)?);
        }
        Ok(Arc::new(BuildSide {
            index,
            repeats: (groups.count < rows).then(|| groups.members()),
            columns: kept,
            rows,
            _charge: charge,
        }))
    }

    async fn open(self: Arc<Self>, part: usize) -> Result<BatchStream> {
        let build = self.sides[BUILD].clone();
        let indexed = match &self.whole {
            Some(SharedIndex(whole)) => whole
                .get_or_init(|| async {
                    self.index(ordered(build, &self.runtime))
                        .await
                        .map_err(Arc::new)
                })
                .await
                .clone()
                .map_err(DataFusionError::Shared)?,
            None => self.index(build.read(part)).await?,
        };
        // Only a full join gives the build side's rows that have no match.
        let tracked_rows = if self.kind == JoinKind::Full {
            indexed.rows
        } else {
            0
        };
        let matched = Arc::new(Mutex::new(vec![false; tracked_rows]));
        let join = self.clone();
        let index = indexed.clone();
        let seen = matched.clone();
        let probe = move |rows: Result<RecordBatch>| -> Result<_> {
            let rows = rows?;
            let join = join.clone();
            let index = index.clone();
            let seen = seen.clone();
            let pairs = MatchedPairs::new(
                index.clone(),
                index
                    .index
                    .look_up(&columns(&rows, &join.keys[PROBE]), rows.num_rows())?,
                join.kind,
            );
            Ok(stream::iter(pairs.map(move |(probed, built)| {
                if join.kind == JoinKind::Full {
                    let mut seen = seen.lock();
                    built
                        .iter()
                        .flatten()
                        .for_each(|row| seen[row as usize] = true);
                }
                join.assemble(&index, &built, |column| probed.pick(rows.column(column)))
            })))
        };
        let probed = self.sides[PROBE]
            .clone()
            .read(part)
            .map(probe)
            .try_flatten();
        let unmatched = stream::once(async move {
            let rows = UInt32Array::from_iter_values(
                (0..)
                    .zip(matched.lock().iter())
                    .filter(|(_, matched)| !**matched)
                    .map(|(row, _)| row),
            );
            let fields = self.side_schemas[PROBE].fields();
            self.assemble(&indexed, &rows, |column| {
                Ok(new_null_array(fields[column].data_type(), rows.len()))
            })
        });
        // One part may give any number of batches, and a task can be stopped only where it pauses.
        let is_kept = |rows: &RecordBatch| {
            let has_rows = rows.num_rows() > 0;
            tokio::task::coop::consume_budget().map(move |()| has_rows)
        };
        Ok(probed.chain(unmatched).try_filter(is_kept).boxed())
    }

    fn assemble(
        &self,
        indexed: &BuildSide,
        built: &UInt32Array,
        probed: impl Fn(usize) -> Result<ArrayRef>,
    ) -> Result<RecordBatch> {
        let column = |&(side, column): &(usize, usize)| match indexed
            .columns
            .get(column)
            .and_then(Option::as_ref)
            .filter(|_| side == BUILD)
        {
            Some(values) if values.is_empty() => {
                Ok(new_null_array(values.data_type(), built.len()))
            }
            Some(values) => Ok(take(values, built, None)?),
            None => probed(column),
        };
        batch(
            &self.schema,
            self.output.iter().map(column).collect::<Result<_>>()?,
            built.len(),
        )
    }
}

impl PhysicalOperator for HashJoin {
    fn parts(&self) -> usize {
        self.sides[PROBE].parts()
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        deferred(self.open(part))
    }
}

/// The rows of a probing batch that a result has.
enum ProbedRows {
    All,
    Some(arrow::compute::FilterPredicate),
    Repeated(UInt32Array),
}

impl ProbedRows {
    fn pick(&self, column: &ArrayRef) -> Result<ArrayRef> {
        Ok(match self {
            Self::All => column.clone(),
            Self::Some(filter) => filter.filter(column)?,
            Self::Repeated(rows) => take(column, rows, None)?,
        })
    }
}

/// The matching rows of both sides, a batch at a time.
struct MatchedPairs {
    indexed: Arc<BuildSide>,
    groups: Vec<u32>,
    keeps_unmatched: bool,
    /// The next probing row.
    row: usize,
    /// How many of that row's matches have been given.
    given: usize,
}

impl MatchedPairs {
    fn new(indexed: Arc<BuildSide>, groups: Vec<u32>, kind: JoinKind) -> Self {
        Self {
            indexed,
            groups,
            keeps_unmatched: kind != JoinKind::Inner,
            row: 0,
            given: 0,
        }
    }

    /// Gives all pairs at once. No key repeats on the build side, so a row's group number is the row that it matches.
    fn single(&mut self) -> (ProbedRows, UInt32Array) {
        let mut rows = std::mem::take(&mut self.groups);
        let found = BooleanBuffer::collect_bool(rows.len(), |row| rows[row] != MISSING);
        if found.count_set_bits() == rows.len() {
            (ProbedRows::All, rows.into())
        } else if self.keeps_unmatched {
            rows.iter_mut()
                .for_each(|row| *row = if *row == MISSING { 0 } else { *row });
            (
                ProbedRows::All,
                UInt32Array::new(rows.into(), Some(NullBuffer::new(found))),
            )
        } else {
            rows.retain(|row| *row != MISSING);
            (
                ProbedRows::Some(
                    FilterBuilder::new(&BooleanArray::new(found, None))
                        .optimize()
                        .build(),
                ),
                rows.into(),
            )
        }
    }
}

impl Iterator for MatchedPairs {
    type Item = (ProbedRows, UInt32Array);

    fn next(&mut self) -> Option<Self::Item> {
        if self.row >= self.groups.len() {
            return None;
        }
        let Some((members, starts)) = &self.indexed.repeats else {
            return Some(self.single());
        };
        let mut probed = Vec::new();
        let mut built = UInt32Array::builder(self.groups.len());
        while let Some(&group) = self
            .groups
            .get(self.row)
            .filter(|_| probed.len() < LARGEST_BATCH)
        {
            let Self { row, given, .. } = *self;
            let matches = if group == MISSING {
                &[]
            } else {
                &members
                    [starts[group as usize] as usize + given..starts[group as usize + 1] as usize]
            };
            let taken = matches.len().min(LARGEST_BATCH - probed.len());
            probed.extend(std::iter::repeat_n(row as u32, taken));
            built.append_slice(&matches[..taken]);
            if group == MISSING && self.keeps_unmatched {
                probed.push(row as u32);
                built.append_null();
            }
            if taken < matches.len() {
                self.given += taken;
            } else {
                self.row += 1;
                self.given = 0;
            }
        }
        Some((ProbedRows::Repeated(probed.into()), built.finish()))
    }
}
