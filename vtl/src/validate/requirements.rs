//! What the structures of the inputs demand.

use std::collections::BTreeMap;

use vtl_engine::BoundInputs;
use vtl_model::names::{self, Lookup};
use vtl_model::requirement::{Demand, PointTest, Requirement};
use vtl_model::time::Frequency;
use vtl_model::{Catalog, Component, ScalarType, Structure, Value};

use crate::Program;

/// The requirements of each input that has data. It warns of those that cannot be checked.
pub(super) async fn of_inputs(
    program: &Program,
    reporter: Option<&str>,
) -> BTreeMap<String, Vec<Requirement>> {
    let BoundInputs {
        catalog,
        sources,
        plans,
        ..
    } = program.executable.inputs();
    let of_schemes = program.messenger.scripts().input_dataflows();
    let mut all = BTreeMap::new();
    for name in sources.keys().chain(plans.keys()).collect::<Vec<_>>() {
        let Some(structure) = catalog.datasets.get(name) else {
            continue;
        };
        let named = of_schemes.get(name).unwrap_or(name);
        let dataflow = match (vtl_sdmx::find_dataflow(catalog, named), sources.get(name)) {
            (Some((key, _)), _) => Some(key),
            (None, Some(source)) => vtl_sdmx::dataflow_of(catalog, source).await,
            (None, None) => None,
        };
        let mut requirements = of_structure(catalog, structure);
        if let Some(dataflow) = dataflow {
            let reporter = reporter.and_then(|name| identifier(structure, name));
            let (more, warnings) = vtl_sdmx::requirements(catalog, dataflow, structure, reporter);
            requirements.extend(more);
            program.messenger.warn(warnings);
        }
        all.insert(name.clone(), requirements);
    }
    all
}

fn identifier(structure: &Structure, name: &str) -> Option<usize> {
    let identifiers = structure
        .components
        .iter()
        .zip(0..)
        .filter(|(own, _)| own.is_identifier());
    match names::lookup(
        name,
        false,
        identifiers.map(|(own, at)| (own.name.as_str(), at)),
    ) {
        Lookup::Found(position) => Some(position),
        _ => None,
    }
}

/// What any structure can demand, whether or not it comes from SDMX.
fn of_structure(catalog: &Catalog, structure: &Structure) -> Vec<Requirement> {
    let components = || structure.components.iter().enumerate();
    let codes =
        components().filter_map(|(column, component)| in_codelist(catalog, column, component));
    let mandatory =
        components()
            .filter(|(_, own)| own.mandatory)
            .map(|(column, Component { name, .. })| Requirement {
                rule: format!("{name} has a value"),
                listing: format!("{name}_missing"),
                explanation: format!("{name} is mandatory, so it must have a value."),
                applies_with: None,
                demand: Demand::Each(PointTest::HasValue(column)),
            });
    codes
        .chain(mandatory)
        .chain(periods_fit_frequency(structure))
        .collect()
}

fn in_codelist(catalog: &Catalog, column: usize, component: &Component) -> Option<Requirement> {
    let name = &component.name;
    let domain = component.domain.as_ref()?;
    let codes = catalog
        .domains
        .get(domain)?
        .values
        .as_ref()?
        .iter()
        .filter(|code| !code.is_null());
    let codes = codes.filter_map(|code| Value::parse(&code.to_string(), component.data_type));
    let mut explanation = format!("{name} must be a code of {domain}.");
    if catalog
        .codelists
        .values()
        .any(|list| list.is_partial && list.domain == *domain)
    {
        explanation += &format!(" The structure message has only a part of {domain}.");
    }
    let test = PointTest::Among(column, codes.collect());
    Some(Requirement::of_values(
        column,
        format!("{name} in {domain}"),
        name.clone(),
        explanation,
        test,
    ))
}

/// A code of `FREQ` that names no frequency of VTL's periods allows any.
fn periods_fit_frequency(structure: &Structure) -> Option<Requirement> {
    let components = &structure.components;
    let stated = identifier(structure, "FREQ").or_else(|| identifier(structure, "FREQUENCY"))?;
    let is_period = |at: &usize| {
        components[*at].is_identifier() && components[*at].data_type == ScalarType::TimePeriod
    };
    let time = match Vec::from_iter((0..components.len()).filter(is_period))[..] {
        [only] => only,
        _ => identifier(structure, "TIME_PERIOD").filter(is_period)?,
    };
    let usual = Frequency::ALL.map(|frequency| (frequency.letter(), vec![frequency]));
    let others = [
        ("Y", vec![Frequency::Year]),
        ("B", vec![Frequency::Day]),
        // It is half-yearly in some codelists and hourly in others.
        ("H", vec![Frequency::Semester, Frequency::Day]),
    ];
    let contradicts = |(code, frequencies): (&str, Vec<Frequency>)| {
        let code = Value::parse(code, components[stated].data_type)?;
        let fits = PointTest::Frequency(time, frequencies);
        Some(PointTest::All(vec![
            PointTest::Among(stated, [code].into()),
            fits.negated(),
        ]))
    };
    let contradictions = usual
        .into_iter()
        .chain(others)
        .filter_map(contradicts)
        .collect();
    let [freq, period] = [stated, time].map(|column| &components[column].name);
    Some(Requirement {
        rule: format!("{period} fits {freq}"),
        listing: format!("{period}_frequency"),
        explanation: format!("{period} must be a period of the frequency that {freq} states."),
        applies_with: None,
        demand: Demand::Each(PointTest::Any(contradictions).negated()),
    })
}
