//! A store's errors, cut down to their cause: their full text can hold signed URLs, keys and tokens.

use std::error::Error;
use std::io::ErrorKind;

use object_store::client::{HttpError, HttpErrorKind};
use vtl_model::{Diagnostic, codes};

use super::Location;

/// What was being done to a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

impl Location {
    /// Names the cause of an `object_store` or I/O error at this location, or of any error that wraps one.
    pub fn error(&self, access: Access, error: &(dyn Error + 'static)) -> Diagnostic {
        let (code, verb) = match access {
            Access::Read => (codes::INPUT_UNREACHABLE, "read"),
            Access::Write => (codes::OUTPUT_UNWRITABLE, "write"),
        };
        let cause = redact(&cause(error), &self.root.secrets);
        let diagnostic = Diagnostic::new(code, format!("cannot {verb} {self}: {cause}"));
        match find(error) {
            Some(
                object_store::Error::PermissionDenied { .. }
                | object_store::Error::Unauthenticated { .. },
            ) if !self.root.is_local && !self.is_on_web() => diagnostic.with_help(
                "check the store's keys in the environment; without keys, requests go unsigned \
                     unless instance credentials are turned on",
            ),
            _ => diagnostic,
        }
    }
}

fn chain<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| {
        match error.downcast_ref::<std::io::Error>() {
            // An I/O error's `source` skips the error that it wraps.
            Some(io) => io.get_ref().map(|inner| inner as _),
            None => error.source(),
        }
    })
}

fn find<'a, E: Error + 'static>(error: &'a (dyn Error + 'static)) -> Option<&'a E> {
    chain(error).find_map(|error| error.downcast_ref())
}

pub(super) fn cause(error: &(dyn Error + 'static)) -> String {
    let innermost = chain(error).last().unwrap_or(error);
    let detail = without_body(&innermost.to_string());
    let summary = match (
        find::<HttpError>(error),
        innermost.downcast_ref::<std::io::Error>(),
        find(error),
    ) {
        (Some(http), ..) if http.kind() == HttpErrorKind::Timeout => "the store does not answer",
        (Some(http), ..) if http.kind() == HttpErrorKind::Connect => "the store cannot be reached",
        (Some(_), ..) => "the connection to the store failed",
        (_, Some(io), _) => match io.kind() {
            ErrorKind::NotFound => return "no such file or folder".into(),
            ErrorKind::StorageFull => return "the disk is full".into(),
            ErrorKind::QuotaExceeded => return "the disk quota is used up".into(),
            _ => return detail,
        },
        (.., Some(object_store::Error::NotFound { .. })) => "not found",
        (
            ..,
            Some(
                object_store::Error::PermissionDenied { .. }
                | object_store::Error::Unauthenticated { .. },
            ),
        ) => "access denied",
        _ => return detail,
    };
    format!("{summary} ({detail})")
}

/// Keeps only the status and the error's code of a server's answer. The rest may repeat the request's credentials.
fn without_body(text: &str) -> String {
    let Some(answer) = text.strip_prefix("Server returned ") else {
        return text.to_owned();
    };
    let status = answer
        .strip_prefix("non-2xx status code: ")
        .and_then(|rest| rest.split(':').next());
    let code = answer
        .split_once("<Code>")
        .and_then(|(_, rest)| rest.split('<').next());
    let code = code
        .filter(|code| code.len() <= 64 && code.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let parts: Vec<&str> = status.into_iter().chain(code).collect();
    format!(
        "the store answered {}",
        if parts.is_empty() {
            "with an error".into()
        } else {
            parts.join(", ")
        }
    )
}

pub(super) fn redact(text: &str, secrets: &[String]) -> String {
    // Hiding a shorter one would garble ordinary words, and so give it away.
    const SHORTEST_HIDDEN: usize = 6;
    let hidden = secrets
        .iter()
        .filter(|secret| secret.len() >= SHORTEST_HIDDEN);
    hidden.fold(text.to_owned(), |text, secret| text.replace(secret, "***"))
}
