//! What a script names, for a front end that runs scripts one after another and keeps what each leaves.

use std::collections::BTreeSet;

use vtl_engine::ParsedScripts;
use vtl_parser::ast::StatementKind;

use crate::inputs::ScriptNames;
use crate::script::is_markup;
use crate::{Result, Script};

/// The names in a script, as far as its syntax tells. That of a transformation scheme is empty.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outline {
    /// The results that it assigns.
    pub results: Vec<String>,
    /// The other words that may be the names of inputs.
    pub names: BTreeSet<String>,
    /// Its operators, rulesets and propagation rules.
    pub definitions: Vec<Definition>,
}

/// One `define` statement.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Definition {
    /// Its kind and its name, such as `ruleset products`. Two definitions of one subject exclude each other.
    pub subject: String,
    /// What messages call its script.
    pub script: String,
    /// The statement, with its `;`.
    pub text: String,
    /// The line and the column at which it starts in its script.
    pub start: (usize, usize),
}

/// Outlines a script. It fails only if the script cannot be read, since compiling reports its errors.
pub fn outline(script: &Script) -> Result<Outline> {
    let source = script.read()?;
    if is_markup(&source.text) {
        return Ok(Outline::default());
    }
    vtl_engine::with_stack(|| {
        let parsed = ParsedScripts::new([source]);
        let source = &parsed.texts()[0];
        let mut outline = Outline {
            names: ScriptNames::new(parsed.texts(), &[]).written,
            ..Outline::default()
        };
        for statement in parsed.trees().iter().flat_map(|tree| &tree.statements) {
            let (kind, name) = match &statement.kind {
                StatementKind::Assignment { target, .. } => {
                    outline.names.remove(&target.text);
                    outline.results.push(target.text.clone());
                    continue;
                }
                StatementKind::Invalid { .. } => continue,
                StatementKind::Operator(own) => ("operator", &own.name),
                StatementKind::DatapointRuleset(own) => ("ruleset", &own.name),
                StatementKind::HierarchicalRuleset(own) => ("ruleset", &own.name),
                StatementKind::ViralPropagation(own) => ("propagation of", &own.target),
            };
            let text = source.text.get(statement.span.range()).unwrap_or_default();
            outline.definitions.push(Definition {
                subject: format!("{kind} {}", name.text),
                script: source.name.clone(),
                text: format!("{text};"),
                start: source.position(statement.span.start),
            });
        }
        Ok(outline)
    })
}
