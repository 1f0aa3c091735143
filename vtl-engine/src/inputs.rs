//! What scripts may read.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use vtl_io::Source;
use vtl_model::{Catalog, Diagnostic, Structure};

use crate::PlanInput;

/// The names that scripts may read, bound to their structures and their data.
#[derive(Clone, Default)]
pub struct BoundInputs {
    pub catalog: Catalog,
    /// The catalog's data sets that are files. Analysis alone needs none of them.
    pub sources: BTreeMap<String, Source>,
    /// The catalog's data sets that are DataFusion plans, as a host's tables are.
    pub plans: BTreeMap<String, Arc<PlanInput>>,
    /// Inputs that exist but cannot be used, each with the error that a use of it gets.
    pub unusable: BTreeMap<String, Diagnostic>,
    /// Where inputs were looked for and what was found, for a name that is not among them.
    pub hint: Option<String>,
    /// Functions that `eval` may call, by their names.
    pub functions: BTreeMap<String, Arc<ScalarUDF>>,
}

impl BoundInputs {
    pub fn add_files(&mut self, name: String, source: Source) {
        self.catalog
            .datasets
            .insert(name.clone(), source.structure().clone());
        self.sources.insert(name, source);
    }

    /// Adds an input that is a plan, in place of any input of this name.
    pub fn add_plan(&mut self, name: &str, input: Arc<PlanInput>, structure: Structure) {
        self.remove(name);
        self.catalog.datasets.insert(name.to_owned(), structure);
        self.plans.insert(name.to_owned(), input);
    }

    pub fn remove(&mut self, name: &str) {
        self.catalog.scalars.remove(name);
        self.catalog.datasets.remove(name);
        self.sources.remove(name);
        self.plans.remove(name);
    }

    /// The warnings that reading the files has given since the last call.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.sources
            .values()
            .flat_map(Source::take_warnings)
            .collect()
    }
}
