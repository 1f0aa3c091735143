//! Mapping methods and parts of dataflows, as VTL clauses. An error is the cause, without its place.

use std::collections::HashSet;

use vtl_model::{Catalog, Component, Dataflow, Role, ScalarType};

use crate::sdmx::tokens::written;
use crate::sdmx::{PRIMARY_MEASURE, TIME_DIMENSION};

type Clauses = Result<String, String>;

fn having(dataflow: &Dataflow, role: Role) -> impl Iterator<Item = &Component> {
    dataflow.structure.components.iter().filter(move |component| component.role == role)
}

/// `[keyword a, b]`, or nothing for no items.
fn clause(keyword: &str, items: impl IntoIterator<Item = String>) -> String {
    let items: Vec<String> = items.into_iter().collect();
    if items.is_empty() { String::new() } else { format!("[{keyword} {}]", items.join(", ")) }
}

fn with_role<'a>(role: &str, components: impl Iterator<Item = &'a Component>) -> String {
    clause("calc", components.map(|component| format!("{role} {0} := {0}", written(&component.name))))
}

fn string(text: &str) -> Clauses {
    if text.contains('"') { Err(format!("the code {text:?} has a quote in it")) } else { Ok(format!("\"{text}\"")) }
}

fn needed<'a>(dataflow: Option<&'a Dataflow>, method: &str) -> Result<&'a Dataflow, String> {
    dataflow.ok_or_else(|| format!("the method {method} needs the dataflow's structure; give it with --structure"))
}

/// What turns a dataflow into the data set that the script reads.
pub(super) fn into_vtl(method: &str, dataflow: Option<&Dataflow>, catalog: &Catalog) -> Clauses {
    let (pivots, role) = match method.to_ascii_lowercase().as_str() {
        "basic" => return Ok(String::new()),
        "basic_a2m" => (false, "measure"),
        "pivot" => (true, "attribute"),
        "pivot_a2m" => (true, "measure"),
        _ => return Err(format!("{method:?} is no method into VTL; those are Basic, Pivot, Basic_A2M and Pivot_A2M")),
    };
    let dataflow = needed(dataflow, method)?;
    let Some((dimension, varying)) = dataflow.measure_dimension.as_ref().filter(|_| pivots) else {
        return Ok(if role == "measure" { with_role(role, having(dataflow, Role::Attribute)) } else { String::new() });
    };
    let measure = written(having(dataflow, Role::Measure).next().map_or(PRIMARY_MEASURE, |measure| &measure.name));
    let domain = having(dataflow, Role::Identifier).find(|component| component.name == *dimension);
    let codes = domain.and_then(|component| catalog.domains.get(component.domain.as_ref()?)?.values.as_ref());
    let dimension = written(dimension);
    // `pivot` makes measures only of the codes that occur, and keeps no attribute. It serves if the codes are unknown.
    let Some(codes) = codes else { return Ok(format!("[pivot {dimension}, {measure}]")) };
    let attributes: Vec<_> = having(dataflow, Role::Attribute).map(|attribute| &attribute.name).collect();
    if codes.len() * (1 + varying.len()) > vtl_model::MAX_COMPONENTS {
        return Err(format!("the method {method} is past the limit of {} components", vtl_model::MAX_COMPONENTS));
    }
    let mut items = Vec::new();
    for code in codes.iter().map(ToString::to_string) {
        let literal = string(&code)?;
        let of_code = |name: &str| format!("max(if {dimension} = {literal} then {name} else null)");
        items.push(format!("measure {} := {}", written(&code), of_code(&measure)));
        items.extend(
            varying
                .iter()
                .map(|name| format!("{role} {} := {}", written(&format!("{name}_{code}")), of_code(&written(name)))),
        );
    }
    let constant = attributes.into_iter().filter(|name| !varying.contains(name));
    items.extend(constant.map(|name| format!("{role} {0} := max({0})", written(name))));
    Ok(format!("[aggr {} group except {dimension}]", items.join(", ")))
}

/// What turns a result into its dataflow. `made` has the names, in lower case, of components that the script makes.
pub(super) fn out_of_vtl(method: &str, dataflow: Option<&Dataflow>, made: &HashSet<String>) -> Clauses {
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
            let names = attributes.map(|attribute| &attribute.name).filter(|name| made.contains(&name.to_lowercase()));
            // Unquoted where it can be, so that `ERRORCODE` finds `errorcode`.
            Ok(clause("calc", names.map(|name| format!("attribute {0} := {0}", written(name)))))
        }
        _ => Err(format!("{method:?} is no method out of VTL; those are Basic, Unpivot and M2A")),
    }
}

/// Each dimension that the name of a part gives a value, with that value as a literal.
fn fixed(keys: &[String], part: &str, dataflow: Option<&Dataflow>) -> Result<Vec<(String, String)>, String> {
    let count = part.split('.').count();
    if count != keys.len() {
        return Err(format!(
            "the part {part:?} has {count} positions, but the mapping lists {} dimensions",
            keys.len()
        ));
    }
    let pair = |(key, value): (&String, &str)| {
        let known =
            dataflow.and_then(|dataflow| having(dataflow, Role::Identifier).find(|component| component.name == *key));
        let guessed = if key == TIME_DIMENSION { ScalarType::TimePeriod } else { ScalarType::String };
        let literal = match known.map_or(guessed, |component| component.data_type) {
            ScalarType::String => string(value)?,
            ScalarType::TimePeriod => format!("cast({}, time_period)", string(value)?),
            other => format!("cast({}, {})", string(value)?, other.to_string().to_lowercase()),
        };
        Ok((written(key), literal))
    };
    keys.iter().zip(part.split('.')).filter(|(_, value)| !value.is_empty()).map(pair).collect()
}

/// What takes a part out of its dataflow.
pub(super) fn subspace(keys: &[String], part: &str, dataflow: Option<&Dataflow>) -> Clauses {
    Ok(clause("sub", fixed(keys, part, dataflow)?.into_iter().map(|(key, value)| format!("{key} = {value}"))))
}

/// What gives a part the dimensions of its dataflow.
pub(super) fn superspace(keys: &[String], part: &str, dataflow: Option<&Dataflow>) -> Clauses {
    let pairs = fixed(keys, part, dataflow)?;
    if pairs.len() < keys.len() {
        return Err(format!("the part {part:?} is a result, so each of its dimensions needs a value"));
    }
    Ok(clause("calc", pairs.into_iter().map(|(key, value)| format!("identifier {key} := {value}"))))
}
