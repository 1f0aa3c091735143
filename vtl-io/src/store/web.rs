//! One URL on a web server. It is asked for exactly as it was typed, since `%2F` and a last `/` have a meaning there.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::client::{HttpClient, HttpRequest, HttpRequestBody, HttpResponse};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetRange, GetResult, GetResultPayload, ListResult,
    MultipartUpload, ObjectMeta, ObjectStore, PutMultipartOptions, PutOptions, PutPayload,
    PutResult, Result,
};
use percent_encoding::percent_decode_str;
use reqwest::StatusCode;
use reqwest::header::{self, HeaderName, HeaderValue};
use url::Url;

use super::errors::{Refusal, is_passing, on_web};
use super::transport::{header_text, header_time, request_target};

/// Reads a URL and the files beside it. As a store it gives only ranges: `download` gives whole files.
pub(super) struct WebStore {
    client: HttpClient,
    url: Url,
    /// What stands for `url` among the store's paths.
    pub path: Path,
    patience: Duration,
    /// Whether an answer had a vendor's media type that was asked for. Files do not lie beside a query.
    pub is_service: AtomicBool,
}

impl WebStore {
    pub fn new(client: HttpClient, url: Url, patience: Duration) -> Self {
        let decoded = percent_decode_str(url.path()).decode_utf8_lossy();
        let names = decoded.split('/').filter_map(|name| Path::parse(name).ok());
        let path = names.fold(Path::default(), |path, name| {
            path.parts().chain(name.parts()).collect()
        });
        Self {
            client,
            url,
            path,
            patience,
            is_service: AtomicBool::new(false),
        }
    }

    /// The user and the password, as the header `Authorization` has them.
    fn login(&self) -> Option<String> {
        let (user, password) = (self.url.username(), self.url.password());
        let login = format!("{user}:{}", password.unwrap_or_default());
        (!user.is_empty() || password.is_some())
            .then(|| BASE64_STANDARD.encode(percent_decode_str(&login).collect::<Vec<u8>>()))
    }

    /// Every part of the URL that may be a credential, as it was typed and as the server sees it.
    pub fn secrets(&self) -> Vec<String> {
        let query = self.url.query().unwrap_or_default().split('&');
        let values = query.map(|pair| pair.split_once('=').map_or(pair, |(_, value)| value));
        let typed = values
            .chain([self.url.username()])
            .chain(self.url.password());
        let forms = typed.flat_map(|text| {
            let decoded = percent_decode_str(text).decode_utf8_lossy();
            [
                text.to_owned(),
                decoded.replace('+', " "),
                decoded.into_owned(),
            ]
        });
        forms
            .chain(self.login())
            .filter(|secret| !secret.is_empty())
            .collect()
    }

    /// Whether the query itself chooses a format, as `?format=csv` does.
    pub fn names_a_format(&self) -> bool {
        self.url
            .query_pairs()
            .any(|(name, _)| name.eq_ignore_ascii_case("format"))
    }

    /// Any other path is a file beside the URL's own, which needs the same login and query.
    fn url_of(&self, path: &Path) -> Url {
        let mut url = self.url.clone();
        if *path != self.path
            && let Ok(mut names) = url.path_segments_mut()
        {
            names.pop_if_empty().pop().extend(path.filename());
        }
        url
    }

    /// Sends one GET, and gives its answer whatever the status is.
    pub async fn send(&self, path: &Path, headers: &[(HeaderName, &str)]) -> Result<HttpResponse> {
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        let target = request_target(&self.url_of(path)).parse();
        *request.uri_mut() = target
            .map_err(|_| Refusal::new("it is too long, or has a character that must be escaped"))?;
        for (name, value) in headers {
            request
                .headers_mut()
                .insert(name, HeaderValue::from_str(value).map_err(on_web)?);
        }
        if let Some(login) = self.login() {
            let mut value = HeaderValue::try_from(format!("Basic {login}")).map_err(on_web)?;
            value.set_sensitive(true);
            request.headers_mut().insert(header::AUTHORIZATION, value);
        }
        self.client.execute(request).await.map_err(on_web)
    }

    /// The error for an answer that is not the one that was asked for.
    pub async fn refusal(&self, answer: HttpResponse) -> Error {
        let status = answer.status();
        let is_denied = [StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&status);
        let mut why = format!("the server answered {status}");
        if !is_denied
            && !status.is_success()
            && let Some(reason) = self.reason(answer).await
        {
            why = format!("{why}: {reason:.200}");
        }
        let refusal = Refusal::new(why);
        let path = String::new();
        match status.as_u16() {
            // With 204, an SDMX service says that nothing matches the query.
            204 | 404 | 410 => Error::NotFound {
                path,
                source: refusal.into(),
            },
            412 => Error::Precondition {
                path,
                source: refusal.into(),
            },
            _ if is_denied => Error::PermissionDenied {
                path,
                source: refusal.into(),
            },
            408 | 429 | 500 | 502..=504 => refusal.passing().into(),
            _ => refusal.into(),
        }
    }

    /// What a service says of its error, unless that repeats a part of the request that may be secret.
    async fn reason(&self, answer: HttpResponse) -> Option<String> {
        const LONGEST: usize = 16 << 10;
        let (mut pieces, mut body) = (answer.into_body().bytes_stream(), Vec::new());
        while body.len() < LONGEST
            && let Some(piece) = pieces.try_next().await.ok()?
        {
            body.extend_from_slice(&piece);
        }
        let reason = reason_in(str::from_utf8(&body).ok()?.trim())?;
        let is_telling = self.secrets().iter().any(|secret| reason.contains(secret));
        let words: Vec<&str> = reason.split_whitespace().collect();
        Some(words.join(" ")).filter(|reason| {
            !is_telling && !reason.is_empty() && !reason.contains(char::is_control)
        })
    }

    pub fn retries(&self) -> Retries {
        Retries {
            patience: self.patience,
            started: Instant::now(),
            done: 0,
        }
    }

    async fn get_range_once(
        &self,
        path: &Path,
        range: &Range<u64>,
        tag: Option<&str>,
    ) -> Result<(ObjectMeta, Bytes)> {
        let wanted = GetRange::Bounded(range.clone()).to_string();
        let mut headers = vec![
            (header::RANGE, &*wanted),
            (header::ACCEPT_ENCODING, "identity"),
        ];
        headers.extend(tag.map(|tag| (header::IF_MATCH, tag)));
        let answer = self.send(path, &headers).await?;
        match sent_range(&answer) {
            Some((sent, size)) if sent == *range => {
                let about = describe(&answer, size);
                let (mut pieces, mut body) = (answer.into_body().bytes_stream(), Vec::new());
                // What goes on past the range is not waited for. The caller refuses any length but the right one.
                while body.len() as u64 <= range.end - range.start
                    && let Some(piece) = pieces.try_next().await.map_err(on_web)?
                {
                    body.extend_from_slice(&piece);
                }
                Ok((about, body.into()))
            }
            _ if answer.status().is_success() => Err(Refusal::new(
                "the server sent other bytes than were asked for, so the file may have changed",
            )
            .into()),
            _ => Err(self.refusal(answer).await),
        }
    }
}

/// The text of an error in SDMX-ML, in JSON or as plain text. A web page has none.
fn reason_in(body: &str) -> Option<String> {
    if body.starts_with('<') {
        let is_text = |tag: &str| {
            tag.split(' ')
                .next()
                .and_then(|name| name.rsplit(':').next())
                == Some("Text")
        };
        let mut elements = body
            .split('<')
            .filter_map(|element| element.split_once('>'));
        let (_, text) = elements.find(|(tag, _)| is_text(tag))?;
        return quick_xml::escape::unescape(text).ok().map(Into::into);
    }
    let Ok(json) = serde_json::from_str::<serde_json::Value>(body) else {
        return body.lines().next().map(str::to_owned);
    };
    let places = [
        "/errors/0/detail",
        "/errors/0/title",
        "/errors/0/message",
        "/detail",
        "/message",
        "/error",
    ];
    places
        .iter()
        .find_map(|place| json.pointer(place)?.as_str())
        .map(str::to_owned)
}

/// Which of a file's own bytes a partial answer holds, and how many the file has.
pub(super) fn sent_range(answer: &HttpResponse) -> Option<(Range<u64>, u64)> {
    if answer.status() != StatusCode::PARTIAL_CONTENT || content_coding(answer).is_some() {
        return None;
    }
    let text = header_text(answer.headers(), header::CONTENT_RANGE)?;
    let (range, size) = text.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let end = last.parse::<u64>().ok()?.checked_add(1)?;
    Some((first.parse().ok()?..end, size.parse().ok()?))
}

/// How the server has compressed the body, in lower case. Some name a character set here, which is no coding.
pub(super) fn content_coding(answer: &HttpResponse) -> Option<String> {
    let coding = header_text(answer.headers(), header::CONTENT_ENCODING)?.to_ascii_lowercase();
    let is_known =
        |name: &str| ["gzip", "x-gzip", "deflate", "br", "zstd", "compress"].contains(&name.trim());
    coding.split(',').any(is_known).then_some(coding)
}

pub(super) fn describe(answer: &HttpResponse, size: u64) -> ObjectMeta {
    let modified = header_time(answer.headers(), header::LAST_MODIFIED);
    ObjectMeta {
        location: Path::default(),
        last_modified: modified.unwrap_or(SystemTime::UNIX_EPOCH).into(),
        size,
        e_tag: header_text(answer.headers(), header::ETAG).map(str::to_owned),
        version: None,
    }
}

/// Decides whether a request that has failed is sent again.
pub(super) struct Retries {
    patience: Duration,
    started: Instant,
    done: u32,
}

impl Retries {
    /// If the failure may pass, pauses and returns true. Each pause is twice as long as the one before.
    pub async fn wait_after(&mut self, error: &Error) -> bool {
        const MOST: u32 = 4;
        // A download may have been healthy for longer than the patience, so it always gets a second try.
        let has_time = self.done == 0 || self.started.elapsed() < self.patience;
        if self.done == MOST || !has_time || !is_passing(error) {
            return false;
        }
        let first = Duration::from_millis(250).min(self.patience / 32);
        tokio::time::sleep(first * (1 << self.done)).await;
        self.done += 1;
        true
    }
}

fn unsupported() -> Error {
    Refusal::new("over HTTP, only single files can be read").into()
}

#[async_trait]
impl ObjectStore for WebStore {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let Some(GetRange::Bounded(range)) = options.range else {
            return Err(unsupported());
        };
        let mut retries = self.retries();
        let (meta, body) = loop {
            match self
                .get_range_once(path, &range, options.if_match.as_deref())
                .await
            {
                Err(error) if retries.wait_after(&error).await => {}
                outcome => break outcome?,
            }
        };
        Ok(GetResult {
            payload: GetResultPayload::Stream(stream::iter([Ok(body)]).boxed()),
            meta,
            range,
            attributes: Default::default(),
        })
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        Err(unsupported())
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        Err(unsupported())
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([Err(unsupported())]).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        stream::iter([Err(unsupported())]).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        Err(unsupported())
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(unsupported())
    }
}

/// Leaves out all of the URL that may be secret.
impl fmt::Display for WebStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url.origin().ascii_serialization())
    }
}

impl fmt::Debug for WebStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
