//! Paths and URLs, and the stores that they lead to.

mod clients;
mod download;
mod errors;
mod leftovers;
mod location;
mod odd_keys;
mod shared;
mod silence;
#[cfg(test)]
mod tests;
mod transport;
mod web;

use std::collections::HashMap;
use std::fmt;
use std::path::{Component, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use object_store::client::{HttpClient, HttpConnector};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore};
use parking_lot::Mutex;
use url::Url;
use vtl_model::{Diagnostic, codes};

pub use download::Download;
pub use errors::Access;
pub use leftovers::Leftover;
use location::Root;
pub use location::{Address, Location};
pub(crate) use odd_keys::unreachable_key;
pub use shared::SharedFolder;
use web::WebStore;

/// How stores are reached.
#[derive(Clone)]
#[non_exhaustive]
pub struct StoreOptions {
    /// The `AWS_`, `GOOGLE_` and `AZURE_` variables. `None` reads the process's own.
    pub variables: Option<HashMap<String, String>>,
    /// Without keys, ask the machine's metadata service for credentials. Otherwise such requests go unsigned.
    pub instance_credentials: bool,
    /// How long a store or a server may stay silent, or ask to be left alone.
    pub patience: Duration,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            variables: None,
            instance_credentials: false,
            patience: Duration::from_secs(18),
        }
    }
}

/// Leaves out the variables, which hold secrets.
impl fmt::Debug for StoreOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoreOptions")
            .field("instance_credentials", &self.instance_credentials)
            .field("patience", &self.patience)
            .finish_non_exhaustive()
    }
}

/// Turns paths and URLs into [`Location`]s. Clones share one client for each bucket.
#[derive(Clone, Default)]
pub struct Stores {
    options: Arc<StoreOptions>,
    roots: Arc<Mutex<HashMap<String, Arc<Root>>>>,
    web_client: Arc<Mutex<Option<HttpClient>>>,
    definitions: Arc<Mutex<Vec<(Location, Bytes)>>>,
}

impl fmt::Debug for Stores {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stores")
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}

impl Stores {
    pub fn new(options: StoreOptions) -> Self {
        Self {
            options: Arc::new(options),
            ..Self::default()
        }
    }

    /// Reads a structure file or a routine's file, and keeps its content for [`Self::definitions`].
    pub(crate) async fn read_definitions(
        &self,
        file: &Location,
        media_types: &[&str],
    ) -> Result<Bytes, Diagnostic> {
        let content = file.read_as(media_types).await?;
        self.definitions
            .lock()
            .push((file.clone(), content.clone()));
        Ok(content)
    }

    /// The structure files and routines' files that have been read, as they were then.
    pub fn definitions(&self) -> Vec<(Location, Bytes)> {
        self.definitions.lock().clone()
    }

    /// Serves the URLs under `bucket`, such as `s3://name` or `memory://name`, from a store of the caller's.
    pub fn register(&self, bucket: &str, store: Arc<dyn ObjectStore>) {
        let name = bucket.trim_end_matches('/').to_owned();
        let root = Root {
            store,
            name: name.clone(),
            url: name.clone(),
            is_local: false,
            secrets: vec![],
            web: None,
        };
        self.roots.lock().insert(name, Arc::new(root));
    }

    /// Finds the store of a path or URL, without a request. Wildcards stay in the path as they are.
    pub fn locate(&self, path_or_url: &str) -> Result<Location, Diagnostic> {
        let Some((scheme, rest)) = split_scheme(path_or_url) else {
            return self.locate_on_disk(path_or_url.as_ref());
        };
        match scheme.to_ascii_lowercase().as_str() {
            "file" => {
                let path = Url::parse(path_or_url)
                    .ok()
                    .and_then(|url| url.to_file_path().ok());
                let path =
                    path.ok_or_else(|| unusable("a file URL", "it must start with file:///"))?;
                self.locate_on_disk(&path)
            }
            "http" | "https" => self.locate_on_web(path_or_url),
            scheme => self.locate_in_bucket(scheme, rest),
        }
    }

    /// The location of a file or folder on disk, which need not exist.
    pub fn locate_on_disk(&self, path: &std::path::Path) -> Result<Location, Diagnostic> {
        let shown = path.display().to_string();
        let refuse = |why: &dyn fmt::Display| unusable(&format!("the path {shown:?}"), why);
        let absolute =
            without_parent_steps(&std::path::absolute(path).map_err(|error| refuse(&error))?);
        let path = Path::from_absolute_path(absolute)
            .map_err(|_| refuse(&"it has a control character, or is not Unicode"))?;
        let root = self.root("file:///", || {
            let store = Arc::new(LocalFileSystem::new());
            Ok(Root {
                store,
                name: String::new(),
                url: String::new(),
                is_local: true,
                secrets: vec![],
                web: None,
            })
        })?;
        Ok(Location::new(root, path, shown))
    }

    /// The location that another process had, reached with this one's credentials.
    pub fn follow(&self, address: &Address) -> Result<Location, Diagnostic> {
        let path = Path::parse(&address.path).map_err(|_| unusable(&address.shown, BAD_SEGMENT))?;
        Ok(Location::new(
            self.locate(&address.root)?.root,
            path,
            address.shown.clone(),
        ))
    }

    fn locate_on_web(&self, text: &str) -> Result<Location, Diagnostic> {
        let mut url = Url::parse(text).map_err(|error| unusable("an HTTP URL", error))?;
        let name = url.origin().ascii_serialization();
        let shown = format!("{name}{}", url.path());
        if text
            .split(['?', '#'])
            .next()
            .is_some_and(|path| path.ends_with("/.."))
        {
            return Err(unusable(
                &format!("the URL on {name}"),
                "HTTP takes its last `..` for the folder above",
            )
            .with_help("in an SDMX query, write `all` for a key that has only wildcards"));
        }
        url.set_fragment(None);
        let web = Arc::new(WebStore::new(
            self.web_client(&name)?,
            url.clone(),
            self.options.patience,
        ));
        let path = web.path.clone();
        let root = Root {
            store: web.clone(),
            name,
            url: url.into(),
            is_local: false,
            secrets: web.secrets(),
            web: Some(web),
        };
        Ok(Location::new(Arc::new(root), path, shown))
    }

    /// One client serves all of the web, since making one reads the system's certificates.
    fn web_client(&self, server: &str) -> Result<HttpClient, Diagnostic> {
        let mut shared = self.web_client.lock();
        if let Some(client) = &*shared {
            return Ok(client.clone());
        }
        let client = transport::Connector(self.options.patience)
            .connect(&ClientOptions::new().with_allow_http(true))
            .map_err(|error| unusable(server, errors::cause(&error, "server")))?;
        Ok(shared.insert(client).clone())
    }

    /// An object's key is taken as typed, as the stores' own tools take it: `%` and `#` mean nothing.
    fn locate_in_bucket(&self, scheme: &str, rest: &str) -> Result<Location, Diagnostic> {
        let (rest, query) = split_query(rest);
        let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
        let has_password =
            bucket.contains(':') || (bucket.contains('@') && !clients::is_azure(scheme));
        if has_password {
            return Err(unusable(
                &format!("the {scheme}:// URL"),
                "a bucket's name has no user, password or port",
            )
            .with_help("give credentials and the endpoint in environment variables"));
        }
        let name = format!("{scheme}://{bucket}");
        let shown = format!("{scheme}://{rest}");
        if bucket.is_empty()
            || !bucket
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b".-_@".contains(&byte))
        {
            return Err(unusable(&shown, "it does not start with a bucket's name"));
        }
        let path = Path::parse(key).map_err(|_| unusable(&shown, BAD_SEGMENT))?;
        let identity = query.map_or_else(|| name.clone(), |query| format!("{name}?{query}"));
        let root = self.root(&identity, || {
            clients::bucket(scheme, name, query, &self.options)
        })?;
        Ok(Location::new(root, path, shown))
    }

    fn root(
        &self,
        identity: &str,
        open: impl FnOnce() -> Result<Root, Diagnostic>,
    ) -> Result<Arc<Root>, Diagnostic> {
        let mut roots = self.roots.lock();
        if let Some(root) = roots.get(identity) {
            return Ok(Arc::clone(root));
        }
        let root = Arc::new(Root {
            url: identity.to_owned(),
            ..open()?
        });
        roots.insert(identity.to_owned(), Arc::clone(&root));
        Ok(root)
    }
}

const BAD_SEGMENT: &str = "it has `//`, `.`, `..` or a control character in its path";

fn unusable(what: &str, why: impl fmt::Display) -> Diagnostic {
    Diagnostic::new(codes::BAD_LOCATION, format!("cannot use {what}: {why}"))
}

fn split_scheme(text: &str) -> Option<(&str, &str)> {
    // One letter is a Windows drive.
    text.split_once("://")
        .filter(|(scheme, _)| scheme.len() > 1 && scheme.bytes().all(|b| b.is_ascii_alphanumeric()))
}

/// A `?` starts a query only before `name=`. Any other is a wildcard.
fn split_query(text: &str) -> (&str, Option<&str>) {
    let is_name = |name: &str| {
        !name.is_empty()
            && name
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    text.match_indices('?')
        .map(|(at, _)| (&text[..at], &text[at + 1..]))
        .find(|(_, query)| query.split_once('=').is_some_and(|(name, _)| is_name(name)))
        .map_or((text, None), |(rest, query)| (rest, Some(query)))
}

/// Follows each `..` as the system would: from where a link leads.
fn without_parent_steps(absolute: &std::path::Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in absolute.components() {
        if component == Component::ParentDir {
            resolved = resolved.canonicalize().unwrap_or(resolved);
            resolved.pop();
        } else {
            resolved.push(component);
        }
    }
    resolved
}
