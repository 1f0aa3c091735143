//! Functions of one point's values.

mod arithmetic;
mod cast;
mod choice;
mod comparison;
mod rounding;
mod text;
mod time;

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock, OnceLock};

use arrow::array::{ArrayRef, new_empty_array};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};
use serde::{Deserialize, Serialize};
use vtl_model::time::PeriodStyle;
use vtl_model::{Diagnostic, Function, Mask, ScalarType, UnpivotFilter, Value, codes};

pub use choice::select;
pub use comparison::{ValueIndex, equal_range};
pub use time::{Moments, spacing_at};

use crate::call::{ArrayOperand, KernelCall, KernelResult};
use crate::fault::{KernelError, Site};
use crate::{Typed, reduce};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kernel {
    Function(Function),
    /// The second operand where the first is true, else the third. All are evaluated everywhere.
    Select,
    /// `cast` of text to a double, which fails where a digit would be lost.
    TextToDouble(Option<Arc<Mask>>),
    /// An exact key as a double, which fails where a digit would be lost.
    KeyToDouble,
    /// A period or an interval as files spell it.
    Spell(PeriodStyle),
    /// A list of the selected operands, each with its position.
    Unpivot(UnpivotFilter),
    /// Stands for a constant whose evaluation failed, in case a point reaches it.
    Fail(Diagnostic),
}

/// One call in a script. Its arguments are the operands, then the site's identifiers.
#[derive(Debug, Serialize, Deserialize)]
pub struct ScalarCall {
    kernel: Kernel,
    name: String,
    operands: Vec<ScalarType>,
    result: Typed,
    site: Site,
    #[serde(skip)]
    prepared: KernelCache,
}

/// What a kernel works out from its constants on first use.
#[derive(Debug, Default)]
struct KernelCache {
    members: OnceLock<ValueIndex>,
    values: OnceLock<ArrayRef>,
    pattern: OnceLock<std::result::Result<text::Pattern, String>>,
    propagation: OnceLock<reduce::Method>,
}

impl ScalarCall {
    pub fn new(kernel: Kernel, operands: Vec<ScalarType>, result: Typed, site: Site) -> Self {
        let name = match &kernel {
            Kernel::Function(Function::Compare(comparison)) => format!("{comparison:?}"),
            Kernel::Function(function) => function.name().to_owned(),
            Kernel::Select => "select".into(),
            Kernel::TextToDouble(_) => "text_to_double".into(),
            Kernel::KeyToDouble => "key_to_double".into(),
            Kernel::Spell(_) => "spell".into(),
            Kernel::Unpivot(_) => "unpivot".into(),
            Kernel::Fail(_) => "fail".into(),
        };
        // DataFusion tells expressions apart by their names, and calls that differ in a parameter
        // must not look alike.
        let mut call = Self {
            kernel,
            name,
            operands,
            result,
            site,
            prepared: KernelCache::default(),
        };
        call.name = crate::unique_name(&call.name, &call);
        call
    }

    pub fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    /// What people call the function.
    pub fn label(&self) -> &str {
        crate::label_of(&self.name)
    }

    pub fn operand_count(&self) -> usize {
        self.operands.len()
    }

    fn evaluate(&self, call: &KernelCall) -> KernelResult {
        use Function as F;
        let function = match &self.kernel {
            Kernel::Function(function) => function,
            Kernel::Select => {
                return choice::select(
                    &call.operands[0].truths(call.rows),
                    &call.operands[1],
                    &call.operands[2],
                );
            }
            Kernel::TextToDouble(mask) => return cast::text_to_double(call, mask.as_deref()),
            Kernel::KeyToDouble => return cast::key_to_double(call),
            Kernel::Spell(style) => return cast::spell(call, *style),
            Kernel::Unpivot(selection) => return choice::unpivot(call, *selection),
            Kernel::Fail(diagnostic) => return Err(KernelError::of(diagnostic.clone(), 0)),
        };
        match function {
            F::Negate => arithmetic::negate(call),
            F::Abs => arithmetic::abs(call),
            F::Add => arithmetic::add(call),
            F::Subtract => arithmetic::subtract(call),
            F::Multiply => arithmetic::multiply(call),
            F::Divide => arithmetic::divide(call),
            F::Mod => arithmetic::modulo(call),
            F::Exp => arithmetic::exp(call),
            F::Ln => arithmetic::ln(call),
            F::Log => arithmetic::log(call),
            F::Power => arithmetic::power(call),
            F::Sqrt => arithmetic::sqrt(call),
            F::Random => arithmetic::random(call),
            F::Round => rounding::round(call, false),
            F::Trunc => rounding::round(call, true),
            F::Ceil => rounding::to_integer(call, rounding::Towards::Ceiling),
            F::Floor => rounding::to_integer(call, rounding::Towards::Floor),

            F::Concat => text::concat(call),
            F::Trim => text::part(call, str::trim),
            F::Ltrim => text::part(call, str::trim_start),
            F::Rtrim => text::part(call, str::trim_end),
            F::Upper => text::recase(call, str::make_ascii_uppercase, str::to_uppercase),
            F::Lower => text::recase(call, str::make_ascii_lowercase, str::to_lowercase),
            F::Substr => text::substr(call),
            F::Replace => text::replace(call),
            F::Instr => text::instr(call),
            F::Length => text::length(call),
            F::Distance(method) => text::distance(call, *method),
            F::Matches => text::matches(call, &self.prepared.pattern),

            F::Compare(comparison) => comparison::compare(call, *comparison),
            F::In(members) => comparison::is_in(call, members, &self.prepared.members),
            F::Implies => choice::implies(call),
            F::Coalesce => choice::coalesce(call),
            F::KeepIf => choice::keep_if(call),
            F::Require(code, message) => choice::require(call, *code, message),
            F::Lookup(values) => choice::look_up(call, values, &self.prepared.values),
            F::Cast(mask) => cast::cast(call, mask.as_deref()),
            F::Propagate(rule) => reduce::propagate(call, rule, &self.prepared.propagation),

            F::PeriodIndicator => time::period_indicator(call),
            F::TimeAgg { first } => time::time_agg(call, *first),
            F::TimeShift => time::shift(call),
            F::SeriesStep => time::series_step(call),
            F::Ordinal => time::ordinal(call),
            F::DateDiff => time::datediff(call),
            F::DateAdd => time::dateadd(call),
            F::GetYear => time::year(call),
            F::GetMonth => time::month(call),
            F::DayOfMonth => time::day_of_month(call),
            F::DayOfYear => time::day_of_year(call),
            F::DayToYear => time::days_as(call, 365, 'Y'),
            F::DayToMonth => time::days_as(call, 30, 'M'),
            F::Days => time::days(call),

            F::IsNull | F::And | F::Or | F::Xor | F::Not | F::External(_) => Err(KernelError::new(
                codes::ENGINE_FAULT,
                format!("`{}` has no kernel of ours", function.name()),
                0,
            )),
        }
    }

    /// A note with the values that a failed call was given.
    fn describe_operands(&self, call: &KernelCall, row: usize) -> Option<String> {
        const LONGEST_SHOWN: usize = 80;
        let count = match self.kernel {
            Kernel::Function(
                Function::Require(codes::RESULT_KEY | codes::SCALAR_UNSET, _)
                | Function::Propagate(_),
            ) => 0,
            Kernel::Function(Function::Require(..)) => 1,
            // The fourth operand, the series' day of the month, is nothing that the script gave.
            Kernel::Function(Function::TimeShift) => 3,
            _ => call.operands.len(),
        };
        let show = |value: Value| match value {
            Value::String(text) if text.chars().nth(LONGEST_SHOWN).is_some() => {
                format!(
                    "{:?}…",
                    text.chars().take(LONGEST_SHOWN).collect::<String>()
                )
            }
            Value::String(text) => format!("{text:?}"),
            other => other.to_string(),
        };
        let shown: Vec<String> = call.operands[..count]
            .iter()
            .map(|operand| operand.value(row))
            .filter(|value| !value.is_null())
            .map(show)
            .collect();
        match &shown[..] {
            [] => None,
            [only] => Some(format!("the operand is {only}")),
            _ => Some(format!("the operands are {}", shown.join(", "))),
        }
    }

    fn identity(&self) -> (&Kernel, &[ScalarType], &Typed, &Site) {
        (&self.kernel, &self.operands, &self.result, &self.site)
    }
}

impl PartialEq for ScalarCall {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for ScalarCall {}

impl Hash for ScalarCall {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match &self.kernel {
            Kernel::Function(function) => function.hash(state),
            Kernel::Unpivot(selection) => selection.hash(state),
            Kernel::Fail(diagnostic) => diagnostic.span().hash(state),
            Kernel::Spell(style) => style.hash(state),
            Kernel::TextToDouble(mask) => mask.hash(state),
            Kernel::Select | Kernel::KeyToDouble => {}
        }
        (&self.operands, &self.result, self.site.span).hash(state);
    }
}

impl ScalarUDFImpl for ScalarCall {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static PURE: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &PURE
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.arrow.clone())
    }

    fn invoke_with_args(&self, arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if arguments.number_rows == 0 {
            return Ok(ColumnarValue::Array(new_empty_array(&self.result.arrow)));
        }
        let mut values = arguments.args.into_iter();
        let operands = self
            .operands
            .iter()
            .zip(values.by_ref())
            .map(|(data_type, value)| ArrayOperand::new(value, *data_type));
        let operands = operands.collect::<Result<Vec<_>>>()?;
        // DataFusion's optimizer tries predicates on a column without a type, and takes an error
        // for "unknown".
        if operands.iter().any(|operand| {
            operand.array.data_type().is_null() && operand.data_type != ScalarType::Null
        }) {
            return datafusion::common::exec_err!("{} needs operands that have a type", self.name);
        }
        let is_constant = operands.iter().all(|operand| operand.is_constant);
        let call = KernelCall {
            operands,
            rows: if is_constant {
                1
            } else {
                arguments.number_rows
            },
            result: &self.result,
        };
        match self.evaluate(&call) {
            Ok(array) if is_constant => Ok(ColumnarValue::Scalar(ScalarValue::try_from_array(
                &array, 0,
            )?)),
            Ok(array) => Ok(ColumnarValue::Array(array)),
            Err(mut fault) => {
                let key = values
                    .map(|value| value.into_array(arguments.number_rows))
                    .collect::<Result<Vec<_>>>()?;
                if let Some(row) = fault.row
                    && !matches!(self.kernel, Kernel::Fail(_))
                    && let Some(note) = self.describe_operands(&call, row)
                {
                    fault = fault.with_note(note);
                }
                Err(self.site.explain(fault, &key))
            }
        }
    }
}
