//! Headless Chromium, which is driven through a pair of pipes. It must be on `PATH`.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --remote-debugging-pipe";

/// One tab. Nothing here waits for a time: each step waits for the browser's answer.
pub struct Chromium {
    process: Child,
    answers: BufReader<ChildStdout>,
    session: Option<String>,
    calls: u64,
    /// The events that came while answers were awaited.
    events: Vec<Value>,
    _profile: TempDir,
}

impl Chromium {
    pub fn open(page: &Path) -> Self {
        let profile = TempDir::new().unwrap();
        // Chromium does not start as root with its sandbox.
        let is_root = profile.path().metadata().unwrap().uid() == 0;
        // It reads commands from the descriptor 3, and answers on 4.
        let mut process = Command::new("sh")
            .args([
                "-c",
                r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#,
                "sh",
            ])
            .args(FLAGS.split_whitespace())
            .args(is_root.then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut browser = Self {
            answers: BufReader::new(process.stdout.take().unwrap()),
            process,
            session: None,
            calls: 0,
            events: Vec::new(),
            _profile: profile,
        };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attached = browser.call(
            "Target.attachToTarget",
            json!({"targetId": tab["targetId"], "flatten": true}),
        );
        browser.session = attached["sessionId"].as_str().map(str::to_owned);
        browser.call("Page.enable", json!({}));
        browser.call(
            "Emulation.setFocusEmulationEnabled",
            json!({"enabled": true}),
        );
        browser.call(
            "Page.navigate",
            json!({"url": format!("file://{}", page.display())}),
        );
        browser.wait_for_page(&page.file_name().unwrap().to_string_lossy());
        browser
    }

    fn receive(&mut self) -> Value {
        let mut message = Vec::new();
        self.answers.read_until(0, &mut message).unwrap();
        assert_eq!(message.pop(), Some(0), "this test needs `chromium` on PATH");
        serde_json::from_slice(&message).unwrap()
    }

    /// Calls a method of the DevTools protocol.
    pub fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.calls += 1;
        let mut request = json!({"id": self.calls, "method": method, "params": parameters});
        if let Some(session) = &self.session {
            request["sessionId"] = session.as_str().into();
        }
        write!(self.process.stdin.as_ref().unwrap(), "{request}\0")
            .expect("this test needs `chromium` on PATH");
        loop {
            let mut message = self.receive();
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            self.events.push(message);
        }
    }

    /// Waits until the tab has gone to another file, which must be this one, and has shown it.
    pub fn wait_for_page(&mut self, name: &str) {
        let is_arrival = |event: &Value| {
            event["method"] == "Page.frameNavigated"
                && event["params"]["frame"]["url"] != "about:blank"
        };
        while !self.events.iter().any(is_arrival) {
            let event = self.receive();
            self.events.push(event);
        }
        self.events.clear();
        let path = self.evaluate(
            r#"new Promise((loaded) => document.readyState === "complete" ? loaded() : addEventListener("load", loaded))
                .then(() => new Promise((shown) => requestAnimationFrame(() => setTimeout(shown))))
                .then(() => decodeURIComponent(location.pathname))"#,
        );
        assert!(
            path.as_str().unwrap().ends_with(name),
            "{path} is not {name}"
        );
    }

    pub fn evaluate(&mut self, script: &str) -> Value {
        let parameters = json!({"expression": script, "returnByValue": true, "awaitPromise": true});
        let mut answer = self.call("Runtime.evaluate", parameters);
        assert!(answer["exceptionDetails"].is_null(), "{answer}");
        answer["result"]["value"].take()
    }

    /// The text of each visible element that a selector finds, with single blanks.
    pub fn texts(&mut self, selector: &str) -> Vec<String> {
        let script = format!(
            r#"[...document.querySelectorAll({})].filter((found) => found.checkVisibility())
                .map((found) => found.innerText.replace(/\s+/g, " ").trim())"#,
            json!(selector)
        );
        serde_json::from_value(self.evaluate(&script)).unwrap()
    }

    /// Presses Tab, Enter or the key of one character.
    pub fn press(&mut self, key: &str) {
        let (text, code) = match key {
            "Tab" => ("", 9),
            "Enter" => ("\r", 13),
            character => (character, 0),
        };
        for (kind, text) in [("keyDown", text), ("keyUp", "")] {
            let event =
                json!({"type": kind, "key": key, "text": text, "windowsVirtualKeyCode": code});
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Presses Tab until the focus is on an element that has this text or label, and shows that it has the focus.
    pub fn tab_to(&mut self, wanted: &str) {
        const MOST_PRESSES: usize = 30;
        let focused = "document.activeElement.ariaLabel ?? document.activeElement.innerText";
        let mut passed = Vec::new();
        while passed.last() != Some(&json!(wanted)) {
            assert!(
                passed.len() < MOST_PRESSES,
                "no {wanted:?} among {passed:?}"
            );
            self.press("Tab");
            passed.push(self.evaluate(focused));
        }
        assert_ne!(
            self.evaluate("getComputedStyle(document.activeElement).outlineStyle"),
            "none"
        );
    }
}

impl Drop for Chromium {
    /// Chromium ends when its commands do.
    fn drop(&mut self) {
        drop(self.process.stdin.take());
        _ = self.process.wait();
    }
}
