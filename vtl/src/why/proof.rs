//! Makes sure that the sources are complete, by running the script on them alone.
//!
//! Taking points away can bring others about. If one operand of `setdiff` loses a point, the result gains one, and so
//! does a sum over that. Where such a point would change the figure, all input points that could bear on it are added.

use std::collections::{BTreeMap, HashMap, HashSet};

use vtl_analyzer::ir::{ExprId, ExprKind, JoinKind, NodeId, Op, TypedProgram};
use vtl_model::{Span, Stage, Value};

use super::find::Row;
use super::region::{self, Confinement, Region};
use super::trace::{ItemId, Subject, Trace};
use crate::Result;

/// More sources than this would make too large a filter.
const MOST_PROVED: usize = 20_000;
/// The relative difference that another order of a sum may make in a double.
const DOUBLE_ERROR: f64 = 1e-9;

/// Whether the points that are left of the inputs can give only groups and points that all of them give.
fn is_monotone(program: &TypedProgram, nodes: &[NodeId]) -> bool {
    let mut summed = HashSet::new();
    nodes.iter().all(|&node| {
        let op = &program[node].op;
        let reads_sums = op.inputs().iter().any(|input| summed.contains(input));
        let is_sum = matches!(op, Op::Aggregate { .. } | Op::Eval { .. });
        if reads_sums || is_sum {
            summed.insert(node);
        }
        program.fetches(node).is_empty()
            && match op {
                Op::Window { .. } => false,
                Op::Join(join) => join.kind == JoinKind::Inner,
                _ => !(is_sum && reads_sums),
            }
    })
}

/// The same node over other nodes in place of its scans.
fn with_scans(
    program: &mut TypedProgram,
    root: NodeId,
    mut replaced: HashMap<NodeId, NodeId>,
) -> NodeId {
    for node in program.upstream(&[root]) {
        if replaced.contains_key(&node) {
            continue;
        }
        let mut own = program[node].clone();
        let (inputs, exprs) = own.op.parts_mut();
        let replacement = |node: NodeId| replaced.get(&node).copied().unwrap_or(node);
        inputs
            .into_iter()
            .for_each(|input| *input = replacement(*input));
        let roots: Vec<ExprId> = exprs.iter().map(|expr| **expr).collect();
        let roots = program.substitute(&roots, |program, leaf| match program[leaf].kind {
            ExprKind::Fetch(fetched, summary) => {
                let kind = ExprKind::Fetch(replacement(fetched), summary);
                program.expr(kind, program[leaf].data_type, Span::default())
            }
            _ => leaf,
        });
        exprs
            .into_iter()
            .zip(roots)
            .for_each(|(expr, new)| *expr = new);
        let copy = program.node(own.op, own.structure, program.span(node));
        replaced.insert(node, copy);
    }
    replaced.get(&root).copied().unwrap_or(root)
}

fn agree(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Double(a), Value::Double(b)) => {
            (a - b).abs() <= DOUBLE_ERROR * a.abs().max(b.abs())
        }
        _ => a == b || a.compare(b).is_some_and(std::cmp::Ordering::is_eq),
    }
}

impl Trace {
    /// The items that the root rests on. What a present point lacks does not count, and neither does the cause of that.
    pub(super) fn grounds(&self, root: ItemId) -> Vec<ItemId> {
        let is_missing = |item: ItemId| matches!(self.items[item].subject, Subject::Missing(_));
        let mut seen = vec![false; self.items.len()];
        let mut all = vec![root];
        let mut next = 0;
        while let Some(&item) = all.get(next) {
            for &link in &self.items[item].links {
                if (is_missing(root) || !is_missing(link))
                    && !std::mem::replace(&mut seen[link], true)
                {
                    all.push(link);
                }
            }
            next += 1;
        }
        all
    }

    /// The rows of each scan among some items.
    pub(super) fn sources(&self, items: &[ItemId]) -> BTreeMap<NodeId, Vec<(ItemId, Row)>> {
        let mut sources: BTreeMap<NodeId, Vec<_>> = BTreeMap::new();
        for &id in items {
            let item = &self.items[id];
            if let (Subject::Point(row), Op::Scan(_)) =
                (&item.subject, &self.shapes.program[item.node].op)
            {
                sources
                    .entry(item.node)
                    .or_default()
                    .push((id, row.clone()));
            }
        }
        sources
    }

    pub(super) async fn prove(&mut self, root: ItemId) -> Result<()> {
        let node = self.items[root].node;
        let Subject::Point(row) = &self.items[root].subject else {
            return Ok(());
        };
        let row = row.clone();
        let nodes = self.shapes.program.upstream(&[node]);
        let grounds = self.grounds(root);
        let sources = self.sources(&grounds);
        if is_monotone(&self.shapes.program, &nodes)
            || grounds
                .iter()
                .any(|item| !self.items[*item].cuts.is_empty())
            || sources.values().map(Vec::len).sum::<usize>() > MOST_PROVED
        {
            return Ok(());
        }
        let program = &self.shapes.program;
        let is_scan = |node: &NodeId| matches!(program[*node].op, Op::Scan(_));
        let scans: Vec<NodeId> = nodes.into_iter().filter(is_scan).collect();
        let key = self.shapes.key(node).to_vec();
        let values = [key.iter().map(|key| row.value(*key)).collect::<Vec<_>>()];
        let program = &mut self.shapes.program;
        let confined =
            Region::around(program, &key, &values).spread(program, node, &HashMap::new());
        let rebuilt = region::rebuild(program, &confined);
        let is_the_point = region::is_one_of(program, &key, &[&values[0]]);
        let point = rebuilt.get(&node).copied().unwrap_or(node);
        let point = program.filter(point, is_the_point, program.span(node));

        let mut replaced = HashMap::new();
        for &scan in &scans {
            let rows = sources.get(&scan).map_or(&[][..], Vec::as_slice);
            replaced.insert(scan, self.only(scan, rows));
        }
        let point = with_scans(&mut self.shapes.program, point, replaced);
        match self.gives(point, &row).await {
            Ok(true) => Ok(()),
            Err(error) if error.code().stage != Stage::Runtime => Err(error),
            _ => self.widen(root, &scans, &confined, &grounds).await,
        }
    }

    /// A node with only these rows of a scan.
    fn only(&mut self, scan: NodeId, rows: &[(ItemId, Row)]) -> NodeId {
        let key = self.shapes.key(scan).to_vec();
        let values = |(_, row): &(ItemId, Row)| key.iter().map(|key| row.value(*key)).collect();
        let values: Vec<Vec<Value>> = rows.iter().map(values).collect();
        let program = &mut self.shapes.program;
        let near = Region::around(program, &key, &values).filter(program, scan);
        let values: Vec<&[Value]> = values.iter().map(Vec::as_slice).collect();
        let is_source = region::is_one_of(program, &key, &values);
        program.filter(near, is_source, program.span(scan))
    }

    /// Whether a node has this row and no other.
    async fn gives(&mut self, node: NodeId, row: &Row) -> Result<bool> {
        let executable = self
            .finder
            .executable
            .with_program(self.shapes.program.clone());
        let mut execution = executable.execute_nodes(&[node]).await?;
        let Some(result) = execution.next().await? else {
            return Ok(false);
        };
        let structure = result.structure().clone();
        let (batches, count) = result.head(1).await?;
        Ok(count == 1
            && batches.iter().all(|batch| {
                let mut columns = batch
                    .columns()
                    .iter()
                    .zip(&structure.components)
                    .enumerate();
                columns.all(|(at, (column, component))| {
                    let value = vtl_arrow::value_at(column, 0, component.data_type);
                    row.column(at).is_none_or(|own| agree(&own, &value))
                })
            }))
    }

    /// Adds all points of the inputs that lie in the regions which the root's key maps to.
    async fn widen(
        &mut self,
        root: ItemId,
        scans: &[NodeId],
        confined: &BTreeMap<NodeId, Confinement>,
        known: &[ItemId],
    ) -> Result<()> {
        let (program, node) = (&self.shapes.program, self.items[root].node);
        let mut unconfined = Vec::new();
        for (&user, confinement) in confined {
            let inputs = program[user]
                .op
                .inputs()
                .into_iter()
                .zip(&confinement.inputs);
            let free =
                inputs.filter(|(input, own)| own.is_everything() || !confined.contains_key(input));
            unconfined.extend(free.map(|(input, _)| input).chain(program.fetches(user)));
        }
        let whole: HashSet<NodeId> = program.upstream(&unconfined).into_iter().collect();
        let known: HashSet<ItemId> = known.iter().copied().collect();
        let group = self.add(node, Subject::Group);
        self.items[root].links.push(group);
        let note = "it also rests on which points are dropped on the way, so all input points that may decide that are named";
        self.items[group].notes.push(note.to_owned());
        for &scan in scans {
            let region = confined.get(&scan).filter(|_| !whole.contains(&scan));
            let region = region.map(|own| own.filter.clone()).unwrap_or_default();
            let found = self.finder.within(&mut self.shapes, scan, &region).await?;
            for row in &found.rows {
                let point = self.point(scan, row, []);
                let is_new = !known.contains(&point);
                self.items[group].links.extend(is_new.then_some(point));
            }
            self.cut(group, scan, found.left_out(), found.count);
        }
        Ok(())
    }
}
