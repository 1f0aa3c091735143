//! What each command asks of the library, and how it shows the answer.

mod explore;
mod inspect;
mod run;
mod status;
mod test;
mod validate;

use std::sync::Arc;

use vtl::{Diagnostic, Script, Session, Settings, block_on, codes};
use vtl_lsp::Ending;

use crate::arguments::Command;
use crate::console::Console;
use crate::exit::Stop;
use crate::{cluster, help, settings};

/// What every command has.
pub struct Context {
    pub console: Arc<Console>,
    pub session: Session,
    pub settings: Settings,
}

pub fn execute(command: Command, context: Context) -> Result<(), Stop> {
    match command {
        Command::Run { .. } => with_cluster(context, Context::run),
        Command::Query { text, .. } => {
            with_cluster(context, async |context| context.query(text).await)
        }
        Command::Check { .. } => with_cluster(context, Context::check),
        Command::Validate { .. } => with_cluster(context, Context::validate),
        Command::Explain { .. } => with_cluster(context, Context::explain),
        Command::Lineage { .. } => with_cluster(context, Context::lineage),
        Command::Why { name, .. } => {
            with_cluster(context, async |context| context.why(&name).await)
        }
        Command::Diff { old, new, .. } => {
            with_cluster(context, async |context| context.diff(&old, &new).await)
        }
        Command::Test {
            folders,
            exact_types,
            libraries,
            no_project,
        } => with_cluster(context, async |context| {
            let libraries = (no_project || !libraries.is_empty()).then_some(libraries);
            context.test(&folders, exact_types, libraries).await
        }),
        Command::Describe { path, format, .. } => block_on(context.describe(&path, format)),
        Command::Ruleset { id, name, .. } => {
            context.print(&block_on(context.session.ruleset(&id, name.as_deref()))?)
        }
        Command::Status { folder, format, .. } => block_on(context.status(&folder, format)),
        Command::Fmt { .. } => context.format_all(),
        Command::Scheme { .. } => {
            context.print(&vtl::scheme(&context.scripts(), &context.settings.scheme)?)
        }
        Command::Lsp { remote, .. } => context.serve_editor(remote),
        Command::Cluster(role) => Ok(block_on(cluster::serve(&context, role))?),
        Command::Completions { shell } => context.print(&help::completions(shell)),
    }
}

/// Runs a command that compiles scripts, on the cluster if the settings name one.
fn with_cluster(
    mut context: Context,
    command: impl AsyncFnOnce(&Context) -> Result<(), Stop>,
) -> Result<(), Stop> {
    if let Some(address) = context.settings.config.cluster.clone() {
        block_on(cluster::connect(&mut context.session, address))?;
    }
    let outcome = block_on(command(&context));
    let closed = block_on(context.session.close());
    outcome?;
    Ok(closed?)
}

impl Context {
    fn scripts(&self) -> Vec<Script> {
        self.settings
            .scripts
            .iter()
            .map(|path| settings::script(path))
            .collect()
    }

    /// Goes on after a script that fails, and exits with the highest code.
    fn format_all(&self) -> Result<(), Stop> {
        let codes = self
            .settings
            .scripts
            .iter()
            .map(|path| self.console.exit_code(self.format(path)));
        codes
            .max()
            .filter(|code| *code > 0)
            .map_or(Ok(()), |code| Err(Stop::Shown(code)))
    }

    fn format(&self, path: &std::path::Path) -> Result<(), Stop> {
        let formatted = vtl::format(&settings::script(path))?;
        match self.settings.command.check {
            true if formatted.is_changed => self
                .print_line(format!("{} is not formatted", formatted.name))
                .and(Err(Stop::Differs)),
            true => Ok(()),
            false if path.as_os_str() == settings::STANDARD_INPUT => self.print(&formatted.text),
            false => Ok(formatted.save()?),
        }
    }

    fn serve_editor(&self, reads_remote: bool) -> Result<(), Stop> {
        let loader = vtl_lsp::Loader::new(self.session.clone(), reads_remote);
        match vtl_lsp::serve(std::io::stdin(), std::io::stdout(), &loader) {
            Ok(Ending::ShutDown) => Ok(()),
            // The protocol asks for exit code 1.
            Ok(Ending::Abrupt) => Err(Stop::Differs),
            Err(cause) => Err(Diagnostic::new(
                codes::INPUT_UNREACHABLE,
                format!("cannot talk to the editor: {cause}"),
            )
            .into()),
        }
    }
}
