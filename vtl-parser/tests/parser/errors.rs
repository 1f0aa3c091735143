use vtl_model::Diagnostic;
use vtl_parser::ast::StatementKind;
use vtl_parser::parse;

#[track_caller]
fn only_error(text: &str) -> Diagnostic {
    let mut errors = parse(text, 0).errors;
    assert_eq!(errors.len(), 1, "{text}: {errors:#?}");
    errors.remove(0)
}

/// Each statement's name, with `!` if it is invalid; then the text at each error.
fn outcome(text: &str) -> (String, Vec<&str>) {
    let parsed = parse(text, 0);
    let names = parsed
        .script
        .statements
        .iter()
        .map(|statement| match &statement.kind {
            StatementKind::Invalid { name } => {
                format!("{}!", name.as_ref().map_or("", |name| &name.text))
            }
            StatementKind::Assignment { target, .. } => target.text.clone(),
            _ => "define".to_owned(),
        });
    let places = parsed
        .errors
        .iter()
        .map(|error| &text[error.span().unwrap().range()])
        .collect();
    (names.collect::<Vec<_>>().join(" "), places)
}

#[test]
fn messages_name_the_cause() {
    for (text, place, message) in [
        ("r := a +;", ";", "expected an expression, but found `;`"),
        ("r := -;", ";", "expected an expression, but found `;`"),
        (
            "r := f(a b);",
            "b",
            "expected an operator, `,` or `)`, but found `b`",
        ),
        (
            "r := (a",
            "",
            "expected an operator or `)`, but found the end of the script",
        ),
        ("a + 1;", "+", "expected `:=` or `<-`, but found `+`"),
        ("r < - 1;", "<", "expected `:=` or `<-`, but found `<`"),
        (
            "r := a[keep];",
            "]",
            "expected a component's name, but found `]`",
        ),
        ("r := _;", "_", "expected an expression, but found `_`"),
        (
            "r := a in {};",
            "}",
            "expected an expression, but found `}`",
        ),
        (
            "r := lag(m, 1 -2 over ());",
            "1 -2",
            "one offset, or an offset and a default",
        ),
        ("r := sum();", ")", "expected an expression, but found `)`"),
        (
            "r := check(a computed);",
            "computed",
            "`imbalance`, `invalid`, `all` or `)`, but found `computed`",
        ),
        (
            "r := check_hierarchy(a, h rule non_null);",
            "non_null",
            "expected a component's name",
        ),
        ("r := \"open;", "\"", "this string has no closing `\"`"),
        ("r := ‘open;", "‘", "this quoted name has no closing `'`"),
        (
            "r := 1; /* open",
            "/*",
            "this comment is never closed with `*/`",
        ),
        (
            "r := a\u{200b};",
            "\u{200b}",
            "the character U+200B is not allowed here",
        ),
        (
            "r := 9223372036854775808;",
            "9223372036854775808",
            "this Integer does not fit in 64 bits",
        ),
        ("r := 1E19;", "1E19", "this Integer does not fit in 64 bits"),
        ("r := 1.0E999;", "1.0E999", "this Number is too large"),
        (
            r"ns\r := 1;",
            r"ns\r",
            "a name with a namespace can be read, but not assigned to",
        ),
        (
            "r := a in DS#Id;",
            "DS",
            "`#` cannot be applied to the right side of `in`",
        ),
        (
            "r := cross_join(a, b using Id);",
            "Id",
            "`cross_join` takes no `using`",
        ),
        (
            "r := inner_join(a, b using k, nvl(Id, 0));",
            "Id",
            "only `left_join` and `full_join` take `nvl`",
        ),
        (
            "r := inner_join(a keep x drop y);",
            "drop y",
            "a join takes only one `keep` or `drop` clause",
        ),
        (
            "r := inner_join(a apply a calc y := 1);",
            "calc y := 1",
            "only one `apply`, `calc` or `aggr` clause",
        ),
        (
            "r := inner_join(a keep x filter y);",
            "filter y",
            "in a join, `filter` must come before `keep` or `drop`",
        ),
        (
            "define operator f(g integer -> string) is 1 end operator",
            "integer",
            "an operator cannot be a parameter",
        ),
        (
            "define operator f(g integer * string) is 1 end operator",
            "integer",
            "a product of types",
        ),
        (
            "define operator f(g list<string>) is 1 end operator",
            "list",
            "a list type",
        ),
        (
            "define operator f(g dataset_ts) is 1 end operator",
            "dataset_ts",
            "`dataset_ts` cannot be declared",
        ),
        (
            "define hierarchical ruleset h (variable rule c) is A B end hierarchical ruleset",
            "B",
            "expected `=`, `<>`",
        ),
        (
            "define datapoint ruleset d (variable a) is end datapoint ruleset",
            "end",
            "an expression, but found `end`",
        ),
    ] {
        let error = only_error(text);
        assert_eq!(&text[error.span().unwrap().range()], place, "{text}");
        assert!(error.message().contains(message), "{text}: {error}");
    }
}

#[test]
fn slips_get_a_hint() {
    for (text, hint) in [
        ("inner_join(a, b using [Id_1, Id_2])", "without brackets"),
        ("a[filter x is null]", "`isnull(x)`"),
        ("a[x := 1]", "starts with `calc`"),
        ("a[x > 1]", "starts with `filter`"),
        ("a[filter x > 1, keep x]", "holds one clause"),
        ("a[calc x = 1]", "`:=` assigns"),
        ("a[aggr n := count() group by Id)]", "opened with `[`"),
        ("a)", "closes nothing"),
        ("check_datapoint(a, d output invalid)", "without `output`"),
        ("a == b", "one `=`"),
        ("a != b", "`<>`"),
        ("a AND b", "lower case: `and`"),
        ("IF a THEN b ELSE c", "lower case: `if`"),
        ("SUM(a group by b)", "meant to be `sum`"),
        ("innerjoin(a as b)", "meant to be `inner_join`"),
        ("a[fitler x]", "did you mean `filter`?"),
        ("a not in {1}", "`not_in`"),
        ("a in (1, 2)", "takes braces"),
        ("a[keep group]", "`'group'`"),
        ("a[keep \"unit price\"]", "single quotes"),
        ("größe", "single quotes"),
        (".5", "a 0 before the point"),
        ("if a then b", "need an `else`"),
        ("case when a then b else c end", "no closing `end`"),
        ("sum(a) group by b", "inside the call"),
        ("a\nb := 1", "`;` missing"),
    ] {
        let error = only_error(&format!("r := {text};"));
        assert!(
            error.help().is_some_and(|help| help.contains(hint)),
            "{text}: {error}"
        );
    }
}

#[test]
fn labels_point_at_what_was_left_open() {
    let label = |text| only_error(text).labels()[0].span.range();
    assert_eq!(label("r := f(a, (b) ;"), 6..7);
    assert_eq!(label("r := \"a;\ns := \"b;"), 5..15);
}

#[test]
fn reading_goes_on_after_a_faulty_statement() {
    for (text, names, places) in [
        (
            "a := (1 + ; b := 2; c <- 3 4 5; := 6; d := 7",
            "a! b c! ! d",
            vec![";", "4", ":="],
        ),
        (
            "a = 1; b := ? ? ?;; c := 1",
            "a! b! ! c",
            vec!["=", "?", ";"],
        ),
        ("a := 1\nb := 2\nc := 3;", "a! b! c", vec!["b", "c"]),
        ("a := x +\nb := 2;", "a! b", vec![":="]),
        ("a := x[calc\n p := ,\n q := 1];\nb := 2", "a! b", vec![","]),
        (
            "a := f(\ndefine operator f() is 1 end operator;",
            "a! define",
            vec!["define"],
        ),
    ] {
        assert_eq!(outcome(text), (names.to_owned(), places), "{text}");
    }
}

#[test]
fn reading_goes_on_inside_and_after_a_faulty_definition() {
    for (definition, places) in [
        (
            "datapoint ruleset d (variable a) is a > ; a < 1; when a a; a + end datapoint ruleset",
            vec![";", "a", "end"],
        ),
        (
            "datapoint ruleset d (a) is a > 0; a ? 1 end datapoint ruleset",
            vec!["a", "?"],
        ),
        (
            "datapoint ruleset d (variable a) a > 0; a < 1 end datapoint ruleset",
            vec!["a"],
        ),
        (
            "datapoint ruleset d (variable a) is a > 0; a < 1",
            vec!["after"],
        ),
        ("datapoint ruleset d (variable a) is a > 0; end", vec![";"]),
        (
            "datapoint ruleset d (variable a) is a > 0; end hierarchical ruleset",
            vec!["hierarchical"],
        ),
        (
            "datapoint ruleset d (variable a) is case when a then a else a end; a end datapoint ruleset",
            vec!["end"],
        ),
        (
            "hierarchical ruleset d (variable rule c) is A := B; C = D\nE = F end hierarchical ruleset",
            vec![":=", "E"],
        ),
        (
            "ruleset d (variable a) is a > 0; a < 1 end datapoint ruleset",
            vec!["ruleset"],
        ),
        (
            "viral propagation d (variable a) is when a then 1; else end viral propagation",
            vec!["a", "end"],
        ),
        ("operator d(x) is x; end define operator", vec![")"]),
        (
            "operator d(x integer) is y := x; y end operator",
            vec![":="],
        ),
        ("operator d(x integer) is x", vec![";"]),
    ] {
        let text = format!("before := 1; define {definition}; after := 2; last := ];");
        let places = [places, vec!["]"]].concat();
        assert_eq!(
            outcome(&text),
            ("before d! after last!".to_owned(), places),
            "{definition}"
        );
    }
}
