//! All that a project file can say to one command.

use std::path::PathBuf;

use serde::Deserialize;

use crate::config::choice;
use crate::{
    Config, ExplainOptions, Inputs, LineageOptions, Output, Result, SchemeOptions, Selection,
    Session, ValidateOptions,
};

/// All that a project file says to one command. The groups that the command does not take have their defaults.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The files that run as one program.
    pub scripts: Vec<PathBuf>,
    /// What they may read.
    pub inputs: Inputs,
    /// How to read and compute.
    pub config: Config,
    /// Which results `run` and `explain` take.
    pub selection: Selection,
    /// Where `run` writes.
    pub output: Output,
    /// What `validate`, or the gate of `run`, counts and writes.
    pub validate: ValidateOptions,
    /// What `explain` does.
    pub explain: ExplainOptions,
    /// What `lineage` traces.
    pub lineage: LineageOptions,
    /// What the scheme that `scheme` writes is called.
    pub scheme: SchemeOptions,
    /// How `query` orders its rows, and the scripts that it may use.
    pub query: crate::QueryOptions,
    /// Which point `why` explains.
    pub why: crate::WhyOptions,
    /// How `diff` compares.
    pub diff: crate::DiffOptions,
    /// What only a front end acts on.
    pub command: CommandOptions,
}

impl Settings {
    /// Starts a session with this configuration and these inputs.
    pub fn session(&self) -> Result<Session> {
        let mut session = Session::new(self.config.clone())?;
        *session.inputs_mut() = self.inputs.clone();
        Ok(session)
    }
}

/// The keys of a project file that the library reads only to hand them to a front end.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct CommandOptions {
    /// How to write messages.
    pub message_format: MessageFormat,
    /// Shows errors only.
    pub quiet: bool,
    /// Shows each step of the work.
    pub verbose: bool,
    /// When to colour messages.
    pub color: ColorChoice,
    /// Under `[query]`: how to print the result.
    pub format: PrintFormat,
    /// Under `[check]`: checks only the syntax.
    pub syntax_only: bool,
    /// Under `[fmt]`: changes no file.
    pub check: bool,
}

choice! {
    /// How a front end writes messages.
    pub enum MessageFormat {
        /// For people.
        #[default]
        Text = "text",
        /// A line of JSON for each.
        Json = "json",
    }
}

choice! {
    /// When a front end colours messages.
    pub enum ColorChoice {
        /// On a terminal.
        #[default]
        Auto = "auto",
        /// Also in a file or a pipe.
        Always = "always",
        /// Never.
        Never = "never",
    }
}

choice! {
    /// How a front end prints a result.
    pub enum PrintFormat {
        /// The first rows, in columns.
        #[default]
        Table = "table",
        /// [`Computed::into_csv`](crate::Computed::into_csv).
        Csv = "csv",
        /// [`Computed::into_json`](crate::Computed::into_json).
        Json = "json",
        /// [`Computed::into_parquet`](crate::Computed::into_parquet).
        Parquet = "parquet",
        /// [`Computed::into_arrow_ipc`](crate::Computed::into_arrow_ipc).
        Arrow = "arrow",
    }
}
