//! Reading the command line: the examples that end each `--help`, and what is said of wrong usage.

use std::ffi::OsString;

use clap::{Command, CommandFactory, FromArgMatches};
use vtl::{Choice, ColorChoice, CommandOptions, Diagnostic, MessageFormat};

use crate::arguments::Cli;
use crate::console::Console;
use crate::exit::usage;

/// By the last word of each command.
const EXAMPLES: &[(&str, &[&str])] = &[
    (
        "vtl",
        &[
            "vtl run balance.vtl --data data/ --out results/",
            "vtl query 'sum(SALES group by REGION)' --data SALES=sales.csv --id SALES=REGION,TIME_PERIOD",
            "vtl validate rules.vtl --structure structure.xml --data EXR=exr.xml --report report.html",
            "vtl check balance.vtl --structure structures.json",
        ],
    ),
    (
        "run",
        &[
            "vtl run balance.vtl --data data/",
            "vtl run balance.vtl --data data/ --set year=2025 --out results/ --format csv",
            "vtl run balance.vtl --data s3://lake/trade --out s3://lake/balance --partition-by TIME_PERIOD",
            "vtl run correction.vtl --data inbox/ --out lake/ --partition-by TIME_PERIOD --merge --record",
            "vtl run growth.vtl rules.vtl --data lake/ --out published/ --gate --if-changed",
        ],
    ),
    (
        "status",
        &[
            "vtl status published/",
            "vtl status s3://lake/balance --format json",
        ],
    ),
    (
        "query",
        &[
            "vtl query 'round(2.675, 2)'",
            "vtl query 'sum(SALES group by REGION)' --data SALES=sales.csv --id SALES=REGION,TIME_PERIOD",
            "vtl query 'BALANCE[filter OBS_VALUE < 0]' --data results/ --format csv",
            "vtl query BALANCE --script balance.vtl --data data/ --order-by OBS_VALUE:desc --limit 10",
        ],
    ),
    (
        "check",
        &[
            "vtl check balance.vtl --structure structures.json",
            "vtl check rules.vtl --syntax-only",
        ],
    ),
    (
        "validate",
        &[
            "vtl validate rules.vtl --structure structure.xml --data EXR=exr.xml --report report.html",
            "vtl validate rules.vtl --data data/ --report report.html --report-by REF_AREA",
            "vtl validate --structure structure.xml --data BSI=inbox/ --report report.xlsx",
            "vtl validate rules.vtl --data data/ --accept accepted.csv --baseline last/ --out failures/",
            "vtl validate rules.vtl --data data/ --fail-level 3 --junit rules.xml --out failures/",
        ],
    ),
    (
        "explain",
        &[
            "vtl explain balance.vtl --data data/",
            "vtl explain balance.vtl --data data/ --only ANNUAL --analyze",
        ],
    ),
    (
        "lineage",
        &[
            "vtl lineage balance.vtl --structure structures.json",
            "vtl lineage balance.vtl --data data/ --only ANNUAL --format dot | dot -Tsvg > annual.svg",
        ],
    ),
    (
        "why",
        &[
            "vtl why BALANCE --at REF_AREA=NL,TIME_PERIOD=2025Q2 balance.vtl --data data/",
            "vtl why TOTAL balance.vtl --data data/ --format json",
        ],
    ),
    (
        "diff",
        &[
            "vtl diff releases/2025-06 releases/2025-07",
            "vtl diff june.csv july.parquet --id REF_AREA,TIME_PERIOD --tolerance 0.05 --format csv",
        ],
    ),
    (
        "describe",
        &[
            "vtl describe lake/EXPORTS/",
            "vtl describe SALES.csv --format json > SALES.json",
        ],
    ),
    (
        "ruleset",
        &["vtl ruleset CL_ITEM --structure structure.xml --name items > items.vtl"],
    ),
    (
        "fmt",
        &[
            "vtl fmt balance.vtl rules.vtl",
            "vtl fmt --check rules.vtl",
            "vtl fmt - < rules.vtl",
        ],
    ),
    (
        "scheme",
        &["vtl scheme rules.vtl balance.vtl --id 'ECB:BALANCE(1.0)' > scheme.xml"],
    ),
    (
        "test",
        &[
            "vtl test cases/",
            "vtl test cases/negative-sales --exact-types",
        ],
    ),
    ("lsp", &["vtl lsp"]),
    (
        "cluster",
        &[
            "vtl cluster scheduler",
            "vtl cluster executor --scheduler 127.0.0.1:50050",
        ],
    ),
    (
        "scheduler",
        &["vtl cluster scheduler --bind 127.0.0.1:50050"],
    ),
    (
        "executor",
        &["vtl cluster executor --scheduler 127.0.0.1:50050 --bind 127.0.0.1:50051"],
    ),
    (
        "completions",
        &[
            "vtl completions bash > ~/.local/share/bash-completion/completions/vtl",
            "vtl completions fish > ~/.config/fish/completions/vtl.fish",
        ],
    ),
];

/// Commands that read no data. They accept the settings, as every command does, but their help leaves those out.
const WITHOUT_SETTINGS: [&str; 4] = ["fmt", "ruleset", "lsp", "completions"];

fn with_examples(command: Command) -> Command {
    let command = command.mut_subcommands(with_examples);
    match EXAMPLES
        .iter()
        .find(|(name, _)| *name == command.get_name())
    {
        Some((_, examples)) => {
            command.after_help(format!("Examples:\n  {}", examples.join("\n  ")))
        }
        None => command,
    }
}

fn command(color: ColorChoice) -> Command {
    let color = match color {
        ColorChoice::Always => clap::ColorChoice::Always,
        ColorChoice::Never => clap::ColorChoice::Never,
        _ => clap::ColorChoice::Auto,
    };
    let mut command = with_examples(Cli::command()).color(color);
    // This hands the global flags down.
    command.build();
    command.mut_subcommands(
        |command| match WITHOUT_SETTINGS.contains(&command.get_name()) {
            true => command.mut_args(|flag| {
                if flag.get_help_heading() == Some("Settings") {
                    flag.hide(true)
                } else {
                    flag
                }
            }),
            false => command,
        },
    )
}

/// The command line. On wrong usage, `--help` or `--version`, the process ends here.
pub fn parse(mut words: Vec<OsString>) -> Cli {
    // Parsing stops at the first wrong word, which may come before the flags that say how to tell of it.
    let flags = words
        .iter()
        .position(|word| word == "--")
        .unwrap_or(words.len());
    settle_color(&mut words[..flags]);
    let color = value_of(&words[..flags], "--color").unwrap_or_default();
    let message_format = value_of(&words[..flags], "--message-format").unwrap_or_default();

    let parsed = command(color)
        .try_get_matches_from(&words)
        .and_then(|matches| Cli::from_arg_matches(&matches));
    parsed.unwrap_or_else(|error| {
        if !error.use_stderr() || message_format == MessageFormat::Text {
            error.exit()
        }
        let console = Console::new(&CommandOptions {
            message_format,
            color,
            ..CommandOptions::default()
        });
        std::process::exit(console.exit_code(Err(diagnostic(&error).into())).into())
    })
}

/// A `--color` without its value must not take a command or a script for one.
fn settle_color(words: &mut [OsString]) {
    for position in 0..words.len() {
        let pair = &words[position..words.len().min(position + 2)];
        if pair[0] == "--color" && value_of::<ColorChoice>(pair, "--color").is_none() {
            words[position] = "--color=always".into();
        }
    }
}

fn value_of<T: Choice>(words: &[OsString], flag: &str) -> Option<T> {
    let value = |position: usize| match words[position].to_str()?.strip_prefix(flag)? {
        "" => words.get(position + 1)?.to_str(),
        rest => rest.strip_prefix('='),
    };
    crate::flags::word((0..words.len()).find_map(value)?)
}

/// Clap's message is a paragraph with the cause, and then perhaps tips and the usage.
pub fn diagnostic(error: &clap::Error) -> Diagnostic {
    let text = error.to_string();
    let mut paragraphs = text
        .split("\n\n")
        .map(|paragraph| Vec::from_iter(paragraph.split_whitespace()).join(" "));
    let cause = paragraphs.next().unwrap_or_default();
    let diagnostic = usage(
        cause
            .strip_prefix("error: ")
            .unwrap_or("a command is missing"),
    );
    paragraphs.fold(diagnostic, |diagnostic, paragraph| {
        match paragraph.strip_prefix("tip: ") {
            Some(tip) => diagnostic.with_help(tip),
            None if paragraph.starts_with("Usage: ") => diagnostic.with_note(paragraph),
            None => diagnostic,
        }
    })
}

/// The completion script for a shell.
pub fn completions(shell: clap_complete::Shell) -> String {
    let mut shown = without_hidden_flags(&Cli::command()).version(env!("CARGO_PKG_VERSION"));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut shown, "vtl", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}

/// A completion script would offer them, and clap cannot take a flag away.
fn without_hidden_flags(command: &Command) -> Command {
    Command::new(&*command.get_name().to_owned().leak())
        .about(command.get_about().cloned().unwrap_or_default())
        .args(command.get_arguments().filter(|flag| !flag.is_hide_set()))
        .subcommands(command.get_subcommands().map(without_hidden_flags))
}
