//! Kinds of value that several settings have.

use std::fmt;
use std::str::FromStr;

/// A setting that takes one of a few words.
pub trait Choice: Copy + Send + Sync + 'static {
    /// Each word, with what it stands for.
    const ALL: &'static [(&'static str, Self)];
}

/// Declares an enum that is a [`Choice`], and that deserializes from its words.
macro_rules! choice {
    ($(#[$about:meta])* pub enum $name:ident { $($(#[$attribute:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$attribute])* #[serde(rename = $word)] $variant,)*
        }

        impl $crate::Choice for $name {
            const ALL: &'static [(&'static str, Self)] = &[$(($word, Self::$variant)),*];
        }
    };
}
pub(crate) use choice;

/// A number of bytes. It parses from `512M`, `1.5G` or `2GiB`, where units count in powers of 1024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteSize(pub usize);

impl FromStr for ByteSize {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const LEAST: f64 = (1 << 20) as f64;
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let unit = unit.to_ascii_uppercase();
        let unit = unit.trim_end_matches('B').trim_end_matches('I');
        if let Some(power) = ["", "K", "M", "G", "T"]
            .iter()
            .position(|known| *known == unit)
            && let Ok(number) = number.trim().parse::<f64>()
        {
            let bytes = number * 1024f64.powi(power as i32);
            if bytes >= LEAST {
                return Ok(Self(bytes as usize));
            }
        }
        Err("write a size of at least 1M, such as 512M or 4G".into())
    }
}

/// For people, such as `1.50 MiB`.
impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
        match self.0.checked_ilog(1024).unwrap_or(0) {
            0 => write!(f, "{} B", self.0),
            power => write!(
                f,
                "{:.2} {}",
                self.0 as f64 / 1024f64.powi(power as i32),
                UNITS[power as usize]
            ),
        }
    }
}

/// A length of time. It parses from a number of seconds, such as `60` or `0.5`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seconds(pub std::time::Duration);

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(seconds @ 0.001..=1e9) => Ok(Self(std::time::Duration::from_secs_f64(seconds))),
            _ => Err("write a number of seconds above 0, such as 60".into()),
        }
    }
}

/// The address of a server, such as `127.0.0.1:50050`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostAndPort(String);

impl HostAndPort {
    /// As it was written.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for HostAndPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fits_a_host = |c: char| c.is_ascii_alphanumeric() || ".-_:[]".contains(c);
        match text.rsplit_once(':') {
            Some((host, port))
                if !host.is_empty()
                    && host.chars().all(fits_a_host)
                    && port.parse::<u16>().is_ok() =>
            {
                Ok(Self(text.to_owned()))
            }
            _ => Err("write a host and a port, such as 127.0.0.1:50050".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::ByteSize;

    #[test]
    fn sizes_count_in_powers_of_1024() {
        let parsed = ["512M", "1.5g", "2GiB"].map(str::parse::<ByteSize>);
        assert_eq!(
            parsed,
            [512 << 20, 3 << 29, 2 << 30].map(|bytes| Ok(ByteSize(bytes)))
        );
        assert!(
            ["512", "-1G", "1X", "G", ""]
                .map(str::parse::<ByteSize>)
                .iter()
                .all(Result::is_err)
        );
        assert_eq!(
            [0, 1023, 3 << 19].map(|bytes| ByteSize(bytes).to_string()),
            ["0 B", "1023 B", "1.50 MiB"]
        );
    }
}
