//! The DataFusion plans, and the Arrow types of their results, for inputs whose Numbers are `Decimal128(10, 2)`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::datasource::empty::EmptyTable;
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ScalarUDF};
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_model::{Component, ScalarType, Value};
use vtl_planner::{Demand, Environment, Lowerer, Repr, SourceTable};

use crate::{describe, fused};

struct EmptyInputs<'a>(&'a TypedProgram);

fn repr(component: &Component) -> Repr {
    match component.data_type {
        ScalarType::Number => Repr::new(ScalarType::Number, DataType::Decimal128(10, 2)),
        other => Repr::widest(other),
    }
}

impl Environment for EmptyInputs<'_> {
    fn source(&mut self, node: NodeId, demand: &Demand) -> Result<Option<SourceTable>> {
        let Op::Scan(name) = &self.0[node].op else {
            return Ok(None);
        };
        let components = self.0.components(node);
        let fields = components
            .iter()
            .map(|own| Field::new(&own.name, repr(own).arrow, own.nullable));
        let schema = Schema::new(fields.collect::<Vec<_>>());
        Ok(Some(SourceTable {
            name: name.clone(),
            provider: Arc::new(EmptyTable::new(Arc::new(schema))),
            columns: demand
                .columns
                .iter()
                .map(|&column| (column, repr(&components[column])))
                .collect(),
        }))
    }

    fn fetched(&self, _: NodeId) -> &[Value] {
        &[]
    }

    fn is_dry(&self) -> bool {
        false
    }

    fn held_as(&self, _: NodeId) -> Option<Repr> {
        None
    }

    /// A limit that drops no row marks the place in the snapshot.
    fn barrier(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        LogicalPlanBuilder::from(plan).limit(0, None)?.build()
    }

    fn host_function(&self, _: &str) -> Option<Arc<ScalarUDF>> {
        None
    }
}

/// Drops the hash from names such as `vtl_add_1a2b3c4d(`, since it may change with the version of Rust.
fn without_hashes(plan: &str) -> String {
    let is_hash = |text: &str| text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let pieces = plan.split('(').map(|piece| match piece.rsplit_once('_') {
        Some((name, suffix)) if is_hash(suffix) => name,
        _ => piece,
    });
    pieces.collect::<Vec<_>>().join("(")
}

fn plans(scripts: &[&str], doubles: bool) -> String {
    describe(scripts, |program, result| {
        let root = fused(program, result);
        let demand = Demand::all(program, root);
        let (plan, reprs) = Lowerer::new(doubles)
            .lower(program, &mut EmptyInputs(program), root, &demand)
            .unwrap();
        let columns = program.components(result).iter().zip(reprs);
        let types: Vec<String> = columns
            .map(|(own, repr)| format!("{} {}", own.name, repr.arrow))
            .collect();
        let plan = without_hashes(&plan.display_indent().to_string());
        format!("{plan}\n-> {}\n", types.join(", "))
    })
}

#[test]
fn expressions() {
    let scripts = [
        "C[calc P := X + 0.005, Q := X * X, R := X / 3, U := round(X, 1)][drop X]",
        "C * (1 + 2 * 3)",
        r#"A[filter K = "a" and N >= 2]"#,
        "C[calc X := if X = 0 then 0 else 1 / X]",
        "1 / C[filter X <> 0]",
    ];
    insta::assert_snapshot!(plans(&scripts, false));
}

#[test]
fn relations() {
    let scripts = [
        "A + C",
        "left_join(A, B[keep Y] as b)",
        "A[aggr P := sum(X), Q := avg(X), R := count() group by K]",
        "lag(A, 1 over (partition by K order by N))",
        "union(C, B#X)",
        "B[unpivot M, V]",
    ];
    insta::assert_snapshot!(plans(&scripts, false));
}

#[test]
fn every_number_as_a_double() {
    insta::assert_snapshot!(plans(&["sum(A * 1.5 group by K)"], true));
}
