//! Running the checks, and counting what they give.

use std::collections::HashMap;

use arrow::array::RecordBatch;
use futures::TryStreamExt;
use vtl_analyzer::checks::{CheckPlan, CheckedInput, Counter};
use vtl_engine::{Destination, Executable};
use vtl_model::{Diagnostic, Structure, Value};
use vtl_report::{Point, ReadValue, ReportData};

use super::listings::{listing_names, outdated_listings};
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
        for (position, input) in inputs.iter().enumerate() {
            whole.inputs[position].rows = Some(0);
            // A reporter's report counts only the inputs that tell reporters apart.
            blank.inputs[position].rows = input.counts.has_reporter.then_some(0);
        }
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
            for (node, name) in outdated_listings(executable, output, inputs, &names).await? {
                jobs.push((node, Job::Listing(name)));
            }
        }
        for (at, (PlannedCheck { check, .. }, name)) in planned.iter().zip(names).enumerate() {
            jobs.extend([
                (check.counts.node, Job::Counts(at)),
                (check.failures.node, Job::Failures(at)),
            ]);
            if output.is_some() {
                jobs.push((check.listing, Job::Listing(name)));
            }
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
                        if let Some((_, value)) = &mut report.reporter {
                            value.clone_from(reporter);
                        }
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
        // A row has the counts of one group. These are, for each group, the counts of rules that it adds to.
        type CountOf = fn(&mut vtl_report::RuleReport) -> &mut u64;
        let mut targets: HashMap<u64, Vec<(usize, CountOf, usize)>> = HashMap::new();
        for (position, rule) in check.rules.iter().enumerate() {
            let counters: [(Counter, CountOf); 3] = [
                (rule.checked, |rule| &mut rule.checked),
                (rule.applicable, |rule| &mut rule.applicable),
                (rule.unknown, |rule| &mut rule.unknown),
            ];
            for (counter, count_of) in counters {
                let of_group = targets.entry(counter.group.unsigned_abs()).or_default();
                of_group.push((position, count_of, counter.column));
            }
        }
        for row in rows {
            let targets = targets.get(&check.counts.group.map_or(0, |column| row.count(column)));
            for report in self.reports_of(check.counts.has_reporter.then(|| row.value(0))) {
                for &(position, count_of, column) in targets.into_iter().flatten() {
                    *count_of(&mut report.checks[at].rules[position]) += row.count(column);
                }
            }
        }
    }

    fn add_failure(&mut self, at: usize, check: &CheckPlan, row: Row) {
        let columns = check.failures;
        let key: Vec<Value> = (0..columns.identifiers)
            .map(|column| row.value(column))
            .collect();
        let imbalance = row.value(columns.imbalance);
        let level = row.value(columns.errorlevel);
        let rule = row.count(columns.rule) as usize;
        let is_forgiven = row.value(columns.forgiven) == Value::Boolean(true);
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
            after_fault: false,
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
