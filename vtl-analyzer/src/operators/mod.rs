//! The operators that need more analysis than a signature in the vocabulary, with a file for each
//! family.

mod aggregate;
mod analytic;
mod cast;
mod clauses;
mod comparison;
mod conditional;
mod conformance;
mod defined;
mod eval;
pub(crate) mod frames;
pub(crate) mod guards;
mod hierarchy;
mod hierarchy_conditions;
mod join;
mod join_keys;
pub(crate) mod rules;
mod sets;
mod shapes;
mod time;
mod validation;
pub(crate) mod viral;
pub(crate) mod windows;
