//! The table of operators. One row drives an operator's type check, its lifting and its line in the reference.

use std::sync::LazyLock;

use vtl_model::operators::{Comparison, DistanceMethod};
use vtl_model::{Function as F, ScalarType as T};

/// One row of the table.
#[derive(Debug)]
pub struct OperatorSpec {
    pub name: &'static str,
    pub chapter: &'static str,
    pub syntax: &'static str,
    pub summary: &'static str,
    /// The types and the lifting of a scalar operator. It is `None` for an operator that has its
    /// own code in `operators`.
    pub signature: Option<Signature>,
}

/// All that analysis needs to know of a scalar operator.
#[derive(Clone, Debug)]
pub struct Signature {
    pub function: F,
    pub parameters: Vec<Accepts>,
    /// The number of required parameters. Those after them are optional.
    pub required: usize,
    pub returns: Returns,
    pub lifting: Lifting,
}

impl Signature {
    /// Describes the types, as in `String, Integer → String`. `T` is any type and `N` is Integer or
    /// Number, the same throughout.
    pub fn types(&self) -> String {
        let name = |accepts: &Accepts| match accepts {
            Accepts::Number if self.returns == Returns::Common => "N".to_owned(),
            Accepts::Alike => "T".to_owned(),
            Accepts::Time => "time".to_owned(),
            Accepts::Period => "TimePeriod".to_owned(),
            basic => format!("{basic:?}"),
        };
        let parameters: Vec<String> = self.parameters.iter().map(name).collect();
        let result = match self.returns {
            Returns::Always(data_type) => data_type.to_string(),
            Returns::Common => parameters[0].clone(),
            Returns::Rounded => "Number; Integer without `digits`".to_owned(),
        };
        format!("{} → {result}", parameters.join(", "))
    }
}

/// The types that a parameter takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Accepts {
    Number,
    /// An Integer. A Number is truncated to one.
    Integer,
    String,
    Boolean,
    /// Date, TimePeriod or Time.
    Time,
    Period,
    Duration,
    /// Any type, the same for all such parameters.
    Alike,
}

/// The type of an operator's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returns {
    Always(T),
    /// The operands' common type.
    Common,
    /// Integer without a second operand, else Number.
    Rounded,
}

/// How an operator applies to data sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lifting {
    /// How many of the first operands may be data sets.
    pub datasets: usize,
    pub measures: Measures,
}

/// Which measures of a data set an operator applies to, and what their results are called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measures {
    /// Each measure, under its own name.
    Each,
    /// The only measure, under its own name.
    One,
    /// The only measure, under the default name of the result's type.
    Renamed,
}

pub fn operators() -> &'static [OperatorSpec] {
    static TABLE: LazyLock<Vec<OperatorSpec>> = LazyLock::new(table);
    &TABLE
}

/// Finds an operator by its name or symbol. The number of operands tells the two forms of `-`
/// apart.
pub fn find(name: &str, operands: usize) -> Option<&'static OperatorSpec> {
    let mut namesakes = operators().iter().filter(|operator| operator.name == name);
    let first = namesakes.next()?;
    let fits = |operator: &&OperatorSpec| {
        operator
            .signature
            .as_ref()
            .is_some_and(|signature| signature.required == operands)
    };
    Some(namesakes.find(fits).unwrap_or(first))
}

#[rustfmt::skip]
fn table() -> Vec<OperatorSpec> {
    use Accepts::{Alike, Boolean, Duration, Integer, Number, Period, String, Time};
    use Measures::{Each, One, Renamed};
    use Returns::{Always, Common, Rounded};

    let scalar = |function, required: &[Accepts], optional: &[Accepts], returns, datasets, measures| {
        let parameters = [required, optional].concat();
        Some(Signature { function, parameters, required: required.len(), returns, lifting: Lifting { datasets, measures } })
    };
    let calculation = |function, operands, datasets| scalar(function, &[Number, Number][..operands], &[], Always(T::Number), datasets, Each);
    let arithmetic = |function, operands| scalar(function, &[Number, Number][..operands], &[], Common, operands, Each);
    let text = |function| scalar(function, &[String], &[], Always(T::String), 1, Each);
    let compare = |comparison| scalar(F::Compare(comparison), &[Alike, Alike], &[], Always(T::Boolean), 2, Renamed);
    let logic = |function, operands| scalar(function, &[Boolean, Boolean][..operands], &[], Always(T::Boolean), operands, One);
    let reading = |function, operand, result| scalar(function, &[operand], &[], Always(result), 1, Renamed);

    let chapters = [
        ("General", vec![
            ("<-", "R <- x", "Assigns a result that is written out.", None),
            (":=", "R := x", "Assigns a result for the script's own use.", None),
            ("#", "ds#c", "One component as the only measure; a scalar if `ds` has no identifiers.", None),
            ("cast", "cast(x, type, mask?)", "Converts to another type or value domain. Bad input is an error, never null.", None),
            ("eval", "eval(routine(x, …) language \"SQL\" returns type)", "Calls an SQL routine of a structure file, or a function of the host.", None),
        ]),
        ("Definitions", vec![
            ("define operator", "define operator f (x type default v, …) returns type is … end operator", "An operator of your own, checked at each call.", None),
            ("define datapoint ruleset", "define datapoint ruleset r (variable a, b) is when … then … errorcode … end datapoint ruleset", "Rules on single points.", None),
            ("define hierarchical ruleset", "define hierarchical ruleset h (variable rule c) is A = B + C end hierarchical ruleset", "Relations between the codes of an identifier.", None),
            ("define viral propagation", "define viral propagation p (variable c) is when \"C\" then \"C\"; else \"F\" end viral propagation", "How the set of a viral attribute's values becomes one value.", None),
        ]),
        ("Joins", vec![
            ("inner_join", "inner_join(a as x, b as y, … using c, … clauses)", "The points that match in every operand.", None),
            ("left_join", "left_join(a, b, … using c, nvl(id, v) clauses)", "Every point of the first operand, with its matches.", None),
            ("full_join", "full_join(a, b, … clauses)", "Every point of any operand.", None),
            ("cross_join", "cross_join(a, b, … clauses)", "Every combination of points.", None),
        ]),
        ("Strings", vec![
            ("||", "a || b", "Joins two strings.", scalar(F::Concat, &[String, String], &[], Always(T::String), 2, Each)),
            ("trim", "trim(s)", "Without white space at either end.", text(F::Trim)),
            ("ltrim", "ltrim(s)", "Without white space at the start.", text(F::Ltrim)),
            ("rtrim", "rtrim(s)", "Without white space at the end.", text(F::Rtrim)),
            ("upper", "upper(s)", "In upper case.", text(F::Upper)),
            ("lower", "lower(s)", "In lower case.", text(F::Lower)),
            ("substr", "substr(s, start?, length?)", "Part of a string, counted in code points from 1.", scalar(F::Substr, &[String], &[Integer, Integer], Always(T::String), 1, Each)),
            ("replace", "replace(s, old, new?)", "Replaces each occurrence of a literal text.", scalar(F::Replace, &[String, String], &[String], Always(T::String), 1, Each)),
            ("instr", "instr(s, text, start?, occurrence?)", "The position of a literal text, or 0.", scalar(F::Instr, &[String, String], &[Integer, Integer], Always(T::Integer), 1, Renamed)),
            ("length", "length(s)", "The number of code points.", reading(F::Length, String, T::Integer)),
            ("string_distance", "string_distance(method, a, b)", "0 for equal strings. The methods are `levenshtein`, `damerau_levenshtein`, `hamming` and `jaro_winkler`.", scalar(F::Distance(DistanceMethod::Levenshtein), &[String, String], &[], Always(T::Number), 2, Renamed)),
        ]),
        ("Numbers", vec![
            ("+", "a + b", "The sum.", arithmetic(F::Add, 2)),
            ("-", "a - b", "The difference.", arithmetic(F::Subtract, 2)),
            ("-", "-x", "The opposite.", arithmetic(F::Negate, 1)),
            ("*", "a * b", "The product.", arithmetic(F::Multiply, 2)),
            ("/", "a / b", "The quotient, as a double. Dividing by zero is an error.", calculation(F::Divide, 2, 2)),
            ("mod", "mod(a, b)", "The remainder, with the sign of `b`; `a` if `b` is 0.", arithmetic(F::Mod, 2)),
            ("round", "round(x, digits?)", "Rounds half away from zero.", scalar(F::Round, &[Number], &[Integer], Rounded, 1, Each)),
            ("trunc", "trunc(x, digits?)", "Cuts towards zero.", scalar(F::Trunc, &[Number], &[Integer], Rounded, 1, Each)),
            ("ceil", "ceil(x)", "The least Integer that is not smaller.", scalar(F::Ceil, &[Number], &[], Always(T::Integer), 1, Each)),
            ("floor", "floor(x)", "The greatest Integer that is not larger.", scalar(F::Floor, &[Number], &[], Always(T::Integer), 1, Each)),
            ("abs", "abs(x)", "The magnitude.", arithmetic(F::Abs, 1)),
            ("exp", "exp(x)", "e to the power `x`.", calculation(F::Exp, 1, 1)),
            ("ln", "ln(x)", "The natural logarithm.", calculation(F::Ln, 1, 1)),
            ("log", "log(x, base)", "The logarithm to a base.", calculation(F::Log, 2, 1)),
            ("power", "power(x, exponent)", "`x` raised to a power.", calculation(F::Power, 2, 1)),
            ("sqrt", "sqrt(x)", "The square root.", calculation(F::Sqrt, 1, 1)),
            ("random", "random(seed, index)", "A number in [0, 1), the same for the same operands on every run.", scalar(F::Random, &[Number, Integer], &[], Always(T::Number), 1, Each)),
        ]),
        ("Comparisons", vec![
            ("=", "a = b", "Equal. With a double, within a relative 5e-15.", compare(Comparison::Equal)),
            ("<>", "a <> b", "Not equal.", compare(Comparison::NotEqual)),
            ("<", "a < b", "Less. A period ends before the other starts.", compare(Comparison::Less)),
            ("<=", "a <= b", "Less or equal. A period ends no later than the other.", compare(Comparison::LessOrEqual)),
            (">", "a > b", "Greater. A period starts after the other ends.", compare(Comparison::Greater)),
            (">=", "a >= b", "Greater or equal. A period starts no earlier than the other.", compare(Comparison::GreaterOrEqual)),
            ("between", "between(x, from, to)", "`x >= from and x <= to`, and null if any operand is.", None),
            ("in", "x in {a, b} or x in domain", "Whether `x` is in a set or a value domain.", None),
            ("not_in", "x not_in {a, b}", "Whether it is not.", None),
            ("match_characters", "match_characters(s, pattern)", "Whether all of `s` matches a regular expression.", scalar(F::Matches, &[String, String], &[], Always(T::Boolean), 1, Renamed)),
            ("isnull", "isnull(x)", "Whether `x` is null.", reading(F::IsNull, Alike, T::Boolean)),
            ("exists_in", "exists_in(a, b, all | true | false)", "For each point of `a`, whether `b` has one with the same common identifiers.", None),
        ]),
        ("Booleans", vec![
            ("and", "a and b", "False if either is, even with a null.", logic(F::And, 2)),
            ("or", "a or b", "True if either is, even with a null.", logic(F::Or, 2)),
            ("xor", "a xor b", "True if exactly one is.", logic(F::Xor, 2)),
            ("not", "not x", "The opposite. It binds tighter than a comparison.", logic(F::Not, 1)),
        ]),
        ("Conditionals", vec![
            ("if", "if c then a else b", "A null condition takes `else`. The branch not taken cannot fail.", None),
            ("case", "case when c then a … else b", "The first true condition wins.", None),
            ("nvl", "nvl(a, b)", "`a`, or `b` where `a` is null.", scalar(F::Coalesce, &[Alike, Alike], &[], Common, 2, Each)),
        ]),
        ("Time", vec![
            ("period_indicator", "period_indicator(p?)", "The frequency of a period, or of the time identifier.", reading(F::PeriodIndicator, Period, T::Duration)),
            ("fill_time_series", "fill_time_series(ds, all | single)", "Adds each series' missing points, with nulls.", None),
            ("flow_to_stock", "flow_to_stock(ds)", "The running sum of each series.", None),
            ("stock_to_flow", "stock_to_flow(ds)", "The change from each series' previous point.", None),
            ("timeshift", "timeshift(ds, n)", "Moves each series by `n` of its periods.", None),
            ("time_agg", "time_agg(to, from?, x?, first | last)", "Converts to a coarser frequency; in a grouping, the time identifier.", None),
            ("current_date", "current_date()", "The day on which the run started.", None),
            ("datediff", "datediff(a, b)", "The days from `a` to `b`, signed. A period stands for its last day.", scalar(F::DateDiff, &[Time, Time], &[], Always(T::Integer), 2, Renamed)),
            ("dateadd", "dateadd(t, n, unit)", "The date `n` units later, at most the month's end.", scalar(F::DateAdd, &[Time, Integer, Duration], &[], Always(T::Date), 1, Each)),
            ("getyear", "getyear(t)", "The year.", reading(F::GetYear, Time, T::Integer)),
            ("getmonth", "getmonth(t)", "The month, or a period's first month.", reading(F::GetMonth, Time, T::Integer)),
            ("dayofmonth", "dayofmonth(t)", "The day of the month, of a period's last day.", reading(F::DayOfMonth, Time, T::Integer)),
            ("dayofyear", "dayofyear(t)", "The day of the year, of a period's last day.", reading(F::DayOfYear, Time, T::Integer)),
            ("daytoyear", "daytoyear(days)", "A duration in years of 365 days, and days.", reading(F::DayToYear, Integer, T::Duration)),
            ("daytomonth", "daytomonth(days)", "A duration in months of 30 days, and days.", reading(F::DayToMonth, Integer, T::Duration)),
            ("yeartoday", "yeartoday(d)", "A duration in days.", reading(F::Days, Duration, T::Integer)),
            ("monthtoday", "monthtoday(d)", "A duration in days.", reading(F::Days, Duration, T::Integer)),
        ]),
        ("Sets", vec![
            ("union", "union(a, b, …)", "The points of any operand; the leftmost wins.", None),
            ("intersect", "intersect(a, b, …)", "The first operand's points whose key is in all.", None),
            ("setdiff", "setdiff(a, b)", "The points of `a` whose key is not in `b`.", None),
            ("symdiff", "symdiff(a, b)", "The points whose key is in just one.", None),
        ]),
        ("Aggregates, with `group by`, `group except`, `group all` and `having`, or with `over`", vec![
            ("count", "count(x?)", "The points, or a component's values that are not null.", None),
            ("min", "min(x)", "The least value.", None),
            ("max", "max(x)", "The greatest value.", None),
            ("median", "median(x)", "The middle value, or the mean of the middle two.", None),
            ("sum", "sum(x)", "The sum; null if there is no value.", None),
            ("avg", "avg(x)", "The mean.", None),
            ("stddev_pop", "stddev_pop(x)", "The population's standard deviation.", None),
            ("stddev_samp", "stddev_samp(x)", "The sample's standard deviation.", None),
            ("var_pop", "var_pop(x)", "The population's variance.", None),
            ("var_samp", "var_samp(x)", "The sample's variance.", None),
        ]),
        ("Analytics, with `over (partition … order by … window)`", vec![
            ("first_value", "first_value(x over (…))", "The value of the window's first point, even if null.", None),
            ("last_value", "last_value(x over (…))", "The value of the window's last point, even if null.", None),
            ("lag", "lag(x, offset?, default? over (…))", "The value of an earlier point.", None),
            ("lead", "lead(x, offset?, default? over (…))", "The value of a later point.", None),
            ("rank", "rank(over (…))", "The position in the order; ties share one and leave a gap.", None),
            ("ratio_to_report", "ratio_to_report(x over (…))", "The share of the partition's sum.", None),
        ]),
        ("Hierarchies and validation", vec![
            ("hierarchy", "hierarchy(ds, h condition … rule c mode input computed | all)", "Calculates the left item of each `=` rule.", None),
            ("check", "check(c errorcode … errorlevel … imbalance … all | invalid)", "Turns a Boolean data set into a validation result.", None),
            ("check_datapoint", "check_datapoint(ds, r components … invalid | all | all_measures)", "Applies each rule to each point.", None),
            ("check_hierarchy", "check_hierarchy(ds, h condition … rule c mode input invalid | all | all_measures)", "Checks each relation in each group.", None),
        ]),
        ("Clauses", vec![
            ("filter", "ds[filter c]", "The points where the condition is true.", None),
            ("calc", "ds[calc role? c := x, …]", "Adds or replaces components.", None),
            ("aggr", "ds[aggr role? c := sum(x), … group by … having …]", "One point for each group.", None),
            ("keep", "ds[keep c, …]", "The identifiers and these components.", None),
            ("drop", "ds[drop c, …]", "All but these components.", None),
            ("rename", "ds[rename a to b, …]", "Renames components, all at once.", None),
            ("pivot", "ds[pivot id, m]", "A measure for each value of an identifier.", None),
            ("unpivot", "ds[unpivot id, m]", "A point for each measure that is not null.", None),
            ("sub", "ds[sub id = v, …]", "The points with these identifier values, without those identifiers.", None),
        ]),
    ];
    let rows = chapters.into_iter().flat_map(|(chapter, rows)| rows.into_iter().map(move |row| (chapter, row)));
    rows.map(|(chapter, (name, syntax, summary, signature))| OperatorSpec { name, chapter, syntax, summary, signature }).collect()
}
