//! The viral propagation rules of the scripts that a host has compiled, for its SQL to fall back on.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use vtl_engine::{ParsedScripts, SourceText};
use vtl_parser::ast::StatementKind;

/// Each definition as it was written.
#[derive(Default)]
pub(crate) struct ViralRules(Mutex<BTreeSet<String>>);

impl ViralRules {
    pub fn remember(&self, scripts: &ParsedScripts) {
        for (source, tree) in scripts.texts().iter().zip(scripts.trees()) {
            let definitions = tree
                .statements
                .iter()
                .filter(|statement| matches!(statement.kind, StatementKind::ViralPropagation(_)))
                .filter_map(|statement| {
                    let range = statement.span.start as usize..statement.span.end as usize;
                    source.text.get(range).map(|text| format!("{text};\n"))
                });
            self.0.lock().extend(definitions);
        }
    }

    /// All the rules as one script, which does not compile if two of them disagree.
    pub fn script(&self) -> SourceText {
        let text: String = self.0.lock().iter().map(String::as_str).collect();
        SourceText {
            name: "viral rules".into(),
            text,
            is_query: false,
        }
    }
}
