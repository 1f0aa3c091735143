//! An editor's side of the protocol.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::support::Scratch;

/// Only so that a server that never answers fails the test.
const PATIENCE: Duration = Duration::from_secs(120);

/// Marks the cursor in a test's text.
const CURSOR: char = '‸';

pub struct Editor {
    pub scratch: Scratch,
    /// What `initialize` gave.
    pub capabilities: Value,
    server: Child,
    input: ChildStdin,
    messages: Receiver<Value>,
    versions: HashMap<String, i64>,
    /// The latest for each URI.
    published: HashMap<String, Value>,
    last_id: i64,
}

fn read_message(output: &mut impl BufRead) -> Option<Value> {
    let mut headers = String::new();
    while !headers.ends_with("\r\n\r\n") {
        output
            .read_line(&mut headers)
            .ok()
            .filter(|count| *count > 0)?;
    }
    let length = headers
        .strip_prefix("Content-Length: ")
        .unwrap()
        .trim()
        .parse()
        .unwrap();
    serde_json::from_reader(output.take(length)).ok()
}

/// Such as `2:4-2:9`.
pub fn range(range: &Value) -> String {
    ["start", "end"]
        .map(|end| format!("{}:{}", range[end]["line"], range[end]["character"]))
        .join("-")
}

impl Editor {
    /// A server that has not been initialized.
    pub fn spawn(files: &[(&str, &str)], flags: &[&str]) -> Self {
        let scratch = Scratch::with(files);
        let mut command = crate::support::vtl();
        let mut server = command
            .arg("lsp")
            .args(flags)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (input, mut output) = (
            server.stdin.take().unwrap(),
            BufReader::new(server.stdout.take().unwrap()),
        );
        let (sender, messages) = mpsc::channel();
        std::thread::spawn(move || {
            std::iter::from_fn(|| read_message(&mut output)).try_for_each(|own| sender.send(own))
        });
        let (versions, published) = Default::default();
        Self {
            scratch,
            capabilities: Value::Null,
            server,
            input,
            messages,
            versions,
            published,
            last_id: 0,
        }
    }

    pub fn initialize(mut self, capabilities: Value) -> Self {
        self.capabilities =
            self.request("initialize", json!({"capabilities": capabilities}))["capabilities"]
                .take();
        self.notify("initialized", json!({}));
        self
    }

    pub fn start(files: &[(&str, &str)]) -> Self {
        Self::spawn(files, &[]).initialize(json!({}))
    }

    pub fn uri(&self, name: &str) -> String {
        if name.starts_with("untitled:") {
            return name.to_owned();
        }
        let path = self.scratch.path("").canonicalize().unwrap().join(name);
        let escaped = utf8_percent_encode(
            path.to_str().unwrap(),
            &const { NON_ALPHANUMERIC.remove(b'/').remove(b'.') },
        );
        format!("file://{escaped}")
    }

    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.input.write_all(bytes).unwrap();
    }

    pub fn send_body(&mut self, body: &[u8]) {
        self.send_raw(
            &[
                format!("Content-Length: {}\r\n\r\n", body.len()).as_bytes(),
                body,
            ]
            .concat(),
        );
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send_body(
            json!({"jsonrpc": "2.0", "method": method, "params": params})
                .to_string()
                .as_bytes(),
        );
    }

    fn receive(&mut self) -> Value {
        let message = self
            .messages
            .recv_timeout(PATIENCE)
            .expect("the server has ended, or is silent");
        assert_ne!(message["method"], "window/showMessage", "{message}");
        if message["method"] == "textDocument/publishDiagnostics" {
            self.published.insert(
                message["params"]["uri"].as_str().unwrap().to_owned(),
                message["params"].clone(),
            );
        }
        message
    }

    pub fn next_response(&mut self) -> Value {
        std::iter::repeat_with(|| self.receive())
            .find(|message| message.get("method").is_none())
            .unwrap()
    }

    pub fn response(&mut self, method: &str, params: Value) -> Value {
        self.last_id += 1;
        let request =
            json!({"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params});
        self.send_body(request.to_string().as_bytes());
        let response = self.next_response();
        assert_eq!(response["id"], self.last_id, "{response}");
        response
    }

    #[track_caller]
    pub fn request(&mut self, method: &str, params: Value) -> Value {
        let response = self.response(method, params);
        response
            .get("result")
            .unwrap_or_else(|| panic!("{response}"))
            .clone()
    }

    /// Opens a document, or changes it.
    pub fn write(&mut self, name: &str, text: &str) {
        let uri = self.uri(name);
        match *self.versions.entry(uri.clone()).and_modify(|version| *version += 1).or_insert(1) {
            1 => self.notify(
                "textDocument/didOpen",
                json!({"textDocument": {"uri": uri, "languageId": "vtl", "version": 1, "text": text}}),
            ),
            version => self.notify(
                "textDocument/didChange",
                json!({"textDocument": {"uri": uri, "version": version}, "contentChanges": [{"text": text}]}),
            ),
        }
    }

    pub fn close(&mut self, name: &str) {
        self.versions.remove(&self.uri(name));
        self.notify(
            "textDocument/didClose",
            json!({"textDocument": {"uri": self.uri(name)}}),
        );
    }

    /// Waits until the diagnostics that the editor shows for a document are as wanted.
    pub fn shows(&mut self, name: &str, is_wanted: impl Fn(&Value) -> bool) -> Vec<Value> {
        let uri = self.uri(name);
        while !self.published.get(&uri).is_some_and(&is_wanted) {
            self.receive();
        }
        self.published[&uri]["diagnostics"]
            .as_array()
            .unwrap()
            .clone()
    }

    pub fn diagnostics(&mut self, name: &str, text: &str) -> Vec<Value> {
        self.write(name, text);
        let version = self.versions[&self.uri(name)];
        self.shows(name, |published| published["version"] == version)
    }

    /// Writes a text, and makes a request at its `‸`, counting in UTF-16.
    #[track_caller]
    pub fn at_cursor(&mut self, method: &str, name: &str, text: &str) -> Value {
        let (before, after) = text.split_once(CURSOR).unwrap();
        self.write(name, &format!("{before}{after}"));
        let character = before.rsplit('\n').next().unwrap().encode_utf16().count();
        let position = json!({"line": before.matches('\n').count(), "character": character});
        let params = json!({"textDocument": {"uri": self.uri(name)}, "position": position});
        self.request(&format!("textDocument/{method}"), params)
    }

    pub fn on_document(&mut self, method: &str, name: &str, text: &str) -> Value {
        self.write(name, text);
        let params = json!({"textDocument": {"uri": self.uri(name)}, "options": {"tabSize": 2, "insertSpaces": true}});
        self.request(&format!("textDocument/{method}"), params)
    }

    pub fn exit(mut self) -> Option<i32> {
        self.notify("exit", Value::Null);
        self.server.wait().unwrap().code()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}
