//! `vtl lsp`.

mod beside;
mod projects;

use tokio::runtime::Handle;
use vtl_lsp::Ending;
use vtl_model::{Diagnostic, codes};

use super::Context;
use crate::arguments::LspArgs;
use crate::messages::{Exit, Outcome};
use projects::Loader;

pub async fn execute(context: &Context<'_>, arguments: &LspArgs) -> Outcome {
    let loader = Loader { runtime: Handle::current(), reads_remote: arguments.remote, settings: context.settings() };
    let server = tokio::task::spawn_blocking(move || vtl_lsp::serve(std::io::stdin(), std::io::stdout(), &loader));
    let (code, cause) = match server.await {
        Ok(Ok(Ending::ShutDown)) => return Ok(()),
        // The protocol asks for this exit code.
        Ok(Ok(Ending::Abrupt)) => return Err(Exit::Differs),
        Ok(Err(cause)) => (codes::INPUT_UNREACHABLE, format!("cannot talk to the editor: {cause}")),
        Err(panic) => (codes::ENGINE_FAULT, panic.to_string()),
    };
    context.or_fail(Err(Diagnostic::new(code, cause)))
}
