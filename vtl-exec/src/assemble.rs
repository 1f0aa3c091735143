//! Makes the operators that run a plan.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use parking_lot::Mutex;

use crate::aggregate::{final_aggregate, partial_aggregate};
use crate::exchange::exchange;
use crate::join::{SharedIndex, join};
use crate::operator::{Operator, batch, from_fn, stream_of};
use crate::pipeline::pipeline;
use crate::plan::{Op, Reach, Way};
use crate::repeats::{fingerprints, repeats};
use crate::route::Route;
use crate::window::window;
use crate::{BoundPlan, Fragment, Plan, Runtime, ordered};

/// Opens some columns of the table with a number.
type OpenTable<'a> = &'a mut dyn FnMut(usize, &[usize]) -> Result<Operator>;

/// The indexes of a plan's shared join sides, by the number of the join. Tasks of one fragment can use the same ones.
#[derive(Default)]
pub struct SharedIndexes(Mutex<HashMap<usize, SharedIndex>>);

struct Assembler<'a> {
    open_table: OpenTable<'a>,
    /// What a fragment's task has received from each of its inputs, as one part.
    received: &'a [Operator],
    indexes: &'a SharedIndexes,
    joins: usize,
    runtime: &'a Arc<Runtime>,
}

impl BoundPlan {
    /// The operator that runs the whole plan in this process.
    pub fn open(&self, runtime: &Arc<Runtime>) -> Result<Operator> {
        let mut assembler = Assembler {
            open_table: &mut |table, columns| self.tables[&table].open(columns),
            received: &[],
            indexes: &SharedIndexes::default(),
            joins: 0,
            runtime,
        };
        assembler.operator(&self.plan, 0..self.plan.parts)
    }
}

impl Fragment {
    /// The operator that gives the parts of one task. `received` has the task's rows from each input.
    pub fn open(
        &self,
        task: usize,
        open_table: OpenTable<'_>,
        received: &[Operator],
        indexes: &SharedIndexes,
        runtime: &Arc<Runtime>,
    ) -> Result<Operator> {
        let share = Self::share(self.plan.parts, self.tasks, task);
        let mut assembler = Assembler {
            open_table,
            received,
            indexes,
            joins: 0,
            runtime,
        };
        let whole = assembler.operator(&self.plan, share.clone())?;
        Ok(from_fn(share.len(), move |part| {
            whole.clone().read(share.start + part)
        }))
    }
}

impl Assembler<'_> {
    /// Only the `wanted` parts of the operator may be read.
    fn operator(&mut self, node: &Plan, wanted: Range<usize>) -> Result<Operator> {
        let mut inputs = Vec::new();
        for (input, offset) in node.inputs.iter().zip(node.offsets_of_inputs()) {
            let own = |part: usize, offset| part.saturating_sub(offset).min(input.parts);
            let wanted = match offset {
                Some(offset) => own(wanted.start, offset)..own(wanted.end, offset),
                None => 0..input.parts,
            };
            inputs.push(self.operator(input, wanted)?);
        }
        let runtime = self.runtime.with_part_rows(node.part_rows);
        let input = || inputs[0].clone();
        let by_hash = |columns: &[usize]| Route::Hash {
            columns: columns.to_vec(),
            buckets: node.parts,
        };
        let unsorted = |buckets| Reach {
            buckets,
            ascends: false,
        };
        let partitioned = |input, route, reaches| {
            let width = node.schema.fields().len();
            exchange(input, route, reaches, wanted.clone(), width, &runtime)
        };
        Ok(match &node.op {
            Op::Scan { table, columns, .. } => (self.open_table)(*table, columns)?,
            Op::Unit => {
                let row = batch(&node.schema, vec![], 1)?;
                from_fn(1, move |_| stream_of([row.clone()]))
            }
            Op::Steps(steps) => pipeline(input(), &node.inputs[0].schema, steps, node.part_rows)?,
            Op::Concat => concat(inputs),
            Op::OnePart => {
                let input = input();
                from_fn(1, move |_| ordered(input.clone(), &runtime))
            }
            Op::Ranges {
                columns,
                split_points,
                reaches,
            } => {
                let route = Route::Range {
                    columns: columns.clone(),
                    split_points: split_points.clone(),
                };
                partitioned(input(), route, reaches.clone())
            }
            Op::Hash { columns, refines } => {
                let count = node.inputs[0].parts;
                let reach = |part: usize| match refines {
                    true => unsorted(node.parts / count * part..node.parts / count * (part + 1)),
                    false => unsorted(0..node.parts),
                };
                partitioned(input(), by_hash(columns), (0..count).map(reach).collect())
            }
            Op::Receive { input, columns } => {
                let missing = || internal_datafusion_err!("a fragment lacks an input");
                let rows = self.received.get(*input).ok_or_else(missing)?.clone();
                partitioned(rows, by_hash(columns), vec![unsorted(wanted.clone())])
            }
            Op::Join(own, way) => {
                self.joins += 1;
                let index = || self.indexes.0.lock().entry(self.joins).or_default().clone();
                let whole = (*way == Way::SharedIndex).then(index);
                join(node, own, whole, [input(), inputs[1].clone()], runtime)
            }
            Op::PartialAggregate(own) => {
                partial_aggregate(input(), &node.inputs[0].schema, own, runtime)?
            }
            Op::FinalAggregate(own, _) => {
                final_aggregate(input(), &node.inputs[0].schema, own, runtime)?
            }
            Op::Window(own, _) => window(node, own, input(), runtime)?,
            Op::Fingerprints => fingerprints(input(), node.schema.clone()),
            Op::Repeats => repeats(input(), &runtime),
        })
    }
}

fn concat(inputs: Vec<Operator>) -> Operator {
    let parts: Vec<(Operator, usize)> = inputs
        .iter()
        .flat_map(|input| (0..input.parts()).map(|part| (input.clone(), part)))
        .collect();
    from_fn(parts.len(), move |part| {
        let (input, part) = &parts[part];
        input.clone().read(*part)
    })
}
