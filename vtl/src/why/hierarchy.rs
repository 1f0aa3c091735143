//! Follows a point of `hierarchy` or `check_hierarchy` to the items that its rules read.

use std::collections::{BTreeSet, HashMap};

use vtl_analyzer::ir::ExprId;
use vtl_model::Value;
use vtl_model::operators::{HierarchyInput, HierarchyMode};
use vtl_model::rules::{Hierarchy, HierarchyPurpose, ItemRule};

use super::find::{Found, Row, comparable};
use super::trace::{ItemId, Subject, Trace};
use super::tree::one_line;
use super::windows::Window;
use crate::Result;

const MOST_RULES_NOTED: usize = 10;
const LONGEST_RULE: usize = 200;

/// A ruleset as one call applies it.
pub(super) struct Rules<'a> {
    window: &'a Window,
    pub hierarchy: &'a Hierarchy,
    positions: HashMap<Value, usize>,
    /// The rules that calculate each item.
    defining: HashMap<usize, &'a [usize]>,
}

/// A walk down the rules, within one group.
struct Walk<'a> {
    rules: &'a Rules<'a>,
    rows: HashMap<usize, &'a Row>,
    /// Any row has the conditions that are the same throughout the group.
    any: Option<&'a Row>,
    /// The items that are read from the operand, whether or not it has them.
    read: BTreeSet<usize>,
    applied: Vec<usize>,
    calculated: HashMap<usize, bool>,
}

impl<'a> Rules<'a> {
    pub fn new(window: &'a Window, hierarchy: &'a Hierarchy) -> Self {
        let calculated = hierarchy.calculated.iter();
        Self {
            window,
            hierarchy,
            positions: hierarchy.items.iter().map(comparable).zip(0..).collect(),
            defining: calculated
                .map(|(item, rules)| (*item, &rules[..]))
                .collect(),
        }
    }

    pub fn is_check(&self) -> bool {
        self.hierarchy.purpose != HierarchyPurpose::Calculate
    }

    /// Whether the window can give a point at this position, which is a rule's in a check and else an item's.
    pub fn gives(&self, position: usize) -> bool {
        match self.is_check() {
            true => position < self.hierarchy.rules.len(),
            false => self.defining.contains_key(&position),
        }
    }

    fn condition(&self, position: usize) -> ExprId {
        self.window.arguments[2 + self.hierarchy.virals.len() + position]
    }

    fn text(&self, rule: &ItemRule) -> String {
        let items = &self.hierarchy.items;
        let mut text = format!("{} {}", items[rule.left], rule.comparison.symbol());
        for (position, term) in rule.right.iter().enumerate() {
            text += match (term.negative, position) {
                (true, _) => " - ",
                (false, 0) => " ",
                (false, _) => " + ",
            };
            text += &items[term.item].to_string();
        }
        one_line(&text, LONGEST_RULE)
    }
}

impl<'a> Walk<'a> {
    fn new(rules: &'a Rules<'a>, group: &'a [Row]) -> Self {
        let arguments = &rules.window.arguments;
        let mark = arguments
            .last()
            .filter(|_| rules.hierarchy.has_calculated_points);
        let is_stored =
            |row: &&Row| mark.is_none_or(|mark| row.value(*mark) != Value::Boolean(true));
        let stored = || group.iter().filter(is_stored);
        let item = |row: &Row| rules.positions.get(&comparable(&row.value(arguments[0])));
        Self {
            rules,
            rows: stored()
                .filter_map(|row| Some((*item(row)?, row)))
                .collect(),
            any: stored().next(),
            read: BTreeSet::new(),
            applied: Vec::new(),
            calculated: HashMap::new(),
        }
    }

    /// Whether a condition is true. `None` if that depends on the point that it is read from.
    fn holds(&self, condition: Option<usize>) -> Option<bool> {
        let Some(condition) = condition else {
            return Some(true);
        };
        let row = self
            .any
            .filter(|_| !self.rules.hierarchy.conditions[condition])?;
        Some(row.value(self.rules.condition(condition)) == Value::Boolean(true))
    }

    /// This and the methods below return whether what they read is sure to have a value.
    fn stored(&mut self, item: usize) -> bool {
        self.read.insert(item);
        let measure = self.rules.window.arguments[1];
        self.rows
            .get(&item)
            .is_some_and(|row| !row.value(measure).is_null())
    }

    /// An item as a rule for `left` reads it.
    fn term(&mut self, item: usize, left: Option<usize>) -> bool {
        if Some(item) == left || !self.rules.defining.contains_key(&item) {
            return self.stored(item);
        }
        match self.rules.hierarchy.input {
            HierarchyInput::Dataset => self.stored(item),
            HierarchyInput::Rule => self.calculate(item),
            HierarchyInput::RulePriority => self.calculate(item) || self.stored(item),
            HierarchyInput::DatasetPriority => self.stored(item) || self.calculate(item),
        }
    }

    fn calculate(&mut self, item: usize) -> bool {
        if let Some(known) = self.calculated.get(&item) {
            return *known;
        }
        let mut sure = Vec::new();
        for rule in self.rules.defining.get(&item).copied().unwrap_or_default() {
            sure.extend(self.apply(*rule));
        }
        // In this mode, a sum of zero gives no point.
        let may_vanish = self.rules.hierarchy.mode == HierarchyMode::NonZero;
        let has_value = !sure.is_empty() && !sure.contains(&false) && !may_vanish;
        self.calculated.insert(item, has_value);
        has_value
    }

    /// Reads the right side of a rule. `None` if the rule does not apply.
    fn apply(&mut self, position: usize) -> Option<bool> {
        let rule = &self.rules.hierarchy.rules[position];
        let applies = self.holds(rule.when);
        if applies == Some(false) {
            return None;
        }
        if applies.is_none() && self.rows.contains_key(&rule.left) {
            self.stored(rule.left);
        }
        if !self.applied.contains(&position) && self.applied.len() < MOST_RULES_NOTED {
            self.applied.push(position);
        }
        let (mut is_sure, mut has_term) = (applies.is_some(), false);
        for term in &rule.right {
            let counts = self.holds(term.condition);
            if counts != Some(false) {
                is_sure &= self.term(term.item, Some(rule.left)) && counts.is_some();
                has_term = true;
            }
        }
        Some(is_sure && has_term)
    }
}

impl Trace {
    pub(super) async fn follow_hierarchy(
        &mut self,
        window: &Window,
        hierarchy: &Hierarchy,
        points: &[(ItemId, Row)],
    ) -> Result<()> {
        let (groups, positions) = self.partitions(window, points).await?;
        let rules = Rules::new(window, hierarchy);
        let given = self.shapes.key(window.node).last().copied();
        for ((item, row), group) in points.iter().zip(positions) {
            if let Some(position) = given.and_then(|given| row.position(given)) {
                self.link_items(*item, &rules, position, &groups[group]);
            }
        }
        Ok(())
    }

    /// Links an item to what the rules read for the point at a position. Returns whether any rule applies.
    pub(super) fn link_items(
        &mut self,
        item: ItemId,
        rules: &Rules,
        position: usize,
        group: &Found,
    ) -> bool {
        let window = rules.window;
        let mut walk = Walk::new(rules, &group.rows);
        if !rules.is_check() {
            walk.calculate(position);
        } else if walk.apply(position).is_some() {
            walk.term(rules.hierarchy.rules[position].left, None);
        }
        for rule in &walk.applied {
            let text = rules.text(&rules.hierarchy.rules[*rule]);
            self.items[item].notes.push(format!("by the rule {text}"));
        }
        let ask = window.reading(item, &window.arguments);
        for read in &walk.read {
            match (walk.rows.get(read), walk.any) {
                (Some(row), _) => self.link((window.node, 0), &ask, row),
                (None, Some(any)) if group.left_out() == 0 => {
                    let mut pattern = any.pattern(&window.partition, &window.partition);
                    pattern.push((window.arguments[0], rules.hierarchy.items[*read].clone()));
                    self.link_missing(item, window.input, pattern);
                }
                (None, _) => self.cut_unknown(item, window.input),
            }
        }
        // Some modes give a point although all items are missing, as long as the group has any point.
        if matches!(self.items[item].subject, Subject::Point(_))
            && !walk.read.iter().any(|read| walk.rows.contains_key(read))
            && let Some(any) = walk.any
        {
            self.link((window.node, 0), &window.reading(item, &[]), any);
        }
        !walk.applied.is_empty()
    }
}
