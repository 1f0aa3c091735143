//! A result as the data of a dataflow, and the checks that make it fit to publish.

mod attachment;
mod csv;
mod dialect;
mod facets;
mod frequency;
mod json;
mod layout;
mod message;
pub(crate) mod spelling;
mod writer;
mod xml;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use futures::StreamExt;
use futures::stream::BoxStream;
use vtl_arrow::value_at;
use vtl_io::{CodeSet, ResultRows, point_at};
use vtl_model::names::{self, Lookup};
use vtl_model::time::PeriodStyle;
use vtl_model::{
    Catalog, Component, Dataflow, Diagnostic, Role, ScalarType, Structure, ValueFormat, codes,
    setting_to,
};

use self::attachment::AttachmentCheck;
use self::dialect::OutputDialect;
use self::facets::Facets;
use self::frequency::StatedFrequency;
use self::spelling::SdmxSpelling;
pub(crate) use self::writer::SdmxWriter;
use super::data::CONTROL_COLUMNS;
use super::reference::{Reference, is_id};
use super::{Result, VALUE_SEPARATOR};

type BatchStream = BoxStream<'static, Result<RecordBatch>>;

const DEFAULT_SEPARATOR: char = VALUE_SEPARATOR.as_bytes()[0] as char;

pub(crate) struct DataflowTarget {
    name: String,
    /// The reference's class tells a dataflow from a data structure definition.
    dataflow: Reference,
    /// The result's components, in the order and the spelling of the dataflow's definition.
    structure: Structure,
    /// Where each of those components is in the result.
    order: Vec<usize>,
    formats: BTreeMap<String, ValueFormat>,
    /// What stands between the values in one cell.
    separator: char,
    mandatory: Vec<usize>,
    coded: Vec<(usize, CodeSet)>,
    facets: Vec<(usize, Facets)>,
    attachments: Vec<AttachmentCheck>,
    frequency: Option<StatedFrequency>,
}

impl DataflowTarget {
    /// Checks all that can be checked without a row.
    pub fn new(
        name: &str,
        result: &Structure,
        dataflow: Option<&str>,
        catalog: &Catalog,
        separator: char,
    ) -> Result<Self> {
        let (dataflow, definition) = identify(name, dataflow, catalog)?;
        let mut all = Self {
            name: name.to_owned(),
            dataflow,
            structure: Structure::default(),
            order: Vec::new(),
            formats: definition
                .map(|definition| definition.formats.clone())
                .unwrap_or_default(),
            separator,
            mandatory: Vec::new(),
            coded: Vec::new(),
            facets: Vec::new(),
            attachments: Vec::new(),
            frequency: None,
        };
        match definition {
            Some(definition) => all.follow(result, definition, catalog)?,
            None => all.order_by_role(result)?,
        }
        let wants_days = |component: &Component| {
            all.declared_spelling(component)
                .is_some_and(SdmxSpelling::is_of_days)
        };
        all.frequency = StatedFrequency::of(&all.structure, wants_days);
        if let Some(definition) = definition {
            all.attachments = all.attachments(definition);
        }
        Ok(all)
    }

    fn declared_spelling(&self, component: &Component) -> Option<SdmxSpelling> {
        SdmxSpelling::of(self.formats.get(&component.name)?.text_type.as_deref()?)
    }

    /// The attributes that do not vary with every dimension.
    fn attachments(&self, definition: &Dataflow) -> Vec<AttachmentCheck> {
        let mut attachments = BTreeMap::new();
        let all_dimensions = self.structure.positions(Role::Identifier);
        for (column, component) in self.structure.components.iter().enumerate() {
            let Some(named) = definition.details.attachments.get(&component.name) else {
                continue;
            };
            let is_named = |at: &usize| named.contains(&self.structure.components[*at].name);
            let dimensions: Vec<usize> = all_dimensions.iter().copied().filter(is_named).collect();
            if dimensions.len() < all_dimensions.len() {
                let attachment = attachments
                    .entry(dimensions.clone())
                    .or_insert_with(|| AttachmentCheck::new(dimensions));
                attachment.attributes.push(column);
            }
        }
        attachments.into_values().collect()
    }

    fn dialect(&self, schema: &Schema, periods: PeriodStyle) -> OutputDialect {
        let components = &self.structure.components;
        let spelling = |(component, field): (&Component, &Arc<Field>)| {
            let spelling = match (component.data_type, self.declared_spelling(component)) {
                (ScalarType::Time, declared) => declared.or(Some(SdmxSpelling::AnyTime)),
                (_, Some(SdmxSpelling::AnyTime | SdmxSpelling::Standard)) => None,
                (ScalarType::Date | ScalarType::TimePeriod, declared) => declared,
                (ScalarType::Duration, declared @ Some(SdmxSpelling::Duration)) => declared,
                (ScalarType::Number, declared @ Some(SdmxSpelling::Decimal))
                    if field.data_type().is_floating() =>
                {
                    declared
                }
                _ => None,
            };
            spelling.map(|spelling| (component.data_type, spelling))
        };
        OutputDialect {
            periods,
            spellings: components
                .iter()
                .zip(schema.fields())
                .map(spelling)
                .collect(),
        }
    }

    fn order_by_role(&mut self, result: &Structure) -> Result<()> {
        let is_unfit = |component: &&Component| {
            !is_id(&component.name) || CONTROL_COLUMNS.contains(&&*component.name)
        };
        if let Some(component) = result.components.iter().find(is_unfit) {
            let error = self.unfit(format!(
                "{:?} cannot be the id of an SDMX component",
                component.name
            ));
            return Err(error.with_help("rename it; an id has only letters, digits and `_@$-`"));
        }
        self.order = (0..result.components.len()).collect();
        self.order
            .sort_by_key(|&at| result.components[at].role.min(Role::Attribute));
        self.structure = Structure::new(self.order.iter().map(|&at| result.components[at].clone()));
        Ok(())
    }

    fn follow(
        &mut self,
        result: &Structure,
        definition: &Dataflow,
        catalog: &Catalog,
    ) -> Result<()> {
        let mut faults = Vec::new();
        let declared = &definition.structure.components;
        let mut lacking_measures = Vec::new();
        for wanted in declared {
            let name = &wanted.name;
            let is_mandatory = definition.mandatory.contains(&wanted.name);
            let candidates = result
                .components
                .iter()
                .enumerate()
                .map(|(at, component)| (component.name.as_str(), at));
            let candidates = candidates
                .filter(|(own, _)| own == name || definition.structure.position(own).is_none());
            let Lookup::Found(at) = names::lookup(name, false, candidates) else {
                match wanted.role {
                    Role::Identifier => faults.push(format!("it lacks the dimension {name}")),
                    Role::Measure => lacking_measures.push(name),
                    _ if is_mandatory => {
                        faults.push(format!("it lacks the mandatory attribute {name}"))
                    }
                    _ => {}
                }
                continue;
            };
            let mut component = result.components[at].clone();
            faults.extend(mismatch(&component, wanted));
            component.name = name.clone();
            component.domain = wanted.domain.clone();
            let codes = CodeSet::of(&self.name, &component, catalog)
                .filter(|codes| !codes.blank().is_partial);
            self.coded
                .extend(codes.map(|codes| (self.order.len(), codes)));
            self.facets.extend(
                Facets::of(&component, definition, catalog, self.separator)
                    .map(|facets| (self.order.len(), facets)),
            );
            if is_mandatory {
                self.mandatory.push(self.order.len());
            }
            self.order.push(at);
            self.structure.components.push(component);
        }
        if !lacking_measures.is_empty()
            && lacking_measures.len() == definition.structure.positions(Role::Measure).len()
        {
            faults.push(format!(
                "it lacks the measure {}",
                names::list(lacking_measures)
            ));
        }
        let surplus = result
            .components
            .iter()
            .enumerate()
            .filter(|(at, _)| !self.order.contains(at));
        faults.extend(
            surplus
                .map(|(_, component)| format!("the dataflow has no component {}", component.name)),
        );
        let mut faults = faults.into_iter().take(50);
        let Some(first) = faults.next() else {
            return Ok(());
        };
        let error = faults.fold(self.unfit(first), Diagnostic::with_note);
        Err(error.with_help("shape the result with `calc`, `rename` and `drop`"))
    }

    /// The result in the order of the definition, with each batch checked as it is read.
    /// `periods` settles the spelling where the definition leaves a choice.
    pub fn apply(
        mut self,
        schema: &SchemaRef,
        batches: BatchStream,
        periods: PeriodStyle,
    ) -> Result<(ResultRows, OutputDialect)> {
        let mut fields = schema
            .project(&self.order)
            .map_err(misshapen)?
            .fields()
            .to_vec();
        let given = self.structure.clone();
        if let Some(stated) = &self.frequency
            && stated.turns_into_periods(fields[stated.time].data_type())
        {
            fields[stated.time] = Arc::new(Field::new("", DataType::Int32, false));
            self.structure.components[stated.time].data_type = ScalarType::TimePeriod;
        }
        let schema = Arc::new(Schema::new(fields));
        let dialect = self.dialect(&schema, periods);
        let structure = self.structure.clone();
        let checked = batches.map(move |batch| {
            let batch = batch?.project(&self.order).map_err(misshapen)?;
            let mut columns = batch.columns().to_vec();
            self.align_time(&mut columns, &given)?;
            self.check(&columns)?;
            self.check_formats(&columns)?;
            let fields: Vec<_> = columns
                .iter()
                .map(|array| Field::new("", array.data_type().clone(), true))
                .collect();
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)
                .map_err(misshapen)
        });
        let result = ResultRows {
            structure,
            schema,
            batches: checked.boxed(),
        };
        Ok((result, dialect))
    }

    /// Makes the time dimension agree with the frequency. `given` has the types of the columns as they come.
    fn align_time(&mut self, columns: &mut [ArrayRef], given: &Structure) -> Result<()> {
        let Some(stated) = &mut self.frequency else {
            return Ok(());
        };
        let frequency = stated.frequency;
        let time = stated.time;
        match stated.align(columns, given.components[time].data_type) {
            Ok(aligned) => columns[time] = aligned,
            Err(row) => {
                let [frequency, time] = [frequency, time].map(|at| &given.components[at].name);
                let help = format!(
                    "after a change of frequency, remove {frequency} with `sub` and add it again with `calc identifier`"
                );
                let error = self.unfit(format!("{frequency} contradicts {time}"));
                return Err(error
                    .with_note(point_at(given, columns, row))
                    .with_help(help));
            }
        }
        Ok(())
    }

    fn check_formats(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let components = &self.structure.components;
        let mut fault = None;
        for (column, facets) in &mut self.facets {
            if let Some((row, why)) = facets.first_misfit(&columns[*column]) {
                let Component {
                    name, data_type, ..
                } = &components[*column];
                let value = format!(
                    "{:.80}",
                    value_at(&columns[*column], row, *data_type).to_string()
                );
                fault.get_or_insert((row, format!("{name} is {value:?}, which {why}")));
            }
        }
        for attachment in &mut self.attachments {
            if let Some((row, column)) = attachment.first_conflict(columns).map_err(misshapen)? {
                let scope = match &attachment.dimensions[..] {
                    [] => "data set".to_owned(),
                    dimensions => names::list(dimensions.iter().map(|at| &components[*at].name)),
                };
                let name = &components[column].name;
                fault.get_or_insert((row, format!("{name} has two values for the same {scope}")));
            }
        }
        match fault {
            Some((row, cause)) => {
                Err(self
                    .unfit(cause)
                    .with_note(point_at(&self.structure, columns, row)))
            }
            None => Ok(()),
        }
    }

    fn check(&self, arrays: &[ArrayRef]) -> Result<()> {
        let components = &self.structure.components;
        let at_point = |row, cause| {
            Err(self
                .unfit(cause)
                .with_note(point_at(&self.structure, arrays, row)))
        };
        // A reader takes these for no value, and a row without a dimension for the attributes of other rows.
        // `#N/A` is how a mandatory attribute says that it is missing on purpose.
        let is_void = |text: &str, column: usize| {
            matches!(text, "" | "~") || (text == "#N/A" && components[column].is_identifier())
        };
        let identifiers = self.structure.positions(Role::Identifier);
        for &column in identifiers.iter().chain(&self.mandatory) {
            let array = &arrays[column];
            let name = &components[column].name;
            let void = match array.as_string_view_opt() {
                Some(strings) => strings
                    .iter()
                    .position(|text| text.is_none_or(|text| is_void(text, column))),
                None => array
                    .logical_nulls()
                    .and_then(|nulls| nulls.iter().position(|is_valid| !is_valid)),
            };
            if let Some(row) = void {
                let role = if components[column].is_identifier() {
                    "dimension"
                } else {
                    "mandatory attribute"
                };
                return at_point(row, format!("the {role} {name} has no value"));
            }
        }
        for (column, codes) in &self.coded {
            let array = &arrays[*column];
            let mut found = codes.blank();
            codes.count(array, &mut found);
            if let Some(code) = found.codes.keys().next() {
                let is_it = |row: &usize| {
                    value_at(array, *row, components[*column].data_type).to_string() == *code
                };
                let cause = format!(
                    "{} is {:?}, which is not in {}",
                    found.component,
                    format!("{code:.80}"),
                    found.domain
                );
                return at_point((0..array.len()).find(is_it).unwrap_or(0), cause);
            }
        }
        Ok(())
    }

    fn unfit(&self, cause: String) -> Diagnostic {
        Diagnostic::new(
            codes::UNFIT_RESULT,
            format!(
                "{} does not fit the dataflow {}: {cause}",
                self.name, self.dataflow
            ),
        )
    }
}

fn misshapen(error: arrow::error::ArrowError) -> Diagnostic {
    Diagnostic::new(
        codes::ENGINE_FAULT,
        format!("a result's columns do not match its components: {error}"),
    )
}

/// The dataflow's full name, and its definition if that was given.
fn identify<'a>(
    name: &str,
    dataflow: Option<&str>,
    catalog: &'a Catalog,
) -> Result<(Reference, Option<&'a Dataflow>)> {
    let usage = |message| {
        Diagnostic::new(codes::BAD_DATAFLOW, message).with_help(format!(
            "give {}",
            setting_to("dataflow", format_args!("{name}=AGENCY:ID(VERSION)"))
        ))
    };
    let dataflow =
        dataflow.ok_or_else(|| usage(format!("{name} has no dataflow, which SDMX needs")))?;
    let found = super::find_dataflow(catalog, dataflow);
    let is_full = |reference: &Reference| {
        let is_fixed = reference
            .version
            .as_ref()
            .is_some_and(|version| !version.contains(['+', '*', '~']));
        reference.agency.is_some() && is_fixed && reference.item.is_none()
    };
    let full = Reference::parse(dataflow)
        .filter(is_full)
        .or_else(|| Reference::parse(found?.0).filter(is_full));
    let mut full =
        full.ok_or_else(|| usage(format!("{dataflow:?} does not name a dataflow in full")))?;
    full.class = match found {
        Some((_, definition)) if definition.is_definition => Some("DataStructure".into()),
        _ => Reference::parse(dataflow).and_then(|written| written.class),
    };
    Ok((full, found.map(|(_, definition)| definition)))
}

fn mismatch(own: &Component, wanted: &Component) -> Option<String> {
    let fits = match (own.data_type, wanted.data_type) {
        (ScalarType::Null, _)
        | (_, ScalarType::String)
        | (ScalarType::Integer, ScalarType::Number) => true,
        (ScalarType::Date, ScalarType::TimePeriod | ScalarType::Time)
        | (ScalarType::TimePeriod, ScalarType::Time) => true,
        (own, wanted) => own == wanted,
    };
    match (own.is_identifier(), wanted.is_identifier()) {
        (true, false) => Some(format!("{} is an identifier, but no dimension", own.name)),
        (false, true) => Some(format!("{} is a dimension, but no identifier", own.name)),
        _ => (!fits).then(|| {
            format!(
                "{} is of type {}, not {}",
                own.name, own.data_type, wanted.data_type
            )
        }),
    }
}
