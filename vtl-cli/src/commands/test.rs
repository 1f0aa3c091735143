//! `vtl test`.

use std::path::PathBuf;

use clap::Parser;
use vtl::testing::{Case, find_cases};
use vtl::{Session, counted};

use super::Context;
use crate::arguments::CaseFlags;
use crate::exit::{Stop, usage};
use crate::{help, settings};

/// Further differences of one case are only counted.
const MOST_SHOWN: usize = 50;

/// A `flags.txt` counts in the case's folder and in the two above it.
const FOLDERS_WITH_FLAGS: usize = 3;

impl Context {
    /// Without `libraries`, each case has those of its project.
    pub(super) async fn test(
        &self,
        folders: &[PathBuf],
        exact_types: bool,
        libraries: Option<Vec<PathBuf>>,
    ) -> Result<(), Stop> {
        let cases = folders
            .iter()
            .map(|folder| find_cases(folder))
            .collect::<vtl::Result<Vec<_>>>()?
            .concat();
        let mut failed = 0;
        let mut absent = Vec::new();
        for case in &cases {
            let outcome = async {
                let libraries = libraries
                    .clone()
                    .map_or_else(|| case.project_libraries(), Ok)?;
                let case = case.clone().with_libraries(libraries);
                case.run(&self.session_for(&case)?, exact_types).await
            };
            let differences = match outcome.await {
                Ok(outcome) => {
                    absent.extend(
                        outcome
                            .absent_files
                            .iter()
                            .map(|file| file.display().to_string()),
                    );
                    outcome.differences
                }
                Err(error) if error.code() == vtl::codes::CANCELLED => return Err(error.into()),
                Err(error) => vec![format!("the case is broken: {}", error.diagnostic())],
            };
            if differences.is_empty() {
                continue;
            }
            failed += 1;
            self.print_line(format!("failed: {}", case.folder().display()))?;
            differences
                .iter()
                .take(MOST_SHOWN)
                .try_for_each(|line| self.print_line(format!("  {line}")))?;
            if differences.len() > MOST_SHOWN {
                self.print_line(format!("  and {} more", differences.len() - MOST_SHOWN))?;
            }
        }
        if !absent.is_empty() {
            self.console.remark(&format!(
                "only structures are compared where these files are absent: {}",
                absent.join(", ")
            ));
        }
        let total = counted(cases.len() as u64, "case");
        self.print_line(format!(
            "{total}: {} passed, {failed} failed",
            cases.len() - failed
        ))?;
        if failed == 0 {
            Ok(())
        } else {
            Err(Stop::Differs)
        }
    }

    /// The session with the flags of each `flags.txt` that applies to a case. Those of a nearer one win.
    fn session_for(&self, case: &Case) -> vtl::Result<Session> {
        let mut session = self.session.clone();
        for (folder, text) in case.files_above("flags.txt", FOLDERS_WITH_FLAGS)? {
            let flags = CaseFlags::try_parse_from(text.split_whitespace()).map_err(|error| {
                usage(format!(
                    "in flags.txt: {}",
                    help::diagnostic(&error).message()
                ))
            })?;
            flags.engine.apply(session.config_mut());
            flags.data.reading.apply(session.config_mut());
            session
                .inputs_mut()
                .extend(settings::inputs(&flags.data, &folder));
        }
        Ok(session)
    }
}
