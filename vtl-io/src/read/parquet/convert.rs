//! From a column's physical values to the array that a plan carries.
//!
//! Each conversion is one loop without a branch for nulls or failures; only a batch that fails is looked at again.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BinaryArray, BinaryViewArray,
    BooleanBufferBuilder, Float64Array, Int64Array, PrimitiveArray, StringViewArray, UInt32Array,
};
use arrow::buffer::NullBuffer;
use arrow::compute::{cast, take};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType, UInt16Type, UInt64Type,
};
use arrow::error::ArrowError;
use arrow::util::display::array_value_to_string;
use vtl_arrow::{array_of, can_be_coded};
use vtl_model::time::{Date, Day, Frequency, Interval, MICROS_PER_DAY, Period};
use vtl_model::{Decimal, ScalarType, Value, pow10};

use super::calendar::FileCalendar;
use super::stored::StoredType;
use super::zones::{Zone, local_day, written_day};

/// An array, in which the rows that could not be converted hold nonsense.
pub(super) struct Converted {
    pub array: ArrayRef,
    pub bad_rows: Vec<usize>,
}

/// Converts the batches of one column.
pub(super) struct Converter {
    stored: StoredType,
    data_type: ScalarType,
    pub target: DataType,
    /// If set, each value is a midnight in this zone, and is read as that day.
    pub midnights: Option<Zone>,
    /// The latest dictionary of texts and their values, null where one does not parse.
    parsed: Option<(BinaryArray, ArrayRef)>,
    /// The latest dictionary of a coded column, and its values unless one is bad.
    entries: Option<(ArrayRef, Option<ArrayRef>)>,
}

impl Converter {
    pub fn new(stored: &StoredType, data_type: ScalarType, target: DataType) -> Self {
        Self {
            stored: stored.clone(),
            data_type,
            target,
            midnights: None,
            parsed: None,
            entries: None,
        }
    }

    /// Whether it wants texts as a dictionary, to parse each once.
    pub fn parses_text(&self) -> bool {
        self.stored == StoredType::Text && self.data_type != ScalarType::String
    }

    /// Converts a coded array by its dictionary alone. `None` for a flat one, or if an entry is bad, since only the
    /// rows can tell whether that is used.
    pub fn convert_entries(&mut self, raw: &ArrayRef) -> Result<Option<ArrayRef>, ArrowError> {
        let Some(coded) = raw.as_dictionary_opt::<UInt16Type>() else {
            return Ok(None);
        };
        let values = match &self.entries {
            Some((known, values)) if Arc::ptr_eq(known, coded.values()) => values.clone(),
            _ => {
                let Converted { array, bad_rows } = self.convert(coded.values())?;
                let values =
                    Some(array).filter(|own| bad_rows.is_empty() && can_be_coded(own.data_type()));
                self.entries = Some((coded.values().clone(), values.clone()));
                values
            }
        };
        Ok(values.map(|values| Arc::new(coded.with_values(values)) as ArrayRef))
    }

    pub fn convert(&mut self, raw: &ArrayRef) -> Result<Converted, ArrowError> {
        Ok(match self.stored {
            StoredType::Text if self.parses_text() => self.parse(raw)?,
            StoredType::Text if *raw.data_type() == DataType::BinaryView => {
                as_text(raw.as_binary_view())
            }
            StoredType::Uuid => {
                let texts: StringViewArray = raw
                    .as_fixed_size_binary()
                    .iter()
                    .map(|bytes| bytes.map(uuid))
                    .collect();
                Converted {
                    array: Arc::new(texts),
                    bad_rows: Vec::new(),
                }
            }
            StoredType::Integer { signed, .. } => {
                self.convert_integers(&widened(raw, signed), signed)
            }
            StoredType::Decimal { scale, .. } => match raw.as_primitive_opt::<Decimal128Type>() {
                Some(units) => self.convert_units(units, scale),
                None => self.convert_short_units(&widened(raw, true), scale),
            },
            StoredType::Float => self.convert_floats(without_nan(&as_doubles(raw)?)),
            StoredType::Date(FileCalendar::Gregorian) if self.target == DataType::Date32 => {
                let days = raw.as_primitive::<Int32Type>();
                let bad_rows = refused(days, |day| (Day::MIN.0..=Day::MAX.0).contains(&day));
                Converted {
                    array: Arc::new(days.reinterpret_cast::<Date32Type>()),
                    bad_rows,
                }
            }
            StoredType::Date(calendar) if self.target == DataType::Date32 => {
                let day = |day: i32| Some(Day::checked(calendar.gregorian_day(day.into())?)?.0);
                self.map::<Int32Type, Date32Type>(raw.as_primitive(), day)
            }
            StoredType::Date(calendar) => self.convert_instants(&widened(raw, true), |day| {
                calendar.gregorian_day(day)?.checked_mul(MICROS_PER_DAY)
            }),
            StoredType::Timestamp(unit, calendar) => {
                let counts = cast(raw, &DataType::Int64)?;
                let instant = |count| calendar.gregorian_instant(micros(count, unit)?);
                match self.midnights {
                    Some(Zone::Named(zone)) => self
                        .convert_instants(counts.as_primitive(), |count| {
                            Some(Date::from(local_day(instant(count)?, zone)?).0)
                        }),
                    _ => self.convert_instants(counts.as_primitive(), instant),
                }
            }
            StoredType::Periods(frequency) => {
                // pandas counts weeks from the one before 1970's first.
                let origin = Period::containing(frequency, Day(0));
                let offset = i64::from(frequency == Frequency::Week);
                self.convert_periods(&widened(raw, true), |count| {
                    origin?.shift(count.checked_sub(offset)?)
                })
            }
            _ => Converted {
                array: raw.clone(),
                bad_rows: Vec::new(),
            },
        })
    }

    /// A bad row's value, and what is wrong with it.
    pub fn describe(&self, raw: &ArrayRef, row: usize) -> (String, String) {
        let text = array_value_to_string(raw, row).unwrap_or_default();
        if self.stored == StoredType::Text {
            // Bytes that are not UTF-8 become null here, and are shown in hexadecimal.
            let decoded = cast(&raw.slice(row, 1), &DataType::Utf8)
                .ok()
                .filter(|decoded| decoded.is_valid(0));
            return match decoded {
                Some(decoded) => (
                    decoded.as_string::<i32>().value(0).to_owned(),
                    match self.data_type {
                        ScalarType::Integer => "is not an Integer".to_owned(),
                        data_type => format!("is not a {data_type}"),
                    },
                ),
                None => (
                    text,
                    "is not UTF-8 text; leave a column of bytes out of the structure".to_owned(),
                ),
            };
        }
        if let Some(date) = self.date_of_unknown_calendar(raw, row) {
            let fault = "is before 15 October 1582, where Spark and Hive may count in the Julian calendar; \
                         the file does not say enough to place it, so write it again in the Gregorian calendar";
            return (date.to_string(), fault.to_owned());
        }
        let value = match (&self.stored, text.parse::<i128>()) {
            (&StoredType::Decimal { scale, .. }, Ok(units)) => {
                Some(Decimal { units, scale }.to_string())
            }
            (StoredType::Integer { signed: false, .. }, _) => {
                Some((widened(raw, false).value(row) as u64).to_string())
            }
            (StoredType::Date(_), Ok(days)) => Some(format!("{days} days from 1970")),
            (&StoredType::Timestamp(unit, _), Ok(count)) => micros(count as i64, unit)
                .and_then(Date::checked)
                .map(|date| date.to_string()),
            _ => None,
        };
        let fault = match (&self.target, self.data_type) {
            (DataType::Decimal128(precision, scale), _) => {
                format!("does not fit decimal({precision},{scale})")
            }
            (DataType::Float64, _) => "is not a finite Number".to_owned(),
            (_, ScalarType::Integer) => "is not an Integer".to_owned(),
            (_, data_type) => format!("is not a {data_type}"),
        };
        (value.unwrap_or(text), fault)
    }

    fn date_of_unknown_calendar(&self, raw: &ArrayRef, row: usize) -> Option<Date> {
        let count = || {
            Some(
                cast(&raw.slice(row, 1), &DataType::Int64)
                    .ok()?
                    .as_primitive::<Int64Type>()
                    .value(0),
            )
        };
        let instant = match self.stored {
            StoredType::Date(FileCalendar::Unknown) => count()?.checked_mul(MICROS_PER_DAY)?,
            StoredType::Timestamp(unit, FileCalendar::Unknown) => micros(count()?, unit)?,
            _ => return None,
        };
        Date::checked(instant)
            .filter(|_| FileCalendar::Unknown.gregorian_instant(instant).is_none())
    }

    fn convert_integers(&self, integers: &Int64Array, signed: bool) -> Converted {
        const YEARS: std::ops::RangeInclusive<i64> = 1000..=9999;
        if self.data_type == ScalarType::TimePeriod {
            let year = |year| {
                Period::new(
                    Frequency::Year,
                    YEARS.contains(&year).then_some(year as i32)?,
                    1,
                )
            };
            self.convert_periods(integers, year)
        } else if signed {
            self.convert_short_units(integers, 0)
        } else {
            let unsigned = PrimitiveArray::<UInt64Type>::new(
                integers.values().inner().clone().into(),
                integers.nulls().cloned(),
            );
            self.convert_units(&unsigned, 0)
        }
    }

    /// The common cases, in 64-bit arithmetic.
    fn convert_short_units(&self, units: &Int64Array, scale: u8) -> Converted {
        match self.target {
            DataType::Int64 if scale == 0 => Converted {
                array: Arc::new(units.clone()),
                bad_rows: Vec::new(),
            },
            DataType::Decimal128(precision, same) if same as u8 == scale => {
                let limit = u64::try_from(pow10(precision)).unwrap_or(u64::MAX);
                self.map_checked::<_, Decimal128Type>(units, |units| {
                    (units.into(), units.unsigned_abs() < limit)
                })
            }
            _ => self.convert_units(units, scale),
        }
    }

    fn convert_units<T>(&self, units: &PrimitiveArray<T>, scale: u8) -> Converted
    where
        T: ArrowPrimitiveType<Native: Into<i128>>,
    {
        let number = |units: T::Native| Decimal {
            units: units.into(),
            scale,
        };
        match self.target {
            DataType::Decimal128(precision, wider) if wider as u8 >= scale => {
                let zeros = wider as u8 - scale;
                let factor = pow10(zeros);
                let limit = pow10(precision.saturating_sub(zeros)) as u128;
                self.map_checked::<_, Decimal128Type>(units, |units| {
                    let units: i128 = units.into();
                    (units.wrapping_mul(factor), units.unsigned_abs() < limit)
                })
            }
            DataType::Decimal128(precision, scale) => self
                .map::<_, Decimal128Type>(units, |units| fitted(number(units), precision, scale)),
            DataType::Int64 => {
                self.map::<_, Int64Type>(units, |units| number(units).units_at(0)?.try_into().ok())
            }
            _ => self.map_checked::<_, Float64Type>(units, |units| (number(units).to_f64(), true)),
        }
    }

    fn convert_floats(&self, floats: Float64Array) -> Converted {
        /// Up to here a double holds every integer, and every decimal of as many digits comes back from one.
        const EXACT_INTEGERS: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        const EXACT_DIGITS: u8 = 15;
        match self.target {
            DataType::Int64 => self.map_checked::<_, Int64Type>(&floats, |float| {
                (
                    float as i64,
                    float.abs() <= EXACT_INTEGERS && float as i64 as f64 == float,
                )
            }),
            DataType::Decimal128(precision, scale) => {
                let one = pow10(scale as u8) as f64;
                let limit = pow10(precision.min(EXACT_DIGITS)) as f64;
                self.map::<_, Decimal128Type>(&floats, |float| {
                    let units = (float * one).round();
                    if scale as u8 <= EXACT_DIGITS && units.abs() < limit && units / one == float {
                        return Some((units as i64).into());
                    }
                    fitted(
                        Decimal::parse(ryu::Buffer::new().format(float))?,
                        precision,
                        scale,
                    )
                })
            }
            _ => Converted {
                bad_rows: refused(&floats, f64::is_finite),
                array: Arc::new(floats),
            },
        }
    }

    fn convert_instants(
        &self,
        counts: &Int64Array,
        micros: impl Fn(i64) -> Option<i64>,
    ) -> Converted {
        let years = Date::from(Day::MIN).0..Date::from(Day::MAX).0 + MICROS_PER_DAY;
        let date = |count| {
            micros(count)
                .filter(|micros| years.contains(micros))
                .map(Date)
        };
        if self.data_type == ScalarType::Date {
            return self.map::<_, TimestampMicrosecondType>(counts, |count| Some(date(count)?.0));
        }
        self.convert_periods(counts, |count| {
            let day = date(count).filter(|date| date.time_of_day() == 0)?.day();
            Some(Period::starting_within(day, day).1)
        })
    }

    fn convert_periods(
        &self,
        counts: &Int64Array,
        period: impl Fn(i64) -> Option<Period>,
    ) -> Converted {
        match self.data_type {
            ScalarType::Time => {
                self.map::<_, Int64Type>(counts, |count| Some(Interval::from(period(count)?).0))
            }
            _ => self.map::<_, Int32Type>(counts, |count| Some(period(count)?.0)),
        }
    }

    fn parse(&mut self, raw: &ArrayRef) -> Result<Converted, ArrowError> {
        let as_dictionary =
            DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8));
        let raw = match raw.data_type() {
            DataType::Utf8View => cast(&cast(raw, &DataType::Utf8)?, &as_dictionary)?,
            _ => raw.clone(),
        };
        let dictionary = raw.as_dictionary::<Int32Type>();
        let keys = dictionary.keys();
        let texts = match dictionary.values().as_string_opt::<i32>() {
            Some(texts) => BinaryArray::from(texts.clone()),
            None => dictionary.values().as_binary::<i32>().clone(),
        };
        let values = match &self.parsed {
            Some((known, values)) if known.offsets().ptr_eq(texts.offsets()) => values.clone(),
            _ => {
                let parse = |bytes: Option<&[u8]>| {
                    let text = str::from_utf8(bytes?).ok()?;
                    match self.midnights {
                        Some(_) => written_day(text).map(|day| Value::Date(day.into())),
                        None => Value::parse(text, self.data_type),
                    }
                };
                let values: Vec<Value> = texts
                    .iter()
                    .map(|text| parse(text).unwrap_or(Value::Null))
                    .collect();
                self.parsed
                    .insert((texts, array_of(&values, &self.target)))
                    .1
                    .clone()
            }
        };
        let keys = UInt32Array::new(keys.values().inner().clone().into(), keys.nulls().cloned());
        let array = take(&values, &keys, None)?;
        let is_bad = |row: &usize| array.is_null(*row) && keys.is_valid(*row);
        let any_bad = array.null_count() > keys.null_count();
        Ok(Converted {
            bad_rows: if any_bad {
                (0..keys.len()).filter(is_bad).collect()
            } else {
                Vec::new()
            },
            array,
        })
    }

    fn map<I: ArrowPrimitiveType, O: ArrowPrimitiveType>(
        &self,
        input: &PrimitiveArray<I>,
        convert: impl Fn(I::Native) -> Option<O::Native>,
    ) -> Converted {
        self.map_checked::<I, O>(input, |value| {
            convert(value).map_or((O::default_value(), false), |value| (value, true))
        })
    }

    fn map_checked<I: ArrowPrimitiveType, O: ArrowPrimitiveType>(
        &self,
        input: &PrimitiveArray<I>,
        convert: impl Fn(I::Native) -> (O::Native, bool),
    ) -> Converted {
        let mut all_fit = true;
        let step = |value: &I::Native| {
            let (converted, fits) = convert(*value);
            all_fit &= fits;
            converted
        };
        let values: Vec<O::Native> = input.values().iter().map(step).collect();
        let array = PrimitiveArray::<O>::new(values.into(), input.nulls().cloned())
            .with_data_type(self.target.clone());
        let bad_rows = if all_fit {
            Vec::new()
        } else {
            refused(input, |value| convert(value).1)
        };
        Converted {
            array: Arc::new(array),
            bad_rows,
        }
    }
}

/// Bytes as text. Those that are not UTF-8 are bad rows.
fn as_text(bytes: &BinaryViewArray) -> Converted {
    if let Ok(texts) = bytes.clone().to_string_view() {
        return Converted {
            array: Arc::new(texts),
            bad_rows: Vec::new(),
        };
    }
    let texts: StringViewArray = bytes
        .iter()
        .map(|bytes| str::from_utf8(bytes?).ok())
        .collect();
    let bad_rows = (0..bytes.len())
        .filter(|&row| bytes.is_valid(row) && texts.is_null(row))
        .collect();
    Converted {
        array: Arc::new(texts),
        bad_rows,
    }
}

/// The rows whose values are there but not allowed.
fn refused<T: ArrowPrimitiveType>(
    input: &PrimitiveArray<T>,
    allowed: impl Fn(T::Native) -> bool,
) -> Vec<usize> {
    if input
        .values()
        .iter()
        .fold(true, |all, value| all & allowed(*value))
    {
        return Vec::new();
    }
    (0..input.len())
        .filter(|&row| input.is_valid(row) && !allowed(input.value(row)))
        .collect()
}

/// Physical integers of either width as 64 bits.
fn widened(raw: &ArrayRef, signed: bool) -> Int64Array {
    match raw.as_primitive_opt::<Int32Type>() {
        Some(narrow) if signed => narrow.unary(i64::from),
        Some(narrow) => narrow.unary(|integer| i64::from(integer as u32)),
        None => raw.as_primitive().clone(),
    }
}

/// NaN becomes null, and -0.0 becomes 0.0.
fn without_nan(floats: &Float64Array) -> Float64Array {
    let is_odd = |float: f64| float.is_nan() | (float.to_bits() == (-0.0f64).to_bits());
    if !floats
        .values()
        .iter()
        .fold(false, |any, float| any | is_odd(*float))
    {
        return floats.clone();
    }
    let mut numbers = BooleanBufferBuilder::new(floats.len());
    floats
        .values()
        .iter()
        .for_each(|float| numbers.append(!float.is_nan()));
    let nulls = NullBuffer::union(floats.nulls(), Some(&numbers.finish().into()));
    Float64Array::new(
        floats
            .values()
            .iter()
            .map(|float| if float.is_nan() { 0.0 } else { float + 0.0 })
            .collect(),
        nulls,
    )
}

/// A single-precision fraction counts by its shortest decimal form, so that 0.1 gains no false digits.
fn as_doubles(raw: &ArrayRef) -> Result<Float64Array, ArrowError> {
    let widen = |single: f32| {
        let has_fraction = single.is_finite() && single.fract() != 0.0;
        has_fraction
            .then(|| ryu::Buffer::new().format_finite(single).parse().ok())
            .flatten()
            .unwrap_or(single.into())
    };
    Ok(match raw.as_primitive_opt::<Float32Type>() {
        Some(singles) => singles.unary(widen),
        None => cast(raw, &DataType::Float64)?.as_primitive().clone(),
    })
}

fn uuid(bytes: &[u8]) -> String {
    let hex = format!(
        "{:032x}",
        bytes
            .iter()
            .fold(0, |all, byte| all << 8 | u128::from(*byte))
    );
    [
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ]
    .join("-")
}

fn fitted(number: Decimal, precision: u8, scale: i8) -> Option<i128> {
    number
        .units_at(scale as u8)
        .filter(|units| units.unsigned_abs() < pow10(precision) as u128)
}

/// Digits finer than a microsecond are cut.
fn micros(count: i64, unit: TimeUnit) -> Option<i64> {
    match unit {
        TimeUnit::Second => count.checked_mul(1_000_000),
        TimeUnit::Millisecond => count.checked_mul(1_000),
        TimeUnit::Microsecond => Some(count),
        TimeUnit::Nanosecond => Some(count.div_euclid(1_000)),
    }
}
