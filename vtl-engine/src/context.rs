//! What all runs of some compiled scripts share: the inputs, and the files that have been prepared.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;
use vtl_io::{Source, Table};
use vtl_model::{Condition, Diagnostic};

use super::{BoundInputs, CurrentStage, EngineOptions};

pub(crate) struct RunContext {
    pub inputs: BoundInputs,
    pub options: EngineOptions,
    pub progress: CurrentStage,
    /// The file that describes the session to a cluster.
    pub(super) setup: OnceCell<String>,
    prepared: Mutex<PreparedFiles>,
}

pub(crate) type PreparedFiles = BTreeMap<String, Prepared>;

/// An input whose footers have been read, and whose text files have been surveyed.
#[derive(Clone)]
pub(crate) struct Prepared {
    pub table: Arc<Table>,
    /// The conditions that pruned its files.
    pub conditions: Vec<Condition>,
    /// The file that describes it to a cluster.
    pub(super) recipe: Arc<OnceCell<String>>,
}

impl RunContext {
    pub fn new(inputs: BoundInputs, options: EngineOptions) -> Self {
        Self {
            inputs,
            options,
            progress: CurrentStage::default(),
            setup: OnceCell::new(),
            prepared: Mutex::default(),
        }
    }

    pub fn prepared(&self) -> PreparedFiles {
        self.prepared.lock().clone()
    }

    /// An input with at least the files that may meet the conditions.
    pub async fn prepare(
        &self,
        name: &str,
        source: &Source,
        conditions: &[Condition],
    ) -> Result<Prepared, Diagnostic> {
        let serves =
            |known: &Prepared| known.conditions.is_empty() || known.conditions == conditions;
        if let Some(known) = self.prepared.lock().get(name).cloned().filter(serves) {
            return Ok(known);
        }
        self.progress.begin(name.to_owned());
        let table = source.prepare_where(conditions).await?;
        let prepared = Prepared {
            table,
            conditions: conditions.to_vec(),
            recipe: Arc::default(),
        };
        self.prepared
            .lock()
            .insert(name.to_owned(), prepared.clone());
        Ok(prepared)
    }
}
