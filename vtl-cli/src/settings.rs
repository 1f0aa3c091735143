//! The settings of one command: those of its project file, with the flags laid over them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use vtl::{CommandOptions, Inputs, Project, Script, Settings};

use crate::arguments::{Cli, Command, DataArgs, ProgramArgs, ProjectArgs};
use crate::commands::Context;
use crate::console::Console;
use crate::exit::{Stop, usage};
use crate::flags::{Flag, OutputFlags, SelectionFlags, VerdictFlags};

pub const STANDARD_INPUT: &str = "-";

/// The console comes also with an error, which it is then to show.
pub fn resolve(cli: &Cli) -> (Arc<Console>, Result<Context, Stop>) {
    let console_for = |mut options: CommandOptions| {
        cli.messages.apply(&mut options);
        Arc::new(Console::new(&options))
    };
    let (mut settings, project_file) = match of_command(&cli.command) {
        Ok(found) => found,
        Err(stop) => return (console_for(CommandOptions::default()), Err(stop)),
    };
    cli.engine.apply(&mut settings.config);
    cli.tuning.apply(&mut settings.config.tuning);
    let console = console_for(settings.command.clone());
    // Settings from a file that the user may not know of must not apply unseen.
    if let Some(path) = project_file.filter(|path| path != Path::new(Project::FILE_NAME)) {
        console.remark(&format!("using {}", path.display()));
    }
    let context = settings.session().map(|mut session| {
        session.set_observer(console.clone());
        Context {
            console: console.clone(),
            session,
            settings,
        }
    });
    (console, context.map_err(Stop::from))
}

pub fn script(path: &Path) -> Script {
    if path.as_os_str() == STANDARD_INPUT {
        Script::standard_input()
    } else {
        Script::file(path)
    }
}

/// The settings, and the project file that they come from.
fn of_command(command: &Command) -> Result<(Settings, Option<PathBuf>), Stop> {
    let (mut settings, project_file) = match command {
        Command::Run { program, .. } => of_program("run", program)?,
        Command::Check { program, .. } => of_program("check", program)?,
        Command::Validate { program, .. } => of_program("validate", program)?,
        Command::Explain { program, .. } => of_program("explain", program)?,
        Command::Lineage { program, .. } => of_program("lineage", program)?,
        Command::Why { program, .. } => of_program("why", program)?,
        Command::Diff { project, .. } => of_project("diff", &[], project)?,
        Command::Query { project, .. } => of_project("query", &[], project)?,
        Command::Ruleset { project, .. } => of_project("ruleset", &[], project)?,
        Command::Fmt {
            scripts, project, ..
        } => of_project("fmt", scripts, project)?,
        Command::Scheme {
            scripts, project, ..
        } => of_project("scheme", scripts, project)?,
        _ => Default::default(),
    };
    match command {
        Command::Run {
            selection,
            output,
            verdict,
            ..
        } => {
            select(selection, &mut settings);
            direct_output(output, verdict, &mut settings)?;
        }
        Command::Status {
            instance_credentials,
            ..
        } => settings.config.instance_credentials = *instance_credentials,
        Command::Query {
            format,
            flags,
            data,
            ..
        } => {
            flags.apply(&mut settings.query);
            format.win_over(&mut settings.command.format);
            overlay(data, &mut settings);
        }
        Command::Check { syntax_only, .. } => settings.command.syntax_only |= syntax_only,
        Command::Validate { verdict, flags, .. } => {
            verdict.apply(&mut settings.validate);
            flags.apply(&mut settings.validate);
        }
        Command::Ruleset { structure, .. } => structure.win_over(&mut settings.inputs.structure),
        Command::Explain {
            selection, analyze, ..
        } => {
            select(selection, &mut settings);
            settings.explain.analyze |= analyze;
        }
        Command::Lineage { flags, .. } => flags.apply(&mut settings.lineage),
        Command::Why { flags, .. } => flags.apply(&mut settings.why),
        Command::Diff { flags, reading, .. } => {
            flags.apply(&mut settings.diff);
            reading.apply(&mut settings.config);
        }
        Command::Describe {
            structure,
            sheet,
            reading,
            ..
        } => {
            settings.inputs.sheet.extend(sheet.iter().cloned());
            settings.inputs.structure.clone_from(structure);
            reading.apply(&mut settings.config);
        }
        Command::Scheme { flags, .. } => flags.apply(&mut settings.scheme),
        Command::Fmt { check, .. } => settings.command.check |= check,
        _ => {}
    }
    Ok((settings, project_file))
}

fn of_program(command: &str, program: &ProgramArgs) -> Result<(Settings, Option<PathBuf>), Stop> {
    let (mut settings, project_file) = of_project(command, &program.scripts, &program.project)?;
    overlay(&program.data, &mut settings);
    Ok((settings, project_file))
}

fn of_project(
    command: &str,
    scripts: &[PathBuf],
    flags: &ProjectArgs,
) -> Result<(Settings, Option<PathBuf>), Stop> {
    let mut files: Vec<PathBuf> = scripts
        .iter()
        .filter(|path| path.as_os_str() != STANDARD_INPUT)
        .cloned()
        .collect();
    if command == "fmt" {
        // It reads no inputs, so its scripts may be of several projects.
        files.truncate(1);
    }
    let path = if flags.no_project {
        None
    } else {
        Project::find(&files)?
    };
    let project = path.as_ref().map_or(Ok(Project::empty()), Project::load)?;
    let mut settings = project.settings(command, &flags.unset)?;
    if command == "fmt" && settings.scripts == project.common_settings()?.scripts {
        settings.scripts = project.text_scripts()?;
    }
    if !scripts.is_empty() {
        settings.scripts = scripts.to_vec();
    }
    if settings.scripts.is_empty() && !matches!(command, "query" | "validate" | "ruleset" | "diff")
    {
        let help = match &path {
            Some(path) => format!("name one, or list it under `scripts` in {}", path.display()),
            None => format!(
                "name one, as in `vtl {command} SCRIPT`, or list it in a {}",
                Project::FILE_NAME
            ),
        };
        return Err(usage("no script is given").with_help(help).into());
    }
    Ok((settings, path))
}

fn direct_output(
    flags: &OutputFlags,
    verdict: &VerdictFlags,
    settings: &mut Settings,
) -> Result<(), Stop> {
    let output = &mut settings.output;
    let treats_stored = flags.merge || flags.replace_all || !flags.replace.is_empty();
    if treats_stored {
        (output.merge, output.replace_all, output.replace) = (false, false, Vec::new());
    }
    // A dataflow replaces only what the file says of the same result, and a later one counts.
    let of_file = std::mem::take(&mut output.dataflow);
    flags.apply(output);
    output.dataflow.splice(..0, of_file);
    verdict.apply(&mut settings.validate);

    let describes_files =
        !flags.dataflow.is_empty() || !flags.partition_by.is_empty() || flags.sorted;
    let fault = match &output.out {
        None if describes_files || flags.replace_all => {
            "--dataflow, --sorted, --partition-by and --replace-all need --out"
        }
        None if treats_stored || flags.gate || flags.record || flags.if_changed => {
            "--merge, --replace, --gate, --record and --if-changed need --out"
        }
        _ if verdict.has_any() && !(output.gate && output.out.is_some()) => {
            "the flags of a validation, such as --report and --fail-level, need --gate and --out"
        }
        _ => return Ok(()),
    };
    Err(usage(fault).into())
}

fn select(flags: &SelectionFlags, settings: &mut Settings) {
    if flags.all {
        settings.selection.only.clear();
    }
    flags.apply(&mut settings.selection);
}

fn overlay(flags: &DataArgs, settings: &mut Settings) {
    settings.inputs.overlay(inputs(flags, Path::new("")));
    flags.reading.apply(&mut settings.config);
}

/// The inputs of some flags whose paths start from a folder.
pub fn inputs(flags: &DataArgs, folder: &Path) -> Inputs {
    let mut inputs = Inputs::default();
    flags.inputs.apply(&mut inputs);
    inputs.relative_to(folder);
    inputs
}
