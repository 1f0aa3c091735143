//! Several results of one computation.

use std::fmt;

use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use vtl_engine::{Execution, PendingResult};
use vtl_model::Structure;

use crate::Result;

/// A computation of several results, which [`Compiled::run`](crate::Compiled::run) starts. Dropping it frees what they
/// share.
pub struct Run(pub(crate) Execution);

/// One result of a [`Run`]. Only when its rows have been read to their end are they known to be sound.
pub struct Computed(PendingResult);

impl Run {
    /// The next result, in the order of their dependencies. It computes what the result shares with later ones.
    pub async fn next(&mut self) -> Result<Option<Computed>> {
        Ok(self.0.next().await?.map(Computed))
    }
}

impl Computed {
    /// Its name, as the script spells it.
    pub fn name(&self) -> &str {
        self.0.name()
    }

    /// Its components. A scalar has one, without a name.
    pub fn structure(&self) -> &Structure {
        self.0.structure()
    }

    /// Whether it is a scalar, which is one row of one column.
    pub fn is_scalar(&self) -> bool {
        self.0.is_scalar()
    }

    /// Its rows, with a column for each component.
    pub fn into_stream(self) -> Result<SendableRecordBatchStream> {
        let (schema, batches) = self.0.into_arrow()?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").finish_non_exhaustive()
    }
}

impl fmt::Debug for Computed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Computed")
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}
