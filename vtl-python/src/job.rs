//! One call: scripts, their inputs and settings, and what can be asked of them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use vtl::{
    CancellationToken, DiffOptions, ExplainOptions, Input, Message, Observer, Output, Program,
    Progress, QueryOptions, Result, Script, Selection, Session, ValidateOptions, WhyOptions,
};

use crate::answers;
use crate::messages::{self, OrRaise, error_json};
use crate::report::Report;
use crate::request::{Request, parse, settings, usage};
use crate::tables::{Source, Table};
use crate::values::{Typed, components};
use crate::waiting;

#[derive(Default)]
struct Heard {
    warnings: Vec<Message>,
    progress: Option<Progress>,
}

/// Keeps what the work says until the caller's thread asks, since only that may call Python.
#[derive(Default)]
struct Listener(Mutex<Heard>);

impl Listener {
    fn heard(&self) -> MutexGuard<'_, Heard> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Listener {
    fn warn(&self, warnings: &[Message]) {
        self.heard().warnings.extend_from_slice(warnings);
    }

    fn watch(&self, progress: Progress) {
        self.heard().progress = Some(progress);
    }

    fn spell(&self, name: &str, value: Option<&str>) -> String {
        messages::spell(name, value)
    }
}

/// A result: a data set, or a scalar as JSON.
#[derive(IntoPyObject)]
enum Computed {
    Dataset(Table),
    Scalar(String),
}

#[pyclass(frozen, module = "vtl._vtl")]
pub struct Job {
    session: Session,
    scripts: Vec<Script>,
    listener: Arc<Listener>,
    /// It is called with a line about the progress, while the work lasts.
    show_progress: Py<PyAny>,
}

fn options<T: DeserializeOwned>(keywords: &str) -> PyResult<T> {
    parse(keywords).and_then(|own| settings(&own)).or_raise()
}

fn validate_options(keywords: &str) -> PyResult<ValidateOptions> {
    Ok(ValidateOptions {
        keeps_failures: true,
        ..options(keywords)?
    })
}

#[pymethods]
impl Job {
    #[new]
    fn new(
        py: Python<'_>,
        request: &str,
        sources: Vec<(String, Source)>,
        show_progress: Py<PyAny>,
    ) -> PyResult<Self> {
        let request: Request = parse(request).or_raise()?;
        let session = request.config().and_then(|own| waiting::session(py, own));
        let mut session = session.or_raise()?;
        request.fill(&mut session, sources).or_raise()?;
        let listener = Arc::new(Listener::default());
        session.set_observer(listener.clone());
        Ok(Self {
            session,
            scripts: request.scripts.into_iter().map(Script::from).collect(),
            listener,
            show_progress,
        })
    }

    /// The warnings since the last call.
    fn take_warnings(&self) -> String {
        let warnings = std::mem::take(&mut self.listener.heard().warnings);
        messages::to_json(&warnings)
    }

    /// The selected results, in written order.
    fn run(&self, py: Python<'_>, selection: &str) -> PyResult<Vec<(String, Computed)>> {
        let selection: Selection = options(selection)?;
        self.with_program(py, move |program| async move {
            let results = program.run(&selection).await?;
            gather(&program, results, &QueryOptions::default()).await
        })
    }

    /// The last result of the last script.
    fn query(&self, py: Python<'_>, keywords: &str) -> PyResult<Vec<(String, Computed)>> {
        let order: QueryOptions = options(keywords)?;
        let scripts = self.scripts.len();
        self.with_program(py, move |program| async move {
            let last = program.results().next_back();
            let last = last.filter(|own| own.script + 1 == scripts);
            let last = last.ok_or_else(|| usage("the query has only definitions".into()))?;
            let results = program.run(&Selection::only([last.name])).await?;
            gather(&program, results, &order).await
        })
    }

    fn write(&self, py: Python<'_>, selection: &str, output: &str) -> PyResult<String> {
        let (selection, output): (Selection, Output) = (options(selection)?, options(output)?);
        self.with_program(py, move |program| async move {
            Ok(answers::written(&program.write(&selection, &output).await?))
        })
    }

    /// The report, what was written, and why nothing was.
    fn gate(
        &self,
        py: Python<'_>,
        selection: &str,
        output: &str,
        keywords: &str,
    ) -> PyResult<(Report, String, Option<String>)> {
        let (selection, output): (Selection, Output) = (options(selection)?, options(output)?);
        let checks = validate_options(keywords)?;
        self.with_session(py, move |session, scripts| async move {
            let gated = session.gate(scripts, &selection, &output, &checks).await?;
            let refusal = gated.refusal().as_ref().map(error_json);
            Ok((
                Report(gated.report),
                answers::written(&gated.written),
                refusal,
            ))
        })
    }

    /// The status as JSON, and as lines for people.
    fn status(&self, py: Python<'_>, folder: String) -> PyResult<(String, Vec<String>)> {
        self.with_session(py, |session, _| async move {
            let status = session.status(&folder).await?;
            Ok((status.to_json(), status.lines()))
        })
    }

    fn why(&self, py: Python<'_>, result: String, keywords: &str) -> PyResult<String> {
        let point: WhyOptions = options(keywords)?;
        self.with_program(py, move |program| async move {
            Ok(answers::derivation(&program.why(&result, &point).await?))
        })
    }

    fn diff(
        &self,
        py: Python<'_>,
        sides: (Source, Source),
        identifiers: Vec<String>,
        keywords: &str,
    ) -> PyResult<answers::Diff> {
        let (old, new) = (Input::from(sides.0), Input::from(sides.1));
        let comparison = DiffOptions {
            id: identifiers,
            ..options(keywords)?
        };
        self.with_session(py, move |session, _| async move {
            answers::diff(session.diff(old, new, &comparison).await?).await
        })
    }

    fn validate(&self, py: Python<'_>, keywords: &str) -> PyResult<Report> {
        let options = validate_options(keywords)?;
        self.with_session(py, move |session, scripts| async move {
            session.validate(scripts, &options).await.map(Report)
        })
    }

    fn check(&self, py: Python<'_>) -> PyResult<String> {
        self.with_program(py, |program| async move {
            let entry = |own: vtl::ResultInfo| {
                json!([
                    own.name,
                    own.is_persistent,
                    own.is_scalar,
                    own.structure.map(components)
                ])
            };
            Ok(Value::from_iter(program.results().map(entry)).to_string())
        })
    }

    fn check_syntax(&self, py: Python<'_>) -> PyResult<()> {
        self.with_session(py, |session, scripts| async move {
            session.check_syntax(scripts).await
        })
    }

    /// The lineage as JSON, for Graphviz and for Mermaid.
    fn lineage(&self, py: Python<'_>, selection: &str) -> PyResult<(String, String, String)> {
        let selection: Selection = options(selection)?;
        self.with_program(py, move |program| async move {
            let lineage = program.lineage(&selection).await?;
            Ok((lineage.to_json(), lineage.to_dot(), lineage.to_mermaid()))
        })
    }

    fn explain(&self, py: Python<'_>, selection: &str, keywords: &str) -> PyResult<String> {
        let (selection, own): (Selection, ExplainOptions) =
            (options(selection)?, options(keywords)?);
        self.with_program(py, move |program| async move {
            Ok(program.explain(&selection, &own).await?.lines().join("\n"))
        })
    }

    fn describe(&self, py: Python<'_>, path: String) -> PyResult<String> {
        self.with_session(py, |session, _| async move {
            Ok(session.describe(&path).await?.to_json())
        })
    }

    fn ruleset(&self, py: Python<'_>, id: String, name: Option<String>) -> PyResult<String> {
        self.with_session(py, |session, _| async move {
            session.ruleset(&id, name.as_deref()).await
        })
    }
}

impl Job {
    fn with_program<T, F>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Program) -> F + Send + 'static,
    ) -> PyResult<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        self.with_session(py, |session, scripts| async move {
            work(session.compile(scripts).await?).await
        })
    }

    /// Does all the work on the session's threads, since each change of threads takes as long as a small step.
    fn with_session<T, F>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Session, Vec<Script>) -> F + Send + 'static,
    ) -> PyResult<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let cancellation = CancellationToken::new();
        let (mut session, scripts) = (self.session.clone(), self.scripts.clone());
        session.set_cancellation(cancellation.clone());
        let steps = async move {
            if let Some(address) = session.config().cluster.clone() {
                Box::pin(vtl_cli::connect(&mut session, address)).await?;
            }
            // On the heap, since the caller's thread, which moves this future, may have a small stack.
            let outcome = Box::pin(work(session.clone(), scripts)).await;
            let closed = session.close().await;
            outcome.and_then(|done| closed.map(|()| done))
        };
        // An error passes as a value, since `spawn` would take it for one without a script.
        let whole = self.session.spawn(async { Result::<_>::Ok(steps.await) });
        let show_progress = || {
            let progress = self.listener.heard().progress.clone();
            let line = progress.map(|own| own.to_string()).unwrap_or_default();
            self.show_progress.call1(py, (line,)).map(drop)
        };
        waiting::wait(py, whole, &cancellation, show_progress)?
            .flatten()
            .or_raise()
    }
}

async fn gather(
    program: &Program,
    mut results: vtl::Results,
    order: &QueryOptions,
) -> Result<Vec<(String, Computed)>> {
    let mut all = HashMap::new();
    while let Some(result) = results.next().await? {
        let name = result.name().to_owned();
        let computed = match result.is_scalar() {
            true => Computed::Scalar(json!(Typed::of(&result.into_scalar().await?)).to_string()),
            false => Computed::Dataset(Table(
                result
                    .ordered(&order.order_by, order.limit)
                    .await?
                    .into_table()
                    .await?,
            )),
        };
        all.insert(name, computed);
    }
    let names = program.results().map(|result| result.name);
    Ok(names.filter_map(|name| all.remove_entry(name)).collect())
}
