//! The HTTP client of every store and web server. It follows redirections without giving credentials away, and waits
//! when a server asks for that.

use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions};
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Certificate, NoProxy, Proxy, StatusCode, redirect};
use url::Url;
use vtl_model::setting;

use super::errors::Refusal;
use super::{odd_keys, silence};

const MOST_REDIRECTIONS: usize = 10;
const MOST_PAUSES: usize = 5;
/// The headers that another host may see.
const HARMLESS: [HeaderName; 4] = [
    header::ACCEPT,
    header::ACCEPT_ENCODING,
    header::RANGE,
    header::IF_MATCH,
];

/// Makes clients that bear this much silence.
#[derive(Debug)]
pub(super) struct Connector(pub Duration);

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = plain_client(options).map_err(|error| object_store::Error::Generic {
            store: "HTTP",
            source: error.without_url().into(),
        })?;
        Ok(HttpClient::new(Transport {
            client: HttpClient::new(client),
            patience: self.0,
        }))
    }
}

/// The client of `object_store` follows redirections itself. It then sends the session token, and the first URL with
/// its query, to whatever host it is told.
fn plain_client(options: &ClientOptions) -> reqwest::Result<reqwest::Client> {
    use ClientConfigKey as Key;
    let value = |key| options.get_config_value(&key);
    let is_on = |key| {
        value(key).is_some_and(|on| ["true", "1", "on", "yes", "y"].contains(&&*on.to_lowercase()))
    };
    let mut builder = reqwest::Client::builder()
        .user_agent(concat!("vtl/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .https_only(!is_on(Key::AllowHttp))
        .danger_accept_invalid_certs(is_on(Key::AllowInvalidCertificates))
        .http1_only()
        // A program that embeds this one may turn these on, and a range would then have another length than it states.
        .no_gzip()
        .no_brotli()
        .no_zstd()
        .no_deflate();
    if let Some(proxy) = value(Key::ProxyUrl) {
        let exceptions = value(Key::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(Proxy::all(proxy)?.no_proxy(exceptions));
        if let Some(certificate) = value(Key::ProxyCaCertificate) {
            builder = builder.add_root_certificate(Certificate::from_pem(certificate.as_bytes())?);
        }
    }
    builder.build()
}

#[derive(Debug)]
struct Transport {
    client: HttpClient,
    patience: Duration,
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (mut redirections, mut pauses, mut waited) = (0, 0, Duration::ZERO);
        loop {
            let mut answer = silence::watch(&self.client, request.clone(), self.patience).await?;
            if answer.status().is_redirection() && answer.status() != StatusCode::NOT_MODIFIED {
                redirections += 1;
                if redirections > MOST_REDIRECTIONS {
                    return Err(Refusal::new("it is redirected in a circle").into());
                }
                redirect(&mut request, &answer)?;
            } else if let Some(pause) = requested_pause(&answer) {
                pauses += 1;
                waited = waited.saturating_add(pause);
                if pauses > MOST_PAUSES || waited > self.patience {
                    return Err(too_busy(answer.status(), pause).into());
                }
                tokio::time::sleep(pause).await;
            } else {
                remove_odd_headers(answer.headers_mut());
                return odd_keys::mend_listing(&request, answer).await;
            }
        }
    }
}

pub(super) fn header_text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    str::from_utf8(headers.get(name)?.as_bytes())
        .ok()
        .map(str::trim)
}

pub(super) fn header_time(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(header_text(headers, name)?).ok()
}

/// Points a request to where the answer says.
fn redirect(request: &mut HttpRequest, answer: &HttpResponse) -> Result<(), Refusal> {
    let (status, headers) = (answer.status(), answer.headers());
    // What is written must not go anywhere but to the store that was named.
    let Some(target) =
        header_text(headers, header::LOCATION).filter(|_| request.method().is_safe())
    else {
        return Err(match header_text(headers, "x-amz-bucket-region") {
            Some(region) => Refusal::new(format!("the bucket is in the region {region:.40}"))
                .with_help("set AWS_REGION to that"),
            None => Refusal::new(format!(
                "the server answered {status}, which cannot be followed"
            )),
        });
    };
    let unusable = || Refusal::new("it is redirected to something that is no HTTP URL");
    let from = Url::parse(&request.uri().to_string()).map_err(|_| unusable())?;
    let to = from.join(target).map_err(|_| unusable())?;
    match (from.scheme(), to.scheme()) {
        ("https", "http") => return Err(Refusal::new("it is redirected from HTTPS to plain HTTP")),
        (_, "http" | "https") => {}
        _ => return Err(unusable()),
    }
    let is_upgrade = from.host() == to.host() && from.port().is_none() && to.port().is_none();
    if from.origin() != to.origin() && !is_upgrade {
        let all = std::mem::take(request.headers_mut());
        let kept = HARMLESS
            .into_iter()
            .filter_map(|name| Some((name.clone(), all.get(name)?.clone())));
        request.headers_mut().extend(kept);
    }
    *request.uri_mut() = request_target(&to).parse().map_err(|_| unusable())?;
    Ok(())
}

/// A URL without its login and its fragment.
pub(super) fn request_target(url: &Url) -> String {
    let rest = &url[url::Position::BeforePath..url::Position::AfterQuery];
    url.origin().ascii_serialization() + rest
}

/// What `Retry-After` asks for, as seconds or as a time by the server's own clock.
fn requested_pause(answer: &HttpResponse) -> Option<Duration> {
    if ![
        StatusCode::TOO_MANY_REQUESTS,
        StatusCode::SERVICE_UNAVAILABLE,
    ]
    .contains(&answer.status())
    {
        return None;
    }
    let headers = answer.headers();
    let pause = match header_text(headers, header::RETRY_AFTER)?.parse() {
        Ok(seconds) => Duration::from_secs(seconds),
        Err(_) => {
            let now = header_time(headers, header::DATE).unwrap_or_else(SystemTime::now);
            header_time(headers, header::RETRY_AFTER)?
                .duration_since(now)
                .ok()?
        }
    };
    // Without a pause it is repeated as any other failure is, a little later each time.
    Some(pause).filter(|pause| !pause.is_zero())
}

fn too_busy(status: StatusCode, pause: Duration) -> Refusal {
    let seconds = pause.as_secs_f64().ceil();
    Refusal::new(format!(
        "the server answered {status}, and asks to wait for {seconds} s"
    ))
    .with_help(format!(
        "run again later, or allow a longer wait with `{}`",
        setting("timeout")
    ))
}

/// `object_store` refuses a whole answer for one header that it cannot parse, even for a file's name.
fn remove_odd_headers(headers: &mut HeaderMap) {
    let modified = header_time(headers, header::LAST_MODIFIED).map(httpdate::fmt_http_date);
    let odd = headers.iter().filter(|(_, value)| value.to_str().is_err());
    let odd: Vec<HeaderName> = odd.map(|(name, _)| name.clone()).collect();
    for name in odd.into_iter().chain([header::LAST_MODIFIED]) {
        headers.remove(name);
    }
    if let Some(Ok(modified)) = modified.map(HeaderValue::try_from) {
        headers.insert(header::LAST_MODIFIED, modified);
    }
}
