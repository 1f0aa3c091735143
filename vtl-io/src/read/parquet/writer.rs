//! What a footer says of the program that wrote the file, and what follows from that.

use parquet::basic::{ColumnOrder, Type as Physical};
use parquet::file::metadata::FileMetaData;

use super::calendar::FileCalendar;
use super::hints::Hint;
use super::stored::StoredType;
use super::zones::is_utc;

pub(super) struct WritingProgram<'a> {
    about: &'a FileMetaData,
    /// The program's name, such as `parquet-mr`.
    program: &'a str,
    /// The major and the minor version, or zeros.
    version: (u32, u32),
}

impl<'a> WritingProgram<'a> {
    pub fn of(about: &'a FileMetaData) -> Self {
        let created_by = about.created_by().unwrap_or_default();
        let (program, version) = created_by
            .split_once(" version ")
            .unwrap_or((created_by, ""));
        Self {
            about,
            program,
            version: major_and_minor(version),
        }
    }

    /// The value of a key in the footer. A key without a value has the empty text.
    pub fn property(&self, key: &str) -> Option<&'a str> {
        let pair = self
            .about
            .key_value_metadata()?
            .iter()
            .find(|pair| pair.key == key)?;
        Some(pair.value.as_deref().unwrap_or_default())
    }

    /// The zone of the session of Spark or Hive that wrote the file.
    pub fn zone(&self) -> Option<&'a str> {
        self.property("org.apache.spark.timeZone")
            .or_else(|| self.property("writer.time.zone"))
    }

    pub fn calendar_of_dates(&self) -> FileCalendar {
        match self.property("writer.date.proleptic") {
            Some("true") => FileCalendar::Gregorian,
            Some(_) => FileCalendar::Hybrid,
            None => self.calendar("org.apache.spark.legacyDateTime", (3, 0)),
        }
    }

    pub fn calendar_of_instants(&self, is_int96: bool) -> FileCalendar {
        let calendar = if is_int96 {
            self.calendar("org.apache.spark.legacyINT96", (3, 1))
        } else {
            self.calendar("org.apache.spark.legacyDateTime", (3, 0))
        };
        // Spark changes calendars in the local time of its session, with offsets that only Java knows.
        if calendar == FileCalendar::Hybrid && !self.zone().is_some_and(is_utc) {
            FileCalendar::Unknown
        } else {
            calendar
        }
    }

    /// Spark is Gregorian from the version `since`, unless the footer has `legacy_key`.
    fn calendar(&self, legacy_key: &str, since: (u32, u32)) -> FileCalendar {
        if self.property(legacy_key).is_some() {
            return FileCalendar::Hybrid;
        }
        if let Some(version) = self.property("org.apache.spark.version") {
            return if major_and_minor(version) < since {
                FileCalendar::Hybrid
            } else {
                FileCalendar::Gregorian
            };
        }
        let is_spark_or_hive = matches!(
            self.about.schema_descr().name(),
            "spark_schema" | "hive_schema"
        ) || self
            .property("org.apache.spark.sql.parquet.row.metadata")
            .is_some()
            || self.property("writer.date.proleptic").is_some();
        if is_spark_or_hive {
            FileCalendar::Unknown
        } else {
            FileCalendar::Gregorian
        }
    }

    /// Whether the least and the greatest value that it stored for a leaf column can be believed.
    pub fn has_sound_statistics(&self, leaf: usize, stored: &StoredType, hint: &Hint) -> bool {
        let order = self.about.column_order(leaf);
        // Arrow's C++ writer could leave the later batches of a dictionary array out of the statistics.
        let has_missed_values =
            hint.is_dictionary && self.program.starts_with("parquet-cpp") && self.version < (12, 0);
        if order == ColumnOrder::UNKNOWN || has_missed_values {
            return false;
        }
        let is_bytes = self.about.schema_descr().column(leaf).physical_type()
            == Physical::FIXED_LEN_BYTE_ARRAY;
        match stored {
            StoredType::Decimal { .. } if is_bytes => self.orders_all_numbers(),
            StoredType::Integer { signed: false, .. } | StoredType::Float => {
                self.orders_all_numbers()
            }
            // A file that states no order may have compared bytes with their signs. DuckDB long stated none.
            StoredType::Text => order != ColumnOrder::UNDEFINED || self.program == "DuckDB",
            _ => true,
        }
    }

    /// Many writers have misordered decimals, unsigned integers or floats, so only these are believed.
    /// `parquet-cpp`, which is Arrow before version 4, is not among them (PARQUET-1655).
    fn orders_all_numbers(&self) -> bool {
        match self.program {
            "vtl" | "parquet-cpp-arrow" | "DuckDB" => true,
            "parquet-mr" => self.version >= (1, 10),
            "parquet-rs" => self.version >= (53, 0),
            _ => false,
        }
    }
}

fn major_and_minor(version: &str) -> (u32, u32) {
    let mut numbers = version
        .split(|c: char| !c.is_ascii_digit())
        .map(|digits| digits.parse().unwrap_or(0));
    (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
}
