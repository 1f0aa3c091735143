//! The boundaries at which a plan that runs on several machines must exchange rows between them.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::error::Result;
use futures::{StreamExt, stream};

use crate::exchange::by_hash;
use crate::{BatchStream, PartitionStats, PhysicalOperator, Runtime};

/// Computes and stores the rows below each boundary. Every machine's planner meets the same boundaries in one order.
#[async_trait]
pub trait Materializer: fmt::Debug + Send + Sync {
    /// All rows below the boundary, in a form that any machine can read part by part.
    async fn materialize(&self, boundary: StageBoundary) -> Result<Arc<dyn PhysicalOperator>>;
}

/// Rows that several tasks compute, each from a range of the input's parts.
pub struct StageBoundary {
    pub input: Arc<dyn PhysicalOperator>,
    /// The columns to partition the rows by, and the number of buckets. Without them, the rows stay in their parts.
    pub hash: Option<(Vec<usize>, usize)>,
}

impl StageBoundary {
    pub fn plain(input: Arc<dyn PhysicalOperator>) -> Self {
        Self { input, hash: None }
    }

    /// A hash that is equal on machines which have planned this boundary alike.
    pub fn digest(&self) -> u64 {
        let stats = self.input.stats();
        let mut hasher = DefaultHasher::new();
        stats
            .schema
            .fields()
            .iter()
            .for_each(|field| field.data_type().hash(&mut hasher));
        (&stats.rows, &stats.bounds, &stats.hashed, &self.hash).hash(&mut hasher);
        hasher.finish()
    }

    /// One task's share: the rows of these parts of the input, in buckets if the boundary has any.
    pub fn share(
        &self,
        parts: Range<usize>,
        runtime: &Arc<Runtime>,
    ) -> Result<Arc<dyn PhysicalOperator>> {
        let whole = self.input.stats();
        let stats = PartitionStats::new(whole.schema.clone(), whole.rows[parts.clone()].to_vec());
        let share = Arc::new(TaskShare {
            input: self.input.clone(),
            first: parts.start,
            stats,
        });
        match self.hash.clone() {
            Some((columns, buckets)) => Ok(by_hash(share, columns, buckets, runtime)),
            None => Ok(share),
        }
    }
}

struct TaskShare {
    input: Arc<dyn PhysicalOperator>,
    first: usize,
    stats: PartitionStats,
}

impl PhysicalOperator for TaskShare {
    fn stats(&self) -> &PartitionStats {
        &self.stats
    }

    fn read(self: Arc<Self>, part: usize) -> BatchStream {
        // A task that is no longer wanted is stopped at one of these pauses.
        let pause = async |rows| {
            tokio::task::yield_now().await;
            rows
        };
        self.input
            .clone()
            .read(self.first + part)
            .map(Some)
            .chain(stream::iter([None]))
            .filter_map(pause)
            .boxed()
    }
}
