//! Builds the client of each kind of store from environment variables.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::{AzureConfigKey, MicrosoftAzureBuilder};
use object_store::gcp::{GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};
use url::Url;
use vtl_model::{Diagnostic, codes};

use super::transport::Connector;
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
    let (mut variables, build): (_, fn(&str, &Variables, &StoreOptions) -> Built) = match scheme {
        "s3" | "s3a" => (
            Variables::read::<AmazonS3ConfigKey>("AWS_", options),
            amazon,
        ),
        "gs" | "gcs" => (
            Variables::read::<GoogleConfigKey>("GOOGLE_", options),
            google,
        ),
        _ if is_azure(scheme) => (Variables::read::<AzureConfigKey>("AZURE_", options), azure),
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
        .map_err(|e| refuse(errors::redact(&errors::cause(&e, "store"), &secrets)))?;
    Ok(Root {
        store,
        name,
        url: String::new(),
        is_local: false,
        secrets,
        web: None,
    })
}

fn amazon(url: &str, variables: &Variables, options: &StoreOptions) -> Built {
    use AmazonS3ConfigKey as Key;
    let builder = AmazonS3Builder::new()
        .with_client_options(client_options(variables.has_plain_endpoint()))
        .with_http_connector(Connector(options.patience))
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
        .with_http_connector(Connector(options.patience))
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
    let builder = MicrosoftAzureBuilder::new()
        .with_client_options(client_options(variables.has_plain_endpoint()))
        .with_http_connector(Connector(options.patience))
        .with_retry(retries(options));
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
    ClientOptions::new().with_allow_http(allow_http)
}

fn retries(options: &StoreOptions) -> RetryConfig {
    // More time for a slow store is no reason to knock longer at one that is gone.
    let time = options
        .patience
        .clamp(Duration::from_millis(1), StoreOptions::default().patience);
    let backoff = BackoffConfig {
        init_backoff: time / 200,
        max_backoff: time / 10,
        base: 2.0,
    };
    RetryConfig {
        backoff,
        max_retries: 8,
        retry_timeout: time / 4,
    }
}

/// Names for one setting. The first that is set counts, and is given to the client under the very first name.
const SYNONYMS: [&[&str]; 5] = [
    &[
        "AWS_ENDPOINT_URL_S3",
        "AWS_ENDPOINT_URL",
        "AWS_ENDPOINT",
        "AWS_S3_ENDPOINT",
    ],
    &["AWS_REGION", "AWS_DEFAULT_REGION"],
    &["AWS_SESSION_TOKEN", "AWS_TOKEN"],
    &["AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"],
    &["AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY"],
];

/// The variables that the client of one kind of store uses. Those of other programs may hold anything.
struct Variables(BTreeMap<String, String>);

impl Variables {
    fn read<Key: FromStr>(prefix: &str, options: &StoreOptions) -> Self {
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
        let mut all = Self(
            ours.map(|(name, value)| (name, value.trim().to_owned()))
                .collect(),
        );
        all.translate_from_gdal();
        for names in SYNONYMS {
            let outdone = names
                .iter()
                .skip_while(|name| !all.0.contains_key(**name))
                .skip(1);
            outdone
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|name| _ = all.0.remove(*name));
        }
        if !options.instance_credentials {
            all.0.remove("AWS_METADATA_ENDPOINT");
        }
        if !all.0.contains_key("AWS_WEB_IDENTITY_TOKEN_FILE") {
            all.0.remove("AWS_ENDPOINT_URL_STS");
        }
        all.0.retain(|name, _| key::<Key>(name).is_some());
        all
    }

    /// GDAL and Onyxia name the endpoint as a bare host. To ignore it would send the keys for that host to Amazon.
    fn translate_from_gdal(&mut self) {
        let is_plain = self
            .0
            .get("AWS_HTTPS")
            .is_some_and(|on| ["NO", "FALSE", "OFF", "0"].contains(&&*on.to_uppercase()));
        if let Some(host) = self
            .0
            .get_mut("AWS_S3_ENDPOINT")
            .filter(|host| !host.contains("://"))
        {
            host.insert_str(0, if is_plain { "http://" } else { "https://" });
        }
        if let Some(payer) = self
            .0
            .get_mut("AWS_REQUEST_PAYER")
            .filter(|payer| *payer == "requester")
        {
            *payer = "true".into();
        }
    }

    fn settings<Key: FromStr>(&self) -> impl Iterator<Item = (Key, &str)> {
        self.0
            .iter()
            .filter_map(|(name, value)| Some((key(name)?, value.as_str())))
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

/// The client's setting that a variable stands for.
fn key<Key: FromStr>(name: &str) -> Option<Key> {
    let synonyms = SYNONYMS.iter().find(|names| names.contains(&name));
    synonyms
        .map_or(name, |names| names[0])
        .to_ascii_lowercase()
        .parse()
        .ok()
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
