//! A web server on loopback whose answers a test spells out.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

/// The head of a request.
#[derive(Clone, Debug)]
pub struct Request(pub Vec<String>);

impl Request {
    /// The path and the query, as they were sent.
    pub fn target(&self) -> &str {
        self.0[0].split(' ').nth(1).unwrap()
    }

    /// Empty if there is no such header. `name` is in lower case.
    pub fn header(&self, name: &str) -> &str {
        let value = |line| str::strip_prefix(line, name)?.strip_prefix(": ");
        self.0
            .iter()
            .map(String::as_str)
            .find_map(value)
            .unwrap_or_default()
    }
}

pub struct WebServer {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl WebServer {
    /// `answer` gets each request, and how many came before it for its target. No bytes at all mean silence.
    pub fn start(answer: impl Fn(&Request, usize) -> Vec<u8> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let (requests, answer) = (server.requests.clone(), Arc::new(answer));
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let (requests, answer) = (requests.clone(), answer.clone());
                std::thread::spawn(move || {
                    let lines = BufReader::new(&client).lines().map_while(Result::ok);
                    let request = Request(lines.take_while(|line| !line.is_empty()).collect());
                    if request.0.is_empty() {
                        return;
                    }
                    let mut all = requests.lock().unwrap();
                    let earlier = all
                        .iter()
                        .filter(|other| other.target() == request.target())
                        .count();
                    all.push(request.clone());
                    drop(all);
                    match &answer(&request, earlier)[..] {
                        [] => _ = std::io::copy(&mut client, &mut std::io::sink()),
                        bytes => _ = client.write_all(bytes),
                    }
                });
            }
        });
        server
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }
}

/// An answer that states its length, unless its headers say how it ends.
pub fn reply(status: u16, headers: &[&str], body: impl AsRef<[u8]>) -> Vec<u8> {
    let mut head = format!("HTTP/1.1 {status} \r\nConnection: close\r\n");
    headers
        .iter()
        .for_each(|header| head.extend([*header, "\r\n"]));
    if !head.contains("Content-Length") && !head.contains("Transfer-Encoding") {
        head += &format!("Content-Length: {}\r\n", body.as_ref().len());
    }
    [head.as_bytes(), b"\r\n", body.as_ref()].concat()
}

/// A stored file, or the range of it that is asked for.
pub fn file_reply(request: &Request, headers: &[&str], body: &[u8]) -> Vec<u8> {
    let headers = [headers, &["ETag: \"1\"", "Accept-Ranges: bytes"]].concat();
    let range = request.header("range").strip_prefix("bytes=");
    let Some((first, last)) = range.and_then(|range| range.split_once('-')) else {
        return reply(200, &headers, body);
    };
    let sent = format!("Content-Range: bytes {first}-{last}/{}", body.len());
    reply(
        206,
        &[&headers[..], &[&sent]].concat(),
        &body[first.parse().unwrap()..=last.parse().unwrap()],
    )
}
