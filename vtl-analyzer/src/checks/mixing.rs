//! Whether the figures at one reporter's points are computed from the data of other reporters.

use std::collections::{BTreeSet, HashMap};

use vtl_model::Function;
use vtl_model::names::{self, Lookup};

use crate::ir::{ExprId, ExprKind, Join, NodeId, Op, Summary, TypedProgram};

/// Whose data a node's points are made from.
#[derive(Clone, Debug)]
enum Origin {
    /// No input that has reporters, as with a table of thresholds.
    Nobody,
    /// Each point is from one reporter, whom these columns name.
    One(BTreeSet<usize>),
    Several,
}

/// Whether a point of a node may have figures from another reporter than the one in its column `reporter`.
pub fn mixes_reporters(program: &TypedProgram, node: NodeId, reporter: usize) -> bool {
    let name = &program.components(node)[reporter].name;
    let mut origins = HashMap::new();
    for own in program.upstream(&[node]) {
        let origin = origin(program, own, name, &origins);
        origins.insert(own, origin);
    }
    match &origins[&node] {
        Origin::Nobody => false,
        Origin::One(columns) => !columns.contains(&reporter),
        Origin::Several => true,
    }
}

fn origin(
    program: &TypedProgram,
    node: NodeId,
    name: &str,
    known: &HashMap<NodeId, Origin>,
) -> Origin {
    let op = &program[node].op;
    let is_someones = |node: &NodeId| !matches!(known[node], Origin::Nobody);
    // The frequency or the span of all series is no figure.
    let fetches_figure = |part: &ExprId| matches!(&program[*part].kind, ExprKind::Fetch(from, Summary::Only) if is_someones(from));
    if program
        .reachable(&op.expressions())
        .iter()
        .any(fetches_figure)
    {
        return Origin::Several;
    }
    let naming = |values: &[ExprId], columns: &BTreeSet<usize>| -> BTreeSet<usize> {
        let positions = 0..values.len();
        positions
            .filter(|at| names_reporter(program, values[*at], columns))
            .collect()
    };
    match (op, op.inputs().first().map(|input| &known[input])) {
        (Op::Scan(_), _) => {
            let components = program.components(node).iter().zip(0..);
            match names::lookup(
                name,
                false,
                components.map(|(own, at)| (own.name.as_str(), at)),
            ) {
                Lookup::Found(column) => Origin::One([column].into()),
                _ => Origin::Nobody,
            }
        }
        (Op::Join(join), _) => of_join(program, join, known),
        (Op::Concat(inputs), _) => {
            let merge = |all, own: &Origin| match (all, own) {
                (Origin::Nobody, own) => own.clone(),
                (all, Origin::Nobody) => all,
                (Origin::One(all), Origin::One(own)) => Origin::One(&all & own),
                _ => Origin::Several,
            };
            inputs
                .iter()
                .map(|input| &known[input])
                .fold(Origin::Nobody, merge)
        }
        (Op::Eval { .. }, _) if op.inputs().iter().any(is_someones) => Origin::Several,
        (
            Op::Map {
                columns: values, ..
            },
            Some(Origin::One(columns)),
        ) => Origin::One(naming(values, columns)),
        (Op::Aggregate { keys, .. }, Some(Origin::One(columns))) => match naming(keys, columns) {
            kept if kept.is_empty() => Origin::Several,
            kept => Origin::One(kept),
        },
        (Op::Window { partition, .. }, Some(Origin::One(columns)))
            if naming(partition, columns).is_empty() =>
        {
            Origin::Several
        }
        (_, input) => input.cloned().unwrap_or(Origin::Nobody),
    }
}

fn of_join(program: &TypedProgram, join: &Join, known: &HashMap<NodeId, Origin>) -> Origin {
    let [left, right] = &join.sides;
    let offset = program.components(left.input).len();
    let shifted = |columns: &BTreeSet<usize>| -> BTreeSet<usize> {
        columns.iter().map(|column| column + offset).collect()
    };
    match (&known[&left.input], &known[&right.input]) {
        (own, Origin::Nobody) => own.clone(),
        (Origin::Nobody, Origin::One(columns)) => {
            // The other side's keys have the same values, and a result may take its identifiers from there.
            let pairs = left.keys.iter().zip(&right.keys);
            let paired = pairs.filter(|(_, own)| names_reporter(program, **own, columns));
            let mut columns = shifted(columns);
            columns.extend(paired.filter_map(|(other, _)| program.as_column(*other)));
            Origin::One(columns)
        }
        (Origin::One(of_left), Origin::One(of_right)) => {
            let matches_reporters = left.keys.iter().zip(&right.keys).any(|(a, b)| {
                names_reporter(program, *a, of_left) && names_reporter(program, *b, of_right)
            });
            match matches_reporters {
                true => Origin::One(of_left | &shifted(of_right)),
                false => Origin::Several,
            }
        }
        _ => Origin::Several,
    }
}

/// Whether a value is one of the columns or, as after a full join, the first of them that is not null.
fn names_reporter(program: &TypedProgram, value: ExprId, columns: &BTreeSet<usize>) -> bool {
    match &program[value].kind {
        ExprKind::Column(column) => columns.contains(column),
        ExprKind::Call(Function::Coalesce, operands) => operands
            .iter()
            .all(|operand| names_reporter(program, *operand, columns)),
        _ => false,
    }
}
