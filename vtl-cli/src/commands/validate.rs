//! `vtl validate`, and `vtl run --gate`.

use std::path::PathBuf;

use vtl::{Report, RuleCounts, Scalar, ValidateOptions, Verdict, counted, grouped};

use super::Context;
use crate::exit::Stop;

type Count = fn(&RuleCounts) -> u64;

impl Context {
    pub(super) async fn validate(&self) -> Result<(), Stop> {
        let options = self.validate_options();
        self.conclude(&self.session.validate(self.scripts(), &options).await?)
    }

    pub(super) async fn gate(&self) -> Result<(), Stop> {
        let (settings, options) = (&self.settings, self.validate_options());
        let scripts = self.scripts();
        let gated = self
            .session
            .gate(scripts, &settings.selection, &settings.output, &options)
            .await?;
        let outcome = self.conclude(&gated.report);
        self.remark_on_results(&gated.written);
        if gated.report.verdict() == Verdict::Failed {
            self.console.remark("nothing was published");
        }
        outcome
    }

    fn validate_options(&self) -> ValidateOptions {
        let mut options = self.settings.validate.clone();
        options.counts_only = options.report.is_none() && options.junit.is_none();
        options
    }

    /// The reports are written, and the verdict is printed, also when the validation stops with an error.
    fn conclude(&self, report: &Report) -> Result<(), Stop> {
        let stopped = self.console.exit_code(
            report
                .error()
                .cloned()
                .map_or(Ok(()), |error| Err(error.into())),
        );
        let mut paths = Vec::new();
        let written = report.write_files(|path| paths.push(path.to_owned()));
        self.remark_on_files(&paths, &self.settings.validate);
        let unwritten = self.console.exit_code(written.map_err(Stop::from));
        // A reader of standard output that has gone gives 0, and so does not change the verdict.
        let unprinted = self.console.exit_code(self.print_report(report));
        match [stopped, unwritten, unprinted]
            .into_iter()
            .find(|code| *code > 0)
        {
            Some(code) => Err(Stop::Shown(code)),
            None if report.verdict() == Verdict::Passed => Ok(()),
            None => Err(Stop::Differs),
        }
    }

    /// A round may have thousands of reporters, so their reports get one line.
    fn remark_on_files(&self, paths: &[PathBuf], options: &ValidateOptions) {
        let asked_for = [&options.report, &options.summary, &options.junit];
        let is_named = |path: &&PathBuf| asked_for.iter().any(|own| own.as_ref() == Some(*path));
        let (named, of_reporters): (Vec<_>, Vec<_>) = paths.iter().partition(is_named);
        for path in named {
            self.console.remark(&format!("wrote {}", path.display()));
        }
        match of_reporters[..] {
            [] => {}
            [only] => self.console.remark(&format!("wrote {}", only.display())),
            [first, .., last] => {
                let count = counted(of_reporters.len() as u64, "report");
                self.console.remark(&format!(
                    "wrote {count}, {} to {}",
                    first.display(),
                    last.display()
                ));
            }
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
        let settings = &self.settings.validate;
        let counts: [(&str, bool, Count); 8] = [
            ("checked", true, |rule| rule.checked),
            ("applicable", true, |rule| rule.applicable),
            ("unknown", true, |rule| rule.unknown),
            ("failed", true, |rule| rule.failed),
            ("forgiven", true, |rule| rule.forgiven),
            ("accepted", settings.accept.is_some(), |rule| rule.accepted),
            ("new", settings.baseline.is_some(), |rule| {
                rule.new.unwrap_or(0)
            }),
            ("fixed", settings.baseline.is_some(), |rule| {
                rule.fixed.unwrap_or(0)
            }),
        ];
        let counts = Vec::from_iter(counts.into_iter().filter(|(_, is_shown, _)| *is_shown));
        let mut rows = Vec::new();
        for rule in report.rules() {
            let mut row = vec![rule.result.clone(), rule.rule.clone().unwrap_or_default()];
            row.extend(counts.iter().map(|(.., count)| grouped(count(&rule))));
            row.extend([text(&rule.errorlevel), text(&rule.errorcode)]);
            rows.push(row);
        }
        if !rows.is_empty() {
            let headings = counts.iter().map(|(heading, ..)| *heading);
            let header = ["result", "rule"]
                .into_iter()
                .chain(headings)
                .chain(["level", "errorcode"]);
            let mut table = vtl::TextTable::new(header, rows);
            table.align_right(|column| (2..2 + counts.len()).contains(&column));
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
