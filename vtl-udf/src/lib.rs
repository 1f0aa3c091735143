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
pub use window::{WindowCall, list_of};

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::execution::context::ExecutionProps;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use vtl_model::ScalarType;

/// A VTL type and the way that its values are held.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Typed {
    pub vtl: ScalarType,
    pub arrow: DataType,
}

/// A function's name in plans, with a hash of its parameters.
fn unique_name(name: &str, parameters: &impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    parameters.hash(&mut hasher);
    format!("vtl_{}_{:08x}", name.to_lowercase(), hasher.finish() as u32)
}

/// Compiles an expression for evaluation. Its types must agree already, since nothing is coerced.
pub fn compile(expr: &Expr, schema: &DFSchema) -> datafusion::error::Result<Arc<dyn PhysicalExpr>> {
    static PROPERTIES: LazyLock<ExecutionProps> = LazyLock::new(ExecutionProps::new);
    shortcut::apply(
        create_physical_expr(expr, schema, &PROPERTIES, &Default::default())?,
        schema.as_arrow(),
    )
}
