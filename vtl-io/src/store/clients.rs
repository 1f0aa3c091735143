//! Builds the client of each kind of store from environment variables.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::http::HttpBuilder;
use object_store::{
    BackoffConfig, ClientOptions, HeaderMap, HeaderValue, ObjectStore, RetryConfig,
};
use percent_encoding::percent_decode_str;
use url::Url;
use vtl_model::{Diagnostic, codes};

use super::silence::Patience;
use super::{Root, StoreOptions, errors, unusable};

type Built = object_store::Result<Arc<dyn ObjectStore>>;

pub(super) fn is_azure(scheme: &str) -> bool {
    matches!(scheme, "az" | "azure" | "abfs" | "abfss")
}

pub(super) fn bucket(
    scheme: &str,
    name: String,
    query: Option<&str>,
    options: &StoreOptions,
) -> Result<Root, Diagnostic> {
    let (prefix, build): (_, fn(&str, &Variables, &StoreOptions) -> Built) = match scheme {
        "s3" | "s3a" => ("AWS_", amazon),
        "gs" | "gcs" => ("GOOGLE_", google),
        _ if is_azure(scheme) => ("AZURE_", azure),
        _ => {
            return Err(unusable(&name, "this kind of URL is not supported")
                .with_help("use a path, or a file, s3, gs, az, abfs, abfss, http or https URL"));
        }
    };
    let refuse = |why: String| {
        Diagnostic::new(
            codes::BAD_STORE_SETTINGS,
            format!("cannot open {name}: {why}"),
        )
    };
    let mut variables = Variables::read(prefix, options);
    match query {
        Some(signature) if is_azure(scheme) => variables
            .0
            .insert("AZURE_STORAGE_SAS_TOKEN".into(), signature.into()),
        Some(_) => return Err(unusable(&name, "this kind of URL takes no query")),
        None => None,
    };
    variables.check().map_err(refuse)?;
    let secrets = variables.secrets();
    let store = build(&name, &variables, options)
        .map_err(|e| refuse(errors::redact(&errors::cause(&e), &secrets)))?;
    Ok(Root {
        store,
        name,
        url: String::new(),
        is_local: false,
        secrets,
    })
}

/// `url` has the server, and the user, password and query that each request needs.
pub(super) fn web(url: &Url, name: String, options: &StoreOptions) -> Result<Root, Diagnostic> {
    let mut secrets: Vec<String> = url
        .query()
        .into_iter()
        .chain(url.password())
        .map(str::to_owned)
        .collect();
    let mut headers = HeaderMap::new();
    if !url.username().is_empty() || url.password().is_some() {
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let login = BASE64_STANDARD.encode(percent_decode_str(&login).collect::<Vec<u8>>());
        let mut value = HeaderValue::try_from(format!("Basic {login}"))
            .map_err(|error| unusable(&name, error))?;
        value.set_sensitive(true);
        headers.insert("authorization", value);
        secrets.push(login);
    }
    let store = HttpBuilder::new()
        .with_url(
            url.query()
                .map_or_else(|| name.clone(), |query| format!("{name}/?{query}")),
        )
        .with_client_options(client_options(url.scheme() == "http").with_default_headers(headers))
        .with_http_connector(Patience(options.patience))
        .with_retry(retries(options))
        .build()
        .map_err(|error| unusable(&name, errors::redact(&errors::cause(&error), &secrets)))?;
    Ok(Root {
        store: Arc::new(store),
        name,
        url: String::new(),
        is_local: false,
        secrets,
    })
}

fn amazon(url: &str, variables: &Variables, options: &StoreOptions) -> Built {
    use AmazonS3ConfigKey as Key;
    let builder = AmazonS3Builder::new()
        .with_client_options(client_options(variables.has_plain_endpoint()))
        .with_http_connector(Patience(options.patience))
        .with_retry(retries(options));
    let mut builder = variables.settings().fold(builder, |builder, (key, value)| {
        builder.with_config(key, value)
    });
    let has = |key| builder.get_config_value(&key).is_some();
    let has_keys = has(Key::AccessKeyId)
        || has(Key::SecretAccessKey)
        || (has(Key::WebIdentityTokenFile) && has(Key::RoleArn));
    if !has_keys && !options.instance_credentials {
        builder = builder.with_skip_signature(true);
    }
    Ok(Arc::new(builder.with_url(url).build()?))
}

fn google(url: &str, variables: &Variables, options: &StoreOptions) -> Built {
    use GoogleConfigKey as Key;
    let builder = GoogleCloudStorageBuilder::new()
        .with_client_options(client_options(variables.has_plain_endpoint()))
        .with_http_connector(Patience(options.patience))
        .with_retry(retries(options));
    let mut builder = variables.settings().fold(builder, |builder, (key, value)| {
        builder.with_config(key, value)
    });
    let has = |key| builder.get_config_value(&key).is_some();
    let has_keys = [
        Key::ServiceAccount,
        Key::ServiceAccountKey,
        Key::ApplicationCredentials,
    ]
    .into_iter()
    .any(has);
    if !has_keys && !options.instance_credentials {
        // An empty token of our own keeps the client from asking the metadata service before an upload.
        let nobody = object_store::gcp::GcpCredential {
            bearer: String::new(),
        };
        let nobody = Arc::new(object_store::StaticCredentialProvider::new(nobody));
        builder = builder.with_credentials(nobody).with_skip_signature(true);
    }
    let bucket = url.split_once("://").map_or(url, |(_, bucket)| bucket);
    Ok(Arc::new(builder.with_bucket_name(bucket).build()?))
}

fn azure(url: &str, variables: &Variables, options: &StoreOptions) -> Built {
    use AzureConfigKey as Key;
    let mut builder = MicrosoftAzureBuilder::new()
        .with_client_options(client_options(variables.has_plain_endpoint()))
        .with_http_connector(Patience(options.patience))
        .with_retry(retries(options));
    // The name that Azure's own command uses.
    if let Some(account) = variables.0.get("AZURE_STORAGE_ACCOUNT") {
        builder = builder.with_account(account);
    }
    if let Some(key) = variables.0.get("AZURE_STORAGE_KEY") {
        builder = builder.with_access_key(key);
    }
    let mut builder = variables.settings().fold(builder, |builder, (key, value)| {
        builder.with_config(key, value)
    });
    let has = |key| builder.get_config_value(&key).is_some();
    let is_on = |key| {
        builder
            .get_config_value(&key)
            .is_some_and(|on| vtl_model::parse_boolean(&on) == Some(true))
    };
    let has_keys = [Key::AccessKey, Key::SasKey, Key::Token]
        .into_iter()
        .any(has)
        || (has(Key::ClientId)
            && has(Key::AuthorityId)
            && (has(Key::ClientSecret) || has(Key::FederatedTokenFile)))
        || is_on(Key::UseAzureCli)
        || is_on(Key::UseEmulator);
    if !has_keys && !options.instance_credentials {
        builder = builder.with_skip_signature(true);
    }
    Ok(Arc::new(builder.with_url(url).build()?))
}

fn client_options(allow_http: bool) -> ClientOptions {
    ClientOptions::new()
        .with_timeout_disabled()
        .with_allow_http(allow_http)
}

fn retries(options: &StoreOptions) -> RetryConfig {
    let backoff = BackoffConfig {
        init_backoff: options.patience / 200,
        max_backoff: options.patience / 10,
        base: 2.0,
    };
    RetryConfig {
        backoff,
        max_retries: 8,
        retry_timeout: options.patience / 4,
    }
}

/// The variables of one kind of store.
struct Variables(BTreeMap<String, String>);

impl Variables {
    fn read(prefix: &str, options: &StoreOptions) -> Self {
        let all: Vec<(String, String)> = match &options.variables {
            Some(given) => given.clone().into_iter().collect(),
            None => std::env::vars_os()
                .filter_map(|(name, value)| {
                    Some((name.into_string().ok()?, value.into_string().ok()?))
                })
                .collect(),
        };
        let ours = all
            .into_iter()
            .filter(|(name, value)| name.starts_with(prefix) && !value.trim().is_empty());
        Self(
            ours.map(|(name, value)| (name, value.trim().to_owned()))
                .collect(),
        )
    }

    fn settings<Key: FromStr>(&self) -> impl Iterator<Item = (Key, &str)> {
        self.0.iter().filter_map(|(name, value)| {
            Some((name.to_ascii_lowercase().parse().ok()?, value.as_str()))
        })
    }

    fn has_plain_endpoint(&self) -> bool {
        self.0
            .iter()
            .any(|(name, value)| is_endpoint(name) && value.starts_with("http://"))
    }

    fn secrets(&self) -> Vec<String> {
        self.0
            .iter()
            .filter(|(name, _)| is_secret(name))
            .map(|(_, value)| value.clone())
            .collect()
    }

    /// The clients panic on a value that cannot be part of a URL or a header.
    fn check(&self) -> Result<(), String> {
        for (name, value) in &self.0 {
            let is_word = || {
                value
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
            };
            let is_printable = || value.bytes().all(|byte| byte.is_ascii_graphic());
            if is_endpoint(name) {
                let is_web = |url: Url| {
                    url.scheme().starts_with("http") && url.has_host() && url.query().is_none()
                };
                if !(is_printable() && Url::parse(value).is_ok_and(is_web)) {
                    return Err(format!("{name} is not a URL such as https://host:port"));
                }
            } else if ["_REGION", "_ACCOUNT_NAME", "_STORAGE_ACCOUNT"]
                .iter()
                .any(|end| name.ends_with(end))
            {
                if !is_word() {
                    return Err(format!("{name} may hold only letters, digits and hyphens"));
                }
            } else if is_secret(name)
                && !name.starts_with("GOOGLE_")
                && value.contains(char::is_control)
            {
                return Err(format!(
                    "{name} holds a line break or another control character"
                ));
            }
        }
        Ok(())
    }
}

fn is_endpoint(name: &str) -> bool {
    const ENDINGS: [&str; 5] = [
        "_ENDPOINT",
        "_ENDPOINT_URL",
        "_ENDPOINT_URL_S3",
        "_ENDPOINT_URL_STS",
        "_BASE_URL",
    ];
    ENDINGS.iter().any(|ending| name.ends_with(ending))
        && !["_FIPS_", "_DUALSTACK_", "_FABRIC_"]
            .iter()
            .any(|switch| name.contains(switch))
}

fn is_secret(name: &str) -> bool {
    ["KEY", "SECRET", "TOKEN"]
        .iter()
        .any(|word| name.contains(word))
        && !name.ends_with("_FILE")
}
