//! Reads the constraints that say what a dataflow may hold.

use vtl_model::constraint::{Constraint, Days, Region, SelectedValue, Selection};
use vtl_model::time::Interval;

use crate::tree::Element;

/// Their names in SDMX 2.1 and 3.
pub(super) const CLASSES: [&str; 2] = ["ContentConstraint", "DataConstraint"];

/// `None` for a constraint that only tells what data there is.
pub(super) fn read(node: &Element) -> Option<Constraint> {
    // That is the default in SDMX 2.1. In 3.1 such a constraint is a class of its own.
    let is_allowed = match node.get("type").or_else(|| node.get("role")) {
        Some(role) => role.eq_ignore_ascii_case("Allowed"),
        None => node.is("DataConstraint"),
    };
    let attachment = node.child("ConstraintAttachment").filter(|_| is_allowed)?;
    let attached = |class| {
        let references = attachment.all(class).filter_map(Element::reference);
        references.map(|found| found.to_string()).collect()
    };
    let mut constraint = Constraint {
        dataflows: attached("Dataflow"),
        definitions: attached("DataStructure"),
        in_force: validity(node),
        included: Vec::new(),
        excluded: Vec::new(),
    };
    let cubes = node.all("CubeRegion").map(|cube| (cube, is_included(cube)));
    let keys = node
        .all("DataKeySet")
        .flat_map(|set| set.all("Key").map(move |key| (key, is_included(set))));
    for (node, is_included) in cubes.chain(keys) {
        match is_included {
            true => constraint.included.push(region(node)),
            false => constraint.excluded.push(region(node)),
        }
    }
    Some(constraint)
}

fn is_included(node: &Element) -> bool {
    let stated = node.get("include").or_else(|| node.get("isIncluded"));
    !matches!(stated, Some("false" | "0"))
}

fn region(node: &Element) -> Region {
    let members = ["KeyValue", "Attribute", "Component"]
        .into_iter()
        .flat_map(|name| node.all(name));
    Region {
        selections: members.filter_map(selection).collect(),
        times: validity(node),
    }
}

fn selection(node: &Element) -> Option<Selection> {
    // SDMX-JSON 1.0 lists the values that cascade beside the values.
    let cascading: Vec<&str> = node.all("cascadeValue").map(Element::text).collect();
    let value = |value: &Element| {
        let text = value.get("value").unwrap_or(value.text());
        let cascade = value.get("cascadeValues").unwrap_or("false");
        let own = validity(value);
        SelectedValue {
            text: text.to_owned(),
            takes_itself: cascade != "excluderoot",
            takes_descendants: !matches!(cascade, "false" | "0") || cascading.contains(&text),
            times: if own.is_unbounded() {
                validity(node)
            } else {
                own
            },
        }
    };
    Some(Selection {
        component: node.get("id")?.to_owned(),
        is_included: is_included(node),
        values: node.all("Value").map(value).collect(),
        range: node.child("TimeRange").map(range).unwrap_or_default(),
    })
}

fn range(node: &Element) -> Days {
    let bound = |names: [&str; 2]| {
        let bound = names.into_iter().find_map(|name| node.child(name))?;
        let is_inclusive = !matches!(bound.get("isInclusive"), Some("false" | "0"));
        let days = days_of(bound.get("period").unwrap_or(bound.text()))?;
        Some((days, is_inclusive))
    };
    Days {
        first: bound(["StartPeriod", "AfterPeriod"]).and_then(|bound| match bound {
            (days, true) => Some(days.start()),
            (days, false) => days.end().add_days(1),
        }),
        last: bound(["EndPeriod", "BeforePeriod"]).and_then(|bound| match bound {
            (days, true) => Some(days.end()),
            (days, false) => days.start().add_days(-1),
        }),
    }
}

fn validity(node: &Element) -> Days {
    days_between(node, "validFrom", "validTo")
}

/// The days from the start of one attribute's time to the end of another's.
pub(super) fn days_between(node: &Element, from: &str, to: &str) -> Days {
    let days = |name| node.get(name).and_then(days_of);
    Days {
        first: days(from).map(Interval::start),
        last: days(to).map(Interval::end),
    }
}

/// The days of a period, or the day of a moment.
fn days_of(text: &str) -> Option<Interval> {
    Interval::parse(text).or_else(|| Interval::parse(text.get(.."2025-01-31".len())?))
}
