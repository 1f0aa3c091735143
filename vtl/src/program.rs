//! A compiled program, and the choice among its results.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Deserialize;
use tokio_util::sync::CancellationToken;
use vtl_analyzer::Assigned;
use vtl_engine::Executable;
use vtl_io::{Stores, UnknownCodes};
use vtl_model::names::{self, Lookup};
use vtl_model::{Diagnostic, Structure, setting};

use crate::config::de;
use crate::error::usage;
use crate::observer::Messenger;
use crate::{Error, Message, Result, Session};

/// Scripts that have no errors, with the inputs that they were compiled against.
///
/// It can run any number of times, and is cheap to clone. It keeps what it has learnt of its input files, so compile
/// again after they change.
#[derive(Clone)]
pub struct Program {
    pub(crate) executable: Executable,
    pub(crate) session: Arc<Session>,
    pub(crate) stores: Stores,
    pub(crate) messenger: Arc<Messenger>,
    pub(crate) script_files: Arc<[PathBuf]>,
}

/// Which results to compute. By default, those that are assigned with `<-`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    /// Also those that are assigned with `:=`.
    pub all: bool,
    /// Only the results of these names, if there are any.
    #[serde(deserialize_with = "de::list")]
    pub only: Vec<String>,
}

impl Selection {
    /// Every result.
    pub fn all() -> Self {
        Self {
            all: true,
            only: vec![],
        }
    }

    /// The results of these names.
    pub fn only(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            all: false,
            only: names.into_iter().map(Into::into).collect(),
        }
    }
}

/// What is known of a result before it is computed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ResultInfo<'p> {
    /// As the script spells it.
    pub name: &'p str,
    /// The position of its script among those that were compiled.
    pub script: usize,
    /// Whether it is assigned with `<-`.
    pub is_persistent: bool,
    /// Whether it is a single value.
    pub is_scalar: bool,
    /// A scalar has one component. `None` if it follows from a `pivot`, whose measures come from the data.
    pub structure: Option<&'p Structure>,
}

impl Program {
    /// The results, in written order.
    pub fn results(&self) -> impl DoubleEndedIterator<Item = ResultInfo<'_>> {
        self.executable.results().iter().map(|result| ResultInfo {
            name: &result.name,
            script: result.span.script as usize,
            is_persistent: result.persistent,
            is_scalar: matches!(result.value, Assigned::Scalar(_)),
            structure: self.executable.structure_of(result),
        })
    }

    /// The warnings so far, of compiling and of runs.
    pub fn warnings(&self) -> Vec<Message> {
        self.messenger.warnings()
    }

    /// The same program, whose work ends when this token is cancelled, in place of the session's.
    #[must_use]
    pub fn with_cancellation(mut self, token: CancellationToken) -> Self {
        Arc::make_mut(&mut self.session).set_cancellation(token);
        self
    }

    /// Runs work on the session's threads, with a copy of the program that it may analyze further.
    pub(crate) async fn work<T, F>(&self, work: impl FnOnce(Self) -> F) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let outcome = self.session.threads.run(work(self.clone())).await;
        self.messenger.warn(self.executable.take_warnings());
        outcome.map_err(|error| self.messenger.finish(error))
    }

    /// Gives the warnings that are complete only once the inputs have been read.
    pub(crate) fn warn_at_end(&self) {
        self.messenger.warn(self.executable.take_warnings());
        self.messenger.warn(
            self.executable
                .unknown_codes()
                .iter()
                .map(UnknownCodes::warning),
        );
    }

    /// Makes an error that ends a run ready for the caller.
    pub(crate) fn fail(&self, error: Error) -> Error {
        self.warn_at_end();
        self.messenger.finish(error)
    }

    /// Runs the pivots that these results wait for, and analyzes what follows from them.
    pub(crate) async fn determine(&mut self, results: &[usize]) -> Result<()> {
        self.executable.determine(results).await?;
        self.messenger
            .warn(self.executable.warnings().iter().cloned());
        Ok(())
    }

    /// The position of the result that a setting names.
    pub(crate) fn find_result(&self, key: &str, name: &str) -> Result<usize, Diagnostic> {
        let all = || self.results().map(|result| result.name);
        match names::lookup(name, false, all().zip(0..)) {
            Lookup::Found(position) => Ok(position),
            _ => Err(
                usage(format!("{} names {name}, which is no result", setting(key)))
                    .with_note(format!("the results are {}", names::list(all())))
                    .with_suggestion(name, all()),
            ),
        }
    }

    /// The positions of the selected results, in written order.
    pub(crate) fn select(&self, selection: &Selection) -> Result<Vec<usize>, Diagnostic> {
        if selection.only.is_empty() {
            let selected = self
                .results()
                .enumerate()
                .filter(|(_, result)| selection.all || result.is_persistent);
            return Ok(selected.map(|(position, _)| position).collect());
        }
        let named = selection
            .only
            .iter()
            .map(|name| self.find_result("only", name));
        Ok(named
            .collect::<Result<BTreeSet<usize>, _>>()?
            .into_iter()
            .collect())
    }

    /// As [`Self::select`], but the last result if that gives none.
    pub(crate) fn select_or_last(&self, selection: &Selection) -> Result<Vec<usize>, Diagnostic> {
        let selected = self.select(selection)?;
        match self.executable.results().len() {
            count if count > 0 && selected.is_empty() => Ok(vec![count - 1]),
            _ => Ok(selected),
        }
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.results().map(|result| result.name).collect();
        f.debug_struct("Program")
            .field("results", &names)
            .finish_non_exhaustive()
    }
}
