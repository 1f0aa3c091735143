//! What a pipeline does to one batch.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{FilterBuilder, take};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::PhysicalExpr;
use serde::{Deserialize, Serialize};
use vtl_arrow::Coded;
use vtl_common::RowSize;
use vtl_model::UnpivotFilter;

use crate::operator::batch;
use crate::plan::Expression;

/// The most entries in the lists of one batch.
const MOST_ENTRIES: usize = 1 << 18;

type Compiled = Arc<dyn PhysicalExpr>;

/// A step's work, with expressions as plans have them or compiled.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Action<E> {
    Project(Vec<ProjectedColumn<E>>),
    /// Keeps the rows for which the predicate is true, and only these columns.
    Filter(E, Vec<usize>),
    /// Replaces the last columns, from `first_operand` on, with lists of the values that are selected among them.
    Unpivot {
        first_operand: usize,
        selection: UnpivotFilter,
        lists: E,
    },
    /// Makes a row of each entry of this column's lists.
    Unnest(usize),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ProjectedColumn<E> {
    Copy(usize),
    /// A field of a column of structs. DataFusion would search for it by name in each batch.
    Field(usize, usize),
    Computed(E),
}

impl Action<Expression> {
    pub fn compile(&self, input: &Schema) -> Result<Action<Compiled>> {
        let column = |column: &ProjectedColumn<Expression>| match column {
            ProjectedColumn::Copy(column) => Ok(ProjectedColumn::Copy(*column)),
            ProjectedColumn::Field(column, field) => Ok(ProjectedColumn::Field(*column, *field)),
            ProjectedColumn::Computed(own) => {
                own.compile(input, true).map(ProjectedColumn::Computed)
            }
        };
        Ok(match self {
            Self::Project(columns) => {
                Action::Project(columns.iter().map(column).collect::<Result<_>>()?)
            }
            Self::Filter(predicate, kept) => {
                Action::Filter(predicate.compile(input, false)?, kept.clone())
            }
            Self::Unpivot {
                first_operand,
                selection,
                lists,
            } => Action::Unpivot {
                first_operand: *first_operand,
                selection: *selection,
                lists: lists.compile_by_rows(input)?,
            },
            Self::Unnest(column) => Action::Unnest(*column),
        })
    }
}

pub(crate) struct Step {
    action: Action<Compiled>,
    schema: SchemaRef,
    /// The most rows in a batch of the result.
    most_rows: usize,
}

impl Step {
    /// A step whose result has this schema, in batches of at most `most_rows`.
    pub fn new(action: Action<Compiled>, schema: SchemaRef, most_rows: usize) -> Self {
        let fields = schema.fields().iter();
        let most_rows = match &action {
            // Only new columns take more memory.
            Action::Project(columns) => {
                let is_new = |column: &_| matches!(column, ProjectedColumn::Computed(_));
                let new = fields.zip(columns).filter(|(_, column)| is_new(column));
                RowSize::of(new.map(|(field, _)| field.data_type())).batch_rows(usize::MAX)
            }
            Action::Unnest(_) => {
                RowSize::of(fields.map(|field| field.data_type())).batch_rows(most_rows)
            }
            Action::Filter(..) | Action::Unpivot { .. } => usize::MAX,
        };
        Self {
            action,
            schema,
            most_rows,
        }
    }

    /// How much there is to do in a batch: its rows or, to unnest, its entries.
    pub fn length(&self, rows: &RecordBatch) -> usize {
        match self.action {
            Action::Unnest(column) => {
                let offsets = rows.column(column).as_list::<i64>().offsets();
                (offsets[rows.num_rows()] - offsets[0]) as usize
            }
            _ => rows.num_rows(),
        }
    }

    /// The end of the next piece to do, of those that are `left` of a batch.
    pub fn piece_end(&self, rows: &RecordBatch, left: Range<usize>) -> usize {
        let mut length = left.len().min(self.most_rows);
        if let Action::Unpivot {
            first_operand,
            selection,
            ..
        } = self.action
        {
            let operands = &rows.columns()[first_operand..];
            // Rules seldom fail, so counting spares cutting the batch for the worst case.
            while length > 1 && length * operands.len() > MOST_ENTRIES {
                let count =
                    |operand: &ArrayRef| selected(&operand.slice(left.start, length), selection);
                let entries: usize = operands.iter().map(count).sum();
                if entries <= MOST_ENTRIES {
                    break;
                }
                length = (length * (MOST_ENTRIES * 3 / 4) / entries).max(1);
            }
        }
        left.start + length
    }

    /// Does a piece of a batch, which is a range within [`Self::length`].
    pub fn apply(&self, rows: &RecordBatch, piece: Range<usize>) -> Result<RecordBatch> {
        let count = piece.len();
        let sliced;
        let own = if matches!(self.action, Action::Unnest(_)) || count == rows.num_rows() {
            rows
        } else {
            sliced = rows.slice(piece.start, count);
            &sliced
        };
        let columns = match &self.action {
            Action::Project(columns) => {
                let column = |column: &ProjectedColumn<Compiled>| match *column {
                    ProjectedColumn::Copy(column) => Ok(own.column(column).clone()),
                    ProjectedColumn::Field(column, field) => {
                        Ok(own.column(column).as_struct().column(field).clone())
                    }
                    ProjectedColumn::Computed(ref expr) => column_of(expr.evaluate(own)?, count),
                };
                columns.iter().map(column).collect::<Result<_>>()?
            }
            Action::Filter(predicate, columns) => return self.filter(own, predicate, columns),
            Action::Unpivot {
                first_operand,
                lists,
                ..
            } => {
                let carried = own.columns()[..*first_operand].iter().cloned();
                carried
                    .chain([lists.evaluate(own)?.into_array(count)?])
                    .collect()
            }
            Action::Unnest(column) => unnest(own, *column, piece)?,
        };
        batch(&self.schema, columns, count)
    }

    fn filter(
        &self,
        rows: &RecordBatch,
        predicate: &Compiled,
        columns: &[usize],
    ) -> Result<RecordBatch> {
        let truths = predicate.evaluate(rows)?.into_array(rows.num_rows())?;
        let mut filter = FilterBuilder::new(truths.as_boolean());
        if columns.len() > 1 {
            filter = filter.optimize();
        }
        let filter = filter.build();
        let columns = columns
            .iter()
            .map(|column| filter.filter(rows.column(*column)))
            .collect::<std::result::Result<_, _>>()?;
        batch(&self.schema, columns, filter.count())
    }
}

/// A value for each row. A text or a null that all rows share is coded.
fn column_of(value: ColumnarValue, rows: usize) -> Result<ArrayRef> {
    const FEWEST_ROWS: usize = 64;
    match value {
        ColumnarValue::Scalar(constant)
            if rows >= FEWEST_ROWS
                && (constant.is_null() || constant.data_type() == DataType::Utf8View) =>
        {
            Ok(Coded::constant(constant.to_array()?, rows).into_array()?)
        }
        value => value.into_array(rows),
    }
}

/// How many of an operand's values an unpivot turns into points.
fn selected(operand: &dyn Array, selection: UnpivotFilter) -> usize {
    match (selection, operand.as_boolean_opt()) {
        (UnpivotFilter::All, _) => operand.len(),
        (UnpivotFilter::False, Some(outcomes)) => outcomes.false_count(),
        _ => operand.len() - operand.logical_null_count(),
    }
}

/// The columns of a row for each of these entries, which count from the first of the batch.
fn unnest(rows: &RecordBatch, unnested: usize, entries: Range<usize>) -> Result<Vec<ArrayRef>> {
    let lists = rows.column(unnested).as_list::<i64>();
    let offsets = lists.offsets();
    let start = offsets[0] as usize + entries.start;
    let first_row = offsets.partition_point(|offset| *offset as usize <= start) - 1;
    let mut sources = Vec::with_capacity(entries.len());
    for (end, row) in offsets[first_row + 1..].iter().zip(first_row as u32..) {
        sources.resize((*end as usize - start).min(entries.len()), row);
        if sources.len() == entries.len() {
            break;
        }
    }
    let sources = UInt32Array::from(sources);
    let column = |(position, column): (usize, &ArrayRef)| {
        if position == unnested {
            Ok(lists.values().slice(start, entries.len()))
        } else {
            Ok(take(column, &sources, None)?)
        }
    };
    rows.columns().iter().enumerate().map(column).collect()
}
