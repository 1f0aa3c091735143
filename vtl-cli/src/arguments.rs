//! The commands and their flags.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, ColorChoice, Parser, Subcommand, ValueEnum, ValueHint};
use vtl_io::{DateOrder, DecimalMark, Delimiter, Encoding};
use vtl_model::time::PeriodStyle;
use vtl_report::FailLevel;

/// Runs VTL 2.2, the SDMX Validation and Transformation Language, over Parquet, CSV and SDMX files.
#[derive(Parser)]
#[command(name = "vtl", version, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub settings: SettingArgs,
    #[command(flatten)]
    pub terminal: TerminalArgs,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run scripts, and write or show their results
    Run(RunArgs),
    /// Print the value of an expression, or the last result of some statements
    Query(QueryArgs),
    /// Check scripts without reading a row, and print each result's structure
    Check(CheckArgs),
    /// Evaluate every check of the scripts, and report what failed and why
    Validate(ValidateArgs),
    /// Show the stages and plans of a run
    Explain(ExplainArgs),
    /// Show which components of the inputs each component of each result is computed from
    Lineage(LineageArgs),
    /// Show how a file is read, and its structure; for a bare table, a draft to edit
    Describe(DescribeArgs),
    /// Lay scripts out in the standard way
    Fmt(FmtArgs),
    /// Run case folders, and show how their results differ from the expected ones
    Test(TestArgs),
    /// Serve an editor over standard input and output, by the Language Server Protocol
    Lsp(LspArgs),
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
        #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port, default_value = "127.0.0.1:50050")]
        bind: String,
    },
    /// Start an executor, which runs one task on each of its threads
    Executor {
        /// Where the scheduler listens
        #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port)]
        scheduler: String,
        /// Where to listen; port 0 is any that is free
        #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port, default_value = "127.0.0.1:0")]
        bind: String,
        /// Without keys for a store, ask this machine's cloud metadata service for credentials
        #[arg(long)]
        instance_credentials: bool,
    },
}

#[derive(Args)]
pub struct ScriptArgs {
    /// Files of VTL, or SDMX messages with a transformation scheme, which run as one program; `-` is standard input
    /// [default: the `scripts` of vtl.toml]
    #[arg(value_name = "SCRIPT", value_hint = ValueHint::FilePath)]
    pub paths: Vec<String>,
    #[command(flatten)]
    _project: ProjectArgs,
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
pub struct RunArgs {
    #[command(flatten)]
    pub scripts: ScriptArgs,
    #[command(flatten)]
    pub selection: SelectionArgs,
    /// Write the results into this folder; without it, their first rows are shown
    #[arg(long, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)]
    pub out: Option<String>,
    /// The kind of file that --out gets
    #[arg(long, value_enum, default_value_t = FileFormat::Parquet)]
    pub format: FileFormat,
    /// The dataflow that a result is written as, in SDMX-CSV; repeatable
    #[arg(long, value_name = "NAME=AGENCY:ID(VERSION)", value_parser = assignment, requires = "out")]
    pub dataflow: Vec<(String, String)>,
    /// Write a result that has these identifiers as a folder NAME/COMP=value/…
    #[arg(long, value_name = "COMP,COMP", value_delimiter = ',', requires = "out")]
    pub partition_by: Vec<String>,
    /// Remove the partitions that this run does not produce
    #[arg(long, requires = "partition_by")]
    pub replace_all: bool,
    #[command(flatten)]
    pub inputs: InputArgs,
}

#[derive(Args)]
pub struct SelectionArgs {
    /// Take each `:=` result too, not just those assigned with `<-`
    #[arg(long)]
    pub all: bool,
    /// Take only this result; repeatable
    #[arg(long, value_name = "NAME", conflicts_with = "all")]
    pub only: Vec<String>,
}

#[derive(Args)]
pub struct QueryArgs {
    /// An expression, or statements
    #[arg(allow_hyphen_values = true)]
    pub text: String,
    /// How to print the result
    #[arg(long, value_enum, default_value_t = PrintFormat::Table)]
    pub format: PrintFormat,
    #[command(flatten)]
    _project: ProjectArgs,
    #[command(flatten)]
    pub inputs: InputArgs,
}

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    pub scripts: ScriptArgs,
    /// Check only the syntax, which needs no structures
    #[arg(long)]
    pub syntax_only: bool,
    #[command(flatten)]
    pub inputs: InputArgs,
}

#[derive(Args)]
pub struct ValidateArgs {
    #[command(flatten)]
    pub scripts: ScriptArgs,
    /// Write a report for people, as one self-contained page
    #[arg(long, value_name = "F.html")]
    pub report: Option<PathBuf>,
    /// Write one report for each value of this identifier, as F-value.html
    #[arg(long, value_name = "COMP", requires = "report")]
    pub report_by: Option<String>,
    /// Write the verdict and each rule's counts as JSON
    #[arg(long, value_name = "F.json")]
    pub summary: Option<PathBuf>,
    /// Write each rule as a JUnit test case
    #[arg(long, value_name = "F.xml")]
    pub junit: Option<PathBuf>,
    /// Fail only for this error level and above, or for a list of levels [default: any]
    #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)]
    pub fail_level: Option<FailLevel>,
    /// Take only the checks that this result comes from; repeatable
    #[arg(long, value_name = "NAME")]
    pub only: Vec<String>,
    /// Pass even if no rule applied to any point
    #[arg(long)]
    pub allow_empty: bool,
    /// Write every failing point here, as a data set for each check
    #[arg(long, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)]
    pub out: Option<String>,
    /// The kind of file that --out gets
    #[arg(long, value_enum, default_value_t = ListingFormat::Parquet)]
    pub format: ListingFormat,
    #[command(flatten)]
    pub inputs: InputArgs,
}

#[derive(Args)]
pub struct ExplainArgs {
    #[command(flatten)]
    pub scripts: ScriptArgs,
    #[command(flatten)]
    pub selection: SelectionArgs,
    /// Run the stages, and add their rows, time, memory and bytes read
    #[arg(long)]
    pub analyze: bool,
    #[command(flatten)]
    pub inputs: InputArgs,
}

#[derive(Args)]
pub struct LineageArgs {
    #[command(flatten)]
    pub scripts: ScriptArgs,
    /// Take only this result; repeatable
    #[arg(long, value_name = "NAME")]
    pub only: Vec<String>,
    /// How to print the lineage; `dot` is for Graphviz
    #[arg(long, value_enum, default_value_t = LineageFormat::Table)]
    pub format: LineageFormat,
    #[command(flatten)]
    pub inputs: InputArgs,
}

#[derive(Args)]
pub struct DescribeArgs {
    /// A file, a folder or a glob
    #[arg(value_name = "PATH")]
    pub path: String,
    /// A structure file that may describe it; repeatable
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub structure: Vec<String>,
    /// `json` prints a structure file
    #[arg(long, value_enum, default_value_t = ReportFormat::Table)]
    pub format: ReportFormat,
    #[command(flatten)]
    pub reading: ReadingArgs,
}

#[derive(Args)]
pub struct TestArgs {
    /// Folders with cases in or below them; a case is a folder with a transformation.vtl
    #[arg(value_name = "DIR", required = true)]
    pub folders: Vec<PathBuf>,
    /// Tell Integer from Number in a result's structure
    #[arg(long)]
    pub exact_types: bool,
}

#[derive(Args)]
pub struct LspArgs {
    /// Read structures also from the URLs in vtl.toml; only for projects that you trust
    #[arg(long)]
    pub remote: bool,
    /// Changes nothing; some editors add it
    #[arg(long = "stdio", hide = true)]
    _stdio: bool,
}

#[derive(Args)]
#[command(mut_arg("paths", |paths| paths.help("Files of VTL to rewrite; `-` reads standard input and prints the result [default: the `scripts` of vtl.toml]")))]
pub struct FmtArgs {
    #[command(flatten)]
    pub scripts: ScriptArgs,
    /// Change nothing, and exit with 1 if a script is not laid out so
    #[arg(long)]
    pub check: bool,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Inputs, all repeatable")]
pub struct InputArgs {
    /// A folder to look for inputs in, or NAME= and one input's file, folder or glob
    #[arg(long, value_name = "DIR_OR_URL|NAME=PATH", value_hint = ValueHint::AnyPath)]
    pub data: Vec<String>,
    /// An SDMX structure message, or a JSON file of structures, scalars, value domains and routines
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub structure: Vec<String>,
    /// The identifiers of an input that has no structure
    #[arg(long, value_name = "NAME=COMP,COMP", value_parser = assignment)]
    pub id: Vec<(String, String)>,
    /// Its measures; the other columns are then attributes
    #[arg(long, value_name = "NAME=COMP,COMP", value_parser = assignment)]
    pub measure: Vec<(String, String)>,
    /// Attributes to treat as viral
    #[arg(long, value_name = "NAME=COMP,COMP", value_parser = assignment)]
    pub viral: Vec<(String, String)>,
    /// A component's type, such as TimePeriod, decimal(18,2) or double
    #[arg(long = "type", value_name = "NAME=COMP:TYPE", value_parser = assignment)]
    pub types: Vec<(String, String)>,
    /// A scalar's value
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
    /// A data set that vtl.toml declares, and that need not be among the inputs since flags have replaced those
    #[arg(long, hide = true, value_name = "NAME")]
    pub x_optional: Vec<String>,
    /// An input or a scalar that vtl.toml gives
    #[arg(long, hide = true, value_name = "NAME")]
    pub x_inherited: Vec<String>,
    #[command(flatten)]
    pub reading: ReadingArgs,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading")]
pub struct ReadingArgs {
    /// Skip the check for repeated keys in inputs
    #[arg(long)]
    pub trust_keys: bool,
    /// What separates CSV fields, such as `;` or `tab` [default: detected]
    #[arg(long, value_name = "CHAR")]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark in CSV, `.` or `,` [default: detected]
    #[arg(long, value_name = "CHAR")]
    pub decimal: Option<DecimalMark>,
    /// The encoding of CSV, such as windows-1252 [default: detected]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<Encoding>,
    /// How to read a date such as 04/03/2024 [default: detected]
    #[arg(long, value_name = "dmy|mdy")]
    pub date_order: Option<DateOrder>,
    /// Text that means null in CSV; repeatable
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub null: Vec<String>,
    /// The lines above the header of CSV [default: detected]
    #[arg(long, value_name = "N")]
    pub skip_rows: Option<usize>,
    /// Without keys for a store, ask this machine's cloud metadata service for credentials
    #[arg(long)]
    pub instance_credentials: bool,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Settings")]
pub struct SettingArgs {
    /// How many cores to use [default: all]
    #[arg(long, global = true, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// Past this much memory, such as 512M or 4G, spill to disk [default: three quarters of all]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    pub memory_limit: Option<usize>,
    /// Where to spill [default: the system's temporary folder]
    #[arg(long, global = true, value_name = "DIR")]
    pub temp_dir: Option<PathBuf>,
    /// Hold every Number as a double, never exactly
    #[arg(long, global = true)]
    pub doubles: bool,
    /// Give windows SQL's defaults: one partition, up to the current point
    #[arg(long, global = true)]
    pub sql_windows: bool,
    /// How to spell time periods: January 2020 is 2020M1, 2020-M01 or 2020-01 [default: vtl]
    #[arg(long, global = true, value_enum, value_name = "STYLE")]
    pub periods: Option<Periods>,
    /// Write CSV for Excel: with a byte-order mark, and with text that could run as a formula disarmed
    #[arg(long, global = true)]
    pub spreadsheet: bool,
    /// Run on the cluster whose scheduler listens here
    #[arg(long, global = true, value_name = "HOST:PORT", value_parser = host_and_port)]
    pub cluster: Option<String>,
    /// Where a cluster keeps the rows between its steps; every executor must reach it [default: --temp-dir]
    #[arg(long, global = true, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)]
    pub cluster_dir: Option<String>,
    /// For tests of the engine: run on DataFusion's own optimizer and operators
    #[arg(long, global = true, hide = true)]
    pub x_portable: bool,
    /// For tests of the engine: do not fuse statements
    #[arg(long, global = true, hide = true)]
    pub x_no_rewrites: bool,
    /// For tests of the engine: the rows that a worker takes at a time
    #[arg(long, global = true, hide = true, value_name = "N")]
    pub x_part_rows: Option<NonZeroUsize>,
}

#[derive(Args)]
#[command(next_help_heading = "Messages")]
pub struct TerminalArgs {
    /// `json` writes each message as one line of JSON
    #[arg(long, global = true, value_enum, value_name = "FORMAT", default_value_t = MessageFormat::Text)]
    pub message_format: MessageFormat,
    /// Show errors only
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// When to colour messages; alone, it means always
    #[arg(long, global = true, value_name = "WHEN", default_value_t = ColorChoice::Auto, num_args = 0..=1, default_missing_value = "always")]
    pub color: ColorChoice,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum FileFormat {
    Parquet,
    Csv,
    SdmxCsv,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ListingFormat {
    Parquet,
    Csv,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum PrintFormat {
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ReportFormat {
    Table,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LineageFormat {
    Table,
    Json,
    Dot,
    Mermaid,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum MessageFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Periods {
    Vtl,
    Sdmx,
    Iso,
}

/// More threads than this only cost memory.
const MOST_THREADS: usize = 1024;

impl Cli {
    pub fn threads(&self) -> usize {
        self.settings.threads()
    }
}

impl SettingArgs {
    pub fn threads(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from).min(MOST_THREADS)
    }

    pub fn period_style(&self) -> PeriodStyle {
        match self.periods {
            None | Some(Periods::Vtl) => PeriodStyle::Vtl,
            Some(Periods::Sdmx) => PeriodStyle::Sdmx,
            Some(Periods::Iso) => PeriodStyle::Iso,
        }
    }
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("it must start with a name and `=`")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn host_and_port(text: &str) -> Result<String, String> {
    let is_host =
        |host: &str| !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:[]".contains(c));
    let is_valid = text.rsplit_once(':').is_some_and(|(host, port)| is_host(host) && port.parse::<u16>().is_ok());
    is_valid.then(|| text.to_owned()).ok_or_else(|| "write a host and a port, such as 127.0.0.1:50050".into())
}

/// Reads `512M`, `1.5G` or `2GiB`. Units count in powers of 1024.
fn size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let power =
        ["", "K", "M", "G", "T"].iter().position(|known| *known == unit.trim_end_matches('B').trim_end_matches('I'));
    let bytes = power.zip(number.trim().parse::<f64>().ok()).map(|(power, number)| number * 1024f64.powi(power as i32));
    bytes
        .filter(|bytes| *bytes >= f64::from(1 << 20))
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "write a size of at least 1M, such as 512M or 4G".into())
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_count_in_powers_of_1024() {
        assert_eq!(["512M", "1.5g", "2GiB"].map(super::size), [512 << 20, 3 << 29, 2 << 30].map(Ok));
        assert!(["512", "-1G", "1X", "G", ""].map(super::size).iter().all(Result::is_err));
    }
}
