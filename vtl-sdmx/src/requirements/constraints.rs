//! The demands of the constraints on a dataflow.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use vtl_model::constraint::{Constraint, Days, Region, SelectedValue, Selection};
use vtl_model::requirement::{Demand, PointTest, Requirement};
use vtl_model::time::Day;
use vtl_model::{Catalog, Dataflow, Diagnostic, ScalarType, Structure, Value, codes, names};

use super::Found;
use crate::TIME_DIMENSION;
use crate::reference::Reference;
use crate::structure::matches;

pub(super) fn add(
    found: &mut Found,
    catalog: &Catalog,
    (key, dataflow): (&str, &Dataflow),
    structure: &Structure,
) {
    let lowering = Lowering { catalog, structure };
    for (id, constraint) in in_force(catalog, key, dataflow) {
        let regions = constraint.included.iter().chain(&constraint.excluded);
        let named = regions
            .flat_map(|region| &region.selections)
            .map(|own| &own.component);
        let absent: BTreeSet<_> = named
            .filter(|name| structure.position(name).is_none())
            .collect();
        if !absent.is_empty() {
            let absent = names::list(absent);
            found.warnings.push(Diagnostic::new(
                codes::NOT_CHECKED,
                format!("what the constraint {id} says of {absent} is not checked, since {key} has no such component"),
            ));
        }
        found
            .requirements
            .extend(lowering.requirements(&id, constraint));
    }
}

/// The constraints on a dataflow and on its definition, by their ids. Of several versions, the latest counts.
fn in_force<'c>(
    catalog: &'c Catalog,
    key: &str,
    dataflow: &Dataflow,
) -> Vec<(String, &'c Constraint)> {
    let names = |references: &[String], target: &str| {
        let target = Reference::parse(target);
        let mut references = references.iter().filter_map(|text| Reference::parse(text));
        target.is_some_and(|target| references.any(|reference| reference.covers(&target)))
    };
    let applies = |constraint: &Constraint| {
        constraint.in_force.contains(Day::today())
            && ((!dataflow.is_definition && names(&constraint.dataflows, key))
                || names(&constraint.definitions, &dataflow.definition))
    };
    let mut versions: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (key, constraint) in catalog.constraints.iter().filter(|(_, own)| applies(own)) {
        if let Some(identity) = Reference::parse(key) {
            let name = (identity.id.clone(), identity.agency.clone());
            versions
                .entry(name)
                .or_default()
                .push((identity, constraint));
        }
    }
    let latest = |((id, agency), versions)| {
        let version = Some("latest".to_owned());
        let wanted = Reference {
            agency,
            id,
            version,
            ..Reference::default()
        };
        let constraint = wanted.choose(versions)?;
        Some((wanted.id, constraint))
    };
    versions.into_iter().filter_map(latest).collect()
}

/// Whether a time has a day among these.
pub(super) fn within(column: usize, days: Days) -> PointTest {
    let before = days.first.map(|first| PointTest::Before(column, first));
    let after = days.last.map(|last| PointTest::After(column, last));
    PointTest::Any(before.into_iter().chain(after).collect()).negated()
}

pub(super) fn days_in_words(days: Days) -> String {
    let from = days.first.map(|first| format!("from {first}"));
    let to = days.last.map(|last| format!("up to {last}"));
    Vec::from_iter(from.into_iter().chain(to)).join(" ")
}

struct Lowering<'a> {
    catalog: &'a Catalog,
    structure: &'a Structure,
}

impl Lowering<'_> {
    /// The usual constraint has one region. That gives a rule for each component, which tells a reporter more.
    fn requirements(&self, id: &str, constraint: &Constraint) -> Vec<Requirement> {
        let of_points = |rule: String, listing, explanation: &str, test| Requirement {
            rule,
            listing,
            explanation: format!("{explanation} the constraint {id}."),
            applies_with: None,
            demand: Demand::Each(test),
        };
        let mut all = Vec::new();
        match &constraint.included[..] {
            [] => {}
            [only] if only.times.is_unbounded() => {
                all.extend(
                    only.selections
                        .iter()
                        .filter_map(|own| self.of_component(id, own)),
                );
            }
            several => all.push(of_points(
                format!("allowed by {id}"),
                id.to_owned(),
                "A point's codes must be one of the combinations that are allowed by",
                self.in_any(several.iter()),
            )),
        }
        // Without one of its components, a region would exclude more than it says.
        let is_whole = |region: &&Region| {
            let is_known = |own: &Selection| self.structure.position(&own.component).is_some();
            !region.selections.is_empty() && region.selections.iter().all(is_known)
        };
        let excluded = constraint.excluded.iter().filter(is_whole);
        if excluded.clone().next().is_some() {
            all.push(of_points(
                format!("not excluded by {id}"),
                format!("{id}_excluded"),
                "A point must have none of the codes, or combinations of codes, that are excluded by",
                self.in_any(excluded).negated(),
            ));
        }
        all
    }

    fn of_component(&self, id: &str, selection: &Selection) -> Option<Requirement> {
        let name = &selection.component;
        let (column, test) = self.selection(selection)?;
        let is_plain = selection.values.iter().all(is_plain);
        let values = match &selection.values[..] {
            [] if selection.range.is_unbounded() => String::new(),
            [] => format!(": {}", days_in_words(selection.range)),
            values if is_plain => format!(": {}", names::list(values.iter().map(|own| &own.text))),
            _ => String::new(),
        };
        let verb = if selection.is_included {
            "must have a value that the constraint"
        } else {
            "must have no value that the constraint"
        };
        let effect = if selection.is_included {
            "allows"
        } else {
            "excludes"
        };
        let mut requirement = Requirement::of_values(
            column,
            format!("{name} allowed by {id}"),
            format!("{name}_{id}"),
            format!("{name} {verb} {id} {effect}{values}."),
            test,
        );
        requirement
            .applies_with
            .take_if(|_| selection.values.is_empty());
        Some(requirement)
    }

    /// A key set may have thousands of keys, so those of plain codes become one look-up.
    fn in_any<'r>(&self, regions: impl Iterator<Item = &'r Region>) -> PointTest {
        let mut keys: BTreeMap<Vec<usize>, Vec<Value>> = BTreeMap::new();
        let mut tests = Vec::new();
        for region in regions {
            match self.as_key(region) {
                Some(key) => {
                    let (columns, codes): (Vec<usize>, Vec<&str>) = key.into_iter().unzip();
                    let joined = Value::String(codes.join(PointTest::KEY_SEPARATOR));
                    keys.entry(columns).or_default().push(joined);
                }
                None => {
                    let selections = region
                        .selections
                        .iter()
                        .filter_map(|own| self.selection(own));
                    let all = selections
                        .map(|(_, test)| test)
                        .chain(self.at_times(region.times));
                    tests.push(PointTest::All(all.collect()));
                }
            }
        }
        tests.extend(
            keys.into_iter()
                .map(|(columns, keys)| PointTest::KeyAmong(columns, keys.into())),
        );
        PointTest::Any(tests)
    }

    fn as_key<'r>(&self, region: &'r Region) -> Option<BTreeMap<usize, &'r str>> {
        let code = |selection: &'r Selection| {
            let column = self.structure.position(&selection.component)?;
            let component = &self.structure.components[column];
            let is_text = component.is_identifier() && component.data_type == ScalarType::String;
            match &selection.values[..] {
                [only] if is_text && selection.is_included && is_plain(only) => {
                    Some((column, only.text.as_str()))
                }
                _ => None,
            }
        };
        let key: BTreeMap<_, _> = region.selections.iter().map(code).collect::<Option<_>>()?;
        (!key.is_empty() && region.times.is_unbounded()).then_some(key)
    }

    fn at_times(&self, times: Days) -> Option<PointTest> {
        let column = self.structure.position(TIME_DIMENSION)?;
        let is_time = self.structure.components[column].data_type.is_time();
        (is_time && !times.is_unbounded()).then(|| within(column, times))
    }

    fn selection(&self, selection: &Selection) -> Option<(usize, PointTest)> {
        let column = self.structure.position(&selection.component)?;
        let component = &self.structure.components[column];
        let test = match &selection.values[..] {
            [] if !selection.range.is_unbounded() && component.data_type.is_time() => {
                within(column, selection.range)
            }
            [] if component.is_identifier() => return None,
            // Without values, it says whether an attribute is there at all.
            [] => PointTest::HasValue(column),
            values => {
                let (always, dated): (Vec<_>, Vec<_>) =
                    values.iter().partition(|own| own.times.is_unbounded());
                let at_times = |value: &SelectedValue| {
                    let test = self.among(column, &[value]);
                    PointTest::All(
                        std::iter::once(test)
                            .chain(self.at_times(value.times))
                            .collect(),
                    )
                };
                let always = self.among(column, &always);
                PointTest::Any(dated.into_iter().map(at_times).chain([always]).collect())
            }
        };
        Some((
            column,
            if selection.is_included {
                test
            } else {
                test.negated()
            },
        ))
    }

    fn among(&self, column: usize, selected: &[&SelectedValue]) -> PointTest {
        let component = &self.structure.components[column];
        let domain = component.domain.as_ref();
        let mut texts = BTreeSet::new();
        let mut ancestors = Vec::new();
        for value in selected {
            let mut named = vec![value.text.clone()];
            if value.text.contains('%') {
                let listed =
                    domain.and_then(|name| self.catalog.domains.get(name)?.values.as_ref());
                let listed = listed.into_iter().flatten().map(Value::to_string);
                named.extend(listed.filter(|code| matches(&value.text, code)));
            }
            if value.takes_descendants {
                ancestors.extend(named.iter().cloned());
            }
            if value.takes_itself {
                texts.extend(named);
            }
        }
        if !ancestors.is_empty() {
            texts.extend(self.descendants(domain, &ancestors));
        }
        let values = texts
            .iter()
            .filter_map(|text| Value::parse(text, component.data_type));
        PointTest::Among(column, values.collect())
    }

    fn descendants(&self, domain: Option<&String>, ancestors: &[String]) -> Vec<String> {
        let mut lists = self.catalog.codelists.values();
        let codelist = lists.find(|list| Some(&list.domain) == domain);
        let mut children: HashMap<&str, Vec<&str>> = HashMap::new();
        for (child, parent) in codelist.into_iter().flat_map(|list| &list.parents) {
            children.entry(parent).or_default().push(child);
        }
        let mut pending: Vec<&str> = ancestors.iter().map(String::as_str).collect();
        let mut found = Vec::new();
        while let Some(parent) = pending.pop() {
            // Each parent is taken once, which also ends a circle.
            for child in children.remove(parent).unwrap_or_default() {
                found.push(child.to_owned());
                pending.push(child);
            }
        }
        found
    }
}

/// Whether it stands for exactly one value, at all times.
fn is_plain(value: &SelectedValue) -> bool {
    !value.takes_descendants && !value.text.contains('%') && value.times.is_unbounded()
}
