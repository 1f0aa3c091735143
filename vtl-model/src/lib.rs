//! Types, structures, values and diagnostics: the words that every other crate shares.
//!
//! Internal to the `vtl` engine. Programs depend on `vtl` or `vtl-datafusion`, which re-export what
//! they need.

mod cast;
mod catalog;
pub mod codes;
mod condition;
pub mod constraint;
mod decimal;
mod diagnostic;
mod function;
mod mask;
pub mod names;
pub mod operators;
mod pattern;
pub mod requirement;
pub mod rules;
mod settings;
mod span;
mod structure;
mod text;
pub mod time;
mod value;

pub use cast::{can_cast, cast};
pub use catalog::{
    Catalog, CodeTree, Codelist, ComponentDetails, Dataflow, DeclaredScalar, Routine, Sentinel,
    ValueDomain, ValueFormat,
};
pub use condition::Condition;
pub use decimal::{Decimal, MAX_DIGITS, pow10};
pub use diagnostic::{Code, Diagnostic, Label, Stage};
pub use function::{Analytic, FrameUnit, Function, Reduction, UnpivotFilter, WindowFunction};
pub use mask::Mask;
pub use pattern::{Pattern, whole_match};
pub use settings::{plain_setting, setting, setting_to, spell_settings};
pub use span::Span;
pub use structure::{Component, MAX_COMPONENTS, NumberStorage, Role, ScalarType, Structure};
pub use text::{counted, escape_controls, grouped, steers_a_terminal};
pub use value::{Value, parse_boolean};
