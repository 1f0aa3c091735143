//! A language server for VTL 2.2. All that it knows of the language comes from the parser and the analyzer.
//!
//! Internal to the `vtl` engine. The caller says where scripts get their structures, through [`Projects`].

mod completion;
mod diagnostics;
mod formatting;
mod hover;
mod meaning;
mod outline;
mod program;
mod project;
mod server;
mod symbols;
mod text;
mod transport;
mod uri;
mod workspace;

pub use project::{Fault, Project, Projects, Watched, identity};
pub use server::{Ending, serve};
