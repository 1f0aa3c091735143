//! What all runs of some compiled scripts share: the inputs, and the files that have been prepared.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use vtl_io::{Source, Table};
use vtl_model::{Condition, Diagnostic};

use super::{BoundInputs, CurrentStage, EngineOptions};

pub(crate) struct RunContext {
    pub inputs: BoundInputs,
    pub options: EngineOptions,
    pub progress: CurrentStage,
    prepared: Mutex<PreparedFiles>,
}

pub(crate) type PreparedFiles = BTreeMap<String, PreparedInput>;

/// An input whose footers have been read, and whose text files have had their first pass.
#[derive(Clone)]
pub(crate) struct PreparedInput {
    pub table: Arc<Table>,
    /// The conditions that pruned its files.
    pub conditions: Vec<Condition>,
}

impl RunContext {
    pub fn new(inputs: BoundInputs, options: EngineOptions) -> Self {
        Self {
            inputs,
            options,
            progress: CurrentStage::default(),
            prepared: Mutex::default(),
        }
    }

    pub fn prepared(&self) -> PreparedFiles {
        self.prepared.lock().clone()
    }

    /// Prepares at least those files of an input that may meet the conditions, unless an earlier run has.
    pub async fn prepare(
        &self,
        name: &str,
        source: &Source,
        conditions: &[Condition],
    ) -> Result<PreparedInput, Diagnostic> {
        let serves =
            |known: &PreparedInput| known.conditions.is_empty() || known.conditions == conditions;
        if let Some(known) = self.prepared.lock().get(name).cloned().filter(serves) {
            return Ok(known);
        }
        self.progress.begin(name.to_owned());
        let table = source.prepare_where(conditions).await?;
        let prepared = PreparedInput {
            table,
            conditions: conditions.to_vec(),
        };
        self.prepared
            .lock()
            .insert(name.to_owned(), prepared.clone());
        Ok(prepared)
    }
}
