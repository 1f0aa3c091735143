//! Publishing results only if their checks pass.

use vtl_analyzer::Assigned;
use vtl_analyzer::ir::{ExprId, ExprKind, NodeId, Op, TypedProgram};
use vtl_model::rules::HierarchyPurpose;
use vtl_model::{
    Diagnostic, Function, UnpivotFilter, Value, WindowFunction, codes, names, setting,
};

use super::{Report, ValidateOptions, compile, files, validate};
use crate::write::Publication;
use crate::{Error, Output, Program, Result, Script, Selection, Session, Stage, Verdict, Written};

/// A result that comes from a check, has one of these and picks false outcomes lists failures. It is meant to be empty.
const COMPONENTS_OF_A_CHECK: [&str; 5] =
    ["bool_var", "ruleid", "errorcode", "errorlevel", "imbalance"];

/// The outcome of validating and publishing in one pass.
#[derive(Debug)]
#[non_exhaustive]
pub struct Gated {
    /// What the checks have found. An empty input or result, and a failure to publish, are errors in it.
    pub report: Report,
    /// The results, in written order. There are none unless the verdict is [`Verdict::Passed`].
    pub written: Vec<Written>,
}

impl Gated {
    /// Why nothing was published, unless the results were.
    pub fn refusal(&self) -> Option<Error> {
        match (self.report.error(), self.report.verdict()) {
            (Some(error), _) => Some(error.clone()),
            (None, Verdict::Passed) => None,
            (None, _) => {
                let closed = Diagnostic::new(codes::GATE_CLOSED, "nothing was published");
                Some(closed.with_note(self.report.headline()).into())
            }
        }
    }

    /// The results, or an error that says why none was published.
    pub fn into_written(self) -> Result<Vec<Written>> {
        self.refusal().map_or(Ok(self.written), Err)
    }
}

impl Session {
    /// Validates as [`Self::validate`] does, with all checks of the scripts, and computes the selected results in the same
    /// pass. It publishes them only if the verdict is a pass, and if no input or result is without points.
    pub async fn gate(
        &self,
        scripts: impl IntoIterator<Item = Script>,
        selection: &Selection,
        output: &Output,
        options: &ValidateOptions,
    ) -> Result<Gated> {
        let scripts: Vec<Script> = scripts.into_iter().collect();
        let (gate, options) = (Gate::new(selection, output), options.clone());
        self.work(|session, messenger| async move {
            match compile(&session, messenger, &scripts, &options).await? {
                Ok(program) => gate.pass(program, options).await,
                Err(report) => Ok(Gated {
                    report: *report,
                    written: Vec::new(),
                }),
            }
        })
        .await
    }
}

impl Program {
    /// Publishes the selected results if all checks of the program pass. See [`Session::gate`].
    pub async fn gate(
        &self,
        selection: &Selection,
        output: &Output,
        options: &ValidateOptions,
    ) -> Result<Gated> {
        let (gate, options) = (Gate::new(selection, output), options.clone());
        self.work(|program| async move {
            let scripts = program.script_files.iter().map(AsRef::as_ref);
            files::check_paths(&options, &program.session.inputs, scripts)?;
            gate.pass(program, options).await
        })
        .await
    }
}

pub(super) struct Gate {
    selection: Selection,
    output: Output,
    publication: Option<Publication>,
    /// The positions of the results that list failures.
    listings: Vec<usize>,
}

impl Gate {
    fn new(selection: &Selection, output: &Output) -> Self {
        Self {
            selection: selection.clone(),
            output: Output {
                gate: true,
                ..output.clone()
            },
            publication: None,
            listings: Vec::new(),
        }
    }

    /// Opens the output folder, for a program that has been analyzed with its checks.
    pub async fn open(&mut self, program: &mut Program) -> Result<&mut Publication> {
        let publication = Publication::open(program, &self.selection, &self.output).await?;
        let executable = &program.executable;
        let is_listing = |result: &usize| {
            let Assigned::Dataset(node) = executable.results()[*result].value else {
                return false;
            };
            let program = executable.program();
            let mut components = program.components(node).iter();
            components.any(|own| COMPONENTS_OF_A_CHECK.contains(&own.name.as_str()))
                && program
                    .upstream(&[node])
                    .into_iter()
                    .any(|own| picks_false(program, own))
                && !executable.checks(Some(&[*result])).0.is_empty()
        };
        self.listings = publication
            .written
            .keys()
            .copied()
            .filter(is_listing)
            .collect();
        Ok(self.publication.insert(publication))
    }

    async fn pass(mut self, program: Program, options: ValidateOptions) -> Result<Gated> {
        let mut report = validate(program.clone(), options.clone(), Some(&mut self)).await?;
        let mut written = Vec::new();
        let Some(publication) = self.publication.take() else {
            return Ok(Gated { report, written });
        };
        let finished = |error: Error| program.messenger.finish(error);
        let mut obstacle = report
            .error()
            .filter(|own| own.code().stage == Stage::Runtime)
            .cloned();
        if obstacle.is_some() {
            // A result may stop at the very point that a check is there to report.
            report = validate(program.clone(), options.clone(), None).await?;
        } else if !options.allow_empty {
            obstacle = self
                .without_points(&report, &publication)
                .map(Error::from)
                .map(finished);
        }
        let unwritable = || {
            files::check_writable(&options)
                .err()
                .map(|own| finished(own.into()))
        };
        let obstacle = obstacle.or_else(unwritable);
        let is_passed = report.verdict() == Verdict::Passed;
        if is_passed && obstacle.is_none() {
            match publication.publish(&program).await {
                Ok(results) => written = results,
                Err(error) => report.stop(finished(error)),
            }
        } else {
            publication.abandon().await;
            if let Some(error) = obstacle.filter(|_| is_passed) {
                report.stop(error);
            }
        }
        Ok(Gated { report, written })
    }

    /// The error for inputs or results that have no points, as in a month that has not arrived.
    fn without_points(&self, report: &Report, publication: &Publication) -> Option<Diagnostic> {
        let inputs = report.findings.whole.inputs.iter();
        let inputs = inputs.filter(|input| input.rows == Some(0));
        let results = publication.written.iter().filter(|(position, own)| {
            let is_empty = own.points == Some(0) && own.partitions_up_to_date == 0;
            (is_empty || publication.still_empty.contains(position))
                && !self.listings.contains(position)
        });
        let empty: Vec<String> = inputs
            .map(|input| format!("the input {}", input.name))
            .chain(results.map(|(_, own)| format!("the result {}", own.name)))
            .collect();
        let message = format!("there are no points in {}", names::list(&empty));
        let help = format!(
            "if that is as it should be, give `{}`",
            setting("allow-empty")
        );
        (!empty.is_empty()).then(|| Diagnostic::new(codes::NO_POINTS, message).with_help(help))
    }
}

/// Whether a node keeps the points at which something is false, as `invalid` and `[filter not bool_var]` do.
fn picks_false(program: &TypedProgram, node: NodeId) -> bool {
    match &program[node].op {
        Op::Unpivot { selection, .. } => *selection == UnpivotFilter::False,
        Op::Window {
            function: WindowFunction::Hierarchy(call),
            ..
        } => call.purpose == HierarchyPurpose::CheckFailures,
        Op::Filter { input, condition } => {
            let negates = |expr: ExprId| match &program[expr].kind {
                ExprKind::Call(Function::Not, _) | ExprKind::Literal(Value::Boolean(false)) => true,
                // Only a failure has a code or a level.
                ExprKind::Column(at) => ["errorcode", "errorlevel"]
                    .contains(&program.components(*input)[*at].name.as_str()),
                _ => false,
            };
            program.reachable(&[*condition]).into_iter().any(negates)
        }
        _ => false,
    }
}
