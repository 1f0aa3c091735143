//! Quicker ways to evaluate some of DataFusion's own predicates. Plans keep the originals, so that
//! a host can prune by them.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StringViewArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{and_kleene, or_kleene};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{ColumnarValue, Operator};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Literal};
use vtl_arrow::INLINE_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Test {
    /// Evaluates both sides everywhere. DataFusion's `AND` copies the rows that the left side
    /// leaves undecided, which costs more than most right sides.
    And,
    Or,
    /// Equality with a short string is equality of views, which needs no branch.
    View {
        view: u128,
        is_equal: bool,
    },
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Shortcut {
    test: Test,
    operands: Vec<Arc<dyn PhysicalExpr>>,
}

pub fn with_shortcuts(
    expr: Arc<dyn PhysicalExpr>,
    schema: &Schema,
) -> Result<Arc<dyn PhysicalExpr>> {
    let replaced = expr.transform_up(|expr| {
        Ok(
            match expr
                .downcast_ref::<BinaryExpr>()
                .and_then(|binary| Shortcut::of(binary, schema))
            {
                Some(shortcut) => Transformed::yes(Arc::new(shortcut) as Arc<dyn PhysicalExpr>),
                None => Transformed::no(expr),
            },
        )
    });
    Ok(replaced?.data)
}

impl Shortcut {
    fn of(binary: &BinaryExpr, schema: &Schema) -> Option<Self> {
        let left = binary.left().clone();
        let right = binary.right().clone();
        let data_type = left.data_type(schema).ok()?;
        if data_type.is_null() || right.data_type(schema).ok()? != data_type {
            return None;
        }
        match (
            binary.op(),
            binary.right().downcast_ref::<Literal>().map(Literal::value),
        ) {
            (Operator::And, _) => Some(Self {
                test: Test::And,
                operands: vec![left, right],
            }),
            (Operator::Or, _) => Some(Self {
                test: Test::Or,
                operands: vec![left, right],
            }),
            (Operator::Eq | Operator::NotEq, Some(ScalarValue::Utf8View(Some(text))))
                if text.len() <= INLINE_BYTES as usize =>
            {
                let view = StringViewArray::from_iter_values([text]).views()[0];
                Some(Self {
                    test: Test::View {
                        view,
                        is_equal: *binary.op() == Operator::Eq,
                    },
                    operands: vec![left],
                })
            }
            _ => None,
        }
    }
}

fn views_equal(views: &[u128], wanted: u128) -> BooleanBuffer {
    let byte = |views: &[u128]| {
        views
            .iter()
            .rev()
            .fold(0u8, |byte, view| byte << 1 | u8::from(*view == wanted))
    };
    let (whole, rest) = views.as_chunks::<8>();
    let bytes: Vec<u8> = whole
        .iter()
        .map(|views| byte(views))
        .chain([byte(rest)])
        .collect();
    BooleanBuffer::new(bytes.into(), 0, views.len())
}

impl PhysicalExpr for Shortcut {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(true)
    }

    fn evaluate(&self, rows: &RecordBatch) -> Result<ColumnarValue> {
        let operand = |position: usize| -> Result<ArrayRef> {
            self.operands[position]
                .evaluate(rows)?
                .into_array(rows.num_rows())
        };
        let result = match self.test {
            Test::And => and_kleene(operand(0)?.as_boolean(), operand(1)?.as_boolean())?,
            Test::Or => or_kleene(operand(0)?.as_boolean(), operand(1)?.as_boolean())?,
            Test::View { view, is_equal } => {
                let texts = operand(0)?;
                let equal = views_equal(texts.as_string_view().views(), view);
                BooleanArray::new(
                    if is_equal { equal } else { !&equal },
                    texts.nulls().cloned(),
                )
            }
        };
        Ok(ColumnarValue::Array(Arc::new(result)))
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        self.operands.iter().collect()
    }

    fn with_new_children(
        self: Arc<Self>,
        operands: Vec<Arc<dyn PhysicalExpr>>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        Ok(Arc::new(Self {
            test: self.test,
            operands,
        }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Shortcut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:?}({})",
            self.test,
            self.operands
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        )
    }
}

#[cfg(test)]
mod tests {
    use datafusion::common::DFSchema;
    use datafusion::execution::context::ExecutionProps;
    use datafusion::logical_expr::{col, lit};
    use datafusion::physical_expr::create_physical_expr;

    use super::*;

    #[test]
    fn agrees_with_datafusion() {
        let texts = [
            Some("EUR"),
            None,
            Some(""),
            Some("EURO"),
            Some("twelve bytes"),
            Some("twelve bytes and more"),
        ];
        let column = |step: usize| -> ArrayRef {
            Arc::new(
                (0..77)
                    .map(|row| texts[row / step % texts.len()])
                    .collect::<StringViewArray>(),
            )
        };
        let rows = RecordBatch::try_from_iter([("a", column(1)), ("b", column(6))])
            .unwrap()
            .slice(3, 70);
        let schema = DFSchema::try_from(rows.schema()).unwrap();
        for text in texts {
            let text = lit(ScalarValue::Utf8View(text.map(String::from)));
            let equal = col("a").eq(text.clone());
            let unequal = col("b").not_eq(text);
            for expr in [
                equal.clone().and(unequal.clone()),
                equal.clone().or(unequal.clone()),
                equal,
                unequal,
            ] {
                let plain = create_physical_expr(
                    &expr,
                    &schema,
                    &ExecutionProps::new(),
                    &Default::default(),
                )
                .unwrap();
                let result = |expr: Arc<dyn PhysicalExpr>| {
                    expr.evaluate(&rows).unwrap().into_array(70).unwrap()
                };
                assert_eq!(
                    &result(with_shortcuts(plain.clone(), rows.schema_ref()).unwrap()),
                    &result(plain),
                    "{expr}"
                );
            }
        }
    }
}
