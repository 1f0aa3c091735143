//! Rulesets from the trees of codes in structure files.

use crate::{Result, Session};

impl Session {
    /// The VTL of a hierarchical ruleset in which each code of a codelist or a hierarchy is the sum of those directly
    /// below it.
    ///
    /// `id` names one in the session's structure files, by its id or in a longer form up to its URN. The ruleset is
    /// called `name`, or else by that id.
    pub async fn ruleset(&self, id: &str, name: Option<&str>) -> Result<String> {
        let as_in_a_script = |name: &str| match vtl_parser::assist::names(name).eq([name]) {
            true => name.to_owned(),
            false => vtl_sdmx::written(name),
        };
        let id = id.to_owned();
        let name = name.map(as_in_a_script);
        self.work(|session, _| async move {
            let catalog = session.load_structures(&session.config.stores()).await?;
            Ok(vtl_sdmx::ruleset(&catalog, &id, name.as_deref())?)
        })
        .await
    }
}
