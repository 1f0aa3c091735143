//! Where a plan that runs on several machines is cut, since the rows of one part are needed in others.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::error::Result;
use futures::{StreamExt, stream};

use crate::exchange::exchange;
use crate::route::Route;
use crate::{Batches, Operator, Runtime, Shape};

/// Carries rows across the cuts of a plan. The planner asks for the same cuts in the same order on every machine.
#[async_trait]
pub trait Cuts: fmt::Debug + Send + Sync {
    /// The rows of every share of the cut, in a form that any machine can read part by part.
    async fn carry(&self, cut: Cut) -> Result<Arc<dyn Operator>>;
}

/// Rows that are computed in shares, each of which is some parts of an operator.
pub struct Cut {
    pub input: Arc<dyn Operator>,
    /// The columns to deal rows out by, and the number of buckets. Without them, the rows stay in their parts.
    pub hash: Option<(Vec<usize>, usize)>,
}

impl Cut {
    pub fn plain(input: Arc<dyn Operator>) -> Self {
        Self { input, hash: None }
    }

    /// Equal on machines that have planned it alike.
    pub fn digest(&self) -> u64 {
        let (shape, mut hasher) = (self.input.shape(), DefaultHasher::new());
        shape
            .schema
            .fields()
            .iter()
            .for_each(|field| field.data_type().hash(&mut hasher));
        (&shape.rows, &shape.bounds, &shape.hashed, &self.hash).hash(&mut hasher);
        hasher.finish()
    }

    /// The rows of these parts: in all the buckets, or else in just these parts.
    pub fn share(&self, parts: Range<usize>, runtime: &Arc<Runtime>) -> Result<Arc<dyn Operator>> {
        let whole = self.input.shape();
        let shape = Shape::new(whole.schema.clone(), whole.rows[parts.clone()].to_vec());
        let share = Arc::new(Share {
            input: self.input.clone(),
            first: parts.start,
            shape,
        });
        match self.hash.clone() {
            Some((columns, buckets)) => exchange(share, Route::Hash { columns, buckets }, runtime),
            None => Ok(share),
        }
    }
}

struct Share {
    input: Arc<dyn Operator>,
    first: usize,
    shape: Shape,
}

impl Operator for Share {
    fn shape(&self) -> &Shape {
        &self.shape
    }

    fn read(self: Arc<Self>, part: usize) -> Batches {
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
