use vtl_model::codes;
use vtl_parser::ast::{ExprKind, StatementKind};
use vtl_parser::{MAX_SCRIPT_BYTES, format, parse};

use crate::{expr, script, statement};

fn on_small_stack(test: fn()) {
    std::thread::Builder::new()
        .stack_size(2 << 20)
        .spawn(test)
        .unwrap()
        .join()
        .unwrap();
}

/// What goes before and after an expression to put it one level deeper.
const NESTINGS: &[(&str, &str)] = &[
    ("(", ")"),
    ("a or a and a = a + a * -(", ")#m"),
    ("f(_, ", ")"),
    ("a in {", "}"),
    ("a[filter ", "]"),
    ("a[calc measure m := ", "]"),
    ("a[aggr m := 1 group all ", "]"),
    ("a[sub i = ", "]"),
    ("if ", " then 1 else 2"),
    ("if a then ", " else 2"),
    ("if a then 1 else if b then ", " else 2"),
    ("if a then 1 else -", ""),
    ("case when a then 1 else ", ""),
    ("(if a then 1 else ", ")"),
    ("sum(", ")"),
    ("sum(", " over ())"),
    ("sum(a group by i having ", ")"),
    ("lag(a, 1 ", " over ())"),
    ("first_value(", " over ())"),
    ("inner_join(", " as b)"),
    ("left_join(a, b apply ", " keep m)"),
    ("cast(", ", string)"),
    ("time_agg(f, ", ")"),
    ("exists_in(a, ", ")"),
    ("fill_time_series(", ")"),
    ("string_distance(hamming, a, ", ")"),
    ("check(a imbalance ", ")"),
    ("check_datapoint(", ", d)"),
    ("check_hierarchy(", ", h)"),
];

/// These take two brackets for each level.
const DOUBLE_NESTINGS: &[(&str, &str)] = &[
    ("eval(f(", "))"),
    ("eval(f() returns integer [", "])"),
    (
        "sum(a over (range between ",
        " preceding and current data point))",
    ),
    ("full_join(a, b using k, nvl(i, ", "))"),
];

fn nested((before, after): (&str, &str), depth: usize, core: &str) -> String {
    format!(
        "r := {}{core}{}; s := 1;",
        before.repeat(depth),
        after.repeat(depth)
    )
}

#[test]
fn nesting_works_up_to_the_limit_and_is_refused_past_it() {
    on_small_stack(|| {
        let singles = NESTINGS.iter().map(|&nesting| (nesting, 500));
        for (nesting, depth) in singles.chain(DOUBLE_NESTINGS.iter().map(|&nesting| (nesting, 250)))
        {
            // The `()` of `over ()` is itself a level.
            let depth = depth - usize::from(nesting.1.contains("()"));
            let text = nested(nesting, depth, "a");
            let tree = script(&text);
            assert!(tree == tree.clone());
            assert!(format!("{tree:?}").len() > depth);
            assert!(format(&text).is_ok(), "{nesting:?}");

            let parsed = parse(&nested(nesting, depth + 1, "a"), 0);
            let [error] = &parsed.errors[..] else {
                panic!("{nesting:?}: {:?}", parsed.errors)
            };
            assert_eq!(error.code(), codes::SCRIPT_LIMIT, "{nesting:?}");
            assert!(
                error
                    .message()
                    .ends_with("nest deeper than the limit of 500")
            );
            assert!(matches!(
                parsed.script.statements[1].kind,
                StatementKind::Assignment { .. }
            ));
        }
    });
}

/// If any level were read twice, this would never finish.
#[test]
fn an_error_deep_inside_is_found_once() {
    on_small_stack(|| {
        for &nesting in NESTINGS.iter().chain(DOUBLE_NESTINGS) {
            let errors = parse(
                &nested(
                    nesting,
                    if NESTINGS.contains(&nesting) {
                        400
                    } else {
                        200
                    },
                    "a ?",
                ),
                0,
            )
            .errors;
            assert_eq!(
                errors.iter().map(|error| error.code()).collect::<Vec<_>>(),
                [codes::BAD_TOKEN],
                "{nesting:?}"
            );
        }
    });
}

#[test]
fn long_chains_are_flat() {
    const TERMS: usize = 10_000;
    on_small_stack(|| {
        let chains = [
            ("", "a + ", "a"),
            ("", "a = 1 or ", "a"),
            ("", "not ", "a"),
            ("a", "[keep m]", ""),
        ];
        let conditionals = [
            ("", "if a then 1 else ", "2"),
            ("case ", "when a then 1 ", "else 2"),
        ];
        for (start, term, end) in chains
            .into_iter()
            .chain(conditionals)
            .chain([("f(", "1, ", "1)")])
        {
            let text = format!("{start}{}{end}", term.repeat(TERMS));
            let length = match &expr(&text).kind {
                ExprKind::Binary { rest, .. } => rest.len(),
                ExprKind::Unary { operators, .. } => operators.len(),
                ExprKind::Postfix { steps, .. } => steps.len(),
                ExprKind::Conditional { branches, .. } => branches.len(),
                ExprKind::Call { arguments, .. } => arguments.len() - 1,
                other => panic!("{other:?}"),
            };
            assert_eq!(length, TERMS, "{term}");
            assert!(format(&format!("r := {text}")).is_ok(), "{term}");
        }
        let ExprKind::Binary { rest, .. } =
            &expr(&format!("a in {{{}1}}", "1, ".repeat(TERMS))).kind
        else {
            panic!()
        };
        assert!(matches!(&rest[0].1.kind, ExprKind::Set(members) if members.len() == TERMS + 1));

        let (terms, rules) = (" + B".repeat(TERMS), "; A = B".repeat(TERMS));
        let text = format!(
            "define hierarchical ruleset h (variable rule c) is A ={terms}{rules} end hierarchical ruleset"
        );
        let StatementKind::HierarchicalRuleset(ruleset) = statement(&text) else {
            panic!()
        };
        assert_eq!(
            (ruleset.rules[0].body.right.len(), ruleset.rules.len()),
            (TERMS, TERMS + 1)
        );
    });
}

#[test]
fn a_script_may_have_16_mib() {
    let mut text = format!("r := 1; //{}", "x".repeat(MAX_SCRIPT_BYTES - 10));
    assert_eq!(parse(&text, 0).errors, []);
    text.push('x');
    assert_eq!(
        parse(&text, 0).errors[0].message(),
        "the script has 16777217 bytes, and the limit is 16 MiB"
    );
}

#[test]
fn errors_stop_at_a_thousand() {
    let codes = |count| {
        parse(&"r := ?;".repeat(count), 0)
            .errors
            .iter()
            .map(|error| error.code())
            .collect::<Vec<_>>()
    };
    assert_eq!(codes(1000), [codes::BAD_TOKEN; 1000]);
    assert_eq!(codes(5000)[999..], [codes::BAD_TOKEN, codes::SCRIPT_LIMIT]);
}
