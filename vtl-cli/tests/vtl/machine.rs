//! What surrounds a run: folders, signals, a terminal and a small disk.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use parquet::arrow::ArrowWriter;

use crate::support::{Ran, Scratch};

/// A statement that runs for hours over the data set `N` of [`numbers`].
pub const ENDLESS: &str = "endless <- max(cross_join(N as a, N as b, N as c, N as d
    calc W := a#V * b#V + c#V - d#V keep W rename a#K to A, b#K to B, c#K to C, d#K to D));";

/// A command line without quotes, as arguments.
pub fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// CSV in which `K` counts from 0, and `V` is three times as much.
pub fn numbers(rows: usize) -> String {
    (0..rows).fold("K,V\n".to_owned(), |text, key| {
        text + &format!("{key},{}\n", 3 * key)
    })
}

/// The rows of CSV, without its header, in the order of their text.
pub fn sorted_rows(csv: &str) -> Vec<&str> {
    let mut rows: Vec<&str> = csv.lines().skip(1).collect();
    rows.sort_unstable();
    rows
}

/// Every file and folder under this one, hidden or not, with its content.
pub fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in std::fs::read_dir(folder).into_iter().flatten() {
        let path = entry.unwrap().path();
        found.extend(snapshot(&path));
        found.insert(path.clone(), std::fs::read(path).unwrap_or_default());
    }
    found
}

pub fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

/// Writes a file as another program would.
pub fn write_parquet(path: &Path, columns: &[(&str, ArrayRef)], group_rows: usize) {
    let rows = RecordBatch::try_from_iter(columns.iter().cloned()).unwrap();
    let mut writer =
        ArrowWriter::try_new(File::create(path).unwrap(), rows.schema(), None).unwrap();
    for start in (0..rows.num_rows()).step_by(group_rows) {
        writer
            .write(&rows.slice(start, group_rows.min(rows.num_rows() - start)))
            .unwrap();
        writer.flush().unwrap();
    }
    writer.close().unwrap();
}

/// Runs the binary as the last arguments of another program.
pub fn through(scratch: &Scratch, program: &str, script: &str, arguments: &[&str]) -> Ran {
    let mut command = Command::new(program);
    command
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
        .env("TERM", "xterm");
    command
        .current_dir(scratch.path("."))
        .args(["-c", script, env!("CARGO_BIN_EXE_vtl")])
        .args(arguments);
    command.output().unwrap().into()
}

/// Runs with room for only a few thousand bytes in each file.
pub fn on_a_full_disk(scratch: &Scratch, arguments: &[&str]) -> Ran {
    through(scratch, "sh", r#"ulimit -f 8 && exec "$0" "$@""#, arguments)
}

/// Runs on a terminal, and presses Ctrl-C once that shows `cue`. All that it showed is in `stdout`.
pub fn on_a_terminal(scratch: &Scratch, arguments: &[&str], cue: Option<&str>) -> Ran {
    const TERMINAL: &str = "
import os, pty, signal, sys
vtl, cue, *arguments = sys.argv[1:]
pid, terminal = pty.fork()
if pid == 0:
    os.execv(vtl, [vtl, *arguments])
signal.alarm(120)
shown = b''
try:
    while piece := os.read(terminal, 65536):
        shown += piece
        if cue and cue.encode() in shown:
            os.write(terminal, b'\\x03')
            cue = None
except OSError:
    pass
sys.stdout.buffer.write(shown)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))";
    through(
        scratch,
        "python3",
        TERMINAL,
        &[&[cue.unwrap_or_default()], arguments].concat(),
    )
}

/// A process that is killed if its test fails.
pub struct Running(pub Child);

impl Running {
    /// Returns once the command, which takes its script from standard input, has begun to read it.
    pub fn start(mut command: Command, script: &str) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        // More than a pipe holds.
        let padded = script.to_owned() + &" ".repeat(200_000);
        child
            .stdin
            .take()
            .unwrap()
            .write_all(padded.as_bytes())
            .unwrap();
        Self(child)
    }

    /// Sends what Ctrl-C does, and expects the exit for it.
    pub fn interrupt(self) {
        self.interrupt_and(|| ());
    }

    /// As [`Self::interrupt`], with something to do between the signal and the exit.
    pub fn interrupt_and(mut self, meanwhile: impl FnOnce()) {
        signal(&self.0, "INT");
        meanwhile();
        assert_eq!(eventually(|| self.0.try_wait().unwrap()).code(), Some(130));
    }
}

pub fn signal(process: &Child, name: &str) {
    let kill = format!("kill -{name} {}", process.id());
    let sent = Command::new("sh").args(["-c", &kill]).status();
    assert!(sent.unwrap().success());
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Far more than anything that ends promptly takes, also on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "it did not happen");
        std::thread::sleep(Duration::from_millis(20));
    }
}
