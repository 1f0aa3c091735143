//! A scheduler and executors, as processes on loopback.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use crate::machine::{eventually, words};
use crate::support::{Ran, Scratch};

pub const PATIENCE: Duration = Duration::from_secs(120);

pub struct Service {
    pub process: Child,
    pub log: Receiver<String>,
    pub address: String,
}

pub struct Cluster {
    pub scheduler: Service,
    pub executors: Vec<Service>,
    /// The cluster's shared folder, and the executors' temporary one.
    room: Scratch,
}

impl Service {
    fn start(mut command: Command) -> Self {
        let mut process = command
            .args(["--threads", "1", "--temp-dir", "."])
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let ((sender, log), stderr) = (channel(), BufReader::new(process.stderr.take().unwrap()));
        std::thread::spawn(move || {
            stderr
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(line))
        });
        let mut service = Self {
            process,
            log,
            address: String::new(),
        };
        let first = service.log.recv_timeout(PATIENCE).unwrap();
        service.address = first
            .split_once("listening on ")
            .unwrap_or_else(|| panic!("{first}"))
            .1
            .to_owned();
        assert!(service.address.starts_with("127.0.0.1:"), "{first}");
        service
    }

    pub fn wait_for(&self, part: &str) {
        while !self.log.recv_timeout(PATIENCE).unwrap().contains(part) {}
    }

    pub fn tasks_run(&self) -> usize {
        self.log
            .try_iter()
            .filter(|line| line.starts_with("ran task"))
            .count()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

impl Cluster {
    pub fn start(executors: usize) -> Self {
        Self::start_with(executors, Scratch::command)
    }

    pub fn start_with(executors: usize, command: impl Fn(&Scratch, &[&str]) -> Command) -> Self {
        let room = Scratch::with(&[]);
        let scheduler = Service::start(command(
            &room,
            &words("cluster scheduler --bind 127.0.0.1:0"),
        ));
        let executor = |_| {
            Service::start(command(
                &room,
                &["cluster", "executor", "--scheduler", &scheduler.address],
            ))
        };
        Self {
            executors: (0..executors).map(executor).collect(),
            scheduler,
            room,
        }
    }

    pub fn flags(&self) -> String {
        format!(
            "--cluster {} --cluster-dir {}",
            self.scheduler.address,
            self.room.path("shared").display()
        )
    }

    /// Runs a command here and on the cluster, where `OUT` in it is `here` and `there`. Both must end and speak alike.
    #[track_caller]
    pub fn agrees(&self, scratch: &Scratch, command: &str) -> Ran {
        let [here, there] =
            [("here", String::new()), ("there", self.flags())].map(|(out, flags)| {
                let ran = scratch.run(&words(&format!(
                    "{} --x-part-rows 64 {flags}",
                    command.replace("OUT", out)
                )));
                let mut lines = Vec::from_iter(ran.stdout.lines());
                lines.sort_unstable();
                Ran {
                    stdout: lines.join("\n"),
                    stderr: ran.stderr.replace(&format!("wrote {out}"), "wrote OUT"),
                    ..ran
                }
            });
        assert_eq!(
            (there.code, &there.stderr, &there.stdout),
            (here.code, &here.stderr, &here.stdout),
            "{command}"
        );
        self.assert_tidy();
        there
    }

    /// A task that is still running when its job fails clears up after itself.
    pub fn assert_tidy(&self) {
        let files = || {
            self.room
                .path("shared")
                .read_dir()
                .map_or(0, Iterator::count)
        };
        eventually(|| (files() == 0).then_some(()));
    }
}
