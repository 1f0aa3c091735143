//! SDMX-CSV as a format for results.

use std::collections::BTreeMap;

use async_trait::async_trait;
use vtl_csv::CsvStyle;
use vtl_io::{
    BlockEncoder, ColumnKind, FormatWriter, NewEncoder, OutputFormat, ResultRows, RowColumns,
    Source, WriteOptions,
};
use vtl_model::{Diagnostic, Structure, codes, names};

use super::{DEFAULT_SEPARATOR, DataflowTarget, OutputDialect};
use crate::data::DataMessage;
use crate::{Result, Sdmx, find_dataflow};

#[async_trait]
impl FormatWriter for Sdmx {
    fn format(&self) -> OutputFormat {
        let mut format = OutputFormat::new("sdmx-csv", "csv");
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
                format!("SDMX-CSV has one separator between values, but the inputs have {uses}");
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
        publication(name, structure, options).map(drop)
    }

    fn start(
        &self,
        name: &str,
        result: ResultRows,
        options: &WriteOptions,
    ) -> Result<(ResultRows, NewEncoder)> {
        let publication = publication(name, &result.structure, options)?;
        let (result, dialect) =
            publication.apply(&result.schema, result.batches, options.periods)?;
        let style = CsvStyle::of(options);
        let new_encoder: NewEncoder = Box::new(move |columns| {
            let kinds = columns.iter().enumerate().map(|(at, column)| {
                if dialect.spells(at) {
                    ColumnKind::Text
                } else {
                    column.kind
                }
            });
            Box::new(SdmxCsvEncoder {
                style,
                kinds: kinds.collect(),
                dialect: dialect.clone(),
            })
        });
        Ok((result, new_encoder))
    }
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

struct SdmxCsvEncoder {
    style: CsvStyle,
    kinds: Vec<ColumnKind>,
    dialect: OutputDialect,
}

impl BlockEncoder for SdmxCsvEncoder {
    fn header(&self) -> Vec<u8> {
        format!("{}{}", self.style.byte_order_mark(), self.dialect.header).into()
    }

    fn encode(&self, block: &[RowColumns]) -> std::result::Result<Vec<u8>, String> {
        let mut spelt = Vec::with_capacity(block.len());
        for rows in block {
            spelt.push(RowColumns {
                columns: self.dialect.spell(&rows.columns)?,
                len: rows.len,
            });
        }
        Ok(self
            .style
            .encode(&self.dialect.row_start, &self.kinds, &spelt))
    }
}
