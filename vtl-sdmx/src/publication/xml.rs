//! Structure-specific SDMX-ML: version 2.1, which most receivers take, unless the data needs 3.0.

use std::sync::Arc;

use super::layout::MessageLayout;
use super::message::{Point, SharedAttributes, Syntax};
use crate::TIME_DIMENSION;
use crate::markup::{self, DECLARATION, Header, SCHEMAS, escape_attribute, escaped};
use crate::reference::DataClass;

pub(super) struct XmlSyntax {
    layout: Arc<MessageLayout>,
    series_columns: Vec<usize>,
    observation_columns: Vec<usize>,
}

/// A column, and its text.
type Value<'a> = (usize, &'a [u8]);

fn values_of<'a>(
    point: &'a Point,
    columns: &'a [usize],
) -> impl Iterator<Item = Value<'a>> + Clone {
    columns.iter().map(|&at| (at, &point[at][..]))
}

impl XmlSyntax {
    pub fn new(layout: Arc<MessageLayout>) -> Self {
        Self {
            series_columns: [&layout.series_key[..], &layout.of_series].concat(),
            observation_columns: [
                &layout.observation_key[..],
                &layout.measures,
                &layout.of_observation,
            ]
            .concat(),
            layout,
        }
    }

    /// Writes the values that XML attributes can hold.
    fn attributes<'a>(&self, values: impl Iterator<Item = Value<'a>>, out: &mut Vec<u8>) {
        for (column, text) in values {
            if !text.is_empty() && self.layout.separators[column].is_none() {
                out.push(b' ');
                out.extend_from_slice(self.layout.id(column).as_bytes());
                out.extend_from_slice(b"=\"");
                escape_attribute(text, out);
                out.push(b'"');
            }
        }
    }

    /// An element for each component that has several values.
    fn lists<'a>(&self, values: impl Iterator<Item = Value<'a>>) -> String {
        let mut lists = String::new();
        for (column, text) in values {
            if let Some(separator) = self.layout.separators[column].filter(|_| !text.is_empty()) {
                let id = self.layout.id(column);
                lists += &format!(r#"<Comp xsi:type="ns1:{id}" id="{id}">"#);
                for value in String::from_utf8_lossy(text).split(separator) {
                    lists += &format!("<Value>{}</Value>", escaped(value));
                }
                lists += "</Comp>";
            }
        }
        lists
    }

    /// Ends an element whose name has been written, and that holds no observation.
    fn end_leaf<'a>(
        &self,
        name: &str,
        values: impl Iterator<Item = Value<'a>> + Clone,
        out: &mut Vec<u8>,
    ) {
        self.attributes(values.clone(), out);
        match self.lists(values) {
            lists if lists.is_empty() => out.extend_from_slice(b"/>\n"),
            lists => out.extend_from_slice(format!(">{lists}</{name}>\n").as_bytes()),
        }
    }

    /// The message up to the components in the data set's tag.
    fn opening(&self) -> String {
        let MessageLayout { dataflow, .. } = &*self.layout;
        let is_version_3 = self.layout.needs_version_3;
        let version = if is_version_3 { "v3_0" } else { "v2_1" };
        let dimension = if self.layout.series_key.is_empty() {
            "AllDimensions"
        } else {
            TIME_DIMENSION
        };
        let class = dataflow.data_class();
        let urn = dataflow.data_urn();
        let namespace = format!("{urn}:ObsLevelDim:{dimension}");
        let element = match class {
            DataClass::Dataflow => "StructureUsage",
            DataClass::DataStructure => "Structure",
            DataClass::ProvisionAgreement if is_version_3 => "ProvisionAgreement",
            // The schema of 2.1 spells it so.
            DataClass::ProvisionAgreement => "ProvisionAgrement",
        };
        let (reference, scope) = if is_version_3 {
            (urn, String::new())
        } else {
            let [agency, version] =
                [&dataflow.agency, &dataflow.version].map(|part| part.clone().unwrap_or_default());
            let id = &dataflow.id;
            (
                format!(r#"<Ref agencyID="{agency}" id="{id}" version="{version}"/>"#),
                format!(r#" ss:dataScope="{class:?}""#),
            )
        };
        let header = Header::about(dataflow);
        let id = &header.id;
        let header = header.to_xml(&format!(
            r#"    <message:Structure structureID="{id}" dimensionAtObservation="{dimension}"
        namespace="{namespace}">
      <common:{element}>{reference}</common:{element}>
    </message:Structure>
    <message:DataSetAction>Information</message:DataSetAction>
"#
        ));
        format!(
            r#"{DECLARATION}<message:StructureSpecificData
    xmlns:message="{SCHEMAS}/{version}/message"
    xmlns:common="{SCHEMAS}/{version}/common"
    xmlns:ss="{SCHEMAS}/{version}/data/structurespecific"
    xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xmlns:ns1="{namespace}">
{header}  <message:DataSet ss:structureRef="{id}"{scope} xsi:type="ns1:DataSetType""#
        )
    }
}

impl Syntax for XmlSyntax {
    fn barred_character(text: &[u8]) -> Option<char> {
        markup::barred_character(text)
    }

    fn head(&self, shared: &SharedAttributes) -> Vec<u8> {
        let mut out = self.opening().into_bytes();
        let of_data_set = values_of(&shared.of_data_set, &self.layout.of_data_set);
        self.attributes(of_data_set.clone(), &mut out);
        out.extend_from_slice(b">\n");
        let lists = self.lists(of_data_set);
        if !lists.is_empty() {
            out.extend_from_slice(format!("    <Atts>{lists}</Atts>\n").as_bytes());
        }
        for (group, members) in self.layout.groups.iter().zip(&shared.of_groups) {
            let tag = format!(r#"    <Group xsi:type="ns1:{}""#, group.id);
            let columns = group.key.iter().chain(&group.attributes).copied();
            for (key, attributes) in members {
                let texts = key.iter().chain(attributes).map(Vec::as_slice);
                out.extend_from_slice(tag.as_bytes());
                self.end_leaf("Group", columns.clone().zip(texts), &mut out);
            }
        }
        out
    }

    fn observation(&mut self, point: &Point, _is_first: bool, out: &mut Vec<u8>) {
        out.extend_from_slice(b"      <Obs");
        self.end_leaf("Obs", values_of(point, &self.observation_columns), out);
    }

    fn series(&mut self, point: &Point, _is_first: bool, observations: &[u8], out: &mut Vec<u8>) {
        let values = values_of(point, &self.series_columns);
        out.extend_from_slice(b"    <Series");
        self.attributes(values.clone(), out);
        out.push(b'>');
        out.extend_from_slice(self.lists(values).as_bytes());
        out.push(b'\n');
        out.extend_from_slice(observations);
        out.extend_from_slice(b"    </Series>\n");
    }

    fn tail(&self) -> Vec<u8> {
        "  </message:DataSet>\n</message:StructureSpecificData>\n".into()
    }
}
