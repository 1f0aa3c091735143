//! SDMX-JSON 2.0. The structure follows the data set, since it lists the codes that the keys have numbered.

use std::sync::Arc;

use indexmap::IndexSet;
use serde_json::{Value, json};
use vtl_model::{Role, ScalarType};

use super::layout::MessageLayout;
use super::message::{Point, SharedAttributes, Syntax};
use crate::markup::Header;
use crate::reference::{DataClass, is_id};

const SCHEMA: &str = "https://raw.githubusercontent.com/sdmx-twg/sdmx-json/master/data-message/tools/schemas/2.0.0/sdmx-json-data-schema.json";

type Codes = IndexSet<Vec<u8>, foldhash::fast::RandomState>;

pub(super) struct JsonSyntax {
    layout: Arc<MessageLayout>,
    observation_columns: Vec<usize>,
    /// For each column that is a dimension, its values so far.
    codes: Vec<Codes>,
}

impl JsonSyntax {
    pub fn new(layout: Arc<MessageLayout>) -> Self {
        Self {
            observation_columns: [&layout.measures[..], &layout.of_observation].concat(),
            codes: vec![Codes::default(); layout.structure.components.len()],
            layout,
        }
    }

    /// Writes the values of measures or attributes as an array. They stand there themselves, without an index.
    fn values(&self, point: &Point, columns: &[usize], out: &mut Vec<u8>) {
        out.push(b'[');
        for (number, &column) in columns.iter().enumerate() {
            if number > 0 {
                out.push(b',');
            }
            let text = &point[column];
            let data_type = self.layout.structure.components[column].data_type;
            // Writing text to memory cannot fail.
            match (self.layout.separators[column], data_type) {
                _ if text.is_empty() => out.extend_from_slice(b"null"),
                (Some(separator), _) => {
                    let text = String::from_utf8_lossy(text);
                    _ = serde_json::to_writer(&mut *out, &Vec::from_iter(text.split(separator)));
                }
                (None, ScalarType::Integer | ScalarType::Number | ScalarType::Boolean) => {
                    out.extend_from_slice(text)
                }
                (None, _) => _ = serde_json::to_writer(&mut *out, &String::from_utf8_lossy(text)),
            }
        }
        out.push(b']');
    }

    fn links(&self) -> Value {
        let dataflow = &self.layout.dataflow;
        let relation = match dataflow.data_class() {
            DataClass::Dataflow => "dataflow",
            DataClass::DataStructure => "structure",
            DataClass::ProvisionAgreement => "provisionagreement",
        };
        json!([{"rel": relation, "urn": dataflow.data_urn()}])
    }

    fn dimensions(&self, columns: &[usize]) -> Value {
        let layout = &*self.layout;
        let key = layout.structure.positions(Role::Identifier);
        // The schema allows no dimension without values, so an empty data set lists none.
        let used = columns.iter().filter(|at| !self.codes[**at].is_empty());
        Value::from_iter(used.map(|&column| {
            let values = self.codes[column].iter().map(|code| {
                let code = &*String::from_utf8_lossy(code);
                let label = layout.labels[column].get(code).map(String::as_str);
                if is_id(code) {
                    json!({"id": code, "name": label.unwrap_or(code)})
                } else {
                    json!({"value": code})
                }
            });
            json!({
                "id": layout.id(column),
                "keyPosition": key.iter().position(|at| *at == column),
                "values": Value::from_iter(values),
            })
        }))
    }

    fn components(&self, columns: &[usize], are_attributes: bool) -> Value {
        Value::from_iter(columns.iter().map(|&column| {
            let mut entry = json!({"id": self.layout.id(column)});
            if are_attributes {
                entry["relationship"] = match self.layout.attachments[column].as_deref() {
                    None => json!({"observation": {}}),
                    Some([]) => json!({"dataflow": {}}),
                    Some(dimensions) => json!({"dimensions": dimensions}),
                };
            }
            if self.layout.separators[column].is_some() {
                entry["format"] = json!({"maxOccurs": "unbounded"});
            }
            entry
        }))
    }
}

/// Starts the member of a series or an observation, whose name has the index of each dimension's value.
fn key(codes: &mut [Codes], point: &Point, columns: &[usize], is_first: bool, out: &mut Vec<u8>) {
    if !is_first {
        out.push(b',');
    }
    for (number, &column) in columns.iter().enumerate() {
        let (known, code) = (&mut codes[column], &point[column]);
        let index = known.get_index_of(code);
        let index = index.unwrap_or_else(|| known.insert_full(code.clone()).0);
        out.extend_from_slice(if number == 0 { b"\n\"" } else { b":" });
        out.extend_from_slice(itoa::Buffer::new().format(index).as_bytes());
    }
    out.extend_from_slice(b"\":");
}

impl Syntax for JsonSyntax {
    fn head(&self, shared: &SharedAttributes) -> Vec<u8> {
        let header = Header::about(&self.layout.dataflow);
        let meta = json!({
            "schema": SCHEMA,
            "id": header.id,
            "test": false,
            "prepared": header.prepared,
            "sender": {"id": header.sender},
        });
        let links = self.links();
        let mut out = Vec::from(format!(
            r#"{{"meta":{meta},
"data":{{"dataSets":[{{"structure":0,"action":"Information","links":{links},"attributes":"#
        ));
        self.values(&shared.of_data_set, &self.layout.of_data_set, &mut out);
        out.extend_from_slice(if self.layout.series_key.is_empty() {
            br#","observations":{"#
        } else {
            br#","series":{"#
        });
        out
    }

    fn observation(&mut self, point: &Point, is_first: bool, out: &mut Vec<u8>) {
        let dimensions = &self.layout.observation_key;
        key(&mut self.codes, point, dimensions, is_first, out);
        self.values(point, &self.observation_columns, out);
    }

    fn series(&mut self, point: &Point, is_first: bool, observations: &[u8], out: &mut Vec<u8>) {
        let dimensions = &self.layout.series_key;
        key(&mut self.codes, point, dimensions, is_first, out);
        out.extend_from_slice(br#"{"attributes":"#);
        self.values(point, &self.layout.of_series, out);
        out.extend_from_slice(br#","observations":{"#);
        out.extend_from_slice(observations);
        out.extend_from_slice(b"}}");
    }

    fn tail(&self) -> Vec<u8> {
        let layout = &*self.layout;
        let structure = json!({
            "dataSets": [0],
            "links": self.links(),
            "dimensions": {
                "dataSet": [],
                "series": self.dimensions(&layout.series_key),
                "observation": self.dimensions(&layout.observation_key),
            },
            "measures": {"observation": self.components(&layout.measures, false)},
            "attributes": {
                "dataSet": self.components(&layout.of_data_set, true),
                "series": self.components(&layout.of_series, true),
                "observation": self.components(&layout.of_observation, true),
            },
        });
        format!("}}}}],\n\"structures\":[{structure}]}}}}\n").into()
    }
}
