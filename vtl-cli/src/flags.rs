//! The flags that are settings of the library. Each has the name of the field that it sets, which is also its key in
//! `vtl.toml`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueHint};
use vtl::{
    ByteSize, Choice, ColorChoice, CommandOptions, ComponentList, ComponentType, Config, Data,
    DateOrder, DecimalMark, Delimiter, Encoding, FailLevel, FileFormat, HostAndPort, Inputs,
    LineageFormat, LineageOptions, ListingFormat, MessageFormat, Named, Output, Partitions,
    Periods, ScalarInput, SchemeOptions, Seconds, Selection, Tuning, ValidateOptions,
};

/// Declares a group of flags, and an `apply` that lets each flag that was given win over the field of its name.
macro_rules! flags {
    ($(#[$group:meta])* $name:ident sets $target:ty { $($(#[$about:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(Args)]
        $(#[$group])*
        pub struct $name {
            $($(#[$about])* pub $field: $type,)*
        }

        impl $name {
            pub fn apply(&self, target: &mut $target) {
                $(self.$field.win_over(&mut target.$field);)*
            }
        }
    };
}

/// How the value of a flag replaces a setting, if the flag was given.
pub trait Flag<Setting> {
    fn win_over(&self, setting: &mut Setting);
}

impl Flag<bool> for bool {
    fn win_over(&self, setting: &mut bool) {
        *setting |= self;
    }
}

impl<T: Clone + Into<Setting>, Setting> Flag<Setting> for Option<T> {
    fn win_over(&self, setting: &mut Setting) {
        if let Some(value) = self {
            *setting = value.clone().into();
        }
    }
}

impl<T: Clone> Flag<Vec<T>> for Vec<T> {
    fn win_over(&self, setting: &mut Vec<T>) {
        if !self.is_empty() {
            setting.clone_from(self);
        }
    }
}

pub fn word<T: Choice>(text: &str) -> Option<T> {
    T::ALL
        .iter()
        .find(|(word, _)| *word == text)
        .map(|(_, value)| *value)
}

pub fn choice<T: Choice>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::ALL.iter().map(|(word, _)| *word))
        .try_map(|text| word(&text).ok_or("no such word"))
}

flags! {
    #[command(next_help_heading = "Inputs, all repeatable")]
    InputFlags sets Inputs {
        /// A folder to look for inputs in, or NAME= and one input's file, folder or glob
        #[arg(long, value_name = "DIR_OR_URL|NAME=PATH", value_hint = ValueHint::AnyPath)] data: Vec<Data>,
        /// An SDMX structure message, or a JSON file of structures, scalars, value domains and routines
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)] structure: Vec<String>,
        /// The identifiers of an input that has no structure
        #[arg(long, value_name = "NAME=COMP,COMP")] id: Vec<Named<ComponentList>>,
        /// Its measures; the other columns are then attributes
        #[arg(long, value_name = "NAME=COMP,COMP")] measure: Vec<Named<ComponentList>>,
        /// Attributes to treat as viral
        #[arg(long, value_name = "NAME=COMP,COMP")] viral: Vec<Named<ComponentList>>,
        /// A component's type, such as TimePeriod, decimal(18,2) or double
        #[arg(long = "type", value_name = "NAME=COMP:TYPE")] types: Vec<Named<ComponentType>>,
        /// For an input without a key, a new Integer identifier that numbers its rows from 1
        #[arg(long, value_name = "NAME=COMP")] row_key: Vec<Named<String>>,
        /// The worksheet to read, if an input's workbook has several that hold data
        #[arg(long, value_name = "NAME=SHEET")] sheet: Vec<Named<String>>,
        /// An input whose files are applied in the order of their names, so that a later point replaces an earlier one
        #[arg(long, value_name = "NAME")] revisions: Vec<String>,
        /// The version to read of a Delta table [default: its latest]
        #[arg(long, value_name = "NAME=N")] table_version: Vec<Named<u64>>,
        /// A scalar's value
        #[arg(long, value_name = "NAME=VALUE")] set: Vec<Named<ScalarInput>>,
    }
}

flags! {
    #[command(next_help_heading = "Reading")]
    ReadingFlags sets Config {
        /// Skip the check for repeated keys in inputs
        #[arg(long)] trust_keys: bool,
        /// What separates CSV fields, such as `;` or `tab` [default: detected]
        #[arg(long, value_name = "CHAR")] delimiter: Option<Delimiter>,
        /// The decimal mark in CSV, `.` or `,` [default: detected]
        #[arg(long, value_name = "CHAR")] decimal: Option<DecimalMark>,
        /// The encoding of CSV, such as windows-1252 [default: detected]
        #[arg(long, value_name = "NAME")] encoding: Option<Encoding>,
        /// How to read a date such as 04/03/2024 [default: detected]
        #[arg(long, value_name = "dmy|mdy")] date_order: Option<DateOrder>,
        /// Text that means null in CSV; repeatable
        #[arg(long, value_name = "TEXT", allow_hyphen_values = true)] null: Vec<String>,
        /// The lines above the header of CSV [default: detected]
        #[arg(long, value_name = "N")] skip_rows: Option<usize>,
        /// Without keys for a store, ask this machine's cloud metadata service for credentials
        #[arg(long)] instance_credentials: bool,
    }
}

flags! {
    #[command(next_help_heading = "Settings")]
    EngineFlags sets Config {
        /// How many cores to use [default: all]
        #[arg(long, global = true, value_name = "N")] threads: Option<NonZeroUsize>,
        /// Past this much memory, such as 512M or 4G, spill to disk [default: three quarters of all]
        #[arg(long, global = true, value_name = "SIZE")] memory_limit: Option<ByteSize>,
        /// Where to spill [default: the system's temporary folder]
        #[arg(long, global = true, value_name = "DIR")] temp_dir: Option<PathBuf>,
        /// How long a store or a web server may be silent [default: 18]
        #[arg(long, global = true, value_name = "SECONDS")] timeout: Option<Seconds>,
        /// Hold every Number as a double, never exactly
        #[arg(long, global = true)] doubles: bool,
        /// Give windows SQL's defaults: one partition, up to the current point
        #[arg(long, global = true)] sql_windows: bool,
        /// How to spell time periods: January 2020 is 2020M1, 2020-M01 or 2020-01 [default: vtl]
        #[arg(long, global = true, value_name = "STYLE", value_parser = choice::<Periods>())] periods: Option<Periods>,
        /// Write CSV for Excel: with a byte-order mark, and with text that could run as a formula disarmed
        #[arg(long, global = true)] spreadsheet: bool,
        /// Run on the cluster whose scheduler listens here
        #[arg(long, global = true, value_name = "HOST:PORT")] cluster: Option<HostAndPort>,
        /// Where a cluster keeps the rows between its steps; every executor must reach it [default: --temp-dir]
        #[arg(long, global = true, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)]
        cluster_dir: Option<String>,
    }
}

flags! {
    TuningFlags sets Tuning {
        /// For tests of the engine: run on DataFusion's own optimizer and operators
        #[arg(long = "x-portable", global = true, hide = true)] portable: bool,
        /// For tests of the engine: do not fuse statements
        #[arg(long = "x-no-rewrites", global = true, hide = true)] no_rewrites: bool,
        /// For tests of the engine: the rows that a worker takes at a time
        #[arg(long = "x-part-rows", global = true, hide = true, value_name = "N")] part_rows: Option<NonZeroUsize>,
    }
}

flags! {
    #[command(next_help_heading = "Messages")]
    MessageFlags sets CommandOptions {
        /// `json` writes each message as one line of JSON [default: text]
        #[arg(long, global = true, value_name = "FORMAT", value_parser = choice::<MessageFormat>())]
        message_format: Option<MessageFormat>,
        /// Show errors only
        #[arg(long, short, global = true)] quiet: bool,
        /// Show each step of the work, with its time
        #[arg(long, short, global = true)] verbose: bool,
        /// When to colour messages; alone, it means always [default: auto]
        #[arg(long, global = true, value_name = "WHEN", value_parser = choice::<ColorChoice>())]
        #[arg(num_args = 0..=1, default_missing_value = "always")]
        color: Option<ColorChoice>,
    }
}

flags! {
    SelectionFlags sets Selection {
        /// Take each `:=` result too, not just those assigned with `<-`
        #[arg(long)] all: bool,
        /// Take only this result; repeatable
        #[arg(long, value_name = "NAME", conflicts_with = "all")] only: Vec<String>,
    }
}

flags! {
    OutputFlags sets Output {
        /// Write the results into this folder; without it, their first rows are shown
        #[arg(long, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)] out: Option<String>,
        /// The kind of file that --out gets [default: parquet]
        #[arg(long, value_parser = choice::<FileFormat>())] format: Option<FileFormat>,
        /// The dataflow that a result is written as, in SDMX; repeatable
        #[arg(long, value_name = "NAME=AGENCY:ID(VERSION)")] dataflow: Vec<Named<String>>,
        /// Write a result that has these identifiers as a folder NAME/COMP=value/…
        #[arg(long, value_name = "COMP,COMP", value_delimiter = ',')] partition_by: Vec<String>,
        /// Remove the partitions that this run does not produce
        #[arg(long)] replace_all: bool,
        /// The partitions that this run stands for: each is replaced, or removed if it has no point now; repeatable
        #[arg(long, value_name = "COMP=VALUE,…")] replace: Vec<Partitions>,
        /// Let each point replace the stored one with its key, and keep the other stored points
        #[arg(long)] merge: bool,
        /// Write the rows in the order of their identifiers, periods by time
        #[arg(long)] sorted: bool,
        /// Validate too, and write nothing unless all checks pass and no input or result is empty
        #[arg(long)] gate: bool,
        /// Keep under _vtl/ the scripts, settings and input files that made each result, for `vtl status`
        #[arg(long)] record: bool,
        /// Write only what is out of date by those records; it implies --record
        #[arg(long)] if_changed: bool,
    }
}

flags! {
    QueryFlags sets vtl::QueryOptions {
        /// A file of VTL whose definitions and results the query may use; repeatable
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)] script: Vec<PathBuf>,
        /// Order the rows by these components, with nulls last
        #[arg(long, value_name = "COMP[:desc],…", value_delimiter = ',')] order_by: Vec<String>,
        /// Print only the first rows
        #[arg(long, value_name = "N")] limit: Option<usize>,
    }
}

flags! {
    WhyFlags sets vtl::WhyOptions {
        /// The point's identifiers; a value may stand in double quotes; repeatable
        #[arg(long, value_name = "COMP=VALUE,…")] at: Vec<vtl::PointKey>,
        /// The most points of one data set to list [default: 20 under a step, 1000 among the sources]
        #[arg(long, value_name = "N")] limit: Option<NonZeroUsize>,
        /// How to print it [default: text]
        #[arg(long, value_parser = choice::<vtl::WhyFormat>())] format: Option<vtl::WhyFormat>,
    }
}

flags! {
    DiffFlags sets vtl::DiffOptions {
        /// The identifiers, for data that has no structure [default: those of the other side]
        #[arg(long, value_name = "COMP,COMP", value_delimiter = ',')] id: Vec<String>,
        /// Take numbers that differ by no more than this as equal [default: 0]
        #[arg(long, value_name = "X", allow_negative_numbers = true)] tolerance: Option<vtl::Tolerance>,
        /// The most points of one data set to print [default: 20 in a table, and else all]
        #[arg(long, value_name = "N")] limit: Option<usize>,
        /// How to print the differences [default: table]
        #[arg(long, value_parser = choice::<vtl::DiffFormat>())] format: Option<vtl::DiffFormat>,
        /// A structure file that describes the data; repeatable
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)] structure: Vec<String>,
        /// A component's type on both sides, such as TimePeriod; repeatable
        #[arg(long = "type", value_name = "COMP:TYPE")] types: Vec<ComponentType>,
        /// The worksheet to read on one side, if its workbook has several that hold data
        #[arg(long, value_name = "OLD|NEW=SHEET")] sheet: Vec<Named<String>>,
        /// The version of a Delta table to read on one side [default: its latest]
        #[arg(long, value_name = "OLD|NEW=N")] table_version: Vec<Named<u64>>,
    }
}

flags! {
    SchemeFlags sets SchemeOptions {
        /// What the scheme is called
        #[arg(long, value_name = "AGENCY:ID(VERSION)")] id: Option<String>,
        /// The version of VTL that it declares [default: 2.1, or 2.2 with a viral propagation]
        #[arg(long, value_name = "VERSION")] vtl_version: Option<String>,
    }
}

flags! {
    VerdictFlags sets ValidateOptions {
        /// Write a report for people, as one self-contained page or as a workbook
        #[arg(long, value_name = "F.html|F.xlsx")] report: Option<PathBuf>,
        /// Give each value of this identifier a verdict, and a report F-value.html; F.html is then the overview
        #[arg(long, value_name = "COMP")] report_by: Option<String>,
        /// Write the verdict and each rule's counts as JSON
        #[arg(long, value_name = "F.json")] summary: Option<PathBuf>,
        /// Write each rule as a JUnit test case
        #[arg(long, value_name = "F.xml")] junit: Option<PathBuf>,
        /// Fail only for this error level and above, or for a list of levels [default: any]
        #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)] fail_level: Option<FailLevel>,
        /// A table of failures that do not count, with result, rule, reason, and perhaps until and identifiers
        #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)] accept: Option<String>,
        /// The --out of an earlier run, to show what is new and what is fixed
        #[arg(long, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)] baseline: Option<String>,
        /// Pass even if no rule applied to any point
        #[arg(long)] allow_empty: bool,
    }
}

impl VerdictFlags {
    pub fn has_any(&self) -> bool {
        [&self.report, &self.summary, &self.junit]
            .iter()
            .any(|path| path.is_some())
            || [&self.report_by, &self.accept, &self.baseline]
                .iter()
                .any(|text| text.is_some())
            || self.fail_level.is_some()
            || self.allow_empty
    }
}

flags! {
    ValidateFlags sets ValidateOptions {
        /// Take only the checks that this result comes from; repeatable
        #[arg(long, value_name = "NAME")] only: Vec<String>,
        /// Write every failing point here, as a data set for each check
        #[arg(long, value_name = "DIR_OR_URL", value_hint = ValueHint::DirPath)] out: Option<String>,
        /// The kind of file that --out gets [default: parquet]
        #[arg(long, value_parser = choice::<ListingFormat>())] format: Option<ListingFormat>,
    }
}

flags! {
    LineageFlags sets LineageOptions {
        /// Take only this result; repeatable
        #[arg(long, value_name = "NAME")] only: Vec<String>,
        /// How to print the lineage; `dot` is for Graphviz [default: table]
        #[arg(long, value_parser = choice::<LineageFormat>())] format: Option<LineageFormat>,
    }
}
