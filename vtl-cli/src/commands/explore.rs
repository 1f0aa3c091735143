//! `vtl why` and `vtl diff`.

use futures::TryStreamExt;
use vtl::{Diff, DiffFormat, Input, WhyFormat};

use super::Context;
use crate::exit::Stop;
use crate::printer::harmless_json;

impl Context {
    pub(super) async fn why(&self, name: &str) -> Result<(), Stop> {
        let program = self.session.compile(self.scripts()).await?;
        let derivation = program.why(name, &self.settings.why).await?;
        match self.settings.why.format {
            WhyFormat::Json => self.print(&harmless_json(&derivation.to_json())),
            _ => self.print(&derivation.to_text()),
        }
    }

    pub(super) async fn diff(&self, old: &str, new: &str) -> Result<(), Stop> {
        let diff = self
            .session
            .diff(Input::path(old), Input::path(new), &self.settings.diff)
            .await?;
        match self.print_diff(&diff).await {
            // The verdict stands, however little of the output was read.
            Ok(()) | Err(Stop::OutputClosed) if diff.differs() => Err(Stop::Differs),
            outcome => outcome,
        }
    }

    async fn print_diff(&self, diff: &Diff) -> Result<(), Stop> {
        match self.settings.diff.format {
            DiffFormat::Csv => {
                // CSV has no place for counts and changes of structure.
                let differing = diff.datasets.iter().filter(|own| own.differs());
                differing
                    .flat_map(|own| own.summary())
                    .for_each(|line| self.console.remark(&line));
                let mut pieces = diff.csv()?;
                while let Some(piece) = pieces.try_next().await? {
                    self.print_csv(&piece)?;
                }
            }
            DiffFormat::Json => {
                let mut pieces = diff.json();
                while let Some(piece) = pieces.try_next().await? {
                    self.print(&harmless_json(&piece))?;
                }
            }
            _ => self.print(&diff.to_text())?,
        }
        Ok(())
    }
}
