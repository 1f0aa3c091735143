//! Finding columns by name. DataFusion searches a schema from its start, which is quadratic for a wide data set.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{self, DFSchema};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;

/// Up to this many columns, a search costs less than an index.
const NARROW: usize = 64;

pub(crate) struct ColumnLookup<'a> {
    schema: &'a DFSchema,
    /// The position of each name. It is built only for a wide schema whose names are all distinct.
    index: Option<HashMap<&'a str, usize>>,
}

impl<'a> ColumnLookup<'a> {
    pub fn of(schema: &'a DFSchema) -> Self {
        let fields = schema.fields();
        let index: Option<HashMap<_, _>> = (fields.len() > NARROW).then(|| {
            fields
                .iter()
                .map(|field| field.name().as_str())
                .zip(0..)
                .collect()
        });
        Self {
            schema,
            index: index.filter(|index| index.len() == fields.len()),
        }
    }

    pub fn position(&self, column: &common::Column) -> Option<usize> {
        match &self.index {
            Some(index) => index.get(column.name()).copied(),
            None => self.schema.maybe_index_of_column(column),
        }
    }

    /// Compiles an expression whose result is flat.
    pub fn compile(&self, expr: &Expr) -> Result<Arc<dyn PhysicalExpr>> {
        vtl_udf::over_codes(self.compile_for_flat_rows(expr)?, false)
    }

    /// Compiles an expression whose result may be coded.
    pub fn compile_coded(&self, expr: &Expr) -> Result<Arc<dyn PhysicalExpr>> {
        vtl_udf::over_codes(self.compile_for_flat_rows(expr)?, true)
    }

    /// With a wide schema, it compiles against just the columns that the expression reads, and
    /// then restores their real positions.
    fn compile_for_flat_rows(&self, expr: &Expr) -> Result<Arc<dyn PhysicalExpr>> {
        let read = |_| {
            expr.column_refs()
                .into_iter()
                .map(|column| self.position(column))
                .collect::<Option<BTreeSet<_>>>()
        };
        let Some(read) = self
            .index
            .as_ref()
            .and_then(read)
            .filter(|read| read.len() <= NARROW)
        else {
            return vtl_udf::compile(expr, self.schema);
        };
        let read = Vec::from_iter(read);
        let fields: Vec<_> = read
            .iter()
            .map(|position| self.schema.fields()[*position].clone())
            .collect();
        let qualifiers = read
            .iter()
            .map(|position| self.schema.qualified_field(*position).0.cloned())
            .collect();
        let narrow = DFSchema::from_field_specific_qualified_schema(
            qualifiers,
            &Arc::new(Schema::new(fields)),
        )?;
        let repointed =
            vtl_udf::compile(expr, &narrow)?.transform_up(|part| {
                Ok(match part.downcast_ref::<Column>() {
                    Some(column) => Transformed::yes(Arc::new(Column::new(
                        column.name(),
                        read[column.index()],
                    )) as _),
                    None => Transformed::no(part),
                })
            })?;
        Ok(repointed.data)
    }
}
