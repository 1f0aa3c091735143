//! Errors and warnings as the protocol has them.

use lsp_types::{
    DiagnosticRelatedInformation, DiagnosticSeverity, Location, NumberOrString, Range,
};
use vtl_model::{Diagnostic, codes, names};

use crate::program::ScriptView;
use crate::text::{DocumentText, PositionEncoding};
use crate::{ProjectError, uri};

/// Editors grow slow with more diagnostics than this.
const MOST_SHOWN: usize = 1000;

/// The diagnostics of one script.
pub fn of(view: ScriptView) -> Vec<lsp_types::Diagnostic> {
    let project = &view.program.project;
    let mut shown: Vec<_> = project.fault.iter().map(of_project).collect();
    let mut unknown: Vec<(&Diagnostic, &str, Range)> = Vec::new();
    for diagnostic in view.program.diagnostics().iter() {
        let Some(mut own) = in_script(view, diagnostic).filter(|_| shown.len() < MOST_SHOWN) else {
            continue;
        };
        let lacks_structure =
            [codes::UNKNOWN_NAME, codes::NO_STRUCTURE].contains(&diagnostic.code());
        if let Some(span) = diagnostic
            .span()
            .filter(|_| lacks_structure && project.gap.is_some())
        {
            // The name may well exist. But it is likely a slip if it is close to a known one.
            let text = view.program.text(span);
            let is_called = text
                .content
                .get(span.end as usize..)
                .is_some_and(|rest| rest.starts_with('('));
            let is_close = diagnostic.code() == codes::UNKNOWN_NAME && diagnostic.help().is_some();
            if !is_close || (!is_called && project.catalog.datasets.is_empty()) {
                unknown.push((diagnostic, text.slice(span), own.range));
                continue;
            }
            own.severity = Some(DiagnosticSeverity::WARNING);
        }
        shown.push(own);
    }
    if let (Some((first, _, range)), Some(remedy)) = (unknown.first(), &project.gap) {
        let mut unknown: Vec<&str> = unknown.iter().map(|(_, name, _)| *name).collect();
        unknown.sort_unstable();
        unknown.dedup();
        let message = format!(
            "not checked, since the editor does not know {}\nhelp: {remedy}",
            names::list(unknown)
        );
        let severity = Some(DiagnosticSeverity::INFORMATION);
        shown.push(lsp_types::Diagnostic {
            message,
            severity,
            ..converted(first, *range, vec![])
        });
    }
    shown
}

/// An error in another script, such as in an operator's body, is shown at the place in this script that leads to it.
fn in_script(view: ScriptView, diagnostic: &Diagnostic) -> Option<lsp_types::Diagnostic> {
    let labels = diagnostic
        .labels()
        .iter()
        .map(|label| (label.span, label.message.as_str()));
    let mut places: Vec<_> = diagnostic
        .span()
        .map(|span| (span, "the cause is here"))
        .into_iter()
        .chain(labels)
        .collect();
    let range = match places
        .iter()
        .position(|(span, _)| span.script == view.script)
    {
        Some(position) => view.text().range(places.remove(position).0),
        None if places.is_empty() => Range::default(),
        None => return None,
    };
    let related = places.into_iter().filter_map(|(span, message)| {
        Some(DiagnosticRelatedInformation {
            location: view.program.location(span)?,
            message: message.to_owned(),
        })
    });
    Some(converted(diagnostic, range, related.collect()))
}

/// The project file is seldom open, so its fault shows at the top of the script.
fn of_project(ProjectError { path, text, error }: &ProjectError) -> lsp_types::Diagnostic {
    let line = error.span().map(|span| {
        DocumentText::new(text.clone(), PositionEncoding::Utf8)
            .range(span)
            .start
            .line
    });
    let start = lsp_types::Position::new(line.unwrap_or(0), 0);
    let location = uri::from_path(path).map(|uri| Location::new(uri, Range::new(start, start)));
    let related = location.map(|location| DiagnosticRelatedInformation {
        location,
        message: "the project".to_owned(),
    });
    let mut shown = converted(error, Range::default(), Vec::from_iter(related));
    let line = line.map_or_else(String::new, |line| format!(":{}", line + 1));
    shown.message = format!("{}{line}: {}", path.display(), shown.message);
    shown
}

fn converted(
    own: &Diagnostic,
    range: Range,
    related: Vec<DiagnosticRelatedInformation>,
) -> lsp_types::Diagnostic {
    let notes = own.notes().iter().map(|note| format!("\nnote: {note}"));
    let hints: String = notes
        .chain(own.help().map(|help| format!("\nhelp: {help}")))
        .collect();
    lsp_types::Diagnostic {
        range,
        severity: Some(if own.is_error() {
            DiagnosticSeverity::ERROR
        } else {
            DiagnosticSeverity::WARNING
        }),
        code: Some(NumberOrString::String(own.code().id.to_owned())),
        source: Some("vtl".to_owned()),
        message: format!("{}{hints}", own.message()),
        related_information: Some(related).filter(|related| !related.is_empty()),
        ..lsp_types::Diagnostic::default()
    }
}
