//! The border with a host's session: its plans as inputs, and our results as its tables.

mod conditions;
mod dataset;
mod export;
mod input;
mod keys;
mod result;
mod table_function;

pub(crate) use conditions::value_of;
pub use dataset::Dataset;
pub(crate) use export::Export;
pub use input::HostInput;
pub(crate) use result::ResultTable;
pub(crate) use table_function::TableFunction;

use datafusion::catalog::Session;
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::SessionState;

fn state_of(session: &dyn Session) -> Result<&SessionState> {
    session.as_any().downcast_ref().ok_or_else(|| plan_datafusion_err!("VTL needs a session that is a `SessionState`"))
}
