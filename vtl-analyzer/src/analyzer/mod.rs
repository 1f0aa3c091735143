//! Analyzes statements, and resolves the names that they define. A statement is analyzed when it is
//! first needed, so statements may be written in any order.

mod globals;

use std::collections::{HashMap, HashSet};

use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, Component, Diagnostic, Role, ScalarType, Structure, codes};
use vtl_parser::ast::{Name, Script, Statement, StatementKind};

use crate::checks::Recorder;
use crate::confidentiality::Losses;
use crate::cursor::CursorTracker;
use crate::failure::{Failure, Outcome, error, fail};
use crate::ir::{ExprId, NodeId, Op, TypedProgram};
use crate::operators::viral::PropagationRules;
use crate::scope::{Operand, Scope, ambiguous};
use crate::{Analysis, Assigned, Assignment, Options};

/// The state of one analysis. Each family of operators adds its methods in a file of its own.
pub(crate) struct Analyzer<'a> {
    pub program: &'a mut TypedProgram,
    pub catalog: &'a Catalog,
    pub options: &'a Options,
    pub propagation: PropagationRules<'a>,
    pub losses: Losses,
    pub pivots: Vec<NodeId>,
    pub cursor_tracker: CursorTracker,
    /// Collects the checks. It is present only in a validation.
    pub recorder: Option<Recorder<'a>>,
    /// The number of expressions analyzed so far. An operator's body counts once for each call.
    pub visited: usize,
    /// The inputs that the scripts read.
    pub inputs: Vec<&'a Structure>,
    /// The nodes of the results so far. For a scalar result, these are the nodes that it fetches
    /// from.
    pub assigned: HashSet<NodeId>,
    pub assigned_scalars: HashSet<ExprId>,
    statements: Vec<&'a Statement>,
    states: Vec<StatementState>,
    /// The statements that define each name, keyed by the name in lower case.
    defined: HashMap<String, Vec<usize>>,
    /// The assignments being analyzed, the innermost last.
    active: Vec<usize>,
    /// Names that were resolved to a component whose name differs in case, each with the position
    /// of a later assignment that is spelt exactly so.
    overtaken: Vec<(Name, usize)>,
    diagnostics: Vec<Diagnostic>,
    warned: HashSet<(&'static str, String)>,
}

#[derive(Clone, Copy)]
enum StatementState {
    Waiting,
    Active,
    Scalar(ExprId),
    Dataset(NodeId),
    Undetermined,
    Invalid,
}

/// The kind of thing that a statement defines. Names in different namespaces do not clash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Namespace {
    Result,
    Operator,
    DatapointRuleset,
    HierarchicalRuleset,
    Propagation,
}

/// A statement's name and namespace. A statement with a syntax error has no namespace, and so
/// matches in all of them.
fn definition(statement: &Statement) -> Option<(&Name, Option<Namespace>)> {
    Some(match &statement.kind {
        StatementKind::Assignment { target, .. } => (target, Some(Namespace::Result)),
        StatementKind::Operator(operator) => (&operator.name, Some(Namespace::Operator)),
        StatementKind::DatapointRuleset(ruleset) => {
            (&ruleset.name, Some(Namespace::DatapointRuleset))
        }
        StatementKind::HierarchicalRuleset(ruleset) => {
            (&ruleset.name, Some(Namespace::HierarchicalRuleset))
        }
        StatementKind::ViralPropagation(rule) => (&rule.name, Some(Namespace::Propagation)),
        StatementKind::Invalid { name } => (name.as_ref()?, None),
    })
}

/// Analyzes scripts as one program, adding its nodes to `program`.
pub fn analyze(
    scripts: &[Script],
    catalog: &Catalog,
    options: &Options,
    program: &mut TypedProgram,
) -> Analysis {
    let statements: Vec<&Statement> = scripts
        .iter()
        .flat_map(|script| &script.statements)
        .collect();
    let mut analyzer = Analyzer {
        program,
        catalog,
        options,
        propagation: PropagationRules::default(),
        losses: Losses::default(),
        pivots: vec![],
        cursor_tracker: CursorTracker::default(),
        recorder: options.checks.as_ref().map(|_| Recorder::default()),
        visited: 0,
        inputs: vec![],
        assigned: HashSet::new(),
        assigned_scalars: HashSet::new(),
        states: vec![StatementState::Waiting; statements.len()],
        statements,
        defined: HashMap::new(),
        active: vec![],
        overtaken: vec![],
        diagnostics: vec![],
        warned: HashSet::new(),
    };
    let count = analyzer.statements.len();
    for position in 0..count {
        analyzer.declare(position);
    }
    for position in 0..count {
        analyzer.check_definition(position);
    }
    let results: Vec<_> = (0..count)
        .filter_map(|position| analyzer.assignment(position))
        .collect();
    analyzer.warn_of_losses(&results);
    analyzer.refuse_overtaken_names();
    let outcome = analyzer.check_rules_of_inputs();
    analyzer.report(outcome);
    let checks = analyzer.finish_checks(&results);

    let Analyzer {
        mut diagnostics,
        pivots,
        cursor_tracker,
        ..
    } = analyzer;
    let mut seen = HashSet::new();
    diagnostics
        .retain(|diagnostic| seen.insert((diagnostic.span(), diagnostic.message().to_owned())));
    diagnostics.sort_by_key(Diagnostic::span);
    Analysis {
        results,
        diagnostics,
        scope_at_cursor: cursor_tracker.scope_at_cursor,
        pivots,
        checks,
    }
}

impl<'a> Analyzer<'a> {
    pub(crate) fn type_of(&self, expr: ExprId) -> ScalarType {
        self.program[expr].data_type
    }

    /// The name of the assignment being analyzed.
    pub(crate) fn current_result(&self) -> Option<&'a str> {
        definition(self.statements[*self.active.last()?]).map(|(name, _)| name.text.as_str())
    }

    pub(crate) fn warn(&mut self, warning: Diagnostic) {
        self.diagnostics.push(warning);
    }

    /// Gives a warning only for the first place that concerns this subject.
    pub(crate) fn warn_once(&mut self, subject: &str, warning: Diagnostic) {
        if self.warned.insert((warning.code().id, subject.to_owned())) {
            self.warn(warning);
        }
    }

    fn report(&mut self, outcome: Outcome<()>) {
        if let Err(failure) = outcome {
            self.diagnostics.extend(failure.errors);
        }
    }

    fn declare(&mut self, position: usize) {
        let Some((name, namespace)) = definition(self.statements[position]) else {
            return;
        };
        let namesakes = self
            .defined
            .entry(name.text.to_ascii_lowercase())
            .or_default();
        let mut earlier = namesakes
            .iter()
            .filter_map(|&earlier| definition(self.statements[earlier]));
        match earlier.find(|(other, space)| {
            other.text == name.text && *space == namespace && namespace.is_some()
        }) {
            Some((first, _)) => {
                let verb = if namespace == Some(Namespace::Result) {
                    "assigned"
                } else {
                    "defined"
                };
                let twice = error(
                    codes::DUPLICATE_NAME,
                    name.span,
                    format!("`{}` is {verb} twice", name.text),
                );
                self.diagnostics
                    .push(twice.with_label(first.span, format!("first {verb} here")));
            }
            None => namesakes.push(position),
        }
    }

    /// Checks what can be checked of a definition without a call.
    fn check_definition(&mut self, position: usize) {
        let outcome = match &self.statements[position].kind {
            StatementKind::Operator(operator) => self.check_operator(operator),
            StatementKind::DatapointRuleset(ruleset) => {
                crate::operators::rules::check(&ruleset.rules, &ruleset.signature)
            }
            StatementKind::HierarchicalRuleset(ruleset) => {
                crate::operators::rules::check(&ruleset.rules, &ruleset.conditions)
            }
            StatementKind::ViralPropagation(rule) => self.define_propagation(rule),
            StatementKind::Assignment { .. } => return,
            StatementKind::Invalid { .. } => Err(Failure::default()),
        };
        if outcome.is_err() {
            self.states[position] = StatementState::Invalid;
        }
        self.report(outcome);
    }

    fn assignment(&mut self, position: usize) -> Option<Assignment> {
        let statement = self.statements[position];
        let StatementKind::Assignment {
            target, persistent, ..
        } = &statement.kind
        else {
            return None;
        };
        let value = match self.settle(position) {
            StatementState::Dataset(node) => Assigned::Dataset(node),
            StatementState::Scalar(value) => {
                let input = self
                    .program
                    .node(Op::Unit, Structure::default(), statement.span);
                let structure = Structure::new([Component::new(
                    &target.text,
                    Role::Measure,
                    self.type_of(value),
                )]);
                Assigned::Scalar(self.program.node(
                    Op::Map {
                        input,
                        columns: vec![value],
                    },
                    structure,
                    statement.span,
                ))
            }
            StatementState::Undetermined => Assigned::Undetermined,
            _ => Assigned::Invalid,
        };
        let lost_flags = self.losses.of(position);
        Some(Assignment {
            name: target.text.clone(),
            persistent: *persistent,
            span: statement.span,
            value,
            lost_flags,
        })
    }

    /// Analyzes an assignment unless that has been done, and returns its state.
    fn settle(&mut self, position: usize) -> StatementState {
        let (StatementState::Waiting, StatementKind::Assignment { value, .. }) =
            (self.states[position], &self.statements[position].kind)
        else {
            return self.states[position];
        };
        self.states[position] = StatementState::Active;
        self.active.push(position);
        let outer_losses = std::mem::take(&mut self.losses.pending);
        let outcome = self
            .expression(value, &Scope::script())
            .and_then(|operand| match operand {
                Operand::Scalar(value) => {
                    self.assigned.extend(self.own_fetches(&[value]));
                    self.assigned_scalars.insert(value);
                    Ok(StatementState::Scalar(value))
                }
                Operand::Dataset(table) => {
                    let node = self.materialize(&table, value.span);
                    self.assigned.insert(node);
                    Ok(StatementState::Dataset(node))
                }
                Operand::Set(_) | Operand::Omitted => fail(
                    codes::MISPLACED,
                    value.span,
                    "a result is a data set or a scalar",
                ),
            });
        self.active.pop();
        self.losses.settle(position, outer_losses);
        self.states[position] = outcome.unwrap_or_else(|failure| {
            let waits = failure.undetermined && failure.errors.is_empty();
            self.diagnostics.extend(failure.errors);
            if waits {
                StatementState::Undetermined
            } else {
                StatementState::Invalid
            }
        });
        self.states[position]
    }
}

/// The one candidate that a name means.
pub(crate) fn choose<'n, T>(
    name: &Name,
    candidates: impl IntoIterator<Item = (&'n str, T)>,
) -> Outcome<Option<T>> {
    match names::lookup(
        &name.text,
        name.quoted,
        candidates
            .into_iter()
            .map(|(name, item)| (name, (name, item))),
    ) {
        Lookup::Found((_, item)) => Ok(Some(item)),
        Lookup::Missing => Ok(None),
        Lookup::Ambiguous(items) => Err(ambiguous(
            &name.text,
            name.span,
            items.iter().map(|(name, _)| (*name).to_owned()),
        )
        .into()),
    }
}
