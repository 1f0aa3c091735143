//! A key in a bucket may be any text, but `object_store` takes only what looks like a path. One key such as `a//b`
//! fails its whole listing, and the folder `v1.0/` becomes a file. So listings are mended before it sees them.

use std::borrow::Cow;

use object_store::client::{HttpError, HttpRequest, HttpResponse};
use object_store::path::Path;
use quick_xml::escape::{escape, unescape};

/// Stands before each name in a key that a path cannot have. Unicode keeps this code for a program's own use.
const MARK: char = '\u{fdd0}';

/// The real key, for a message, of a listed path that leads to no object.
pub(crate) fn unreachable_key(path: &str) -> Option<String> {
    path.contains(MARK).then(|| path.replace(MARK, ""))
}

pub(super) async fn mend_listing(
    request: &HttpRequest,
    answer: HttpResponse,
) -> Result<HttpResponse, HttpError> {
    let query = request.uri().query().unwrap_or_default();
    let is_listing = query.split('&').any(|pair| pair == "list-type=2");
    if !is_listing || !answer.status().is_success() {
        return Ok(answer);
    }
    let (head, body) = answer.into_parts();
    let body = body.bytes().await?;
    let mended =
        str::from_utf8(&body).map_or_else(|_| body.clone(), |listing| mend(listing).into());
    Ok(HttpResponse::from_parts(head, mended.into()))
}

fn mend(listing: &str) -> String {
    let listing = rewrite(listing, "Contents", |entry| {
        let Some(key) = text_of(entry, "Key") else {
            return Some(entry.into());
        };
        let is_folder =
            key.ends_with('/') && text_of(entry, "Size").is_some_and(|size| size == "0");
        (!is_folder).then(|| rewrite(entry, "Key", |_| Some(escape(marked(&key)).into_owned())))
    });
    rewrite(&listing, "CommonPrefixes", |entry| {
        let is_odd = text_of(entry, "Prefix").is_some_and(|prefix| Path::parse(prefix).is_err());
        (!is_odd).then(|| entry.into())
    })
}

fn marked(key: &str) -> String {
    let mark = |name: &str| match name {
        "" | "." | ".." => format!("{MARK}{name}"),
        _ if name.contains(|c: char| c.is_ascii_control()) => {
            format!("{MARK}{}", name.escape_debug())
        }
        _ => name.to_owned(),
    };
    key.split('/').map(mark).collect::<Vec<_>>().join("/")
}

fn text_of<'a>(xml: &'a str, element: &str) -> Option<Cow<'a, str>> {
    let (_, rest) = xml.split_once(&format!("<{element}>"))?;
    unescape(rest.split_once(&format!("</{element}>"))?.0).ok()
}

/// Gives each such element new content, or leaves it out. No text has a `<` of its own, so a search finds only tags.
fn rewrite(mut xml: &str, element: &str, change: impl Fn(&str) -> Option<String>) -> String {
    let (start, end) = (format!("<{element}>"), format!("</{element}>"));
    let mut changed = String::new();
    while let Some((before, rest)) = xml.split_once(&start)
        && let Some((content, after)) = rest.split_once(&end)
    {
        changed.push_str(before);
        if let Some(content) = change(content) {
            changed.extend([&*start, &content, &end]);
        }
        xml = after;
    }
    changed + xml
}
