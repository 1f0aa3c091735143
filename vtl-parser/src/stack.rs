//! Keeps deep trees from overflowing the stack. Every cycle in the tree passes through [`Expr`].

use std::fmt;

use crate::ast::{Expr, ExprKind};

/// Runs one level of a recursion, on a new stack if this one is nearly full.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, level)
}

impl Drop for Expr {
    fn drop(&mut self) {
        if !matches!(
            self.kind,
            ExprKind::Literal(_) | ExprKind::Name(_) | ExprKind::Omitted
        ) {
            with_stack(|| self.kind = ExprKind::Omitted);
        }
    }
}

impl Clone for Expr {
    fn clone(&self) -> Self {
        with_stack(|| Self {
            kind: self.kind.clone(),
            span: self.span,
        })
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.span == other.span && with_stack(|| self.kind == other.kind)
    }
}

impl fmt::Debug for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_stack(|| {
            f.debug_struct("Expr")
                .field("kind", &self.kind)
                .field("span", &self.span)
                .finish()
        })
    }
}
