//! SDMX-CSV 2.0: plain CSV with three columns before the components.

use vtl_csv::CsvStyle;
use vtl_io::{BlockEncoder, ColumnKind, RowColumns};
use vtl_model::Component;

use super::{DataflowTarget, OutputDialect};
use crate::reference::DataClass;

pub(super) struct SdmxCsvEncoder {
    pub style: CsvStyle,
    /// The first line, with its end.
    pub header: String,
    /// The cells before each row's components, with the comma after them.
    pub row_start: String,
    pub kinds: Vec<ColumnKind>,
    pub dialect: OutputDialect,
}

impl DataflowTarget {
    pub(super) fn csv_header(&self) -> String {
        let components = &self.structure.components;
        let has_several = |own: &Component| {
            self.formats
                .get(&own.name)
                .is_some_and(|format| format.is_multi_valued)
        };
        let mut header = match self.separator {
            _ if !components.iter().any(has_several) => "STRUCTURE".to_owned(),
            ',' => "\"STRUCTURE[,]\"".to_owned(),
            separator => format!("STRUCTURE[{separator}]"),
        };
        header += ",STRUCTURE_ID,ACTION";
        for component in components {
            header += &format!(
                ",{}{}",
                component.name,
                if has_several(component) { "[]" } else { "" }
            );
        }
        header + "\n"
    }

    pub(super) fn csv_row_start(&self) -> String {
        let class = match self.dataflow.data_class() {
            DataClass::Dataflow => "dataflow",
            DataClass::ProvisionAgreement => "dataprovision",
            DataClass::DataStructure => "datastructure",
        };
        // `I` is the action of data that is published for information.
        format!("{class},{},I,", self.dataflow)
    }
}

impl BlockEncoder for SdmxCsvEncoder {
    fn header(&self) -> Vec<u8> {
        format!("{}{}", self.style.byte_order_mark(), self.header).into()
    }

    fn encode(&self, block: &[RowColumns]) -> std::result::Result<Vec<u8>, String> {
        let mut spelt = Vec::with_capacity(block.len());
        for rows in block {
            spelt.push(RowColumns {
                columns: self.dialect.spell(&rows.columns)?,
                len: rows.len,
            });
        }
        Ok(self.style.encode(&self.row_start, &self.kinds, &spelt))
    }
}
