//! Choosing which side of a join is indexed, and whether once or part by part.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{JoinType, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr as logical;

use super::arrange::{Arrangement, Choice};
use super::columns::ColumnLookup;
use super::{BoundPlan, Limits};
use crate::Survey;
use crate::plan::{BUILD, Join, JoinKind, Op, PROBE, Way};

/// A side is indexed once if the other has this many times its rows, and it takes at most this share of the memory.
const BROADCAST_RATIO: usize = 4;
const BROADCAST_SHARE: usize = 8;

/// On a cluster every executor indexes that side, and more of them do not make that faster.
const BROADCAST_BYTES: usize = 256 << 20;

pub(super) enum JoinChoice {
    Made(JoinPlan),
    AwaitsOrder(Arc<Survey>),
    /// The left or the right side must be computed first.
    AwaitsRows(usize),
}

pub(super) struct JoinPlan {
    /// With the sides as they are written.
    join: Join,
    swaps_sides: bool,
    /// `None` if all parts share one index.
    arrangement: Option<Arrangement>,
}

/// `output` are positions among the left side's columns and then the right side's.
pub(super) fn choose(
    join: &logical::Join,
    output: &[usize],
    sides: &[BoundPlan],
    limits: Limits,
) -> Result<JoinChoice> {
    let join = described(join, output)?;
    let (is_inner, is_full) = (join.kind == JoinKind::Inner, join.kind == JoinKind::Full);
    let rows = |side: usize| sides[side].stats.total_rows();
    let is_small = |side: usize| !is_full && rows(side) <= limits.part_rows / 2;
    let swaps_sides = is_inner && rows(0).saturating_mul(2) < rows(1);
    let (probe, build) = if swaps_sides { (1, 0) } else { (0, 1) };
    let mut arrangement = None;
    if !(is_small(1) || (is_inner && is_small(0))) {
        let operands = [0, 1].map(|side| (&sides[side].stats, &join.keys[side][..]));
        arrangement = match Arrangement::choose(&operands, limits)? {
            Choice::Made(arrangement) => Some(arrangement),
            Choice::Awaits(survey) => return Ok(JoinChoice::AwaitsOrder(survey)),
        };
    }
    if matches!(arrangement, Some(Arrangement::Hash)) && !is_full {
        // A grouping's size is known only once it has run.
        let is_uncertain = |side: &usize| sides[*side].stats.rows_are_upper_bound;
        if let Some(side) = [1, 0].into_iter().find(is_uncertain) {
            return Ok(JoinChoice::AwaitsRows(side));
        }
        let bytes = sides[build].stats.total_bytes();
        let has_room = bytes <= limits.memory_limit / BROADCAST_SHARE
            && (bytes <= BROADCAST_BYTES || !limits.is_distributed);
        let fits = has_room && rows(build).saturating_mul(BROADCAST_RATIO) <= rows(probe);
        arrangement.take_if(|_| fits || join.keys[0].is_empty());
    }
    // Every executor reads all of a shared side, and an exchange gives each row to only one.
    if arrangement.is_none() && limits.is_distributed && sides[build].has_hash_exchange {
        return Ok(JoinChoice::AwaitsRows(build));
    }
    Ok(JoinChoice::Made(JoinPlan {
        join,
        swaps_sides,
        arrangement,
    }))
}

fn described(join: &logical::Join, output: &[usize]) -> Result<Join> {
    let width = join.left.schema().fields().len();
    let side_and_column = |&column: &usize| match column.checked_sub(width) {
        None => (0, column),
        Some(column) => (1, column),
    };
    Ok(Join {
        kind: match join.join_type {
            JoinType::Inner => JoinKind::Inner,
            JoinType::Left => JoinKind::Left,
            JoinType::Full => JoinKind::Full,
            other => return internal_err!("lowering makes no {other} join"),
        },
        keys: [
            ColumnLookup::of(join.left.schema()).keys(join.on.iter().map(|pair| &pair.0))?,
            ColumnLookup::of(join.right.schema()).keys(join.on.iter().map(|pair| &pair.1))?,
        ],
        output: output.iter().map(side_and_column).collect(),
    })
}

impl JoinPlan {
    pub fn apply(
        self,
        sides: [BoundPlan; 2],
        schema: SchemaRef,
        limits: Limits,
    ) -> Result<BoundPlan> {
        let mut join = self.join;
        let (mut sides, way) = match self.arrangement {
            Some(own) => own.apply(sides, [&join.keys[0], &join.keys[1]], limits)?,
            None => (sides, Way::SharedIndex),
        };
        if self.swaps_sides {
            sides.reverse();
            join.keys.reverse();
            for (side, _) in &mut join.output {
                *side = 1 - *side;
            }
        }
        // The probe side's bounds hold for its columns and, in an inner join, for the keys that match them.
        let copy = |&(side, column): &(usize, usize)| match (side, join.kind) {
            (_, JoinKind::Full) | (BUILD, JoinKind::Left) => None,
            (PROBE, _) => Some(column),
            _ => (join.keys[BUILD].iter())
                .position(|key| *key == column)
                .map(|key| join.keys[PROBE][key]),
        };
        let copies: Vec<_> = join.output.iter().map(copy).collect();
        let mut stats = sides[PROBE].stats.in_same_order(schema, &copies);
        let built = &sides[BUILD].stats;
        let built_rows = built.total_rows().max(1);
        for (part, estimate) in stats.rows.iter_mut().enumerate() {
            *estimate = match way {
                _ if join.keys[0].is_empty() => estimate.saturating_mul(built_rows),
                Way::SharedIndex => *estimate,
                _ => built.rows[part].max(*estimate),
            };
        }
        Ok(BoundPlan::over(Op::Join(join, way), sides, stats, limits))
    }
}
