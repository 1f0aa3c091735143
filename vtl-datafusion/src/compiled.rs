use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use datafusion::prelude::{DataFrame, SessionContext};
use futures::TryStreamExt;
use vtl_analyzer::ir::{NodeId, Program};
use vtl_analyzer::{Analysis, Assigned, Assignment, Options};
use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, Diagnostic, Structure, codes};

use crate::engine::{Inputs, Progress, Session, Settings, Venue, today, values, with_room};
use crate::host::ResultTable;
use crate::{Error, Result, Run, Scripts};

/// Scripts that have no errors, with the inputs that they were compiled against. It can run any number of times, and is
/// cheap to clone.
#[derive(Clone)]
pub struct Compiled {
    scripts: Scripts,
    pub(crate) analyzed: Arc<Analyzed>,
    pub(crate) session: Arc<Session>,
    pub(crate) context: Option<SessionContext>,
}

#[derive(Clone)]
pub(crate) struct Analyzed {
    options: Options,
    pub analysis: Analysis,
    pub program: Program,
}

impl Compiled {
    /// The warnings, in written order.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.analyzed.analysis.diagnostics
    }

    /// The names of all results, in written order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.results().iter().map(|result| result.name.as_str())
    }

    /// The names of the results that are assigned with `<-`, in written order.
    pub fn persistent_names(&self) -> impl Iterator<Item = &str> {
        self.results().iter().filter(|result| result.persistent).map(|result| result.name.as_str())
    }

    /// A result's components. A scalar has one, without a name.
    ///
    /// `None` if there is no such result, or if it follows from a `pivot`, whose measures come from the data.
    pub fn structure(&self, name: &str) -> Option<&Structure> {
        self.structure_of(&self.results()[self.position(name).ok()?])
    }

    /// A result as a lazy `DataFrame`, which `into_view` makes a table of. Each query on it reads the inputs again, and
    /// only the columns and rows of them that it needs.
    ///
    /// A scalar is one row of one column. Only a `pivot` that the result follows from reads rows now.
    pub async fn dataframe(&self, name: &str) -> Result<DataFrame> {
        let (mut compiled, position) = (self.clone(), self.position(name)?);
        compiled.determine(&[position]).await?;
        let (venue, context) = (compiled.venue(), compiled.context.take().unwrap_or_default());
        Ok(context.read_table(Arc::new(ResultTable::new(compiled, position, venue)?))?)
    }

    /// Starts to compute several results, so that what they share is computed once.
    ///
    /// ```
    /// # use datafusion::prelude::SessionContext;
    /// use futures::TryStreamExt;
    /// # #[tokio::main] async fn main() -> vtl_datafusion::Result<()> {
    /// # let vtl = vtl_datafusion::Vtl::new(&SessionContext::new());
    /// let compiled = vtl.compile("shared := 6 * 7; A <- shared + 1; B <- shared - 1;")?;
    /// let mut run = compiled.run(compiled.persistent_names()).await?;
    /// let mut names = Vec::new();
    /// while let Some(result) = run.next().await? {
    ///     names.push(result.name().to_owned());
    ///     let batches: Vec<_> = result.into_stream()?.try_collect().await?;
    ///     assert_eq!(batches[0].num_rows(), 1);
    /// }
    /// assert_eq!(names, ["A", "B"]);
    /// # Ok(()) }
    /// ```
    pub fn run<N: IntoIterator<Item: AsRef<str>>>(
        &self,
        names: N,
    ) -> impl Future<Output = Result<Run>> + Send + use<N> {
        let exact: HashMap<&str, usize> = self.names().zip(0..).collect();
        let position = |name: &str| exact.get(name).map_or_else(|| self.position(name), |position| Ok(*position));
        let positions = names.into_iter().map(|name| position(name.as_ref())).collect::<Result<Vec<_>>>();
        let mut compiled = self.clone();
        async move {
            let positions = positions?;
            compiled.determine(&positions).await?;
            Run::of_results(&compiled, &positions, false).await
        }
    }

    pub(crate) fn new(
        scripts: Scripts,
        inputs: Inputs,
        settings: Settings,
        context: Option<SessionContext>,
    ) -> Result<Self> {
        let options = Options {
            sql_windows: settings.sql_windows,
            today: today(),
            host_functions: inputs.functions.keys().cloned().collect(),
            unusable: inputs.unusable.clone(),
            inputs_hint: inputs.hint.clone(),
            checks: settings.checks.clone(),
            lineage: settings.lineage,
            ..Options::default()
        };
        let analyzed = Arc::new(Analyzed { options, analysis: Analysis::default(), program: Program::default() });
        let mut compiled = Self { scripts, analyzed, session: Arc::new(Session::new(inputs, settings)), context };
        compiled.analyze().map(|()| compiled)
    }

    fn analyze(&mut self) -> Result<()> {
        let (scripts, catalog) = (&self.scripts, &self.session.inputs.catalog);
        let Analyzed { options, analysis, program } = Arc::make_mut(&mut self.analyzed);
        *analysis = with_room(|| vtl_analyzer::analyze(scripts.trees(), catalog, options, program));
        if scripts.syntax_errors().is_empty() && !analysis.has_errors() {
            return Ok(());
        }
        Err(Error::in_scripts([scripts.syntax_errors(), &analysis.diagnostics].concat(), scripts.texts()))
    }

    fn position(&self, name: &str) -> Result<usize> {
        let Lookup::Found(position) = names::lookup(name, false, self.names().zip(0..)) else {
            let unknown = Diagnostic::new(codes::UNKNOWN_NAME, format!("there is no result `{name}`"));
            return Err(unknown.with_note(format!("the results are {}", names::list(self.names()))).into());
        };
        Ok(position)
    }

    /// The nodes of results that are determined.
    pub(crate) fn roots(&self, results: &[usize]) -> Result<Vec<NodeId>, Diagnostic> {
        let early = |name: &str| Diagnostic::new(codes::ENGINE_FAULT, format!("`{name}` cannot run yet"));
        results
            .iter()
            .map(|result| &self.results()[*result])
            .map(|own| node_of(own).ok_or_else(|| early(&own.name)))
            .collect()
    }

    pub(crate) fn venue(&self) -> Venue {
        let settings = &self.session.settings;
        self.context.as_ref().map_or_else(|| Venue::own(settings), |context| Venue::hosted(context.state(), settings))
    }
}

/// What only the command needs.
#[doc(hidden)]
impl Compiled {
    /// The assignments, in written order.
    pub fn results(&self) -> &[Assignment] {
        &self.analyzed.analysis.results
    }

    pub fn structure_of(&self, result: &Assignment) -> Option<&Structure> {
        node_of(result).map(|node| &*self.analyzed.program[node].structure)
    }

    /// What reading the inputs has shown since the last call.
    pub fn take_warnings(&self) -> Vec<Diagnostic> {
        self.session.inputs.take_warnings()
    }

    /// The codes outside their codelists, in what has been read of the inputs.
    pub fn unknown_codes(&self) -> Vec<vtl_io::UnknownCodes> {
        self.session.prepared().values().flat_map(|prepared| prepared.table.unknown_codes()).collect()
    }

    pub fn catalog(&self) -> &Catalog {
        &self.session.inputs.catalog
    }

    pub fn progress(&self) -> Progress {
        self.session.progress.clone()
    }

    /// Runs the pivots that these results wait for, and analyzes what follows from them. That may show new errors.
    pub async fn determine(&mut self, results: &[usize]) -> Result<()> {
        while results.iter().any(|result| self.results()[*result].value == Assigned::Undetermined) {
            let pivots = Vec::from_iter(BTreeSet::from_iter(self.analyzed.analysis.pivots.iter().copied()));
            let (mut found, mut run) = (Vec::new(), self.run_nodes(&pivots).await?);
            while let Some(computed) = run.next().await? {
                let (pivot, data_type) = (pivots[computed.position()], computed.structure().components[0].data_type);
                let batches: Vec<_> = computed.into_batches().try_collect().await?;
                found.push((pivot, values(&batches, data_type)));
            }
            drop(run);
            Arc::make_mut(&mut self.analyzed).options.pivot_values.extend(found);
            self.analyze()?;
        }
        Ok(())
    }

    /// As [`Self::run`], but only plans: every result is empty.
    pub async fn dry_run(&self, results: &[usize]) -> Result<Run> {
        Run::of_results(self, results, true).await
    }
}

pub(crate) fn node_of(result: &Assignment) -> Option<NodeId> {
    match result.value {
        Assigned::Dataset(node) | Assigned::Scalar(node) => Some(node),
        Assigned::Undetermined | Assigned::Invalid => None,
    }
}

impl fmt::Debug for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Compiled").field("results", &Vec::from_iter(self.names())).finish_non_exhaustive()
    }
}
