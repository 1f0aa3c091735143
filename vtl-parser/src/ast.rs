//! The syntax tree. One expression type serves scalars, components and data sets; analysis tells
//! them apart.
//!
//! Runs of operators, clauses and `else if` are flat lists, so the tree is only as deep as the
//! script's brackets.

use vtl_model::{Role, ScalarType, Span, Value};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Script {
    pub statements: Vec<Statement>,
    /// The span of each comment, with its delimiters.
    pub comments: Vec<Span>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    /// The name without quotes or escapes.
    pub text: String,
    /// Whether the name is quoted, and so must match in case too.
    pub quoted: bool,
    pub span: Span,
}

/// `name`, or `alias#name`.
#[derive(Clone, Debug, PartialEq)]
pub struct ComponentName {
    pub alias: Option<Name>,
    pub name: Name,
}

impl ComponentName {
    pub fn span(&self) -> Span {
        self.alias
            .as_ref()
            .map_or(self.name.span, |alias| alias.span.to(self.name.span))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Statement {
    pub kind: StatementKind,
    /// The span without the `;`.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StatementKind {
    Assignment {
        target: Name,
        persistent: bool,
        value: Expr,
    },
    Operator(OperatorDefinition),
    DatapointRuleset(DatapointRuleset),
    HierarchicalRuleset(HierarchicalRuleset),
    ViralPropagation(ViralPropagation),
    /// A statement with a syntax error. Its name is kept if it was read, so that its users get no
    /// error of their own.
    Invalid {
        name: Option<Name>,
    },
}

/// An expression. It is safe to clone, compare, print and drop at any depth.
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    /// Null, Boolean, Integer, String or Number, which is a double only if it has over 38 digits. A
    /// sign is `Unary`.
    Literal(Value),
    Name(Name),
    /// `_` in place of an argument.
    Omitted,
    Parenthesized(Box<Expr>),
    /// `{a, b}`: the right side of `in` or `not_in`, an argument, or a parameter's default.
    Set(Vec<Expr>),
    /// The operators as written; the last applies first.
    Unary {
        operators: Vec<(UnaryOperator, Span)>,
        operand: Box<Expr>,
    },
    /// Operators of one precedence level, applied from the left.
    Binary {
        first: Box<Expr>,
        rest: Vec<(BinaryOperator, Expr)>,
    },
    /// Clauses and `#name`, applied from the left. In a clause, `alias#name` also takes this form.
    Postfix {
        operand: Box<Expr>,
        steps: Vec<Step>,
    },
    /// `if`, with any `else if` that follows, or `case`. Each branch is a condition and a result.
    Conditional {
        is_case: bool,
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    /// Every operator, built in or defined, whose arguments are plain expressions: `substr`,
    /// `union`, `timeshift` and so on. The parser knows neither their names nor their arity.
    Call {
        name: Name,
        arguments: Vec<Expr>,
    },
    Cast {
        operand: Box<Expr>,
        target: TypeName,
        mask: Option<Box<Expr>>,
    },
    StringDistance {
        method: DistanceMethod,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    ExistsIn {
        left: Box<Expr>,
        right: Box<Expr>,
        retain: Option<bool>,
    },
    FillTimeSeries {
        operand: Box<Expr>,
        single: bool,
    },
    TimeAgg(Box<TimeAgg>),
    /// An aggregate without `over`. Only `count()` has no operand.
    Aggregate {
        function: AggregateFunction,
        operand: Option<Box<Expr>>,
        grouping: Box<Grouping>,
    },
    Analytic(Box<Analytic>),
    Join(Box<Join>),
    Check(Box<Check>),
    CheckDatapoint(Box<CheckDatapoint>),
    Hierarchy(Box<Hierarchy>),
    Eval(Box<Eval>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnaryOperator {
    Plus,
    Minus,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOperator {
    Multiply,
    Divide,
    Add,
    Subtract,
    Concat,
    Compare(Comparison),
    /// The right side is a `Set` or a `Name`.
    In,
    NotIn,
    And,
    Or,
    Xor,
}

pub use vtl_model::operators::{
    AggregateFunction, Comparison, DistanceMethod, HierarchyInput, HierarchyMode,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub kind: StepKind,
    /// The span with the brackets or the `#`.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StepKind {
    Member(Name),
    Clause(Clause),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Clause {
    Filter(Expr),
    /// Only in a join.
    Apply(Expr),
    Calc(Vec<Calculation>),
    Aggr(Vec<Calculation>, Grouping),
    Keep(Vec<ComponentName>),
    Drop(Vec<ComponentName>),
    Rename(Vec<(ComponentName, ComponentName)>),
    Sub(Vec<(ComponentName, Expr)>),
    Pivot {
        identifier: ComponentName,
        measure: ComponentName,
    },
    Unpivot {
        identifier: ComponentName,
        measure: ComponentName,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Calculation {
    pub role: Option<Role>,
    pub target: ComponentName,
    pub value: Expr,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Grouping {
    pub keys: GroupKeys,
    /// The expression of `group all`, or the `time_agg` after a list.
    pub conversion: Option<Expr>,
    pub having: Option<Expr>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum GroupKeys {
    #[default]
    None,
    By(Vec<ComponentName>),
    Except(Vec<ComponentName>),
    All,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TimeAgg {
    pub to: Expr,
    /// The source frequency. It is `None` if it is omitted or written as `_`.
    pub from: Option<Expr>,
    pub operand: Option<Expr>,
    /// True for `first`, and false for `last`.
    pub first: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AnalyticFunction {
    Aggregate(AggregateFunction),
    FirstValue,
    LastValue,
    Lag,
    Lead,
    Rank,
    RatioToReport,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Analytic {
    pub function: AnalyticFunction,
    /// The operand, then the offset and default of `lag` or `lead`. Empty for `rank` and
    /// `count(over ...)`.
    pub arguments: Vec<Expr>,
    pub partition: Partition,
    /// Each component, and whether it is `desc`.
    pub order: Vec<(ComponentName, bool)>,
    pub window: Option<Window>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Partition {
    Omitted,
    By(Vec<ComponentName>),
    Except(Vec<ComponentName>),
    ExceptAll,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// True for `range`, and false for `data points`.
    pub range: bool,
    pub from: Limit,
    pub to: Limit,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Limit {
    UnboundedPreceding,
    Preceding(Expr),
    Current,
    Following(Expr),
    UnboundedFollowing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    Cross,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    /// Each operand and its alias.
    pub operands: Vec<(Expr, Option<Name>)>,
    pub using: Vec<ComponentName>,
    /// Each `nvl(identifier, value)` after `using`.
    pub defaults: Vec<(ComponentName, Expr)>,
    /// The clauses, in the grammar's order: `filter`; `apply`, `calc` or `aggr`; `keep` or `drop`;
    /// `rename`.
    pub clauses: Vec<(Clause, Span)>,
}

/// The `errorcode` and `errorlevel` of a rule or a `check`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ErrorFields {
    pub code: Option<Expr>,
    pub level: Option<Expr>,
}

/// The output option of a validation or a `hierarchy`; the parser allows each only where it
/// belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    Invalid,
    All,
    AllMeasures,
    Computed,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub operand: Expr,
    pub error: ErrorFields,
    pub imbalance: Option<Expr>,
    pub output: Option<Output>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CheckDatapoint {
    pub operand: Expr,
    pub ruleset: Name,
    pub components: Vec<ComponentName>,
    pub output: Option<Output>,
}

/// `hierarchy` or `check_hierarchy`.
#[derive(Clone, Debug, PartialEq)]
pub struct Hierarchy {
    pub is_check: bool,
    pub operand: Expr,
    pub ruleset: Name,
    pub conditions: Vec<ComponentName>,
    pub rule: Option<ComponentName>,
    pub mode: Option<HierarchyMode>,
    pub input: Option<HierarchyInput>,
    pub output: Option<Output>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Eval {
    pub routine: Name,
    pub arguments: Vec<Expr>,
    pub language: Option<String>,
    pub returns: Option<Type>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OperatorDefinition {
    pub name: Name,
    pub parameters: Vec<Parameter>,
    pub returns: Option<Type>,
    pub body: Expr,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parameter {
    pub name: Name,
    pub data_type: Type,
    pub default: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TypeKind {
    Scalar(ScalarSpec),
    Set(Option<ScalarSpec>),
    Component(ComponentSpec),
    /// The constraints on the components. They are empty for a plain `dataset`.
    Dataset(Vec<(ComponentSpec, Multiplicity)>),
    Ruleset(RulesetSpec),
}

#[derive(Clone, Debug, PartialEq)]
pub enum TypeName {
    /// `scalar`.
    Any,
    Basic(ScalarType),
    /// A value domain or a set.
    Domain(Name),
}

#[derive(Clone, Debug, PartialEq)]
pub struct ScalarSpec {
    pub name: TypeName,
    /// A `Set` of the allowed values, or a condition on `value`.
    pub constraint: Option<Expr>,
    /// True for `null`, and false for `not null`.
    pub nullable: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ComponentSpec {
    /// The role, or `None` for the keyword `component`.
    pub role: Option<Role>,
    pub data_type: Option<ScalarSpec>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Multiplicity {
    Named(Name),
    /// `_`
    One,
    /// `_+`
    OneOrMore,
    /// `_*`
    Any,
}

#[derive(Clone, Debug, PartialEq)]
pub enum RulesetSpec {
    Any,
    Datapoint {
        on: Option<SignatureKind>,
        names: Vec<Name>,
    },
    Hierarchical {
        on: Option<SignatureKind>,
        rule: Option<Name>,
        conditions: Vec<Name>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignatureKind {
    ValueDomain,
    Variable,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignatureItem {
    pub name: Name,
    pub alias: Option<Name>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct DatapointRuleset {
    pub name: Name,
    pub on: SignatureKind,
    pub signature: Vec<SignatureItem>,
    pub rules: Vec<Rule<Expr>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct HierarchicalRuleset {
    pub name: Name,
    pub on: SignatureKind,
    pub conditions: Vec<SignatureItem>,
    pub rule: Name,
    pub rules: Vec<Rule<Relation>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule<Body> {
    pub name: Option<Name>,
    pub when: Option<Expr>,
    pub body: Body,
    pub error: ErrorFields,
    pub span: Span,
}

/// The body of a hierarchical rule. Code items keep their source text, such as `01` or `1.10`.
#[derive(Clone, Debug, PartialEq)]
pub struct Relation {
    pub left: Name,
    pub comparison: Comparison,
    pub right: Vec<Term>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub negative: bool,
    pub item: Name,
    pub condition: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ViralPropagation {
    pub name: Name,
    pub on: SignatureKind,
    pub target: Name,
    pub clauses: Vec<(PropagationClause, Span)>,
}

/// A clause of a viral propagation rule. Its literals include their sign.
#[derive(Clone, Debug, PartialEq)]
pub enum PropagationClause {
    /// The condition is an `or` of `and`s.
    When {
        name: Option<Name>,
        condition: Vec<Vec<(Value, Span)>>,
        result: (Value, Span),
    },
    Else((Value, Span)),
    /// `min`, `max`, `sum` or `avg`.
    Aggregate(AggregateFunction),
}
