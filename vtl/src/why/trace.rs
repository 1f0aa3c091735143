//! Follows points from node to node, and keeps the graph of what went into what.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use vtl_analyzer::ir::{ExprId, NodeId, Op};
use vtl_engine::{Executable, SourceText};
use vtl_model::time::Moment;
use vtl_model::{Span, Value};

use super::find::{Finder, Found, Pattern, Row, Want, comparable};
use super::shapes::{Edge, Shapes};
use super::tree::one_line;
use crate::Result;

/// Missing points are only shown, so few of one node are followed.
const MOST_MISSING: usize = 500;
/// The characters of an operator's text that a note quotes.
const LONGEST_QUOTE: usize = 60;

pub(super) type ItemId = usize;

pub(super) enum Subject {
    Point(Row),
    /// The node has no row that matches.
    Missing(Pattern),
    /// Some rows that several others need.
    Group,
}

pub(super) struct Item {
    pub node: NodeId,
    pub subject: Subject,
    /// The columns whose values are needed. That the row exists is always needed.
    pub needs: BTreeSet<usize>,
    /// What went into it.
    pub links: Vec<ItemId>,
    pub notes: Vec<String>,
    pub cuts: Vec<Cut>,
}

/// Rows that went into an item, but were too many to follow.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub node: NodeId,
    /// It is 0 if the number is not known.
    pub left_out: u64,
    /// How many rows of the node are sure to be needed, by this item and its like.
    pub at_least: u64,
}

/// Which rows of a node make a scalar.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Pick {
    All,
    Earliest,
    Latest,
}

/// An item's wish for rows of an input.
pub(super) struct Ask {
    pub item: ItemId,
    pub pattern: Pattern,
    /// The columns that it passes on.
    pub columns: Vec<usize>,
    /// What it evaluates on the rows.
    pub exprs: Vec<ExprId>,
}

pub(super) struct Trace {
    pub shapes: Shapes,
    pub finder: Finder,
    pub scripts: Arc<[SourceText]>,
    pub items: Vec<Item>,
    /// The items that are yet to be followed.
    pending: BTreeMap<NodeId, Vec<ItemId>>,
    points: HashMap<NodeId, HashMap<Vec<Value>, ItemId>>,
    absences: HashMap<NodeId, HashMap<Pattern, ItemId>>,
    scalars: HashMap<(NodeId, Pick), ItemId>,
    pending_scalars: Vec<(ItemId, Pick)>,
}

impl Trace {
    pub fn new(
        executable: &Executable,
        scripts: Arc<[SourceText]>,
        root: NodeId,
        listed: usize,
    ) -> Self {
        Self {
            shapes: Shapes::new(executable, root),
            finder: Finder::new(executable.clone(), listed),
            scripts,
            items: Vec::new(),
            pending: BTreeMap::new(),
            points: HashMap::new(),
            absences: HashMap::new(),
            scalars: HashMap::new(),
            pending_scalars: Vec::new(),
        }
    }

    pub fn add(&mut self, node: NodeId, subject: Subject) -> ItemId {
        let id = self.items.len();
        if !matches!(subject, Subject::Group) {
            self.pending.entry(node).or_default().push(id);
        }
        self.items.push(Item {
            node,
            subject,
            needs: BTreeSet::new(),
            links: Vec::new(),
            notes: Vec::new(),
            cuts: Vec::new(),
        });
        id
    }

    /// The item of a row, of which these columns are needed too.
    pub fn point(
        &mut self,
        node: NodeId,
        row: &Row,
        needs: impl IntoIterator<Item = usize>,
    ) -> ItemId {
        let identity = row.identity(self.shapes.key(node));
        let next = self.items.len();
        let id = *self
            .points
            .entry(node)
            .or_default()
            .entry(identity)
            .or_insert(next);
        if id == next {
            self.add(node, Subject::Point(row.clone()));
        }
        self.items[id].needs.extend(needs);
        id
    }

    pub fn missing(&mut self, node: NodeId, pattern: Pattern) -> ItemId {
        let next = self.items.len();
        let known = self.absences.entry(node).or_default();
        let id = *known.entry(pattern.clone()).or_insert(next);
        if id == next {
            self.add(node, Subject::Missing(pattern));
        }
        id
    }

    pub fn link_missing(&mut self, item: ItemId, node: NodeId, pattern: Pattern) {
        if self.absences.get(&node).map_or(0, HashMap::len) < MOST_MISSING {
            let missing = self.missing(node, pattern);
            self.items[item].links.push(missing);
        }
    }

    pub fn link_scalar(&mut self, item: ItemId, node: NodeId, pick: Pick) {
        let next = self.items.len();
        let scalar = *self.scalars.entry((node, pick)).or_insert(next);
        if scalar == next {
            self.add(node, Subject::Group);
            self.pending_scalars.push((scalar, pick));
        }
        if !self.items[item].links.contains(&scalar) {
            self.items[item].links.push(scalar);
        }
    }

    /// Notes that a row of an input of `user` went into an item, with what the item reads of it.
    pub fn link(&mut self, (user, input): (NodeId, usize), ask: &Ask, row: &Row) {
        let node = self.shapes.probe(Edge::Input(user, input)).node;
        let reads = self.shapes.reads(user, input, &ask.exprs, Some(row));
        if self.shapes.program[node].op != Op::Unit {
            let needs = reads.columns.into_iter().chain(ask.columns.iter().copied());
            let point = self.point(node, row, needs);
            self.items[ask.item].links.push(point);
        }
        for fetched in reads.fetched {
            self.link_scalar(ask.item, fetched, Pick::All);
        }
    }

    /// Says something of the operator that made a node.
    pub fn note(&mut self, item: ItemId, node: NodeId, what: &str) {
        let span = self.shapes.program.span(node);
        let line = self.scripts.get(span.script as usize);
        let line = line.map_or(0, |script| script.position(span.start).0);
        let quote = one_line(self.text(span), LONGEST_QUOTE);
        let note = format!("`{quote}` on line {line} {what}");
        if !self.items[item].notes.contains(&note) {
            self.items[item].notes.push(note);
        }
    }

    pub fn text(&self, span: Span) -> &str {
        let script = self.scripts.get(span.script as usize);
        let text = script.and_then(|script| script.text.get(span.range()));
        text.unwrap_or_default()
    }

    /// The rows that match each pattern.
    pub async fn find(
        &mut self,
        edge: Edge,
        patterns: &[Pattern],
        want: Want,
    ) -> Result<Vec<Found>> {
        let mut by_keys: BTreeMap<Vec<ExprId>, (Vec<_>, Vec<_>)> = BTreeMap::new();
        for (position, pattern) in patterns.iter().enumerate() {
            let (keys, values): (_, Vec<Value>) = pattern.iter().cloned().unzip();
            let alike = by_keys.entry(keys).or_default();
            alike.0.push(position);
            alike.1.push(values);
        }
        let mut all = vec![Found::default(); patterns.len()];
        for (keys, (positions, values)) in by_keys {
            let found = self
                .finder
                .find(&mut self.shapes, edge, (&keys, &values), want);
            for (position, found) in positions.into_iter().zip(found.await?) {
                all[position] = found;
            }
        }
        Ok(all)
    }

    /// The rows of each distinct pattern, and for each of the patterns the position of its rows among those.
    pub async fn find_groups(
        &mut self,
        edge: Edge,
        patterns: &[Pattern],
    ) -> Result<(Vec<Found>, Vec<usize>)> {
        let (mut distinct, mut positions) = (Vec::new(), Vec::new());
        let mut known: HashMap<Pattern, usize> = HashMap::new();
        for pattern in patterns {
            let same = pattern.iter().map(|(key, value)| (*key, comparable(value)));
            let position = *known.entry(same.collect()).or_insert(distinct.len());
            if position == distinct.len() {
                distinct.push(pattern.clone());
            }
            positions.push(position);
        }
        Ok((self.find(edge, &distinct, Want::All).await?, positions))
    }

    /// Links each item to the rows that it asks for. With [`Want::All`], no two patterns may be equal.
    pub async fn ask(
        &mut self,
        (user, input): (NodeId, usize),
        mut asks: Vec<Ask>,
        want: Want,
    ) -> Result<()> {
        let patterns = asks.iter_mut().map(|ask| std::mem::take(&mut ask.pattern));
        let patterns: Vec<Pattern> = patterns.collect();
        let edge = Edge::Input(user, input);
        let found = self.find(edge, &patterns, want).await?;
        let at_least = found.iter().map(|found| found.count).sum();
        let node = self.shapes.probe(edge).node;
        for (ask, found) in asks.iter().zip(found) {
            found
                .rows
                .iter()
                .for_each(|row| self.link((user, input), ask, row));
            match want {
                // A total of no points is explained by what dropped them.
                Want::All if found.count == 0 && self.is_grand_total(user) => {
                    self.link_missing(ask.item, node, vec![]);
                }
                Want::All => self.cut(ask.item, node, found.left_out(), at_least),
                Want::One if found.count == 0 => {
                    self.note(ask.item, user, "cannot be followed, since its operand came out otherwise when it was computed again");
                    self.cut_unknown(ask.item, node);
                }
                Want::One => {}
            }
        }
        Ok(())
    }

    fn is_grand_total(&self, node: NodeId) -> bool {
        matches!(&self.shapes.program[node].op, Op::Aggregate { keys, .. } if keys.is_empty())
    }

    pub fn cut(&mut self, item: ItemId, node: NodeId, left_out: u64, at_least: u64) {
        let cut = Cut {
            node,
            left_out,
            at_least,
        };
        self.items[item].cuts.extend((left_out > 0).then_some(cut));
    }

    /// Notes that some rows of a node may have been overlooked.
    pub fn cut_unknown(&mut self, item: ItemId, node: NodeId) {
        self.items[item].cuts.push(Cut {
            node,
            left_out: 0,
            at_least: 0,
        });
    }

    /// Follows all items to the inputs. Users come after their inputs, so all that is needed of a node is known by
    /// the time that it is taken.
    pub async fn follow(&mut self) -> Result<()> {
        loop {
            while let Some((item, pick)) = self.pending_scalars.pop() {
                self.follow_scalar(item, pick).await?;
            }
            let Some((node, items)) = self.pending.pop_last() else {
                return Ok(());
            };
            let (mut points, mut missing) = (Vec::new(), Vec::new());
            for item in items {
                match &self.items[item].subject {
                    Subject::Point(row) => points.push((item, row.clone())),
                    Subject::Missing(pattern) => missing.push((item, pattern.clone())),
                    Subject::Group => {}
                }
            }
            if !points.is_empty() {
                self.follow_points(node, &points).await?;
            }
            if !missing.is_empty() {
                self.follow_missing(node, &missing).await?;
            }
            self.finder.forget(node);
            if !matches!(self.shapes.program[node].op, Op::Scan(_)) {
                self.points.remove(&node);
            }
        }
    }

    async fn follow_scalar(&mut self, item: ItemId, pick: Pick) -> Result<()> {
        let node = self.items[item].node;
        let found = self.find(Edge::Whole(node), &[vec![]], Want::All).await?;
        let found = found.into_iter().next().unwrap_or_default();
        let value = |row: &Row| row.column(0).unwrap_or(Value::Null);
        let moment = |row: &&Row| Moment::of(&value(row));
        let all = found.rows.iter();
        let rows: Vec<&Row> = match pick {
            // Among several values, a null is a filler.
            Pick::All => all
                .filter(|row| found.count == 1 || !value(row).is_null())
                .collect(),
            Pick::Earliest => Vec::from_iter(all.min_by_key(|row| moment(row).map(Moment::start))),
            Pick::Latest => Vec::from_iter(all.max_by_key(|row| moment(row).map(Moment::end))),
        };
        for row in rows {
            let point = self.point(node, row, [0]);
            self.items[item].links.push(point);
        }
        if found.count == 0 {
            self.link_missing(item, node, vec![]);
        } else if found.left_out() > 0 {
            self.cut_unknown(item, node);
        }
        Ok(())
    }
}
