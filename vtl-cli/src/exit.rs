//! Why a command stops, and the exit code for that.

use vtl::{Diagnostic, Error, Stage, codes};

pub enum Stop {
    /// The reader of standard output has gone, as `head` does. That is no failure.
    OutputClosed,
    /// The work was done, and found something amiss.
    Differs,
    /// An error that has yet to be shown.
    Failed(Error),
    /// Errors have been shown, and call for this exit code.
    Shown(u8),
    Interrupted,
}

impl Stop {
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::OutputClosed => 0,
            Self::Differs => 1,
            Self::Failed(error) if error.code() == codes::ENGINE_FAULT => 70,
            Self::Failed(error) => match error.code().stage {
                Stage::Usage => 2,
                Stage::Syntax => 3,
                Stage::Semantic => 4,
                Stage::Input => 5,
                Stage::Runtime => 6,
                _ => 7,
            },
            Self::Shown(code) => *code,
            Self::Interrupted => 130,
        }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        if error.code() == codes::CANCELLED {
            Self::Interrupted
        } else {
            Self::Failed(error)
        }
    }
}

impl From<Diagnostic> for Stop {
    fn from(error: Diagnostic) -> Self {
        Error::from(error).into()
    }
}

pub fn usage(message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(codes::USAGE, message)
}
