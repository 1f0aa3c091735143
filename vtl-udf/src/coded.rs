//! Evaluates expressions on batches whose columns may be coded.
//!
//! A part of an expression that reads only coded columns is evaluated once for each combination of their entries. Any
//! other part gets flat columns, so no kernel ever sees a code.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, FieldRef, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use vtl_arrow::{Coded, MOST_ENTRIES, can_be_coded, flat, is_coded, value_type};

use crate::ScalarCall;

const MOST_COLUMNS: usize = 4;

/// Each level may copy those below it, which is quadratic for a sum of thousands of terms.
const GREATEST_HEIGHT: usize = 32;

/// Evaluating entries pays if there are this many rows for each combination.
const ROWS_PER_COMBINATION: usize = 4;

type Expr = Arc<dyn PhysicalExpr>;

/// A column, or an expression of a few columns.
#[derive(Debug)]
struct ByEntry {
    /// The expression for rows, whose own operands are flat.
    inner: Expr,
    /// The positions of the columns that its value depends on.
    columns: Vec<usize>,
    keeps_codes: bool,
    /// The expression for a batch of just those columns.
    narrow: OnceLock<Option<Expr>>,
    /// Set once an entry has failed. No row need have that entry, so the rows decide from then on.
    has_failed: AtomicBool,
}

/// The expression for batches that may have coded columns. With `keeps_codes`, its result may be coded too.
pub fn over_codes(expr: Expr, keeps_codes: bool) -> Result<Expr> {
    Ok(wrapped(expr, keeps_codes)?.0)
}

/// Also gives the expression's height.
fn wrapped(mut expr: Expr, keeps_codes: bool) -> Result<(Expr, usize)> {
    let operands = operand_count(&expr);
    let mut children = Vec::new();
    let mut height = 0;
    for (position, child) in expr.children().into_iter().enumerate() {
        let (child, below) = wrapped(child.clone(), position >= operands)?;
        children.push(child);
        height = height.max(below + 1);
    }
    if !children.is_empty() {
        expr = expr.with_new_children(children)?;
    }
    if height <= GREATEST_HEIGHT {
        expr = ByEntry::around(expr, keeps_codes);
    }
    Ok((expr, height))
}

/// How many of its first children decide an expression's value. The others only name the point in a message.
fn operand_count(expr: &Expr) -> usize {
    let call = expr.downcast_ref::<ScalarFunctionExpr>();
    let ours = call.and_then(|call| call.fun().inner().downcast_ref::<ScalarCall>());
    ours.map_or(usize::MAX, ScalarCall::operand_count)
}

/// Adds the columns that an expression's value depends on. `None` if those are too many, or are not all it depends on.
fn add_columns(expr: &Expr, columns: &mut Vec<usize>) -> Option<()> {
    let own = match (
        expr.downcast_ref::<Column>(),
        expr.downcast_ref::<ByEntry>(),
    ) {
        (Some(column), _) => vec![column.index()],
        (_, Some(known)) => known.columns.clone(),
        _ if expr.is_volatile_node() => return None,
        _ => {
            let mut operands = expr.children().into_iter().take(operand_count(expr));
            return operands.try_for_each(|operand| add_columns(operand, columns));
        }
    };
    columns.extend(own);
    columns.sort_unstable();
    columns.dedup();
    (columns.len() <= MOST_COLUMNS).then_some(())
}

impl ByEntry {
    fn around(inner: Expr, keeps_codes: bool) -> Expr {
        let mut columns = Vec::new();
        let is_bare_column = keeps_codes && inner.is::<Column>();
        if is_bare_column || add_columns(&inner, &mut columns).is_none() || columns.is_empty() {
            return inner;
        }
        Arc::new(Self {
            inner,
            columns,
            keeps_codes,
            narrow: OnceLock::new(),
            has_failed: AtomicBool::new(false),
        })
    }

    fn narrowed(&self) -> Result<Expr> {
        let narrowed = self.inner.clone().transform_up(|part| {
            if let Some(wrapper) = part.downcast_ref::<Self>() {
                return Ok(Transformed::yes(wrapper.inner.clone()));
            }
            let Some(column) = part.downcast_ref::<Column>() else {
                return Ok(Transformed::no(part));
            };
            Ok(Transformed::yes(
                match self.columns.binary_search(&column.index()) {
                    Ok(position) => Arc::new(Column::new(column.name(), position)) as Expr,
                    Err(_) => Arc::new(Literal::new(ScalarValue::Null)),
                },
            ))
        });
        Ok(narrowed?.data)
    }

    /// The value of each row, or `None` if the rows themselves must be evaluated.
    fn by_entries(&self, rows: &RecordBatch) -> Result<Option<ArrayRef>> {
        let arrays = || self.columns.iter().map(|column| rows.column(*column));
        if !arrays().all(|array| is_coded(array)) || self.has_failed.load(Relaxed) {
            return Ok(None);
        }
        let coded = arrays().filter_map(|array| Coded::of(array).transpose());
        let coded = coded.collect::<std::result::Result<Vec<_>, _>>()?;
        let sizes = coded.iter().map(|column| column.values.len());
        let combinations = sizes.fold(1, usize::saturating_mul);
        if !(1..=MOST_ENTRIES.min(rows.num_rows() / ROWS_PER_COMBINATION)).contains(&combinations) {
            return Ok(None);
        }
        let Some(narrow) = self.narrow.get_or_init(|| self.narrowed().ok()) else {
            return Ok(None);
        };
        let evaluated = narrow.evaluate(&combine_entries(&coded, combinations)?);
        let Ok(values) = evaluated.and_then(|values| values.into_array(combinations)) else {
            self.has_failed.store(true, Relaxed);
            return Ok(None);
        };
        Ok(Some(results_by_row(&coded, values)?.into_array()?))
    }
}

/// A row for each combination of entries, with the last column changing fastest.
fn combine_entries(columns: &[Coded], combinations: usize) -> Result<RecordBatch> {
    let mut stride = combinations;
    let mut combined = Vec::new();
    for Coded { values, .. } in columns {
        stride /= values.len();
        let entries = (0..combinations).map(|row| (row / stride % values.len()) as u32);
        let column = match values.len() == combinations {
            true => values.clone(),
            false => take(values, &UInt32Array::from_iter_values(entries), None)?,
        };
        combined.push(("", column, true));
    }
    Ok(RecordBatch::try_from_iter_with_nullable(combined)?)
}

/// Gives each row the result of its combination.
fn results_by_row(columns: &[Coded], values: ArrayRef) -> Result<Coded> {
    let mut codes = columns[0].codes.clone();
    for column in &columns[1..] {
        let size = column.values.len() as u16;
        let pairs = codes.iter().zip(column.codes.iter());
        codes = pairs.map(|(earlier, own)| earlier * size + own).collect();
    }
    // Otherwise a chain of viral rules would square its dictionary at each step.
    if columns.len() > 1
        && can_be_coded(values.data_type())
        && let Some(distinct) = Coded::encode(&values, MOST_ENTRIES)?
    {
        let table = &distinct.codes[..];
        return Ok(Coded {
            codes: codes.iter().map(|code| table[usize::from(*code)]).collect(),
            values: distinct.values,
        });
    }
    Ok(Coded { codes, values })
}

impl PhysicalExpr for ByEntry {
    fn data_type(&self, schema: &Schema) -> Result<DataType> {
        Ok(value_type(&self.inner.data_type(schema)?).clone())
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(true)
    }

    // The default names the field by printing the whole expression, for each batch.
    fn return_field(&self, schema: &Schema) -> Result<FieldRef> {
        Ok(Arc::new(Field::new("", self.data_type(schema)?, true)))
    }

    fn evaluate(&self, rows: &RecordBatch) -> Result<ColumnarValue> {
        let array = match self.inner.downcast_ref::<Column>() {
            Some(column) => rows.column(column.index()).clone(),
            None => match self.by_entries(rows)? {
                Some(array) => array,
                None => return self.inner.evaluate(rows),
            },
        };
        Ok(ColumnarValue::Array(match self.keeps_codes {
            true => array,
            false => flat(&array)?,
        }))
    }

    fn children(&self) -> Vec<&Expr> {
        vec![&self.inner]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Expr>) -> Result<Expr> {
        Ok(Self::around(children.swap_remove(0), self.keeps_codes))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt_sql(f)
    }
}

impl fmt::Display for ByEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.inner, f)
    }
}

impl PartialEq for ByEntry {
    fn eq(&self, other: &Self) -> bool {
        self.inner.eq(&other.inner) && self.keeps_codes == other.keeps_codes
    }
}

impl Eq for ByEntry {}

impl Hash for ByEntry {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.inner.hash(state);
    }
}
