//! The masks by which `cast` reads and writes text.

mod number;
mod time;
mod tokens;

use number::NumberMask;
use serde::{Deserialize, Serialize};
use time::TimeMask;

use crate::time::Interval;
use crate::{ScalarType, Value};

/// A mask that has been parsed for values of one type.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Mask {
    text: String,
    form: MaskForm,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum MaskForm {
    Number(NumberMask),
    Moment(TimeMask),
    Interval(TimeMask, TimeMask),
    Duration(TimeMask),
}

impl Mask {
    /// Reads a mask for values of a type, or says what is wrong with it.
    pub fn parse(text: &str, data_type: ScalarType) -> Result<Self, String> {
        let form = match data_type {
            ScalarType::Integer | ScalarType::Number => MaskForm::Number(NumberMask::parse(text)?),
            ScalarType::Duration => MaskForm::Duration(TimeMask::parse(text)?),
            ScalarType::Time => match TimeMask::parse(text)?.halves() {
                Ok((start, end)) => MaskForm::Interval(start, end),
                Err(whole) => MaskForm::Moment(whole),
            },
            ScalarType::Date | ScalarType::TimePeriod => MaskForm::Moment(TimeMask::parse(text)?),
            _ => return Err(format!("a {data_type} takes no mask")),
        };
        Ok(Self {
            text: text.to_owned(),
            form,
        })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether it can read a time of day.
    pub fn has_clock(&self) -> bool {
        matches!(&self.form, MaskForm::Moment(mask) if mask.has_clock())
    }

    /// Reads a value. Returns `None` unless the whole text fits the mask and spells a value.
    pub fn read(&self, text: &str, to: ScalarType) -> Option<Value> {
        let mut rest = text;
        let value = match &self.form {
            MaskForm::Number(mask) => return mask.read(text, to),
            MaskForm::Duration(mask) => Value::Duration(mask.read_duration(&mut rest)?),
            MaskForm::Moment(mask) => match (mask.read(&mut rest)?, to) {
                ((date, _), ScalarType::Date) => Value::Date(date),
                ((_, period), ScalarType::TimePeriod) => Value::Period(period),
                ((_, period), _) => Value::Time(period.into()),
            },
            MaskForm::Interval(first, last) => {
                let start = first.read(&mut rest)?.1.start();
                rest = rest.strip_prefix('/')?;
                let end = last.read(&mut rest)?.1.end();
                if start > end {
                    return None;
                }
                Value::Time(Interval::new(start, end))
            }
        };
        rest.is_empty().then_some(value)
    }

    /// Writes a value. Returns `None` if it does not fit the mask.
    pub fn write(&self, value: &Value) -> Option<String> {
        match (&self.form, value) {
            (MaskForm::Number(mask), _) => mask.write(value),
            (MaskForm::Duration(mask), Value::Duration(text)) => mask.write_duration(text),
            (MaskForm::Moment(mask), Value::Date(date)) => mask.write(*date, None),
            (MaskForm::Moment(mask), Value::Period(period)) => {
                mask.write(period.start().into(), Some(*period))
            }
            (MaskForm::Moment(_), Value::Time(interval)) => {
                self.write(&Value::Period(interval.as_period()?))
            }
            (MaskForm::Interval(first, last), Value::Time(interval)) => Some(format!(
                "{}/{}",
                first.write(interval.start().into(), None)?,
                last.write(interval.end().into(), None)?
            )),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{Date, Day, Frequency, Period};
    use ScalarType as T;

    #[test]
    fn reads_and_writes_each_kind_of_mask() {
        let table = [
            (T::Number, "DD.DDD", "-3.5", "-03.500"),
            (T::Number, "D*,D*", "1234.56", "1234,56"),
            (T::Number, "D.DDEE", "12300", "1.23E04"),
            (T::Number, "D.DE", "0.0025", "2.5E-3"),
            (T::Integer, "DDDD", "42", "0042"),
            (T::Date, "YYYYMMDD", "2012-02-13", "20120213"),
            (T::Date, "{D}D Month YYYY", "2018-04-05", "5 April 2018"),
            (T::Date, "DDmonth3YYYY", "2025-01-01", "01jan2025"),
            (
                T::Date,
                "Day3 DD/MM/YY hh:mm AM/PM",
                "1999-12-31T13:05",
                "Fri 31/12/99 01:05 PM",
            ),
            (T::Date, "YYYY-\\WWW-D", "2021-01-03", "2020-W53-7"),
            (
                T::Date,
                "YYYY-MM-DDThh:mm:ss.ddd",
                "2020-01-01T01:02:03.4",
                "2020-01-01T01:02:03.400",
            ),
            (T::TimePeriod, "YYYY\\QQ", "2000Q1", "2000Q1"),
            (T::TimePeriod, "\\Qq-YYYY", "2000Q3", "Q3-2000"),
            (T::TimePeriod, "YYYY\\MMM\\DDD", "2000D32", "2000M02D01"),
            (T::TimePeriod, "YYYY-Ppp", "2000W7", "2000-W07"),
            (
                T::Time,
                "DD/MM/YYYY/DD/MM/YYYY",
                "2015-03-03/2018-04-05",
                "03/03/2015/05/04/2018",
            ),
            (
                T::Time,
                "YYYY-MM/YYYY-MM",
                "2010-01-01/2010-12-31",
                "2010-01/2010-12",
            ),
            (T::Duration, "\\PY\\YDDD\\D", "P2Y52D", "P2Y052D"),
        ];
        for (data_type, mask, value, text) in table {
            let mask = Mask::parse(mask, data_type).unwrap();
            let value = Value::parse(value, data_type).unwrap();
            assert_eq!(mask.write(&value).as_deref(), Some(text));
            assert_eq!(mask.read(text, data_type), Some(value), "{text}");
        }
    }

    #[test]
    fn refuses_what_does_not_fit() {
        let read =
            |mask, text, data_type| Mask::parse(mask, data_type).unwrap().read(text, data_type);
        assert_eq!(read("DD.D", "123.4", T::Number), None);
        assert_eq!(read("YYYY-MM-DD", "2021-02-29", T::Date), None);
        assert_eq!(read("YYYY-MM-DD", "2021-02-01x", T::Date), None);
        assert_eq!(read("YYYY\\QQ", "2021Q5", T::TimePeriod), None);
        let write = |mask, text| {
            Mask::parse(mask, T::Number)
                .unwrap()
                .write(&Value::parse(text, T::Number).unwrap())
        };
        assert_eq!(write("DD.D", "99.96"), None);
        assert_eq!(write("D.DD", "2.675").as_deref(), Some("2.68"));
        assert_eq!(write("D.DEE", "9.96").as_deref(), Some("1.0E01"));
        assert!(Mask::parse("D#D", T::Number).is_err());
    }

    #[test]
    fn days_and_periods_survive_their_masks() {
        let periods = [
            "YYYY",
            "YYYY-S",
            "Q/YYYY",
            "Month YYYY",
            "YYYY\\W{W}W",
            "YYYYDDD",
        ];
        for day in (-700_000..2_900_000).step_by(1009).map(Day) {
            let date = Value::Date(Date::from(day));
            for mask in ["YYYYMMDD", "DAY, {D}D MON YYYY", "YYYY-WW-D", "CCYY.Q.M.DD"] {
                let mask = Mask::parse(mask, T::Date).unwrap();
                assert_eq!(
                    mask.read(&mask.write(&date).unwrap(), T::Date).as_ref(),
                    Some(&date),
                    "{}",
                    mask.text
                );
            }
            for (frequency, own) in Frequency::ALL.into_iter().zip(periods) {
                let period = Value::Period(Period::containing(frequency, day).unwrap());
                for mask in
                    [own, "YYYYP{pp}p"].map(|mask| Mask::parse(mask, T::TimePeriod).unwrap())
                {
                    assert_eq!(
                        mask.read(&mask.write(&period).unwrap(), T::TimePeriod)
                            .as_ref(),
                        Some(&period)
                    );
                }
            }
        }
    }
}
