use vtl_model::{MAX_DIGITS, NumberStorage, ScalarType, names};

const TYPES: [&str; 8] = [
    "String",
    "Integer",
    "Number",
    "Boolean",
    "Date",
    "TimePeriod",
    "Time",
    "Duration",
];

/// Reads a type's name, without regard to case, blanks and underscores. `decimal(p,s)` and `double` are a Number with
/// a fixed representation. The error says what is wrong, for the caller to place.
pub fn parse_type(name: &str) -> Result<(ScalarType, Option<NumberStorage>), String> {
    if let Some(data_type) = ScalarType::from_name(name) {
        return Ok((data_type, None));
    }
    let squeezed = name.replace(char::is_whitespace, "").to_ascii_lowercase();
    if squeezed == "double" {
        return Ok((ScalarType::Number, Some(NumberStorage::Double)));
    }
    if let Some(brackets) = squeezed.strip_prefix("decimal") {
        let storage = parse_digits(brackets).ok_or_else(|| {
            format!("{name:?} must be decimal(p,s), with 1 to {MAX_DIGITS} digits p, of which s follow the point")
        })?;
        return Ok((ScalarType::Number, Some(storage)));
    }
    Err(match names::nearest(name, TYPES) {
        Some(nearest) => format!("{name:?} is not a type; did you mean {nearest}?"),
        None => format!(
            "{name:?} is not a type; the types are {}, decimal(p,s) and double",
            names::list(TYPES)
        ),
    })
}

fn parse_digits(brackets: &str) -> Option<NumberStorage> {
    let digits = brackets.strip_prefix('(')?.strip_suffix(')')?;
    let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
    let precision = precision.parse().ok()?;
    let scale = scale.parse().ok()?;
    ((1..=MAX_DIGITS).contains(&precision) && scale <= precision)
        .then_some(NumberStorage::Decimal { precision, scale })
}

/// The name that [`parse_type`] reads back.
pub(super) fn type_name(data_type: ScalarType, storage: Option<NumberStorage>) -> String {
    match (data_type, storage) {
        (ScalarType::Number, Some(NumberStorage::Decimal { precision, scale })) => {
            format!("decimal({precision},{scale})")
        }
        (ScalarType::Number, Some(NumberStorage::Double)) => "double".into(),
        _ => data_type.to_string(),
    }
}
