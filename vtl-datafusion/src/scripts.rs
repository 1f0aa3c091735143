use std::fmt;
use std::sync::Arc;

use vtl_model::Diagnostic;
use vtl_parser::ast;

use crate::engine::Script;

/// The name of a query's result, if it is a bare expression.
const QUERY_RESULT: &str = "result";

/// Texts of VTL that are compiled as one program. A single text converts to it.
#[derive(Clone)]
pub struct Scripts(Arc<Parsed>);

struct Parsed {
    scripts: Vec<Script>,
    trees: Vec<ast::Script>,
    errors: Vec<Diagnostic>,
}

impl Scripts {
    /// Takes each text with the name that messages call it by. [`Span::script`](crate::Span) is a position among them.
    pub fn new(scripts: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>) -> Self {
        Self::parse(
            scripts
                .into_iter()
                .map(|(name, text)| Script { name: name.into(), text: text.into(), is_query: false })
                .collect(),
        )
    }
}

#[doc(hidden)]
impl Scripts {
    pub fn parse(scripts: Vec<Script>) -> Self {
        let parse = |(script, index): (&Script, u32)| match script.is_query {
            true => vtl_parser::parse_query(&script.text, index, QUERY_RESULT),
            false => vtl_parser::parse(&script.text, index),
        };
        let (trees, errors): (Vec<_>, Vec<_>) =
            scripts.iter().zip(0..).map(parse).map(|parsed| (parsed.script, parsed.errors)).unzip();
        Self(Arc::new(Parsed { scripts, trees, errors: errors.concat() }))
    }

    pub fn texts(&self) -> &[Script] {
        &self.0.scripts
    }

    pub fn trees(&self) -> &[ast::Script] {
        &self.0.trees
    }

    pub fn syntax_errors(&self) -> &[Diagnostic] {
        &self.0.errors
    }
}

impl From<&str> for Scripts {
    fn from(text: &str) -> Self {
        Self::new([("script", text)])
    }
}

impl From<&String> for Scripts {
    fn from(text: &String) -> Self {
        text.as_str().into()
    }
}

impl From<String> for Scripts {
    fn from(text: String) -> Self {
        Self::new([("script", text)])
    }
}

impl fmt::Debug for Scripts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.texts().iter().map(|script| &script.name)).finish()
    }
}
