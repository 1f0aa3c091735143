//! Running the checks, and counting what they give.

use std::collections::{HashMap, HashSet};

use arrow::array::RecordBatch;
use futures::TryStreamExt;
use vtl_analyzer::checks::{CheckPlan, CheckedInput, Counter};
use vtl_analyzer::ir::NodeId;
use vtl_engine::Destination;
use vtl_engine::Executable;
use vtl_model::{Diagnostic, Structure, Value};
use vtl_report::{Point, ReadValue, ReportData};

use super::texts;

/// A check to run.
pub struct PlannedCheck {
    pub check: CheckPlan,
    /// Present if the check comes from an input's structure, and not from the script.
    pub breach: Option<Breach>,
}

/// A way in which an input's component does not meet its structure.
pub enum Breach {
    /// The component of this name has codes that are not in its value domain.
    Codes(String),
    /// The mandatory attribute of this name lacks values.
    Mandatory(String),
}

#[derive(Default)]
pub struct Findings {
    pub whole: ReportData,
    pub by_reporter: HashMap<Value, ReportData>,
    /// What a reporter's report starts as.
    blank: ReportData,
}

/// What a node of the run gives, with the position of its input or check.
enum Job {
    Rows(usize),
    Counts(usize),
    Failures(usize),
    Listing(String),
}

/// A row of a batch.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    batch: &'a RecordBatch,
    structure: &'a Structure,
    row: usize,
}

impl<'a> Row<'a> {
    pub fn all(batch: &'a RecordBatch, structure: &'a Structure) -> impl Iterator<Item = Self> {
        (0..batch.num_rows()).map(move |row| Self {
            batch,
            structure,
            row,
        })
    }

    pub fn value(self, column: usize) -> Value {
        vtl_arrow::value_at(
            self.batch.column(column),
            self.row,
            self.structure.components[column].data_type,
        )
    }

    fn count(self, column: usize) -> u64 {
        if let Value::Integer(count) = self.value(column) {
            count.unsigned_abs()
        } else {
            0
        }
    }
}

impl Findings {
    /// `blank` has the inputs and the checks, in the same order, with nothing counted.
    pub async fn gather(
        executable: &Executable,
        mut blank: ReportData,
        planned: &[PlannedCheck],
        inputs: &[CheckedInput],
        mut output: Option<&mut Destination>,
    ) -> Result<Self, Diagnostic> {
        let mut whole = blank.clone();
        whole
            .inputs
            .iter_mut()
            .for_each(|input| input.rows = Some(0));
        blank
            .inputs
            .iter_mut()
            .zip(inputs)
            .for_each(|(own, input)| own.rows = input.counts.has_reporter.then_some(0));
        blank.reporter = planned.iter().find_map(|PlannedCheck { check, .. }| {
            Some((
                texts::column(
                    &executable.components(check.failures.node)[check.failures.reporter?],
                ),
                Value::Null,
            ))
        });
        let mut findings = Self {
            whole,
            by_reporter: HashMap::new(),
            blank,
        };

        let mut jobs: Vec<_> = inputs
            .iter()
            .enumerate()
            .map(|(at, input)| (input.counts.node, Job::Rows(at)))
            .collect();
        let names = listing_names(planned, inputs);
        if let Some(output) = &output {
            jobs.extend(outdated_listings(executable, output, inputs, &names).await?);
        }
        for (at, (PlannedCheck { check, .. }, name)) in planned.iter().zip(names).enumerate() {
            jobs.extend([
                (check.counts.node, Job::Counts(at)),
                (check.failures.node, Job::Failures(at)),
            ]);
            jobs.extend(output.as_ref().map(|_| (check.listing, Job::Listing(name))));
        }
        let (nodes, jobs): (Vec<_>, Vec<_>) = jobs.into_iter().unzip();
        let mut run = executable.execute_nodes(&nodes).await?;
        while let Some(computed) = run.next().await? {
            let root = computed.position();
            if let (Job::Listing(name), Some(output)) = (&jobs[root], &mut output) {
                output.write_dataset(name, computed).await?;
                continue;
            }
            let structure = computed.structure().clone();
            let mut rows = computed.into_rows();
            while let Some(batch) = rows.batches.try_next().await? {
                let rows = Row::all(&batch, &structure);
                match jobs[root] {
                    Job::Rows(at) => rows.for_each(|row| findings.add_rows(at, &inputs[at], row)),
                    Job::Counts(at) => findings.add_counts(at, &planned[at].check, rows),
                    Job::Failures(at) => {
                        rows.for_each(|row| findings.add_failure(at, &planned[at].check, row))
                    }
                    Job::Listing(_) => {}
                }
            }
        }
        Ok(findings)
    }

    pub fn reports_mut(&mut self) -> impl Iterator<Item = &mut ReportData> {
        std::iter::once(&mut self.whole).chain(self.by_reporter.values_mut())
    }

    /// The whole report, and that of the reporter.
    fn reports_of(&mut self, reporter: Option<Value>) -> impl Iterator<Item = &mut ReportData> {
        let own = reporter
            .filter(|_| self.blank.reporter.is_some())
            .map(|reporter| {
                self.by_reporter
                    .entry(reporter)
                    .or_insert_with_key(|reporter| {
                        let mut report = self.blank.clone();
                        report
                            .reporter
                            .iter_mut()
                            .for_each(|(_, value)| value.clone_from(reporter));
                        report
                    })
            });
        std::iter::once(&mut self.whole).chain(own)
    }

    fn add_rows(&mut self, at: usize, input: &CheckedInput, row: Row) {
        let has_reporter = input.counts.has_reporter;
        for report in self.reports_of(has_reporter.then(|| row.value(0))) {
            *report.inputs[at].rows.get_or_insert(0) += row.count(has_reporter.into());
        }
    }

    fn add_counts<'a>(
        &mut self,
        at: usize,
        check: &CheckPlan,
        rows: impl Iterator<Item = Row<'a>>,
    ) {
        // For each group, the rules that take a count from its row.
        let mut takers: HashMap<u64, Vec<(usize, usize, Counter)>> = HashMap::new();
        for (position, rule) in check.rules.iter().enumerate() {
            for (which, counter) in [rule.checked, rule.applicable, rule.unknown]
                .into_iter()
                .enumerate()
            {
                takers
                    .entry(counter.group.unsigned_abs())
                    .or_default()
                    .push((position, which, counter));
            }
        }
        for row in rows {
            let takers = takers.get(&check.counts.group.map_or(0, |column| row.count(column)));
            for report in self.reports_of(check.counts.has_reporter.then(|| row.value(0))) {
                for &(position, which, counter) in takers.into_iter().flatten() {
                    let rule = &mut report.checks[at].rules[position];
                    *[&mut rule.checked, &mut rule.applicable, &mut rule.unknown][which] +=
                        row.count(counter.column);
                }
            }
        }
    }

    fn add_failure(&mut self, at: usize, check: &CheckPlan, row: Row) {
        let columns = check.failures;
        let key: Vec<Value> = (0..columns.identifiers)
            .map(|column| row.value(column))
            .collect();
        let (imbalance, level) = (row.value(columns.imbalance), row.value(columns.errorlevel));
        let (rule, is_forgiven) = (
            row.count(columns.rule) as usize,
            row.value(columns.forgiven) == Value::Boolean(true),
        );
        let point = || Point {
            key: key.clone(),
            imbalance: imbalance.clone(),
            errorcode: row.value(columns.errorcode),
            errorlevel: level.clone(),
            values: check.rules[rule]
                .reads
                .iter()
                .map(|(column, _)| ReadValue::Value(row.value(*column)))
                .collect(),
        };
        for report in self.reports_of(columns.reporter.map(|column| key[column].clone())) {
            report.checks[at].add(rule, &key, (&imbalance, &level), is_forgiven, point);
        }
    }

    /// Takes out of each reporter's report what could tell of the others.
    pub fn confine_to_reporters(&mut self, planned: &[PlannedCheck]) {
        for report in self.by_reporter.values_mut() {
            for (check, planned) in std::mem::take(&mut report.checks).into_iter().zip(planned) {
                match (planned.check.failures.reporter, &planned.breach) {
                    (None, None) => report.left_out.push(planned.check.result.clone()),
                    (_, Some(_)) if check.rules.iter().all(|rule| rule.failed == 0) => {}
                    _ => report.checks.push(check),
                }
            }
            report.left_out.dedup();
        }
    }
}

/// What the output folder calls each check's failing points. No name is an input's.
fn listing_names(planned: &[PlannedCheck], inputs: &[CheckedInput]) -> Vec<String> {
    let mut taken: HashSet<String> = inputs
        .iter()
        .map(|input| input.name.to_lowercase())
        .collect();
    let name = |PlannedCheck { check, breach }: &PlannedCheck| {
        let stem = match breach {
            Some(Breach::Codes(component)) => codes_listing(&check.result, component),
            Some(Breach::Mandatory(attribute)) => mandatory_listing(&check.result, attribute),
            None => check.result.clone(),
        };
        let mut candidates =
            std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}_{number}")));
        candidates
            .find(|name| taken.insert(name.to_lowercase()))
            .unwrap_or_default()
    };
    planned.iter().map(name).collect()
}

fn codes_listing(dataset: &str, component: &str) -> String {
    format!("{dataset}_{component}").replace(|c: char| !c.is_alphanumeric(), "_")
}

fn mandatory_listing(dataset: &str, attribute: &str) -> String {
    codes_listing(dataset, attribute) + "_missing"
}

/// Empties the lists of unknown codes and missing values that an earlier run left, where there are none now.
async fn outdated_listings(
    executable: &Executable,
    output: &Destination,
    inputs: &[CheckedInput],
    written: &[String],
) -> Result<Vec<(NodeId, Job)>, Diagnostic> {
    let taken = inputs.iter().map(|input| &input.name).chain(written);
    let (mut taken, mut jobs): (HashSet<String>, _) =
        (taken.map(|name| name.to_lowercase()).collect(), Vec::new());
    for input in inputs {
        let codes = input
            .codes
            .iter()
            .map(|(component, check)| (codes_listing(&input.name, component), check));
        let mandatory = input
            .mandatory
            .iter()
            .map(|(attribute, check)| (mandatory_listing(&input.name, attribute), check));
        for (name, check) in codes.chain(mandatory).collect::<Vec<_>>() {
            if taken.insert(name.to_lowercase())
                && output
                    .holds(&name, executable.components(check.listing))
                    .await?
            {
                jobs.push((check.listing, Job::Listing(name)));
            }
        }
    }
    Ok(jobs)
}
