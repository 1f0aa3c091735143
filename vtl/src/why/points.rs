//! Turns the points of a node into asks for the rows of its inputs, for each kind of node.

use vtl_analyzer::ir::{ExprId, Join, JoinKind, NodeId, Op};
use vtl_model::Reduction;

use super::find::{Row, Want};
use super::shapes::Edge;
use super::trace::{Ask, ItemId, Pick, Subject, Trace};
use crate::Result;

impl Trace {
    /// The columns of an item that are needed and that its node passes on from an input, as the input numbers them.
    pub fn passed(&self, item: ItemId, offset: usize, width: usize) -> Vec<usize> {
        let needs = self.items[item].needs.range(offset..offset + width);
        needs.map(|column| column - offset).collect()
    }

    /// Asks for the row of the only input that a row has been made from, with the columns that it passes on.
    pub fn own_row(&self, (item, row): &(ItemId, Row), input: NodeId, exprs: Vec<ExprId>) -> Ask {
        let key = self.shapes.key(input);
        Ask {
            item: *item,
            pattern: row.pattern(key, key),
            columns: self.passed(*item, 0, self.shapes.width(input)),
            exprs,
        }
    }

    pub async fn follow_points(&mut self, node: NodeId, points: &[(ItemId, Row)]) -> Result<()> {
        let key = self.shapes.key(node).to_vec();
        let mut asks = Vec::new();
        match self.shapes.program[node].op.clone() {
            Op::Scan(_) | Op::Unit => return Ok(()),
            Op::Map { columns, .. } => {
                let inlined = self.shapes.inlined(&key, &columns);
                for (item, row) in points {
                    let needed = self.items[*item].needs.iter().map(|at| columns[*at]);
                    asks.push(Ask {
                        item: *item,
                        pattern: row.pattern(&inlined, &key),
                        columns: vec![],
                        exprs: needed.chain(inlined.iter().copied()).collect(),
                    });
                }
            }
            Op::Filter { input, condition } => {
                asks.extend(
                    points
                        .iter()
                        .map(|own| self.own_row(own, input, vec![condition])),
                );
            }
            Op::Unpivot { input, values, .. } => {
                for point in points {
                    let position = key.last().and_then(|last| point.1.position(*last));
                    let value = position.and_then(|position| values.get(position).copied());
                    asks.push(self.own_row(point, input, Vec::from_iter(value)));
                }
            }
            Op::Join(join) => return self.follow_join(node, &join, points).await,
            Op::Aggregate { keys, calls, .. } => {
                return self.follow_groups(node, (&keys, &calls), points).await;
            }
            Op::Window { .. } => return self.follow_window(node, points).await,
            Op::Concat(inputs) => return self.follow_stack(node, &inputs, points).await,
            Op::Eval { .. } => {
                let items = points.iter().map(|(item, _)| *item).collect();
                return self.follow_routine(node, items).await;
            }
        }
        self.ask((node, 0), asks, Want::One).await
    }

    async fn follow_join(
        &mut self,
        node: NodeId,
        join: &Join,
        points: &[(ItemId, Row)],
    ) -> Result<()> {
        let offset = self.shapes.width(join.sides[0].input);
        let join_keys = [
            join.sides[0].keys.clone(),
            self.shapes.shifted(join, &join.sides[1].keys),
        ];
        for (side, own) in join.sides.iter().enumerate() {
            if self.is_scaffolding(node, join, side) {
                continue;
            }
            let key = self.shapes.key(own.input).to_vec();
            let in_join = match side {
                0 => key.clone(),
                _ => self.shapes.shifted(join, &key),
            };
            let is_optional = (join.kind, side) == (JoinKind::Left, 1);
            let may_lack = is_optional || join.kind == JoinKind::Full;
            let width = self.shapes.width(own.input);
            let mut asks = Vec::new();
            for (item, row) in points {
                let columns = self.passed(*item, side * offset, width);
                if is_optional && own.unique && columns.is_empty() {
                    continue;
                }
                let pattern = row.pattern(&key, &in_join);
                if may_lack && !key.is_empty() && pattern.iter().all(|own| own.1.is_null()) {
                    let wanted = row.pattern(&own.keys, &join_keys[1 - side]);
                    if wanted.iter().all(|own| !own.1.is_null()) {
                        self.link_missing(*item, own.input, wanted);
                    }
                    continue;
                }
                asks.push(Ask {
                    item: *item,
                    pattern,
                    columns,
                    exprs: own.keys.clone(),
                });
            }
            // A side without a key has one row or none.
            if may_lack && key.is_empty() && !asks.is_empty() {
                let found = self
                    .find(Edge::Input(node, side), &[vec![]], Want::One)
                    .await?;
                if found.iter().all(|found| found.count == 0) {
                    asks.drain(..)
                        .for_each(|ask| self.link_missing(ask.item, own.input, vec![]));
                }
            }
            self.ask((node, side), asks, Want::One).await?;
        }
        Ok(())
    }

    /// Whether a side of a join was made by a conditional for its own use: to list the points of all its operands, or
    /// to keep a branch from the points that do not reach it. Such a side has the place of the join.
    pub fn is_scaffolding(&self, node: NodeId, join: &Join, side: usize) -> bool {
        let (program, input) = (&self.shapes.program, join.sides[side].input);
        program.span(input) == program.span(node)
            && match (&program[input].op, join.kind, side) {
                (Op::Filter { .. }, JoinKind::Left, 0) => self.stack_under(input).is_some(),
                (Op::Aggregate { calls, .. }, JoinKind::Inner, 1) => calls.is_empty(),
                _ => false,
            }
    }

    /// The stacked operands of a set operator, if the node is the filter that ends one.
    pub fn stack_under(&self, node: NodeId) -> Option<NodeId> {
        let program = &self.shapes.program;
        let Op::Filter { input, .. } = program[node].op else {
            return None;
        };
        let Op::Window { input, .. } = program[input].op else {
            return None;
        };
        matches!(program[input].op, Op::Concat(_)).then_some(input)
    }

    async fn follow_groups(
        &mut self,
        node: NodeId,
        (keys, calls): (&[ExprId], &[(Reduction, Vec<ExprId>)]),
        points: &[(ItemId, Row)],
    ) -> Result<()> {
        let (mut witnesses, mut groups) = (Vec::new(), Vec::new());
        for (item, row) in points {
            let needed = self.passed(*item, keys.len(), calls.len());
            let operands = needed.iter().flat_map(|call| &calls[*call].1);
            let ask = Ask {
                item: *item,
                pattern: row.pattern(keys, self.shapes.key(node)),
                columns: vec![],
                exprs: operands.chain(keys).copied().collect(),
            };
            // Where no value of a group is needed, one point shows that it exists.
            match needed.is_empty() {
                true if keys.is_empty() => {}
                true => witnesses.push(ask),
                false => groups.push(ask),
            }
        }
        self.ask((node, 0), groups, Want::All).await?;
        self.ask((node, 0), witnesses, Want::One).await
    }

    async fn follow_stack(
        &mut self,
        node: NodeId,
        inputs: &[NodeId],
        points: &[(ItemId, Row)],
    ) -> Result<()> {
        let key = self.shapes.key(node).to_vec();
        let width = self.shapes.width(node);
        for (position, input) in inputs.iter().enumerate() {
            let program = &self.shapes.program;
            let tag = match &program[*input].op {
                Op::Map { columns, .. } => {
                    columns.last().and_then(|last| program.as_literal(*last))
                }
                _ => None,
            };
            let mut asks = Vec::new();
            for (item, row) in points {
                if tag.is_none() || tag == row.column(width - 1).as_ref() {
                    asks.push(Ask {
                        item: *item,
                        pattern: row.pattern(&key, &key),
                        columns: self.passed(*item, 0, width),
                        exprs: key.clone(),
                    });
                }
            }
            let want = if tag.is_some() { Want::One } else { Want::All };
            self.ask((node, position), asks, want).await?;
        }
        Ok(())
    }

    /// All points of a routine's operands count, for its points and for those that it lacks.
    pub async fn follow_routine(&mut self, node: NodeId, items: Vec<ItemId>) -> Result<()> {
        let op = self.shapes.program[node].op.clone();
        let group = self.add(node, Subject::Group);
        let what = "runs a routine, which is opaque: any point of its operands may have counted";
        self.note(group, node, what);
        items
            .into_iter()
            .for_each(|item| self.items[item].links.push(group));
        for (position, operand) in op.inputs().into_iter().enumerate() {
            let ask = Ask {
                item: group,
                pattern: vec![],
                columns: (0..self.shapes.width(operand)).collect(),
                exprs: vec![],
            };
            self.ask((node, position), vec![ask], Want::All).await?;
        }
        for fetched in self.shapes.reads(node, 0, &op.expressions(), None).fetched {
            self.link_scalar(group, fetched, Pick::All);
        }
        Ok(())
    }
}
