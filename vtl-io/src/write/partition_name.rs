//! The folder of a partition: `COMP=value/COMP=value`.

use std::fmt::Write;

use percent_encoding::percent_decode_str;
use vtl_model::time::PeriodStyle;
use vtl_model::{Component, Value};

/// The most bytes that file systems allow in one name.
pub(super) const LONGEST_NAME: usize = 255;

pub(super) fn folder_of(
    by: &[Component],
    values: &[Value],
    periods: PeriodStyle,
) -> Result<String, String> {
    let level = |(component, value): (&Component, &Value)| {
        let text = match value {
            Value::Period(period) => period.format(periods),
            Value::Double(double) => {
                let shortest = ryu::Buffer::new().format(*double).to_owned();
                vtl_model::Decimal::parse(&shortest).map_or(shortest, |exact| exact.to_string())
            }
            other => other.to_string(),
        };
        // Escaping the first character keeps readers from taking a name as hidden, or a value as null.
        let name = escape(&component.name, component.name.starts_with(['_', '.']));
        let level = format!("{name}={}", escape(&text, means_null(&text)));
        if level.len() > LONGEST_NAME {
            return Err(format!(
                "{level:.60}… is past the limit of {LONGEST_NAME} bytes for a folder's name"
            ));
        }
        Ok(level)
    };
    Ok(by
        .iter()
        .zip(values)
        .map(level)
        .collect::<Result<Vec<_>, _>>()?
        .join("/"))
}

/// Whether Hive or DuckDB takes this value for a null.
fn means_null(text: &str) -> bool {
    text == "__HIVE_DEFAULT_PARTITION__" || text.eq_ignore_ascii_case("null")
}

/// Characters outside ASCII stay as they are: Spark and Hive turn each `%XX` into a character, not a byte of UTF-8.
fn escape(text: &str, escape_first: bool) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        // Windows drops a point at the end of a name.
        let is_safe = character.is_ascii_alphanumeric()
            || "-_".contains(character)
            || (character == '.' && at + 1 < text.len());
        if !character.is_ascii() || (is_safe && !(escape_first && at == 0)) {
            escaped.push(character);
        } else {
            _ = write!(escaped, "%{:02X}", u32::from(character));
        }
    }
    escaped
}

/// Whether some programs read another value from these folders than was written, as from some of earlier releases.
pub(super) fn is_misread(folders: &str) -> bool {
    let escapes_utf8 = |after: &str| {
        after
            .get(..2)
            .is_some_and(|hex| matches!(u8::from_str_radix(hex, 16), Ok(0x80..)))
    };
    let mut values = folders.split('/').filter_map(|level| level.split_once('='));
    folders.split('%').skip(1).any(escapes_utf8) || values.any(|(_, value)| means_null(value))
}

/// The folder that we would give to the partition which lies in these folders, however they spell it: another run
/// may have had another style of periods. `None` if they are not partitions by these components.
pub(super) fn respelt(by: &[Component], levels: &[&str], periods: PeriodStyle) -> Option<String> {
    if levels.len() != by.len() {
        return None;
    }
    let decode = |text| percent_decode_str(text).decode_utf8_lossy();
    let mut values = Vec::new();
    for (component, level) in by.iter().zip(levels) {
        let (_, text) = level
            .split_once('=')
            .filter(|(name, _)| decode(name) == component.name)?;
        values.push(Value::parse(&decode(text), component.data_type)?);
    }
    Some(folder_of(by, &values, periods).unwrap_or_else(|_| levels.join("/")))
}
