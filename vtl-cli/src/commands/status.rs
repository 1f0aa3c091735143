//! `vtl status`.

use super::Context;
use crate::arguments::StatusFormat;
use crate::exit::Stop;
use crate::printer::harmless_json;

impl Context {
    pub(super) async fn status(&self, folder: &str, format: StatusFormat) -> Result<(), Stop> {
        let status = self.session.status(folder).await?;
        let printed = match format {
            StatusFormat::Json => self.print(&harmless_json(&status.to_json())),
            StatusFormat::Text => status
                .lines()
                .iter()
                .try_for_each(|line| self.print_line(line)),
        };
        match printed {
            // A reader of standard output that has gone does not change the answer.
            Ok(()) | Err(Stop::OutputClosed) if !status.is_up_to_date() => Err(Stop::Differs),
            printed => printed,
        }
    }
}
