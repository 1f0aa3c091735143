//! A real S3 server on loopback, and a link to it that can fail.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, OnceLock};

use crate::support::{Ran, Scratch, repository};

pub const SECRETS: [(&str, &str); 3] = [
    ("AWS_ACCESS_KEY_ID", "key-of-the-tests"),
    ("AWS_SECRET_ACCESS_KEY", "secret-of-the-tests"),
    ("AWS_SESSION_TOKEN", "token-of-the-tests"),
];

/// It ends when its standard input does, which is when the tests do.
const SERVE: &str = "
import os, sys
from moto.server import ThreadedMotoServer
server = ThreadedMotoServer('127.0.0.1', 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
os._exit(0)";

struct Server {
    port: u16,
    _process: Child,
}

static SERVER: LazyLock<Result<Server, String>> = LazyLock::new(|| {
    let missing = |why: String| {
        format!("there is no S3 server ({why}); run scripts/test, which installs one")
    };
    let folder = repository().join("target/s3-server");
    let log = File::create(folder.join("log")).map_err(|error| missing(error.to_string()))?;
    let mut command = Command::new(folder.join("bin/python"));
    command
        .env_clear()
        .args(["-c", SERVE])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(log);
    let mut process = command
        .spawn()
        .map_err(|error| missing(error.to_string()))?;
    let mut line = String::new();
    BufReader::new(process.stdout.take().unwrap())
        .read_line(&mut line)
        .unwrap();
    let port = line
        .trim()
        .parse()
        .map_err(|_| missing("see target/s3-server/log".into()))?;
    Ok(Server {
        port,
        _process: process,
    })
});

/// A new bucket, and the port that runs reach it by.
pub struct Bucket {
    name: &'static str,
    port: u16,
    may_answer: Arc<OnceLock<()>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Failure {
    GoesAway,
    FallsSilent,
    /// The store gets the request, but its answer waits for [`Bucket::answer`].
    AnswersLate,
}

impl Bucket {
    pub fn new(name: &'static str) -> Self {
        let bucket = Self {
            name,
            port: SERVER.as_ref().unwrap().port,
            may_answer: Arc::default(),
        };
        bucket.request("PUT", "", b"");
        bucket
    }

    pub fn request(&self, method: &str, rest: &str, body: &[u8]) -> String {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let head = format!(
            "{method} /{}{rest} HTTP/1.0\r\nHost: 127.0.0.1:{}\r\nContent-Length: {}\r\n\
             Authorization: AWS4-HMAC-SHA256 Credential=tests/20200101/us-east-1/s3/aws4_request\r\n\r\n",
            self.name,
            self.port,
            body.len()
        );
        stream.write_all(&[head.as_bytes(), body].concat()).unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        assert_eq!(answer.split(' ').nth(1), Some("200"), "{answer}");
        answer
    }

    /// The key and the checksum of each object.
    pub fn objects(&self) -> Vec<(String, String)> {
        let listing = self.request("GET", "?list-type=2", b"");
        let all = |tag| {
            listing
                .split(tag)
                .skip(1)
                .map(|rest| rest.split('<').next().unwrap().to_owned())
        };
        all("<Key>").zip(all("<ETag>")).collect()
    }

    pub fn has_open_uploads(&self) -> bool {
        self.request("GET", "?uploads", b"").contains("<Upload>")
    }

    pub fn command(&self, scratch: &Scratch, arguments: &[&str]) -> Command {
        let mut command = scratch.command(arguments);
        command.envs(SECRETS).env("AWS_REGION", "us-east-1");
        command.env(
            "AWS_ENDPOINT_URL",
            format!("http://127.0.0.1:{}", self.port),
        );
        command
    }

    /// Runs, and asserts that nothing printed has a credential.
    pub fn run(&self, scratch: &Scratch, arguments: &[&str]) -> Ran {
        let ran = Ran::from(self.command(scratch, arguments).output().unwrap());
        assert!(
            !SECRETS
                .iter()
                .any(|(_, secret)| format!("{ran:?}").contains(secret)),
            "{ran:?}"
        );
        ran
    }

    /// The same bucket, over a link that fails from the first request that has `cue`.
    pub fn failing(&self, failure: Failure, cue: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = Arc::new(Link {
            server: self.port,
            failure,
            cue,
            has_failed: AtomicBool::new(false),
            may_answer: Arc::default(),
        });
        let bucket = Self {
            name: self.name,
            port: listener.local_addr().unwrap().port(),
            may_answer: link.may_answer.clone(),
        };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let link = link.clone();
                std::thread::spawn(move || link.relay(client));
            }
        });
        bucket
    }

    /// Ends a failure of the kind [`Failure::AnswersLate`].
    pub fn answer(&self) {
        self.may_answer.set(()).unwrap();
    }
}

struct Link {
    server: u16,
    failure: Failure,
    cue: &'static str,
    has_failed: AtomicBool,
    may_answer: Arc<OnceLock<()>>,
}

impl Link {
    fn relay(self: Arc<Self>, mut client: TcpStream) -> std::io::Result<()> {
        let mut server = TcpStream::connect(("127.0.0.1", self.server))?;
        let (link, from, to) = (self.clone(), server.try_clone()?, client.try_clone()?);
        std::thread::spawn(move || link.relay_answers(from, to));
        let mut buffer = [0; 1 << 16];
        while let length @ 1.. = client.read(&mut buffer)? {
            let has_cue = String::from_utf8_lossy(&buffer[..length.min(200)]).contains(self.cue);
            self.has_failed.fetch_or(has_cue, SeqCst);
            match (self.has_failed.load(SeqCst), self.failure) {
                (false, _) | (_, Failure::AnswersLate) => server.write_all(&buffer[..length])?,
                (true, Failure::GoesAway) => break,
                (true, Failure::FallsSilent) => {}
            }
        }
        server.shutdown(Shutdown::Both)
    }

    fn relay_answers(&self, mut server: TcpStream, mut client: TcpStream) -> std::io::Result<()> {
        let mut buffer = [0; 1 << 16];
        while let length @ 1.. = server.read(&mut buffer)? {
            if self.failure == Failure::AnswersLate && self.has_failed.load(SeqCst) {
                self.may_answer.wait();
            }
            client.write_all(&buffer[..length])?;
        }
        client.shutdown(Shutdown::Both)
    }
}
