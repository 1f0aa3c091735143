//! `vtl validate`.

use vtl::{Report, Scalar, Verdict, grouped};

use super::Context;
use crate::exit::Stop;
use crate::printer::{align_right, table};

impl Context {
    /// The reports are written, and the verdict is printed, also when the validation stops with an error.
    pub(super) async fn validate(&self) -> Result<(), Stop> {
        let mut options = self.settings.validate.clone();
        options.counts_only = options.report.is_none() && options.junit.is_none();
        let report = self.session.validate(self.scripts(), &options).await?;
        let stopped = self.console.exit_code(
            report
                .error()
                .cloned()
                .map_or(Ok(()), |error| Err(error.into())),
        );
        let written =
            report.write_files(|path| self.console.remark(&format!("wrote {}", path.display())));
        let unwritten = self.console.exit_code(written.map_err(Stop::from));
        // A reader of standard output that has gone gives 0, and so does not change the verdict.
        let unprinted = self.console.exit_code(self.print_report(&report));
        match [stopped, unwritten, unprinted]
            .into_iter()
            .find(|code| *code > 0)
        {
            Some(code) => Err(Stop::Shown(code)),
            None if report.verdict() == Verdict::Passed => Ok(()),
            None => Err(Stop::Differs),
        }
    }

    fn print_report(&self, report: &Report) -> Result<(), Stop> {
        let text = |value: &Scalar| {
            if value.is_null() {
                String::new()
            } else {
                value.to_string()
            }
        };
        let mut rows = Vec::new();
        for rule in report.rules() {
            let mut row = vec![rule.result, rule.rule.unwrap_or_default()];
            row.extend(
                [
                    rule.checked,
                    rule.applicable,
                    rule.unknown,
                    rule.failed,
                    rule.forgiven,
                ]
                .map(grouped),
            );
            row.extend([text(&rule.errorlevel), text(&rule.errorcode)]);
            rows.push(row);
        }
        if !rows.is_empty() {
            let header = "result rule checked applicable unknown failed forgiven level errorcode";
            let mut table = table(header.split(' '), rows);
            align_right(&mut table, |column| (2..7).contains(&column));
            self.print_table(&table)?;
            self.print("\n")?;
        }
        self.print_line(report.headline())?;
        report
            .remarks()
            .iter()
            .try_for_each(|remark| self.print_line(remark))
    }
}
