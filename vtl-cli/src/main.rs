//! The `vtl` command.

mod arguments;
mod commands;
mod display;
mod help;
mod inputs;
mod messages;
mod progress;
mod project;
mod scripts;

use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use vtl_model::{Diagnostic, codes};

use arguments::{Cli, MessageFormat};
use messages::{Console, Exit};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Plans and expressions are walked recursively. Only the pages that a walk touches take memory.
const STACK_BYTES: usize = 256 << 20;

/// How long an interrupted run may take to remove what it has staged.
const TIME_TO_CLEAN_UP: Duration = Duration::from_secs(2);

fn main() -> ExitCode {
    let cli = help::parse();
    let console = Arc::new(Console::new(&cli.terminal));
    let default_hook = std::panic::take_hook();
    // The diagnostic that follows a panic has its message too.
    let is_text = cli.terminal.message_format == MessageFormat::Text;
    std::panic::set_hook(Box::new(move |panic| {
        if is_text && !vtl_io::panic_is_handled() {
            default_hook(panic);
        }
    }));
    let exit = supervise(cli, &console).unwrap_or_else(|cause| {
        console.fail(Diagnostic::new(codes::OUT_OF_MEMORY, format!("cannot start threads: {cause}")))
    });
    // Leaving at once spares the time that freeing everything would take.
    std::process::exit(exit.code().into())
}

/// Runs the command on worker threads, while this one watches for Ctrl-C and draws the progress line.
fn supervise(cli: Cli, console: &Arc<Console>) -> std::io::Result<Exit> {
    let workers = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cli.threads())
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()?;
    let supervisor = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let exit = supervisor.block_on(async {
        let interruption = listen_for_signals()?;
        let shared = console.clone();
        let mut work = workers.spawn(async move { commands::execute(cli, &shared).await });
        std::io::Result::Ok(tokio::select! {
            outcome = &mut work => match outcome {
                Ok(Ok(())) => Exit::Done,
                Ok(Err(exit)) => exit,
                Err(panic) => console.fail(Diagnostic::new(codes::ENGINE_FAULT, panic.to_string())),
            },
            Some(()) = interruption => {
                work.abort();
                Exit::Interrupted
            }
            never = console.progress.draw() => never,
        })
    })?;
    console.progress.clear();
    if exit == Exit::Interrupted {
        wind_down(workers)
    } else {
        workers.shutdown_background()
    }
    Ok(exit)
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

/// Gives uploads the time to be discarded, and publishing that has begun on a disk the time to end.
fn wind_down(workers: Runtime) {
    let started = Instant::now();
    while workers.metrics().num_alive_tasks() > 0 && started.elapsed() < TIME_TO_CLEAN_UP {
        std::thread::sleep(Duration::from_millis(10));
    }
    workers.shutdown_timeout(TIME_TO_CLEAN_UP.saturating_sub(started.elapsed()));
}
