//! What a user can say about how a text table is written.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// How text tables are read. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]

pub struct TextOptions {
    /// What stands between two fields.
    pub delimiter: Option<Delimiter>,
    /// What stands before a number's fraction. The other mark then groups thousands.
    pub decimal: Option<DecimalMark>,
    /// The character encoding. A byte-order mark overrides it.
    pub encoding: Option<Encoding>,
    /// How to read a date such as `04/03/2024`.
    pub date_order: Option<DateOrder>,
    /// Texts that mean null in every column, Strings included.
    pub nulls: Vec<String>,
    /// The lines above the header.
    pub skip_rows: Option<usize>,
}

/// One ASCII character that is not a letter, a digit, a quote or a line end. Parsed from itself, `tab` or `\t`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Delimiter(u8);

impl Delimiter {
    pub const COMMA: Self = Self(b',');
    /// The delimiters that are detected, the likeliest first.
    pub const USUAL: [Self; 4] = [Self::COMMA, Self(b';'), Self(b'\t'), Self(b'|')];

    pub fn new(byte: u8) -> Option<Self> {
        let usable = byte.is_ascii()
            && !byte.is_ascii_alphanumeric()
            && !matches!(byte, 0 | b'"' | b'\r' | b'\n');
        usable.then_some(Self(byte))
    }

    pub fn byte(self) -> u8 {
        self.0
    }
}

impl FromStr for Delimiter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.as_bytes() {
            b"tab" | b"\\t" => Some(Self(b'\t')),
            [byte] => Self::new(*byte),
            _ => None,
        }
        .ok_or_else(|| {
            "a delimiter is `tab` or one ASCII character other than a letter, digit or quote".into()
        })
    }
}

impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            b'\t' => f.write_str("tab"),
            byte if byte.is_ascii_graphic() => char::from(byte).fmt(f),
            byte => write!(f, "{:?}", char::from(byte)),
        }
    }
}

/// What stands before a number's fraction. Parsed from `.` or `,`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum DecimalMark {
    /// `1,234.5`.
    #[default]
    Point,
    /// `1.234,5`.
    Comma,
}

impl DecimalMark {
    pub const BOTH: [Self; 2] = [Self::Point, Self::Comma];
}

impl FromStr for DecimalMark {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "." | "point" => Ok(Self::Point),
            "," | "comma" => Ok(Self::Comma),
            _ => Err("the decimal mark is `.` or `,`".into()),
        }
    }
}

/// Which comes first in a date that ends with its year. Parsed from `dmy` or `mdy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DateOrder {
    /// `31/12/2024`.
    DayFirst,
    /// `12/31/2024`.
    MonthFirst,
}

impl DateOrder {
    pub const BOTH: [Self; 2] = [Self::DayFirst, Self::MonthFirst];
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("the date order is `dmy` or `mdy`".into()),
        }
    }
}

/// A character encoding. Parsed from its name on the web, such as `utf-8`, `windows-1250` or `shift_jis`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = |label: &str| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        named(text)
            .or_else(|| named(&text.replace('-', "")))
            .map(Self)
            .ok_or_else(|| {
                "an encoding has a name such as utf-8, utf-16le, windows-1252 or iso-8859-2".into()
            })
    }
}

impl Serialize for Encoding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.name().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Encoding {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_are_parsed_or_refused() {
        assert_eq!(
            ["tab", "\\t", "\t", ";"].map(|text| text.parse().map(Delimiter::byte)),
            b"\t\t\t;".map(Ok)
        );
        assert!(
            ["", ";;", "\"", "a", "§"]
                .iter()
                .all(|text| text.parse::<Delimiter>().is_err())
        );
        assert_eq!("latin-1".parse(), Ok(Encoding(encoding_rs::WINDOWS_1252)));
        assert!("klingon".parse::<Encoding>().is_err() && "ymd".parse::<DateOrder>().is_err());
    }
}
