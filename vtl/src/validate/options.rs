//! What a validation counts and writes, and whether that fits the script.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use vtl_analyzer::checks::{CheckOptions, CheckPlan, CheckedInput};
use vtl_engine::Executable;
use vtl_model::names::Lookup;
use vtl_model::{Component, Diagnostic, ScalarType, Value, codes, names, setting};
use vtl_report::FailLevel;

use crate::config::{choice, de};
use crate::error::usage;

choice! {
    /// The kind of file that failing points are written as.
    pub enum ListingFormat {
        /// `NAME.parquet`.
        #[default]
        Parquet = "parquet",
        /// `NAME.csv`.
        Csv = "csv",
    }
}

/// What a validation counts and writes. The fields are the keys under `[validate]` in `vtl.toml`, with `-` for `_`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct ValidateOptions {
    /// Where [`Report::write_files`](crate::Report::write_files) puts the report for people: a workbook if the name ends
    /// in `.xlsx`, and else a page.
    pub report: Option<PathBuf>,
    /// An identifier, each of whose values gets a verdict and a report of its own.
    pub report_by: Option<String>,
    /// Where it puts the verdict and the counts, as JSON.
    pub summary: Option<PathBuf>,
    /// Where it puts a JUnit test case for each rule.
    pub junit: Option<PathBuf>,
    /// The levels that fail the validation. By default, all do.
    #[serde(deserialize_with = "de::parsed")]
    pub fail_level: Option<FailLevel>,
    /// The path or URL of a table of accepted failures.
    pub accept: Option<String>,
    /// The `out` of an earlier validation, which tells what is new and what is fixed.
    pub baseline: Option<String>,
    /// Only the checks that the results of these names come from, if there are any.
    #[serde(deserialize_with = "de::list")]
    pub only: Vec<String>,
    /// Passes even if no rule applied to any point.
    pub allow_empty: bool,
    /// A folder or URL that gets every failing point, as a data set for each check.
    pub out: Option<String>,
    /// The kind of file that `out` gets.
    pub format: ListingFormat,
    /// Skips looking up the items of each failure of a hierarchy, which only the page and JUnit show. It saves a pass
    /// over the data, and is no key of `vtl.toml`.
    #[serde(skip)]
    pub counts_only: bool,
    /// Keeps every failing point in memory, for [`Report::failures`](crate::Report::failures). It is no key of
    /// `vtl.toml`.
    #[serde(skip)]
    pub keeps_failures: bool,
}

impl ValidateOptions {
    /// Makes relative paths start from a folder.
    pub fn relative_to(&mut self, folder: &Path) {
        de::rebase_path(
            [&mut self.report, &mut self.summary, &mut self.junit]
                .into_iter()
                .flatten(),
            folder,
        );
        let locations = [&mut self.out, &mut self.accept, &mut self.baseline];
        de::rebase_location(locations.into_iter().flatten(), folder);
    }

    pub(super) fn for_analysis(&self) -> CheckOptions {
        let listed_levels = match &self.fail_level {
            Some(FailLevel::Listed(levels)) => levels.clone(),
            _ => vec![],
        };
        CheckOptions {
            reporter: self.report_by.clone(),
            listed_levels,
            ..CheckOptions::default()
        }
    }

    /// The identifier that tells reporters apart, as a check has it or, if the script has none, an input.
    pub(super) fn reporter<'e>(
        &self,
        executable: &'e Executable,
        checks: &[CheckPlan],
        inputs: &[CheckedInput],
    ) -> Result<Option<&'e Component>, Diagnostic> {
        let Some(name) = &self.report_by else {
            return Ok(None);
        };
        let nodes: Vec<_> = match checks {
            [] => inputs.iter().map(|input| input.scan).collect(),
            _ => checks.iter().map(|check| check.failures.node).collect(),
        };
        let mut known = BTreeSet::new();
        for node in &nodes {
            let components = executable.components(*node).iter();
            let identifiers = components.filter(|own| own.is_identifier());
            known.extend(identifiers.clone().map(|own| own.name.as_str()));
            if let Lookup::Found(found) =
                names::lookup(name, false, identifiers.map(|own| (own.name.as_str(), own)))
            {
                let is_kept_apart = checks.iter().any(|check| check.failures.reporter.is_some());
                if checks.is_empty() || is_kept_apart {
                    return Ok(Some(found));
                }
            }
        }
        if nodes.is_empty() {
            return Ok(None);
        }
        Err(usage(format!(
            "{} names {name}, which no check keeps apart as an identifier",
            setting("report-by")
        ))
        .with_note(format!(
            "the identifiers of the checks are {}",
            names::list(&known)
        ))
        .with_suggestion(name, known))
    }

    /// Going by a level that the script later changes could pass what should fail.
    pub(super) fn require_final_levels(&self, checks: &[CheckPlan]) -> Result<(), Diagnostic> {
        let unfollowed = checks
            .iter()
            .find_map(|check| Some((&check.result, check.unfollowed_level?)));
        let (Some((result, place)), Some(_)) = (unfollowed, &self.fail_level) else {
            return Ok(());
        };
        Err(usage(format!(
            "{} cannot follow the failures of {result} to this `errorlevel`",
            setting("fail-level")
        ))
        .at(place)
        .with_note("a failure is followed only through clauses, `union` and user-defined operators")
        .with_help("give the level in the check, or in a `calc` on its result"))
    }

    /// A misspelt level would let failures pass, and is an error. A list that merely has none of the rules' levels gets a
    /// warning, since many scripts may share one list.
    pub(super) fn unmatched_levels(&self, report: &vtl_report::ReportData) -> Option<Diagnostic> {
        let wanted @ FailLevel::Listed(listed) = self.fail_level.as_ref()? else {
            return None;
        };
        let levels: Vec<&Value> = report
            .rules()
            .flat_map(|(_, rule)| rule.all_levels())
            .collect();
        let known: BTreeSet<String> = levels.iter().map(ToString::to_string).collect();
        let uncounted: BTreeSet<String> = levels
            .iter()
            .filter(|level| !wanted.counts(level))
            .map(ToString::to_string)
            .collect();
        let message = |listed: &dyn std::fmt::Display| {
            format!(
                "{} lists {listed}, and no rule has such a level",
                setting("fail-level")
            )
        };
        for word in listed
            .iter()
            .filter(|word| !known.iter().any(|level| level.eq_ignore_ascii_case(word)))
        {
            if let Some(meant) = meant_level(word, &uncounted) {
                return Some(usage(message(word)).with_help(format!("did you mean {meant}?")));
            }
        }
        if known.is_empty() || uncounted.len() < known.len() {
            return None;
        }
        let can_never_match = known.iter().all(|level| is_number(level))
            && !listed.iter().any(|word| is_number(word));
        let code = if can_never_match {
            codes::USAGE
        } else {
            codes::UNUSED_FLAG
        };
        Some(
            Diagnostic::new(code, message(wanted))
                .with_note(format!(
                    "the levels of the rules are {}",
                    names::list(known)
                ))
                .with_help("a number alone means that level and above"),
        )
    }
}

/// The level that a word misspells or shortens.
fn meant_level<'l>(word: &str, levels: &'l BTreeSet<String>) -> Option<&'l str> {
    const SHORTEST_ABBREVIATION: usize = 3;
    let all = || levels.iter().map(String::as_str);
    let may_abbreviate = word.len() >= SHORTEST_ABBREVIATION && !is_number(word);
    let is_abbreviated =
        |level: &&str| may_abbreviate && level.to_lowercase().starts_with(&word.to_lowercase());
    names::misspelt(word, all()).or_else(|| all().find(is_abbreviated))
}

fn is_number(text: &str) -> bool {
    Value::parse(text, ScalarType::Number).is_some()
}
