//! SQL functions of periods, times and durations, which a routine sees as text.

use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray, Int64Array, StringViewArray};
use arrow::datatypes::DataType;
use datafusion::common::exec_datafusion_err;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use vtl_model::ScalarType;
use vtl_model::time::{Date, Duration, Interval};

/// The length of a key, which is a 64-bit number in hexadecimal.
const KEY_LENGTH: usize = 16;

/// The key of text that is no time value, such as a routine's own `'TOTAL'`. It sorts last.
const NO_KEY: &str = "zzzzzzzzzzzzzzzz";

/// The kind of time value that some text stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum TimeKind {
    /// A TimePeriod or a Time.
    Interval,
    Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum TimeFunction {
    /// The text itself. The call tells the rewrite what the text stands for.
    Mark,
    /// Text that is equal for equal values, and that sorts as they do.
    Key,
    /// The key, and then the value's own text.
    WithKey,
    /// The value's own text out of [`Self::WithKey`].
    WithoutKey,
    /// The first day of an interval, or the days of a duration.
    Start,
    /// The last day of an interval, or the days of a duration.
    End,
}

impl TimeKind {
    pub fn of(data_type: ScalarType) -> Option<Self> {
        match data_type {
            ScalarType::TimePeriod | ScalarType::Time => Some(Self::Interval),
            ScalarType::Duration => Some(Self::Duration),
            _ => None,
        }
    }

    /// The kind that a function marks its operand as, if it is such a function.
    pub fn marked_by(function: &ScalarUDF) -> Option<Self> {
        let marks = |kind: &Self| *function == kind.udf(TimeFunction::Mark);
        [Self::Interval, Self::Duration].into_iter().find(marks)
    }

    pub fn call(self, function: TimeFunction, operand: Expr) -> Expr {
        self.udf(function).call(vec![operand])
    }

    fn udf(self, function: TimeFunction) -> ScalarUDF {
        let name = format!("vtl_{self:?}_{function:?}").to_lowercase();
        ScalarUDF::new_from_impl(TimeUdf {
            name,
            kind: self,
            function,
        })
    }

    fn key(self, text: &str) -> Option<String> {
        let number = match self {
            Self::Interval => Interval::parse(text.trim())?.0,
            Self::Duration => Duration::parse(text.trim())?.days(),
        };
        Some(format!("{:0KEY_LENGTH$x}", number.abs_diff(i64::MIN)))
    }

    fn limit(self, text: &str, is_start: bool) -> Result<i64> {
        let unreadable =
            |what| exec_datafusion_err!("{text:?} is compared with a {what}, but is none");
        match self {
            Self::Interval => {
                let day = || Some(Date::parse(text.trim())?.day().into());
                let interval = Interval::parse(text.trim()).or_else(day);
                let interval = interval.ok_or_else(|| unreadable("period or a time"))?;
                Ok(if is_start {
                    interval.start()
                } else {
                    interval.end()
                }
                .0
                .into())
            }
            Self::Duration => Duration::parse(text.trim())
                .map(Duration::days)
                .ok_or_else(|| unreadable("duration")),
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct TimeUdf {
    name: String,
    kind: TimeKind,
    function: TimeFunction,
}

impl ScalarUDFImpl for TimeUdf {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static PURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::any(1, Volatility::Immutable));
        &PURE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(match self.function {
            TimeFunction::Start | TimeFunction::End => DataType::Int64,
            _ => DataType::Utf8View,
        })
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        // The other side of a comparison may be a date, or a year as a number.
        let operand = arguments.args[0]
            .cast_to(&DataType::Utf8View, None)?
            .into_array(arguments.number_rows)?;
        let texts = operand.as_string_view();
        let each = |convert: &dyn Fn(&str) -> String| -> ArrayRef {
            Arc::new(
                texts
                    .iter()
                    .map(|text| text.map(convert))
                    .collect::<StringViewArray>(),
            )
        };
        Ok(ColumnarValue::Array(match self.function {
            TimeFunction::Mark => operand.clone(),
            TimeFunction::Key => each(&|text| {
                self.kind
                    .key(text)
                    .unwrap_or_else(|| format!("{NO_KEY}{text}"))
            }),
            TimeFunction::WithKey => {
                each(&|text| self.kind.key(text).unwrap_or_else(|| NO_KEY.to_owned()) + text)
            }
            TimeFunction::WithoutKey => each(&|text| text.chars().skip(KEY_LENGTH).collect()),
            TimeFunction::Start | TimeFunction::End => {
                let limit = |text| self.kind.limit(text, self.function == TimeFunction::Start);
                Arc::new(
                    texts
                        .iter()
                        .map(|text| text.map(limit).transpose())
                        .collect::<Result<Int64Array>>()?,
                )
            }
        }))
    }
}
