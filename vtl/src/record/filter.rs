//! Which files of an input a result depends on, as far as their folders' names tell.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use vtl_analyzer::ir::{NodeId, Op, TypedProgram};
use vtl_io::values_in_path;
use vtl_model::operators::Comparison;
use vtl_model::time::{Frequency, Period};
use vtl_model::{Component, Condition, ScalarType, Value};
use vtl_planner::Demand;

/// A condition on identifiers, in a form that does not depend on how this release holds values.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Filter {
    Any {
        any: Vec<Filter>,
    },
    All {
        all: Vec<Filter>,
    },
    /// Both ends are included. Periods are in the order of their first days.
    Range {
        component: String,
        data_type: String,
        from: Option<String>,
        to: Option<String>,
    },
}

impl Filter {
    /// Whether a file at this path may have a point that meets it.
    pub fn admits(&self, path: &str) -> bool {
        self.holds(&values_of_file(path))
    }

    fn holds(&self, values: &[(String, String)]) -> bool {
        match self {
            Self::Any { any } => any.iter().any(|part| part.holds(values)),
            Self::All { all } => all.iter().all(|part| part.holds(values)),
            Self::Range {
                component,
                data_type,
                from,
                to,
            } => {
                let parsed = |text: &String| Value::parse(text, ScalarType::from_name(data_type)?);
                let given = values
                    .iter()
                    .rfind(|(name, _)| name.eq_ignore_ascii_case(component));
                let value = given.and_then(|(_, text)| parsed(text));
                let range = Condition::Range {
                    column: 0,
                    min: from.as_ref().and_then(parsed),
                    max: to.as_ref().and_then(parsed),
                };
                range.may_hold(&|_| value.as_ref().zip(value.as_ref()))
            }
        }
    }

    /// What a condition says of the components that are `in_paths`, in lower case. `None` if that is nothing.
    pub fn of(
        condition: &Condition,
        components: &[Component],
        in_paths: &BTreeSet<String>,
    ) -> Option<Self> {
        let of_part = |part| Self::of(part, components, in_paths);
        let joined = |parts: Vec<Self>, join: fn(Vec<Self>) -> Self| match &parts[..] {
            [] => None,
            [only] => Some(only.clone()),
            _ => Some(join(parts)),
        };
        match condition {
            Condition::AnyOf(parts) => {
                joined(parts.iter().map(of_part).collect::<Option<_>>()?, |any| {
                    Self::Any { any }
                })
            }
            Condition::AllOf(parts) => joined(parts.iter().filter_map(of_part).collect(), |all| {
                Self::All { all }
            }),
            Condition::Range { column, min, max } => {
                let component = components.get(*column).filter(|own| own.is_identifier())?;
                let data_type = match component.data_type {
                    ScalarType::Integer => ScalarType::Number,
                    other => other,
                };
                in_paths
                    .contains(&component.name.to_ascii_lowercase())
                    .then(|| Self::Range {
                        component: component.name.clone(),
                        data_type: data_type.to_string(),
                        from: min
                            .as_ref()
                            .and_then(|min| text_of(&in_calendar(min), data_type)),
                        to: max.as_ref().and_then(|max| text_of(max, data_type)),
                    })
            }
        }
    }
}

/// The names and values that the folders of a file give.
pub(super) fn values_of_file(path: &str) -> Vec<(String, String)> {
    values_in_path(path.rsplit_once('/').map_or("", |(folders, _)| folders))
}

/// A lower bound on periods need not be one of the calendar. This is the first that is not below it.
fn in_calendar(bound: &Value) -> Value {
    let &Value::Period(bound) = bound else {
        return bound.clone();
    };
    let around = Frequency::ALL.map(|frequency| Period::containing(frequency, bound.start()));
    Value::Period(
        around
            .into_iter()
            .flatten()
            .find(|own| *own >= bound)
            .unwrap_or(bound),
    )
}

/// `None` if it would not read back the same, which leaves that end open.
fn text_of(bound: &Value, data_type: ScalarType) -> Option<String> {
    let text = bound.to_string();
    Value::parse(&text, data_type)?
        .compare(bound)?
        .is_eq()
        .then_some(text)
}

/// For each input of a result, a condition that holds for the points that it needs. With `partition`, that is for the
/// points which have these values.
pub(super) fn needs<'p>(
    program: &'p TypedProgram,
    result: NodeId,
    partition: &[(String, String)],
) -> BTreeMap<&'p str, Condition> {
    let structure = &program[result].structure;
    let equal = |(name, text): &(String, String)| {
        let column = structure.position(name)?;
        let value = Value::parse(text, structure.components[column].data_type)?;
        vtl_planner::range(column, Comparison::Equal, &value)
    };
    let conditions = partition.iter().filter_map(equal).collect();
    let wanted = Demand::new(0..structure.components.len(), conditions);
    let mut by_input: BTreeMap<&str, Vec<Condition>> = BTreeMap::new();
    for (node, demand) in BTreeMap::from_iter(vtl_planner::demands(program, vec![(result, wanted)]))
    {
        if let Op::Scan(name) = &program[node].op {
            by_input
                .entry(name)
                .or_default()
                .push(Condition::AllOf(demand.conditions));
        }
    }
    let any = |(name, of_scans)| (name, Condition::AnyOf(of_scans));
    by_input.into_iter().map(any).collect()
}
