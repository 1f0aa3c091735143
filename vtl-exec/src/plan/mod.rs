//! A physical plan as a plain value. Every choice is made, so whoever runs it needs no statistics.

mod display;
mod expression;
mod fragments;
pub mod wire;

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};
use vtl_model::Value;

pub(crate) use expression::Expression;
pub use fragments::Fragment;
pub(crate) use fragments::PARTS_OF_A_TASK;

use crate::step::Action;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub(crate) op: Op,
    pub(crate) inputs: Vec<Plan>,
    #[serde(with = "wire::schema")]
    pub schema: SchemaRef,
    pub(crate) parts: usize,
    /// An estimate.
    pub(crate) rows: usize,
    /// The rows to aim at in one part, which are fewer if they are large.
    pub(crate) part_rows: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Op {
    /// Some columns of one of the tables that come with the plan.
    Scan {
        table: usize,
        name: String,
        columns: Vec<usize>,
    },
    /// One row without columns.
    Unit,
    /// What is done to each batch, in order.
    Steps(Vec<PlannedStep>),
    /// The parts of one input after those of another.
    Concat,
    /// All parts as one.
    OnePart,
    /// A part for each range of keys.
    Ranges {
        columns: Vec<usize>,
        split_points: Arc<[Vec<Value>]>,
        reaches: Vec<Reach>,
    },
    /// A part for each bucket of hashes. With `refines`, each part of the input holds whole buckets.
    Hash {
        columns: Vec<usize>,
        refines: bool,
    },
    /// In a fragment, the place of a [`Op::Hash`] whose input is the fragment's input of this number.
    Receive {
        input: usize,
        columns: Vec<usize>,
    },
    Join(Join, Way),
    /// Reduces the rows of each part to states, where that makes them much fewer.
    PartialAggregate(Grouping),
    FinalAggregate(Grouping, Way),
    Window(Window, Way),
    /// Replaces each row with independent hashes of it, one in each column.
    Fingerprints,
    /// Gives a row for each part in which a fingerprint of the last column repeats.
    Repeats,
}

/// The parts of an exchange that the rows of one input part can fall in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Reach {
    pub buckets: Range<usize>,
    /// Whether the rows are in the order of those.
    pub ascends: bool,
}

/// How the rows of each key come to be in one part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Way {
    OnePart,
    Ranges,
    /// All parts of a join's first input share one index of the second.
    SharedIndex,
    Hashed,
    HashedAlready,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PlannedStep {
    pub action: Action<Expression>,
    #[serde(with = "wire::schema")]
    pub schema: SchemaRef,
}

/// The side of a join that streams past the index, and the side that is indexed.
pub(crate) const PROBE: usize = 0;
pub(crate) const BUILD: usize = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Join {
    pub kind: JoinKind,
    pub keys: [Vec<usize>; 2],
    /// The side and column of each result column.
    pub output: Vec<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Full,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Grouping {
    /// The keys are this many first columns of the input, as of the result.
    pub keys: usize,
    pub calls: Vec<(vtl_udf::Aggregate, Vec<Expression>)>,
    #[serde(with = "wire::schema")]
    pub results: SchemaRef,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Window {
    pub partition: Vec<usize>,
    /// Each call adds a column. Its arguments are columns or literals.
    pub calls: Vec<(vtl_udf::WindowCall, Vec<Expression>)>,
}

impl Plan {
    /// This node and all below it, each before its inputs, with its depth.
    fn nodes(&self) -> impl Iterator<Item = (usize, &Self)> {
        let mut pending = vec![(0, self)];
        std::iter::from_fn(move || {
            let (depth, node) = pending.pop()?;
            pending.extend(node.inputs.iter().rev().map(|input| (depth + 1, input)));
            Some((depth, node))
        })
    }

    /// The number of each table that it reads, with the columns that it reads.
    pub fn scans(&self) -> impl Iterator<Item = (usize, &[usize])> {
        self.nodes().filter_map(|(_, node)| match &node.op {
            Op::Scan { table, columns, .. } => Some((*table, &columns[..])),
            _ => None,
        })
    }
}
