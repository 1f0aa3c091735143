//! Running the checks, and counting what they give.

use std::collections::HashMap;

use arrow::array::RecordBatch;
use futures::TryStreamExt;
use vtl_analyzer::checks::{CheckPlan, CheckedInput, Counter};
use vtl_engine::{Destination, Executable};
use vtl_model::{Component, Diagnostic, Structure, Value};
use vtl_report::{Point, ReadValue, ReportData, Standing};

use super::accepted::Acceptances;
use super::baseline::Baseline;
use super::breaches::Survey;
use super::doubts::Doubts;
use super::failures::Failures;
use super::listings::PlannedCheck;
use crate::write::Publication;

/// What a failure is compared with.
pub(super) struct Precedents {
    pub accepted: Acceptances,
    pub baseline: Option<Baseline>,
}

#[derive(Default)]
pub struct Findings {
    pub whole: ReportData,
    pub by_reporter: HashMap<Value, ReportData>,
    pub(super) doubts: Doubts,
    /// Every failing point, if those are to be kept.
    pub(super) failures: Option<Failures>,
    /// What a reporter's report starts as.
    blank: ReportData,
}

/// What a node of the run gives, with the position of its check.
enum Job<'a> {
    Counts(usize),
    Failures(usize),
    Listing(&'a str),
    /// A result that waits for the verdict, with its position among the results.
    Result(usize),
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

    /// The first columns.
    pub fn key(self, identifiers: usize) -> Vec<Value> {
        (0..identifiers).map(|column| self.value(column)).collect()
    }

    pub fn count(self, column: usize) -> u64 {
        if let Value::Integer(count) = self.value(column) {
            count.unsigned_abs()
        } else {
            0
        }
    }
}

impl Findings {
    /// Starts with what the survey has counted. `blank` has the inputs and the checks, in the same order.
    pub(super) fn new(
        executable: &Executable,
        mut blank: ReportData,
        planned: &[PlannedCheck],
        inputs: &[CheckedInput],
        survey: &Survey,
    ) -> Self {
        let mut whole = blank.clone();
        for (position, input) in inputs.iter().enumerate() {
            whole.inputs[position].rows = Some(0);
            // A reporter's report counts only the inputs that tell reporters apart.
            blank.inputs[position].rows = input.counts.has_reporter.then_some(0);
        }
        blank.reporter = blank.split_by.take().map(|column| (column, Value::Null));
        let mut findings = Self {
            whole,
            by_reporter: HashMap::new(),
            doubts: Doubts::default(),
            failures: None,
            blank,
        };
        for (at, input) in inputs.iter().enumerate() {
            for row in survey.rows(executable, input.counts.node) {
                findings.add_rows(at, input, row);
            }
        }
        for (at, own) in planned
            .iter()
            .enumerate()
            .filter(|(_, own)| own.requirement.is_some())
        {
            findings.add_counts(
                at,
                &own.check,
                survey.rows(executable, own.check.counts.node),
            );
        }
        findings
    }

    /// Runs the checks. Those that are `unlisted` have no failures, and only empty what an earlier run wrote. The results
    /// of a `publication` are computed in the same pass.
    pub(super) async fn gather(
        &mut self,
        executable: &Executable,
        (planned, unlisted): (&[PlannedCheck], &[PlannedCheck]),
        precedents: &mut Precedents,
        mut output: Option<&mut Destination>,
        mut publication: Option<&mut Publication>,
    ) -> Result<(), Diagnostic> {
        let mut jobs = Vec::new();
        for (
            at,
            PlannedCheck {
                check,
                requirement,
                may_fail,
                ..
            },
        ) in planned.iter().enumerate()
        {
            jobs.extend(
                requirement
                    .is_none()
                    .then_some((check.counts.node, Job::Counts(at))),
            );
            jobs.extend(may_fail.then_some((check.failures.node, Job::Failures(at))));
        }
        if let Some(output) = &output {
            for PlannedCheck {
                check,
                listing,
                may_fail,
                ..
            } in planned.iter().chain(unlisted)
            {
                if *may_fail
                    || output
                        .holds(listing, executable.components(check.listing))
                        .await?
                {
                    jobs.push((check.listing, Job::Listing(listing)));
                }
            }
        }
        for &result in publication.iter().flat_map(|own| &own.due) {
            let node = executable.results()[result].node();
            jobs.extend(node.map(|node| (node, Job::Result(result))));
        }
        let (nodes, jobs): (Vec<_>, Vec<_>) = jobs.into_iter().unzip();
        let mut run = executable.execute_nodes(&nodes).await?;
        while let Some(computed) = run.next().await? {
            let root = computed.position();
            if let (Job::Listing(name), Some(output)) = (&jobs[root], &mut output) {
                output.write_dataset(name, computed).await?;
                continue;
            }
            if let (Job::Result(result), Some(publication)) = (&jobs[root], &mut publication) {
                let staged = publication.stage(executable, *result, computed).await?;
                publication.count(staged);
                continue;
            }
            let structure = computed.structure().clone();
            let mut rows = computed.into_rows();
            while let Some(batch) = rows.batches.try_next().await? {
                let rows = Row::all(&batch, &structure);
                match jobs[root] {
                    Job::Counts(at) => self.add_counts(at, &planned[at].check, rows),
                    Job::Failures(at) => {
                        let add = |row| self.add_failure(at, &planned[at], precedents, row);
                        let is_failed = rows.map(add).collect();
                        if let Some(kept) = &mut self.failures {
                            kept.add((at, &planned[at].check), &structure, &batch, is_failed)?;
                        }
                    }
                    Job::Listing(_) | Job::Result(_) => {}
                }
            }
        }
        Ok(())
    }

    pub fn reports_mut(&mut self) -> impl Iterator<Item = &mut ReportData> {
        std::iter::once(&mut self.whole).chain(self.by_reporter.values_mut())
    }

    /// The whole report, and that of the reporter.
    pub(super) fn reports_of(
        &mut self,
        reporter: Option<Value>,
    ) -> impl Iterator<Item = &mut ReportData> {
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

    /// Says whether the point counts as failed.
    fn add_failure(
        &mut self,
        at: usize,
        planned: &PlannedCheck,
        precedents: &mut Precedents,
        row: Row,
    ) -> bool {
        let check = &planned.check;
        let columns = check.failures;
        let key = row.key(columns.identifiers);
        let imbalance = row.value(columns.imbalance);
        let level = row.value(columns.errorlevel);
        let rule = row.count(columns.rule) as usize;
        let identifiers = &row.structure.components[..columns.identifiers];
        let standing = match row.value(columns.forgiven) {
            Value::Boolean(true) => Standing::Forgiven,
            _ => precedents.standing((at, rule), planned, identifiers, &key),
        };
        let after_fault = standing.is_failed() && self.doubts.cover((at, check), rule, &key);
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
            after_fault,
            standing: standing.clone(),
        };
        for report in self.reports_of(columns.reporter.map(|column| key[column].clone())) {
            report.checks[at].add(rule, &key, (&imbalance, &level), &standing, point);
            report.checks[at].rules[rule].after_fault += u64::from(after_fault);
        }
        standing.is_failed()
    }

    /// Counts a failure that only the baseline has. That makes no reporter of one who has sent nothing.
    pub(super) fn add_fixed(&mut self, at: usize, check: &CheckPlan, rule: usize, key: Vec<Value>) {
        let point = || Point {
            key: key.clone(),
            imbalance: Value::Null,
            errorcode: Value::Null,
            errorlevel: Value::Null,
            values: Vec::new(),
            after_fault: false,
            standing: Standing::Fixed,
        };
        let own = check
            .failures
            .reporter
            .and_then(|column| self.by_reporter.get_mut(&key[column]));
        for report in std::iter::once(&mut self.whole).chain(own) {
            report.checks[at].add(
                rule,
                &key,
                (&Value::Null, &Value::Null),
                &Standing::Fixed,
                point,
            );
        }
    }
}

impl Precedents {
    /// How a failure counts that the script does not forgive.
    fn standing(
        &mut self,
        (at, rule): (usize, usize),
        planned: &PlannedCheck,
        identifiers: &[Component],
        key: &[Value],
    ) -> Standing {
        let is_new = self
            .baseline
            .as_mut()
            .is_some_and(|baseline| !baseline.had(planned, rule, key));
        match self.accepted.reason((at, rule), planned, identifiers, key) {
            Some(reason) => Standing::Accepted(reason),
            None if is_new => Standing::New,
            None => Standing::Failed,
        }
    }
}
