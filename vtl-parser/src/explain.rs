//! Puts a failed parse into words.

use vtl_model::{Diagnostic, codes, names};

use crate::token::{Token, TokenCursor, TokenKind, TokenizedScript};
use crate::words;

pub(crate) const AN_EXPRESSION: &str = "an expression";
pub(crate) const AN_OPERATOR: &str = "an operator";
pub(crate) const A_COMPONENT: &str = "a component's name";
pub(crate) const A_DOMAIN: &str = "the name of a set or value domain";
pub(crate) const A_RULESET: &str = "a ruleset's name";
pub(crate) const A_STATEMENT: &str = "an assignment or a definition";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expected {
    /// A keyword or a symbol.
    Token(&'static str),
    /// A class of tokens, such as "a name".
    Class(&'static str),
}

pub(crate) struct ParseFailure<'a> {
    pub source: TokenizedScript<'a>,
    /// The first token of the statement or rule.
    pub start: usize,
    /// The token that does not fit.
    pub at: usize,
    pub expected: &'a [Expected],
    pub open_bracket: Option<usize>,
}

impl ParseFailure<'_> {
    pub fn explain(&self) -> Diagnostic {
        let found = self.place().token(0);
        let mut error = match found.kind {
            TokenKind::Unclosed => self.unclosed(found),
            TokenKind::Stray => stray(found).at(found.span(self.source.script)),
            _ => self.unexpected(found),
        };
        // A quote that was left out pairs all later ones wrongly, so the error shows far from its
        // cause.
        let spans_lines = |token: &&Token| {
            matches!(token.kind, TokenKind::String | TokenKind::Quoted) && token.text.contains('\n')
        };
        if let Some(quotation) = self
            .source
            .tokens
            .iter()
            .take(self.at + 1)
            .skip(self.start)
            .find(spans_lines)
        {
            let remark = "this quotation runs over several lines; is its closing quote missing?";
            error = error.with_label(quotation.span(self.source.script), remark);
        }
        error
    }

    fn place(&self) -> TokenCursor<'_> {
        self.source.at(self.at)
    }

    fn expects(&self, text: &str) -> bool {
        self.expected
            .iter()
            .any(|&(Expected::Token(expected) | Expected::Class(expected))| expected == text)
    }

    fn keywords(&self) -> impl Iterator<Item = &'static str> {
        let operators: &[&str] = if self.expects(AN_OPERATOR) {
            &["and", "or", "xor", "in", "not_in"]
        } else {
            &[]
        };
        let tokens = self.expected.iter().filter_map(|expected| match *expected {
            Expected::Token(text) => {
                Some(text).filter(|text| text.starts_with(char::is_alphabetic))
            }
            Expected::Class(_) => None,
        });
        tokens.chain(operators.iter().copied())
    }

    fn unclosed(&self, found: Token) -> Diagnostic {
        let (opener, message) = match found.text.chars().next() {
            Some('/') | None => (2, "this comment is never closed with `*/`"),
            Some(quote @ ('"' | '“' | '”')) => {
                (quote.len_utf8(), "this string has no closing `\"`")
            }
            Some(quote) => (quote.len_utf8(), "this quoted name has no closing `'`"),
        };
        let opener = Token {
            text: found.text.get(..opener).unwrap_or(found.text),
            ..found
        };
        Diagnostic::new(codes::BAD_TOKEN, message).at(opener.span(self.source.script))
    }

    fn unexpected(&self, found: Token) -> Diagnostic {
        let message = format!(
            "expected {}, but found {}",
            self.alternatives(),
            describe(found)
        );
        let mut error =
            Diagnostic::new(codes::UNEXPECTED_TOKEN, message).at(found.span(self.source.script));
        let cut_short =
            matches!(found.kind, TokenKind::End | TokenKind::Close) || found.text == ";";
        let closer_fits = [")", "]", "}"].iter().any(|closer| self.expects(closer));
        if let Some(open) = self.open_bracket.filter(|_| cut_short && closer_fits) {
            error = error.with_label(self.source.span(open, open), "this bracket is still open");
        }
        match self
            .slip()
            .map(String::from)
            .or_else(|| self.wrong_word())
            .or_else(|| self.wrong_callee())
            .or_else(|| self.missing_part())
        {
            Some(help) => error.with_help(help),
            None => error,
        }
    }

    fn alternatives(&self) -> String {
        let mut items = Vec::new();
        for expected in self.expected {
            let item = match expected {
                Expected::Token(text) => format!("`{text}`"),
                Expected::Class(class) => (*class).to_owned(),
            };
            if !items.contains(&item) {
                items.push(item);
            }
        }
        match items.split_last() {
            Some((last, [])) => last.clone(),
            Some((last, others)) => format!("{} or {last}", others.join(", ")),
            None => "something else".to_owned(),
        }
    }

    /// The help for a common slip, which comes from prose or from another language.
    fn slip(&self) -> Option<&'static str> {
        let place = self.place();
        let in_brackets = self.expects("]");
        Some(match (place.text(-1), place.text(0), place.text(1)) {
            (_, "is", "null") => "write `isnull(x)` for `x is null`",
            (_, "is", "not") => "write `not isnull(x)` for `x is not null`",
            (_, "not", "in") => "write `not_in` as one word",
            (_, "between", _) if self.expects(AN_OPERATOR) => "write `between(x, low, high)`",
            ("in" | "not_in", "(" | "[", _) => "a set takes braces: `x in {1, 2}`",
            ("=", "=", _) => "one `=` tests for equality",
            (_, "=", _) if self.expects(":=") => "`:=` assigns, and `=` compares",
            (
                "using" | "by" | "except" | "keep" | "drop" | "condition" | "components",
                "[" | "{" | "(",
                _,
            ) => "list the components without brackets: `Id_1, Id_2`",
            ("[", "apply", _) => "`apply` belongs in a join",
            ("[", _, ":=") => "a calculation starts with `calc`: `DS[calc Me := ...]`",
            ("[", _, "=" | "<>" | "<" | "<=" | ">" | ">=" | "in" | "not_in")
                if self.expects("filter") =>
            {
                "a condition starts with `filter`: `DS[filter Me > 0]`"
            }
            (_, ",", word) | (_, word, _) if in_brackets && words::starts_clause(word) => {
                "a pair of brackets holds one clause: `DS[filter ...][keep ...]`"
            }
            (",", word, _) if word == "using" || words::starts_join_clause(word) => {
                "remove the comma before it"
            }
            (_, "output", _) | (_, ",", "output") if self.expects("all") => {
                "write the option alone, without `output` or a comma: `check_datapoint(DS, rules invalid)`"
            }
            ("time_agg", "(", _) => {
                "write `group all time_agg(...)`, or put it after the list without a comma"
            }
            ("nvl", "(", _) => "`using` lists at least one key before its `nvl` defaults",
            (_, "group", _) if self.open_bracket.is_none() => {
                "the grouping goes inside the call: `sum(DS group by Id)`"
            }
            (_, "over", _) if place.text(-1) == ")" => {
                "`over` goes inside the call: `sum(Me over (order by Id))`"
            }
            (_, "end", next)
                if self.expects(AN_OPERATOR) && matches!(next, ";" | "," | ")" | "]" | "") =>
            {
                "`if` and `case` have no closing `end`"
            }
            ("case", _, _) if self.expects("when") => {
                "`case` has no selector: `case when x = 1 then ... else ...`"
            }
            _ if place.kind(0) == TokenKind::Close && self.open_bracket.is_none() => {
                "this bracket closes nothing"
            }
            (_, ")" | "}", _) if in_brackets => "the last bracket was opened with `[`",
            _ => return None,
        })
    }

    fn wrong_word(&self) -> Option<String> {
        let place = self.place();
        let found = place.token(0);
        let wants_name = self.expected.iter().any(|expected| match *expected {
            Expected::Class(class) => class.contains("name") || class.contains("code item"),
            Expected::Token(_) => false,
        });
        let used_as_name = matches!(
            place.text(1),
            ":=" | "=" | "<>" | "<" | "<=" | ">" | ">=" | "#" | "," | "]" | ")"
        );
        let ends_definition = found.text == "end" && place.is_name(1);
        if found.kind == TokenKind::Reserved
            && !ends_definition
            && (wants_name || used_as_name && !self.expects(AN_OPERATOR))
        {
            return Some(format!(
                "`{0}` is reserved; as a name it takes quotes: `'{0}'`",
                found.text
            ));
        }
        if found.kind == TokenKind::String && wants_name {
            return Some(
                "double quotes make a string; a name takes single quotes, or none".to_owned(),
            );
        }
        // A keyword in capitals is a name, so the error can lie a token after it.
        for word in [place.token(-1), found] {
            let lower = word.text.to_ascii_lowercase();
            let is_keyword = match word == found {
                true => self.keywords().any(|keyword| keyword == lower),
                false => matches!(lower.as_str(), "if" | "case" | "not" | "when" | "define"),
            };
            if word.kind == TokenKind::Word && lower != word.text && is_keyword {
                return Some(format!("keywords are in lower case: `{lower}`"));
            }
        }
        let is_misspelt =
            found.kind == TokenKind::Word && found.text.len() > 2 && !place.starts_assignment();
        let keyword = names::nearest(found.text, self.keywords())
            .filter(|word| is_misspelt && *word != found.text)?;
        Some(format!("did you mean `{keyword}`?"))
    }

    /// The help for a misspelt `inner_join` or `SUM`. It is read as a plain call, which then fails
    /// at its first keyword.
    fn wrong_callee(&self) -> Option<String> {
        let callee = self.source.at(self.open_bracket?).token(-1);
        let keyword_found = matches!(self.place().kind(0), TokenKind::Reserved | TokenKind::Word);
        let meant = names::nearest(callee.text, words::with_own_syntax())?;
        (keyword_found && callee.kind == TokenKind::Word && !words::is_contextual(callee.text))
            .then(|| format!("is `{}` meant to be `{meant}`?", callee.text))
    }

    fn missing_part(&self) -> Option<String> {
        let place = self.place();
        let starts_anew = place.starts_assignment() || self.source.starts_line(self.at);
        let help = if self.expects(";") && starts_anew && place.kind(0) != TokenKind::End {
            "is a `;` missing before it?"
        } else if self.expects("else") && self.expects(AN_OPERATOR) {
            "`if` and `case` always need an `else`"
        } else if self.expects("<-") {
            "a statement gives its result a name: `result := ...`"
        } else {
            return None;
        };
        Some(help.to_owned())
    }
}

fn describe(token: Token) -> String {
    const SHOWN: usize = 40;
    let shown: String = token
        .text
        .chars()
        .take(SHOWN)
        .take_while(|character| !character.is_control())
        .collect();
    let cut = if shown.len() < token.text.len() {
        "..."
    } else {
        ""
    };
    match token.kind {
        TokenKind::End => "the end of the script".to_owned(),
        _ => format!("`{shown}{cut}`"),
    }
}

fn stray(token: Token) -> Diagnostic {
    let character = token.text.chars().next().unwrap_or_default();
    let message = match character {
        '.' => "a number or a name cannot start with a dot".to_owned(),
        _ if character.is_ascii_graphic() || character.is_alphanumeric() => {
            format!("the character `{character}` is not allowed here")
        }
        _ => format!(
            "the character U+{:04X} is not allowed here",
            u32::from(character)
        ),
    };
    let help = match character {
        '.' if token.text.as_bytes().get(1).is_some_and(u8::is_ascii_digit) => {
            "write a 0 before the point"
        }
        '.' => "a name that does takes single quotes; to pick a component, write `DS#Me`",
        '!' => "write `<>` for `!=`, and `not` for `!`",
        '&' => "write `and`",
        '|' => "`||` joins strings, and `or` joins conditions",
        '%' => "write `mod(x, y)`",
        '^' => "write `power(x, y)`",
        '–' | '—' | '−' => "this dash is not the minus sign `-`",
        _ => "a name with such a character takes single quotes: `'unit price €'`",
    };
    Diagnostic::new(codes::BAD_TOKEN, message).with_help(help)
}
