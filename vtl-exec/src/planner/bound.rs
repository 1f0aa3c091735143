//! A plan with the tables that it reads, and with what is known of its rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::error::Result;
use vtl_common::RowSize;

use super::Limits;
use super::arrange::{Arrangement, exchanged};
use crate::plan::{Op, PARTS_OF_A_TASK};
use crate::{PartSource, PartitionStats, Plan};

pub struct BoundPlan {
    pub plan: Plan,
    /// By their numbers in the plan.
    pub tables: BTreeMap<usize, Arc<dyn PartSource>>,
    pub stats: PartitionStats,
    /// The most bytes of text in an average row of a table. Any text in the plan may be one of those.
    text_bytes: usize,
    pub(super) has_hash_exchange: bool,
}

impl BoundPlan {
    /// A plan that reads some columns of a table. The tables of one plan need distinct numbers.
    pub(crate) fn scan(
        (table, source): (usize, Arc<dyn PartSource>),
        columns: Vec<usize>,
        limits: Limits,
    ) -> Result<Self> {
        let (stats, text_bytes) = (source.stats(&columns)?, source.row_bytes(&columns));
        let op = Op::Scan {
            table,
            name: source.name().to_owned(),
            columns,
        };
        Ok(Self {
            tables: [(table, source)].into(),
            text_bytes,
            ..Self::over(op, [], stats, limits)
        })
    }

    pub(super) fn over(
        op: Op,
        inputs: impl IntoIterator<Item = Self>,
        stats: PartitionStats,
        limits: Limits,
    ) -> Self {
        let mut own = Self {
            has_hash_exchange: matches!(op, Op::Hash { .. }),
            plan: Plan {
                op,
                inputs: vec![],
                schema: stats.schema.clone(),
                parts: stats.rows.len(),
                rows: stats.total_rows(),
                part_rows: limits.part_rows,
            },
            tables: BTreeMap::new(),
            stats,
            text_bytes: 0,
        };
        for mut input in inputs {
            own.plan.inputs.push(input.plan);
            own.tables.append(&mut input.tables);
            own.text_bytes = own.text_bytes.max(input.text_bytes);
            own.has_hash_exchange |= input.has_hash_exchange;
        }
        own
    }

    /// The limits for a join, a grouping or a window, with parts that suit the size of its operands' rows.
    pub(super) fn sized_for(operands: &[Self], limits: Limits) -> Limits {
        let text_bytes = operands.iter().map(|own| own.text_bytes).max();
        let rows = |own: &Self| {
            let types = || own.plan.schema.fields().iter().map(|own| own.data_type());
            let has_text = types().any(|own| !own.is_primitive() && *own != DataType::Boolean);
            RowSize::of(types())
                .with_text(text_bytes.filter(|_| has_text).unwrap_or(0))
                .part_rows(limits.part_rows)
        };
        Limits {
            part_rows: operands.iter().map(rows).fold(limits.part_rows, usize::min),
            ..limits
        }
    }

    /// All rows of a table, in buckets by the hash of some columns.
    pub(crate) fn in_buckets(
        source: Arc<dyn PartSource>,
        keys: &[usize],
        limits: Limits,
    ) -> Result<Self> {
        let all = (0..source.schema().fields().len()).collect();
        let rows = Self::scan((0, source), all, limits)?;
        let ([rows], _) = Arrangement::Hash.apply([rows], [keys], limits)?;
        Ok(rows)
    }

    /// A plan for several machines that gives no row if no two rows of a table are equal in these columns.
    ///
    /// If it gives one, the readers must confirm the repeat.
    pub fn repeated_keys(
        source: Arc<dyn PartSource>,
        keys: Vec<usize>,
        limits: Limits,
    ) -> Result<Self> {
        /// With more parts, some two keys would soon share one hash. So one picks the bucket, and another is searched.
        const MOST_FOR_ONE_HASH: usize = 1 << 10;
        let keys = Self::scan((0, source), keys, limits)?;
        let parts = keys.stats.total_rows().div_ceil(limits.part_rows);
        let hash = |name| Field::new(name, DataType::Int64, false);
        let fields = match parts > MOST_FOR_ONE_HASH {
            true => vec![hash("bucket"), hash("hash")],
            false => vec![hash("hash")],
        };
        let stats = PartitionStats::new(Arc::new(Schema::new(fields)), keys.stats.rows.clone());
        let hashes = Self::over(Op::Fingerprints, [keys], stats, limits);
        let buckets = parts.div_ceil(PARTS_OF_A_TASK).max(2);
        let hashes = exchanged(hashes, &[0], buckets, limits);
        let stats = hashes.stats.clone();
        Ok(Self::over(Op::Repeats, [hashes], stats, limits))
    }
}
