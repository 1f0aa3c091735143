//! What stands between the values of an input's multi-valued components.

use super::Source;

impl Source {
    /// The separator that its SDMX-CSV declares. A file that cannot be opened has none, and fails when it is read.
    pub(crate) async fn declared_separator(&self) -> Option<char> {
        let expected = self
            .structure()
            .components
            .iter()
            .map(|component| component.name.clone())
            .collect();
        self.files
            .clone()
            .open(0, expected)
            .await
            .ok()?
            .as_message()?
            .declared_separator()
    }
}
