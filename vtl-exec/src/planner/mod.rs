//! Turns a portable plan into a physical one. It takes the plan as it was lowered: nothing is moved, so nothing needs
//! a barrier.
//!
//! The planner reads and runs nothing. Where a choice depends on the data, it stops and says what it needs.

mod arrange;
mod bound;
mod columns;
mod groups;
mod join;
mod ranges;
mod steps;

use std::any::Any;
use std::sync::Arc;

use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{self as logical, LogicalPlan};

use arrange::{Arrangement, Choice};
pub use bound::BoundPlan;
use columns::ColumnLookup;
use join::JoinChoice;

use crate::plan::Op;
use crate::table::selected;
use crate::{PartSource, PartitionStats, PartsTable, Survey};

/// What a plan is made for. The number of threads has no say, so that a job takes the same way on any machine.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub part_rows: usize,
    pub memory_limit: usize,
    /// Whether the plan is to be cut into fragments for several machines.
    pub is_distributed: bool,
}

/// Where planning has come to.
pub enum Next {
    Done(BoundPlan),
    /// It needs the order of a table's keys, through [`Survey::answer`].
    Order(Arc<Survey>),
    /// It needs the rows of this plan, through [`Planner::supply`].
    Rows(BoundPlan),
}

pub struct Planner<'a> {
    limits: Limits,
    /// What is left to plan. The next is last, so inputs come after their readers.
    pending: Vec<Chain<'a>>,
    /// The plans that wait for their readers.
    planned: Vec<BoundPlan>,
    /// The place among those of the plan whose rows were asked for.
    awaited: usize,
    tables: usize,
}

/// A node, and the steps above it that each take one batch at a time. The last step is first.
struct Chain<'a> {
    source: &'a LogicalPlan,
    steps: Vec<&'a LogicalPlan>,
}

fn exactly<const N: usize>(plans: Vec<BoundPlan>) -> Result<[BoundPlan; N]> {
    let plans = plans.try_into();
    plans.map_err(|_| internal_datafusion_err!("a node has not the inputs that it needs"))
}

impl<'a> Planner<'a> {
    pub fn new(plan: &'a LogicalPlan, limits: Limits) -> Self {
        let mut pending = Vec::new();
        let mut unseen = vec![plan];
        while let Some(mut source) = unseen.pop() {
            let mut steps = Vec::new();
            while let LogicalPlan::Projection(logical::Projection { input, .. })
            | LogicalPlan::Filter(logical::Filter { input, .. })
            | LogicalPlan::Unnest(logical::Unnest { input, .. }) = source
            {
                steps.push(source);
                source = input;
            }
            unseen.extend(source.inputs());
            pending.push(Chain { source, steps });
        }
        Self {
            limits,
            pending,
            planned: vec![],
            awaited: 0,
            tables: 0,
        }
    }

    /// Plans until it is done or needs something.
    pub fn advance(&mut self) -> Result<Next> {
        while let Some(mut chain) = self.pending.pop() {
            match self.source(&mut chain)? {
                Next::Done(source) => {
                    let steps = chain.steps.into_iter().rev();
                    self.planned.push(steps::plan(source, steps, self.limits)?);
                }
                need => {
                    self.pending.push(chain);
                    return Ok(need);
                }
            }
        }
        let [plan] = exactly(std::mem::take(&mut self.planned))?;
        Ok(Next::Done(plan))
    }

    /// Takes the rows that [`Next::Rows`] has asked for.
    pub fn supply(&mut self, rows: Arc<dyn PartSource>) -> Result<()> {
        let all = (0..rows.schema().fields().len()).collect();
        let scan = self.scan(rows, all)?;
        self.planned.insert(self.awaited, scan);
        Ok(())
    }

    fn scan(&mut self, source: Arc<dyn PartSource>, columns: Vec<usize>) -> Result<BoundPlan> {
        self.tables += 1;
        BoundPlan::scan((self.tables, source), columns, self.limits)
    }

    /// Plans a chain's source, whose inputs are the last that were planned.
    fn source(&mut self, chain: &mut Chain) -> Result<Next> {
        let node = chain.source;
        let first = self.planned.len() - node.inputs().len();
        let schema = node.schema().inner().clone();
        let plan = match node {
            LogicalPlan::TableScan(scan) => {
                let provider = source_as_provider(&scan.source)?;
                let Some(PartsTable(source)) = (&*provider as &dyn Any).downcast_ref() else {
                    return internal_err!("the plan reads a table that is not ours");
                };
                let columns = selected(&source.schema(), scan.projection.as_ref());
                self.scan(source.clone(), columns)?
            }
            LogicalPlan::EmptyRelation(_) => {
                let stats = PartitionStats::new(schema, vec![1]);
                BoundPlan::over(Op::Unit, [], stats, self.limits)
            }
            LogicalPlan::Union(_) => {
                let inputs = self.planned.split_off(first);
                let all = Vec::from_iter(inputs.iter().map(|input| &input.stats));
                let stats = PartitionStats::concatenated(schema, &all);
                BoundPlan::over(Op::Concat, inputs, stats, self.limits)
            }
            LogicalPlan::Join(join) => return self.join(join, &mut chain.steps, first),
            LogicalPlan::Aggregate(own) => {
                return self.by_key(groups::grouping_keys(own)?, |input, way, limits| {
                    groups::grouping(own, input, way, limits)
                });
            }
            LogicalPlan::Window(own) => {
                return self.by_key(groups::window_keys(own)?, |input, way, limits| {
                    groups::window(own, input, way, limits)
                });
            }
            _ => return internal_err!("lowering does not make {}", node.display()),
        };
        Ok(Next::Done(plan))
    }

    /// Plans a node with one input that needs all rows of a key in one part.
    fn by_key(
        &mut self,
        keys: Vec<usize>,
        plan: impl FnOnce((BoundPlan, Vec<usize>), Arrangement, Limits) -> Result<BoundPlan>,
    ) -> Result<Next> {
        let last = self.planned.len() - 1;
        let limits = BoundPlan::sized_for(&self.planned[last..], self.limits);
        match Arrangement::choose(&[(&self.planned[last].stats, &keys)], limits)? {
            Choice::Awaits(survey) => Ok(Next::Order(survey)),
            Choice::Made(arrangement) => {
                let input = self.planned.remove(last);
                plan((input, keys), arrangement, limits).map(Next::Done)
            }
        }
    }

    fn join(
        &mut self,
        join: &logical::Join,
        steps: &mut Vec<&LogicalPlan>,
        first: usize,
    ) -> Result<Next> {
        // A join picks its columns itself, if the first step does nothing else.
        let picked = match steps.last() {
            Some(LogicalPlan::Projection(above)) => {
                let columns = ColumnLookup::of(&join.schema).keys(&above.expr);
                columns.ok().zip(Some(&above.schema))
            }
            _ => None,
        };
        let takes_step = picked.is_some();
        let all = || (Vec::from_iter(0..join.schema.fields().len()), &join.schema);
        let (output, schema) = picked.unwrap_or_else(all);
        let sides = &self.planned[first..];
        let limits = BoundPlan::sized_for(sides, self.limits);
        Ok(match join::choose(join, &output, sides, limits)? {
            JoinChoice::AwaitsOrder(survey) => Next::Order(survey),
            JoinChoice::AwaitsRows(side) => {
                self.awaited = first + side;
                Next::Rows(self.planned.remove(self.awaited))
            }
            JoinChoice::Made(chosen) => {
                steps.pop_if(|_| takes_step);
                let sides = exactly(self.planned.split_off(first))?;
                Next::Done(chosen.apply(sides, schema.inner().clone(), limits)?)
            }
        })
    }
}
