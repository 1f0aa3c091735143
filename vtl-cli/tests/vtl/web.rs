//! Web services and buckets that do what their specifications allow.

use std::io::Write;

use crate::machine::{numbers, words};
use crate::s3_server::SECRETS;
use crate::support::{Ran, Scratch, repository};
use crate::web_server::{Request, WebServer, file_reply, reply};

const DATA: &str = "K,V\na,1\nb,2\n";

fn sum_at(url: &str, flags: &str) -> Ran {
    Scratch::with(&[]).run(&words(&format!(
        "query sum(D)#V --id D=K --data D={url} {flags}"
    )))
}

/// A server that has only `/d`.
fn serving(answer: impl Fn(&Request, usize) -> Vec<u8> + Send + Sync + 'static) -> WebServer {
    WebServer::start(
        move |request, earlier| match request.target().split('?').next() {
            Some("/d") => answer(request, earlier),
            _ => reply(404, &[], ""),
        },
    )
}

fn sum_of(server: &WebServer) -> Ran {
    sum_at(&format!("{}/d", server.url), "")
}

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn an_sdmx_query_is_asked_once_for_sdmx_and_with_compression() {
    let service = WebServer::start(|request, _| {
        let (kind, file) = match request.target() {
            "/dataflow/X/EXR/1.0?references=all" => ("structure+xml", "exr-structure.xml"),
            "/data/EXR/XA.USD+GBP/?c[X]=ge:1" => ("structurespecificdata+xml", "exr.xml"),
            _ => return reply(400, &[], "bad key"),
        };
        if !request
            .header("accept")
            .contains(&format!("application/vnd.sdmx.{kind};version=2.1"))
        {
            return reply(406, &[], "");
        }
        assert_eq!(request.header("accept-encoding"), "gzip");
        let body = gzip(&std::fs::read(repository().join("examples/sdmx").join(file)).unwrap());
        let chunked = [
            format!("{:x}\r\n", body.len()).as_bytes(),
            &body,
            b"\r\n0\r\n\r\n",
        ]
        .concat();
        reply(
            200,
            &["Content-Encoding: gzip", "Transfer-Encoding: chunked"],
            chunked,
        )
    });
    let ran = Scratch::with(&[]).run(&[
        "query",
        r#"sum(EXR[sub REF_AREA = "XA", CURRENCY = "USD"])#OBS_VALUE"#,
        &format!(
            "--structure={}/dataflow/X/EXR/1.0?references=all",
            service.url
        ),
        &format!("--data=EXR={}/data/EXR/XA.USD+GBP/?c[X]=ge:1", service.url),
    ]);
    assert_eq!(ran.succeeds(), format!("{}\n", 5200 + 5260 + 5310 + 5405));
    assert_eq!(service.requests().len(), 2);
}

#[test]
fn a_service_that_refuses_the_media_types_is_asked_for_anything() {
    let server = serving(|request, _| match request.header("accept") {
        "*/*" => reply(200, &[], DATA),
        _ => reply(406, &[], ""),
    });
    assert_eq!(sum_of(&server).succeeds(), "3\n");
    sum_at(&format!("{}/d?format=csv", server.url), "").succeeds();
    let requests = server.requests();
    assert_eq!(
        requests
            .iter()
            .filter(|request| request.target() == "/d?format=csv")
            .count(),
        1
    );
}

#[test]
fn a_url_is_sent_as_it_was_typed() {
    for target in [
        "/files/a%2Fd.csv/raw?ref=main",
        "/M.USD/",
        "/a//M..USD%2BGBP",
        "/?id=7",
    ] {
        let server = WebServer::start(move |request, _| match request.target() == target {
            true => reply(
                200,
                &[
                    "Content-Disposition: inline; filename=é",
                    "Last-Modified: 2024",
                ],
                DATA,
            ),
            false => reply(404, &[], ""),
        });
        assert_eq!(
            sum_at(&format!("{}{target}", server.url), "").succeeds(),
            "3\n",
            "{target}"
        );
    }
}

#[test]
fn a_key_of_two_points_is_not_taken_for_the_folder_above() {
    let server = serving(|_, _| reply(200, &[], DATA));
    sum_at(&format!("{}/d/EXR/..?x=1", server.url), "").fails(2, &["write `all`"]);
}

#[test]
fn the_media_type_of_an_answer_names_its_encoding_and_shows_a_service() {
    // The byte is a letter in many encodings, so that no guess could tell.
    for (text, letter) in [(&b"\xe0"[..], "\u{155}"), ("é".as_bytes(), "é")] {
        let kind =
            "Content-Type: application/vnd.sdmx.data+csv; version=1.0.0; Charset=\"ISO-8859-2\"";
        let server = serving(move |_, _| reply(200, &[kind], [b"K,V\n", text, b",1\n"].concat()));
        let line = format!("query D --id D=K --format csv --data D={}/d", server.url);
        let rows = Scratch::with(&[]).run(&words(&line)).succeeds();
        assert_eq!(
            (rows, server.requests().len()),
            (format!("K,V\n{letter},1\n"), 1)
        );
    }
}

#[test]
fn only_a_structure_counts_as_the_file_beside_the_data() {
    let structure = r#"{"name": "d", "components": [{"name": "K", "role": "Identifier", "data_type": "String"},
        {"name": "V", "role": "Measure", "data_type": "String"}]}"#;
    let with_beside = |status, body: &'static str| {
        sum_of(&WebServer::start(move |request, _| {
            match request.target() {
                "/d" => reply(200, &[], DATA),
                _ => reply(status, &[], body),
            }
        }))
    };
    for (status, body) in [
        (400, "bad key"),
        (401, ""),
        (200, "<html/>"),
        (200, DATA),
        (200, r#"{"data": 1}"#),
    ] {
        assert_eq!(with_beside(status, body).succeeds(), "3\n", "{body}");
    }
    with_beside(200, structure).fails(4, &["String"]);
    with_beside(200, &structure[..60]).fails(5, &["d.json"]);
}

#[test]
fn a_long_answer_is_spooled_and_a_long_file_is_read_in_ranges() {
    // Few rows are quick to read, however long they are.
    let long = numbers(1000).replace('\n', &format!(",{}\n", "x".repeat(9000)));
    let (sum, packed) = (format!("{}\n", 3 * 999 * 500), gzip(long.as_bytes()));
    let total = |server: &WebServer| {
        let data = format!("--data=D={}/d", server.url);
        Scratch::with(&[]).run(&["query", "sum(D[keep V])#V", "--id=D=K", &data])
    };
    let service = serving(move |_, _| reply(200, &["Content-Encoding: gzip"], &packed));
    assert_eq!(total(&service).succeeds(), sum);
    let files = serving(move |request, _| file_reply(request, &[], long.as_bytes()));
    assert_eq!(total(&files).succeeds(), sum);
    assert!(
        files
            .requests()
            .iter()
            .any(|request| request.header("if-match") == "\"1\"")
    );
}

#[test]
fn a_failure_that_passes_is_waited_out() {
    let failures = [
        reply(429, &["Retry-After: 1"], ""),
        reply(
            503,
            &[
                "Date: Mon, 01 Jan 2024 00:00:00 GMT",
                "Retry-After: Mon, 01 Jan 2024 00:00:01 GMT",
            ],
            "",
        ),
        reply(502, &[], ""),
        reply(200, &["Content-Length: 12"], &DATA[..8]),
    ];
    for failure in failures {
        let server = serving(move |_, earlier| {
            if earlier == 0 {
                failure.clone()
            } else {
                reply(200, &[], DATA)
            }
        });
        assert_eq!(sum_of(&server).succeeds(), "3\n");
    }
}

#[test]
fn an_answer_that_is_not_the_whole_data_is_refused_by_its_cause() {
    let sdmx_error = r#"<m:Error><m:ErrorMessage code="100"><c:Text xml:lang="en">No results</c:Text></m:ErrorMessage></m:Error>"#;
    let packed = gzip(DATA.as_bytes());
    let samples = [
        (reply(404, &[], sdmx_error), 7, "404 Not Found: No results"),
        (
            reply(413, &[], r#"{"errors": [{"title": "Too many series"}]}"#),
            7,
            "Too many series",
        ),
        (reply(204, &[], ""), 7, "204 No Content"),
        (reply(202, &[], DATA), 7, "202 Accepted"),
        (
            reply(206, &["Content-Range: bytes 0-7/12"], &DATA[..8]),
            7,
            "206 Partial Content",
        ),
        (
            reply(429, &["Retry-After: 3600"], ""),
            7,
            "asks to wait for 3600 s",
        ),
        (reply(302, &["Location: /d"], ""), 7, "in a circle"),
        (
            reply(302, &["Location: file:///d.csv"], ""),
            7,
            "no HTTP URL",
        ),
        (
            reply(200, &["Transfer-Encoding: chunked"], "8\r\nK,V\na,1\n\r\n"),
            7,
            "connection to the server failed",
        ),
        (
            reply(
                200,
                &["Content-Encoding: gzip"],
                &packed[..packed.len() - 4],
            ),
            5,
            "cut short",
        ),
        (
            reply(200, &["Content-Encoding: br"], DATA),
            5,
            "compressed it with br",
        ),
    ];
    for (answer, code, cause) in samples {
        sum_of(&serving(move |_, _| answer.clone())).fails(code, &[cause]);
    }
    let silent = serving(|_, _| Vec::new());
    sum_at(&format!("{}/d", silent.url), "--timeout 0.2")
        .fails(7, &["silent for 200ms", "--timeout"]);
    sum_at("d.csv", "--timeout 0").fails(2, &["seconds above 0"]);
}

#[test]
fn credentials_reach_neither_a_message_nor_another_host() {
    let other = WebServer::start(|request, _| match request.target() {
        "/first" => reply(302, &["Location: /second"], ""),
        _ => file_reply(request, &[], DATA.as_bytes()),
    });
    let onward = format!("Location: {}/first", other.url);
    let server = WebServer::start(move |request, _| match request.target() {
        "/d?key=hush" => reply(302, &["Location: /moved?key=hush"], ""),
        "/moved?key=hush" | "/bucket/d.csv" if !request.header("authorization").is_empty() => {
            reply(307, &[&onward], "")
        }
        target => reply(404, &[], format!("cannot serve {target}")),
    });
    let url = server.url.replace("://", "://me:hush@");
    assert_eq!(sum_at(&format!("{url}/d?key=hush"), "").succeeds(), "3\n");
    let refused = sum_at(&format!("{url}/e?key=hush"), "");
    assert!(
        refused.code == Some(7) && !refused.stderr.contains("hush"),
        "{refused:?}"
    );
    assert_eq!(sum_in_bucket(&server, "d.csv", &[]).succeeds(), "3\n");
    let seen = format!("{:?}", other.requests());
    for secret in ["hush", "authorization", "of-the-tests"] {
        assert!(!seen.contains(secret), "{seen}");
    }
}

fn sum_in_bucket(server: &WebServer, path: &str, variables: &[(&str, &str)]) -> Ran {
    let scratch = Scratch::with(&[]);
    let mut command = scratch.command(&words(&format!(
        "query sum(D)#V --id D=K --data D=s3://bucket/{path}"
    )));
    command
        .envs(SECRETS)
        .env("AWS_ENDPOINT_URL", &server.url)
        .envs(variables.iter().copied());
    command.output().unwrap().into()
}

/// A bucket in which the keys that end in `.csv` have rows, and the others are empty. It lets nobody ask for a folder.
fn bucket(keys: &'static [&str]) -> WebServer {
    let entry = |key: &&str| {
        let size = if key.ends_with(".csv") { DATA.len() } else { 0 };
        format!(
            "<Contents><Key>{key}</Key><Size>{size}</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
        )
    };
    WebServer::start(move |request, _| {
        let target = percent_encoding::percent_decode_str(request.target()).decode_utf8_lossy();
        match target
            .split(['?', '&'])
            .find_map(|pair| pair.strip_prefix("prefix="))
        {
            Some(prefix) => {
                let entries: String = keys
                    .iter()
                    .filter(|key| key.starts_with(prefix))
                    .map(entry)
                    .collect();
                reply(
                    200,
                    &[],
                    format!("<ListBucketResult>{entries}</ListBucketResult>"),
                )
            }
            None if target.ends_with(".csv") => {
                file_reply(request, &["x-amz-meta-author: Zoë"], DATA.as_bytes())
            }
            None => reply(403, &[], ""),
        }
    })
}

#[test]
fn a_key_that_is_no_path_stops_only_a_run_that_needs_it() {
    let server = bucket(&[
        "a/",
        "a/v1.0/",
        "a/v1.0/d.csv",
        "a/v2.0",
        "a/v2.0/_SUCCESS",
        "b/x/d.csv",
        "b/y//e.csv",
    ]);
    assert_eq!(sum_in_bucket(&server, "a", &[]).succeeds(), "3\n");
    assert_eq!(sum_in_bucket(&server, "b/*/d.csv", &[]).succeeds(), "3\n");
    sum_in_bucket(&server, "b", &[]).fails(7, &["y//e.csv", "its key has"]);
    sum_in_bucket(&server, "c", &[]).fails(7, &["access denied"]);
}

#[test]
fn the_variables_of_other_programs_are_no_obstacle() {
    let server = bucket(&[]);
    let foreign = [
        ("AWS_S3_ENDPOINT", "a bare host"),
        ("AWS_S3_US_EAST_1_REGIONAL_ENDPOINT", "regional"),
        ("AWS_REQUEST_PAYER", "requester"),
        ("AWS_TIMEOUT", "30"),
        ("AWS_ENDPOINT_URL_STS", "no URL"),
    ];
    assert_eq!(sum_in_bucket(&server, "d.csv", &foreign).succeeds(), "3\n");
    let elsewhere = WebServer::start(|_, _| reply(301, &["x-amz-bucket-region: eu-west-3"], ""));
    sum_in_bucket(&elsewhere, "d.csv", &[]).fails(7, &["region eu-west-3", "AWS_REGION"]);
}
