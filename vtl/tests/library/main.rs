//! The library as a program uses it. The command's tests cover the rest of it.

mod exploring;
mod faults;
mod projects;
mod sessions;

use tempfile::TempDir;
use vtl::{Config, Program, Scalar, Script, Selection, Session, block_on};

/// A folder with these files, each given by its name and text.
fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn session() -> Session {
    Session::new(Config {
        threads: std::num::NonZeroUsize::new(2),
        ..Config::default()
    })
    .unwrap()
}

fn compile(session: &Session, text: &str) -> vtl::Result<Program> {
    block_on(session.compile([Script::query(text)]))
}

/// The value of a program's last result.
fn value(program: &Program) -> vtl::Result<Scalar> {
    block_on(async {
        program
            .run(&Selection::default())
            .await?
            .next()
            .await?
            .unwrap()
            .into_scalar()
            .await
    })
}
