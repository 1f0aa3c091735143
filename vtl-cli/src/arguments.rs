//! The commands and their arguments.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use vtl::{HostAndPort, PrintFormat};

use crate::flags::{DiffFlags, QueryFlags, WhyFlags};
use crate::flags::{
    EngineFlags, InputFlags, LineageFlags, MessageFlags, OutputFlags, ReadingFlags, SchemeFlags,
    SelectionFlags, TuningFlags, ValidateFlags, VerdictFlags, choice,
};

/// Runs VTL 2.2, the SDMX Validation and Transformation Language, over Parquet, CSV and SDMX files.
#[derive(Parser)]
#[command(name = "vtl", version, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub engine: EngineFlags,
    #[command(flatten)]
    pub tuning: TuningFlags,
    #[command(flatten)]
    pub messages: MessageFlags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run scripts, and write or show their results
    Run {
        #[command(flatten)]
        selection: SelectionFlags,
        #[command(flatten)]
        output: OutputFlags,
        #[command(flatten)]
        program: ProgramArgs,
        #[command(flatten, next_help_heading = "With --gate")]
        verdict: Box<VerdictFlags>,
    },
    /// Tell which recorded outputs are out of date or were changed, and why; exit with 1 if any is
    Status {
        /// The --out of runs with --record
        #[arg(value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)]
        folder: String,
        /// How to print it
        #[arg(long, value_enum, default_value_t = StatusFormat::Text)]
        format: StatusFormat,
        /// Without keys for a store, ask this machine's cloud metadata service for credentials
        #[arg(long)]
        instance_credentials: bool,
    },
    /// Print the value of an expression, or the last result of some statements
    Query {
        /// An expression, or statements
        #[arg(allow_hyphen_values = true)]
        text: String,
        /// How to print the result [default: table]
        #[arg(long, value_parser = choice::<PrintFormat>())]
        format: Option<PrintFormat>,
        #[command(flatten)]
        flags: QueryFlags,
        #[command(flatten)]
        project: ProjectArgs,
        #[command(flatten)]
        data: DataArgs,
    },
    /// Check scripts without reading a row, and print each result's structure
    Check {
        /// Check only the syntax, which needs no structures
        #[arg(long)]
        syntax_only: bool,
        #[command(flatten)]
        program: ProgramArgs,
    },
    /// Check data against its structure and the checks of any scripts, and report what failed and why
    Validate {
        #[command(flatten)]
        verdict: VerdictFlags,
        #[command(flatten)]
        flags: ValidateFlags,
        #[command(flatten)]
        program: ProgramArgs,
    },
    /// Show the stages and plans of a run
    Explain {
        #[command(flatten)]
        selection: SelectionFlags,
        /// Run the stages, and add their rows, time, memory and bytes read
        #[arg(long)]
        analyze: bool,
        #[command(flatten)]
        program: ProgramArgs,
    },
    /// Show which components of the inputs each component of each result is computed from
    Lineage {
        #[command(flatten)]
        flags: LineageFlags,
        #[command(flatten)]
        program: ProgramArgs,
    },
    /// Show how one point of a result was derived, or why it is missing
    Why {
        /// A result of the scripts
        name: String,
        #[command(flatten)]
        flags: WhyFlags,
        #[command(flatten)]
        program: ProgramArgs,
    },
    /// Compare two data sets, or two folders of results, and exit with 1 if they differ
    Diff {
        /// The earlier vintage: a file, a folder or a glob, on a disk or at a URL
        #[arg(value_hint = ValueHint::AnyPath)]
        old: String,
        /// The later vintage
        #[arg(value_hint = ValueHint::AnyPath)]
        new: String,
        #[command(flatten)]
        flags: DiffFlags,
        #[command(flatten)]
        project: ProjectArgs,
        #[command(flatten)]
        reading: ReadingFlags,
    },
    /// Show how a file is read, and its structure; for a bare table, a draft to edit
    Describe {
        /// A file, a folder or a glob
        path: String,
        /// A structure file that may describe it; repeatable
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
        structure: Vec<String>,
        /// The worksheet to describe, if a workbook has several that hold data
        #[arg(long, value_name = "NAME=SHEET")]
        sheet: Vec<vtl::Named<String>>,
        /// `json` prints a structure file
        #[arg(long, value_enum, default_value_t = DescribeFormat::Table)]
        format: DescribeFormat,
        #[command(flatten)]
        reading: ReadingFlags,
    },
    /// Print the hierarchical ruleset that a codelist or a hierarchy implies
    Ruleset {
        /// The id of a codelist whose codes have parents, or of a hierarchy
        id: String,
        /// The SDMX structure message that has it; repeatable [default: the `structure` of vtl.toml]
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
        structure: Vec<String>,
        /// What to call the ruleset [default: the id]
        #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
        name: Option<String>,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Lay scripts out in the standard way
    Fmt {
        /// Files of VTL to rewrite; `-` reads standard input and prints the result [default: the `scripts` of vtl.toml]
        #[arg(value_name = "SCRIPT", value_hint = ValueHint::FilePath)]
        scripts: Vec<PathBuf>,
        /// Change nothing, and exit with 1 if a script is not laid out so
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Print scripts as an SDMX-ML transformation scheme, with their rulesets and operators
    Scheme {
        /// Files of VTL; `-` is standard input [default: the `scripts` of vtl.toml]
        #[arg(value_name = "SCRIPT", value_hint = ValueHint::FilePath)]
        scripts: Vec<PathBuf>,
        #[command(flatten)]
        flags: SchemeFlags,
        #[command(flatten)]
        project: ProjectArgs,
    },
    /// Run case folders, and show how their results differ from the expected ones
    Test {
        /// Folders with cases in or below them; a case is a folder with a transformation.vtl
        #[arg(value_name = "DIR", required = true)]
        folders: Vec<PathBuf>,
        /// Tell Integer from Number in a result's structure
        #[arg(long)]
        exact_types: bool,
        /// A script whose rulesets and operators each case may use; repeatable [default: `scripts` under [test] in vtl.toml]
        #[arg(long = "script", value_name = "FILE", value_hint = ValueHint::FilePath)]
        libraries: Vec<PathBuf>,
        /// Ignore vtl.toml
        #[arg(long)]
        no_project: bool,
    },
    /// Serve an editor over standard input and output, by the Language Server Protocol
    Lsp {
        /// Read structures also from the URLs in vtl.toml; only for projects that you trust
        #[arg(long)]
        remote: bool,
        /// Changes nothing; some editors add it
        #[arg(long = "stdio", hide = true)]
        _stdio: bool,
    },
    /// Start a process of a cluster, which has no authentication
    #[command(subcommand)]
    Cluster(ClusterRole),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Subcommand)]
pub enum ClusterRole {
    /// Start the scheduler, which hands out tasks
    Scheduler {
        /// Where to listen
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
        bind: HostAndPort,
    },
    /// Start an executor, which runs one task on each of its threads
    Executor {
        /// Where the scheduler listens
        #[arg(long, value_name = "HOST:PORT")]
        scheduler: HostAndPort,
        /// Where to listen; port 0 is any that is free
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
        bind: HostAndPort,
        /// The port on which other executors fetch rows; 0 is any that is free
        #[arg(long, value_name = "PORT", default_value_t = 0)]
        shuffle_port: u16,
        /// Without keys for a store, ask this machine's cloud metadata service for credentials
        #[arg(long)]
        instance_credentials: bool,
    },
}

#[derive(Args)]
pub struct ProgramArgs {
    /// Files of VTL, or SDMX messages with a transformation scheme, which run as one program; `-` is standard input
    /// [default: the `scripts` of vtl.toml]
    #[arg(value_name = "SCRIPT", value_hint = ValueHint::FilePath)]
    pub scripts: Vec<PathBuf>,
    #[command(flatten)]
    pub project: ProjectArgs,
    #[command(flatten)]
    pub data: DataArgs,
}

#[derive(Args)]
pub struct ProjectArgs {
    /// Ignore vtl.toml
    #[arg(long)]
    pub no_project: bool,
    /// Ignore this key of vtl.toml, such as `doubles` or `out`; repeatable
    #[arg(long, value_name = "KEY")]
    pub unset: Vec<String>,
}

#[derive(Args)]
pub struct DataArgs {
    #[command(flatten)]
    pub inputs: InputFlags,
    #[command(flatten)]
    pub reading: ReadingFlags,
}

/// What the `flags.txt` of a case may hold.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
pub struct CaseFlags {
    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub engine: EngineFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum StatusFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum DescribeFormat {
    Table,
    Json,
}
