//! What the word at a place refers to.

use vtl_analyzer::cursor::{ScopeAtCursor, Visible};
use vtl_analyzer::vocabulary::{self, OperatorSpec};
use vtl_model::{Component, Span, ValueDomain};
use vtl_parser::assist::{self, Wanted, Word};
use vtl_parser::ast::{Name, StatementKind};

use crate::program::{ProgramAnalysis, ScriptView, ValueShape};
use crate::symbols::{self, DefinitionKind, Symbol};

pub struct WordAtCursor<'a> {
    pub word: Span,
    pub meaning: WordMeaning<'a>,
    /// Where the name is defined, if that is in a script.
    pub definition: Option<Span>,
}

pub enum WordMeaning<'a> {
    BuiltIn(Vec<&'static OperatorSpec>),
    /// An operator, a ruleset or a propagation rule of the scripts.
    Defined(Symbol<'a>),
    /// A parameter, or a variable whose type is not known, by its declaration.
    Declared(Span),
    Component(Component),
    /// A result, an input or an operand: its name, which of these it is, and its shape if that is known.
    Value(String, &'static str, Option<ValueShape>),
    Domain(&'a str, &'a ValueDomain),
}

type ResolvedName<'a> = (WordMeaning<'a>, Option<Span>);

pub fn at(view: ScriptView<'_>, offset: u32) -> Option<WordAtCursor<'_>> {
    let word = assist::word_at(&view.text().content, view.script, offset)?;
    let (meaning, definition) = match built_in(&word) {
        Some(rows) => (WordMeaning::BuiltIn(rows), None),
        None if word.may_be_name => name(view, &word)?,
        None => return None,
    };
    Some(WordAtCursor {
        word: word.name.span,
        meaning,
        definition,
    })
}

/// Most operators' names can be names of the user's too, so they count only where they are used as operators.
fn built_in(word: &Word) -> Option<Vec<&'static OperatorSpec>> {
    let is_used =
        !word.may_be_name || (word.after == "(" && word.before != "operator") || word.before == "[";
    let text = word.name.text.as_str();
    let with_next = format!("{} {}", word.name.text, word.after);
    let rows = vocabulary::operators()
        .iter()
        .filter(|row| row.name == text || row.name.starts_with(&with_next));
    Some(rows.collect::<Vec<_>>()).filter(|rows| is_used && !word.name.quoted && !rows.is_empty())
}

fn symbol<'a>(view: ScriptView<'a>, name: &Name, kind: DefinitionKind) -> Option<Symbol<'a>> {
    let all = symbols::all(&view.program.trees).filter(|symbol| symbol.may_be(kind));
    symbols::find(name, all.map(|symbol| (symbol.name.text.as_str(), symbol)))
}

fn defined(symbol: Symbol<'_>) -> ResolvedName<'_> {
    (WordMeaning::Defined(symbol), Some(symbol.name.span))
}

fn result<'a>(symbol: Symbol, analyzed: &ProgramAnalysis) -> ResolvedName<'a> {
    (
        WordMeaning::Value(
            symbol.name.text.clone(),
            "result",
            analyzed.shape(symbol.statement),
        ),
        Some(symbol.name.span),
    )
}

fn name<'a>(view: ScriptView<'a>, word: &Word) -> Option<ResolvedName<'a>> {
    let name = &word.name;
    let span = word.name.span;
    let statement = symbols::statement_at(view.tree(), span.start)?;
    if let Some(own) = Symbol::of(statement).filter(|own| own.name.span == span) {
        return Some(if own.may_be(DefinitionKind::Result) {
            result(own, &view.analyze(None, span))
        } else {
            defined(own)
        });
    }
    if let Some(operator) =
        symbol(view, name, DefinitionKind::Operator).filter(|_| word.after == "(")
    {
        return Some(defined(operator));
    }
    // In a statement with a syntax error, what comes before the word still counts.
    let draft = view.draft(span.end);
    let mended = draft
        .as_ref()
        .filter(|_| matches!(statement.kind, StatementKind::Invalid { .. }));
    let statement = mended
        .and_then(|draft| symbols::statement_at(&draft.script, span.start))
        .unwrap_or(statement);
    let wants = |wanted| {
        draft
            .as_ref()
            .is_some_and(|draft| draft.wanted.contains(&wanted))
    };

    let local = symbols::find(
        name,
        symbols::locals(statement)
            .into_iter()
            .map(|own| (own.name.text.as_str(), own)),
    );
    let declared = local.as_ref().map(|local| {
        (
            WordMeaning::Declared(local.declaration),
            Some(local.name.span),
        )
    });
    if declared.is_some() && matches!(statement.kind, StatementKind::Operator(_)) {
        return declared;
    }
    if wants(Wanted::Ruleset) {
        return symbol(view, name, DefinitionKind::Ruleset).map(defined);
    }
    if wants(Wanted::Domain) {
        return domain(view, name);
    }
    if word.after == ":" {
        return None;
    }
    let mut analyzed = view.analyze(
        mended.map(|draft| &draft.script),
        mended.map_or(span, |draft| draft.blank),
    );
    let scope_at_cursor = analyzed.take_scope_at_cursor();
    if let Some(component) = component(word, &scope_at_cursor) {
        return Some((
            WordMeaning::Component(component.clone()),
            local.map(|local| local.name.span),
        ));
    }
    if let Some(alias) = word
        .alias
        .filter(|_| declared.is_none() && (word.after == "#" || word.before == "as"))
    {
        let own: Vec<Component> = of_operand(&scope_at_cursor.components, name)
            .map(|own| own.component.clone())
            .collect();
        let shape = (!own.is_empty()).then_some(ValueShape::Dataset(own));
        return Some((
            WordMeaning::Value(name.text.clone(), "operand", shape),
            Some(alias),
        ));
    }
    let may_be_global = wants(Wanted::Expression)
        || word.after == "#"
        || draft.is_none_or(|own| own.wanted.is_empty());
    declared
        .or_else(|| global(view, name, &analyzed).filter(|_| may_be_global))
        .or_else(|| {
            symbol(view, name, DefinitionKind::Ruleset)
                .filter(|_| may_be_global)
                .map(defined)
        })
        .or_else(|| domain(view, name))
}

/// The components that have this alias. If none has, as when the qualifier is a data set's name, it gives all.
pub fn qualified_by<'v>(all: &'v [Visible], qualifier: Option<&Name>) -> Vec<&'v Visible> {
    let own: Vec<&Visible> = qualifier
        .into_iter()
        .flat_map(|alias| of_operand(all, alias))
        .collect();
    if own.is_empty() {
        all.iter().collect()
    } else {
        own
    }
}

fn of_operand<'v>(all: &'v [Visible], alias: &Name) -> impl Iterator<Item = &'v Visible> {
    all.iter().filter(|own| {
        symbols::find(alias, own.aliases.iter().map(|alias| (alias.as_str(), ()))).is_some()
    })
}

fn component<'s>(word: &Word, scope_at_cursor: &'s ScopeAtCursor) -> Option<&'s Component> {
    let among = |all: &'s [Visible]| {
        let candidates = qualified_by(all, word.qualifier.as_ref())
            .into_iter()
            .map(|own| &own.component);
        symbols::find(
            &word.name,
            candidates.map(|component| (component.name.as_str(), component)),
        )
    };
    match (word.before, word.after) {
        ("as", _) | (_, "#" | "[") if word.qualifier.is_none() => None,
        ("to", _) | (_, ":=") => among(&scope_at_cursor.produced),
        _ => among(&scope_at_cursor.components).or_else(|| among(&scope_at_cursor.produced)),
    }
}

/// A result hides an input of its name.
fn global<'a>(
    view: ScriptView<'a>,
    name: &Name,
    analyzed: &ProgramAnalysis,
) -> Option<ResolvedName<'a>> {
    let catalog = &view.program.project.catalog;
    let results =
        symbols::all(&view.program.trees).filter(|symbol| symbol.may_be(DefinitionKind::Result));
    let inputs = catalog
        .datasets
        .keys()
        .chain(catalog.scalars.keys())
        .map(|input| (input.as_str(), Err(input)));
    match symbols::find(
        name,
        results
            .map(|symbol| (symbol.name.text.as_str(), Ok(symbol)))
            .chain(inputs),
    )? {
        Ok(symbol) => Some(result(symbol, analyzed)),
        Err(input) => Some((
            WordMeaning::Value(input.clone(), "input", input_shape(view, input)),
            None,
        )),
    }
}

pub fn input_shape(view: ScriptView, name: &str) -> Option<ValueShape> {
    let catalog = &view.program.project.catalog;
    let dataset = catalog
        .datasets
        .get(name)
        .map(|structure| ValueShape::Dataset(structure.components.clone()));
    dataset.or_else(|| {
        catalog
            .scalars
            .get(name)
            .map(|scalar| ValueShape::Scalar(scalar.data_type))
    })
}

fn domain<'a>(view: ScriptView<'a>, name: &Name) -> Option<ResolvedName<'a>> {
    let domains = view.program.project.catalog.domains.iter();
    symbols::find(
        name,
        domains.map(|(name, domain)| (name.as_str(), (WordMeaning::Domain(name, domain), None))),
    )
}
