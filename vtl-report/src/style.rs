//! Formats values for a report.

use std::collections::BTreeMap;

use vtl_model::time::PeriodStyle;
use vtl_model::{Value, ValueDomain};

use crate::ReadValue;

/// A String with more characters than this is cut.
const LONGEST_VALUE: usize = 500;

#[derive(Clone, Copy)]
pub struct Style<'a> {
    pub periods: PeriodStyle,
    /// The value domains, which have the names of codes.
    pub domains: &'a BTreeMap<String, ValueDomain>,
}

impl<'a> Style<'a> {
    pub fn text(&self, value: &Value) -> String {
        match value {
            Value::Period(period) => period.format(self.periods),
            Value::String(text) => self.shortened(text),
            _ => value.to_string(),
        }
    }

    pub(crate) fn shortened(&self, text: &str) -> String {
        match text.chars().nth(LONGEST_VALUE) {
            Some(_) => format!("{text:.LONGEST_VALUE$}…"),
            None => text.to_owned(),
        }
    }

    pub(crate) fn reading(&self, reading: &ReadValue) -> String {
        match reading {
            ReadValue::Value(value) => self.text(value),
            ReadValue::Missing => "missing".to_owned(),
            ReadValue::LeftOut => "left out".to_owned(),
        }
    }

    /// What to say beside a value: its name, or that its codelist lacks it.
    pub(crate) fn gloss(&self, domain: Option<&str>, code: &Value) -> Option<String> {
        self.label(domain, code).map(str::to_owned).or_else(|| {
            let codes = self.domains.get(domain?)?.values.as_ref()?;
            let is_stray = matches!(code, Value::String(_))
                && codes
                    .first()
                    .is_some_and(|own| own.data_type() == code.data_type())
                && !codes.contains(code);
            is_stray.then(|| "(not in the codelist)".to_owned())
        })
    }

    /// The name of a code, unless it only repeats the code.
    pub fn label(&self, domain: Option<&str>, code: &Value) -> Option<&'a str> {
        let code = code.to_string();
        self.domains
            .get(domain?)?
            .labels
            .get(&code)
            .map(String::as_str)
            .filter(|label| *label != code)
    }
}
