//! The table of accepted failures.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use futures::TryStreamExt;
use vtl_io::text::TextOptions;
use vtl_io::{Declarations, OpenFile, OwnType, Source, WantedColumn};
use vtl_model::time::Day;
use vtl_model::{Component, Diagnostic, Role, ScalarType, Structure, Value, codes, names};
use vtl_report::IdleAcceptance;

use super::listings::PlannedCheck;
use crate::Program;
use crate::observer::Messenger;

type Result<T> = std::result::Result<T, Diagnostic>;

const RESULT: &str = "result";
const RULE: &str = "rule";
const REASON: &str = "reason";
const UNTIL: &str = "until";

fn is_key(heading: &str) -> bool {
    ![RESULT, RULE, REASON, UNTIL].contains(&heading)
}

/// One row of the table. What it leaves empty matches anything.
struct Entry {
    /// Its position in the table, from 1.
    number: usize,
    result: Option<String>,
    rule: Option<String>,
    /// Names of identifiers, with their values.
    key: Vec<(String, String)>,
    reason: Arc<str>,
    /// Its last day, if that has passed.
    expired: Option<Day>,
    is_used: bool,
}

/// The entries for one rule: by the positions of the identifiers that they give, and then by the values of those.
type RuleEntries = BTreeMap<Vec<usize>, HashMap<Vec<Value>, Vec<usize>>>;

#[derive(Default)]
pub(super) struct Acceptances {
    entries: Vec<Entry>,
    /// By the positions of a check and a rule. A rule gets its place at its first failure.
    by_rule: HashMap<(usize, usize), RuleEntries>,
}

impl Acceptances {
    pub async fn read(program: &Program, location: &str) -> Result<Self> {
        let mut options = program
            .session
            .config
            .read_options(program.executable.options());
        // The settings for text are about the data, and this table is the collector's own.
        options.text = TextOptions {
            date_order: options.text.date_order,
            ..TextOptions::default()
        };
        let needed = [RESULT, RULE, REASON]
            .map(|name| Component::new(name, Role::Attribute, ScalarType::String));
        let structure = Some(Structure::new(needed));
        let name = "the table of accepted failures";
        let source = Source::open(
            &program.stores,
            name,
            location,
            structure,
            &Declarations::default(),
            &options,
        )
        .await?;
        let file = source.first_file().await?;
        let unfit = |why: String| {
            Diagnostic::new(
                codes::BAD_ACCEPTANCE,
                format!("{} {why}", source.location()),
            )
        };
        if source
            .facts()
            .await?
            .iter()
            .any(|(label, _)| *label == "files")
        {
            return Err(unfit(
                "has several files, but the accepted failures are one table".to_owned(),
            ));
        }
        let headings = headings(program, file.as_ref(), &unfit)?;
        let mut entries = Vec::new();
        for (row, number) in rows(file, &headings).await?.into_iter().zip(1..) {
            if !row.iter().all(Value::is_null) {
                entries.push(Entry::new(number, &headings, row).map_err(unfit)?);
            }
        }
        program.messenger.warn(source.take_warnings());
        Ok(Self {
            entries,
            by_rule: HashMap::new(),
        })
    }

    /// Why a failure is accepted, if it is. `identifiers` are those of the check.
    pub fn reason(
        &mut self,
        (check, rule): (usize, usize),
        planned: &PlannedCheck,
        identifiers: &[Component],
        key: &[Value],
    ) -> Option<Arc<str>> {
        if self.entries.is_empty() {
            return None;
        }
        let of_rule = self.by_rule.entry((check, rule)).or_insert_with(|| {
            let mut found = RuleEntries::new();
            for (position, entry) in self.entries.iter().enumerate() {
                if let Some((columns, values)) = entry.pattern(planned, rule, identifiers, key) {
                    found
                        .entry(columns)
                        .or_default()
                        .entry(values)
                        .or_default()
                        .push(position);
                }
            }
            found
        });
        let mut first: Option<usize> = None;
        for (columns, by_values) in of_rule.iter() {
            let values: Vec<Value> = columns
                .iter()
                .map(|column| key[*column].canonical())
                .collect();
            for &position in by_values.get(&values).into_iter().flatten() {
                self.entries[position].is_used = true;
                first = Some(first.map_or(position, |first| first.min(position)));
            }
        }
        Some(self.entries[first?].reason.clone())
    }

    /// Names the entries that have accepted no failure, and returns them.
    pub fn warn_of_idle(&self, messenger: &Messenger) -> Vec<IdleAcceptance> {
        let idle = |entry: &Entry| {
            let named = [(RESULT, &entry.result), (RULE, &entry.rule)];
            let named = named
                .into_iter()
                .filter_map(|(name, text)| Some((name, text.as_ref()?)));
            let key = entry.key.iter().map(|(name, text)| (name.as_str(), text));
            let parts: Vec<String> = named
                .chain(key)
                .map(|(name, text)| format!("{name} = {text}"))
                .collect();
            IdleAcceptance {
                entry: entry.number,
                matches: if parts.is_empty() {
                    "anything".to_owned()
                } else {
                    parts.join(", ")
                },
                reason: entry.reason.to_string(),
                expired: entry.expired.map(|day| day.to_string()),
            }
        };
        let unused = self.entries.iter().filter(|entry| !entry.is_used);
        let idle: Vec<IdleAcceptance> = unused.map(idle).collect();
        let warning =
            |entry: &IdleAcceptance| Diagnostic::new(codes::IDLE_ACCEPTANCE, entry.to_string());
        messenger.warn(idle.iter().map(warning));
        idle
    }
}

impl Entry {
    /// The error completes a sentence about the table.
    fn new(
        number: usize,
        headings: &[String],
        row: Vec<Value>,
    ) -> std::result::Result<Self, String> {
        let mut entry = Self {
            number,
            result: None,
            rule: None,
            key: Vec::new(),
            reason: "".into(),
            expired: None,
            is_used: false,
        };
        for (heading, value) in headings.iter().zip(row) {
            let mut text = value.to_string();
            if !is_key(heading) {
                text = text.trim().to_owned();
            }
            match (heading.as_str(), value) {
                (_, Value::Null) => {}
                _ if text.is_empty() => {}
                (RESULT, _) => entry.result = Some(text),
                (RULE, _) => entry.rule = Some(text),
                (REASON, _) => entry.reason = text.into(),
                (UNTIL, _) => match Value::parse(&text, ScalarType::Date) {
                    Some(Value::Date(last)) => {
                        entry.expired = Some(last.day()).filter(|last| *last < Day::today())
                    }
                    _ => {
                        return Err(format!(
                            "has {text:?} under `until` in entry {number}, which is not a date"
                        ));
                    }
                },
                _ => entry.key.push((heading.clone(), text)),
            }
        }
        match entry.reason.is_empty() {
            true => Err(format!("has no reason in entry {number}")),
            false => Ok(entry),
        }
    }

    /// The positions and the values of the identifiers that a failure of the rule must have, if any can match.
    /// `sample` is the key of one, which shows how they are held.
    fn pattern(
        &self,
        planned: &PlannedCheck,
        rule: usize,
        identifiers: &[Component],
        sample: &[Value],
    ) -> Option<(Vec<usize>, Vec<Value>)> {
        let is_result = self
            .result
            .as_ref()
            .is_none_or(|result| *result == planned.check.result);
        let is_rule = self.rule.is_none() || self.rule == planned.check.rules.get(rule)?.id;
        if !is_result || !is_rule || self.expired.is_some() {
            return None;
        }
        let cell = |(name, text): &(String, String)| {
            let exact = identifiers.iter().position(|own| own.name == *name);
            let column = exact.or_else(|| {
                identifiers
                    .iter()
                    .position(|own| own.name.eq_ignore_ascii_case(name))
            })?;
            let mut value = Value::parse(text, identifiers[column].data_type)?;
            // A column of doubles has rounded the same text.
            if matches!(sample[column], Value::Double(_)) {
                value = Value::Double(value.as_f64()?);
            }
            Some((column, value.canonical()))
        };
        self.key.iter().map(cell).collect()
    }
}

/// The names of the columns. One that is ignored would widen its entries, so an unknown one is an error.
fn headings(
    program: &Program,
    file: &dyn OpenFile,
    unfit: &impl Fn(String) -> Diagnostic,
) -> Result<Vec<String>> {
    let executable = &program.executable;
    let (checks, _) = executable.checks(None);
    let of_checks = checks.iter().flat_map(|check| {
        &executable.components(check.failures.node)[..check.failures.identifiers]
    });
    let of_inputs = executable
        .catalog()
        .datasets
        .values()
        .flat_map(|structure| &structure.components);
    let identifiers = of_checks.chain(of_inputs).filter(|own| own.is_identifier());
    let identifiers: BTreeSet<&str> = identifiers.map(|own| own.name.as_str()).collect();
    let own = [RESULT, RULE, REASON, UNTIL];

    let mut headings: Vec<String> = Vec::new();
    for column in file.columns() {
        let name = column.name.trim();
        let known = own.iter().chain(&identifiers).copied();
        // An identifier may be called `RESULT`.
        let exact = known.clone().find(|known| *known == name);
        let Some(found) =
            exact.or_else(|| known.clone().find(|known| known.eq_ignore_ascii_case(name)))
        else {
            return Err(
                unfit(format!("has the column {name:?}, which is no identifier"))
                    .with_note(format!("it may have {}", names::list(known.clone())))
                    .with_suggestion(name, known),
            );
        };
        if headings.iter().any(|heading| heading == found) {
            return Err(unfit(format!("has two columns for {found}")));
        }
        headings.push(found.to_owned());
    }
    match [RESULT, RULE, REASON]
        .into_iter()
        .find(|name| !headings.iter().any(|own| own == name))
    {
        Some(absent) => Err(unfit(format!("has no column `{absent}`")).with_help(
            "it needs `result`, `rule` and `reason`, and may have `until` and identifiers",
        )),
        None => Ok(headings),
    }
}

/// The table has no key, so it is read below the level at which keys are checked.
async fn rows(file: Arc<dyn OpenFile>, headings: &[String]) -> Result<Vec<Vec<Value>>> {
    let wanted = |(column, heading): (usize, &String)| {
        let data_type = match file.columns()[column].own_type {
            OwnType::Typed(own) if own != ScalarType::Null => own,
            _ if heading == UNTIL => ScalarType::Date,
            _ => ScalarType::String,
        };
        // Blanks around a key are then dropped or kept as they are in the data.
        let role = match is_key(heading) {
            true => Role::Identifier,
            false => Role::Attribute,
        };
        let mut component = Component::new(heading, role, data_type);
        component.nullable = true;
        WantedColumn { column, component }
    };
    let wanted: Vec<WantedColumn> = headings.iter().enumerate().map(wanted).collect();
    let prepared = file.clone().prepare(wanted.clone()).await?;
    let with_values: Vec<_> = prepared
        .types()
        .iter()
        .cloned()
        .enumerate()
        .filter(|(_, own)| !own.is_null())
        .collect();
    let mut rows = Vec::new();
    for part in 0..prepared.parts().len() {
        let mut chunks = prepared.clone().read(part, with_values.clone());
        while let Some(chunk) = chunks.try_next().await? {
            for position in 0..chunk.rows {
                let mut row = vec![Value::Null; headings.len()];
                for (array, (column, _)) in chunk.columns.iter().zip(&with_values) {
                    row[*column] =
                        vtl_arrow::value_at(array, position, wanted[*column].component.data_type);
                }
                rows.push(row);
            }
        }
    }
    Ok(rows)
}
