//! Puts a trace in the script's terms: a tree of the points of results and inputs, and the list of sources.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use vtl_analyzer::Assigned;
use vtl_analyzer::ir::{NodeId, Op};
use vtl_model::{Component, Value, counted};

use super::missing::simplified;
use super::trace::{Cut, Item, ItemId, Subject, Trace};
use super::{DataPoint, Derivation, Statement, Step, StepKind};
use crate::Scalar;

const LONGEST_STATEMENT: usize = 1000;
/// A point with more values than this shows only those that are needed.
const MOST_VALUES: usize = 8;
/// The tree may have this many times more steps than one step may list. Past that, points are only counted.
const STEPS_IN_ALL: usize = 100;
const MOST_NOTES: usize = 20;

/// What a script calls a node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name {
    /// The result at this position.
    Result(usize),
    /// The input that this node scans.
    Input(NodeId),
}

/// A statement, with the names that it has after its target, in lower case.
struct Wording {
    statement: Statement,
    mentions: HashSet<String>,
    /// The scalars among those that are constants, which the IR does not tell from other literals.
    constants: Vec<(String, Value)>,
}

/// What went into a point from within one statement.
#[derive(Default)]
struct Operands {
    /// For each data set, in the order in which they were met: its items, and how many more it has.
    by_name: Vec<(Name, Vec<ItemId>, u64)>,
    /// The items that went in by themselves, and not as one of a group. No cap hides them behind the group.
    direct: HashSet<ItemId>,
    notes: Vec<String>,
}

struct Tree<'t> {
    trace: &'t Trace,
    results: HashMap<NodeId, Vec<usize>>,
    constants: HashMap<String, (&'t str, &'t Value)>,
    wordings: HashMap<usize, Rc<Wording>>,
    explained: HashSet<(ItemId, Name)>,
    shown: usize,
    steps: Vec<Step>,
}

/// A text with single blanks for its line breaks, cut after so many characters.
pub(super) fn one_line(text: &str, most: usize) -> String {
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    let mut letters = lines
        .flat_map(|line| std::iter::once(' ').chain(line.chars()))
        .skip(1);
    let mut line: String = letters.by_ref().take(most).collect();
    line.extend(letters.next().map(|_| '…'));
    line
}

/// `shown` points of one data set are listed under a step, and `listed` among the sources.
pub(super) fn derivation(
    trace: &Trace,
    root: ItemId,
    result: usize,
    (shown, listed): (usize, usize),
) -> Derivation {
    let mut tree = Tree::new(trace, shown);
    tree.visit(root, Name::Result(result), 0);

    let grounds = trace.grounds(root);
    let cuts = grounds.iter().flat_map(|item| &trace.items[*item].cuts);
    let mut at_least: BTreeMap<NodeId, u64> = BTreeMap::new();
    let mut raise = |node: NodeId, count: u64| {
        let known = at_least.entry(node).or_default();
        *known = count.max(*known);
    };
    cuts.clone().for_each(|cut| raise(cut.node, cut.at_least));
    // Of stacked operands, only the total is known.
    let own_sources = |(node, _): &(&NodeId, &u64)| trace.shapes.has_a_source_for_each_row(**node);
    let in_all = at_least.iter().filter(own_sources).map(|own| *own.1).max();
    let mut of_scans = HashMap::new();
    while let Some((node, count)) = at_least.pop_last() {
        of_scans.insert(node, count);
        for carrier in trace.shapes.carriers(node) {
            let known = at_least.entry(carrier).or_default();
            *known = count.max(*known);
        }
    }
    let (mut sources, mut inputs) = (Vec::new(), Vec::new());
    for (scan, rows) in trace.sources(&grounds) {
        let name = tree.spelling(Name::Input(scan));
        let count = of_scans.get(&scan).copied().unwrap_or(0);
        inputs.push((name.to_owned(), count.max(rows.len() as u64)));
        let items = tree.first_by_key(rows.into_iter().map(|(item, _)| item).collect(), listed);
        sources.extend(items.into_iter().map(|item| tree.point(item, name, true)));
    }
    let count: u64 = inputs.iter().map(|(_, count)| count).sum();
    Derivation {
        exists: matches!(trace.items[root].subject, Subject::Point(_)),
        more: count.max(in_all.unwrap_or(0)) - sources.len() as u64,
        is_lower_bound: cuts.count() > 0,
        steps: tree.steps,
        sources,
        inputs,
    }
}

impl Operands {
    fn of(&mut self, name: Name) -> &mut (Name, Vec<ItemId>, u64) {
        let position = self.by_name.iter().rposition(|own| own.0 == name);
        let position = position.unwrap_or_else(|| {
            self.by_name.push((name, Vec::new(), 0));
            self.by_name.len() - 1
        });
        &mut self.by_name[position]
    }

    fn note(&mut self, note: &str) {
        if self.notes.len() < MOST_NOTES && self.notes.iter().all(|known| known != note) {
            self.notes.push(note.to_owned());
        }
    }
}

impl<'t> Tree<'t> {
    fn new(trace: &'t Trace, shown: usize) -> Self {
        let (executable, program) = (&trace.finder.executable, &trace.shapes.program);
        let mut constants = HashMap::new();
        for (name, scalar) in &executable.catalog().scalars {
            let value = scalar.value.iter();
            constants.extend(value.map(|value| (name.to_lowercase(), (name.as_str(), value))));
        }
        let mut results: HashMap<NodeId, Vec<usize>> = HashMap::new();
        for (position, result) in executable.results().iter().enumerate() {
            if let Some(node) = result.node() {
                let alias = trace.shapes.first_alias(node);
                results.entry(alias).or_default().push(position);
            }
            let name = result.name.to_lowercase();
            constants.remove(&name);
            if let Assigned::Scalar(node) = result.value
                && let [value] = program[node].op.expressions()[..]
                && let Some(value) = program.as_literal(value)
            {
                constants.insert(name, (result.name.as_str(), value));
            }
        }
        Self {
            trace,
            results,
            constants,
            wordings: HashMap::new(),
            explained: HashSet::new(),
            shown,
            steps: Vec::new(),
        }
    }

    fn spelling(&self, name: Name) -> &'t str {
        match name {
            Name::Result(position) => &self.trace.finder.executable.results()[position].name,
            Name::Input(scan) => match &self.trace.shapes.program[scan].op {
                Op::Scan(name) => name,
                _ => "",
            },
        }
    }

    fn wording(&mut self, result: usize) -> Rc<Wording> {
        let (trace, constants) = (self.trace, &self.constants);
        let wording = self.wordings.entry(result).or_insert_with(|| {
            let span = trace.finder.executable.results()[result].span;
            let script = trace.scripts.get(span.script as usize);
            let text = trace.text(span);
            let mut wording = Wording {
                statement: Statement {
                    file: script.map(|script| script.name.clone()).unwrap_or_default(),
                    line: script.map_or(0, |script| script.position(span.start).0),
                    text: one_line(text, LONGEST_STATEMENT),
                },
                mentions: HashSet::new(),
                constants: Vec::new(),
            };
            let own = trace.finder.executable.results()[result]
                .name
                .to_lowercase();
            let names = vtl_parser::assist::names(text).map(|name| name.to_lowercase());
            for name in names.skip_while(|name| *name == own) {
                if let Some((spelling, value)) = constants.get(&name)
                    && !wording.mentions.contains(&name)
                {
                    wording
                        .constants
                        .push(((*spelling).to_owned(), (*value).clone()));
                }
                wording.mentions.insert(name);
            }
            Rc::new(wording)
        });
        wording.clone()
    }

    /// What a statement calls a node. Equal expressions share a node, so it may be the result of a statement that has
    /// no part in this one.
    fn name_in(&self, wording: &Wording, node: NodeId) -> Option<Name> {
        let mut results = self
            .results
            .get(&node)
            .into_iter()
            .flatten()
            .map(|own| Name::Result(*own));
        let is_scan = matches!(self.trace.shapes.program[node].op, Op::Scan(_));
        results
            .find(|name| {
                wording
                    .mentions
                    .contains(&self.spelling(*name).to_lowercase())
            })
            .or(is_scan.then_some(Name::Input(node)))
    }

    fn operands(&self, item: ItemId, name: Name, wording: &Wording) -> Operands {
        let items = &self.trace.items;
        let mut operands = Operands::default();
        // The statement may only give another name to a data set.
        if let Some(alias) = self
            .name_in(wording, items[item].node)
            .filter(|own| *own != name)
        {
            operands.of(alias).1.push(item);
            return operands;
        }
        let mut seen = HashSet::from([item]);
        let mut pending = vec![(item, true)];
        let mut cuts: HashMap<NodeId, u64> = HashMap::new();
        while let Some((next, is_direct)) = pending.pop() {
            let own = &items[next];
            let is_inner = next == item || matches!(own.subject, Subject::Group);
            if let Some(name) = self.name_in(wording, own.node).filter(|_| !is_inner) {
                operands.of(name).1.push(next);
                continue;
            }
            own.notes.iter().for_each(|note| operands.note(note));
            for Cut { node, left_out, .. } in &own.cuts {
                *cuts.entry(*node).or_default() += left_out;
            }
            let op = &self.trace.shapes.program[own.node].op;
            let is_direct = is_direct
                && !matches!(own.subject, Subject::Group)
                && !matches!(op, Op::Aggregate { .. });
            operands
                .direct
                .extend(own.links.iter().filter(|_| is_direct));
            let unseen = own.links.iter().rev().filter(|link| seen.insert(**link));
            pending.extend(unseen.map(|link| (*link, is_direct)));
        }
        for (node, left_out) in BTreeMap::from_iter(cuts) {
            self.count_cut(&mut operands, wording, node, left_out);
        }
        operands
    }

    /// Adds the rows that were not followed to the data sets that are sure to have as many, or else says so.
    fn count_cut(&self, operands: &mut Operands, wording: &Wording, node: NodeId, left_out: u64) {
        let mut is_counted = false;
        let mut seen = HashSet::new();
        let mut pending = Vec::from_iter((left_out > 0).then_some(node));
        while let Some(node) = pending.pop() {
            match self.name_in(wording, node) {
                _ if !seen.insert(node) => {}
                Some(name) => {
                    let more = &mut operands.of(name).2;
                    *more = left_out.max(*more);
                    is_counted = true;
                }
                None => pending.extend(self.trace.shapes.carriers(node)),
            }
        }
        match left_out {
            0 => operands.note("some of the points that went into it are not followed"),
            _ if is_counted => {}
            _ => operands.note(&format!(
                "{} went into it, and are not followed",
                counted(left_out, "more point")
            )),
        }
    }

    fn visit(&mut self, item: ItemId, name: Name, depth: usize) {
        let is_missing = matches!(self.trace.items[item].subject, Subject::Missing(_));
        let mut step = Step {
            depth,
            kind: if is_missing {
                StepKind::Missing
            } else {
                StepKind::Point
            },
            point: self.point(item, self.spelling(name), depth == 0),
            statement: None,
            notes: Vec::new(),
            is_key_computed: self.is_key_computed(item),
        };
        let Name::Result(result) = name else {
            return self.steps.push(step);
        };
        let wording = self.wording(result);
        step.statement = Some(wording.statement.clone());
        if !self.explained.insert((item, name)) {
            step.kind = if is_missing {
                step.kind
            } else {
                StepKind::Repeated
            };
            return self.steps.push(step);
        }
        let Operands {
            by_name,
            direct,
            notes,
        } = self.operands(item, name, &wording);
        self.steps.push(Step { notes, ..step });
        let leaf = |kind, dataset: &str, values| Step {
            depth: depth + 1,
            kind,
            point: DataPoint {
                dataset: dataset.to_owned(),
                key: Vec::new(),
                values,
            },
            statement: None,
            notes: Vec::new(),
            is_key_computed: false,
        };
        for (name, items, left_out) in by_name {
            let mut more = left_out + items.len() as u64;
            let (mut chosen, others): (Vec<_>, _) =
                items.into_iter().partition(|own| direct.contains(own));
            chosen.extend(self.first_by_key(others, self.shown.saturating_sub(chosen.len())));
            for item in self.first_by_key(chosen, self.shown) {
                if self.steps.len() < self.shown.saturating_mul(STEPS_IN_ALL) {
                    self.visit(item, name, depth + 1);
                    more -= 1;
                }
            }
            let rest = leaf(StepKind::More(more), self.spelling(name), Vec::new());
            self.steps.extend((more > 0).then_some(rest));
        }
        // In a clause, a component hides the scalar of its name.
        let program = &self.trace.shapes.program;
        let components = program.components(self.trace.items[item].node);
        let is_scalar = |(name, _): &&(String, Value)| {
            (components.iter()).all(|own| !own.name.eq_ignore_ascii_case(name))
        };
        for (name, value) in wording.constants.iter().filter(is_scalar).take(self.shown) {
            let values = vec![(name.clone(), self.scalar(value.clone()))];
            self.steps.push(leaf(StepKind::Point, name, values));
        }
    }

    /// Whether a missing point is asked for by something that is computed from the columns, such as a month's year.
    fn is_key_computed(&self, item: ItemId) -> bool {
        let program = &self.trace.shapes.program;
        let Subject::Missing(pattern) = &self.trace.items[item].subject else {
            return false;
        };
        (simplified(program, pattern).iter()).any(|own| program.as_column(own.0).is_none())
    }

    fn scalar(&self, value: Value) -> Scalar {
        Scalar::of_result(value, self.trace.finder.executable.options().periods)
    }

    /// The values that are known of some columns of an item.
    fn cells(
        &self,
        item: &Item,
        is_wanted: impl Fn(usize, &Component) -> bool,
    ) -> Vec<(&'t str, Value)> {
        let program = &self.trace.shapes.program;
        let pattern = match &item.subject {
            Subject::Missing(pattern) => simplified(program, pattern),
            _ => Vec::new(),
        };
        let value = |column: usize| match &item.subject {
            Subject::Point(row) => row.column(column),
            _ => {
                let part = pattern
                    .iter()
                    .find(|own| program.as_column(own.0) == Some(column));
                part.map(|(_, value)| value.clone())
            }
        };
        let components = program.components(item.node).iter().enumerate();
        components
            .filter(|(column, own)| is_wanted(*column, own))
            .filter_map(|(column, own)| Some((own.name.as_str(), value(column)?)))
            .collect()
    }

    fn point(&self, item: ItemId, dataset: &str, is_whole: bool) -> DataPoint {
        let item = &self.trace.items[item];
        let is_missing = matches!(item.subject, Subject::Missing(_));
        let mut values = self.cells(item, |_, own| !own.is_identifier() && !is_missing);
        if values.len() > MOST_VALUES && !is_whole {
            values = self.cells(item, |at, own| {
                !own.is_identifier() && item.needs.contains(&at)
            });
        }
        let is_scalar = self.trace.shapes.program[item.node]
            .op
            .inputs()
            .iter()
            .any(|input| self.trace.shapes.program[*input].op == Op::Unit);
        let named = |(name, value): (&str, Value)| {
            let name = if is_scalar { dataset } else { name };
            (name.to_owned(), self.scalar(value))
        };
        let key = self.cells(item, |_, own| own.is_identifier() || is_missing);
        DataPoint {
            dataset: dataset.to_owned(),
            key: key.into_iter().map(named).collect(),
            values: values.into_iter().map(named).collect(),
        }
    }

    fn first_by_key(&self, items: Vec<ItemId>, most: usize) -> Vec<ItemId> {
        let keyed = |item: ItemId| {
            (
                self.cells(&self.trace.items[item], |_, own| own.is_identifier()),
                item,
            )
        };
        let mut keyed: Vec<_> = items.into_iter().map(keyed).collect();
        keyed.sort_by(|(a, _), (b, _)| {
            let pairs = a.iter().zip(b);
            let mut orders = pairs.map(|(a, b)| {
                a.0.cmp(b.0)
                    .then(a.1.compare(&b.1).unwrap_or(Ordering::Equal))
            });
            orders
                .find(|order| order.is_ne())
                .unwrap_or(a.len().cmp(&b.len()))
        });
        keyed.into_iter().take(most).map(|(_, item)| item).collect()
    }
}
