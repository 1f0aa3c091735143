//! Viral attributes in a hierarchy. The rules note which points each result comes from. The values
//! are then combined one level at a time, for all groups at once.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::interleave;
use vtl_model::Reduction;
use vtl_model::rules::{Hierarchy, Propagation};

use crate::Typed;
use crate::call::{ArrayOperand, KernelResult};
use crate::reduce::method;

/// Where a point's viral values are.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ViralSource {
    #[default]
    Missing,
    Row(u32),
    /// The position of a level, and that of a result within it.
    Combined(u32, u32),
}

#[derive(Clone, Default)]
struct ViralLevel {
    sources: Vec<ViralSource>,
    /// The result that each source goes into.
    results: Vec<u32>,
    count: u32,
}

pub struct ViralSources {
    is_needed: bool,
    /// The level of each calculated item, which is above those of the items that it reads.
    item_levels: Vec<u32>,
    /// The levels, lowest first. The last holds the results of checks.
    levels: Vec<ViralLevel>,
    /// The sources of the result being worked out.
    open: Vec<ViralSource>,
}

impl ViralSources {
    pub fn new(hierarchy: &Hierarchy) -> Self {
        let mut item_levels = vec![0; hierarchy.items.len()];
        for (item, rules) in &hierarchy.calculated {
            let read = rules
                .iter()
                .flat_map(|rule| &hierarchy.rules[*rule].right)
                .map(|term| item_levels[term.item]);
            item_levels[*item] = read.max().unwrap_or(0) + 1;
        }
        let levels = vec![
            ViralLevel::default();
            item_levels
                .iter()
                .max()
                .map_or(0, |deepest| *deepest as usize)
                + 2
        ];
        Self {
            is_needed: !hierarchy.virals.is_empty(),
            item_levels,
            levels,
            open: vec![],
        }
    }

    #[inline(always)]
    pub fn add(&mut self, source: ViralSource) {
        if self.is_needed {
            self.open.push(source);
        }
    }

    pub fn mark(&self) -> usize {
        self.open.len()
    }

    /// Forgets the sources that were added since the mark.
    pub fn discard(&mut self, mark: usize) {
        self.open.truncate(mark);
    }

    /// Ends the current result, which belongs to an item or else to a check.
    #[inline]
    pub fn close(&mut self, item: Option<usize>) -> ViralSource {
        if !self.is_needed {
            return ViralSource::Missing;
        }
        let depth = item.map_or(self.levels.len() as u32 - 1, |item| self.item_levels[item]);
        let level = &mut self.levels[depth as usize];
        level.results.extend(self.open.iter().map(|_| level.count));
        level.sources.append(&mut self.open);
        level.count += 1;
        ViralSource::Combined(depth, level.count - 1)
    }

    /// Combines one attribute for each of the wanted results. `values` must already have the
    /// result's type.
    pub fn combine(
        &self,
        rule: &Arc<Propagation>,
        values: &ArrayRef,
        result: &Typed,
        wanted: &[ViralSource],
    ) -> KernelResult {
        let method = method(&Reduction::Propagate(rule.clone()), result, &result.arrow)?;
        let mut arrays = vec![new_null_array(&result.arrow, 1), values.clone()];
        let gather = |arrays: &[ArrayRef], sources: &[ViralSource]| {
            let place = |source: &ViralSource| match *source {
                ViralSource::Missing => (0, 0),
                ViralSource::Row(row) => (1, row as usize),
                ViralSource::Combined(level, result) => (level as usize + 2, result as usize),
            };
            interleave(
                &arrays
                    .iter()
                    .map(AsRef::as_ref)
                    .collect::<Vec<&dyn Array>>(),
                &sources.iter().map(place).collect::<Vec<_>>(),
            )
        };
        for ViralLevel {
            sources,
            results,
            count,
        } in &self.levels
        {
            // A missing item counts as a null, but only where no rule is defined.
            let present = BooleanBuffer::collect_bool(sources.len(), |at| {
                sources[at] != ViralSource::Missing || **rule == Propagation::Smallest
            });
            let mut reducer = method.start();
            let values = ArrayOperand {
                array: gather(&arrays, sources)?,
                is_constant: false,
                data_type: result.vtl,
            };
            reducer.update(&values, Some(&present), results, *count as usize)?;
            arrays.push(
                reducer
                    .take_results(*count as usize)
                    .map_err(|fault| fault.without_row())?,
            );
        }
        Ok(gather(&arrays, wanted)?)
    }
}
