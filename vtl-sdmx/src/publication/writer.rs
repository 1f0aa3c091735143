//! SDMX as formats for results. All three have the same checks.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use vtl_csv::CsvStyle;
use vtl_io::{FormatWriter, NewEncoder, OutputFormat, ResultRows, Source, WriteOptions};
use vtl_model::{Diagnostic, Role, Structure, codes, names};

use super::csv::SdmxCsvEncoder;
use super::json::JsonSyntax;
use super::layout::MessageLayout;
use super::message::{MessageEncoder, MessagePlan};
use super::xml::XmlSyntax;
use super::{DEFAULT_SEPARATOR, DataflowTarget, identify};
use crate::data::DataMessage;
use crate::{Result, find_dataflow, version};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SdmxWriter {
    Csv,
    Xml,
    Json,
}

#[async_trait]
impl FormatWriter for SdmxWriter {
    fn format(&self) -> OutputFormat {
        let mut format = match self {
            Self::Csv => OutputFormat::new("sdmx-csv", "csv"),
            Self::Xml => OutputFormat::new("sdmx-ml", "xml"),
            Self::Json => OutputFormat::new("sdmx-json", "sdmx.json"),
        };
        format.is_serial = *self != Self::Csv;
        // Each file is a whole message.
        format.keeps_partition_columns = true;
        format.needs_standard_periods = true;
        format.needs_catalog = true;
        format.unflagged_is_free = true;
        format
    }

    /// Several values are read as one String, with their file's separator in it. So the result must declare the same one.
    async fn adapt_to_inputs(&self, options: &mut WriteOptions, inputs: &[&Source]) -> Result<()> {
        let targets = options
            .dataflows
            .values()
            .filter_map(|name| find_dataflow(&options.catalog, name));
        let multi_valued: Vec<&String> = targets
            .flat_map(|(_, dataflow)| &dataflow.formats)
            .filter(|(_, format)| format.is_multi_valued)
            .map(|(name, _)| name)
            .collect();
        let mut separators = BTreeMap::new();
        for input in inputs {
            if multi_valued
                .iter()
                .any(|name| input.structure().position(name).is_some())
            {
                let separator = declared_separator(input).await.unwrap_or(DEFAULT_SEPARATOR);
                separators.insert(separator, input.location());
            }
        }
        if separators.len() > 1 {
            let uses = names::list(
                separators
                    .iter()
                    .map(|(separator, input)| format!("{separator:?} in {input}")),
            );
            let message =
                format!("a result has one separator between values, but the inputs have {uses}");
            return Err(Diagnostic::new(codes::UNFIT_RESULT, message)
                .with_help("convert the inputs to one separator"));
        }
        options.value_separator = separators.into_keys().next();
        Ok(())
    }

    fn check_structure(
        &self,
        name: &str,
        structure: &Structure,
        options: &WriteOptions,
    ) -> Result<()> {
        let target = publication(name, structure, options)?;
        match self {
            Self::Csv => Ok(()),
            _ => self.layout(&target, options).map(drop),
        }
    }

    fn row_order(
        &self,
        name: &str,
        structure: &Structure,
        options: &WriteOptions,
    ) -> Result<Vec<usize>> {
        let target = publication(name, structure, options)?;
        let order = self.order_of(&target, options).into_iter();
        Ok(order.map(|column| target.order[column]).collect())
    }

    fn start(
        &self,
        name: &str,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder)> {
        let mut target = publication(name, &result.structure, options)?;
        let order = self.order_of(&target, options);
        for attachment in &mut target.attachments {
            attachment.expect_order(&order);
        }
        match self {
            Self::Csv => start_csv(target, result, options),
            _ => self.start_message(target, result, options),
        }
    }
}

impl SdmxWriter {
    /// The columns by which the rows are sorted. The observations of a series must come together.
    fn order_of(self, target: &DataflowTarget, options: &WriteOptions) -> Vec<usize> {
        let (series_key, observation_key) = target.series_and_observation_keys();
        if self != Self::Csv && !series_key.is_empty() {
            [series_key, observation_key].concat()
        } else if options.sorted {
            target.structure.positions(Role::Identifier)
        } else {
            Vec::new()
        }
    }

    fn layout(self, target: &DataflowTarget, options: &WriteOptions) -> Result<MessageLayout> {
        let dataflow = &target.dataflow;
        let has_valid_version = dataflow.version.as_deref().is_some_and(version::is_valid);
        if !dataflow.has_valid_agency() || !has_valid_version {
            let message = format!("{dataflow} has an agency or a version that SDMX does not allow");
            return Err(Diagnostic::new(codes::BAD_DATAFLOW, message)
                .with_help("an agency starts with a letter, and a version is like 1.0 or 1.2.0"));
        }
        if self == Self::Json && target.structure.positions(Role::Identifier).is_empty() {
            let error = target.unfit("it has no identifier, and SDMX-JSON needs one".into());
            return Err(error.with_help("add one with `calc identifier`"));
        }
        let named = options.dataflows.get(&target.name).map(String::as_str);
        let (_, definition) = identify(&target.name, named, &options.catalog)?;
        target.layout(definition, &options.catalog, self == Self::Xml)
    }

    fn start_message(
        self,
        target: DataflowTarget,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder)> {
        let layout = Arc::new(self.layout(&target, options)?);
        let (result, dialect) = target.apply(&result.schema, result.batches, options.periods)?;
        let plan = Arc::new(MessagePlan {
            layout,
            dialect,
            temporary_folder: options.temporary_folder(),
        });
        let new_encoder = NewEncoder::Files(Arc::new(move |columns| {
            let (kinds, layout) = (plan.dialect.kinds(columns), Arc::clone(&plan.layout));
            let plan = Arc::clone(&plan);
            Ok(match self {
                Self::Json => Box::new(MessageEncoder::new(plan, JsonSyntax::new(layout), kinds)?),
                _ => Box::new(MessageEncoder::new(plan, XmlSyntax::new(layout), kinds)?),
            })
        }));
        Ok((result, new_encoder))
    }
}

fn start_csv(
    target: DataflowTarget,
    result: ResultRows,
    options: &WriteOptions,
) -> Result<(ResultRows, NewEncoder)> {
    let (header, row_start) = (target.csv_header(), target.csv_row_start());
    let (result, dialect) = target.apply(&result.schema, result.batches, options.periods)?;
    let style = CsvStyle::of(options);
    let new_encoder = NewEncoder::Blocks(Box::new(move |columns| {
        Box::new(SdmxCsvEncoder {
            style,
            header: header.clone(),
            row_start: row_start.clone(),
            kinds: dialect.kinds(columns),
            dialect: dialect.clone(),
        })
    }));
    Ok((result, new_encoder))
}

fn publication(
    name: &str,
    structure: &Structure,
    options: &WriteOptions,
) -> Result<DataflowTarget> {
    let dataflow = options.dataflows.get(name).map(String::as_str);
    let separator = options.value_separator.unwrap_or(DEFAULT_SEPARATOR);
    DataflowTarget::new(name, structure, dataflow, &options.catalog, separator)
}

/// The separator that an input in SDMX-CSV declares. A file that cannot be opened has none, and fails when it is read.
async fn declared_separator(input: &Source) -> Option<char> {
    let file = input.first_file().await.ok()?;
    file.downcast::<DataMessage>()?.declared_separator()
}
