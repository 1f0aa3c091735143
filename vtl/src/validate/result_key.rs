//! How the key of a failure leads to a point of the result that its check stands in.

use vtl_analyzer::checks::FailureColumns;
use vtl_analyzer::ir::{ExprId, ExprKind, NodeId, Op, TypedProgram};
use vtl_model::{Function, Role};

/// Where the values of a column first appear.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Column(NodeId, usize),
    /// An expression over the columns of this node.
    Computed(NodeId, ExprId),
}

fn origin(program: &TypedProgram, mut node: NodeId, mut column: usize) -> Origin {
    loop {
        let width = |node: NodeId| program.components(node).len();
        (node, column) = match &program[node].op {
            Op::Map {
                input,
                columns: made,
            }
            | Op::Aggregate {
                input, keys: made, ..
            } if column < made.len() => {
                // A full join takes its key from whichever side has the point.
                let value = match &program[made[column]].kind {
                    ExprKind::Call(Function::Coalesce, sides) => sides[0],
                    _ => made[column],
                };
                match program.as_column(value) {
                    Some(copied) => (*input, copied),
                    None => return Origin::Computed(*input, value),
                }
            }
            Op::Filter { input, .. } | Op::Window { input, .. } | Op::Unpivot { input, .. }
                if column < width(*input) =>
            {
                (*input, column)
            }
            Op::Join(join) => match column.checked_sub(width(join.sides[0].input)) {
                None => (join.sides[0].input, column),
                Some(on_right) => (join.sides[1].input, on_right),
            },
            _ => return Origin::Column(node, column),
        };
    }
}

/// Each identifier of the result, with its position in a failure's key if it has one. `None` if the statement computes
/// one from that key, as `timeshift` does.
pub(super) fn result_key(
    program: &TypedProgram,
    result: NodeId,
    failures: &FailureColumns,
) -> Option<Vec<(String, Option<usize>)>> {
    let of_failure = &program.components(failures.node)[..failures.identifiers];
    let origins = (0..of_failure.len()).map(|column| origin(program, failures.node, column));
    let origins = Vec::from_iter(origins);
    let is_made_of_key = |own: Origin| {
        let Origin::Computed(input, value) = own else {
            return false;
        };
        let mut parts = program.reachable(&[value]).into_iter();
        parts.any(|part| {
            let column = program.as_column(part);
            column.is_some_and(|column| origins.contains(&origin(program, input, column)))
        })
    };
    let entry = |column: usize| {
        let name = &program.components(result)[column].name;
        let own = origin(program, result, column);
        let position = match origins.iter().position(|other| *other == own) {
            None if is_made_of_key(own) => return None,
            None => of_failure.iter().position(|other| other.name == *name),
            found => found,
        };
        Some((name.clone(), position))
    };
    let identifiers = program[result].structure.positions(Role::Identifier);
    identifiers.into_iter().map(entry).collect()
}
