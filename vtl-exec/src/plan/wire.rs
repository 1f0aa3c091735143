//! Serde's forms of the types of Arrow and DataFusion that plans hold.

use arrow::array::RecordBatch;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::{decode_ipc, encode_ipc};

fn write<S: Serializer>(rows: &RecordBatch, serializer: S) -> Result<S::Ok, S::Error> {
    let bytes = encode_ipc(rows).map_err(ser::Error::custom)?;
    bytes.serialize(serializer)
}

fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<RecordBatch, D::Error> {
    decode_ipc(&Vec::<u8>::deserialize(deserializer)?).map_err(de::Error::custom)
}

pub mod schema {
    use arrow::datatypes::SchemaRef;

    use super::*;

    pub fn serialize<S: Serializer>(schema: &SchemaRef, serializer: S) -> Result<S::Ok, S::Error> {
        write(&RecordBatch::new_empty(schema.clone()), serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SchemaRef, D::Error> {
        Ok(read(deserializer)?.schema())
    }
}

pub(crate) mod literal {
    use datafusion::common::ScalarValue;

    use super::*;

    pub fn serialize<S: Serializer>(value: &ScalarValue, serializer: S) -> Result<S::Ok, S::Error> {
        let column = value.to_array().map_err(ser::Error::custom)?;
        let row = RecordBatch::try_from_iter_with_nullable([("", column, true)]);
        write(&row.map_err(ser::Error::custom)?, serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<ScalarValue, D::Error> {
        match read(deserializer)?.columns() {
            [column] if column.len() == 1 => {
                ScalarValue::try_from_array(column, 0).map_err(de::Error::custom)
            }
            _ => Err(de::Error::custom("a literal is one value")),
        }
    }
}

pub(crate) mod function {
    use std::sync::Arc;

    use datafusion::logical_expr::ScalarUDF;
    use vtl_udf::ScalarCall;

    use super::*;

    pub fn serialize<S: Serializer>(
        function: &Arc<ScalarUDF>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        match function.inner().downcast_ref::<ScalarCall>() {
            Some(call) => call.serialize(serializer),
            None => Err(ser::Error::custom("a host's function stays in its process")),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Arc<ScalarUDF>, D::Error> {
        ScalarCall::deserialize(deserializer).map(|call| Arc::new(ScalarUDF::new_from_impl(call)))
    }
}
