//! A result as the SDMX-CSV 2.0 of a dataflow, and the checks that make it fit to publish.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use futures::StreamExt;
use futures::stream::BoxStream;
use vtl_arrow::{describe_point, value_at};
use vtl_model::names::{self, Lookup};
use vtl_model::{Catalog, Component, Dataflow, Diagnostic, Role, ScalarType, Structure, codes};

use super::Result;
use super::codelist::CodeSet;
use super::data::CONTROL_COLUMNS;
use super::reference::{Reference, is_id};

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The columns before the components.
pub(crate) const HEADER: [&str; 3] = ["STRUCTURE", "STRUCTURE_ID", "ACTION"];

pub(crate) struct Publication {
    name: String,
    /// `AGENCY:ID(VERSION)`.
    dataflow: String,
    /// In the order and the spelling of the dataflow's definition.
    pub structure: Structure,
    /// Where each of those components is in the result.
    order: Vec<usize>,
    mandatory: Vec<usize>,
    coded: Vec<(usize, CodeSet)>,
}

impl Publication {
    /// Checks all that can be checked without a row.
    pub fn new(name: &str, result: &Structure, dataflow: Option<&str>, catalog: &Catalog) -> Result<Self> {
        let (dataflow, definition) = identify(name, dataflow, catalog)?;
        let (name, structure) = (name.to_owned(), Structure::default());
        let mut all = Self { name, dataflow, structure, order: Vec::new(), mandatory: Vec::new(), coded: Vec::new() };
        match definition {
            Some(definition) => all.follow(result, definition, catalog)?,
            None => all.order_by_role(result)?,
        }
        Ok(all)
    }

    /// What each row starts with. `I` is the action of data that is published for information.
    pub fn row_start(&self) -> String {
        format!("dataflow,{},I,", self.dataflow)
    }

    fn order_by_role(&mut self, result: &Structure) -> Result<()> {
        let is_unfit = |component: &&Component| !is_id(&component.name) || CONTROL_COLUMNS.contains(&&*component.name);
        if let Some(component) = result.components.iter().find(is_unfit) {
            let error = self.unfit(format!("{:?} cannot be the id of an SDMX component", component.name));
            return Err(error.with_help("rename it; an id has only letters, digits and `_@$-`"));
        }
        self.order = (0..result.components.len()).collect();
        self.order.sort_by_key(|&at| result.components[at].role.min(Role::Attribute));
        self.structure = Structure::new(self.order.iter().map(|&at| result.components[at].clone()));
        Ok(())
    }

    fn follow(&mut self, result: &Structure, definition: &Dataflow, catalog: &Catalog) -> Result<()> {
        let (mut faults, declared) = (Vec::new(), &definition.structure.components);
        let mut lacking_measures = Vec::new();
        for wanted in declared {
            let (name, is_mandatory) = (&wanted.name, definition.mandatory.contains(&wanted.name));
            let candidates = result.components.iter().enumerate().map(|(at, component)| (component.name.as_str(), at));
            let candidates = candidates.filter(|(own, _)| own == name || definition.structure.position(own).is_none());
            let Lookup::Found(at) = names::lookup(name, false, candidates) else {
                match wanted.role {
                    Role::Identifier => faults.push(format!("it lacks the dimension {name}")),
                    Role::Measure => lacking_measures.push(name),
                    _ if is_mandatory => faults.push(format!("it lacks the mandatory attribute {name}")),
                    _ => {}
                }
                continue;
            };
            let mut component = result.components[at].clone();
            faults.extend(mismatch(&component, wanted));
            (component.name, component.domain) = (name.clone(), wanted.domain.clone());
            let codes = CodeSet::of(&self.name, &component, catalog).filter(|codes| !codes.blank().is_partial);
            self.coded.extend(codes.map(|codes| (self.order.len(), codes)));
            self.mandatory.extend(is_mandatory.then_some(self.order.len()));
            self.order.push(at);
            self.structure.components.push(component);
        }
        if !lacking_measures.is_empty() && lacking_measures.len() == definition.structure.positions(Role::Measure).len()
        {
            faults.push(format!("it lacks the measure {}", names::list(lacking_measures)));
        }
        let surplus = result.components.iter().enumerate().filter(|(at, _)| !self.order.contains(at));
        faults.extend(surplus.map(|(_, component)| format!("the dataflow has no component {}", component.name)));
        let mut faults = faults.into_iter().take(50);
        let Some(first) = faults.next() else { return Ok(()) };
        let error = faults.fold(self.unfit(first), Diagnostic::with_note);
        Err(error.with_help("shape the result with `calc`, `rename` and `drop`"))
    }

    /// The result's columns in the order of [`Self::structure`], with each batch checked.
    pub fn apply(self, schema: &SchemaRef, batches: Batches) -> Result<(SchemaRef, Batches)> {
        let misshapen = |error| Diagnostic::new(codes::ENGINE_FAULT, format!("a result lacks columns: {error}"));
        let schema = Arc::new(schema.project(&self.order).map_err(misshapen)?);
        let checked = batches.map(move |batch| {
            let batch = batch?.project(&self.order).map_err(misshapen)?;
            self.check(batch.columns()).map(|()| batch)
        });
        Ok((schema, checked.boxed()))
    }

    fn check(&self, arrays: &[ArrayRef]) -> Result<()> {
        let components = &self.structure.components;
        let at_point = |row: usize, cause: String| {
            let key = components.iter().zip(arrays).filter(|(component, _)| component.is_identifier());
            let key =
                key.map(|(component, array)| (component.name.as_str(), value_at(array, row, component.data_type)));
            Err(self.unfit(cause).with_note(format!("at {}", describe_point(key))))
        };
        // A reader takes these for no value, and a row without a dimension for the attributes of other rows.
        // `#N/A` is how a mandatory attribute says that it is missing on purpose.
        let is_void = |text: &str, column: usize| {
            matches!(text, "" | "~") || (text == "#N/A" && components[column].is_identifier())
        };
        let identifiers = self.structure.positions(Role::Identifier);
        for &column in identifiers.iter().chain(&self.mandatory) {
            let (array, name) = (&arrays[column], &components[column].name);
            let void = match array.as_string_view_opt() {
                Some(strings) => strings.iter().position(|text| text.is_none_or(|text| is_void(text, column))),
                None => array.logical_nulls().and_then(|nulls| nulls.iter().position(|is_valid| !is_valid)),
            };
            if let Some(row) = void {
                let role = if components[column].is_identifier() { "dimension" } else { "mandatory attribute" };
                return at_point(row, format!("the {role} {name} has no value"));
            }
        }
        for (column, codes) in &self.coded {
            let (array, mut found) = (&arrays[*column], codes.blank());
            codes.count(array, &mut found);
            if let Some(code) = found.codes.keys().next() {
                let is_it = |row: &usize| value_at(array, *row, components[*column].data_type).to_string() == *code;
                let cause =
                    format!("{} is {:?}, which is not in {}", found.component, format!("{code:.80}"), found.domain);
                return at_point((0..array.len()).find(is_it).unwrap_or(0), cause);
            }
        }
        Ok(())
    }

    fn unfit(&self, cause: String) -> Diagnostic {
        Diagnostic::new(
            codes::UNFIT_RESULT,
            format!("{} does not fit the dataflow {}: {cause}", self.name, self.dataflow),
        )
    }
}

/// The dataflow's full name, and its definition if that was given.
fn identify<'a>(name: &str, dataflow: Option<&str>, catalog: &'a Catalog) -> Result<(String, Option<&'a Dataflow>)> {
    let usage = |message| {
        Diagnostic::new(codes::BAD_DATAFLOW, message).with_help(format!("give --dataflow {name}=AGENCY:ID(VERSION)"))
    };
    let dataflow = dataflow.ok_or_else(|| usage(format!("{name} has no dataflow, which SDMX-CSV needs")))?;
    let found = super::find_dataflow(catalog, dataflow);
    let is_full = |reference: &Reference| {
        let is_fixed = reference.version.as_ref().is_some_and(|version| !version.contains(['+', '*', '~']));
        reference.agency.is_some() && is_fixed && reference.item.is_none()
    };
    let full = Reference::parse(dataflow).filter(is_full).or_else(|| Reference::parse(found?.0).filter(is_full));
    let full = full.ok_or_else(|| usage(format!("{dataflow:?} does not name a dataflow in full")))?;
    Ok((full.to_string(), found.map(|(_, definition)| definition)))
}

fn mismatch(own: &Component, wanted: &Component) -> Option<String> {
    let fits = match (own.data_type, wanted.data_type) {
        (ScalarType::Null, _) | (_, ScalarType::String) | (ScalarType::Integer, ScalarType::Number) => true,
        (ScalarType::Date, ScalarType::TimePeriod | ScalarType::Time) | (ScalarType::TimePeriod, ScalarType::Time) => {
            true
        }
        (own, wanted) => own == wanted,
    };
    match (own.is_identifier(), wanted.is_identifier()) {
        (true, false) => Some(format!("{} is an identifier, but no dimension", own.name)),
        (false, true) => Some(format!("{} is a dimension, but no identifier", own.name)),
        _ => (!fits).then(|| format!("{} is of type {}, not {}", own.name, own.data_type, wanted.data_type)),
    }
}
