//! The names that scripts may read.

use std::collections::{BTreeSet, HashSet};

use vtl_engine::SourceText;
use vtl_parser::ast::{self, StatementKind};

/// Analysis needs the inputs' structures, so which inputs to open is told from the scripts' tokens alone.
pub(crate) struct ScriptNames {
    /// As they are written.
    pub written: BTreeSet<String>,
    in_lower_case: HashSet<String>,
    assigned: HashSet<String>,
}

impl ScriptNames {
    pub fn new(texts: &[SourceText], trees: &[ast::Script]) -> Self {
        let mut names = Self {
            written: BTreeSet::new(),
            in_lower_case: HashSet::new(),
            assigned: HashSet::new(),
        };
        for statement in trees.iter().flat_map(|tree| &tree.statements) {
            if let StatementKind::Assignment { target, .. } = &statement.kind {
                names.assigned.insert(target.text.clone());
            }
        }
        names.with(
            texts
                .iter()
                .flat_map(|source| vtl_parser::assist::names(&source.text)),
        )
    }

    #[must_use]
    pub fn with(mut self, names: impl IntoIterator<Item = String>) -> Self {
        for name in names {
            self.in_lower_case.insert(name.to_ascii_lowercase());
            self.written.insert(name);
        }
        self
    }

    /// Whether the scripts have the name in some case, and do not assign it.
    pub fn may_read(&self, name: &str) -> bool {
        !self.assigned.contains(name) && self.in_lower_case.contains(&name.to_ascii_lowercase())
    }
}
