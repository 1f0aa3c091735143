//! What the planner knows of the parts of a plan.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use vtl_model::Value;

use crate::KeyOrder;

/// What is known of a plan's rows before it runs.
#[derive(Clone, Debug)]
pub struct PartitionStats {
    pub schema: SchemaRef,
    /// The estimated row count of each part.
    pub rows: Vec<usize>,
    /// For each column, the bounds of its values in each part. They are present only if certain, and if it has no
    /// nulls.
    pub bounds: Vec<Option<Arc<[PartBounds]>>>,
    /// How consecutive parts are sorted. It covers all parts, or is empty.
    pub order: Vec<KeyOrder>,
    /// The columns by whose hash the rows have been partitioned, if they have.
    pub hashed: Option<Vec<usize>>,
    /// Whether there may be far fewer rows than estimated, as after a grouping.
    pub rows_are_upper_bound: bool,
}

/// The range of one column's values in one part.
#[derive(Clone, Debug)]
pub struct PartBounds {
    pub min: Value,
    pub max: Value,
    pub excludes_max: bool,
}

impl PartitionStats {
    pub fn new(schema: SchemaRef, rows: Vec<usize>) -> Self {
        Self {
            bounds: vec![None; schema.fields().len()],
            schema,
            rows,
            order: vec![],
            hashed: None,
            rows_are_upper_bound: false,
        }
    }

    /// The statistics of the parts of one plan after those of another.
    pub(crate) fn concatenated(schema: SchemaRef, all: &[&Self]) -> Self {
        let rows = all.iter().flat_map(|stats| stats.rows.iter().copied());
        let mut stats = Self::new(schema, rows.collect());
        for (column, bounds) in stats.bounds.iter_mut().enumerate() {
            let each = all.iter().map(|stats| stats.bounds[column].as_deref());
            let each: Option<Vec<_>> = each.collect();
            *bounds = each.map(|bounds| bounds.concat().into());
        }
        stats.order = (all.iter())
            .flat_map(|stats| stats.order_of_all_parts())
            .collect();
        stats.rows_are_upper_bound = all.iter().any(|stats| stats.rows_are_upper_bound);
        stats
    }

    /// Puts the batches of a plan that has run into parts, and gives their statistics. Each batch comes with its row
    /// count. They stay in the plan's parts, unless those are all small or one is very large.
    pub fn stored<T>(&self, parts: Vec<Vec<(T, usize)>>, part_rows: usize) -> (Vec<Vec<T>>, Self) {
        const LARGEST_PART: usize = 32;
        let count = |part: &Vec<(T, usize)>| part.iter().map(|(_, rows)| rows).sum();
        let rows: Vec<usize> = parts.iter().map(count).collect();
        if rows.len() == self.rows.len()
            && rows.iter().sum::<usize>() > part_rows
            && rows.iter().all(|rows| *rows <= LARGEST_PART * part_rows)
        {
            let batches = |part: Vec<(T, usize)>| part.into_iter().map(|(own, _)| own).collect();
            let stats = Self {
                rows,
                rows_are_upper_bound: false,
                ..self.clone()
            };
            return (parts.into_iter().map(batches).collect(), stats);
        }
        let (mut regrouped, mut rows) = (vec![vec![]], vec![0]);
        for (batch, count) in parts.into_iter().flatten() {
            if rows[rows.len() - 1] >= part_rows {
                regrouped.push(vec![]);
                rows.push(0);
            }
            let last = rows.len() - 1;
            regrouped[last].push(batch);
            rows[last] += count;
        }
        (regrouped, Self::new(self.schema.clone(), rows))
    }

    pub fn total_rows(&self) -> usize {
        self.rows
            .iter()
            .fold(0, |total, rows| total.saturating_add(*rows))
    }

    /// As [`Self::order`], but never empty.
    pub(crate) fn order_of_all_parts(&self) -> Vec<KeyOrder> {
        match self.order.is_empty() {
            true => vec![KeyOrder::known(
                vec![],
                self.rows.iter().map(|_| None).collect(),
            )],
            false => self.order.clone(),
        }
    }

    /// The estimated size of all rows, without the text of long strings.
    pub(crate) fn total_bytes(&self) -> usize {
        let width: usize = self
            .schema
            .fields()
            .iter()
            .map(|field| field.data_type().primitive_width().unwrap_or(16))
            .sum();
        self.total_rows().saturating_mul(width)
    }

    /// The statistics of the same parts with only these columns.
    pub fn projected(&self, columns: &[usize]) -> Result<Self> {
        let copies: Vec<Option<usize>> = columns.iter().copied().map(Some).collect();
        Ok(self.in_same_order(Arc::new(self.schema.project(columns)?), &copies))
    }

    /// The statistics of the same parts with a new schema. `copies` names the old column, if any, of each new one.
    #[must_use]
    pub fn with_columns(&self, schema: SchemaRef, copies: &[Option<usize>]) -> Self {
        let mut stats = self.in_same_order(schema, copies);
        stats.order.iter_mut().for_each(KeyOrder::reorder);
        stats
    }

    /// As [`Self::with_columns`], for an operator that never changes the order of a part's rows. An exchange relies on
    /// that, and would put rows into the wrong range.
    #[must_use]
    pub fn in_same_order(&self, schema: SchemaRef, copies: &[Option<usize>]) -> Self {
        let place = |column: &usize| copies.iter().position(|copy| *copy == Some(*column));
        Self {
            schema,
            rows: self.rows.clone(),
            bounds: copies
                .iter()
                .map(|copy| self.bounds[(*copy)?].clone())
                .collect(),
            order: self
                .order
                .iter()
                .map(|order| order.with_columns(place))
                .collect(),
            hashed: self
                .hashed
                .as_ref()
                .and_then(|columns| columns.iter().map(place).collect()),
            rows_are_upper_bound: self.rows_are_upper_bound,
        }
    }
}
