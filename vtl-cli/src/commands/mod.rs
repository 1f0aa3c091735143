//! A file for each command, and the steps that they share.

mod check;
mod cluster;
mod describe;
mod explain;
mod fmt;
mod lineage;
mod lsp;
mod query;
mod run;
mod test;
mod validate;

use std::sync::{Arc, OnceLock};

use sysinfo::{MemoryRefreshKind, RefreshKind, System};
use vtl_datafusion::engine::{Remote, Script, Settings};
use vtl_datafusion::{Compiled, Error, Scripts, Vtl};
use vtl_io::Stores;
use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, Diagnostic, codes};

use crate::arguments::{Cli, Command, InputArgs, ScriptArgs, SelectionArgs, SettingArgs};
use crate::display::Printer;
use crate::messages::{Console, Outcome};
use crate::scripts::Sources;

/// What every command has.
pub struct Context<'a> {
    pub console: &'a Console,
    pub flags: SettingArgs,
    /// The cluster of `--cluster`, once scripts have been compiled for it.
    remote: OnceLock<Arc<Remote>>,
}

pub async fn execute(cli: Cli, console: &Console) -> Outcome {
    let context = &Context { console, flags: cli.settings, remote: OnceLock::new() };
    let outcome = match cli.command {
        Command::Run(arguments) => run::execute(context, arguments).await,
        Command::Query(arguments) => query::execute(context, arguments).await,
        Command::Check(arguments) => check::execute(context, arguments).await,
        Command::Validate(arguments) => validate::execute(context, arguments).await,
        Command::Explain(arguments) => explain::execute(context, arguments).await,
        Command::Lineage(arguments) => lineage::execute(context, arguments).await,
        Command::Describe(arguments) => describe::execute(context, arguments).await,
        Command::Test(arguments) => test::execute(context, arguments).await,
        Command::Fmt(arguments) => fmt::execute(context, &arguments),
        Command::Lsp(arguments) => lsp::execute(context, &arguments).await,
        Command::Cluster(role) => cluster::execute(context, role).await,
        Command::Completions { shell } => context.printer().text(&crate::help::completions(shell)),
    };
    if let Some(remote) = context.remote.get() {
        remote.close().await;
    }
    outcome
}

/// The names of results that are given by position.
fn names_of<'a>(compiled: &'a Compiled, results: &[usize]) -> Vec<&'a str> {
    results.iter().map(|result| compiled.results()[*result].name.as_str()).collect()
}

/// Three quarters of the memory of the machine, or of its container.
fn default_memory_limit() -> usize {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
    let total = system.cgroup_limits().map_or(system.total_memory(), |limits| limits.total_memory);
    usize::try_from(total / 4 * 3).ok().filter(|limit| *limit > 0).unwrap_or(usize::MAX)
}

impl Context<'_> {
    /// The value, or else the exit after its error has been shown.
    pub fn or_fail<T>(&self, result: Result<T, Diagnostic>) -> Outcome<T> {
        result.map_err(|error| self.console.fail(error))
    }

    /// The value, or else the exit after all the diagnostics of its error have been shown.
    pub fn or_stop<T>(&self, result: Result<T, Error>) -> Outcome<T> {
        result.map_err(|error| {
            self.console.report(error.diagnostics()).err().unwrap_or_else(|| self.console.fail(error.into()))
        })
    }

    /// The settings with the cluster, if one is named.
    pub fn on_cluster(&self, settings: Settings, stores: &Stores) -> Result<Settings, Diagnostic> {
        let Some(address) = &self.flags.cluster else { return Ok(settings) };
        let remote = match self.remote.get() {
            Some(remote) => remote,
            None => cluster::connect(address, &self.flags, stores)
                .map(|remote| self.remote.get_or_init(|| Arc::new(remote)))?,
        };
        Ok(Settings { remote: Some(remote.clone()), portable: false, ..settings })
    }

    pub fn printer(&self) -> Printer<'_> {
        Printer::new(self.console, self.flags.period_style())
    }

    pub fn settings(&self) -> Settings {
        let (flags, default) = (&self.flags, Settings::default());
        Settings {
            doubles: flags.doubles,
            sql_windows: flags.sql_windows,
            threads: flags.threads(),
            memory_limit: flags.memory_limit.unwrap_or_else(default_memory_limit),
            temp_dir: flags.temp_dir.clone().unwrap_or_else(|| default.temp_dir.clone()),
            rewrites: !flags.x_no_rewrites,
            portable: flags.x_portable,
            part_rows: flags.x_part_rows.map_or(default.part_rows, usize::from),
            ..default
        }
    }

    pub fn read_scripts(&self, scripts: &ScriptArgs) -> Outcome<Vec<Script>> {
        self.or_fail(scripts.paths.iter().map(|path| crate::scripts::read(path)).collect())
    }

    /// Reads the structure files, and turns transformation schemes into VTL.
    pub async fn load(&self, scripts: &[Script], inputs: &InputArgs, stores: &Stores) -> Outcome<(Sources, Catalog)> {
        let mut catalog = self.or_fail(vtl_io::load_structure_files(stores, &inputs.structure).await)?;
        let sources = self.or_fail(Sources::new(scripts, &mut catalog))?;
        self.console.quote_from_sources(&sources);
        Ok((sources, catalog))
    }

    /// Compiles scripts against their inputs, and shows all their errors and warnings.
    pub async fn compile(&self, scripts: &[Script], inputs: &InputArgs, stores: &Stores) -> Outcome<Compiled> {
        let (sources, catalog) = self.load(scripts, inputs, stores).await?;
        self.compile_loaded(&sources, catalog, inputs, stores).await
    }

    /// As [`Self::compile`], for what [`Self::load`] gives.
    pub async fn compile_loaded(
        &self,
        sources: &Sources,
        catalog: Catalog,
        inputs: &InputArgs,
        stores: &Stores,
    ) -> Outcome<Compiled> {
        self.compile_with(self.settings(), sources, catalog, inputs, stores).await
    }

    async fn compile_with(
        &self,
        settings: Settings,
        sources: &Sources,
        catalog: Catalog,
        inputs: &InputArgs,
        stores: &Stores,
    ) -> Outcome<Compiled> {
        let scripts = Scripts::parse(sources.scripts.clone());
        let resolved = crate::inputs::resolve(inputs, stores, catalog, sources, scripts.trees(), &settings).await;
        let (inputs, mut said) = resolved.map_err(|error| {
            self.console.report(scripts.syntax_errors()).err().unwrap_or_else(|| self.console.fail(error))
        })?;
        said.extend(inputs.take_warnings());
        let compiled = Vtl::on_files(inputs, self.or_fail(self.on_cluster(settings, stores))?).compile(scripts);
        let found = compiled.as_ref().map_or_else(Error::diagnostics, Compiled::warnings);
        self.console.report(sources.diagnostics().chain(&said).chain(found))?;
        let compiled = self.or_stop(compiled)?;
        self.console.progress.watch(compiled.progress());
        Ok(compiled)
    }

    /// Shows what reading the inputs has brought up by the end of a run.
    pub fn warn_of_inputs(&self, compiled: &Compiled) -> Outcome {
        let unknown: Vec<Diagnostic> = compiled.unknown_codes().iter().map(vtl_io::UnknownCodes::warning).collect();
        self.console.report(compiled.take_warnings().iter().chain(&unknown))
    }

    /// Runs the pivots that these results wait for, and shows what analysis then finds.
    pub async fn determine(&self, compiled: &mut Compiled, results: &[usize]) -> Outcome {
        let outcome = compiled.determine(results).await;
        self.console
            .report(compiled.take_warnings().iter().chain(compiled.warnings().iter().filter(|_| outcome.is_ok())))?;
        self.or_stop(outcome)
    }

    /// The positions of the results that the flags ask for: by default, those assigned with `<-`.
    pub fn select(&self, compiled: &Compiled, selection: &SelectionArgs) -> Outcome<Vec<usize>> {
        let results = compiled.results();
        if selection.only.is_empty() {
            return Ok((0..results.len()).filter(|&result| selection.all || results[result].persistent).collect());
        }
        let all_names = || results.iter().map(|result| result.name.as_str());
        let find = |name: &String| match names::lookup(name, false, all_names().zip(0..)) {
            Lookup::Found(result) => Ok(result),
            _ => Err(Diagnostic::new(codes::USAGE, format!("--only names {name}, which is no result"))
                .with_note(format!("the results are {}", names::list(all_names())))
                .with_suggestion(name, all_names())),
        };
        self.or_fail(selection.only.iter().map(find).collect::<Result<std::collections::BTreeSet<usize>, _>>())
            .map(Vec::from_iter)
    }

    /// As [`Self::select`], but the last result where that gives none.
    pub fn select_to_show(&self, compiled: &Compiled, selection: &SelectionArgs) -> Outcome<Vec<usize>> {
        let selected = self.select(compiled, selection)?;
        Ok(if selected.is_empty() { compiled.results().len().checked_sub(1).into_iter().collect() } else { selected })
    }
}
