//! Checks values against the text type and the facets that their definition declares.

use std::cmp::Ordering;

use arrow::array::{Array, AsArray};
use foldhash::HashSet;
use vtl_arrow::value_at;
use vtl_model::time::PeriodStyle;
use vtl_model::{
    Catalog, Component, Dataflow, Decimal, Pattern, Role, ScalarType, Value, ValueFormat,
};

use super::spelling::{SdmxSpelling, is_integer_type};
use crate::requirements::{bounds, compile_pattern};

/// How many values that have passed are remembered, so that they are not checked again.
const MOST_REMEMBERED: usize = 4096;

/// What one column's values must meet.
pub(super) struct Facets {
    data_type: ScalarType,
    format: ValueFormat,
    separator: char,
    spelling: Option<SdmxSpelling>,
    pattern: Option<Pattern>,
    least: Option<Value>,
    most: Option<Value>,
    /// The codes of a component that has several values.
    codes: Option<HashSet<String>>,
    /// The reserved values, which need not meet the facets.
    sentinels: Vec<String>,
    passed: HashSet<Value>,
}

impl Facets {
    /// The facets of a component, or `None` if any value will do.
    pub fn of(
        component: &Component,
        definition: &Dataflow,
        catalog: &Catalog,
        separator: char,
    ) -> Option<Self> {
        let data_type = component.data_type;
        let mut format = definition.formats.get(&component.name)?.clone();
        let sentinels = definition
            .details
            .sentinels
            .get(&component.name)
            .into_iter()
            .flatten();
        let sentinels: Vec<String> = sentinels.map(|sentinel| sentinel.value.clone()).collect();
        // Agencies declare observations as integers or short texts, and publish any number all the same.
        let is_observation = component.role == Role::Measure && data_type.is_numeric();
        let text_type = format
            .text_type
            .as_deref()
            .filter(|_| !is_observation)
            .unwrap_or_default();
        if is_observation || (data_type != ScalarType::String && !data_type.is_numeric()) {
            format.min_length = None;
            format.max_length = None;
            format.pattern = None;
        }
        if is_integer_type(text_type) {
            format.decimals = Some(0);
        }
        let [least, most] = bounds(&format, text_type, data_type);
        let pattern = format.pattern.as_deref().and_then(compile_pattern);
        let facets = Self {
            data_type,
            spelling: SdmxSpelling::of(text_type).filter(|_| data_type.is_time()),
            pattern,
            least,
            most,
            codes: format
                .codelist
                .as_ref()
                .filter(|_| format.is_multi_valued)
                .and_then(|name| codes_of(name, catalog)),
            separator,
            sentinels,
            passed: HashSet::default(),
            format,
        };
        facets.restricts().then_some(facets)
    }

    fn restricts(&self) -> bool {
        self.spelling
            .is_some_and(|spelling| spelling != SdmxSpelling::AnyTime)
            || self.restricts_text()
            || self.least.is_some()
            || self.most.is_some()
            || (self.format.decimals.is_some() && self.data_type == ScalarType::Number)
    }

    fn restricts_text(&self) -> bool {
        self.format.min_length.is_some()
            || self.format.max_length.is_some()
            || self.pattern.is_some()
            || self.codes.is_some()
            || (self.data_type == ScalarType::String && self.allowed_characters().is_some())
    }

    fn allowed_characters(&self) -> Option<fn(&u8) -> bool> {
        match self.format.text_type.as_deref()? {
            "Alpha" => Some(u8::is_ascii_alphabetic),
            "AlphaNumeric" => Some(u8::is_ascii_alphanumeric),
            "Numeric" => Some(u8::is_ascii_digit),
            _ => None,
        }
    }

    /// The first row that does not fit, and why. The reason completes a sentence about its value.
    pub fn first_misfit(&mut self, array: &dyn Array) -> Option<(usize, String)> {
        if let Some(strings) = array.as_string_view_opt() {
            let mut last = None;
            return strings.iter().enumerate().find_map(|(row, text)| {
                let is_new = std::mem::replace(&mut last, text) != text;
                Some((row, self.text_misfit(text.filter(|_| is_new)?)?))
            });
        }
        for row in 0..array.len() {
            let value = value_at(array, row, self.data_type);
            if value.is_null() || self.passed.contains(&value) {
                continue;
            }
            if let Some(why) = self
                .misfit(&value)
                .filter(|_| !self.sentinels.contains(&value.to_string()))
            {
                return Some((row, why));
            }
            if self.passed.len() < MOST_REMEMBERED {
                self.passed.insert(value);
            }
        }
        None
    }

    fn misfit(&self, value: &Value) -> Option<String> {
        if self
            .spelling
            .is_some_and(|spelling| spelling.text(value, PeriodStyle::Iso).is_none())
        {
            return Some(self.not_of_type());
        }
        if let Some(least) = self
            .least
            .as_ref()
            .filter(|least| value.compare(least) == Some(Ordering::Less))
        {
            return Some(format!("is below the minimum of {least}"));
        }
        if let Some(most) = self
            .most
            .as_ref()
            .filter(|most| value.compare(most) == Some(Ordering::Greater))
        {
            return Some(format!("is above the maximum of {most}"));
        }
        match self
            .format
            .decimals
            .filter(|most| has_more_decimals(value, *most))
        {
            Some(0) => Some("is not a whole number".into()),
            Some(most) => Some(format!("has more than {most} decimals")),
            None if self.restricts_text() => self.text_misfit(&value.to_string()),
            None => None,
        }
    }

    fn text_misfit(&self, text: &str) -> Option<String> {
        // These say that there is no value.
        if matches!(text, "" | "#N/A") || self.sentinels.iter().any(|sentinel| sentinel == text) {
            return None;
        }
        if self.format.is_multi_valued {
            return text
                .split(self.separator)
                .find_map(|one| self.single_text_misfit(one));
        }
        self.single_text_misfit(text)
    }

    fn single_text_misfit(&self, text: &str) -> Option<String> {
        let length = text.chars().count();
        if let Some(least) = self.format.min_length.filter(|least| length < *least) {
            Some(format!("is shorter than {least} characters"))
        } else if let Some(most) = self.format.max_length.filter(|most| length > *most) {
            Some(format!("is longer than {most} characters"))
        } else if self
            .allowed_characters()
            .is_some_and(|is_allowed| !text.as_bytes().iter().all(is_allowed))
        {
            Some(self.not_of_type())
        } else if self
            .pattern
            .as_ref()
            .is_some_and(|pattern| !pattern.is_match(text))
        {
            Some(format!(
                "does not match the pattern {}",
                self.format.pattern.as_deref().unwrap_or_default()
            ))
        } else if self
            .codes
            .as_ref()
            .is_some_and(|codes| !codes.contains(text))
        {
            Some(format!(
                "has a code that is not in {}",
                self.format.codelist.as_deref().unwrap_or_default()
            ))
        } else {
            None
        }
    }

    fn not_of_type(&self) -> String {
        format!(
            "is not of the type {}",
            self.format.text_type.as_deref().unwrap_or_default()
        )
    }
}

/// The codes of a codelist that was given whole.
fn codes_of(domain: &str, catalog: &Catalog) -> Option<HashSet<String>> {
    let is_partial = catalog
        .codelists
        .values()
        .any(|codelist| codelist.is_partial && codelist.domain == domain);
    let values = catalog
        .domains
        .get(domain)?
        .values
        .as_ref()
        .filter(|_| !is_partial)?;
    Some(values.iter().map(Value::to_string).collect())
}

fn has_more_decimals(value: &Value, most: u8) -> bool {
    match value {
        Value::Decimal(Decimal { units, scale }) => {
            *scale > most && units % vtl_model::pow10(scale - most) != 0
        }
        Value::Double(double) => double
            .to_string()
            .split_once('.')
            .is_some_and(|(_, rest)| rest.len() > most.into()),
        _ => false,
    }
}
