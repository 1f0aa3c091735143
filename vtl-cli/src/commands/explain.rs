//! `vtl explain`.

use indicatif::HumanBytes;
use vtl_datafusion::Compiled;
use vtl_datafusion::engine::{Assigned, StageReport};
use vtl_model::Diagnostic;

use super::Context;
use crate::arguments::ExplainArgs;
use crate::display::counted;
use crate::messages::Outcome;

pub async fn execute(context: &Context<'_>, arguments: ExplainArgs) -> Outcome {
    let scripts = context.read_scripts(&arguments.scripts)?;
    let mut compiled = context.compile(&scripts, &arguments.inputs, &arguments.inputs.reading.stores()).await?;
    let selected = context.select_to_show(&compiled, &arguments.selection)?;
    if arguments.analyze {
        context.determine(&mut compiled, &selected).await?;
    }
    let (waiting, selected): (Vec<usize>, Vec<usize>) =
        selected.into_iter().partition(|result| compiled.results()[*result].value == Assigned::Undetermined);
    let reports = stages(&compiled, &selected, arguments.analyze).await;
    context.console.report(&compiled.take_warnings())?;

    let mut printer = context.printer();
    for (number, report) in (1..).zip(context.or_fail(reports)?) {
        describe(number, &report, arguments.analyze).iter().try_for_each(|line| printer.line(line))?;
    }
    waiting.iter().try_for_each(|result| {
        printer.line(format!("{} is planned once its `pivot` has run; see --analyze", compiled.results()[*result].name))
    })
}

async fn stages(compiled: &Compiled, selected: &[usize], analyze: bool) -> Result<Vec<StageReport>, Diagnostic> {
    let mut run = if analyze {
        compiled.run(super::names_of(compiled, selected)).await?
    } else {
        compiled.dry_run(selected).await?
    };
    while let Some(computed) = run.next().await? {
        computed.head(0).await?;
    }
    Ok(run.reports().to_vec())
}

fn describe(number: usize, report: &StageReport, analyzed: bool) -> Vec<String> {
    let names: Vec<&str> = report.statements.iter().map(|(name, _)| name.as_str()).collect();
    let what = if names.is_empty() { "a part of a later statement".to_owned() } else { names.join(", ") };
    let mut lines = vec![format!("stage {number}: {what}{}", if report.is_stored { " (stored)" } else { "" })];
    if analyzed {
        let (held, spilled) =
            (HumanBytes(report.usage.peak_bytes as u64), HumanBytes(report.usage.spilled_bytes as u64));
        let read = HumanBytes(report.scans.iter().map(|(_, scan)| scan.bytes_read).sum());
        lines.push(format!(
            "  {} in {:.1?}; memory {held}; spilled {spilled}; read {read}",
            counted(report.rows, "row"),
            report.time
        ));
        lines.extend(report.scans.iter().map(|(name, scan)| {
            format!(
                "  scan {name}: {} of {} opened; {} read, {} pruned; {}; {}",
                scan.files_opened,
                counted(scan.files as u64, "file"),
                counted(scan.parts as u64, "part"),
                scan.parts_pruned,
                counted(scan.rows_read, "row"),
                HumanBytes(scan.bytes_read),
            )
        }));
        lines.extend(report.usage.strategies.iter().map(|strategy| format!("  {strategy}")));
    }
    for (name, rewrites) in &report.statements {
        let mut descriptions: Vec<&str> = rewrites.iter().map(|rewrite| rewrite.describe()).collect();
        descriptions.sort_unstable();
        lines.extend(
            descriptions
                .chunk_by(PartialEq::eq)
                .map(|same| format!("  rewrite in {name}: {} ({}×)", same[0], same.len())),
        );
    }
    let plan =
        report.plan.as_ref().map_or_else(|| "an SQL routine".to_owned(), |plan| plan.display_indent().to_string());
    lines.extend(plan.lines().map(|line| format!("    {line}")).chain([String::new()]));
    lines
}
