//! The demands of a component's text type and facets.

use vtl_model::operators::Comparison;
use vtl_model::requirement::{PointTest, Requirement};
use vtl_model::time::{Frequency, Period, PeriodStyle};
use vtl_model::{
    Catalog, Component, Dataflow, Diagnostic, Pattern, Role, ScalarType, Structure, Value,
    ValueFormat, codes, counted, whole_match,
};

use super::Found;
use super::constraints::{days_in_words, within};
use crate::publication::spelling::{SdmxSpelling, is_integer_type};
use crate::reference::is_id;

/// One facet of a component.
struct Facet {
    /// The last word of the name of the data set with its failures.
    word: &'static str,
    /// What a value must do, after "must".
    demand: String,
    /// The same after the component's name, as a rule's name.
    rule: String,
    test: PointTest,
}

/// The least and the greatest value of a number: those that are declared, or else those of the text type.
pub(crate) fn bounds(
    format: &ValueFormat,
    text_type: &str,
    data_type: ScalarType,
) -> [Option<Value>; 2] {
    let of_type: [Option<i64>; 2] = match text_type {
        "Short" => [Some(i16::MIN.into()), Some(i16::MAX.into())],
        "Integer" => [Some(i32::MIN.into()), Some(i32::MAX.into())],
        _ => [None, None],
    };
    [
        (&format.min_value, of_type[0]),
        (&format.max_value, of_type[1]),
    ]
    .map(|(declared, of_type)| {
        let declared = declared
            .as_ref()
            .and_then(|text| Value::parse(text, ScalarType::Number));
        declared
            .or(of_type.map(Value::Integer))
            .filter(|_| data_type.is_numeric())
    })
}

/// A pattern of XML Schema, or `None` if ours would mean something else.
pub(crate) fn compile_pattern(pattern: &str) -> Option<Pattern> {
    // It subtracts one class from another, as in `[a-z-[aeiou]]`, which ours would take literally.
    let subtracts = pattern
        .match_indices("-[")
        .any(|(at, _)| pattern[..at].rfind('[') > pattern[..at].rfind(']'));
    whole_match(pattern).ok().filter(|_| !subtracts)
}

pub(super) fn add(
    found: &mut Found,
    catalog: &Catalog,
    dataflow: &Dataflow,
    structure: &Structure,
) {
    for (column, component) in structure.components.iter().enumerate() {
        let name = &component.name;
        let Some(format) = dataflow.formats.get(name) else {
            continue;
        };
        let facets = match component.data_type {
            _ if format.is_multi_valued => Vec::from_iter(of_code_lists(column, format, catalog)),
            ScalarType::String | ScalarType::Integer if component.role != Role::Measure => {
                let mut facets = of_texts(column, component, format, &mut found.warnings);
                facets.extend(of_numbers(column, component, format));
                facets
            }
            ScalarType::String => of_texts(column, component, format, &mut found.warnings),
            time if time.is_time() => of_times(column, component, format),
            _ => of_numbers(column, component, format),
        };
        // Sentinels need not meet the facets, and `#N/A` says that there is no value.
        let sentinels = dataflow.details.sentinels.get(name).into_iter().flatten();
        let reserved = sentinels
            .map(|sentinel| sentinel.value.as_str())
            .chain(["#N/A"]);
        let reserved = reserved.filter_map(|text| Value::parse(text, component.data_type));
        let reserved: std::sync::Arc<[Value]> = reserved.collect();
        found.requirements.extend(facets.into_iter().map(|facet| {
            let test = match reserved.is_empty() {
                true => facet.test,
                false => {
                    PointTest::Any(vec![facet.test, PointTest::Among(column, reserved.clone())])
                }
            };
            Requirement::of_values(
                column,
                format!("{name} {}", facet.rule),
                format!("{name}_{}", facet.word),
                format!("{name} must {}.", facet.demand),
                test,
            )
        }));
    }
}

fn of_texts(
    column: usize,
    component: &Component,
    format: &ValueFormat,
    warnings: &mut Vec<Diagnostic>,
) -> Vec<Facet> {
    let mut facets = Vec::new();
    let lengths = [
        (
            format.min_length,
            Comparison::GreaterOrEqual,
            "at least",
            "short",
        ),
        (
            format.max_length,
            Comparison::LessOrEqual,
            "at most",
            "long",
        ),
    ];
    for (length, comparison, bound, word) in lengths {
        facets.extend(length.map(|length| {
            let characters = counted(length as u64, "character");
            Facet {
                word,
                demand: format!("have {bound} {characters}"),
                rule: format!("has {bound} {characters}"),
                test: PointTest::Length(column, comparison, length),
            }
        }));
    }
    let text_type = format.text_type.as_deref().unwrap_or_default();
    let characters = match text_type {
        "Alpha" => Some(("[A-Za-z]*", "letters")),
        "AlphaNumeric" => Some(("[A-Za-z0-9]*", "letters and digits")),
        "Numeric" => Some(("[0-9]*", "digits")),
        _ => None,
    };
    facets.extend(characters.map(|(pattern, words)| Facet {
        word: "type",
        demand: format!("have only {words}"),
        rule: format!("is {text_type}"),
        test: PointTest::Matches(column, pattern.to_owned()),
    }));
    match &format.pattern {
        Some(pattern) if compile_pattern(pattern).is_some() => facets.push(Facet {
            word: "pattern",
            demand: format!("match the pattern {pattern}"),
            rule: "matches its pattern".to_owned(),
            test: PointTest::Matches(column, pattern.clone()),
        }),
        Some(pattern) => warnings.push(Diagnostic::new(
            codes::NOT_CHECKED,
            format!(
                "{} is not checked against the pattern {pattern:?}, whose syntax is not supported",
                component.name
            ),
        )),
        None => {}
    }
    facets
}

fn of_numbers(column: usize, component: &Component, format: &ValueFormat) -> Vec<Facet> {
    let text_type = format.text_type.as_deref().unwrap_or_default();
    // Agencies declare observations as Integer, and mean no limit of 32 bits by that.
    let limiting_type = if component.role == Role::Measure {
        ""
    } else {
        text_type
    };
    let comparisons = match text_type {
        "ExclusiveValueRange" => [(Comparison::Greater, "above"), (Comparison::Less, "below")],
        _ => [
            (Comparison::GreaterOrEqual, "at least"),
            (Comparison::LessOrEqual, "at most"),
        ],
    };
    let limits = bounds(format, limiting_type, component.data_type).into_iter();
    let bound = |((limit, (comparison, words)), word): ((Option<Value>, _), _)| {
        let limit = limit?;
        Some(Facet {
            word,
            demand: format!("be {words} {limit}"),
            rule: format!("is {words} {limit}"),
            test: PointTest::Compare(column, comparison, limit),
        })
    };
    let mut facets: Vec<Facet> = limits
        .zip(comparisons)
        .zip(["low", "high"])
        .filter_map(bound)
        .collect();
    let decimals = if is_integer_type(text_type) {
        Some(0)
    } else {
        format.decimals
    };
    if let (Some(most), ScalarType::Number) = (decimals, component.data_type) {
        let words = match most {
            0 => "no decimals".to_owned(),
            _ => format!("at most {}", counted(most.into(), "decimal")),
        };
        facets.push(Facet {
            word: "decimals",
            demand: format!("have {words}"),
            rule: format!("has {words}"),
            test: PointTest::MostDecimals(column, most),
        });
    }
    facets
}

fn of_times(column: usize, component: &Component, format: &ValueFormat) -> Vec<Facet> {
    let mut facets = Vec::new();
    let text_type = format.text_type.as_deref().unwrap_or_default();
    if let (Some(spelling), ScalarType::TimePeriod) =
        (SdmxSpelling::of(text_type), component.data_type)
    {
        let is_allowed = |frequency: &Frequency| {
            let sample = Period::new(*frequency, 2000, 1).map(Value::Period);
            sample.is_some_and(|sample| spelling.text(&sample, PeriodStyle::Iso).is_some())
        };
        let allowed: Vec<Frequency> = Frequency::ALL.into_iter().filter(is_allowed).collect();
        if (1..Frequency::ALL.len()).contains(&allowed.len()) {
            facets.push(Facet {
                word: "type",
                demand: format!("be of the type {text_type}"),
                rule: format!("is a {text_type}"),
                test: PointTest::Frequency(column, allowed),
            });
        }
    }
    if !format.times.is_unbounded() {
        facets.push(Facet {
            word: "range",
            demand: format!("be {}", days_in_words(format.times)),
            rule: "is in its range".to_owned(),
            test: within(column, format.times),
        });
    }
    facets
}

/// Each of a component's several values is in its codelist. Files differ in what stands between them.
fn of_code_lists(column: usize, format: &ValueFormat, catalog: &Catalog) -> Option<Facet> {
    let domain = format.codelist.as_ref()?;
    let listed = catalog.domains.get(domain)?.values.as_ref()?;
    let listed: Vec<String> = listed.iter().map(Value::to_string).collect();
    let code = format!("(?:{})", listed.join("|").replace('$', "[$]"));
    let pattern = format!("{code}(?:[^A-Za-z0-9_@$-]{code})*");
    let is_sound = listed.iter().all(|code| is_id(code)) && whole_match(&pattern).is_ok();
    is_sound.then(|| Facet {
        word: "codes",
        demand: format!("have only codes of the codelist {domain}"),
        rule: format!("in {domain}"),
        test: PointTest::Matches(column, pattern),
    })
}
