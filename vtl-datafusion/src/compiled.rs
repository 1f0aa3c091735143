use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::prelude::DataFrame;
use vtl_engine::Executable;
use vtl_model::names::{self, Lookup};
use vtl_model::{Diagnostic, Structure, codes};

use crate::result::ResultTable;
use crate::{Result, Run};

/// Scripts that have no errors, with the inputs that they were compiled against. It can run any number of times, and is
/// cheap to clone.
#[derive(Clone)]
pub struct Compiled(pub(crate) Executable);

impl Compiled {
    /// The warnings, in written order.
    pub fn warnings(&self) -> &[Diagnostic] {
        self.0.warnings()
    }

    /// The names of all results, in written order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.results().iter().map(|result| result.name.as_str())
    }

    /// The names of the results that are assigned with `<-`, in written order.
    pub fn persistent_names(&self) -> impl Iterator<Item = &str> {
        self.0
            .results()
            .iter()
            .filter(|result| result.persistent)
            .map(|result| result.name.as_str())
    }

    /// A result's components. A scalar has one, without a name.
    ///
    /// `None` if there is no such result, or if it follows from a `pivot`, whose measures come from the data.
    pub fn structure(&self, name: &str) -> Option<&Structure> {
        self.0
            .structure_of(&self.0.results()[self.position(name).ok()?])
    }

    /// A result as a lazy `DataFrame`, which `into_view` makes a table of. Each query on it reads the inputs again, and
    /// only the columns and rows of them that it needs.
    ///
    /// A scalar is one row of one column. Only a `pivot` that the result follows from reads rows now.
    pub async fn dataframe(&self, name: &str) -> Result<DataFrame> {
        let position = self.position(name)?;
        let mut executable = self.0.clone();
        executable.determine(&[position]).await?;
        let backend = executable.backend();
        let context = executable.host.take().unwrap_or_default();
        Ok(context.read_table(Arc::new(ResultTable::new(executable, position, backend)?))?)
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
        let position = |name: &str| {
            exact
                .get(name)
                .map_or_else(|| self.position(name), |position| Ok(*position))
        };
        let positions = names
            .into_iter()
            .map(|name| position(name.as_ref()))
            .collect::<Result<Vec<_>>>();
        let mut executable = self.0.clone();
        async move {
            let positions = positions?;
            executable.determine(&positions).await?;
            Ok(Run(executable.execute(&positions).await?))
        }
    }

    fn position(&self, name: &str) -> Result<usize> {
        let Lookup::Found(position) = names::lookup(name, false, self.names().zip(0..)) else {
            let unknown =
                Diagnostic::new(codes::UNKNOWN_NAME, format!("there is no result `{name}`"));
            return Err(unknown
                .with_note(format!("the results are {}", names::list(self.names())))
                .into());
        };
        Ok(position)
    }
}

impl fmt::Debug for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Compiled")
            .field("results", &Vec::from_iter(self.names()))
            .finish_non_exhaustive()
    }
}
