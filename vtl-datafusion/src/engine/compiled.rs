//! Scripts that have been parsed and analyzed.

use std::collections::BTreeSet;

use futures::TryStreamExt;
use vtl_analyzer::ir::{NodeId, Program};
use vtl_analyzer::{Analysis, Assigned, Assignment, Options};
use vtl_model::{Catalog, Diagnostic, Structure};
use vtl_parser::ast;

use super::run::Run;
use super::session::Session;
use super::{Inputs, Progress, Settings};

/// The name of a query's result, if it is a bare expression.
const QUERY_RESULT: &str = "result";

#[derive(Clone, Debug)]
pub struct Script {
    /// What messages call it.
    pub name: String,
    pub text: String,
    /// Whether it may end in a bare expression.
    pub is_query: bool,
}

impl Script {
    /// The syntax trees of some scripts, and their syntax errors.
    pub fn parse_all(scripts: &[Self]) -> (Vec<ast::Script>, Vec<Diagnostic>) {
        let parse = |(script, index): (&Self, u32)| match script.is_query {
            true => vtl_parser::parse_query(&script.text, index, QUERY_RESULT),
            false => vtl_parser::parse(&script.text, index),
        };
        let (trees, errors): (Vec<_>, Vec<_>) =
            scripts.iter().zip(0..).map(parse).map(|parsed| (parsed.script, parsed.errors)).unzip();
        (trees, errors.concat())
    }
}

pub struct Compiled {
    trees: Vec<ast::Script>,
    syntax_errors: Vec<Diagnostic>,
    options: Options,
    pub(super) analysis: Analysis,
    pub(super) program: Program,
    pub(super) session: Session,
}

impl Compiled {
    /// Reads no row. `parsed` is what [`Script::parse_all`] gives.
    pub fn new(parsed: (Vec<ast::Script>, Vec<Diagnostic>), inputs: Inputs, settings: Settings) -> Self {
        let (trees, syntax_errors) = parsed;
        let options = Options {
            sql_windows: settings.sql_windows,
            today: settings.today,
            host_functions: inputs.functions.keys().cloned().collect::<BTreeSet<_>>(),
            unusable: inputs.unusable.clone(),
            inputs_hint: inputs.hint.clone(),
            checks: settings.checks.clone(),
            lineage: settings.lineage,
            ..Options::default()
        };
        let mut program = Program::default();
        let analysis = vtl_analyzer::analyze(&trees, &inputs.catalog, &options, &mut program);
        Self { trees, syntax_errors, options, analysis, program, session: Session::new(inputs, settings) }
    }

    /// The scripts' errors and warnings, syntax errors first.
    pub fn diagnostics(&self) -> impl Iterator<Item = &Diagnostic> {
        self.syntax_errors.iter().chain(&self.analysis.diagnostics)
    }

    pub fn has_errors(&self) -> bool {
        self.diagnostics().any(Diagnostic::is_error)
    }

    /// The assignments, in written order.
    pub fn results(&self) -> &[Assignment] {
        &self.analysis.results
    }

    /// A result's components; a scalar has one. `None` if it has an error or waits for a `pivot`.
    pub fn structure(&self, result: &Assignment) -> Option<&Structure> {
        node_of(result).map(|node| &*self.program[node].structure)
    }

    /// What reading the inputs has shown since the last call.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.session.inputs.sources.values().flat_map(vtl_io::Source::take_warnings).collect()
    }

    /// The codes outside their codelists, in what has been read of the inputs.
    pub fn unknown_codes(&self) -> Vec<vtl_io::UnknownCodes> {
        let tables = self.session.inputs.sources.keys().filter_map(|name| self.session.tables.get(name));
        tables.flat_map(|(_, table)| table.unknown_codes()).collect()
    }

    pub fn catalog(&self) -> &Catalog {
        &self.session.inputs.catalog
    }

    pub fn progress(&self) -> Progress {
        self.session.progress.clone()
    }

    /// Runs the pivots that these results wait for, and analyzes what follows from them. That may show new errors.
    pub async fn determine(&mut self, results: &[usize]) -> Result<(), Diagnostic> {
        while !self.has_errors() && results.iter().any(|result| self.results()[*result].value == Assigned::Undetermined)
        {
            let pivots: Vec<NodeId> =
                self.analysis.pivots.iter().copied().collect::<BTreeSet<_>>().into_iter().collect();
            let mut found = Vec::new();
            let mut run = Run::new(self, &pivots, false).await?;
            while let Some(computed) = run.next().await? {
                let data_type = computed.structure.components[0].data_type;
                let batches: Vec<_> = computed.rows.batches.try_collect().await?;
                found.push((pivots[computed.root], super::session::values(&batches, data_type)));
            }
            self.options.pivot_values.extend(found);
            self.analysis =
                vtl_analyzer::analyze(&self.trees, &self.session.inputs.catalog, &self.options, &mut self.program);
        }
        Ok(())
    }

    /// Starts to compute results, given by position, that are determined and free of errors.
    pub async fn run(&mut self, results: &[usize]) -> Result<Run<'_>, Diagnostic> {
        let roots = self.roots(results)?;
        Run::new(self, &roots, false).await
    }

    /// As [`Self::run`], but only plans: every result is empty, and every scalar from data is null.
    pub async fn dry_run(&mut self, results: &[usize]) -> Result<Run<'_>, Diagnostic> {
        let roots = self.roots(results)?;
        Run::new(self, &roots, true).await
    }

    pub(super) fn roots(&self, results: &[usize]) -> Result<Vec<NodeId>, Diagnostic> {
        let root = |result: &Assignment| {
            node_of(result).ok_or_else(|| {
                Diagnostic::new(vtl_model::codes::ENGINE_FAULT, format!("`{}` cannot run yet", result.name))
            })
        };
        results.iter().map(|result| root(&self.results()[*result])).collect()
    }
}

pub(super) fn node_of(result: &Assignment) -> Option<NodeId> {
    match result.value {
        Assigned::Dataset(node) | Assigned::Scalar(node) => Some(node),
        Assigned::Undetermined | Assigned::Invalid => None,
    }
}
