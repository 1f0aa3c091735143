//! Cuts a plan at its hash exchanges, and shares the parts of each fragment among tasks.

use std::collections::BTreeSet;
use std::ops::Range;

use datafusion::common::internal_err;
use datafusion::error::Result;
use serde::{Deserialize, Serialize};

use super::{BUILD, Op, Plan, Way};
use crate::Routing;

/// At each end of its range, a task reads a part that its neighbour reads too, so ranges should not be short.
pub(crate) const PARTS_OF_A_TASK: usize = 16;
const FEWEST_TASKS: usize = 4;
/// A shuffle has a piece for each pair of a sending and a receiving task.
const MOST_TASKS: usize = 512;

/// A plan without a hash exchange. Each of its tasks computes a range of its parts.
#[derive(Debug, Serialize, Deserialize)]
pub struct Fragment {
    pub plan: Plan,
    pub tasks: usize,
    /// The positions of the fragments whose rows it receives. They come before it.
    pub inputs: Vec<usize>,
    /// How its rows are sent on. The last fragment has the result, and sends nothing.
    pub routing: Option<Routing>,
}

impl Fragment {
    /// The fragments of a plan for several machines, each after its inputs.
    pub fn all_of(plan: Plan) -> Result<Vec<Self>> {
        let mut fragments = Vec::new();
        add(plan, None, &mut fragments)?;
        Ok(fragments)
    }

    /// How many tasks to make of this many parts, whose rows would fill `usual_parts` of the usual size.
    pub fn task_count(parts: usize, usual_parts: usize) -> usize {
        let tasks = usual_parts.div_ceil(PARTS_OF_A_TASK);
        tasks.clamp(FEWEST_TASKS, MOST_TASKS).min(parts)
    }

    /// The numbers of the tables that are read for its shared indexes.
    pub fn indexed_tables(&self) -> BTreeSet<usize> {
        let nodes = self.plan.nodes().map(|(_, node)| node);
        let joins = nodes.filter(|node| matches!(node.op, Op::Join(_, Way::SharedIndex)));
        let scans = joins.flat_map(|join| join.inputs[BUILD].scans());
        scans.map(|(table, _)| table).collect()
    }

    /// The parts that one of some tasks computes.
    pub fn share(parts: usize, tasks: usize, task: usize) -> Range<usize> {
        parts * task / tasks..parts * (task + 1) / tasks
    }
}

fn add(mut plan: Plan, routing: Option<Routing>, fragments: &mut Vec<Fragment>) -> Result<()> {
    let tasks = Fragment::task_count(plan.parts, usual_parts(&plan));
    let mut cutter = Cutter {
        starts: (0..=tasks)
            .map(|task| Fragment::share(plan.parts, tasks, task).start)
            .collect(),
        inputs: vec![],
        fragments,
    };
    cutter.cut(&mut plan, Some(0))?;
    let inputs = cutter.inputs;
    fragments.push(Fragment {
        plan,
        tasks,
        inputs,
        routing,
    });
    Ok(())
}

/// How many parts of the usual size the largest node of a fragment would fill.
fn usual_parts(plan: &Plan) -> usize {
    let own = plan.rows.div_ceil(plan.part_rows);
    match plan.op {
        Op::Hash { .. } => own,
        _ => plan.inputs.iter().map(usual_parts).fold(own, usize::max),
    }
}

struct Cutter<'a> {
    /// The first part of each of the fragment's tasks, and the end of the last.
    starts: Vec<usize>,
    inputs: Vec<usize>,
    fragments: &'a mut Vec<Fragment>,
}

impl Cutter<'_> {
    /// `first` is the part of the fragment that the node's first part goes into, if each goes into just one.
    fn cut(&mut self, node: &mut Plan, first: Option<usize>) -> Result<()> {
        if let Op::Hash { columns, .. } = &node.op {
            let (Some(first), Some(input)) = (first, node.inputs.pop()) else {
                return internal_err!("several tasks would need one bucket of an exchange");
            };
            let own = |start: &usize| start.saturating_sub(first).min(node.parts);
            let routing = Routing::new(columns.clone(), self.starts.iter().map(own).collect());
            add(input, Some(routing), self.fragments)?;
            node.op = Op::Receive {
                input: self.inputs.len(),
                columns: columns.clone(),
            };
            self.inputs.push(self.fragments.len() - 1);
            return Ok(());
        }
        for (position, offset) in node.offsets_of_inputs().into_iter().enumerate() {
            let own = first.zip(offset).map(|(first, offset)| first + offset);
            self.cut(&mut node.inputs[position], own)?;
        }
        Ok(())
    }
}

impl Plan {
    /// For each input whose parts each go into one part of this node, the part that its first one goes into.
    pub(crate) fn offsets_of_inputs(&self) -> Vec<Option<usize>> {
        let mut end = 0;
        let offset = |(position, input): (usize, &Self)| match self.op {
            Op::OnePart | Op::Ranges { .. } | Op::Hash { .. } => None,
            Op::Join(_, Way::SharedIndex) if position == BUILD => None,
            Op::Concat => {
                end += input.parts;
                Some(end - input.parts)
            }
            _ => Some(0),
        };
        self.inputs.iter().enumerate().map(offset).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Fragment;

    #[test]
    fn every_part_is_in_one_task_and_no_task_is_empty() {
        for parts in [1, 2, 5, 64, 65, 1000, 100_000] {
            let tasks = Fragment::task_count(parts, 8 * parts);
            let shares = || (0..tasks).map(|task| Fragment::share(parts, tasks, task));
            assert!(shares().flatten().eq(0..parts));
            assert!(shares().all(|share| !share.is_empty()));
        }
    }
}
