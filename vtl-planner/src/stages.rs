//! Decides where the graph is cut into plans. A plan is a tree, so a node with two users is
//! computed once and stored.

use std::collections::{BTreeSet, HashMap};

use vtl_analyzer::ir::{NodeId, Op, TypedProgram};

/// A deeper plan is cut, since planning and polling take time and stack in proportion to the depth.
const DEEPEST_PLAN: usize = 40;

/// The nodes to compute and store before their users run. `can_repeat` tells the scans that are
/// cheap to run again.
pub fn stored_nodes(
    program: &TypedProgram,
    roots: &[NodeId],
    can_repeat: impl Fn(NodeId) -> bool,
) -> BTreeSet<NodeId> {
    let nodes = program.upstream(roots);
    let mut users: HashMap<NodeId, usize> = HashMap::new();
    let mut stored = BTreeSet::new();
    for used in nodes
        .iter()
        .flat_map(|node| program[*node].op.inputs())
        .chain(roots.iter().copied())
    {
        *users.entry(used).or_default() += 1;
    }
    for &node in &nodes {
        stored.extend(program.fetches(node));
        if let Op::Eval { operands, .. } = &program[node].op {
            stored.extend(operands.iter().map(|(_, operand)| *operand).chain([node]));
        }
    }
    let mut depths: HashMap<NodeId, usize> = HashMap::new();
    for node in nodes {
        let op = &program[node].op;
        let depth = 1 + op
            .inputs()
            .iter()
            .filter(|input| !stored.contains(input))
            .map(|input| depths[input])
            .max()
            .unwrap_or(0);
        let is_free = matches!(op, Op::Unit) || (matches!(op, Op::Scan(_)) && can_repeat(node));
        if depth > DEEPEST_PLAN || (users.get(&node).is_some_and(|users| *users > 1) && !is_free) {
            stored.insert(node);
        }
        depths.insert(node, depth);
    }
    stored
}

/// The nodes that a stage computes, and the stored ones that it reads.
pub fn stage_members(
    program: &TypedProgram,
    root: NodeId,
    is_stored: impl Fn(NodeId) -> bool,
) -> (BTreeSet<NodeId>, BTreeSet<NodeId>) {
    let mut computed = BTreeSet::new();
    let mut read = BTreeSet::new();
    let mut pending = vec![root];
    while let Some(node) = pending.pop() {
        if is_stored(node) {
            read.insert(node);
        } else if computed.insert(node) {
            pending.extend(
                program[node]
                    .op
                    .inputs()
                    .into_iter()
                    .chain(program.fetches(node)),
            );
        }
    }
    (computed, read)
}
