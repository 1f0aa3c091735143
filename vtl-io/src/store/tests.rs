//! Every server here is a listener of the test's own on loopback, the stand-in for the metadata service too.

use object_store::ObjectStoreExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use super::*;
use crate::{OutputFolder, WriteOptions};

const KEYS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "AKIAHUSH"),
    ("AWS_SECRET_ACCESS_KEY", "secret-hush"),
    ("AWS_SESSION_TOKEN", "token-hush"),
];

struct Server {
    url: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Server {
    /// Sends the pieces of the answer, and then keeps the connection open.
    async fn start(answer: fn(&str) -> Vec<String>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = Arc::clone(&server.requests);
        tokio::spawn(async move {
            let mut connections = Vec::new();
            while let Ok((mut connection, _)) = listener.accept().await {
                let mut head = Vec::new();
                while !head.ends_with(b"\r\n\r\n") {
                    head.push(connection.read_u8().await.unwrap());
                }
                let head = String::from_utf8(head).unwrap();
                requests.lock().push(head.clone());
                for piece in answer(&head) {
                    connection.write_all(piece.as_bytes()).await.unwrap();
                }
                connections.push(connection);
            }
        });
        server
    }

    async fn serving_a_file() -> Self {
        Self::start(|_| vec![head("200 OK", 4) + "rows"]).await
    }

    /// Refuses, and repeats the request, as S3 does when a signature is wrong.
    async fn refusing() -> Self {
        Self::start(|request| {
            let body = format!(
                "<Error><Code>SignatureDoesNotMatch</Code><Request>{request}</Request></Error>"
            );
            vec![head("403 Forbidden", body.len()) + &body]
        })
        .await
    }

    fn first_request(&self) -> String {
        self.requests.lock()[0].clone()
    }
}

fn head(status: &str, length: usize) -> String {
    let dates = "Last-Modified: Wed, 01 Jan 2020 00:00:00 GMT\r\nETag: \"1\"";
    format!("HTTP/1.1 {status}\r\nContent-Length: {length}\r\n{dates}\r\nConnection: close\r\n\r\n")
}

fn options(variables: &[(&str, &str)]) -> StoreOptions {
    let variables = variables
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect();
    StoreOptions {
        variables: Some(variables),
        ..StoreOptions::default()
    }
}

fn s3(endpoint: &str, patience: Duration) -> Stores {
    Stores::new(StoreOptions {
        patience,
        ..options(&[&KEYS[..], &[("AWS_ENDPOINT_URL", endpoint)]].concat())
    })
}

async fn read(stores: &Stores, url: &str) -> Result<bytes::Bytes, Diagnostic> {
    stores.locate(url)?.read().await
}

#[tokio::test]
async fn local_names_mean_what_they_say() {
    let folder = tempfile::tempdir().unwrap();
    let stores = Stores::default();
    std::fs::create_dir(folder.path().join("in #1")).unwrap();
    for name in [
        "a%20b.csv",
        "100%.csv",
        "a#1.csv",
        "a?b=c.csv",
        "é 中.csv",
        "a..b",
        "a\\b",
    ] {
        let path = folder.path().join("in #1").join(name);
        std::fs::write(&path, name).unwrap();
        let roundabout = format!("{}/./in #1/../in #1//{name}", folder.path().display());
        for text in [roundabout, Url::from_file_path(&path).unwrap().into()] {
            let location = stores.locate(&text).unwrap();
            assert_eq!(
                location.local_path().unwrap().canonicalize().unwrap(),
                path.canonicalize().unwrap()
            );
            assert_eq!(
                location
                    .store()
                    .get(location.path())
                    .await
                    .unwrap()
                    .bytes()
                    .await
                    .unwrap(),
                name
            );
        }
    }
    let error = read(&stores, "no/such.csv").await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "error[E701]: cannot read no/such.csv: no such file or folder"
    );
}

#[cfg(unix)]
#[test]
fn a_parent_step_follows_a_link() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().canonicalize().unwrap();
    std::fs::create_dir_all(root.join("a/b")).unwrap();
    std::os::unix::fs::symlink(root.join("a/b"), root.join("link")).unwrap();
    let location = Stores::default()
        .locate_on_disk(&root.join("link/../x"))
        .unwrap();
    assert_eq!(location.local_path(), Some(root.join("a/x")));
}

#[test]
fn neighbours_print_as_the_user_would_write_them() {
    let stores = s3("http://127.0.0.1:1", Duration::ZERO);
    let samples = [
        ("data/A.csv", "data/A.json"),
        ("A.csv", "A.json"),
        ("/A.csv", "/A.json"),
        ("s3://b/A", "s3://b/A.json"),
    ];
    for (file, neighbour) in samples {
        assert_eq!(
            stores
                .locate(file)
                .unwrap()
                .parent()
                .unwrap()
                .child("A.json")
                .unwrap()
                .to_string(),
            neighbour
        );
    }
    assert!(stores.locate("data").unwrap().child("../x").is_err());
    let (first, second) = (
        stores.locate("s3://b/20?/K=%2F#").unwrap(),
        stores.clone().locate("S3://b/").unwrap(),
    );
    assert_eq!(first.path().as_ref(), "20?/K=%2F#");
    assert!(Arc::ptr_eq(first.store(), second.store()));
}

#[test]
fn bad_urls_and_settings_are_refused_without_their_secrets() {
    let samples = [
        ("ftp://host/a", &[][..], "not supported"),
        ("s3://key:hush@bucket/a", &[], "no user, password or port"),
        ("s3://bucket/a?token=hush", &[], "takes no query"),
        ("s3://bucket/a/../b", &[], "in its path"),
        ("s3:///a", &[], "bucket's name"),
        ("https://me:hush@[bad/a?token=hush", &[], "an HTTP URL"),
        (
            "s3://bucket/a",
            &[("AWS_ENDPOINT_URL", "localhost:9000")],
            "AWS_ENDPOINT_URL is not a URL",
        ),
        ("s3://bucket/a", &[("AWS_REGION", "eu west")], "AWS_REGION"),
        (
            "s3://bucket/a",
            &[("AWS_SESSION_TOKEN", "hush\nhush")],
            "line break",
        ),
        (
            "s3://bucket/a",
            &[("AWS_SECRET_ACCESS_KEY", "secret-hush")],
            "AccessKeyId",
        ),
        (
            "az://container/a?sig=hush",
            &[],
            "Account must be specified",
        ),
        (
            "gs://bucket/a",
            &[("GOOGLE_SERVICE_ACCOUNT_KEY", "{\"private_key\": \"hush")],
            "cannot open gs://bucket",
        ),
    ];
    for (url, variables, words) in samples {
        let error = Stores::new(options(variables)).locate(url).unwrap_err();
        let text = error.to_string();
        assert!(
            error.code().stage == vtl_model::Stage::Usage
                && text.contains(words)
                && !text.contains("hush"),
            "{text}"
        );
    }
}

#[tokio::test]
async fn a_refusal_names_its_cause_and_no_secret() {
    let server = Server::refusing().await;
    let stores = s3(&server.url, StoreOptions::default().patience);
    let error = read(&stores, "s3://bucket/A.csv").await.unwrap_err();
    assert!(
        server.first_request().contains("token-hush")
            && server.first_request().contains("AKIAHUSH")
    );
    let cause = "access denied (the store answered 403 Forbidden, SignatureDoesNotMatch)";
    assert_eq!(
        error.message(),
        format!("cannot read s3://bucket/A.csv: {cause}")
    );
    assert!(
        !format!("{error:?} {stores:?}")
            .to_lowercase()
            .contains("hush")
    );
}

#[tokio::test]
async fn a_web_urls_login_and_query_are_sent_but_not_shown() {
    let server = Server::refusing().await;
    let url = format!(
        "{}/a%20b.csv?sig=hush",
        server.url.replace("://", "://Aladdin:open%20sesame@")
    );
    let error = read(&Stores::default(), &url).await.unwrap_err();
    assert!(
        server
            .first_request()
            .starts_with("GET /a%20b.csv?sig=hush ")
    );
    // The example in RFC 7617.
    assert!(
        server
            .first_request()
            .contains("Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n")
    );
    assert!(error.message().starts_with(&format!(
        "cannot read {}/a%20b.csv: access denied",
        server.url
    )));
    assert!(
        ["hush", "sesame", "QWxh"]
            .iter()
            .all(|secret| !format!("{error:?}").contains(secret))
    );
}

#[tokio::test]
async fn the_metadata_service_is_asked_only_when_allowed() {
    let stores = [
        (
            "s3://bucket/A.csv",
            "AWS_ENDPOINT_URL",
            "AWS_METADATA_ENDPOINT",
        ),
        (
            "az://container/A.csv",
            "AZURE_STORAGE_ENDPOINT",
            "AZURE_MSI_ENDPOINT",
        ),
    ];
    for (url, store_variable, metadata_variable) in stores {
        let store = Server::serving_a_file().await;
        let metadata = Server::refusing().await;
        let account = ("AZURE_STORAGE_ACCOUNT", "account");
        let unsigned = options(&[
            (store_variable, &store.url),
            (metadata_variable, &metadata.url),
            account,
        ]);
        assert_eq!(
            read(&Stores::new(unsigned.clone()), url).await.unwrap(),
            "rows"
        );
        assert!(
            !store.first_request().contains("authorization") && metadata.requests.lock().is_empty()
        );
        assert!(
            read(
                &Stores::new(StoreOptions {
                    instance_credentials: true,
                    ..unsigned
                }),
                url
            )
            .await
            .is_err()
        );
        assert!(!metadata.requests.lock().is_empty());
    }
}

#[tokio::test]
async fn a_store_that_refuses_connections_is_named() {
    // Bound but not listening, so that nobody else can take the port.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let stores = s3(
        &format!("http://{}", socket.local_addr().unwrap()),
        StoreOptions::default().patience,
    );
    let error = OutputFolder::open(&stores, "s3://bucket/out", WriteOptions::default())
        .await
        .unwrap_err();
    assert_eq!(error.code(), codes::OUTPUT_UNWRITABLE);
    assert!(
        error
            .message()
            .starts_with("cannot write s3://bucket/out: the store cannot be reached ("),
        "{error}"
    );
}

#[tokio::test]
async fn a_store_that_is_or_falls_silent_is_given_up() {
    let silent = Server::start(|_| vec![]).await;
    let stalling = Server::start(|_| vec![head("200 OK", 100) + "the start"]).await;
    for server in [silent, stalling] {
        let error = read(
            &s3(&server.url, Duration::from_millis(200)),
            "s3://bucket/A.csv",
        )
        .await
        .unwrap_err();
        assert_eq!(
            error.message(),
            "cannot read s3://bucket/A.csv: the store does not answer (silent for 200ms)"
        );
    }
}
