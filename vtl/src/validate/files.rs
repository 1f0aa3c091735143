//! Writing the reports.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use vtl_engine::{Executable, SourceText};
use vtl_io::ReadFiles;
use vtl_model::Diagnostic;
use vtl_report::{ReportData, Style};

use super::{Report, ValidateOptions};
use crate::error::{unwritable, usage};
use crate::inputs::ScriptNames;
use crate::{Error, Inputs};

/// The bytes of a reporter's value that go into a file's name.
const LONGEST_IN_NAME: usize = 120;

fn paths(options: &ValidateOptions) -> impl Iterator<Item = &PathBuf> {
    [&options.report, &options.summary, &options.junit]
        .into_iter()
        .flatten()
}

/// The files that are there already, and that the reports may replace. The reporters are not known yet, so that is any
/// file that is named as their reports are.
fn replaceable(options: &ValidateOptions) -> Vec<PathBuf> {
    let mut found: Vec<PathBuf> = paths(options).cloned().collect();
    if let (Some(report), Some(_)) = (&options.report, &options.report_by) {
        let start = format!("{}-", report.file_stem().unwrap_or_default().display());
        let entries = std::fs::read_dir(folder_of(report))
            .into_iter()
            .flatten()
            .flatten();
        let named_so =
            entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(&start));
        found.extend(
            named_so
                .map(|entry| entry.path())
                .filter(|path| path.extension() == report.extension()),
        );
    }
    found.retain(|path| path.is_file());
    found
}

/// Refuses a report that would replace another, or a file that is read by name.
pub(super) fn check_paths<'p>(
    options: &ValidateOptions,
    inputs: &'p Inputs,
    scripts: impl Iterator<Item = &'p Path>,
) -> Result<(), Diagnostic> {
    let mut written = HashSet::new();
    for path in paths(options) {
        if path == Path::new("-") {
            return Err(usage("a report needs a file's name in place of -"));
        }
        if !written.insert(path) {
            return Err(usage(format!(
                "two reports would be written to {}",
                path.display()
            )));
        }
    }
    let mut read = ReadFiles::default();
    let inputs = inputs
        .structure
        .iter()
        .chain(inputs.data.iter().map(|data| &data.location));
    for path in scripts.chain(inputs.map(Path::new)) {
        read.add_path(path);
    }
    if let Some(table) = &options.accept {
        read.add_path(Path::new(table));
    }
    refuse_replacing(options, |path| read.contains_path(path))
}

/// Refuses a report that would replace a file of a program's inputs, such as the `NAME.json` beside its data.
pub(super) async fn check_against_inputs(
    options: &ValidateOptions,
    executable: &Executable,
) -> Result<(), Diagnostic> {
    if replaceable(options).is_empty() {
        return Ok(());
    }
    let mut read = ReadFiles::default();
    // An input that cannot be listed has no files to lose, and its error comes when it is read.
    _ = executable.add_input_files(&mut read, None).await;
    refuse_replacing(options, |path| read.contains_path(path))
}

/// Where the scripts do not compile, their inputs are not known. Any file may then be one that is beside the data, and
/// is called as a data set or a name in the scripts is.
pub(super) fn check_against_names(
    options: &ValidateOptions,
    inputs: &Inputs,
    scripts: &[SourceText],
) -> Result<(), Diagnostic> {
    let names = ScriptNames::new(scripts, &[]);
    let may_be_input = |path: &Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = name.split('.').next().unwrap_or_default();
        let is_in =
            |folder: &Path| folder.canonicalize().ok() == folder_of(path).canonicalize().ok();
        inputs.data.iter().any(|data| {
            let location = Path::new(&data.location);
            match data.name {
                None => names.may_read(stem) && is_in(location) && !name.ends_with(".html"),
                Some(_) => {
                    location.with_extension("json").canonicalize().ok() == path.canonicalize().ok()
                }
            }
        })
    };
    refuse_replacing(options, may_be_input)
}

fn refuse_replacing(
    options: &ValidateOptions,
    is_input: impl Fn(&Path) -> bool,
) -> Result<(), Diagnostic> {
    match replaceable(options).iter().find(|path| is_input(path)) {
        Some(path) => Err(usage(format!(
            "a report would replace the input {}",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// Tries whether the reports can be written, so that a gate does not publish and then fail.
pub(super) fn check_writable(options: &ValidateOptions) -> Result<(), Diagnostic> {
    let probe = |path: &Path| match path.metadata() {
        Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        // A device or a link is written to in place.
        Ok(_) if path.symlink_metadata().is_ok_and(|own| !own.is_file()) => Ok(()),
        _ => std::fs::create_dir_all(folder_of(path))
            .and_then(|()| tempfile::tempfile_in(folder_of(path)).map(drop)),
    };
    paths(options)
        .try_for_each(|path| probe(path).map_err(|cause| unwritable(path.display(), &cause)))
}

/// Writes all that it can, and fails if any could not be written.
pub(super) fn write(
    report: &Report,
    options: &ValidateOptions,
    mut on_written: impl FnMut(&Path),
) -> crate::Result<()> {
    let style = report.style();
    let mut errors = Vec::new();
    let mut save =
        |path: &Path, content: Result<Vec<u8>, Diagnostic>| match content.and_then(|content| {
            replace(path, &content).map_err(|cause| unwritable(path.display(), &cause))
        }) {
            Ok(()) => on_written(path),
            Err(error) => errors.push(error),
        };
    let whole = &report.findings.whole;
    if let Some(path) = &options.summary {
        save(path, Ok(whole.json(style).into_bytes()));
    }
    if let Some(path) = &options.junit {
        save(path, whole.junit(style).map(String::into_bytes));
    }
    if let Some(named) = &options.report {
        let is_workbook = named
            .extension()
            .is_some_and(|ending| ending.eq_ignore_ascii_case("xlsx"));
        let render = |report: &ReportData, links: &[String], signature: &str| match is_workbook {
            true => workbook(report, style, signature),
            false => report
                .html(style, links)
                .map(|page| (page + signature).into_bytes()),
        };
        let pages = pages(named, &whole.reporters, style);
        for (path, reporter) in pages.iter().zip(&whole.reporters) {
            save(path, render(reporter, &[], &signature(named, path)));
        }
        let link = |page: &PathBuf| {
            percent_encoded(
                &page.file_name().unwrap_or_default().to_string_lossy(),
                usize::MAX,
            )
        };
        save(
            named,
            render(whole, &Vec::from_iter(pages.iter().map(link)), ""),
        );
        if options.report_by.is_some()
            && let Err(cause) = remove_stale_pages(named, &pages)
        {
            errors.push(unwritable(
                format_args!("over the earlier pages of {}", named.display()),
                &cause,
            ));
        }
    }
    Error::unless_none(errors)
}

/// A report as a workbook, whose last bytes are the signature.
pub(super) fn workbook(
    report: &ReportData,
    style: Style,
    signature: &str,
) -> Result<Vec<u8>, Diagnostic> {
    let sheets = report.sheets(style);
    let tables = sheets
        .iter()
        .map(|sheet| (sheet.name, &sheet.headings[..], &sheet.rows[..]));
    vtl_excel::workbook_of_tables(tables, signature)
}

/// The last line of a page, by which a later run tells it from a copy that somebody kept, or another report's page.
fn signature(report: &Path, page: &Path) -> String {
    let [report, page] = [report, page].map(|path| {
        percent_encoded(
            &path.file_name().unwrap_or_default().to_string_lossy(),
            LONGEST_IN_NAME,
        )
    });
    format!("<!-- {page} is a page of the vtl report {report} -->\n")
}

/// Removes the pages that an earlier run wrote for this report and this run did not. They would pass for this run's.
fn remove_stale_pages(report: &Path, written: &[PathBuf]) -> io::Result<()> {
    let written: HashSet<_> = written.iter().filter_map(|path| path.file_name()).collect();
    let stem = report.file_stem().unwrap_or_default().as_encoded_bytes();
    for entry in std::fs::read_dir(folder_of(report))? {
        let entry = entry?;
        let name = entry.file_name();
        if name.as_encoded_bytes().starts_with(stem)
            && Some(name.as_os_str()) != report.file_name()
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
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Where each reporter's page goes.
fn pages(path: &Path, reporters: &[ReportData], style: Style) -> Vec<PathBuf> {
    // Some file systems ignore case, and one reporter must never get another's page.
    let mut taken = HashSet::new();
    let page = |report: &ReportData| {
        let value = report.reporter.as_ref().map(|(_, value)| style.text(value));
        let stem = percent_encoded(&value.unwrap_or_default(), LONGEST_IN_NAME);
        let mut candidates =
            std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}~{number}")));
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!(
            "-{}.",
            candidates
                .find(|name| taken.insert(name.to_lowercase()))
                .unwrap_or_default()
        ));
        name.push(path.extension().unwrap_or("html".as_ref()));
        path.with_file_name(name)
    };
    reporters.iter().map(page).collect()
}

/// A text that is fit for a file's name or a link, cut after about `longest` bytes.
fn percent_encoded(value: &str, longest: usize) -> String {
    let mut name = String::new();
    for byte in value.bytes() {
        if name.len() >= longest {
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
fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return std::fs::write(path, content);
    }
    let folder = folder_of(path);
    std::fs::create_dir_all(folder)?;
    // Made as any new file is, since a temporary one would be for its owner's eyes only.
    let mut file =
        tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
    file.write_all(content)?;
    vtl_io::flush_file(file.as_file())?;
    file.persist(path)
        .map(drop)
        .map_err(|failure| failure.error)
}
