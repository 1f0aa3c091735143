//! `vtl test`.

mod case;
mod difference;
mod points;

use std::path::{Path, PathBuf};

use vtl_model::{Diagnostic, codes, names};

use super::Context;
use crate::arguments::TestArgs;
use crate::display::counted;
use crate::messages::{Exit, Outcome};

/// Further differences of one case are only counted.
const MOST_SHOWN: usize = 50;

pub async fn execute(context: &Context<'_>, arguments: TestArgs) -> Outcome {
    let mut cases = Vec::new();
    for folder in &arguments.folders {
        let before = cases.len();
        context.or_fail(find_cases(folder, &mut cases))?;
        if cases.len() == before {
            let none = Diagnostic::new(codes::USAGE, format!("there is no case in {}", folder.display()));
            return context.or_fail(Err(none.with_help(format!("a case is a folder with a {}", case::SCRIPT))));
        }
    }
    let (mut printer, mut failed, mut absent) = (context.printer(), 0, Vec::new());
    for folder in &cases {
        let differences = case::run(context, folder, arguments.exact_types, &mut absent).await;
        if differences.is_empty() {
            continue;
        }
        failed += 1;
        printer.line(format!("failed: {}", folder.display()))?;
        differences.iter().take(MOST_SHOWN).try_for_each(|line| printer.line(format!("  {line}")))?;
        if differences.len() > MOST_SHOWN {
            printer.line(format!("  and {} more", differences.len() - MOST_SHOWN))?;
        }
    }
    if !absent.is_empty() {
        // A misspelt file would otherwise pass unseen.
        let files = names::list(absent.iter().map(|file| file.to_string_lossy()));
        context.console.remark(&format!("only structures are compared where these files are absent: {files}"));
    }
    let total = counted(cases.len() as u64, "case");
    printer.line(format!("{total}: {} passed, {failed} failed", cases.len() - failed))?;
    if failed == 0 { Ok(()) } else { Err(Exit::Differs) }
}

fn unreadable(path: &Path, cause: &std::io::Error) -> Diagnostic {
    Diagnostic::new(codes::INPUT_UNREACHABLE, format!("cannot read {}: {cause}", path.display()))
}

/// A script that is a broken link makes a broken case, not none.
fn is_case(folder: &Path) -> bool {
    folder.join(case::SCRIPT).symlink_metadata().is_ok()
}

/// Adds the cases in and below a folder, in the order of their names.
fn find_cases(folder: &Path, cases: &mut Vec<PathBuf>) -> Result<(), Diagnostic> {
    if is_case(folder) {
        cases.push(folder.to_owned());
    }
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(|cause| unreadable(folder, &cause))?;
    entries.sort_by_key(std::fs::DirEntry::file_name);
    for entry in entries {
        // A link may lead back up, so it counts only if it is a case itself.
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            find_cases(&entry.path(), cases)?;
        } else if is_case(&entry.path()) {
            cases.push(entry.path());
        }
    }
    Ok(())
}
