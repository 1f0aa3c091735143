//! Resolves names, checks types and works out the structure of each result, without reading a row.
//!
//! Internal to the `vtl` engine. [`analyze`] turns syntax trees into the typed [`ir`]. The
//! [`vocabulary`] lists every operator.

mod analyzer;
pub mod checks;
pub mod confidentiality;
pub mod cursor;
mod expression;
mod failure;
mod field_index;
pub mod input_uses;
pub mod ir;
mod lifting;
pub mod lineage;
pub mod listing;
mod names;
mod operators;
mod point_names;
mod scope;
mod table;
mod typing;
pub mod vocabulary;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use vtl_model::time::Day;
use vtl_model::{Diagnostic, Span, Value};

pub use analyzer::analyze;
use ir::NodeId;

/// What analysis needs besides the scripts and the catalog.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Whether an `over` clause has SQL's defaults rather than VTL's.
    pub sql_windows: bool,
    /// The value of `current_date()`.
    pub today: Day,
    /// Functions of the host that `eval` may call.
    pub host_functions: BTreeSet<String>,
    /// Inputs that exist but cannot be used, each with the error that a use of it gets.
    pub unusable: BTreeMap<String, Diagnostic>,
    /// A note for the error about an unknown name: where inputs were looked for, and what was
    /// found.
    pub inputs_hint: Option<String>,
    /// A place in a script. It asks for [`Analysis::scope_at_cursor`].
    pub cursor: Option<Span>,
    /// The values of each node in [`Analysis::pivots`] that has been run.
    pub pivot_values: HashMap<NodeId, Vec<Value>>,
    /// Asks for [`Analysis::checks`].
    pub checks: Option<checks::CheckOptions>,
    /// Keeps in the program what [`lineage::trace`] needs and a run does not. It changes no value.
    pub lineage: bool,
}

/// What a program's scripts mean.
#[derive(Clone, Debug, Default)]
pub struct Analysis {
    /// One for each assignment, in written order.
    pub results: Vec<Assignment>,
    /// Errors and warnings, in written order.
    pub diagnostics: Vec<Diagnostic>,
    /// What can be named at [`Options::cursor`], if that was given and analysis reached it.
    pub scope_at_cursor: Option<cursor::ScopeAtCursor>,
    /// Nodes whose values a `pivot` waits for. Run them, and analyze again into the same program.
    pub pivots: Vec<NodeId>,
    /// Empty unless [`Options::checks`] asks for them.
    pub checks: checks::Checks,
}

impl Analysis {
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(Diagnostic::is_error)
    }
}

#[derive(Clone, Debug)]
pub struct Assignment {
    pub name: String,
    pub persistent: bool,
    /// The span of the whole statement.
    pub span: Span,
    pub value: Assigned,
    /// The confidentiality flags that its figures have lost.
    pub lost_flags: Vec<confidentiality::LostFlag>,
}

impl Assignment {
    /// The node that has its points, unless it is undetermined or invalid.
    pub fn node(&self) -> Option<NodeId> {
        match self.value {
            Assigned::Dataset(node) | Assigned::Scalar(node) => Some(node),
            Assigned::Undetermined | Assigned::Invalid => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Assigned {
    Dataset(NodeId),
    /// A node of one point and one component.
    Scalar(NodeId),
    /// The result depends on a `pivot` that has not run.
    Undetermined,
    Invalid,
}
