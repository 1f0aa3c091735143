//! Follows the points of windows: analytic frames, filled series and pivots.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

use vtl_analyzer::ir::{ExprId, ExprKind, NodeId, Op};
use vtl_model::operators::AggregateFunction;
use vtl_model::time::Moment;
use vtl_model::{Analytic, FrameUnit, Reduction, ScalarType, Value, WindowFunction};

use super::find::{Found, Pattern, Row, Want, comparable};
use super::shapes::{Edge, Shapes};
use super::trace::{Ask, ItemId, Pick, Subject, Trace};
use crate::Result;

/// Each frame costs three more windows. The calls of a node past this many count as reading their whole partition.
const MOST_FRAMES: usize = 64;
/// Frames overlap, so they may have this many times more points in all than groups may.
const OVERLAP: usize = 10;
/// Where an analytic call's arguments have the limits of its frame, and where the order keys start.
const LIMITS: usize = 2;
const ORDER: usize = 4;

/// Columns that number the points of a partition from 1, in the order of a call, and give the ends of each frame.
/// The engine finds those, so the trace need not know how frames are made.
#[derive(Clone, Copy)]
pub(super) struct Places {
    pub place: ExprId,
    /// This and `last` are null if the frame is empty.
    pub first: ExprId,
    pub last: ExprId,
}

/// The parts of a window's node.
pub(super) struct Window {
    pub node: NodeId,
    pub input: NodeId,
    pub partition: Vec<ExprId>,
    pub function: WindowFunction,
    pub arguments: Vec<ExprId>,
}

impl Window {
    pub fn at(shapes: &Shapes, node: NodeId) -> Option<Self> {
        let Op::Window {
            input,
            partition,
            function,
            arguments,
        } = shapes.program[node].op.clone()
        else {
            return None;
        };
        Some(Self {
            node,
            input,
            partition,
            function,
            arguments,
        })
    }

    /// Asks for nothing yet, but says what an item reads of a row of the partition.
    pub fn reading(&self, item: ItemId, exprs: &[ExprId]) -> Ask {
        Ask {
            item,
            pattern: vec![],
            columns: vec![],
            exprs: [exprs, &self.partition].concat(),
        }
    }

    fn partition_of(&self, row: &Row) -> Pattern {
        row.pattern(&self.partition, &self.partition)
    }
}

/// Makes the [`Places`] of each call of a node that has a frame.
pub(super) fn add_places(shapes: &mut Shapes, node: NodeId) {
    let Some(window) = Window::at(shapes, node) else {
        return;
    };
    let mut source = window.input;
    let mut known = HashMap::new();
    let calls = window.function.calls(&window.arguments);
    for (call, (function, _, arguments)) in calls.into_iter().enumerate() {
        let WindowFunction::Analytic {
            function,
            extent,
            descending,
            tie_breakers,
        } = function
        else {
            continue;
        };
        let is_whole =
            matches!(function, Analytic::Reduce(_)) && unbounded(shapes, arguments) == [true, true];
        let frame = (*extent, descending, &arguments[LIMITS..]);
        if is_whole
            || !shapes.is_demanded(node, shapes.width(window.input) + call)
            || (known.len() == MOST_FRAMES && !known.contains_key(&frame))
        {
            continue;
        }
        let places = *known.entry(frame).or_insert_with(|| {
            let program = &mut shapes.program;
            let nothing = program.null(ScalarType::Integer);
            let zero = program.literal(Value::Integer(0));
            let mut add = |function, extent, operand, limits: &[ExprId]| {
                let op = Op::Window {
                    input: source,
                    partition: window.partition.clone(),
                    function: WindowFunction::Analytic {
                        function,
                        extent,
                        descending: descending.clone(),
                        tie_breakers: *tie_breakers,
                    },
                    arguments: [&[operand, nothing], limits, &arguments[ORDER..]].concat(),
                };
                let added;
                (source, added) = program.extend(op, &[ScalarType::Integer], program.span(node));
                added[0]
            };
            let place = add(Analytic::Rank, FrameUnit::Points, zero, &[zero, zero]);
            let [first, last] = [Analytic::First, Analytic::Last]
                .map(|end| add(end, *extent, place, &arguments[LIMITS..ORDER]));
            Places { place, first, last }
        });
        shapes.places.insert((node, call), places);
        shapes.stand_ins.insert(node, source);
    }
}

fn unbounded(shapes: &Shapes, arguments: &[ExprId]) -> [bool; 2] {
    [0, 1].map(|end| shapes.program.as_literal(arguments[LIMITS + end]) == Some(&Value::Null))
}

/// The places whose points a call needs at one point, if its frame is not empty.
fn needed_places(
    function: &WindowFunction,
    [from_start, to_end]: [bool; 2],
    places: Places,
    row: &Row,
) -> Option<RangeInclusive<usize>> {
    let WindowFunction::Analytic {
        function, extent, ..
    } = function
    else {
        return None;
    };
    let own = row.position(places.place)?;
    let (first, last) = (row.position(places.first)?, row.position(places.last)?);
    // A frame that counts points moves if one is taken out between it and its own point.
    let is_counted = *extent == FrameUnit::Points;
    let is_within = (first..=last).contains(&own);
    Some(match function {
        Analytic::Rank => 1..=first.saturating_sub(1),
        Analytic::First if !is_counted || (is_within && (from_start || first == own)) => {
            first..=first
        }
        Analytic::Last if !is_counted || (is_within && (to_end || last == own)) => last..=last,
        _ if is_counted => first.min(own)..=last.max(own),
        _ => first..=last,
    })
}

/// The points at some places of an item's partition, and what the item reads of them.
struct Frame {
    item: ItemId,
    partition: Pattern,
    place: ExprId,
    needed: RangeInclusive<usize>,
    exprs: Vec<ExprId>,
}

impl Trace {
    pub(super) async fn follow_window(
        &mut self,
        node: NodeId,
        points: &[(ItemId, Row)],
    ) -> Result<()> {
        let Some(window) = Window::at(&self.shapes, node) else {
            return Ok(());
        };
        match &window.function {
            WindowFunction::Fill => self.follow_fill(&window, points).await,
            WindowFunction::Pivot(headings) => self.follow_pivot(&window, headings, points).await,
            WindowFunction::Hierarchy(rules) => self.follow_hierarchy(&window, rules, points).await,
            _ => self.follow_analytic(&window, points).await,
        }
    }

    /// The rows of the partitions of some points, and the position of each point's among them.
    pub(super) async fn partitions(
        &mut self,
        window: &Window,
        points: &[(ItemId, Row)],
    ) -> Result<(Vec<Found>, Vec<usize>)> {
        let patterns: Vec<Pattern> = points
            .iter()
            .map(|own| window.partition_of(&own.1))
            .collect();
        self.find_groups(Edge::Input(window.node, 0), &patterns)
            .await
    }

    async fn follow_analytic(&mut self, window: &Window, points: &[(ItemId, Row)]) -> Result<()> {
        let Window { node, input, .. } = *window;
        let calls = window.function.calls(&window.arguments);
        let asks = points.iter().map(|own| self.own_row(own, input, vec![]));
        let mut asks: Vec<Ask> = asks.collect();
        let patterns: Vec<Pattern> = asks.iter().map(|ask| ask.pattern.clone()).collect();
        // A point's places are columns of the input alone.
        let own_rows = match self.shapes.stand_ins.contains_key(&node) {
            true => {
                self.find(Edge::Input(node, 0), &patterns, Want::One)
                    .await?
            }
            false => vec![Found::default(); points.len()],
        };
        let (mut frames, mut wholes) = (Vec::new(), Vec::new());
        for (((item, row), ask), own) in points.iter().zip(&mut asks).zip(own_rows) {
            let mut of_whole = Vec::new();
            let mut of_frames: Vec<Frame> = Vec::new();
            for call in self.passed(*item, self.shapes.width(input), calls.len()) {
                let (function, _, arguments) = calls[call];
                if self.is_leftmost_of_union(input, function) {
                    continue;
                }
                ask.exprs
                    .extend(arguments.iter().skip(1).chain(&window.partition));
                let Some(&places) = self.shapes.places.get(&(node, call)) else {
                    of_whole.extend(arguments);
                    continue;
                };
                let ends = unbounded(&self.shapes, arguments);
                let needed = own.rows.first();
                let Some(needed) =
                    needed.and_then(|own| needed_places(function, ends, places, own))
                else {
                    continue;
                };
                let is_same = |own: &&mut Frame| own.place == places.place && own.needed == needed;
                match of_frames.iter_mut().find(is_same) {
                    Some(frame) => frame.exprs.push(arguments[0]),
                    None => of_frames.push(Frame {
                        item: *item,
                        partition: window.partition_of(row),
                        place: places.place,
                        needed,
                        exprs: [arguments, &window.partition].concat(),
                    }),
                }
            }
            frames.extend(of_frames);
            if !of_whole.is_empty() {
                wholes.push(((*item, row.clone()), of_whole));
            }
        }
        self.ask((node, 0), asks, Want::One).await?;
        self.follow_frames(window, frames).await?;
        self.follow_partitions(window, wholes).await
    }

    /// A union keeps the point of its leftmost operand. The points that lose to that have no part in it.
    fn is_leftmost_of_union(&self, input: NodeId, call: &WindowFunction) -> bool {
        let least = Analytic::Reduce(Reduction::Aggregate(AggregateFunction::Min));
        matches!(self.shapes.program[input].op, Op::Concat(_))
            && matches!(call, WindowFunction::Analytic { function, .. } if *function == least)
    }

    async fn follow_frames(&mut self, window: &Window, frames: Vec<Frame>) -> Result<()> {
        let size = |frame: &Frame| (frame.needed.end() + 1).saturating_sub(*frame.needed.start());
        let all: usize = frames.iter().map(size).sum();
        let largest = frames.iter().map(size).max().unwrap_or(0);
        let budget = self.finder.budget;
        let share = match largest <= budget && all <= budget.saturating_mul(OVERLAP) {
            true => largest,
            false => self.finder.share(frames.len()),
        };
        let mut asks = Vec::new();
        for frame in &frames {
            let left_out = size(frame).saturating_sub(share) as u64;
            self.cut(frame.item, window.input, left_out, size(frame) as u64);
            for place in frame.needed.clone().take(share) {
                let mut pattern = frame.partition.clone();
                pattern.push((frame.place, Value::Integer(place as i64)));
                asks.push(Ask {
                    item: frame.item,
                    pattern,
                    columns: vec![],
                    exprs: frame.exprs.clone(),
                });
            }
        }
        self.ask((window.node, 0), asks, Want::One).await
    }

    /// Links points to their whole partitions, which they share. Each comes with what it reads there.
    async fn follow_partitions(
        &mut self,
        window: &Window,
        wholes: Vec<((ItemId, Row), Vec<ExprId>)>,
    ) -> Result<()> {
        let (points, exprs): (Vec<_>, Vec<_>) = wholes.into_iter().unzip();
        let (partitions, positions) = self.partitions(window, &points).await?;
        let at_least = partitions.iter().map(|found| found.count).sum();
        let mut groups: HashMap<(usize, Vec<ExprId>), ItemId> = HashMap::new();
        for (((item, _), exprs), position) in points.iter().zip(exprs).zip(positions) {
            let group = *groups
                .entry((position, exprs))
                .or_insert_with_key(|(_, exprs)| {
                    let group = self.add(window.node, Subject::Group);
                    let (ask, found) = (window.reading(group, exprs), &partitions[position]);
                    found
                        .rows
                        .iter()
                        .for_each(|row| self.link((window.node, 0), &ask, row));
                    self.cut(group, window.input, found.left_out(), at_least);
                    group
                });
            self.items[*item].links.push(group);
        }
        Ok(())
    }

    /// A point that was filled in needs a point on each side of it: in its series, or else at the end of the span.
    async fn follow_fill(&mut self, window: &Window, points: &[(ItemId, Row)]) -> Result<()> {
        let Window { node, input, .. } = *window;
        let width = self.shapes.width(input);
        let existed = |own: &(ItemId, Row)| own.1.column(width + 1) == Some(Value::Boolean(true));
        let (kept, filled): (Vec<_>, Vec<_>) = points.iter().cloned().partition(existed);
        let (time, span) = (window.arguments[0], window.arguments[1]);
        let asks = kept.iter().map(|own| self.own_row(own, input, vec![time]));
        let asks = asks.collect();
        self.ask((node, 0), asks, Want::One).await?;

        let (series, positions) = self.partitions(window, &filled).await?;
        let start = |value: Value| Moment::of(&value).map(Moment::start);
        let in_order = |found: &Found| {
            let timed = found
                .rows
                .iter()
                .map(|row| (start(row.value(time)), row.clone()));
            let mut timed: Vec<_> = timed.collect();
            timed.sort_by_key(|(start, _)| *start);
            timed
        };
        let ordered: Vec<_> = series.iter().map(in_order).collect();
        for ((item, row), position) in filled.iter().zip(positions) {
            self.note(*item, node, "adds the point, to fill a gap in its series");
            let mut ask = window.reading(*item, &[&[time], &window.arguments[2..]].concat());
            ask.columns = self.passed(*item, 0, width);
            let own = row.column(width).and_then(start);
            let rows = &ordered[position];
            let next = rows.partition_point(|(start, _)| *start < own);
            let before = next.checked_sub(1).and_then(|before| rows.get(before));
            for (neighbour, end) in [(before, Pick::Earliest), (rows.get(next), Pick::Latest)] {
                match (neighbour, &self.shapes.program[span].kind) {
                    (Some((_, row)), _) => self.link((node, 0), &ask, row),
                    (None, &ExprKind::Fetch(times, _)) => self.link_scalar(*item, times, end),
                    (None, _) => {}
                }
            }
            if series[position].left_out() > 0 {
                self.cut_unknown(*item, input);
            }
        }
        Ok(())
    }

    async fn follow_pivot(
        &mut self,
        window: &Window,
        headings: &[Value],
        points: &[(ItemId, Row)],
    ) -> Result<()> {
        let Window { node, input, .. } = *window;
        let width = self.shapes.width(input);
        let position_of: HashMap<Value, usize> = headings.iter().map(comparable).zip(0..).collect();
        let (groups, positions) = self.partitions(window, points).await?;
        for ((item, _), position) in points.iter().zip(positions) {
            let needed = BTreeSet::from_iter(self.passed(*item, width, headings.len()));
            let is_needed = |row: &&Row| {
                let heading = position_of.get(&comparable(&row.value(window.arguments[0])));
                heading.is_some_and(|heading| needed.contains(heading))
            };
            let found = &groups[position];
            let mut rows: Vec<&Row> = found.rows.iter().filter(is_needed).collect();
            if rows.is_empty() {
                rows.extend(found.rows.first());
            }
            let mut ask = window.reading(*item, &window.arguments);
            ask.columns = self.passed(*item, 0, width);
            rows.into_iter()
                .for_each(|row| self.link((node, 0), &ask, row));
            if found.left_out() > 0 {
                self.cut_unknown(*item, input);
            }
        }
        Ok(())
    }
}
