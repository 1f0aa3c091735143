//! Snapshots of what each step of planning makes of small scripts. No data is read.
//!
//! After a change to the planner, run them with `INSTA_UPDATE=always` and read the diff of `snapshots/`.

mod demand;
mod fusion;
mod lowering;
mod number_types;
mod stages;

use vtl_analyzer::ir::{NodeId, TypedProgram};
use vtl_analyzer::{Options, analyze};
use vtl_model::{Catalog, Component, Role, ScalarType, Structure};

fn catalog() -> Catalog {
    let id = |name, data_type| Component::new(name, Role::Identifier, data_type);
    let measure = |name, data_type| Component::new(name, Role::Measure, data_type);
    let key = id("K", ScalarType::String);
    let x = measure("X", ScalarType::Number);
    let datasets = [
        (
            "A",
            vec![key.clone(), id("N", ScalarType::Integer), x.clone()],
        ),
        (
            "B",
            vec![key.clone(), x.clone(), measure("Y", ScalarType::Integer)],
        ),
        ("C", vec![key.clone(), x.clone()]),
        ("S", vec![key, id("T", ScalarType::TimePeriod), x]),
    ];
    let mut catalog = Catalog::default();
    for (name, components) in datasets {
        catalog
            .datasets
            .insert(name.into(), Structure::new(components));
    }
    catalog
}

/// A query's program, and the node of its last result.
fn compile(query: &str) -> (TypedProgram, NodeId) {
    let parsed = vtl_parser::parse_query(query, 0, "result");
    assert_eq!(parsed.errors, [], "{query}");
    let mut program = TypedProgram::default();
    let analysis = analyze(
        &[parsed.script],
        &catalog(),
        &Options::default(),
        &mut program,
    );
    assert!(
        !analysis.has_errors(),
        "{query}\n{:#?}",
        analysis.diagnostics
    );
    (program, analysis.results.last().unwrap().node().unwrap())
}

/// Each script, and below it what `show` makes of its program and its last result.
fn describe(scripts: &[&str], show: impl Fn(&mut TypedProgram, NodeId) -> String) -> String {
    let mut text = String::new();
    for script in scripts {
        let (mut program, result) = compile(script);
        text += &format!("> {script}\n{}\n", show(&mut program, result));
    }
    text
}

/// The result's node after the rewrites, which is what the later steps get in a run.
fn fused(program: &mut TypedProgram, result: NodeId) -> NodeId {
    vtl_planner::fuse(program, &[result]).roots[0]
}
