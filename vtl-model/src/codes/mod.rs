//! Every kind of error and warning. An error's first digit is its exit code.

use crate::Code;

/// Declares each code as a constant, and lists them in `ALL`.
macro_rules! codes {
    ($($name:ident = $id:literal, $stage:ident, $summary:literal;)*) => {
        $(
            #[doc = $summary]
            pub const $name: crate::Code = crate::Code { id: $id, stage: crate::Stage::$stage, summary: $summary };
        )*
        pub(super) const ALL: &[crate::Code] = &[$($name),*];
    };
}

mod language;
mod reading;
mod sdmx;
mod syntax;
mod text;
mod writing;

pub use language::*;
pub use reading::*;
pub use sdmx::*;
pub use syntax::*;
pub use text::*;
pub use writing::*;

/// Every code, by id.
pub fn all() -> Vec<Code> {
    let mut codes = [
        language::ALL,
        reading::ALL,
        sdmx::ALL,
        syntax::ALL,
        text::ALL,
        writing::ALL,
    ]
    .concat();
    codes.sort_by_key(|code| code.id);
    codes
}

#[cfg(test)]
mod tests {
    use crate::Stage;

    #[test]
    fn ids_are_unique_and_start_with_their_exit_code() {
        let codes = super::all();
        assert!(codes.windows(2).all(|pair| pair[0].id != pair[1].id));
        for code in codes {
            let prefix = match code.stage {
                Stage::Warning => "W",
                Stage::Usage => "E2",
                Stage::Syntax => "E3",
                Stage::Semantic => "E4",
                Stage::Input => "E5",
                Stage::Runtime => "E6",
                Stage::Resource => "E7",
            };
            assert!(code.id.starts_with(prefix), "{}", code.id);
        }
    }
}
