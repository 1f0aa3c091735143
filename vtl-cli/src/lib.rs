//! The `vtl` command: arguments into the settings of the crate `vtl`, its answers onto the terminal, and an exit code.

mod arguments;
mod cluster;
mod commands;
mod console;
mod exit;
mod flags;
mod help;
mod printer;
mod progress;
mod settings;

use std::ffi::OsString;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use vtl::{CancellationToken, Diagnostic, MessageFormat, codes};

use arguments::Cli;
pub use cluster::connect;
use commands::Context;
use console::Console;
pub use console::message_texts;
use exit::Stop;

/// The language server analyzes scripts on the command's own thread, which takes recursion.
const STACK_BYTES: usize = 256 << 20;

/// How long an interrupted run may take to remove what it has staged.
const TIME_TO_CLEAN_UP: Duration = Duration::from_secs(2);

/// Runs the command, and ends the process. The first word is the command's own name.
pub fn main(words: Vec<OsString>) -> ! {
    let cli = help::parse(words);
    let (console, context) = settings::resolve(&cli);
    hide_handled_panics(&console);
    let outcome = context.and_then(|context| supervise(cli, context));
    console.progress.clear();
    // Leaving at once spares the time that freeing everything would take.
    std::process::exit(console.exit_code(outcome).into())
}

/// A panic becomes a diagnostic, which has its message too. So Rust's own report is only for people who read text.
fn hide_handled_panics(console: &Console) {
    let is_text = console.format == MessageFormat::Text;
    let default_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if is_text && !vtl::panic_is_handled() {
            default_hook(panic);
        }
    }));
}

/// Runs the command on another thread, while this one watches for Ctrl-C and draws the progress line.
fn supervise(cli: Cli, mut context: Context) -> Result<(), Stop> {
    let no_threads = |cause| {
        Diagnostic::new(
            codes::OUT_OF_MEMORY,
            format!("cannot start threads: {cause}"),
        )
        .with_help("lower `--threads`, or raise the system's limits on threads and address space")
    };
    let cancellation = CancellationToken::new();
    context.session.set_cancellation(cancellation.clone());
    let session = context.session.clone();
    let console = Arc::clone(&context.console);

    let supervisor = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(no_threads)?;
    let interruption = supervisor
        .block_on(async { listen_for_signals() })
        .map_err(no_threads)?;
    let (sender, mut outcome) = oneshot::channel();
    let work = move || _ = sender.send(commands::execute(cli.command, context));
    std::thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(work)
        .map_err(no_threads)?;

    let finished = supervisor.block_on(async {
        tokio::select! {
            outcome = &mut outcome => Some(outcome),
            Some(()) = interruption => None,
            never = console.progress.draw() => match never {},
        }
    });
    if let Some(outcome) = finished {
        return outcome
            .map_err(|_| Diagnostic::new(codes::ENGINE_FAULT, "the command panicked"))?;
    }
    let started = Instant::now();
    cancellation.cancel();
    console.progress.clear();
    _ = supervisor.block_on(async { tokio::time::timeout(TIME_TO_CLEAN_UP / 2, outcome).await });
    session.shut_down(TIME_TO_CLEAN_UP.saturating_sub(started.elapsed()));
    Err(Stop::Interrupted)
}

/// The future ends at Ctrl-C.
#[cfg(unix)]
fn listen_for_signals() -> std::io::Result<impl Future<Output = Option<()>>> {
    use tokio::signal::unix::{SignalKind, signal};
    // With a handler, a write past the limit on a file's size fails as one to a full disk does, and does not kill.
    drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
    let mut interruptions = signal(SignalKind::interrupt())?;
    Ok(async move { interruptions.recv().await })
}

#[cfg(not(unix))]
fn listen_for_signals() -> std::io::Result<impl Future<Output = Option<()>>> {
    Ok(async { tokio::signal::ctrl_c().await.ok() })
}
