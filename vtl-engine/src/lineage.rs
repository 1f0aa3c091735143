//! The lineage of results. The analyzer traces the VTL, and this traces the SQL of `eval` routines for it.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, TableReference};
use datafusion::datasource::empty::EmptyTable;
use datafusion::logical_expr::{Distinct, Expr, JoinType, LogicalPlan};
use vtl_analyzer::ir::{NodeId, Op};
use vtl_analyzer::lineage::{self, RoutineSource, RoutineSources, SourceComponent};
use vtl_model::names::{self, Lookup};
use vtl_model::{Component, Diagnostic, ScalarType};

use crate::Executable;

type Sources = BTreeSet<RoutineSource>;

impl Executable {
    /// The sources of each component of these results, which must be determined. It reads no row.
    pub async fn lineage(
        &self,
        results: &[usize],
    ) -> Result<Vec<Vec<Vec<SourceComponent<'_>>>>, Diagnostic> {
        let roots = self.roots(results)?;
        let mut routines = RoutineSources::new();
        for node in lineage::nodes(&self.analyzed.program, &roots) {
            routines.extend(
                self.routine_sources(node)
                    .await
                    .map(|sources| (node, sources)),
            );
        }
        Ok(lineage::trace(&self.analyzed.program, &roots, &routines))
    }

    /// The sources of each column of a routine. `None` if the node is no routine, or its SQL cannot be followed.
    async fn routine_sources(&self, node: NodeId) -> Option<Vec<Vec<RoutineSource>>> {
        let Op::Eval {
            routine,
            operands,
            parameters,
        } = &self.analyzed.program[node].op
        else {
            return None;
        };
        let context = self.backend().bare_context().ok()?;
        let mut query = Query {
            tables: HashMap::new(),
            parameters: parameters.len(),
        };
        for (position, (names, operand)) in operands.iter().enumerate() {
            let fields: Vec<Field> = self
                .analyzed
                .program
                .components(*operand)
                .iter()
                .map(field)
                .collect();
            let table = Arc::new(EmptyTable::new(Arc::new(Schema::new(fields))));
            for name in names {
                if *query.tables.entry(name).or_insert(position) == position {
                    // An operand may have one name twice.
                    _ = context.register_table(TableReference::bare(name.as_str()), table.clone());
                }
            }
        }
        // This only plans, whatever kind of statement the routine is.
        let state = context.state();
        let plan = state
            .create_logical_plan(&self.catalog().routines[routine].body)
            .await
            .ok()?;
        let columns = query.trace(&plan)?.columns;
        let returned = |component: &Component| {
            let names = plan
                .schema()
                .fields()
                .iter()
                .map(|field| field.name().as_str());
            match names::lookup(&component.name, false, names.zip(&columns)) {
                Lookup::Found(sources) => Some(sources),
                _ => columns.first().filter(|_| component.name.is_empty()),
            }
            .map(|sources| sources.iter().copied().collect())
        };
        self.analyzed
            .program
            .components(node)
            .iter()
            .map(returned)
            .collect()
    }
}

/// A column that SQL can treat as it does the component's.
fn field(component: &Component) -> Field {
    let data_type = match component.data_type {
        ScalarType::Integer => DataType::Int64,
        ScalarType::Number => DataType::Float64,
        ScalarType::Boolean => DataType::Boolean,
        ScalarType::Date => DataType::Date32,
        _ => DataType::Utf8,
    };
    Field::new(&component.name, data_type, true)
}

struct Query<'a> {
    /// The operand that each name stands for.
    tables: HashMap<&'a str, usize>,
    parameters: usize,
}

#[derive(Default)]
struct TracedRelation {
    columns: Vec<Sources>,
    /// The sources that the number of rows depends on.
    rows: Sources,
}

impl Query<'_> {
    fn trace(&self, plan: &LogicalPlan) -> Option<TracedRelation> {
        let inputs = plan.inputs();
        let mut traced = inputs
            .iter()
            .map(|input| self.trace(input))
            .collect::<Option<Vec<_>>>()?
            .into_iter();
        let mut relation = traced.next().unwrap_or_default();
        let values = |exprs: &[Expr], input: &TracedRelation| -> Option<Vec<Sources>> {
            exprs
                .iter()
                .map(|expr| self.value(expr, inputs[0].schema(), input))
                .collect()
        };
        match plan {
            LogicalPlan::TableScan(scan) => {
                let operand = *self.tables.get(scan.table_name.table())?;
                let column =
                    |position| Sources::from([RoutineSource::Component { operand, position }]);
                relation.columns = (0..plan.schema().fields().len()).map(column).collect();
                relation.rows.insert(RoutineSource::Points { operand });
            }
            LogicalPlan::Projection(projection) => {
                relation.columns = values(&projection.expr, &relation)?
            }
            LogicalPlan::Aggregate(aggregate) => {
                let keys = values(&aggregate.group_expr, &relation)?;
                let calls = &aggregate.aggr_expr;
                let rows = keys.iter().flatten().copied().collect();
                relation = TracedRelation {
                    columns: [keys, values(calls, &relation)?].concat(),
                    rows,
                };
            }
            LogicalPlan::Window(window) => {
                let added = values(&window.window_expr, &relation)?;
                relation.columns.extend(added);
            }
            LogicalPlan::Join(join) => match join.join_type {
                JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full => {
                    let right = traced.next()?;
                    relation.columns.extend(right.columns);
                    relation.rows.extend(right.rows);
                }
                JoinType::LeftSemi | JoinType::LeftAnti => {}
                _ => return None,
            },
            LogicalPlan::Union(_) => {
                for other in traced {
                    relation
                        .columns
                        .iter_mut()
                        .zip(other.columns)
                        .for_each(|(own, other)| own.extend(other));
                    relation.rows.extend(other.rows);
                }
            }
            LogicalPlan::Filter(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Limit(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Distinct(Distinct::All(_))
            | LogicalPlan::EmptyRelation(_) => {}
            _ => return None,
        }
        // Grouping sets, for one, have columns that no expression stands for.
        (relation.columns.len() == plan.schema().fields().len()).then_some(relation)
    }

    fn value(&self, expr: &Expr, schema: &DFSchema, input: &TracedRelation) -> Option<Sources> {
        let mut sources = Some(Sources::new());
        let visit = |part: &Expr| {
            let of_all = |exprs: &mut dyn Iterator<Item = &Expr>| -> Option<Sources> {
                let each = exprs
                    .map(|expr| self.value(expr, schema, input))
                    .collect::<Option<Vec<_>>>()?;
                Some(each.into_iter().flatten().collect())
            };
            let or_rows = |found: Sources| {
                if found.is_empty() {
                    input.rows.clone()
                } else {
                    found
                }
            };
            let found = match part {
                Expr::Column(column) => schema
                    .maybe_index_of_column(column)
                    .map(|at| input.columns[at].clone()),
                Expr::Placeholder(placeholder) => self.parameter(&placeholder.id),
                Expr::AggregateFunction(call) => of_all(&mut call.params.args.iter()).map(or_rows),
                // A window function without arguments is a rank.
                Expr::WindowFunction(call) if call.params.args.is_empty() => {
                    of_all(&mut call.params.order_by.iter().map(|key| &key.expr))
                }
                Expr::WindowFunction(call) => of_all(&mut call.params.args.iter()).map(or_rows),
                Expr::ScalarSubquery(_)
                | Expr::InSubquery(_)
                | Expr::Exists(_)
                | Expr::SetComparison(_) => None,
                _ => return Ok(TreeNodeRecursion::Continue),
            };
            sources = sources.take().zip(found).map(|(mut all, mut found)| {
                all.append(&mut found);
                all
            });
            Ok(TreeNodeRecursion::Jump)
        };
        expr.apply(visit).ok()?;
        sources
    }

    fn parameter(&self, name: &str) -> Option<Sources> {
        let position = name
            .strip_prefix('$')?
            .parse::<usize>()
            .ok()?
            .checked_sub(1)?;
        (position < self.parameters).then(|| Sources::from([RoutineSource::Parameter(position)]))
    }
}
