//! Writing the reports.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use vtl_model::{Diagnostic, codes};
use vtl_report::{Report, Style};

use super::findings::Findings;
use crate::arguments::ValidateArgs;
use crate::commands::Context;
use crate::messages::Outcome;

/// The bytes of a reporter's value that go into a file's name.
const LONGEST_IN_NAME: usize = 120;

/// Refuses a report that would replace another, or a file that the command reads by name.
pub fn check_paths(arguments: &ValidateArgs) -> Result<(), Diagnostic> {
    let data = arguments.inputs.data.iter().filter_map(|data| Some(crate::inputs::named(Path::new(""), data)?.1));
    let read = arguments.scripts.paths.iter().chain(&arguments.inputs.structure).map(String::as_str).chain(data);
    let read: Vec<PathBuf> = read.filter_map(|path| std::fs::canonicalize(path).ok()).collect();
    let mut written = HashSet::new();
    for path in [&arguments.report, &arguments.summary, &arguments.junit].into_iter().flatten() {
        let fault = if path == Path::new("-") {
            "a report needs a file's name in place of"
        } else if !written.insert(path) {
            "two reports would be written to"
        } else if path.is_file() && path.canonicalize().is_ok_and(|whole| read.contains(&whole)) {
            "a report would replace the input"
        } else {
            continue;
        };
        return Err(Diagnostic::new(codes::USAGE, format!("{fault} {}", path.display())));
    }
    Ok(())
}

/// Writes all that it can, and fails if any could not be written.
pub fn write(context: &Context, arguments: &ValidateArgs, findings: &Findings, style: Style) -> Outcome {
    let mut errors = Vec::new();
    let mut save = |path: &Path, text: Result<String, Diagnostic>| {
        let unwritable =
            |cause| Diagnostic::new(codes::OUTPUT_UNWRITABLE, format!("cannot write {}: {cause}", path.display()));
        match text.and_then(|text| replace(path, &text).map_err(unwritable)) {
            Ok(()) => context.console.remark(&format!("wrote {}", path.display())),
            Err(error) => errors.push(error),
        }
    };
    arguments.summary.iter().for_each(|path| save(path, Ok(findings.whole.json())));
    arguments.junit.iter().for_each(|path| save(path, findings.whole.junit(style)));
    if let Some(report) = &arguments.report {
        let pages = pages(report, findings, style);
        let is_split = arguments.report_by.is_some();
        for (path, page) in &pages {
            let signature = if is_split { signature(report, path) } else { String::new() };
            save(path, page.html(style).map(|html| html + &signature));
        }
        if is_split && let Err(cause) = remove_stale_pages(report, &pages) {
            let message = format!("cannot remove the earlier pages of {}: {cause}", report.display());
            errors.push(Diagnostic::new(codes::OUTPUT_UNWRITABLE, message));
        }
    }
    context.console.report(&errors)
}

/// The last line of a page, by which a later run tells it from a copy that somebody kept, or another report's page.
fn signature(report: &Path, page: &Path) -> String {
    let [report, page] =
        [report, page].map(|path| fit_for_a_name(&path.file_name().unwrap_or_default().to_string_lossy()));
    format!("<!-- {page} is a page of the vtl report {report} -->\n")
}

/// Removes the pages that an earlier run wrote for this report and this run did not. They would pass for this run's.
fn remove_stale_pages(report: &Path, written: &[(PathBuf, &Report)]) -> io::Result<()> {
    let written: HashSet<_> = written.iter().filter_map(|(path, _)| path.file_name()).collect();
    let stem = report.file_stem().unwrap_or_default().as_encoded_bytes();
    for entry in std::fs::read_dir(folder_of(report))? {
        let entry = entry?;
        let name = entry.file_name();
        if name.as_encoded_bytes().starts_with(stem)
            && !written.contains(name.as_os_str())
            && entry.file_type()?.is_file()
            && ends_with(&entry.path(), &signature(report, &entry.path()))
        {
            std::fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

fn ends_with(path: &Path, text: &str) -> bool {
    let mut end = vec![0; text.len()];
    let read = std::fs::File::open(path).and_then(|mut file| {
        file.seek(SeekFrom::End(-(text.len() as i64)))?;
        file.read_exact(&mut end)
    });
    read.is_ok() && end == text.as_bytes()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A page for each reporter or, if there is none, one for all.
fn pages<'a>(path: &Path, findings: &'a Findings, style: Style) -> Vec<(PathBuf, &'a Report)> {
    let mut reporters: Vec<_> =
        findings.by_reporter.iter().map(|(value, report)| (style.text(value), report)).collect();
    if reporters.is_empty() {
        return vec![(path.to_owned(), &findings.whole)];
    }
    reporters.sort_by(|a, b| a.0.cmp(&b.0));
    // Some file systems ignore case, and one reporter must never get another's page.
    let mut taken = HashSet::new();
    let page = |(value, report): (String, &'a Report)| {
        let stem = fit_for_a_name(&value);
        let mut candidates = std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}~{number}")));
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{}.", candidates.find(|name| taken.insert(name.to_lowercase())).unwrap_or_default()));
        name.push(path.extension().unwrap_or("html".as_ref()));
        (path.with_file_name(name), report)
    };
    reporters.into_iter().map(page).collect()
}

fn fit_for_a_name(value: &str) -> String {
    let mut name = String::new();
    for byte in value.bytes() {
        if name.len() >= LONGEST_IN_NAME {
            break;
        } else if byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) {
            name.push(byte.into());
        } else {
            _ = write!(name, "%{byte:02X}");
        }
    }
    name
}

/// A file is replaced whole. A pipe, a device or a link is written to.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return std::fs::write(path, text);
    }
    let folder = folder_of(path);
    std::fs::create_dir_all(folder)?;
    // Made as any new file is, since a temporary one would be for its owner's eyes only.
    let mut file = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|failure| failure.error)
}
