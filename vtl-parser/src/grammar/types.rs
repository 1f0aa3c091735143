//! Data types, as parameters and results declare them.

use chumsky::prelude::*;
use vtl_model::ScalarType;

use super::expression::set;
use super::reader::{Syntax, checked, described, refusal, spanned, token, token_of};
use super::terms::{between, list, name, name_if, or_empty, parenthesized, role, separated};
use crate::ast::{
    ComponentSpec, Expr, Multiplicity, Name, RulesetSpec, ScalarSpec, SignatureKind, Type,
    TypeKind, TypeName,
};

const BASIC: &[(&str, ScalarType)] = &[
    ("string", ScalarType::String),
    ("integer", ScalarType::Integer),
    ("number", ScalarType::Number),
    ("boolean", ScalarType::Boolean),
    ("date", ScalarType::Date),
    ("time_period", ScalarType::TimePeriod),
    ("time", ScalarType::Time),
    ("duration", ScalarType::Duration),
];

/// A name that is not the `default` after a parameter's type.
fn domain<'a>() -> Syntax<'a, Name> {
    name_if("a name", |place| {
        place.is_name(0) && place.text(0) != "default"
    })
    .boxed()
}

pub(super) fn type_name<'a>() -> Syntax<'a, TypeName> {
    let basic = token_of(BASIC).map(TypeName::Basic);
    described(
        "a type",
        choice((
            token("scalar").to(TypeName::Any),
            basic,
            domain().map(TypeName::Domain),
        ))
        .boxed(),
    )
}

pub(super) fn data_type<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, Type> {
    let scalar = scalar(expr);
    let element = between("<", scalar.clone(), ">").or_not();
    let component = token("component")
        .to(None)
        .or(role().map(Some))
        .then(element.clone())
        .map(|(role, data_type)| ComponentSpec { role, data_type })
        .boxed();
    let repetition = token("+")
        .to(Multiplicity::OneOrMore)
        .or(token("*").to(Multiplicity::Any))
        .or_not();
    let unnamed = token("_")
        .ignore_then(repetition)
        .map(|repetition| repetition.unwrap_or(Multiplicity::One));
    let constraints = list(
        component
            .clone()
            .then(unnamed.or(name().map(Multiplicity::Named)))
            .boxed(),
    );
    let kind = choice((
        token("set").ignore_then(element).map(TypeKind::Set),
        token("dataset")
            .ignore_then(or_empty(between("{", constraints, "}")))
            .map(TypeKind::Dataset),
        component.map(TypeKind::Component),
        ruleset().map(TypeKind::Ruleset),
        scalar.map(TypeKind::Scalar),
    ));
    checked(
        spanned(described("a type", kind.boxed())),
        |(kind, span), reader| {
            let after = reader.place();
            match (after.text(-1), after.text(0), after.text(1)) {
                (_, "-", ">") => Err(refusal(
                    span,
                    "an operator cannot be a parameter or a result",
                )),
                (_, "*", _) => Err(refusal(span, "a product of types cannot be declared")
                    .with_help("declare one parameter for each part")),
                ("list", "<", _) => {
                    Err(refusal(span, "a list type cannot be declared").with_help("use `set<...>`"))
                }
                _ => Ok(Type { kind, span }),
            }
        },
    )
}

fn scalar<'a>(expr: &Syntax<'a, Expr>) -> Syntax<'a, ScalarSpec> {
    let name = checked(type_name(), |name, _| match name {
        TypeName::Domain(Name {
            text,
            quoted: false,
            span,
        }) if text == "dataset_ts" => {
            Err(refusal(span, "the type `dataset_ts` cannot be declared")
                .with_help("use `dataset`"))
        }
        name => Ok(name),
    });
    let constraint = between("[", expr.clone(), "]").or(set(expr)).or_not();
    let nullable = token("null")
        .to(true)
        .or(token("not").then(token("null")).to(false))
        .or_not();
    group((name, constraint, nullable))
        .map(|(name, constraint, nullable)| ScalarSpec {
            name,
            constraint,
            nullable,
        })
        .boxed()
}

fn ruleset<'a>() -> Syntax<'a, RulesetSpec> {
    use SignatureKind::{ValueDomain, Variable};
    let product = separated(name().boxed(), token("*"));
    let datapoint = token_of(&[
        ("datapoint_on_valuedomains", ValueDomain),
        ("datapoint_on_variables", Variable),
    ])
    .then(or_empty(enclosed(product.clone())))
    .map(|(on, names)| RulesetSpec::Datapoint {
        on: Some(on),
        names,
    });
    let signature = domain()
        .map(Some)
        .then(or_empty(parenthesized(product)))
        .boxed();
    let hierarchical = token_of(&[
        ("hierarchical_on_valuedomains", ValueDomain),
        ("hierarchical_on_variables", Variable),
    ])
    .then(or_empty(enclosed(signature.clone()).or(signature)))
    .map(|(on, (rule, conditions))| RulesetSpec::Hierarchical {
        on: Some(on),
        rule,
        conditions,
    });
    choice((
        token("ruleset").to(RulesetSpec::Any),
        token("datapoint").to(RulesetSpec::Datapoint {
            on: None,
            names: Vec::new(),
        }),
        token("hierarchical").to(RulesetSpec::Hierarchical {
            on: None,
            rule: None,
            conditions: Vec::new(),
        }),
        datapoint,
        hierarchical,
    ))
    .boxed()
}

fn enclosed<'a, T: 'a>(rule: Syntax<'a, T>) -> Syntax<'a, T> {
    between("{", rule.clone(), "}")
        .or(parenthesized(rule))
        .boxed()
}
