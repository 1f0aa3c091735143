//! Mapping methods and parts of dataflows, as VTL clauses. An error is the cause, without its place.

use std::collections::HashSet;

use vtl_model::{Catalog, Component, Dataflow, Role, ScalarType, setting};

use crate::names::written;
use crate::{PRIMARY_MEASURE, TIME_DIMENSION};

type Clauses = Result<String, String>;

fn having(dataflow: &Dataflow, role: Role) -> impl Iterator<Item = &Component> {
    dataflow
        .structure
        .components
        .iter()
        .filter(move |component| component.role == role)
}

/// `[keyword a, b]`, or nothing for no items.
fn clause(keyword: &str, items: impl IntoIterator<Item = String>) -> String {
    let items: Vec<String> = items.into_iter().collect();
    if items.is_empty() {
        String::new()
    } else {
        format!("[{keyword} {}]", items.join(", "))
    }
}

fn with_role<'a>(role: &str, components: impl Iterator<Item = &'a Component>) -> String {
    clause(
        "calc",
        components.map(|component| format!("{role} {0} := {0}", written(&component.name))),
    )
}

fn string(text: &str) -> Clauses {
    if text.contains('"') {
        Err(format!("the code {text:?} has a quote in it"))
    } else {
        Ok(format!("\"{text}\""))
    }
}

fn needed<'a>(dataflow: Option<&'a Dataflow>, method: &str) -> Result<&'a Dataflow, String> {
    dataflow.ok_or_else(|| {
        format!(
            "the method {method} needs the dataflow's structure; give it with {}",
            setting("structure")
        )
    })
}

/// The clauses that turn a dataflow into the data set that the script reads. A part of it lacks the dimensions in
/// `dropped`.
pub(super) fn into_vtl(
    method: &str,
    dataflow: Option<&Dataflow>,
    dropped: &[&String],
    catalog: &Catalog,
) -> Clauses {
    let (pivots, role) = match method.to_ascii_lowercase().as_str() {
        "basic" => return Ok(String::new()),
        "basic_a2m" => (false, "measure"),
        "pivot" => (true, "attribute"),
        "pivot_a2m" => (true, "measure"),
        _ => {
            return Err(format!(
                "{method:?} is no method into VTL; those are Basic, Pivot, Basic_A2M and Pivot_A2M"
            ));
        }
    };
    let dataflow = needed(dataflow, method)?;
    match &dataflow.measure_dimension {
        Some((dimension, varying)) if pivots && !dropped.contains(&dimension) => {
            pivot(dataflow, dimension, varying, role, catalog)
                .map_err(|why| format!("the method {method} {why}"))
        }
        _ if role == "measure" => Ok(with_role(role, having(dataflow, Role::Attribute))),
        _ => Ok(String::new()),
    }
}

/// A measure for each code of `dimension`, and a component in `role` for each attribute, or for each code if it is among
/// the `varying`. The error completes a sentence about the method.
fn pivot(
    dataflow: &Dataflow,
    dimension: &str,
    varying: &[String],
    role: &str,
    catalog: &Catalog,
) -> Clauses {
    let measure = match having(dataflow, Role::Measure).collect::<Vec<_>>()[..] {
        [] => written(PRIMARY_MEASURE),
        [only] => written(&only.name),
        _ => return Err("needs a dataflow that has one measure".into()),
    };
    let attributes: Vec<_> = having(dataflow, Role::Attribute)
        .map(|attribute| &attribute.name)
        .collect();
    let component =
        having(dataflow, Role::Identifier).find(|component| component.name == dimension);
    let codes = component.and_then(|component| {
        catalog
            .domains
            .get(component.domain.as_ref()?)?
            .values
            .as_ref()
    });
    let heading = written(dimension);
    let codes = match codes {
        Some(codes) => codes,
        // `pivot` makes measures of the codes that occur, but keeps no attribute.
        None if attributes.is_empty() => return Ok(format!("[pivot {heading}, {measure}]")),
        None => {
            return Err(format!(
                "needs the codelist of {dimension}; give it with {}",
                setting("structure")
            ));
        }
    };
    if codes.len() * (1 + varying.len()) > vtl_model::MAX_COMPONENTS {
        return Err(format!(
            "is past the limit of {} components",
            vtl_model::MAX_COMPONENTS
        ));
    }
    let mut items = Vec::new();
    let mut literals = Vec::new();
    for code in codes.iter().map(ToString::to_string) {
        let literal = string(&code).map_err(|why| format!("cannot be applied: {why}"))?;
        let of_code = |name: &str| format!("max(if {heading} = {literal} then {name} else null)");
        items.push(format!(
            "measure {} := {}",
            written(&code),
            of_code(&measure)
        ));
        for name in varying {
            items.push(format!(
                "{role} {} := {}",
                written(&format!("{name}_{code}")),
                of_code(&written(name))
            ));
        }
        literals.push(literal);
    }
    // Data that contradicts its structure would lose a value here, so it stops the run.
    let is_unlisted = format!(
        "max(if {heading} in {{{}}} then 0 else 1) = 1",
        literals.join(", ")
    );
    let mut guards = vec![stop_if(
        &is_unlisted,
        &format!("Pivot: a code of {dimension} is not in its codelist"),
    )];
    for name in attributes
        .into_iter()
        .filter(|name| !varying.contains(name))
    {
        let attribute = written(name);
        items.push(format!("{role} {attribute} := max({attribute})"));
        let differs = format!("min({attribute}) <> max({attribute})");
        guards.push(stop_if(
            &differs,
            &format!("Pivot: {name} must not vary with {dimension}"),
        ));
    }
    Ok(format!(
        "[aggr {} group except {heading}\n    having {}]",
        items.join(", "),
        guards.join("\n    and ")
    ))
}

/// A condition that is true, or else fails with this cause. VTL raises no errors, but a failed cast quotes its text.
fn stop_if(condition: &str, cause: &str) -> String {
    format!(
        "cast(if {condition} then \"{}\" else \"0\", integer) = 0",
        cause.replace('"', "")
    )
}

/// The clauses that turn a result into its dataflow. `made` has the names, in lower case, of components that the script
/// makes.
pub(super) fn out_of_vtl(
    method: &str,
    dataflow: Option<&Dataflow>,
    made: &HashSet<String>,
) -> Clauses {
    match method.to_ascii_lowercase().as_str() {
        "basic" => Ok(String::new()),
        "unpivot" => {
            let dimension = dataflow.and_then(|dataflow| dataflow.measure_dimension.as_ref());
            let measure = dataflow.and_then(|dataflow| having(dataflow, Role::Measure).next());
            let dimension = dimension.map_or("measure_name", |(name, _)| name);
            Ok(format!(
                "[unpivot {}, {}]",
                written(dimension),
                written(measure.map_or("obs_value", |measure| &measure.name))
            ))
        }
        "m2a" => {
            let attributes = having(needed(dataflow, method)?, Role::Attribute);
            let names = attributes
                .map(|attribute| &attribute.name)
                .filter(|name| made.contains(&name.to_lowercase()));
            // Unquoted where it can be, so that `ERRORCODE` finds `errorcode`.
            Ok(clause(
                "calc",
                names.map(|name| format!("attribute {0} := {0}", written(name))),
            ))
        }
        _ => Err(format!(
            "{method:?} is no method out of VTL; those are Basic, Unpivot and M2A"
        )),
    }
}

/// Each dimension that the name of a part gives a value, with that value as a literal.
fn fixed(
    keys: &[String],
    part: &str,
    dataflow: Option<&Dataflow>,
) -> Result<Vec<(String, String)>, String> {
    let count = part.split('.').count();
    if count != keys.len() {
        return Err(format!(
            "the part {part:?} has {count} positions, but the mapping lists {} dimensions",
            keys.len()
        ));
    }
    let pair = |(key, value): (&String, &str)| {
        let known = dataflow.and_then(|dataflow| {
            having(dataflow, Role::Identifier).find(|component| component.name == *key)
        });
        let guessed = if key == TIME_DIMENSION {
            ScalarType::TimePeriod
        } else {
            ScalarType::String
        };
        let literal = match known.map_or(guessed, |component| component.data_type) {
            ScalarType::String => string(value)?,
            ScalarType::TimePeriod => format!("cast({}, time_period)", string(value)?),
            other => format!(
                "cast({}, {})",
                string(value)?,
                other.to_string().to_lowercase()
            ),
        };
        Ok((written(key), literal))
    };
    keys.iter()
        .zip(part.split('.'))
        .filter(|(_, value)| !value.is_empty())
        .map(pair)
        .collect()
}

/// The dimensions that the name of a part gives values for.
pub(super) fn dropped<'a>(keys: &'a [String], part: &str) -> Vec<&'a String> {
    keys.iter()
        .zip(part.split('.'))
        .filter(|(_, value)| !value.is_empty())
        .map(|(key, _)| key)
        .collect()
}

/// The clause that takes a part out of its dataflow.
pub(super) fn subspace(keys: &[String], part: &str, dataflow: Option<&Dataflow>) -> Clauses {
    Ok(clause(
        "sub",
        fixed(keys, part, dataflow)?
            .into_iter()
            .map(|(key, value)| format!("{key} = {value}")),
    ))
}

/// The clause that gives a part the dimensions of its dataflow.
pub(super) fn superspace(keys: &[String], part: &str, dataflow: Option<&Dataflow>) -> Clauses {
    let pairs = fixed(keys, part, dataflow)?;
    if pairs.len() < keys.len() {
        return Err(format!(
            "the part {part:?} is a result, so each of its dimensions needs a value"
        ));
    }
    Ok(clause(
        "calc",
        pairs
            .into_iter()
            .map(|(key, value)| format!("identifier {key} := {value}")),
    ))
}
