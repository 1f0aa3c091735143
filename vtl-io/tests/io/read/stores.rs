use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use object_store::path::Path;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use vtl_io::{DataFolder, dataset_json};
use vtl_model::codes;

use super::*;

async fn rows_at(stores: &Stores, url: &str, flags: &Declarations) -> Result<Vec<String>> {
    all_rows(
        &Source::open(stores, "D", url, None, flags, &crate::read_options())
            .await?
            .prepare()
            .await?,
    )
    .await
}

#[tokio::test]
async fn a_lake_in_a_store_reads_as_one_on_disk() {
    let stores = Stores::default();
    let store = Arc::new(InMemory::new());
    stores.register("memory://bucket", store.clone());
    let put = async |key: &str, bytes: Vec<u8>| {
        store
            .put(&Path::parse(key).unwrap(), bytes.into())
            .await
            .unwrap()
    };
    for (key, number) in [
        ("in/D/A=x%2Fy/a.parquet", 1),
        ("in/D/A=z/a.parquet", 2),
        ("in/D/_temporary/a.parquet", 3),
    ] {
        put(key, Lake::new().encode([("K", integers([number]))])).await;
    }
    put("in/D", Vec::new()).await;
    put("in/D/A=z", Vec::new()).await;
    put(
        "in/D.json",
        dataset_json("D", &structure("A!String K!Integer")).into(),
    )
    .await;
    let found = DataFolder::open(&stores, crate::FORMATS, "memory://bucket/in")
        .await
        .unwrap()
        .find("D")
        .unwrap()
        .unwrap();
    let none = Declarations::default();
    assert_eq!(
        rows_at(&stores, &found.to_string(), &none).await.unwrap(),
        ["x/y 1", "z 2"]
    );
    assert_eq!(
        rows_at(&stores, "memory://bucket/in/D/*z/*.parquet", &none)
            .await
            .unwrap(),
        ["z 2"]
    );
    assert_eq!(
        rows_at(&stores, "memory://bucket/in/E", &none)
            .await
            .unwrap_err()
            .code(),
        codes::INPUT_NOT_FOUND
    );
    put("in/D/_delta_log/0.json", b"{}".into()).await;
    for url in ["memory://bucket/in/D", "memory://bucket/in/D/A=z"] {
        assert_eq!(
            rows_at(&stores, url, &none).await.unwrap_err().code(),
            codes::UNSUPPORTED_FORMAT
        );
    }
}

/// Answers GET for one file at `/D`.
async fn serve(listener: TcpListener, file: Vec<u8>, sends_ranges: bool) {
    while let Ok((mut connection, _)) = listener.accept().await {
        let mut lines = BufReader::new(&mut connection).lines();
        let mut request = Vec::new();
        while let Some(line) = lines
            .next_line()
            .await
            .unwrap()
            .filter(|line| !line.is_empty())
        {
            request.push(line);
        }
        let range = request
            .iter()
            .find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-'));
        let (status, body) = match range.filter(|_| sends_ranges) {
            _ if !request[0].starts_with("GET /D?") => ("404 Not Found".to_owned(), &[][..]),
            Some((first, last)) => (
                format!(
                    "206 Partial Content\r\netag: \"1\"\r\ncontent-range: bytes {first}-{last}/{}",
                    file.len()
                ),
                &file[first.parse().unwrap()..=last.parse().unwrap()],
            ),
            None => ("200 OK".to_owned(), &file[..]),
        };
        let head = format!(
            "HTTP/1.1 {status}\r\ncontent-length: {}\r\nconnection: close\r\n\r\n",
            body.len()
        );
        connection
            .write_all(&[head.as_bytes(), body].concat())
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn a_web_server_need_not_send_ranges() {
    for sends_ranges in [true, false] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(serve(
            listener,
            Lake::new().encode([("K", integers([1, 2]))]),
            sends_ranges,
        ));
        let stores = Stores::default();
        let flags = with_identifiers(&["K"]);
        assert_eq!(
            rows_at(&stores, &format!("{server}/D?token=sesame"), &flags)
                .await
                .unwrap(),
            ["1", "2"]
        );
        let error = rows_at(&stores, &format!("{server}/E?token=sesame"), &flags)
            .await
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("not found") && !error.contains("sesame"),
            "{error}"
        );
    }
}
