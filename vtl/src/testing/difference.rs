//! How a result differs from what a case expects.

use vtl_model::{
    Component, Decimal, DeclaredScalar, Diagnostic, ScalarType, Structure, Value, codes,
};

use crate::diff::comparison::{Change, ChangedPoint};
use crate::diff::structure::{StructureChange, changes, kind};

/// A number counts as rounded if it is printed with this many decimals, or with a fraction and this many digits.
const ROUNDED_DECIMALS: usize = 3;
const ROUNDED_DIGITS: usize = 5;

/// The relative error that a double may have.
const DOUBLE_ERROR: f64 = 1e-12;

/// Within this relative error, a double is compared to the last digit of any fraction, as 4.999999 is with `5.0`.
const NEARLY_EQUAL: f64 = 1e-5;

fn same_type(a: ScalarType, b: ScalarType, exact_types: bool) -> bool {
    a == b || (!exact_types && a.is_numeric() && b.is_numeric())
}

pub fn of_structures(expected: &Structure, actual: &Structure, exact_types: bool) -> Vec<String> {
    let missing = |want: &Component| format!("missing component {}: {}", want.name, kind(want));
    let extra = |got: &Component| format!("extra component {}: {}", got.name, kind(got));
    let lines = |change| match change {
        StructureChange::Removed(want) => vec![missing(want)],
        StructureChange::Added(got) => vec![extra(got)],
        StructureChange::Changed(want, got) if want.name != got.name => {
            vec![missing(want), extra(got)]
        }
        StructureChange::Changed(want, got)
            if got.role == want.role && same_type(got.data_type, want.data_type, exact_types) =>
        {
            vec![]
        }
        StructureChange::Changed(want, got) => {
            vec![format!(
                "changed component {}: {}, expected {}",
                want.name,
                kind(got),
                kind(want)
            )]
        }
    };
    changes(expected, actual)
        .into_iter()
        .flat_map(lines)
        .collect()
}

pub fn of_scalars(expected: &DeclaredScalar, actual: &Value, exact_types: bool) -> Option<String> {
    if !actual.is_null() && !same_type(expected.data_type, actual.data_type(), exact_types) {
        return Some(format!(
            "of type {}, expected {}",
            actual.data_type(),
            expected.data_type
        ));
    }
    let want = expected.value.as_ref()?;
    (!agrees(want, &want.to_string(), actual))
        .then(|| format!("{}, expected {}", shown(actual), shown(want)))
}

/// A line for each way in which a point is not as expected. The old side has the expected values as they were printed,
/// which tells how they are rounded.
pub fn of_point(key: &[Component], point: &ChangedPoint) -> Result<Vec<String>, Diagnostic> {
    // In CSV, a point that has only a null is a blank line.
    if key.is_empty() && matches!(&point.cells[..], [(_, [Value::Null, Value::Null])]) {
        return Ok(vec![]);
    }
    let names = key.iter().map(|own| own.name.as_str());
    let key = vtl_arrow::describe_point(names.zip(point.key.iter().cloned()));
    let mut lines = Vec::new();
    let mut values = Vec::new();
    for (component, [text, got]) in &point.cells {
        let (name, want) = (component.name.as_str(), typed((text, component))?);
        match point.change {
            Change::Added => values.push((name, got.clone())),
            Change::Removed => values.push((name, want)),
            Change::Changed if agrees(&want, &text.to_string(), got) => {}
            Change::Changed => {
                lines.push(format!(
                    "changed [{key}] {name} = {}, expected {}",
                    shown(got),
                    shown(&want)
                ));
            }
        }
    }
    let values = vtl_arrow::describe_point(values);
    match point.change {
        Change::Added => lines.push(format!("extra [{key}] {values}")),
        Change::Removed => lines.push(format!("missing [{key}] {values}")),
        Change::Changed => {}
    }
    Ok(lines)
}

fn typed((text, component): (&Value, &Component)) -> Result<Value, Diagnostic> {
    let data_type = if component.data_type.is_numeric() {
        ScalarType::Number
    } else {
        component.data_type
    };
    match text {
        Value::String(text) if data_type == ScalarType::String || !text.trim().is_empty() => {
            Value::parse(text, data_type).ok_or_else(|| {
                let message = format!(
                    "the expected `{}` {text:?} is not of type {data_type}",
                    component.name
                );
                Diagnostic::new(codes::USAGE, message)
            })
        }
        _ => Ok(Value::Null),
    }
}

fn shown(value: &Value) -> String {
    if let Value::String(text) = value {
        format!("{text:?}")
    } else {
        value.to_string()
    }
}

/// Whether a value is the expected one, which was printed as `text`.
fn agrees(want: &Value, text: &str, got: &Value) -> bool {
    if want == got || want.compare(got).is_some_and(|order| order.is_eq()) {
        return true;
    }
    // An exact result has no error to allow for.
    let (Some(wanted), &Value::Double(double)) = (want.as_f64(), got) else {
        return false;
    };
    let is_within = |error: f64| (wanted - double).abs() <= wanted.abs() * error;
    if is_within(DOUBLE_ERROR) {
        return true;
    }
    let Some((decimals, want)) =
        rounded_at(text.trim(), is_within(NEARLY_EQUAL)).zip(want.as_decimal())
    else {
        return false;
    };
    let got = Decimal::from_f64(double).or_else(|| Decimal::parse(&format!("{double:.20}")));
    got.and_then(|got| got.rounded(decimals, false))
        .is_some_and(|got| got.compare(want).is_eq())
}

/// The decimal place of the last digit, if the number looks rounded.
fn rounded_at(text: &str, is_near: bool) -> Option<i64> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let decimals = mantissa.split_once('.')?.1.len();
    let digits = mantissa
        .trim_start_matches(['-', '+', '0', '.'])
        .bytes()
        .filter(u8::is_ascii_digit)
        .count();
    let exponent = i64::from(exponent.parse::<i32>().ok()?);
    (is_near || decimals >= ROUNDED_DECIMALS || digits >= ROUNDED_DIGITS)
        .then_some(decimals as i64 - exponent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_number_that_looks_rounded_is_compared_to_its_last_digit() {
        let is = |text, double| {
            agrees(
                &Value::parse(text, ScalarType::Number).unwrap(),
                text,
                &Value::Double(double),
            )
        };
        assert!(is("0.667", 2.0 / 3.0) && is("6.667e-1", 2.0 / 3.0) && is("2981.0", 2980.96));
        assert!(is("0.3", 0.1 + 0.2) && is("0.000", 1e-300) && is("5.0", 4.999999));
        assert!(
            !is("0.668", 2.0 / 3.0)
                && !is("0.67", 2.0 / 3.0)
                && !is("8", 8.04)
                && !is("1.250", 1.251)
        );
        assert!(!is("0.666", 2.0 / 3.0) && !is("12345.6", 12345.69));
    }

    #[test]
    fn an_exact_result_is_compared_exactly() {
        let number = |text| Value::parse(text, ScalarType::Number).unwrap();
        let is = |text, exact| agrees(&number(text), text, &number(exact));
        assert!(is("12345.690", "12345.69"));
        assert!(!is("12345.6", "12345.69") && !is("12345.7", "12345.69") && !is("0.123", "0.1231"));
        assert!(!is("9007199254740993", "9007199254740992"));
    }
}
