//! The kernel of `hierarchy` and `check_hierarchy`. It applies all rules to one group, and then
//! goes on to the next.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Int64Array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use vtl_arrow::{Groups, MISSING};
use vtl_model::operators::{HierarchyInput, HierarchyMode};
use vtl_model::rules::{Hierarchy, HierarchyPurpose, ItemRule};

use super::hierarchy_virals::{ViralSource, ViralSources};
use super::list_array;
use crate::Typed;
use crate::call::{KernelCall, KernelResult, NativeValues};
use crate::fault::ValueError;
use crate::numbers::{Number, Total};
use crate::scalar::ValueIndex;

/// An item's point in the current group.
#[derive(Clone, Copy, Default)]
struct ItemPoint<N> {
    exists: bool,
    value: Option<N>,
    source: ViralSource,
}

/// The sum of one side of a rule, or the difference of both.
#[derive(Default)]
struct RuleSum<N: Number> {
    total: N::Total,
    /// Whether a null, or a missing item that counts as one, has made the total null.
    is_null: bool,
    any_exists: bool,
    /// Whether an item exists that is null or not zero.
    any_substantial: bool,
    largest: f64,
}

struct GroupEvaluator<'a, N: Number> {
    call: &'a KernelCall<'a>,
    hierarchy: &'a Hierarchy,
    measure: NativeValues<N>,
    conditions: Vec<BooleanBuffer>,
    result: &'a DataType,
    missing_is_zero: bool,
    first_row: u32,
    /// Each item's row, or `MISSING`.
    rows: Vec<u32>,
    /// The row of each item's calculated point, or `MISSING`. Such a row is only there to read
    /// conditions from.
    calculated_rows: Vec<u32>,
    /// The points that rules have given, for the items that they define.
    calculated: Vec<Option<ItemPoint<N>>>,
    viral_sources: ViralSources,
}

#[derive(Default)]
struct HierarchyRows<N> {
    sources: Vec<u32>,
    positions: Vec<i64>,
    values: Vec<Option<N>>,
    outcomes: Vec<Option<bool>>,
    imbalances: Vec<Option<N>>,
    virals: Vec<ViralSource>,
}

pub fn evaluate(
    call: &KernelCall,
    groups: &Groups,
    hierarchy: &Hierarchy,
    results: &[Typed],
) -> KernelResult {
    if call.operands[1].scale().is_some() {
        run::<i128>(call, groups, hierarchy, results)
    } else {
        run::<f64>(call, groups, hierarchy, results)
    }
}

fn run<N: Number>(
    call: &KernelCall,
    groups: &Groups,
    hierarchy: &Hierarchy,
    results: &[Typed],
) -> KernelResult {
    use HierarchyMode::{AlwaysZero, NonZero, PartialZero};
    let codes = call.operands[0].expand(call.rows)?;
    let items = ValueIndex::new(&hierarchy.items, codes.data_type())?.positions(&codes)?;
    let (virals, conditions) = call.operands[2..].split_at(hierarchy.virals.len());
    let is_calculated = conditions
        .last()
        .filter(|_| hierarchy.has_calculated_points)
        .map(|own| own.truths(call.rows));
    let mut group = GroupEvaluator {
        call,
        hierarchy,
        measure: N::read(&call.operands[1]),
        conditions: conditions
            .iter()
            .map(|condition| condition.truths(call.rows))
            .collect(),
        result: &results[1].arrow,
        missing_is_zero: matches!(hierarchy.mode, NonZero | PartialZero | AlwaysZero),
        first_row: 0,
        rows: vec![MISSING; hierarchy.items.len()],
        calculated_rows: vec![MISSING; hierarchy.items.len()],
        calculated: vec![None; hierarchy.items.len()],
        viral_sources: ViralSources::new(hierarchy),
    };
    let mut output = HierarchyRows::default();
    let (rows, starts) = groups.members();
    for members in starts
        .windows(2)
        .map(|bounds| &rows[bounds[0] as usize..bounds[1] as usize])
    {
        group.first_row = members[0];
        group.rows.fill(MISSING);
        if is_calculated.is_some() {
            group.calculated_rows.fill(MISSING);
        }
        for &row in members {
            let slots = match &is_calculated {
                Some(marks) if marks.value(row as usize) => &mut group.calculated_rows,
                _ => &mut group.rows,
            };
            if let Some(slot) = slots.get_mut(items[row as usize] as usize) {
                *slot = row;
            }
        }
        let outcome = match (hierarchy.purpose, hierarchy.input) {
            (HierarchyPurpose::Calculate, HierarchyInput::DatasetPriority) => {
                group.give_stand_ins(&mut output)
            }
            (HierarchyPurpose::Calculate, _) => group.calculate(&mut output),
            _ => group.check(&mut output),
        };
        outcome.map_err(|problem| problem.at(members[0] as usize))?;
    }

    let mut columns: Vec<ArrayRef> = vec![
        Arc::new(Int64Array::from(output.positions)),
        N::array(output.values, group.result),
    ];
    if hierarchy.purpose != HierarchyPurpose::Calculate {
        columns.extend([
            Arc::new(BooleanArray::from(output.outcomes)),
            N::array(output.imbalances, group.result),
        ]);
    }
    for ((rule, operand), result) in hierarchy
        .virals
        .iter()
        .zip(virals)
        .zip(&results[columns.len()..])
    {
        columns.push(group.viral_sources.combine(
            rule,
            &operand.expand(call.rows)?,
            result,
            &output.virals,
        )?);
    }
    list_array(output.sources, columns, call.rows)
}

impl<N: Number> GroupEvaluator<'_, N> {
    #[inline(always)]
    fn stored(&self, item: usize) -> ItemPoint<N> {
        match self.rows[item] {
            MISSING => ItemPoint::default(),
            row => {
                let value = (!self.call.operands[1].is_null(row as usize))
                    .then(|| self.measure.get(row as usize));
                ItemPoint {
                    exists: true,
                    value,
                    source: ViralSource::Row(row),
                }
            }
        }
    }

    /// The calculated point of an item, if a rule for `left` reads that rather than the operand's
    /// point.
    #[inline(always)]
    fn preferred(&self, item: usize, left: usize) -> Option<ItemPoint<N>> {
        let calculated = self.calculated[item]?;
        let is_preferred = match self.hierarchy.input {
            _ if item == left => false,
            HierarchyInput::Dataset => false,
            HierarchyInput::Rule => true,
            HierarchyInput::RulePriority => calculated.value.is_some(),
            HierarchyInput::DatasetPriority => {
                calculated.value.is_some() && self.stored(item).value.is_none()
            }
        };
        is_preferred.then_some(calculated)
    }

    /// The point that a rule for `left` reads for an item.
    #[inline(always)]
    fn cell(&self, item: usize, left: usize) -> ItemPoint<N> {
        match self.preferred(item, left) {
            Some(calculated) => calculated,
            None => self.stored(item),
        }
    }

    /// Whether a condition is true. One that can differ between points is read from `own_row`, and
    /// is not true if that is `MISSING`.
    #[inline]
    fn holds(&self, condition: Option<usize>, own_row: impl FnOnce() -> u32) -> bool {
        let Some(condition) = condition else {
            return true;
        };
        let row = if self.hierarchy.conditions[condition] {
            own_row()
        } else {
            self.first_row
        };
        row != MISSING && self.conditions[condition].value(row as usize)
    }

    /// Whether a rule's `when` is true. It is read from the first of the rule's items that has a
    /// point. The operand's points go first, since only they have every attribute.
    fn applies(&self, rule: &ItemRule) -> bool {
        self.holds(rule.when, || {
            let items =
                || std::iter::once(rule.left).chain(rule.right.iter().map(|term| term.item));
            let is_calculated = |item: &usize| self.preferred(*item, rule.left).is_some();
            let stored = items()
                .filter(|item| !is_calculated(item))
                .map(|item| self.rows[item]);
            let calculated = items()
                .filter(is_calculated)
                .map(|item| self.calculated_rows[item]);
            stored
                .chain(calculated)
                .find(|row| *row != MISSING)
                .unwrap_or(MISSING)
        })
    }

    #[inline(always)]
    fn count(&mut self, tally: &mut RuleSum<N>, cell: ItemPoint<N>, negative: bool) {
        match cell.value {
            Some(value) => {
                tally.total.add(if negative { -value } else { value });
                tally.any_substantial |= value != N::default();
                tally.largest = tally.largest.max(value.magnitude());
            }
            None => {
                tally.is_null |= cell.exists || !self.missing_is_zero;
                tally.any_substantial |= cell.exists;
            }
        }
        tally.any_exists |= cell.exists;
        self.viral_sources.add(cell.source);
    }

    /// Adds a rule's right side, or with `subtract` takes it away.
    #[inline(always)]
    fn count_right(&mut self, tally: &mut RuleSum<N>, rule: &ItemRule, subtract: bool) {
        for term in &rule.right {
            let own_row = || match self.preferred(term.item, rule.left) {
                Some(_) => self.calculated_rows[term.item],
                None => self.rows[term.item],
            };
            if self.holds(term.condition, own_row) {
                self.count(
                    tally,
                    self.cell(term.item, rule.left),
                    term.negative != subtract,
                );
            }
        }
    }

    fn value(&self, tally: &RuleSum<N>) -> Result<Option<N>, ValueError> {
        (!tally.is_null)
            .then(|| tally.total.value()?.fit(self.result))
            .transpose()
    }

    /// Sums the right side of an `=` rule. Also returns whether the mode lets the rule yield a
    /// point.
    fn apply(&mut self, rule: &ItemRule) -> Result<(RuleSum<N>, bool), ValueError> {
        let mut tally = RuleSum::default();
        self.count_right(&mut tally, rule, false);
        let yields = match self.hierarchy.mode {
            HierarchyMode::NonNull => !tally.is_null,
            HierarchyMode::NonZero => self
                .value(&tally)?
                .is_none_or(|value| !value.is_noise(tally.largest)),
            HierarchyMode::PartialNull | HierarchyMode::PartialZero => tally.any_exists,
            HierarchyMode::AlwaysNull | HierarchyMode::AlwaysZero => true,
        };
        Ok((tally, yields))
    }

    /// Calculates every item of the group. The results of several rules for one item are added up.
    fn calculate(&mut self, output: &mut HierarchyRows<N>) -> Result<(), ValueError> {
        for (item, rules) in &self.hierarchy.calculated {
            let mut sum = RuleSum::<N>::default();
            let mut exists = false;
            let mut has_virals = false;
            for rule in rules.iter().map(|rule| &self.hierarchy.rules[*rule]) {
                if !self.applies(rule) {
                    continue;
                }
                let mark = self.viral_sources.mark();
                let (tally, yields) = self.apply(rule)?;
                if yields {
                    sum.total.merge(tally.total);
                    sum.largest = sum.largest.max(tally.largest);
                    sum.is_null = sum.is_null || tally.is_null;
                    exists = true;
                }
                // A zero that is withheld still passes on its viral values.
                if yields || (self.hierarchy.mode == HierarchyMode::NonZero && tally.any_exists) {
                    has_virals = true;
                } else {
                    self.viral_sources.discard(mark);
                }
            }
            let source = if has_virals {
                self.viral_sources.close(Some(*item))
            } else {
                ViralSource::Missing
            };
            let mut value = if exists { self.value(&sum)? } else { None };
            if self.hierarchy.mode == HierarchyMode::NonZero
                && value.is_some_and(|value| value.is_noise(sum.largest))
            {
                exists = false;
                value = None;
            }
            self.calculated[*item] = Some(ItemPoint {
                exists,
                value,
                source,
            });
            if exists {
                output.push(self.first_row, *item, value, source);
            }
        }
        Ok(())
    }

    /// Finds a stand-in for each item without a value, where the input mode allows that. It comes
    /// from the first rule, other than `except`, that gives a value.
    fn stand_ins(&mut self, except: Option<usize>) -> Result<(), ValueError> {
        for (item, rules) in &self.hierarchy.calculated {
            self.calculated[*item] = None;
            if self.stored(*item).value.is_some() {
                continue;
            }
            for rule in rules
                .iter()
                .filter(|rule| Some(**rule) != except)
                .map(|rule| &self.hierarchy.rules[*rule])
            {
                let mark = self.viral_sources.mark();
                if self.applies(rule)
                    && let (tally, true) = self.apply(rule)?
                    && let Some(value) = self.value(&tally)?
                {
                    self.calculated[*item] = Some(ItemPoint {
                        exists: true,
                        value: Some(value),
                        source: self.viral_sources.close(Some(*item)),
                    });
                    break;
                }
                self.viral_sources.discard(mark);
            }
        }
        Ok(())
    }

    fn give_stand_ins(&mut self, output: &mut HierarchyRows<N>) -> Result<(), ValueError> {
        self.stand_ins(None)?;
        for (item, _) in &self.hierarchy.calculated {
            if let Some(cell) = self.calculated[*item] {
                output.push(self.first_row, *item, cell.value, cell.source);
            }
        }
        Ok(())
    }

    fn check(&mut self, output: &mut HierarchyRows<N>) -> Result<(), ValueError> {
        self.stand_ins(None)?;
        for (position, rule) in self.hierarchy.rules.iter().enumerate() {
            if rule.is_identity() || !self.applies(rule) {
                continue;
            }
            // A rule must not supply the very item that it checks.
            let supplies_itself = self.calculated[rule.left].is_some()
                && rule.comparison == vtl_model::operators::Comparison::Equal;
            let left = if supplies_itself {
                let all = self.calculated.clone();
                self.stand_ins(Some(position))?;
                let left = self.cell(rule.left, usize::MAX);
                self.calculated = all;
                left
            } else {
                self.cell(rule.left, usize::MAX)
            };
            let mark = self.viral_sources.mark();
            let mut tally = RuleSum::default();
            self.count(&mut tally, left, false);
            self.count_right(&mut tally, rule, true);
            let yields = match self.hierarchy.mode {
                HierarchyMode::NonNull => !tally.is_null,
                HierarchyMode::NonZero => tally.any_substantial,
                HierarchyMode::PartialNull | HierarchyMode::PartialZero => tally.any_exists,
                HierarchyMode::AlwaysNull | HierarchyMode::AlwaysZero => true,
            };
            let imbalance = self.value(&tally)?.map(|difference| {
                if difference.is_noise(tally.largest) {
                    N::default()
                } else {
                    difference
                }
            });
            let outcome = imbalance.map(|imbalance| {
                rule.comparison.holds(
                    imbalance
                        .partial_cmp(&N::default())
                        .unwrap_or(Ordering::Equal),
                )
            });
            if !yields
                || (self.hierarchy.purpose == HierarchyPurpose::CheckFailures
                    && outcome != Some(false))
            {
                self.viral_sources.discard(mark);
                continue;
            }
            let value = if !left.exists && self.missing_is_zero {
                Some(N::default())
            } else {
                left.value
            };
            output.push(
                self.first_row,
                position,
                value,
                self.viral_sources.close(None),
            );
            output.outcomes.push(outcome);
            output.imbalances.push(imbalance);
        }
        Ok(())
    }
}

impl<N> HierarchyRows<N> {
    fn push(&mut self, source: u32, position: usize, value: Option<N>, virals: ViralSource) {
        self.sources.push(source);
        self.positions.push(position as i64);
        self.values.push(value);
        self.virals.push(virals);
    }
}
