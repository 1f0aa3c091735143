//! A language server for VTL 2.2. All that it knows of the language comes from the parser and the analyzer.
//!
//! Internal to the `vtl` engine. A [`Loader`] finds the structures that a script is checked against.

mod beside;
mod completion;
mod diagnostics;
mod formatting;
mod hover;
mod incoming;
mod loader;
mod meaning;
mod outline;
mod program;
mod project;
mod server;
mod symbols;
mod text;
mod uri;
mod workspace;

pub use loader::Loader;
use project::{ProjectError, ScriptEnvironment, WatchedPaths, identity};
pub use server::{Ending, serve};
