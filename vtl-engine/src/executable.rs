//! Scripts that have been analyzed against their inputs.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use vtl_analyzer::ir::{NodeId, TypedProgram};
use vtl_analyzer::{Analysis, Assigned, Assignment, Options};
use vtl_model::time::Day;
use vtl_model::{Catalog, Diagnostic, Structure, codes};

use crate::{
    Backend, BoundInputs, CurrentStage, EngineOptions, Error, Execution, ParsedScripts, Purpose,
    Result, RunContext, values, with_stack,
};

/// Scripts that have no errors, with their inputs. It can run any number of times, and is cheap to clone.
#[derive(Clone)]
pub struct Executable {
    scripts: ParsedScripts,
    pub(crate) analyzed: Arc<AnalyzedScripts>,
    pub(crate) context: Arc<RunContext>,
    /// The host's session, if plans are to run in that.
    pub host: Option<SessionContext>,
}

#[derive(Clone, Default)]
pub(crate) struct AnalyzedScripts {
    options: Options,
    pub analysis: Analysis,
    pub program: TypedProgram,
}

impl Executable {
    /// Analyzes scripts, without reading a row. The error has all their diagnostics.
    pub fn new(
        scripts: ParsedScripts,
        inputs: BoundInputs,
        options: EngineOptions,
        purpose: Purpose,
        host: Option<SessionContext>,
    ) -> Result<Self> {
        let analysis_options = Options {
            sql_windows: options.sql_windows,
            today: Day::today(),
            host_functions: inputs.functions.keys().cloned().collect(),
            unusable: inputs.unusable.clone(),
            inputs_hint: inputs.hint.clone(),
            ..Options::default()
        };
        let analyzed = Arc::new(AnalyzedScripts {
            options: analysis_options,
            ..AnalyzedScripts::default()
        });
        Self {
            scripts,
            analyzed,
            context: Arc::new(RunContext::new(inputs, options)),
            host,
        }
        .for_purpose(purpose)
    }

    /// The same scripts, analyzed anew. It shares the inputs, and what has been learnt of their files.
    pub fn for_purpose(&self, purpose: Purpose) -> Result<Self> {
        let options = Options {
            lineage: matches!(purpose, Purpose::Lineage),
            checks: if let Purpose::Validate(checks) = purpose {
                Some(checks)
            } else {
                None
            },
            // The values of pivots are kept by node, and the nodes of a new program have other numbers.
            pivot_values: Default::default(),
            ..self.analyzed.options.clone()
        };
        let mut executable = Self {
            analyzed: Arc::new(AnalyzedScripts {
                options,
                ..AnalyzedScripts::default()
            }),
            ..self.clone()
        };
        executable.analyze()?;
        Ok(executable)
    }

    fn analyze(&mut self) -> Result<()> {
        let AnalyzedScripts {
            options,
            analysis,
            program,
        } = Arc::make_mut(&mut self.analyzed);
        let scripts = &self.scripts;
        *analysis = with_stack(|| {
            vtl_analyzer::analyze(
                scripts.trees(),
                &self.context.inputs.catalog,
                options,
                program,
            )
        });
        if scripts.syntax_errors().is_empty() && !analysis.has_errors() {
            return Ok(());
        }
        Err(Error::in_scripts(
            [scripts.syntax_errors(), &analysis.diagnostics].concat(),
            scripts.texts(),
        ))
    }

    /// The warnings of analysis, in written order.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.analyzed.analysis.diagnostics
    }

    /// The assignments, in written order. Other methods take a result by its position among these.
    pub fn results(&self) -> &[Assignment] {
        &self.analyzed.analysis.results
    }

    /// A result's structure, or `None` while it waits for a `pivot`.
    pub fn structure_of(&self, result: &Assignment) -> Option<&Structure> {
        result
            .node()
            .map(|node| &*self.analyzed.program[node].structure)
    }

    pub fn program(&self) -> &TypedProgram {
        &self.analyzed.program
    }

    /// The same inputs, for a copy of [`Self::program`] that has gained nodes.
    #[must_use]
    pub fn with_program(&self, program: TypedProgram) -> Self {
        let analyzed = Arc::new(AnalyzedScripts {
            options: self.analyzed.options.clone(),
            analysis: self.analyzed.analysis.clone(),
            program,
        });
        Self {
            analyzed,
            ..self.clone()
        }
    }

    /// The same program, whose further nodes may scan these files too.
    #[must_use]
    pub fn with_files(&self, files: Vec<(String, vtl_io::Source)>) -> Self {
        let mut inputs = self.context.inputs.clone();
        inputs.sources.extend(files);
        Self {
            context: Arc::new(RunContext::new(inputs, self.options().clone())),
            ..self.clone()
        }
    }

    pub fn options(&self) -> &EngineOptions {
        &self.context.options
    }

    pub(crate) fn is_validation(&self) -> bool {
        self.analyzed.options.checks.is_some()
    }

    /// What the scripts may read.
    pub fn inputs(&self) -> &BoundInputs {
        &self.context.inputs
    }

    pub fn catalog(&self) -> &Catalog {
        &self.context.inputs.catalog
    }

    /// The warnings that reading the inputs has given since the last call.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.context.inputs.take_warnings()
    }

    /// The components of inputs whose local midnights have been read as days.
    pub fn local_days(&self) -> Vec<String> {
        let sources = self.context.inputs.sources.values();
        sources.flat_map(vtl_io::Source::local_days).collect()
    }

    /// The codes outside their codelists, in what has been read of the inputs.
    pub fn unknown_codes(&self) -> Vec<vtl_io::UnknownCodes> {
        self.context
            .prepared()
            .values()
            .flat_map(|prepared| prepared.table.unknown_codes())
            .collect()
    }

    pub fn current_stage(&self) -> CurrentStage {
        self.context.progress.clone()
    }

    pub fn backend(&self) -> Backend {
        match &self.host {
            Some(host) => Backend::hosted(host.state(), self.options()),
            None => Backend::own(self.options()),
        }
    }

    /// Runs the pivots that these results wait for, and analyzes what follows from them. That may show new errors.
    pub async fn determine(&mut self, results: &[usize]) -> Result<()> {
        while results
            .iter()
            .any(|result| self.results()[*result].value == Assigned::Undetermined)
        {
            let pivots = Vec::from_iter(BTreeSet::from_iter(
                self.analyzed.analysis.pivots.iter().copied(),
            ));
            let mut found = Vec::new();
            let mut execution = self.execute_nodes(&pivots).await?;
            while let Some(result) = execution.next().await? {
                let pivot = pivots[result.position()];
                let data_type = result.structure().components[0].data_type;
                let batches: Vec<_> = result.planned.into_batches().try_collect().await?;
                found.push((pivot, values(&batches, data_type)));
            }
            drop(execution);
            Arc::make_mut(&mut self.analyzed)
                .options
                .pivot_values
                .extend(found);
            self.analyze()?;
        }
        Ok(())
    }

    /// Starts to compute results that are determined.
    pub async fn execute(&self, results: &[usize]) -> Result<Execution> {
        Execution::of_results(self, results, false).await
    }

    /// As [`Self::execute`], but only plans: every result is empty.
    pub async fn dry_run(&self, results: &[usize]) -> Result<Execution> {
        Execution::of_results(self, results, true).await
    }

    /// Starts to compute nodes that need not be results.
    pub async fn execute_nodes(&self, nodes: &[NodeId]) -> Result<Execution> {
        Execution::of_nodes(self, nodes, false).await
    }

    /// The nodes of results that are determined.
    pub(crate) fn roots(&self, results: &[usize]) -> Result<Vec<NodeId>, Diagnostic> {
        let root = |result: &Assignment| {
            result.node().ok_or_else(|| {
                Diagnostic::new(
                    codes::ENGINE_FAULT,
                    format!("`{}` cannot run yet", result.name),
                )
            })
        };
        results
            .iter()
            .map(|result| root(&self.results()[*result]))
            .collect()
    }
}

impl fmt::Debug for Executable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&String> = self.results().iter().map(|result| &result.name).collect();
        f.debug_struct("Executable")
            .field("results", &names)
            .finish_non_exhaustive()
    }
}
