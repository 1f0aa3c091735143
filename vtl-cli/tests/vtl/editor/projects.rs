//! Where the editor's structures come from, and when they are read again.

use std::net::TcpListener;

use serde_json::{Value, json};

use super::client::{Editor, range};
use super::{LIBRARY, MAIN, STRUCTURES, editor};
use crate::support::repository;

fn codes(diagnostics: &[Value]) -> Vec<&str> {
    diagnostics
        .iter()
        .map(|own| own["code"].as_str().unwrap())
        .collect()
}

fn has(code: &'static str) -> impl Fn(&Value) -> bool {
    move |published| published["diagnostics"][0]["code"] == code
}

fn is_clean(published: &Value) -> bool {
    published["diagnostics"] == json!([])
}

#[test]
fn a_change_to_any_file_of_the_project_shows_without_an_edit() {
    let mut editor = editor();
    assert_eq!(
        codes(&editor.diagnostics(MAIN, "r := SHOPS[keep OWNER] ; s := extra;")),
        ["E402", "E401"]
    );
    editor
        .scratch
        .write("structures.json", STRUCTURES.replace("NOTE", "OWNER"));
    editor.shows(MAIN, has("E401"));
    editor.scratch.write(LIBRARY, "extra := rate;");
    editor.shows(MAIN, is_clean);

    editor.scratch.write("vtl.toml", "\nscrips = []");
    let found = editor.shows(MAIN, has("E203"));
    let message = found[0]["message"].as_str().unwrap();
    assert!(
        message.contains("vtl.toml:2: there is no key `scrips`\nhelp: did you mean `scripts`?"),
        "{message}"
    );
    assert_eq!(found.iter().filter(|own| own["severity"] == 1).count(), 1);
    editor
        .scratch
        .write("vtl.toml", "structure = 'new.json'\nset.extra = 1");
    editor.shows(MAIN, has("E701"));
    editor
        .scratch
        .write("new.json", STRUCTURES.replace("NOTE", "OWNER"));
    editor.shows(MAIN, is_clean);
}

#[cfg(unix)]
#[test]
fn a_pipe_is_not_read() {
    let found =
        Editor::start(&[("vtl.toml", "structure = '/dev/stdin'")]).diagnostics(MAIN, "r := 1;");
    assert!(
        found[0]["message"]
            .as_str()
            .unwrap()
            .contains("only files and folders"),
        "{found:?}"
    );
}

#[test]
fn an_open_script_counts_before_its_file() {
    let mut editor = editor();
    assert_eq!(
        codes(&editor.diagnostics(MAIN, "r := net(yearly);")),
        [] as [&str; 0]
    );
    let library = "yearly := SALES;\ndefine operator net (d dataset) is d[keep GONE] end operator;";
    assert_eq!(
        range(&editor.diagnostics(LIBRARY, library)[0]["range"]),
        "1:42-1:46"
    );
    // The error in the other script's operator shows at its call too.
    let found = editor.shows(MAIN, has("E402"));
    assert_eq!(range(&found[0]["range"]), "0:5-0:16");
    assert_eq!(
        found[0]["relatedInformation"][0]["location"]["uri"],
        editor.uri(LIBRARY)
    );
    editor.close(LIBRARY);
    editor.shows(MAIN, is_clean);

    // A script that is not listed has the inputs, but runs alone.
    let found = editor.diagnostics("sub/new.vtl", "a := SALES; b := yearly;");
    assert_eq!(
        (codes(&found), range(&found[0]["range"])),
        (vec!["E401"], "0:17-0:23".to_owned())
    );
}

#[test]
fn an_input_is_opened_when_a_script_first_names_it() {
    let mut editor = Editor::start(&[
        (
            "vtl.toml",
            "data = 'data'\nid.A = ['K']\n[validate]\nscripts = ['v.vtl']\ntype.A.V = 'String'",
        ),
        ("data/A.csv", "K,V\nx,1\n"),
        ("v.vtl", ""),
    ]);
    let items = editor.at_cursor("completion", MAIN, "r := ‸");
    assert_eq!(items[0]["label"], "A");
    assert_eq!(
        editor.at_cursor("completion", MAIN, "r := a[keep ‸")[1]["detail"],
        "Measure, Integer"
    );
    assert_eq!(
        editor.at_cursor("completion", "v.vtl", "r := A[keep ‸")[1]["detail"],
        "Measure, String"
    );

    assert_eq!(
        codes(&editor.diagnostics(MAIN, "r := A#W; s := B;")),
        ["E402", "E401"]
    );
    editor.scratch.write("data/A.csv", "K,V,W\nx,1,2\n");
    editor.shows(MAIN, has("E401"));
    editor.scratch.write("data/B.csv", "K\nx\n");
    editor.shows(MAIN, has("E490"));
}

#[test]
fn sdmx_structures_answer_to_all_their_names() {
    let structure =
        std::fs::read_to_string(repository().join("examples/sdmx/exr-structure.xml")).unwrap();
    let mut editor = Editor::start(&[
        (
            "vtl.toml",
            "structure = 's.xml'\ntype.EXR.OBS_VALUE = 'Integer'",
        ),
        ("s.xml", &structure),
    ]);
    assert_eq!(
        codes(&editor.diagnostics(MAIN, "r := EXR;")),
        [] as [&str; 0]
    );
    let hover = editor.at_cursor("hover", MAIN, "r := 'EXAMPLE:EXR(1.0)'#‸OBS_VALUE;");
    assert_eq!(hover["contents"]["value"], "OBS_VALUE: Measure, Integer");
    let items = editor.at_cursor("completion", MAIN, "r := EXR[filter CURRENCY in ‸");
    assert!(
        items
            .as_array()
            .unwrap()
            .iter()
            .any(|item| item["label"] == "CL_CURRENCY"),
        "{items}"
    );
    let hover = editor.at_cursor("hover", MAIN, "r := EXR[filter CURRENCY in ‸CL_CURRENCY];");
    assert!(
        hover["contents"]["value"].as_str().unwrap().contains("JPY"),
        "{hover}"
    );
}

#[test]
fn without_a_project_unknown_inputs_make_one_remark() {
    let mut editor = Editor::start(&[
        ("package.json", "{\"name\": 1}"),
        ("page.xml", "<a>"),
        ("DS_2/x.txt", ""),
    ]);
    let text = "DS_r := DS_1 + DS_2;\nb := DS_1[keep x];\nc := 1 + \"a\" > true;";
    for name in [MAIN, "untitled:1"] {
        let found = editor.diagnostics(name, text);
        assert_eq!(
            (codes(&found), &found[1]["severity"]),
            (vec!["E406", "E401"], &json!(3))
        );
        assert!(
            found[1]["message"]
                .as_str()
                .unwrap()
                .contains("does not know DS_1, DS_2\n"),
            "{found:?}"
        );
    }
    editor.diagnostics(MAIN, "r := SALES[keep AMOUNTT]; s := SALSE;");
    editor.scratch.write("anything.json", STRUCTURES);
    let found = editor.shows(MAIN, has("E402"));
    assert_eq!(
        (&found[1]["code"], &found[1]["severity"]),
        (&json!("E401"), &json!(2))
    );
    editor.scratch.write("vtl.toml", "");
    assert_eq!(
        editor
            .shows(MAIN, has("E401"))
            .iter()
            .filter(|own| own["severity"] == 1)
            .count(),
        2
    );
}

#[test]
fn a_url_is_read_only_if_the_user_asks() {
    use std::io::{BufRead, BufReader, Write};

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let project = format!(
        "structure = 'http://{}/s.json'\nviral.SALES = ['NOTE']",
        listener.local_addr().unwrap()
    );
    let (files, text) = (
        [("vtl.toml", project.as_str())],
        "r := SALES[keep AMOUNTT];",
    );
    let found = Editor::start(&files).diagnostics(MAIN, text);
    assert!(
        found.len() == 1 && found[0]["message"].as_str().unwrap().contains("--remote"),
        "{found:?}"
    );
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());

    listener.set_nonblocking(false).unwrap();
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        write!(
            stream,
            "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{STRUCTURES}",
            STRUCTURES.len()
        )
        .unwrap();
    });
    let mut editor = Editor::spawn(&files, &["--remote", "--stdio"]).initialize(json!({}));
    assert_eq!(codes(&editor.diagnostics(MAIN, text)), ["E402"]);
}
