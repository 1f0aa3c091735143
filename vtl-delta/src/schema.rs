//! A table's columns, and the features that it asks of a reader.

use delta_kernel::Snapshot;
use delta_kernel::schema::{DataType, PrimitiveType, StructField};
use delta_kernel::table_features::ColumnMappingMode;
use vtl_io::{LoggedColumn, LoggedSchema, OwnType, StoredAs};
use vtl_model::ScalarType;

use crate::Result;
use crate::kernel::Kernel;

/// The features that we apply, or that need nothing of us. A newer kernel may accept one that needs our help, so its
/// own list is not enough.
const FEATURES: [&str; 11] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    // A variant cannot be a component, so how it is stored does not matter.
    "variantShredding",
    "variantShredding-preview",
    "variantType",
    "variantType-preview",
];

pub(crate) fn of(kernel: &Kernel, snapshot: &Snapshot) -> Result<LoggedSchema> {
    let table = snapshot.table_configuration();
    let mut features = table
        .protocol()
        .reader_features()
        .into_iter()
        .flatten()
        .map(ToString::to_string);
    if let Some(feature) = features.find(|feature| !FEATURES.contains(&feature.as_str())) {
        return Err(kernel.unsupported(format!("the feature {feature}")));
    }
    let mapping = table.column_mapping_mode();
    let column = |field: &StructField| LoggedColumn {
        name: field.name.clone(),
        own_type: own_type(&field.data_type),
        stored_as: match (mapping, field.column_mapping_id()) {
            (ColumnMappingMode::Id, Some(id)) => StoredAs::FieldId(id),
            _ => StoredAs::Name(field.physical_name(mapping).to_owned()),
        },
    };
    let (schema, partition_by) = (snapshot.schema(), partition_fields(kernel, snapshot)?);
    let stored = schema
        .fields()
        .filter(|field| !partition_by.contains(field));
    Ok(LoggedSchema {
        format: "Delta table",
        version: snapshot.version(),
        columns: stored.map(column).collect(),
        partition_by: partition_by.iter().map(column).collect(),
    })
}

/// The columns that the table is partitioned by, outermost first.
pub(crate) fn partition_fields(kernel: &Kernel, snapshot: &Snapshot) -> Result<Vec<StructField>> {
    let schema = snapshot.schema();
    let field = |name: &String| {
        let loosely = || {
            schema
                .fields()
                .find(|field| field.name.eq_ignore_ascii_case(name))
        };
        let found = schema.field(name).or_else(loosely);
        found
            .cloned()
            .ok_or_else(|| kernel.damaged(format!("it is partitioned by {name}, which it lacks")))
    };
    snapshot
        .table_configuration()
        .logical_partition_columns()
        .iter()
        .map(field)
        .collect()
}

fn own_type(data_type: &DataType) -> OwnType {
    use PrimitiveType as Type;
    OwnType::Typed(match data_type.as_primitive_opt() {
        Some(Type::String | Type::Binary) => ScalarType::String,
        Some(Type::Long | Type::Integer | Type::Short | Type::Byte) => ScalarType::Integer,
        Some(Type::Float | Type::Double | Type::Decimal(_)) => ScalarType::Number,
        Some(Type::Boolean) => ScalarType::Boolean,
        Some(Type::Date | Type::Timestamp | Type::TimestampNtz) => ScalarType::Date,
        Some(Type::Void) => ScalarType::Null,
        _ => return OwnType::Foreign(format!("values of type {:.80}", data_type.to_string())),
    })
}
