//! Running the binary in a scratch folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use tempfile::TempDir;

/// The root of the repository.
pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The binary, without the credentials of whoever runs the tests.
pub fn vtl() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vtl"));
    command.env_clear();
    command
}

pub struct Scratch(TempDir);

#[derive(Debug)]
pub struct Ran {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Scratch {
    /// A folder with these files, each given by its name and text.
    pub fn with(files: &[(&str, &str)]) -> Self {
        let scratch = Self(TempDir::new().unwrap());
        files
            .iter()
            .for_each(|(name, text)| scratch.write(name, text));
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = vtl();
        command.current_dir(self.0.path()).args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Ran {
        self.command(arguments).output().unwrap().into()
    }

    /// Runs a command whose arguments have no blanks in them.
    pub fn line(&self, line: &str) -> Ran {
        self.run(&Vec::from_iter(line.split_whitespace()))
    }

    /// The rows of an expression over the results in a folder, as sorted lines of CSV with blanks between them.
    #[track_caller]
    pub fn rows(&self, expression: &str, folder: &str) -> String {
        let csv = self.run(&[
            "query",
            expression,
            "--no-project",
            "--data",
            folder,
            "--format",
            "csv",
        ]);
        crate::machine::sorted_rows(&csv.succeeds()).join(" ")
    }
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Ran {
    /// Its standard output, if it exited with 0.
    #[track_caller]
    pub fn succeeds(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    /// Asserts its exit code, and that its messages have each of these texts.
    #[track_caller]
    pub fn fails(&self, code: i32, texts: &[&str]) {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        texts.iter().for_each(|text| {
            assert!(
                self.stderr.contains(text),
                "no {text:?} in:\n{}",
                self.stderr
            )
        });
    }
}

/// A cell as it is or, if it is a number, in the shortest form that has all its digits.
pub fn shortest_number(cell: &str) -> String {
    vtl::Scalar::parse(cell, vtl::ScalarType::Number)
        .map_or_else(|_| cell.to_owned(), |number| number.to_string())
}
