//! Vectorised scalar, aggregate and window functions, with checked numbers.
//!
//! Internal to the `vtl` engine. Each is a DataFusion UDF that works in any session; our own
//! operators call the same kernels on many groups at once.

mod call;
mod coded;
mod fault;
mod numbers;
mod reduce;
mod scalar;
mod shortcut;
mod window;

pub use call::{ArrayOperand, KernelCall};
pub use coded::over_codes;
pub use fault::{Site, as_diagnostic, external};
pub use reduce::{Aggregate, Method, Reducer};
pub use scalar::{Kernel, ScalarCall, equal_range};
pub use shortcut::with_shortcuts;
pub use window::{WindowCall, list_of};

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use serde::{Deserialize, Serialize};
use vtl_model::ScalarType;

/// A VTL type and the way that its values are held.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Typed {
    pub vtl: ScalarType,
    #[serde(with = "type_by_name")]
    pub arrow: DataType,
}

/// Serde's form of an Arrow type.
pub mod type_by_name {
    use arrow::datatypes::DataType;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(arrow: &DataType, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&arrow.to_string())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<DataType, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

/// A function's name in plans, with a hash of its parameters.
fn unique_name(name: &str, parameters: &impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    parameters.hash(&mut hasher);
    format!("vtl_{}_{:08x}", name.to_lowercase(), hasher.finish() as u32)
}

/// The name that [`unique_name`] was given.
fn label_of(unique_name: &str) -> &str {
    let name = unique_name.trim_start_matches("vtl_");
    name.rsplit_once('_').map_or(name, |(name, _)| name)
}

/// Compiles an expression for evaluation. Its types must agree already, since nothing is coerced.
pub fn compile(expr: &Expr, schema: &DFSchema) -> datafusion::error::Result<Arc<dyn PhysicalExpr>> {
    static PROPERTIES: LazyLock<ExecutionProps> = LazyLock::new(ExecutionProps::new);
    with_shortcuts(
        create_physical_expr(expr, schema, &PROPERTIES, &Default::default())?,
        schema.as_arrow(),
    )
}
