//! A store's errors, cut down to their cause: their full text can hold signed URLs, keys and tokens.

use std::error::Error;
use std::fmt;
use std::io::ErrorKind;

use object_store::client::{HttpError, HttpErrorKind};
use vtl_model::{Code, Diagnostic, codes, setting};

use super::Location;

/// What was being done to a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// A failure that is already in words for the user. It travels through `object_store` inside that crate's errors.
#[derive(Debug)]
pub(super) struct Refusal {
    why: String,
    help: Option<String>,
    /// The code, if the fault is not that the store cannot be reached.
    code: Option<Code>,
    is_passing: bool,
}

impl Refusal {
    pub fn new(why: impl Into<String>) -> Self {
        Self {
            why: why.into(),
            help: None,
            code: None,
            is_passing: false,
        }
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    pub fn with_code(self, code: Code) -> Self {
        Self {
            code: Some(code),
            ..self
        }
    }

    /// Says that the same request may succeed a moment later.
    pub fn passing(self) -> Self {
        Self {
            is_passing: true,
            ..self
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.why)
    }
}

impl Error for Refusal {}

impl From<Refusal> for HttpError {
    fn from(refusal: Refusal) -> Self {
        // No request is repeated for this kind.
        Self::new(HttpErrorKind::Unknown, refusal)
    }
}

impl From<Refusal> for object_store::Error {
    fn from(refusal: Refusal) -> Self {
        on_web(refusal)
    }
}

pub(super) fn on_web(error: impl Error + Send + Sync + 'static) -> object_store::Error {
    object_store::Error::Generic {
        store: "HTTP",
        source: error.into(),
    }
}

/// Whether the same request may succeed a moment later. A server that was silent has had its time.
pub(super) fn is_passing(error: &object_store::Error) -> bool {
    match find::<Refusal>(error) {
        Some(refusal) => refusal.is_passing,
        None => find::<HttpError>(error).is_some() && !is_silence(error),
    }
}

fn is_silence(error: &(dyn Error + 'static)) -> bool {
    find::<HttpError>(error).is_some_and(|http| http.kind() == HttpErrorKind::Timeout)
}

impl Location {
    /// Names the cause of an `object_store` or I/O error at this location, or of any error that wraps one.
    pub fn error(&self, access: Access, error: &(dyn Error + 'static)) -> Diagnostic {
        let (code, verb) = match access {
            Access::Read => (codes::INPUT_UNREACHABLE, "read"),
            Access::Write => (codes::OUTPUT_UNWRITABLE, "write"),
        };
        let peer = if self.is_on_web() { "server" } else { "store" };
        let cause = redact(&cause(error, peer), &self.root.secrets);
        let refusal = find::<Refusal>(error);
        let code = refusal.and_then(|refusal| refusal.code).unwrap_or(code);
        let diagnostic = Diagnostic::new(code, format!("cannot {verb} {self}: {cause}"));
        if let Some(help) = refusal.and_then(|refusal| refusal.help.clone()) {
            return diagnostic.with_help(help);
        }
        if is_silence(error) {
            return diagnostic.with_help(format!("`{}` gives it more time", setting("timeout")));
        }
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

/// `peer` is the word for the other side: store or server.
pub(super) fn cause(error: &(dyn Error + 'static), peer: &str) -> String {
    let innermost = chain(error).last().unwrap_or(error);
    let detail = without_body(&innermost.to_string());
    let summary = match (
        find::<HttpError>(error),
        innermost.downcast_ref::<std::io::Error>(),
        find(error),
    ) {
        (Some(_), ..) if innermost.is::<Refusal>() => return detail,
        (Some(http), ..) => &match http.kind() {
            HttpErrorKind::Timeout => format!("the {peer} does not answer"),
            HttpErrorKind::Connect => format!("the {peer} cannot be reached"),
            _ => format!("the connection to the {peer} failed"),
        },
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
