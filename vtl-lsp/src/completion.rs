//! What can be written at the cursor. The grammar says which kinds of word fit, and analysis which components.

use std::collections::{HashMap, HashSet};

use lsp_types::{CompletionItem, CompletionItemKind as ItemKind, Documentation, Range, TextEdit};
use vtl_analyzer::cursor::Visible;
use vtl_analyzer::vocabulary::{self, OperatorSpec};
use vtl_model::Span;
use vtl_parser::assist::{Draft, Wanted};
use vtl_parser::ast::{Statement, StatementKind};
use vtl_parser::quote_name;

use crate::program::{ProgramAnalysis, ScriptView};
use crate::symbols::{self, DefinitionKind};
use crate::{hover, meaning};

/// The items so far, the most likely first. The editor picks those that fit what has been typed.
struct Suggestions<'a> {
    view: ScriptView<'a>,
    replaced: Range,
    is_quoted: bool,
    items: Vec<CompletionItem>,
    offered: HashSet<String>,
}

pub fn at(view: ScriptView, offset: u32) -> Vec<CompletionItem> {
    let Some(draft) = view.draft(offset) else {
        return vec![];
    };
    let is_quoted = view.text().slice(draft.typed).starts_with('\'');
    // Editors close a quote as it is opened.
    let is_closed_ahead = is_quoted && view.text().content[offset as usize..].starts_with('\'');
    let replaced = view.text().range(Span {
        end: offset + u32::from(is_closed_ahead),
        ..draft.typed
    });
    let mut offer = Suggestions {
        view,
        replaced,
        is_quoted,
        items: vec![],
        offered: HashSet::new(),
    };

    let wants = |wanted| draft.wanted.contains(&wanted);
    // After an error earlier in the statement, an expression is the best guess.
    let wants_value =
        wants(Wanted::Expression) || (draft.wanted.is_empty() && draft.qualifier.is_none());
    let statement = symbols::statement_at(&draft.script, draft.blank.start);
    let in_ruleset = statement.is_some_and(|statement| {
        matches!(
            statement.kind,
            StatementKind::DatapointRuleset(_) | StatementKind::HierarchicalRuleset(_)
        )
    });
    let in_signature = in_ruleset && wants(Wanted::Other) && !wants_value;
    if wants_value || wants(Wanted::Component) || in_signature {
        let mut analyzed = view.analyze(Some(&draft.script), draft.blank);
        offer.components(&analyzed.take_scope_at_cursor().components, &draft);
        offer.locals(statement.filter(|_| !in_signature));
        if wants_value {
            offer.values(&analyzed, statement);
            offer.definitions(DefinitionKind::Operator);
            offer.built_ins(|row| row.syntax.starts_with(row.name) && !row.name.contains(' '));
            ["true", "false", "null"]
                .into_iter()
                .for_each(|literal| offer.keyword(literal));
        }
    }
    for wanted in &draft.wanted {
        match wanted {
            Wanted::Keyword(keyword) => offer.keyword(keyword),
            Wanted::Statement => offer.built_ins(|row| row.name.starts_with("define ")),
            Wanted::Infix => offer.built_ins(|row| row.syntax.split(' ').nth(1) == Some(row.name)),
            Wanted::Ruleset => offer.definitions(DefinitionKind::Ruleset),
            Wanted::Domain => offer.domains(),
            Wanted::Expression | Wanted::Component | Wanted::Other => {}
        }
    }
    offer.items
}

impl Suggestions<'_> {
    fn add(
        &mut self,
        label: &str,
        written: String,
        kind: ItemKind,
        detail: String,
    ) -> Option<&mut CompletionItem> {
        if !self.offered.insert(written.clone()) {
            return None;
        }
        self.items.push(CompletionItem {
            label: label.to_owned(),
            kind: Some(kind),
            detail: Some(detail).filter(|detail| !detail.is_empty()),
            sort_text: Some(format!("{:06}", self.items.len())),
            filter_text: self.is_quoted.then(|| format!("'{label}'")),
            text_edit: Some(TextEdit::new(self.replaced, written).into()),
            ..CompletionItem::default()
        });
        self.items.last_mut()
    }

    fn name(&mut self, name: &str, kind: ItemKind, detail: String) {
        self.add(name, quote_name(name).into_owned(), kind, detail);
    }

    fn keyword(&mut self, keyword: &str) {
        self.built_ins(|row| row.name == keyword);
        if keyword.starts_with(char::is_alphabetic) {
            self.add(
                keyword,
                keyword.to_owned(),
                ItemKind::KEYWORD,
                String::new(),
            );
        }
    }

    fn built_ins(&mut self, fits: impl Fn(&OperatorSpec) -> bool) {
        for row in vocabulary::operators()
            .iter()
            .filter(|row| row.name.starts_with(char::is_alphabetic) && fits(row))
        {
            let is_call = row
                .syntax
                .strip_prefix(row.name)
                .is_some_and(|rest| rest.starts_with('('));
            let kind = if is_call {
                ItemKind::FUNCTION
            } else {
                ItemKind::KEYWORD
            };
            if let Some(item) = self.add(row.name, row.name.to_owned(), kind, row.syntax.to_owned())
            {
                item.documentation = Some(Documentation::String(row.summary.to_owned()));
            }
        }
    }

    /// In a join, a name that several operands have is offered with each one's alias.
    fn components(&mut self, all: &[Visible], draft: &Draft) {
        let components = meaning::qualified_by(all, draft.qualifier.as_ref());
        let mut counts: HashMap<&str, usize> = HashMap::new();
        components
            .iter()
            .for_each(|own| *counts.entry(&own.component.name).or_default() += 1);
        for Visible { component, aliases } in &components {
            let name = component.name.as_str();
            let detail = hover::summary(component);
            match aliases
                .first()
                .filter(|_| counts[name] > 1 && draft.qualifier.is_none())
            {
                Some(alias) => {
                    let written = format!("{}#{}", quote_name(alias), quote_name(name));
                    self.add(&format!("{alias}#{name}"), written, ItemKind::FIELD, detail);
                }
                None => self.name(name, ItemKind::FIELD, detail),
            }
        }
        for alias in all
            .iter()
            .flat_map(|own| &own.aliases)
            .filter(|_| draft.qualifier.is_none())
        {
            self.name(alias, ItemKind::MODULE, "operand".to_owned());
        }
    }

    fn locals(&mut self, statement: Option<&Statement>) {
        for local in statement.into_iter().flat_map(symbols::locals) {
            self.name(
                &local.name.text,
                ItemKind::VARIABLE,
                self.view.text().slice(local.declaration).to_owned(),
            );
        }
    }

    /// Offers the inputs, and all results but the one that is being written.
    fn values(&mut self, analyzed: &ProgramAnalysis, within: Option<&Statement>) {
        let view = self.view;
        let own = within.map(|statement| (statement.span.script, statement.span.start));
        for symbol in
            symbols::all(&view.program.trees).filter(|symbol| symbol.may_be(DefinitionKind::Result))
        {
            if own != Some((symbol.name.span.script, symbol.name.span.start)) {
                let detail =
                    hover::kind_of_value("result", analyzed.shape(symbol.statement).as_ref());
                self.name(&symbol.name.text, ItemKind::STRUCT, detail);
            }
        }
        let project = &view.program.project;
        for name in project
            .catalog
            .datasets
            .keys()
            .chain(project.catalog.scalars.keys())
            .chain(&project.unopened)
        {
            self.name(
                name,
                ItemKind::STRUCT,
                hover::kind_of_value("input", meaning::input_shape(view, name).as_ref()),
            );
        }
    }

    fn definitions(&mut self, kind: DefinitionKind) {
        let program = self.view.program;
        for symbol in symbols::all(&program.trees).filter(|symbol| symbol.may_be(kind)) {
            let header: Vec<&str> = symbol
                .header(program.text(symbol.name.span))
                .split_whitespace()
                .collect();
            let item_kind = if kind == DefinitionKind::Operator {
                ItemKind::FUNCTION
            } else {
                ItemKind::CLASS
            };
            self.name(&symbol.name.text, item_kind, header.join(" "));
        }
    }

    fn domains(&mut self) {
        for (name, domain) in &self.view.program.project.catalog.domains {
            self.name(
                name,
                ItemKind::ENUM,
                format!("a value domain of type {}", domain.data_type),
            );
        }
    }
}
