//! An SDMX dataflow has several names, from its id to its URN. A script may use one, and a setting another.

use std::collections::BTreeMap;
use std::sync::Arc;

use vtl_model::Catalog;

use super::ScriptNames;
use crate::script::LoadedScripts;

/// The names by which the scripts read dataflows.
pub(super) struct DataflowNames {
    /// What the structure files and the schemes define.
    pub catalog: Arc<Catalog>,
    /// Each name's `AGENCY:ID(VERSION)`.
    read: BTreeMap<String, String>,
}

impl DataflowNames {
    /// Also puts each dataflow and codelist into the catalog under the long names that the scripts have for it.
    pub fn new(catalog: &mut Catalog, scripts: &LoadedScripts, names: &ScriptNames) -> Self {
        let mut read = BTreeMap::new();
        for name in &names.written {
            if let Some(dataflow) = vtl_sdmx::add_sdmx_names(catalog, name) {
                read.insert(name.clone(), dataflow);
            }
        }
        for id in catalog.datasets.keys().filter(|name| names.may_read(name)) {
            if let Some((dataflow, _)) = vtl_sdmx::find_dataflow(catalog, id) {
                read.insert(id.clone(), dataflow.to_owned());
            }
        }
        read.extend(scripts.input_dataflows());
        read.retain(|name, _| names.may_read(name));
        Self {
            catalog: Arc::new(catalog.clone()),
            read,
        }
    }

    /// What the scripts call the dataflow of this name.
    pub fn synonyms(&self, name: &str) -> Vec<&String> {
        let dataflow = match self.read.get(name) {
            Some(dataflow) => dataflow.as_str(),
            None => {
                vtl_sdmx::find_dataflow(&self.catalog, name).map_or(name, |(dataflow, _)| dataflow)
            }
        };
        self.read
            .iter()
            .filter(|(_, own)| *own == dataflow)
            .map(|(name, _)| name)
            .collect()
    }

    /// Gives each name what was said of its dataflow under another name, unless something was said of it too.
    pub fn share<T: Clone>(&self, said: &mut BTreeMap<String, T>) {
        for (name, value) in said.clone() {
            for synonym in self.synonyms(&name) {
                said.entry(synonym.clone()).or_insert_with(|| value.clone());
            }
        }
    }
}
