use vtl_model::{Role, ScalarType, Value};
use vtl_parser::ast::*;
use vtl_parser::parse_query;

use crate::{TOUR, expr, script, statement, without_spans};

/// The expression with brackets around each operation.
fn grouped(text: &str) -> String {
    fn show(expr: &Expr, text: &str) -> String {
        let operands: Vec<&Expr> = match &expr.kind {
            ExprKind::Unary { operand, .. } | ExprKind::Postfix { operand, .. } => vec![operand],
            ExprKind::Binary { first, rest } => [&**first]
                .into_iter()
                .chain(rest.iter().map(|(_, e)| e))
                .collect(),
            ExprKind::Conditional {
                branches,
                otherwise,
                ..
            } => branches
                .iter()
                .flat_map(|(condition, result)| [condition, result])
                .chain([&**otherwise])
                .collect(),
            _ => return text[expr.span.range()].to_owned(),
        };
        let (mut shown, mut end) = ("(".to_owned(), expr.span.range().start);
        for operand in operands {
            shown += &text[end..operand.span.range().start];
            shown += &show(operand, text);
            end = operand.span.range().end;
        }
        shown + &text[end..expr.span.range().end] + ")"
    }
    show(&expr(text), &format!("r := {text}"))
}

fn clause(text: &str) -> Clause {
    match &expr(&format!("DS[{text}]")).kind {
        ExprKind::Postfix { steps, .. } => match &steps[0].kind {
            StepKind::Clause(clause) => clause.clone(),
            other => panic!("{other:?}"),
        },
        other => panic!("{other:?}"),
    }
}

#[test]
fn precedence() {
    for (text, expected) in [
        (
            "a or b and c = d + e * -f#g",
            "(a or (b and (c = (d + (e * (-(f#g)))))))",
        ),
        (
            "a * b + c = d and e xor f",
            "(((((a * b) + c) = d) and e) xor f)",
        ),
        ("a - b + c || d", "(a - b + c || d)"),
        ("a + b * c / d - e", "(a + (b * c / d) - e)"),
        ("not a = b", "((not a) = b)"),
        ("- not + a", "(- not + a)"),
        (
            "a + 1 in {2} = b not_in codes and c",
            "(((a + 1) in {2} = b not_in codes) and c)",
        ),
        ("a<-5", "(a<(-5))"),
        ("2020-12-14", "(2020-12-14)"),
        (
            "DS[filter x]#Me[rename Me to M]",
            "(DS[filter x]#Me[rename Me to M])",
        ),
        (
            "1 + if c then 2 else 3 * 4",
            "(1 + (if c then 2 else (3 * 4)))",
        ),
        (
            "if a then 1 else if b then 2 else 3",
            "(if a then 1 else if b then 2 else 3)",
        ),
        (
            "if a then if b then 1 else 2 else 3",
            "(if a then (if b then 1 else 2) else 3)",
        ),
        (
            "case when a then 1 when b then 2 else if c then 3 else 4",
            "(case when a then 1 when b then 2 else (if c then 3 else 4))",
        ),
    ] {
        assert_eq!(grouped(text), expected);
    }
}

#[test]
fn each_symbol_is_its_operator() {
    use {BinaryOperator::*, Comparison::*};
    let comparisons = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual]
        .map(|c| (c.symbol(), Compare(c)));
    let symbols = [
        ("*", Multiply),
        ("/", Divide),
        ("+", Add),
        ("-", Subtract),
        ("||", Concat),
    ];
    let words = [
        ("in", In),
        ("not_in", NotIn),
        ("and", And),
        ("or", Or),
        ("xor", Xor),
    ];
    for (text, operator) in comparisons.into_iter().chain(symbols).chain(words) {
        assert!(
            matches!(&expr(&format!("a {text} b")).kind, ExprKind::Binary { rest, .. } if rest[0].0 == operator)
        );
    }
    for expected in AggregateFunction::ALL {
        let call = expr(&format!("{}(a)", expected.name()));
        assert!(matches!(call.kind, ExprKind::Aggregate { function, .. } if function == expected));
    }
}

#[test]
fn other_spellings_give_the_same_tree() {
    let assignments = [
        (
            "left_join(a, b using k, filter x, calc y := x, keep y)",
            "left_join(a, b using k filter x calc y := x keep y)",
        ),
        (
            "lag(m, 1 0 over (order by t))",
            "lag(m, 1, 0 over (order by t asc))",
        ),
        (
            r#"eval(f(a, _), language "SQL", returns integer)"#,
            r#"eval(f(a, _) language "SQL" returns integer)"#,
        ),
        (r#"time_agg("A", _, m)"#, r#"time_agg("A", m)"#),
        ("exists_in(a, b, all)", "exists_in(a, b)"),
        ("fill_time_series(a, all)", "fill_time_series(a)"),
    ];
    for (other, usual) in assignments {
        assert_eq!(
            without_spans(&expr(other)),
            without_spans(&expr(usual)),
            "{other}"
        );
    }
    let definitions = [
        (
            "operator f() is 1; end define operator",
            "operator f() is 1 end operator",
        ),
        (
            "operator f(r datapoint_on_variables (a * b), h hierarchical_on_variables g (t)) is 1 end operator",
            "operator f(r datapoint_on_variables {a * b}, h hierarchical_on_variables {g (t)}) is 1 end operator",
        ),
        (
            "datapoint ruleset r (valuedomain d A) is A errorlevel NULL; end datapoint ruleset",
            "datapoint ruleset r (valuedomain d as A) is A errorlevel null end datapoint ruleset",
        ),
        (
            "hierarchical ruleset h (variable condition t u rule g) is A = + B C end hierarchical ruleset",
            "hierarchical ruleset h (variable condition t as u rule g) is A = B + C end hierarchical ruleset",
        ),
    ];
    for (other, usual) in definitions {
        let [other, usual] =
            [other, usual].map(|text| without_spans(&statement(&format!("define {text}"))));
        assert_eq!(other, usual);
    }
}

#[test]
fn keywords_are_names_where_they_cannot_be_keywords() {
    let Clause::Calc(items) =
        clause("calc measure := count, viral attribute time := length, attribute a#rule := 1")
    else {
        panic!()
    };
    let targets: Vec<_> = items
        .iter()
        .map(|item| (item.role, item.target.name.text.as_str()))
        .collect();
    assert_eq!(
        targets,
        [
            (None, "measure"),
            (Some(Role::ViralAttribute), "time"),
            (Some(Role::Attribute), "rule")
        ]
    );
    let text = "aggregate := check(errorlevel > 3 errorcode errorcode imbalance imbalance all)[keep data, first, sub]";
    assert!(
        matches!(statement(text), StatementKind::Assignment { target, .. } if target.text == "aggregate")
    );
}

#[test]
fn the_second_argument_of_time_agg_is_a_frequency_or_the_operand() {
    for (arguments, expected) in [
        ("freq", (false, false, None)),
        (r#""A", "M""#, (true, false, None)),
        (r#""A", "2020M1""#, (false, true, None)),
        (r#""A", "M" || x"#, (false, true, None)),
        (r#""A", last"#, (false, false, Some(false))),
        (r#""A", last, first"#, (false, true, Some(true))),
        (r#""A", "M", m, first"#, (true, true, Some(true))),
    ] {
        let ExprKind::TimeAgg(call) = &expr(&format!("time_agg({arguments})")).kind else {
            panic!()
        };
        assert_eq!(
            (call.from.is_some(), call.operand.is_some(), call.first),
            expected,
            "{arguments}"
        );
    }
}

#[test]
fn rule_is_a_component_or_an_input_mode() {
    for (options, component, input) in [
        ("rule Id", Some("Id"), None),
        ("rule", None, Some(HierarchyInput::Rule)),
        ("rule all", None, Some(HierarchyInput::Rule)),
        (
            "condition a, b rule Id non_zero rule computed",
            Some("Id"),
            Some(HierarchyInput::Rule),
        ),
    ] {
        let ExprKind::Hierarchy(call) = &expr(&format!("hierarchy(DS, h {options})")).kind else {
            panic!()
        };
        assert_eq!(
            (
                call.rule.as_ref().map(|rule| rule.name.text.as_str()),
                call.input
            ),
            (component, input)
        );
    }
}

#[test]
fn groupings() {
    let grouping = |text| match clause(&format!("aggr m := sum(a) / sum(b) {text}")) {
        Clause::Aggr(
            _,
            Grouping {
                keys,
                conversion,
                having,
            },
        ) => (keys, conversion.is_some(), having.is_some()),
        other => panic!("{other:?}"),
    };
    assert_eq!(grouping(""), (GroupKeys::None, false, false));
    assert_eq!(
        grouping("group all having count() > 1"),
        (GroupKeys::All, false, true)
    );
    assert_eq!(
        grouping("group all substr(Id, 1, 2)"),
        (GroupKeys::All, true, false)
    );
    assert!(
        matches!(grouping("group by a, d#b"), (GroupKeys::By(keys), false, false) if keys[1].alias.is_some())
    );
    assert!(matches!(
        grouping(r#"group except a time_agg("A")"#),
        (GroupKeys::Except(_), true, false)
    ));
}

#[test]
fn windows() {
    let analytic = |text: &str| match &expr(text).kind {
        ExprKind::Analytic(call) => call.clone(),
        other => panic!("{other:?}"),
    };
    let call = analytic(
        "count(over (partition except all order by a desc, b range between 0.5 preceding and unbounded following))",
    );
    assert_eq!(
        (call.arguments.len(), &call.partition),
        (0, &Partition::ExceptAll)
    );
    assert_eq!(
        call.order
            .iter()
            .map(|(_, descending)| *descending)
            .collect::<Vec<_>>(),
        [true, false]
    );
    assert!(matches!(
        call.window,
        Some(Window {
            range: true,
            from: Limit::Preceding(_),
            to: Limit::UnboundedFollowing,
            ..
        })
    ));
    let call = analytic(
        "sum(m over (partition by data data points between current data point and n following))",
    );
    assert!(matches!(call.partition, Partition::By(_)));
    assert!(matches!(
        call.window,
        Some(Window {
            range: false,
            from: Limit::Current,
            to: Limit::Following(_),
            ..
        })
    ));
}

#[test]
fn code_items_keep_their_text() {
    let text = "define hierarchical ruleset h (variable rule c) is 01 <> -1.10 + 1E3 [t > 1] - 'A-1' errorlevel -2 \
        end hierarchical ruleset";
    let StatementKind::HierarchicalRuleset(ruleset) = statement(text) else {
        panic!()
    };
    let Rule { body, error, .. } = &ruleset.rules[0];
    assert_eq!(
        (body.left.text.as_str(), body.comparison),
        ("01", Comparison::NotEqual)
    );
    let terms: Vec<_> = body
        .right
        .iter()
        .map(|t| (t.negative, t.item.text.as_str(), t.condition.is_some()))
        .collect();
    assert_eq!(
        terms,
        [
            (true, "1.10", false),
            (false, "1E3", true),
            (true, "A-1", false)
        ]
    );
    assert_eq!(
        error.level.as_ref().unwrap().kind,
        ExprKind::Literal(Value::Integer(-2))
    );
}

#[test]
fn and_binds_tighter_in_a_propagation() {
    let text = "define viral propagation p (valuedomain d) is when 1 or -2 and NULL then 3; aggregate max; else 4 \
        end viral propagation";
    let StatementKind::ViralPropagation(propagation) = statement(text) else {
        panic!()
    };
    let PropagationClause::When { condition, .. } = &propagation.clauses[0].0 else {
        panic!()
    };
    let values: Vec<Vec<_>> = condition
        .iter()
        .map(|all| all.iter().map(|(value, _)| value.clone()).collect())
        .collect();
    assert_eq!(
        values,
        [
            vec![Value::Integer(1)],
            vec![Value::Integer(-2), Value::Null]
        ]
    );
    assert_eq!(
        propagation.clauses[1].0,
        PropagationClause::Aggregate(AggregateFunction::Max)
    );
}

#[test]
fn parameter_types() {
    let statements = script(TOUR).statements;
    let [
        StatementKind::Operator(scaled),
        StatementKind::Operator(screened),
    ] = [0, 1].map(|at| &statements[at].kind)
    else {
        panic!()
    };
    let TypeKind::Scalar(x) = &scaled.parameters[0].data_type.kind else {
        panic!()
    };
    assert_eq!(
        (&x.name, x.constraint.is_some(), x.nullable),
        (&TypeName::Basic(ScalarType::Number), true, Some(false))
    );
    let TypeKind::Dataset(components) = &screened.parameters[0].data_type.kind else {
        panic!()
    };
    assert!(matches!(
        components[..],
        [
            (_, Multiplicity::Named(_)),
            (_, Multiplicity::OneOrMore),
            (_, Multiplicity::Any)
        ]
    ));
    assert!(matches!(
        screened.parameters[2].default.as_ref().unwrap().kind,
        ExprKind::Set(_)
    ));
    let TypeKind::Ruleset(RulesetSpec::Hierarchical {
        on,
        rule,
        conditions,
    }) = &screened.parameters[4].data_type.kind
    else {
        panic!()
    };
    assert_eq!(
        (*on, rule.as_ref().unwrap().text.as_str(), conditions.len()),
        (Some(SignatureKind::ValueDomain), "area", 2)
    );
}

#[test]
fn a_query_may_end_in_a_bare_expression() {
    for (query, as_script) in [
        ("a + 1", "result := a + 1"),
        ("a := 1; a = 1;", "a := 1; result := a = 1"),
        ("a < -1", "result := a < -1"),
        ("a <- 1", "a <- 1"),
    ] {
        let parsed = parse_query(query, 0, "result");
        assert_eq!(parsed.errors, []);
        assert_eq!(
            without_spans(&parsed.script),
            without_spans(&script(as_script))
        );
    }
    let message = |query| {
        parse_query(query, 0, "result").errors[0]
            .message()
            .to_owned()
    };
    assert_eq!(
        message("a; b"),
        "only the last statement may be a bare expression"
    );
    assert_eq!(
        message(" "),
        "expected an expression, but the query is empty"
    );
}
