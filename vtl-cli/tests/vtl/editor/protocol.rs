//! The server's life, and what it survives.

use serde_json::{Value, json};

use super::client::{Editor, range};
use super::{FILES, MAIN, editor};
use crate::support::{Ran, Scratch, repository, vtl};

#[test]
fn it_starts_and_ends_as_the_protocol_says() {
    let mut early = Editor::spawn(FILES, &[]);
    assert_eq!(
        early.response("textDocument/hover", json!({}))["error"]["code"],
        -32002
    );
    let mut editor = early.initialize(json!({"textDocument": 5}));
    assert_eq!(
        editor.response("initialize", json!({}))["error"]["code"],
        -32600
    );
    assert_eq!(editor.request("shutdown", Value::Null), Value::Null);
    assert_eq!(
        editor.response("textDocument/hover", json!({}))["error"]["code"],
        -32600
    );
    assert_eq!(editor.exit(), Some(0));

    assert_eq!(Editor::start(FILES).exit(), Some(1));
    let without_input = Ran::from(vtl().arg("lsp").output().unwrap());
    assert_eq!(
        (without_input.code, without_input.stdout.as_str()),
        (Some(1), "")
    );
}

#[test]
fn a_broken_frame_ends_the_server_with_an_error() {
    let frame = |body: &str| format!("Content-Length: {}\r\n\r\n{body}", body.len());
    for input in [
        frame("{\"id\": 1, "),
        frame(""),
        frame("[]"),
        frame(&"[".repeat(100_000)),
        frame(r#"{"method": "a", "params": "\ud83d"}"#),
        "noise\r\n\r\n".to_owned(),
        "x".repeat(100_000),
        "Content-Length: many\r\n\r\n".to_owned(),
        "Content-Length: 10\r\n\r\n{}".to_owned(),
        format!("Content-Length: {}\r\n\r\n", u64::MAX),
        format!("content-length: +{}\r\n\r\n", 1u64 << 40),
    ] {
        let scratch = Scratch::with(&[("input", &input)]);
        let input = std::fs::File::open(scratch.path("input")).unwrap();
        Ran::from(vtl().arg("lsp").stdin(input).output().unwrap())
            .fails(7, &["cannot talk to the editor"]);
    }
}

#[test]
fn a_bad_request_gets_an_error_and_the_work_goes_on() {
    let mut editor = editor();
    for (body, id, code) in [
        ("{\"id\": 1, \"method\": \"unheard/of\"}", json!(1), -32601),
        (
            "{\"id\": 1, \"method\": \"textDocument/hover\", \"params\": {\"position\": -1}}",
            json!(1),
            -32602,
        ),
        (
            r#"{"id": 1, "method": "textDocument/documentSymbol", "params": {"textDocument": {"uri": "a:b"}}}"#,
            json!(1),
            -32602,
        ),
    ] {
        editor.send_body(body.as_bytes());
        let response = editor.next_response();
        assert_eq!(
            (&response["id"], &response["error"]["code"]),
            (&id, &json!(code)),
            "{response}"
        );
    }
    editor.notify("textDocument/didOpen", json!({"textDocument": 1}));
    editor.notify(
        "textDocument/didChange",
        json!({"textDocument": {"uri": "a:b", "version": 1}, "contentChanges": []}),
    );
    editor.notify("$/cancelRequest", json!({"id": 1}));
    assert_eq!(editor.diagnostics(MAIN, "r := nothing;").len(), 1);
    let far = json!({"textDocument": {"uri": editor.uri(MAIN)}, "position": {"line": 0, "character": u32::MAX}});
    assert_eq!(editor.request("textDocument/hover", far), Value::Null);
}

#[test]
fn text_that_the_editor_could_not_decode_is_checked_but_not_overwritten() {
    let mut editor = editor();
    editor.write(MAIN, "");
    let document = format!(r#"{{"uri": "{}", "version": 2}}"#, editor.uri(MAIN));
    let start = format!(
        r#"{{"method": "textDocument/didChange", "params": {{"textDocument": {document}, "#
    );
    editor.send_body(
        &[
            start.as_bytes(),
            br#""contentChanges": [{"text": "/*\ufffd\ufffd"#,
            br#"\ud83d\ude00*/r:=x;"}]}}"#,
        ]
        .concat(),
    );
    assert_eq!(
        range(&editor.shows(MAIN, |published| published["version"] == 2)[0]["range"]),
        "0:11-0:12"
    );
    let params = json!({"textDocument": {"uri": editor.uri(MAIN)}, "options": {"tabSize": 4, "insertSpaces": true}});
    assert_eq!(
        editor.response("textDocument/formatting", params)["error"]["code"],
        -32803
    );
}

/// A panic would show as an error response or as a message to the user, and the client accepts neither.
#[test]
fn every_request_is_answered_on_damaged_scripts() {
    let tour =
        std::fs::read_to_string(repository().join("vtl-parser/tests/parser/tour.vtl")).unwrap();
    let tour = tour
        .replace("DS_1", "SALES")
        .replace("Me_1", "AMOUNT")
        .replace("Id_1", "SHOP");
    let (mut editor, mut random) = (editor(), fastrand::Rng::with_seed(8));
    let statements: Vec<&str> = tour.split_inclusive(";\n").collect();
    let noise = [
        "", "", "", "'", "\"", "/*", "#", "[", ")", "é😀", "\r", "\0", "\u{feff}", " end ",
        " define ", "<-", ";",
    ];
    let mut offered = 0;
    for _ in 0..200 {
        let first = random.usize(..statements.len());
        let mut text: Vec<char> = statements[first..]
            .iter()
            .take(3)
            .flat_map(|own| own.chars())
            .collect();
        text.truncate(random.usize(1..2 * text.len()));
        for inserted in [noise[random.usize(..noise.len())], "‸"] {
            let at = random.usize(..=text.len());
            text.splice(at..at, inserted.chars());
        }
        let text = String::from_iter(text);
        offered += editor
            .at_cursor("completion", MAIN, &text)
            .as_array()
            .unwrap()
            .len();
        editor.at_cursor("hover", MAIN, &text);
        editor.on_document("documentSymbol", MAIN, &text.replace('‸', ""));
        editor.on_document("formatting", MAIN, &text.replace('‸', ""));
    }
    assert!(offered > 1000);
    for depth in [400, 100_000] {
        editor.at_cursor(
            "completion",
            MAIN,
            &format!("r := SALES[calc x := {}‸", "abs(".repeat(depth)),
        );
    }
    assert_eq!(
        editor.diagnostics(MAIN, &" ".repeat((16 << 20) + 1))[0]["code"],
        "E302"
    );
}
