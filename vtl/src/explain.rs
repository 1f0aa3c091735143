//! The stages and plans of a run.

use std::fmt;

use serde::Deserialize;
use vtl_analyzer::Assigned;
use vtl_engine::StageReport;
use vtl_model::{counted, setting};

use crate::{ByteSize, Program, Result, Selection};

/// What [`Program::explain`] does.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ExplainOptions {
    /// Runs the stages, and adds their rows, time, memory and bytes read.
    pub analyze: bool,
}

/// The stages and plans of a run, for people. Its text may change in any release.
#[derive(Clone, Debug)]
pub struct Explanation {
    lines: Vec<String>,
}

impl Explanation {
    /// Its text, line by line.
    pub fn lines(&self) -> &[String] {
        &self.lines
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.iter().try_for_each(|line| writeln!(f, "{line}"))
    }
}

impl Program {
    /// Plans the selected results or, if the selection gives none, the last one.
    pub async fn explain(
        &self,
        selection: &Selection,
        options: &ExplainOptions,
    ) -> Result<Explanation> {
        let selection = selection.clone();
        let analyze = options.analyze;
        self.work(|program| explain(program, selection, analyze))
            .await
    }
}

async fn explain(mut program: Program, selection: Selection, analyze: bool) -> Result<Explanation> {
    let selected = program.select_or_last(&selection)?;
    if analyze {
        program.determine(&selected).await?;
    }
    let results = program.executable.results();
    let (waiting, selected): (Vec<usize>, Vec<usize>) = selected
        .into_iter()
        .partition(|result| results[*result].value == Assigned::Undetermined);
    let mut execution = match analyze {
        true => program.executable.execute(&selected).await?,
        false => program.executable.dry_run(&selected).await?,
    };
    execution.explain();
    while let Some(result) = execution.next().await? {
        result.head(0).await?;
    }

    let mut lines = Vec::new();
    for (number, report) in (1..).zip(execution.reports()) {
        lines.extend(describe(number, report, analyze));
    }
    for result in waiting {
        let text = format!(
            "{} is planned once its `pivot` has run; see {}",
            results[result].name,
            setting("analyze")
        );
        lines.push(vtl_model::spell_settings(&text, |name, value| {
            program.session.observer.spell(name, value)
        }));
    }
    Ok(Explanation { lines })
}

fn describe(number: usize, report: &StageReport, is_analyzed: bool) -> Vec<String> {
    let names: Vec<&str> = report
        .statements
        .iter()
        .map(|(name, _)| name.as_str())
        .collect();
    let what = if names.is_empty() {
        "a part of a later statement".to_owned()
    } else {
        names.join(", ")
    };
    let mut lines = vec![format!(
        "stage {number}: {what}{}",
        if report.is_stored { " (stored)" } else { "" }
    )];
    if is_analyzed {
        lines.extend(measurements(report));
    }
    for (name, rewrites) in &report.statements {
        let mut descriptions: Vec<&str> =
            rewrites.iter().map(|rewrite| rewrite.describe()).collect();
        descriptions.sort_unstable();
        for same in descriptions.chunk_by(PartialEq::eq) {
            lines.push(format!(
                "  rewrite in {name}: {} ({}×)",
                same[0],
                same.len()
            ));
        }
    }
    let routine = report.plans.is_empty().then_some("an SQL routine");
    let plans = report.plans.iter().flat_map(|plan| plan.lines());
    lines.extend(plans.chain(routine).map(|line| format!("    {line}")));
    lines.push(String::new());
    lines
}

fn measurements(report: &StageReport) -> Vec<String> {
    let read: u64 = report.scans.iter().map(|(_, scan)| scan.bytes_read).sum();
    let mut lines = vec![format!(
        "  {} in {:.1?}; memory {}; spilled {}; read {}",
        counted(report.rows, "row"),
        report.time,
        ByteSize(report.usage.peak_bytes),
        ByteSize(report.usage.spilled_bytes),
        ByteSize(read as usize),
    )];
    for (name, scan) in &report.scans {
        lines.push(format!(
            "  scan {name}: {} of {} opened; {} read, {} pruned; {}; {}",
            scan.files_opened,
            counted(scan.files as u64, "file"),
            counted(scan.parts as u64, "part"),
            scan.parts_pruned,
            counted(scan.rows_read, "row"),
            ByteSize(scan.bytes_read as usize),
        ));
    }
    lines.extend(report.usage.notes.iter().map(|note| format!("  {note}")));
    lines
}
