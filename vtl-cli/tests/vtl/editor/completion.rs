//! Completion, mostly in statements that are not finished.

use serde_json::{Value, json};

use super::client::range;
use super::{MAIN, editor};

const FUNCTION: u8 = 3;
const FIELD: u8 = 5;
const VARIABLE: u8 = 6;
const CLASS: u8 = 7;
const MODULE: u8 = 9;
const KEYWORD: u8 = 14;
const STRUCT: u8 = 22;

fn labels(items: &Value, kind: u8) -> Vec<&str> {
    let of_kind = items
        .as_array()
        .unwrap()
        .iter()
        .filter(|item| item["kind"] == kind);
    of_kind
        .map(|item| item["label"].as_str().unwrap())
        .collect()
}

#[test]
fn the_components_in_scope_are_offered() {
    let mut editor = editor();
    let sales = "SHOP YEAR AMOUNT NOTE";
    let used = "\nr := check_datapoint(SALES, d);";
    for (text, expected) in [
        ("r := SALES[filter ‸];", sales),
        ("r := SALES[filter AM‸", sales),
        ("r := SALES[calc x := round(1 + ‸\ns := SHOPS;", sales),
        ("r := SALES[calc x := if ‸", sales),
        ("r := SALES[calc x := case when YEAR > 1 then cast(‸", sales),
        (
            "r := SALES[calc x := lag(AMOUNT over (partition by ‸",
            sales,
        ),
        ("r := SALES[calc x := unknown, y := ‸", sales),
        ("r := SALES[rename ‸", sales),
        ("r := SALES[sub ‸", sales),
        ("r := SALES[pivot ‸", sales),
        ("r := SALES[aggr x := sum(‸", sales),
        ("r := SALES#‸", sales),
        ("r := setdiff(SALES[filter ‸", sales),
        (
            "define operator f (d dataset, c component) is d#c end operator; r := f(SALES, ‸",
            sales,
        ),
        ("r := sum(SALES group by SHOP, ‸", sales),
        ("r := first_value(SALES over (order by ‸", sales),
        ("r := check_datapoint(SALES, signs components ‸", sales),
        ("r := check(SALES[filter ‸ ] > 0 errorcode \"é\");", sales),
        ("broken := 1 +;\nr := SALES[keep ‸", sales),
        (
            "r := SALES[drop NOTE][calc x := 1][keep ‸",
            "SHOP YEAR AMOUNT x",
        ),
        ("r := SALES[filter YEAR > max(yearly[keep ‸", "YEAR AMOUNT"),
        ("r := later[keep ‸];\nlater := net(yearly);", "YEAR AMOUNT"),
        ("r := later[calc x := ‸\nlater := yearly;", "YEAR AMOUNT"),
        (
            "r := inner_join(SALES as a, SHOPS as b filter ‸",
            "SHOP YEAR AMOUNT a#NOTE größe m² b#NOTE",
        ),
        (
            "r := inner_join(SALES as a, SHOPS as b calc x := b#‸",
            "SHOP größe m² NOTE",
        ),
        (
            "r := inner_join(SALES as a, SHOPS as b keep b#N‸",
            "SHOP größe m² NOTE",
        ),
        (
            "r := inner_join(SALES, SHOPS using ‸",
            "SHOP YEAR AMOUNT NOTE größe m²",
        ),
        (
            "r := f(yearly);\ndefine operator f (d dataset) is d[filter ‸",
            "YEAR AMOUNT",
        ),
        (
            &format!("define datapoint ruleset d (variable YEAR, NOTE) is when ‸{used}"),
            "YEAR NOTE",
        ),
        (
            &format!(
                "define datapoint ruleset d (variable YEAR, ‸) is YEAR > 0 end datapoint ruleset;{used}"
            ),
            sales,
        ),
        ("r := SALES[keep NOTE] + ‸", ""),
    ] {
        let items = editor.at_cursor("completion", MAIN, text);
        assert_eq!(labels(&items, FIELD).join(" "), expected, "{text}");
    }
}

#[test]
fn each_place_gets_the_kinds_of_word_that_fit() {
    let mut editor = editor();
    let items = editor.at_cursor("completion", MAIN, "r := 1 + ‸\nlater := 1;");
    assert_eq!(
        labels(&items, STRUCT),
        ["yearly", "later", "SALES", "SHOPS", "rate"]
    );
    let operators = labels(&items, FUNCTION);
    assert!(
        ["net", "substr", "inner_join", "check_hierarchy"]
            .iter()
            .all(|name| operators.contains(name))
    );
    assert_eq!(
        labels(&items, KEYWORD),
        ["not", "if", "case", "true", "false", "null"]
    );

    let items = editor.at_cursor("completion", MAIN, "r := SALES[keep ‸");
    assert_eq!(items.as_array().unwrap().len(), 4);
    assert_eq!(items[2]["detail"], "Measure, Number");
    let items = editor.at_cursor("completion", MAIN, "r := check_datapoint(SALES, ‸");
    assert_eq!(
        (labels(&items, CLASS), items.as_array().unwrap().len()),
        (vec!["signs"], 1)
    );
    let items = editor.at_cursor("completion", MAIN, "r := SALES[‸");
    assert_eq!(
        labels(&items, KEYWORD).join(" "),
        "filter calc aggr keep drop rename sub pivot unpivot"
    );
    let items = editor.at_cursor("completion", MAIN, "r := sum(SALES g‸");
    assert!(
        ["group", "over", "and"]
            .iter()
            .all(|word| labels(&items, KEYWORD).contains(word)),
        "{items}"
    );
    let items = editor.at_cursor("completion", MAIN, "r := SALES[calc ‸");
    assert_eq!(
        labels(&items, KEYWORD),
        ["identifier", "measure", "attribute", "viral"]
    );
    let items = editor.at_cursor("completion", MAIN, "r := cast(1, ‸");
    assert!(
        ["string", "time_period"]
            .iter()
            .all(|word| labels(&items, KEYWORD).contains(word)),
        "{items}"
    );
    let items = editor.at_cursor(
        "completion",
        MAIN,
        "r := inner_join(SALES as a, SHOPS keep ‸",
    );
    assert_eq!(labels(&items, MODULE), ["a", "SHOPS"]);
    let items = editor.at_cursor("completion", MAIN, "r := 1;\n‸");
    assert!(
        labels(&items, KEYWORD).contains(&"define operator") && labels(&items, STRUCT).is_empty()
    );

    // A definition that nothing uses has no components yet, only its own names.
    let items = editor.at_cursor(
        "completion",
        MAIN,
        "define operator f (x integer, y string) is x + ‸",
    );
    assert_eq!(labels(&items, VARIABLE), ["x", "y"]);
    let items = editor.at_cursor(
        "completion",
        MAIN,
        "define datapoint ruleset d (variable A, B as b) is A > 0; ‸",
    );
    assert_eq!(labels(&items, VARIABLE), ["A", "b"]);

    for text in [
        "r := 1; // SAL‸",
        "r := /* ‸ */ 1;",
        "r := \"SAL‸\";",
        "r := \"SAL‸",
        "r := 12‸",
    ] {
        assert_eq!(
            editor.at_cursor("completion", MAIN, text),
            json!([]),
            "{text}"
        );
    }
}

#[test]
fn an_item_replaces_what_was_typed_and_is_quoted_if_need_be() {
    let mut editor = editor();
    for (text, replaced) in [
        ("/*😀*/ r := SHOPS[keep gr‸];", "0:23-0:25"),
        ("/*😀*/ r := SHOPS[keep 'grö‸", "0:23-0:27"),
        ("/*😀*/ r := SHOPS[keep 'grö‸'];", "0:23-0:28"),
    ] {
        let edit = editor.at_cursor("completion", MAIN, text)[1]["textEdit"].take();
        assert_eq!(
            (range(&edit["range"]).as_str(), &edit["newText"]),
            (replaced, &json!("'größe m²'")),
            "{text}"
        );
    }
}
