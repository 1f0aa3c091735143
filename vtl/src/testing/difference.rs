//! How a result differs from what a case expects.

use std::collections::BTreeMap;

use vtl_model::{
    Component, Decimal, DeclaredScalar, Diagnostic, Role, ScalarType, Structure, Value, codes,
};

use super::points::Points;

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
    let kind =
        |component: &Component| format!("{} of type {}", component.role, component.data_type);
    let mut lines = Vec::new();
    for want in &expected.components {
        match actual
            .position(&want.name)
            .map(|position| &actual.components[position])
        {
            Some(got)
                if got.role == want.role
                    && same_type(got.data_type, want.data_type, exact_types) => {}
            Some(got) => lines.push(format!(
                "changed component {}: {}, expected {}",
                want.name,
                kind(got),
                kind(want)
            )),
            None => lines.push(format!("missing component {}: {}", want.name, kind(want))),
        }
    }
    let extra = actual
        .components
        .iter()
        .filter(|got| expected.position(&got.name).is_none());
    lines.extend(extra.map(|got| format!("extra component {}: {}", got.name, kind(got))));
    lines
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

/// `texts` has the components of `actual`, in the same order, as Strings.
pub fn of_points(texts: &Points, actual: &Points) -> Result<Vec<String>, Diagnostic> {
    let components = &actual.structure.components;
    let identifiers = actual.structure.positions(Role::Identifier);
    let others =
        Vec::from_iter((0..components.len()).filter(|column| !components[*column].is_identifier()));
    let describe = |columns: &[usize], row: &[Value]| {
        vtl_arrow::describe_point(
            columns
                .iter()
                .map(|&column| (components[column].name.as_str(), row[column].clone())),
        )
    };
    // In CSV, a point that has only a null is a blank line.
    let is_point = |row: &&Vec<Value>| row.len() > 1 || row.iter().any(|value| !value.is_null());

    let mut unmatched: BTreeMap<String, Vec<&Vec<Value>>> = BTreeMap::new();
    for row in actual.rows.iter().filter(is_point) {
        unmatched
            .entry(describe(&identifiers, row))
            .or_default()
            .push(row);
    }
    let mut lines = Vec::new();
    for text in texts.rows.iter().filter(is_point) {
        let want = text
            .iter()
            .zip(components)
            .map(typed)
            .collect::<Result<Vec<_>, _>>()?;
        let key = describe(&identifiers, &want);
        let Some(got) = unmatched.get_mut(&key).and_then(Vec::pop) else {
            lines.push(format!("missing [{key}] {}", describe(&others, &want)));
            continue;
        };
        for &column in others
            .iter()
            .filter(|&&column| !agrees(&want[column], &text[column].to_string(), &got[column]))
        {
            let name = &components[column].name;
            let got = shown(&got[column]);
            let want = shown(&want[column]);
            lines.push(format!("changed [{key}] {name} = {got}, expected {want}"));
        }
    }
    for (key, rows) in unmatched {
        lines.extend(
            rows.into_iter()
                .map(|row| format!("extra [{key}] {}", describe(&others, row))),
        );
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
