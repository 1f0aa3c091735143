//! The session, and the one sequence that loads and compiles scripts.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use vtl_engine::{EngineOptions, Executable, ParsedScripts, Purpose, Runner, Worker};
use vtl_io::{Stores, StructureFiles};
use vtl_model::{Catalog, Diagnostic, setting};

use crate::error::usage;
use crate::inputs::{self, ScriptNames};
use crate::observer::{Messenger, Silent};
use crate::script::LoadedScripts;
use crate::threads::Threads;
use crate::{
    Config, Data, Definitions, Input, Inputs, Named, Observer, Program, Progress, Result, Scalar,
    ScalarInput, Script, Table,
};

/// A configuration, the inputs that scripts may read, and the threads that work on them.
///
/// Adding an input opens nothing; [`Self::compile`] opens those that its scripts read. A clone shares the threads, and
/// has inputs of its own.
#[derive(Clone)]
pub struct Session {
    pub(crate) config: Config,
    pub(crate) inputs: Inputs,
    /// Definitions that come from no file.
    catalog: Arc<Catalog>,
    pub(crate) observer: Arc<dyn Observer>,
    pub(crate) threads: Threads,
    remote: Option<Arc<dyn Runner>>,
}

impl Session {
    /// Starts the threads.
    pub fn new(config: Config) -> Result<Self> {
        Ok(Self {
            threads: Threads::start(config.thread_count())?,
            config,
            inputs: Inputs::default(),
            catalog: Arc::default(),
            observer: Arc::new(Silent),
            remote: None,
        })
    }

    /// The configuration.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The configuration of programs that are compiled from now on. The number of running threads does not change.
    pub fn config_mut(&mut self) -> &mut Config {
        &mut self.config
    }

    /// All inputs, as plain data.
    pub fn inputs_mut(&mut self) -> &mut Inputs {
        &mut self.inputs
    }

    /// Adds an SDMX structure message, or a JSON file of structures, scalars, value domains and routines.
    pub fn add_structures(&mut self, path_or_url: impl Into<PathBuf>) {
        self.inputs
            .structure
            .push(path_or_url.into().to_string_lossy().into_owned());
    }

    /// As [`Self::add_structures`], for the text of such a file. Messages call it by `name`.
    pub fn add_structure_text(&mut self, name: impl Into<String>, text: impl Into<String>) {
        self.inputs.structure_texts.push((name.into(), text.into()));
    }

    /// Sets definitions that were made in code. Those of structure files win over them.
    pub fn set_catalog(&mut self, catalog: Catalog) {
        self.catalog = Arc::new(catalog);
    }

    /// Adds a folder in which inputs are found by their names.
    pub fn add_folder(&mut self, path_or_url: impl Into<PathBuf>) {
        self.inputs.data.push(Data {
            name: None,
            location: path_or_url.into().to_string_lossy().into_owned(),
        });
    }

    /// Adds one input. It replaces an earlier one of its name.
    pub fn add_input(&mut self, name: &str, input: Input) {
        self.inputs.add(name, input);
    }

    /// Adds the result of an earlier script. As in one script, it hides an input or a structure of its name.
    pub fn add_result(&mut self, name: &str, table: Table) {
        self.inputs.add_result(name, table);
    }

    /// Gives a scalar its value.
    pub fn set_scalar(&mut self, name: &str, value: impl Into<Scalar>) {
        self.inputs.set.push(Named {
            name: name.to_owned(),
            value: ScalarInput::Value(value.into()),
        });
    }

    /// Sets who hears the warnings and the progress of programs that are compiled from now on.
    pub fn set_observer(&mut self, observer: Arc<dyn Observer>) {
        self.observer = observer;
    }

    /// Cancelling the token ends all work of this session, and of programs that are compiled from now on, with
    /// [`codes::CANCELLED`](crate::codes::CANCELLED). Outputs that were not yet published stay as they were.
    pub fn set_cancellation(&mut self, token: CancellationToken) {
        self.threads.cancellation = token;
    }

    /// Runs programs that are compiled from now on on a cluster. Call [`Self::close`] when they are done.
    pub fn set_cluster(&mut self, cluster: impl Runner + 'static) {
        self.remote = Some(Arc::new(cluster));
    }

    /// The folder in which a cluster's processes leave files for each other.
    pub fn cluster_folder(&self) -> Result<vtl_io::Location> {
        let stores = self.config.stores();
        Ok(match &self.config.cluster_dir {
            Some(folder) => stores.locate(folder)?,
            None => stores.locate_on_disk(&self.config.engine_options().temp_dir)?,
        })
    }

    /// What an executor of a cluster runs its tasks with, under this session's memory limit.
    pub fn worker(&self) -> Worker {
        Worker {
            stores: self.config.stores(),
            formats: crate::FORMATS,
            options: self.config.engine_options(),
        }
    }

    /// Runs a future on the session's threads, which are a Tokio runtime's. The services of a cluster need that.
    pub async fn spawn<T, E>(
        &self,
        work: impl Future<Output = Result<T, E>> + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        E: Into<crate::Error>,
    {
        self.work(|_, _| async move { work.await.map_err(Into::into) })
            .await
    }

    /// Removes what the session keeps on a cluster's shared storage, also after a cancellation.
    pub async fn close(mut self) -> Result<()> {
        let Some(remote) = self.remote.take() else {
            return Ok(());
        };
        self.set_cancellation(CancellationToken::new());
        self.work(|_, _| async move {
            remote.close().await;
            Ok(())
        })
        .await
    }

    /// Stops the threads of this session and its clones, after blocking for at most this long while work cleans up.
    /// Call it, outside async code, before a process exits after a cancellation: uploads are then discarded, and
    /// publishing that has begun on a disk is finished. A store gets up to 8 seconds to discard, even if `time` is less.
    pub fn shut_down(self, time: Duration) {
        self.threads.shut_down(time);
    }

    /// Checks scripts against the inputs, as one program. It reads structures and headers, and no more rows than it
    /// takes to find the types of an input that has no structure.
    pub async fn compile(&self, scripts: impl IntoIterator<Item = Script>) -> Result<Program> {
        let scripts: Vec<Script> = scripts.into_iter().collect();
        self.work(|session, messenger| async move {
            session.compile_for(Purpose::Run, &scripts, messenger).await
        })
        .await
    }

    /// Checks only the syntax of scripts, which needs no inputs.
    pub async fn check_syntax(&self, scripts: impl IntoIterator<Item = Script>) -> Result<()> {
        let scripts: Vec<Script> = scripts.into_iter().collect();
        self.work(|session, messenger| async move {
            let (loaded, _) = session
                .load(&scripts, &session.config.stores(), &messenger)
                .await?;
            let parsed = ParsedScripts::new(loaded.texts.clone());
            messenger.report([&loaded.scheme_diagnostics(), parsed.syntax_errors()].concat())
        })
        .await
    }

    /// What [`Self::compile`] would check the scripts against, for a tool that analyzes them itself, as an editor does.
    /// It also opens the inputs of `more_names`, and those that the scripts both name and assign.
    pub async fn definitions(
        &self,
        scripts: Vec<Script>,
        more_names: Vec<String>,
    ) -> Result<Definitions> {
        self.work(|session, messenger| async move {
            let stores = session.config.stores();
            let (loaded, catalog) = session.load(&scripts, &stores, &messenger).await?;
            let names = ScriptNames::new(&loaded.texts, &[]).with(more_names);
            let options = session.config.engine_options();
            let (bound, _) = inputs::bind(
                &session,
                &options,
                &stores,
                catalog,
                &loaded,
                &names,
                &Purpose::Run,
            )
            .await?;
            let schemes = loaded
                .schemes
                .iter()
                .map(|scheme| scheme.as_ref().map(|scheme| scheme.text.clone()));
            Ok(Definitions {
                catalog: bound.catalog,
                unusable: bound.unusable,
                hint: bound.hint,
                schemes: schemes.collect(),
            })
        })
        .await
    }

    /// Runs work on the session's threads, with a messenger of its own.
    pub(crate) async fn work<T, F>(&self, work: impl FnOnce(Self, Arc<Messenger>) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let messenger = Arc::new(Messenger::new(self.observer.clone()));
        let outcome = self
            .threads
            .run(work(self.clone(), messenger.clone()))
            .await;
        outcome.map_err(|error| messenger.finish(error))
    }

    /// What the structure files define.
    pub(crate) async fn load_structures(&self, stores: &Stores) -> Result<Catalog, Diagnostic> {
        let mut catalog = Catalog::clone(&self.catalog);
        let mut files =
            StructureFiles::read(stores, crate::FORMATS, &self.inputs.structure).await?;
        for (name, text) in &self.inputs.structure_texts {
            files.add(name, text.as_bytes())?;
        }
        catalog.extend(files.finish()?);
        Ok(catalog)
    }

    /// Reads the scripts and the structure files, and turns transformation schemes into VTL.
    async fn load(
        &self,
        scripts: &[Script],
        stores: &Stores,
        messenger: &Messenger,
    ) -> Result<(LoadedScripts, Catalog)> {
        let written = scripts
            .iter()
            .map(Script::read)
            .collect::<Result<Vec<_>, _>>()?;
        // If a structure file is bad, a validation's report can still show the scripts.
        messenger.set_scripts(LoadedScripts {
            texts: written.as_slice().into(),
            ..LoadedScripts::default()
        });
        let mut catalog = self.load_structures(stores).await?;
        let loaded = LoadedScripts::translate(&written, &mut catalog)?;
        messenger.set_scripts(loaded.clone());
        tracing::info!(
            scripts = scripts.len(),
            structure_files = self.inputs.structure.len(),
            "loaded"
        );
        Ok((loaded, catalog))
    }

    pub(crate) async fn compile_for(
        &self,
        purpose: Purpose,
        scripts: &[Script],
        messenger: Arc<Messenger>,
    ) -> Result<Program> {
        let stores = self.config.stores();
        let options = self.engine_options()?;
        let (loaded, catalog) = self.load(scripts, &stores, &messenger).await?;
        let parsed = ParsedScripts::new(loaded.texts.clone());
        let names = ScriptNames::new(parsed.texts(), parsed.trees());
        let (bound, warnings) =
            match inputs::bind(self, &options, &stores, catalog, &loaded, &names, &purpose).await {
                Ok(bound) => bound,
                Err(error) => {
                    // A syntax error comes first, since it may be why an input seems to be missing or unused.
                    messenger.report(parsed.syntax_errors().to_vec())?;
                    return Err(error.into());
                }
            };
        let mut diagnostics =
            [loaded.scheme_diagnostics(), warnings, bound.take_warnings()].concat();
        let sources = bound.sources.clone();
        let compiled = Executable::new(parsed, bound, options, purpose, None);
        diagnostics.extend_from_slice(match &compiled {
            Ok(executable) => executable.warnings(),
            Err(error) => error.diagnostics(),
        });
        crate::untyped::suggest_types(&mut diagnostics, &sources, &loaded.texts).await;
        messenger.report(diagnostics)?;
        let executable = compiled?;
        tracing::info!(results = executable.results().len(), "compiled");
        self.observer.watch(Progress(executable.current_stage()));
        let script_files = scripts
            .iter()
            .filter_map(Script::path)
            .map(PathBuf::from)
            .collect();
        Ok(Program {
            executable,
            session: Arc::new(self.clone()),
            stores,
            messenger,
            script_files,
        })
    }

    pub(crate) fn engine_options(&self) -> Result<EngineOptions, Diagnostic> {
        let options = self.config.engine_options();
        match (&self.remote, &self.config.cluster) {
            (Some(remote), _) => Ok(EngineOptions {
                remote: Some(remote.clone()),
                portable: false,
                ..options
            }),
            (None, Some(_)) => Err(usage(format!(
                "{} is set, but the session has no client for it",
                setting("cluster")
            ))
            .with_help("give it one with `Session::set_cluster`")),
            (None, None) => Ok(options),
        }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
