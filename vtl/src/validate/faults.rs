//! The faults of the inputs: whose they are, and where they are listed.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use futures::{StreamExt, stream};
use vtl_analyzer::checks::CheckedInput;
use vtl_engine::{Destination, Executable};
use vtl_io::{InputFault, InputFaults, MOST_BAD_CELLS};
use vtl_model::{
    Component, Diagnostic, Role, ScalarType, Structure, Value, codes, counted, setting,
};
use vtl_report::{Fault, Faults};

use super::doubts::Doubts;
use super::findings::Findings;
use super::listings::PlannedCheck;

/// The most faults that a reporter's report lists.
const MOST_OF_A_REPORTER: usize = 1000;
/// Once the reporters' reports list this many between them, each lists only a few.
const MOST_OF_ALL_REPORTERS: usize = 100_000;
const FEW: usize = 50;

/// The faults of each input, by its name.
pub(super) struct SetAside {
    inputs: Vec<(String, Arc<InputFaults>)>,
    /// The faults that the error shows: each one's file, and its words.
    shown: Vec<(Arc<str>, String)>,
    count: u64,
}

impl SetAside {
    /// Reads the inputs unless they have been, and puts their faults in the findings.
    pub async fn find(
        executable: &Executable,
        inputs: &[CheckedInput],
        planned: &[PlannedCheck],
        findings: &mut Findings,
    ) -> Result<Self, Diagnostic> {
        let mut all = Self {
            inputs: Vec::new(),
            shown: Vec::new(),
            count: 0,
        };
        let mut doubts = None;
        let mut listed = 0;
        for CheckedInput { name, .. } in inputs {
            let faults = executable.faults(name).await?;
            for batch in faults.batches() {
                for fault in batch? {
                    let reporter = findings
                        .whole
                        .split_by
                        .as_ref()
                        .map(|own| own.name.as_str());
                    doubts
                        .get_or_insert_with(|| Doubts::new(executable.program(), planned, reporter))
                        .add(name, &fault);
                    all.note(&fault);
                    add(findings, name, fault, &mut listed);
                }
                tokio::task::yield_now().await;
            }
            all.inputs.push((name.clone(), faults));
        }
        findings.doubts = doubts.unwrap_or_default();
        Ok(all)
    }

    /// Counts a fault, and shows it if there is room. A file's first few take room from a file that has more.
    fn note(&mut self, fault: &InputFault) {
        const FAIR_SHARE: usize = 3;
        self.count += 1;
        if self.shown.len() == MOST_BAD_CELLS {
            let is_surplus = |run: &[(Arc<str>, String)]| {
                run[0].0 == run[FAIR_SHARE].0 && run[0].0 != fault.file
            };
            let own = self
                .shown
                .iter()
                .rev()
                .take_while(|(file, _)| *file == fault.file);
            match self.shown.windows(FAIR_SHARE + 1).rposition(is_surplus) {
                Some(start) if own.count() < FAIR_SHARE => {
                    _ = self.shown.remove(start + FAIR_SHARE)
                }
                _ => return,
            }
        }
        self.shown.push((fault.file.clone(), fault.text()));
    }

    /// The error that a validation with faults ends in.
    pub fn refuse_any(&self) -> Result<(), Diagnostic> {
        if self.count == 0 {
            return Ok(());
        }
        let message = format!("the data has {}", counted(self.count, "fault"));
        let error = Diagnostic::new(codes::SET_ASIDE, message);
        let error = self
            .shown
            .iter()
            .map(|(_, text)| text)
            .fold(error, Diagnostic::with_note);
        Err(match self.count - self.shown.len() as u64 {
            0 => error,
            more => error.with_help(format!(
                "`{}` and `{}` also list the {}",
                setting("report"),
                setting("out"),
                counted(more, "other")
            )),
        })
    }

    /// Writes all faults as a data set, if there are any or an earlier run has left some.
    pub async fn write(
        &self,
        output: &mut Destination,
        planned: &[PlannedCheck],
    ) -> Result<(), Diagnostic> {
        let names = planned.iter().map(|own| &own.listing);
        let taken: Vec<_> = names
            .chain(self.inputs.iter().map(|(name, _)| name))
            .collect();
        let is_free = |name: &String| !taken.iter().any(|own| own.eq_ignore_ascii_case(name));
        let numbered = (2..).map(|number| format!("faults_{number}"));
        let name = ["faults".to_owned()]
            .into_iter()
            .chain(numbered)
            .find(is_free);
        let name = name.unwrap_or_default();
        let structure = listing_structure();
        if self.count == 0 && !output.holds(&name, &structure.components).await? {
            return Ok(());
        }
        let field = |own: &Component| {
            let arrow_type = vtl_arrow::type_of([], own.data_type);
            Field::new(&own.name, arrow_type, !own.is_identifier())
        };
        let schema = Arc::new(Schema::new(Vec::from_iter(
            structure.components.iter().map(field),
        )));
        let inputs = self.inputs.clone().into_iter();
        let batches = inputs
            .flat_map(|(input, faults)| faults.batches().map(move |own| (input.clone(), own)));
        let mut next = 1;
        let fields = schema.clone();
        let batches = batches.filter(|(_, own)| !own.as_ref().is_ok_and(Vec::is_empty));
        let batches =
            batches.map(move |(input, faults)| listing(&fields, &input, &faults?, &mut next));
        output
            .write_rows(&name, &structure, schema, stream::iter(batches).boxed())
            .await
    }
}

/// Counts a fault in the whole report and in those of its reporters. `listed` counts what the reporters' reports list.
fn add(findings: &mut Findings, input: &str, mut own: InputFault, listed: &mut usize) {
    let discreet_message = own.discreet_message.take();
    let mut fault = Fault::new(
        input.to_owned(),
        own.file.to_string(),
        own.code.id,
        own.message,
    );
    (fault.line, fault.component, fault.value) = (own.line, own.component, own.value);
    fault.reporters = own.reporters.clone();
    let fault = Arc::new(fault);
    findings.whole.faults.add(&fault, Faults::MOST_LISTED);
    let shown = match discreet_message {
        Some(message) => {
            let mut discreet = Fault::clone(&fault);
            (discreet.message, discreet.value) = (message, None);
            Arc::new(discreet)
        }
        None => fault,
    };
    let most = match *listed < MOST_OF_ALL_REPORTERS {
        true => MOST_OF_A_REPORTER,
        false => FEW,
    };
    for reporter in own.reporters.iter() {
        for report in findings.reports_of(Some(reporter.clone())).skip(1) {
            *listed += usize::from(report.faults.listed.len() < most);
            report.faults.add(&shown, most);
        }
    }
}

fn listing_structure() -> Structure {
    let text = |name| Component::new(name, Role::Measure, ScalarType::String);
    Structure::new([
        Component::new("fault", Role::Identifier, ScalarType::Integer),
        text("input"),
        text("file"),
        Component::new("line", Role::Measure, ScalarType::Integer),
        text("component"),
        text("value"),
        text("message"),
        text("code"),
        text("reporter"),
    ])
}

/// The rows of some faults, which are numbered from `next`.
fn listing(
    schema: &SchemaRef,
    input: &str,
    faults: &[InputFault],
    next: &mut i64,
) -> Result<RecordBatch, Diagnostic> {
    let text = |text: Option<&str>| text.map_or(Value::Null, |own| Value::String(own.to_owned()));
    let row = |(fault, number): (&InputFault, i64)| {
        let mut reporters: Vec<String> = fault.reporters.iter().map(Value::to_string).collect();
        reporters.sort();
        [
            Value::Integer(number),
            text(Some(input)),
            text(Some(&fault.file)),
            fault
                .line
                .map_or(Value::Null, |line| Value::Integer(line as i64)),
            text(fault.component.as_deref()),
            text(fault.value.as_deref()),
            text(Some(&fault.message)),
            text(Some(fault.code.id)),
            text((!reporters.is_empty()).then_some(&reporters.join(", "))),
        ]
    };
    let rows: Vec<_> = faults.iter().zip(*next..).map(row).collect();
    *next += rows.len() as i64;
    let fields = schema.fields().iter().enumerate();
    let columns = fields
        .map(|(at, field)| vtl_arrow::array_of(rows.iter().map(|row| &row[at]), field.data_type()));
    RecordBatch::try_new(schema.clone(), columns.collect()).map_err(|error| {
        Diagnostic::new(
            codes::ENGINE_FAULT,
            format!("the faults make no table: {error}"),
        )
    })
}
