//! Diagnostics, hover, definitions, the outline and formatting.

use serde_json::{Value, json};

use super::client::{Editor, range};
use super::{FILES, LIBRARY, MAIN, editor};

#[test]
fn errors_and_warnings_follow_the_text() {
    let mut editor = editor();
    let found = editor.diagnostics(MAIN, "a := SALES[keep AMOUNTT];\nb := 1 +;\nc := b + a;");
    let summary: Vec<_> = found
        .iter()
        .map(|own| (own["code"].as_str().unwrap(), range(&own["range"])))
        .collect();
    assert_eq!(
        summary,
        [
            ("E301", "1:8-1:9".to_owned()),
            ("E402", "0:16-0:23".to_owned())
        ]
    );
    assert_eq!(
        (&found[1]["severity"], &found[1]["source"]),
        (&json!(1), &json!("vtl"))
    );
    assert!(
        found[1]["message"]
            .as_str()
            .unwrap()
            .ends_with("\nhelp: did you mean `AMOUNT`?"),
        "{found:?}"
    );

    let found = editor.diagnostics(MAIN, "a := SALES[calc attribute CONF_STATUS := NOTE] * 2;");
    assert_eq!(
        (found.len(), &found[0]["code"], &found[0]["severity"]),
        (1, &json!("W404"), &json!(2))
    );
    assert_eq!(
        editor.diagnostics(MAIN, "a := net(yearly, rate);"),
        [] as [Value; 0]
    );

    assert_eq!(editor.diagnostics(MAIN, "a := nothing;")[0]["severity"], 1);
    editor.close(MAIN);
    editor.shows(MAIN, |published| published["diagnostics"] == json!([]));
}

#[test]
fn positions_count_in_the_encoding_that_the_editor_offers() {
    // Before `oops`, besides ASCII: a character of two bytes, and one of four bytes and two UTF-16 units.
    let text = "a := 1;\r\nb := 2;\rc := \"é😀\" || \toops || upper(\"x\");\r\n";
    let ascii = "c := \"\" || \t".len();
    for (offered, chosen, units) in [
        (json!(null), "utf-16", 3),
        (json!(["utf-7", "utf-8", "utf-16"]), "utf-8", 6),
        (json!(["utf-32"]), "utf-32", 2),
    ] {
        let mut editor = Editor::spawn(FILES, &[])
            .initialize(json!({"general": {"positionEncodings": offered}}));
        assert_eq!(editor.capabilities["positionEncoding"], chosen);
        let start = ascii + units;
        assert_eq!(
            range(&editor.diagnostics(MAIN, text)[0]["range"]),
            format!("2:{start}-2:{}", start + 4)
        );
        let document = json!({"uri": editor.uri(MAIN), "version": 2});
        let at = |character| json!({"line": 2, "character": character});
        let hover = editor.request(
            "textDocument/hover",
            json!({"textDocument": document, "position": at(start + 8)}),
        );
        assert_eq!(
            range(&hover["range"]),
            format!("2:{}-2:{}", start + 8, start + 13)
        );

        let change = json!({"range": {"start": at(start), "end": at(start + 4)}, "text": "\"ü\""});
        editor.notify(
            "textDocument/didChange",
            json!({"textDocument": document, "contentChanges": [change]}),
        );
        assert_eq!(
            editor.shows(MAIN, |published| published["version"] == 2),
            [] as [Value; 0]
        );
    }
}

#[test]
fn hover_shows_structures_types_and_signatures() {
    let mut editor = editor();
    let sales = "SALES: input, a data set\n  SHOP    Identifier  String\n  YEAR    Identifier  Integer\n  \
                 AMOUNT  Measure     Number\n  NOTE    Attribute   String";
    let yearly = "a data set\n  YEAR    Identifier  Integer\n  AMOUNT  Measure     Number";
    for (text, expected) in [
        ("r := SA‸LES;", sales),
        ("r := sales‸;", sales),
        ("r := SA‸LES[filter", sales),
        ("r := ‸yearly;", &format!("yearly: result, {yearly}")),
        ("‸r := yearly * 2;", &format!("r: result, {yearly}")),
        ("r := ‸rate;", "rate: input, a scalar of type Number"),
        ("r := SALES[filter ‸AMOUNT > 0];", "AMOUNT: Measure, Number"),
        ("r := SALES[filter ‸AMOUNT >", "AMOUNT: Measure, Number"),
        (
            "r := SALES[calc ‸AMOUNT := AMOUNT > 0];",
            "AMOUNT: Measure, Boolean",
        ),
        (
            "r := SALES[calc AMOUNT := AMOUNT > 0][keep ‸AMOUNT];",
            "AMOUNT: Measure, Boolean",
        ),
        (
            "r := SALES[calc yearly := 1][filter ‸yearly > 0];",
            "yearly: Measure, Integer",
        ),
        (
            "r := SALES[calc length := 1][filter ‸length > 0];",
            "length: Measure, Integer",
        ),
        (
            "r := SALES[rename NOTE to ‸REMARK];",
            "REMARK: Attribute, String",
        ),
        (
            "r := sum(SALES group by ‸YEAR);",
            "YEAR: Identifier, Integer",
        ),
        ("r := SHOPS#'grö‸ße m²';", "größe m²: Measure, Integer"),
        (
            "r := inner_join(SALES as a, SHOPS[calc NOTE := 1] as b keep b#‸NOTE);",
            "NOTE: Attribute, Integer",
        ),
        (
            "r := inner_join(SALES as a, yearly as b keep ‸b#AMOUNT);",
            &format!("b: operand, {yearly}"),
        ),
        (
            "r := ‸upper(\"a\");",
            "upper(s)\nString → String\n\nIn upper case.",
        ),
        ("r := 1 ‸* 2;", "a * b\nN, N → N\n\nThe product."),
        (
            "r <‸- 1;",
            "R <- x\n\nAssigns a result that is written out.",
        ),
        (
            "r := SALES[‸keep NOTE];",
            "ds[keep c, …]\n\nThe identifiers and these components.",
        ),
        (
            "r := ‸net(SALES);",
            "define operator net (gross dataset, share number default 0.5) returns dataset",
        ),
        (
            "r := check_datapoint(SALES, ‸signs);",
            "define datapoint ruleset signs (variable AMOUNT as a)",
        ),
        (
            "define operator f (x integer default 1) is ‸x end operator;",
            "x integer default 1",
        ),
        (
            "define datapoint ruleset d (variable YEAR) is ‸YEAR > 0 end datapoint ruleset; r := check_datapoint(SALES, d);",
            "YEAR: Identifier, Integer",
        ),
    ] {
        let hover = editor.at_cursor("hover", MAIN, text);
        assert_eq!(
            hover["contents"],
            json!({"kind": "plaintext", "value": expected}),
            "{text}"
        );
    }
    for text in [
        "r := 1; // SA‸LES",
        "r := \"SA‸LES\";",
        "r := 1‸2;",
        "r := ‸unknown;",
        "r := SALES[keep ‸yearly];",
    ] {
        assert_eq!(editor.at_cursor("hover", MAIN, text), Value::Null, "{text}");
    }
}

#[test]
fn a_name_cannot_become_markup() {
    let capabilities = json!({"textDocument": {"hover": {"contentFormat": ["markdown"]}}});
    let hover = Editor::spawn(FILES, &[])
        .initialize(capabilities)
        .at_cursor("hover", MAIN, "‸'\n```\n![](x)' := 1;");
    let value = "````vtl\n\n```\n![](x): result, a scalar of type Integer\n````";
    assert_eq!(
        hover["contents"],
        json!({"kind": "markdown", "value": value})
    );
}

#[test]
fn definitions_are_found_across_a_projects_scripts() {
    let mut editor = editor();
    for (text, file, expected) in [
        ("r := ‸later;\nlater := 1;", MAIN, "1:0-1:5"),
        ("r := ‸LATER + ;\nlater := 1 +;", MAIN, "1:0-1:5"),
        ("r := year‸ly;", LIBRARY, "6:10-6:16"),
        ("r := ‸net(SALES);", LIBRARY, "0:16-0:19"),
        ("net := 1; r := ‸net(SALES);", LIBRARY, "0:16-0:19"),
        (
            "signs := SALES; r := check_datapoint(signs, ‸signs);",
            LIBRARY,
            "3:25-3:30",
        ),
        (
            "signs := SALES; r := check_datapoint(‸signs, signs);",
            MAIN,
            "0:0-0:5",
        ),
        (
            "define operator f (yearly integer) is ‸yearly end operator;",
            MAIN,
            "0:19-0:25",
        ),
        (
            "r := inner_join(SALES as yearly keep ‸yearly#NOTE);",
            MAIN,
            "0:25-0:31",
        ),
    ] {
        let location = editor.at_cursor("definition", MAIN, text);
        let uri = percent_encoding::percent_decode_str(location["uri"].as_str().expect(text))
            .decode_utf8()
            .unwrap();
        assert!(
            uri.starts_with("file:///") && uri.ends_with(file),
            "{text}: {uri}"
        );
        assert_eq!(range(&location["range"]), expected, "{text}");
    }
    for text in [
        "r := ‸SALES;",
        "r := SALES[calc yearly := 1][filter ‸yearly > 0];",
    ] {
        assert_eq!(
            editor.at_cursor("definition", MAIN, text),
            Value::Null,
            "{text}"
        );
    }
}

#[test]
fn the_outline_has_results_definitions_and_rules() {
    let text = format!("{}broken <- 1 +;", FILES[3].1);
    let capabilities =
        json!({"textDocument": {"documentSymbol": {"hierarchicalDocumentSymbolSupport": true}}});
    let nested = Editor::spawn(FILES, &[])
        .initialize(capabilities)
        .on_document("documentSymbol", LIBRARY, &text);
    let line = |own: &Value| {
        format!(
            "{} {} {}",
            own["name"].as_str().unwrap(),
            own["kind"],
            range(&own["range"])
        )
    };
    let lines: Vec<String> = nested.as_array().unwrap().iter().map(line).collect();
    assert_eq!(
        lines,
        [
            "net 12 0:0-2:12",
            "signs 5 3:0-5:21",
            "yearly 13 6:10-6:44",
            "broken 13 7:0-7:13"
        ]
    );
    assert_eq!(line(&nested[1]["children"][0]), "positive 7 4:2-4:17");
    assert_eq!(range(&nested[1]["selectionRange"]), "3:25-3:30");

    let flat = editor().on_document("documentSymbol", LIBRARY, &text);
    assert_eq!(
        (&flat[2]["name"], &flat[2]["containerName"]),
        (&json!("positive"), &json!("signs"))
    );
}

#[test]
fn formatting_changes_only_the_lines_that_differ() {
    let mut editor = editor();
    let edits = editor.on_document(
        "formatting",
        MAIN,
        "a := \"é\";\r\nb:=a||\"😀\";\r\nc := b;\r\n",
    );
    assert_eq!(
        (range(&edits[0]["range"]), &edits[0]["newText"]),
        ("1:0-2:0".into(), &json!("b := a || \"😀\";\r\n"))
    );
    let edits = editor.on_document("formatting", MAIN, "b:=\"😀\"");
    assert_eq!(
        (range(&edits[0]["range"]), &edits[0]["newText"]),
        ("0:0-0:7".into(), &json!("b := \"😀\";\n"))
    );
    assert_eq!(
        editor.on_document("formatting", MAIN, "a := 1;\n"),
        json!([])
    );
    assert_eq!(editor.on_document("formatting", MAIN, "a:=1 +;"), json!([]));
}
