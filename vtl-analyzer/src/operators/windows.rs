//! Gathers analytic calls into as few nodes as possible.
//!
//! A node repeats all components of its input, so a node for each of thousands of measures would
//! cost the square of their number.

use vtl_model::{Analytic, FrameUnit, ScalarType, Span, WindowFunction};

use super::frames::Frame;
use crate::analyzer::Analyzer;
use crate::ir::{ExprId, NodeId, Op};

/// A node, and the calls over one partition that are yet to be added to it.
pub(crate) struct PendingWindows {
    pub node: NodeId,
    /// How many calls have been made, with those that the node has already.
    pub count: usize,
    partition: Vec<ExprId>,
    calls: Vec<(WindowFunction, Span, ScalarType)>,
    arguments: Vec<ExprId>,
}

impl PendingWindows {
    pub fn on(node: NodeId) -> Self {
        Self {
            node,
            count: 0,
            partition: vec![],
            calls: vec![],
            arguments: vec![],
        }
    }
}

impl Analyzer<'_> {
    /// Extends `node` with a column for an analytic function, and returns that column.
    pub(crate) fn over(
        &mut self,
        node: &mut NodeId,
        frame: &Frame,
        function: Analytic,
        operand: ExprId,
        data_type: ScalarType,
        span: Span,
    ) -> ExprId {
        let mut windows = PendingWindows::on(*node);
        let column = self.add_window(&mut windows, frame, function, operand, data_type, span);
        *node = self.windowed(&mut windows);
        column
    }

    /// Adds a call, and returns the column that it has in the node that [`Self::windowed`] gives.
    pub(crate) fn add_window(
        &mut self,
        windows: &mut PendingWindows,
        frame: &Frame,
        function: Analytic,
        operand: ExprId,
        data_type: ScalarType,
        span: Span,
    ) -> ExprId {
        let unordered = frame.limits == [None, None] && matches!(function, Analytic::Reduce(_));
        let order = if unordered { &[][..] } else { &frame.order };
        let [from, to] = frame
            .limits
            .map(|limit| limit.unwrap_or_else(|| self.program.null(ScalarType::Integer)));
        let default = frame
            .default
            .unwrap_or_else(|| self.program.null(data_type));
        let arguments: Vec<ExprId> = [operand, default, from, to]
            .into_iter()
            .chain(order.iter().map(|key| key.0))
            .collect();
        let function = WindowFunction::Analytic {
            function,
            extent: if unordered {
                FrameUnit::Points
            } else {
                frame.extent
            },
            descending: order.iter().map(|key| key.1).collect(),
            tie_breakers: frame.tie_breakers.min(order.len()),
        };

        // An operator's parameter can bring the value of one call into the operand of another.
        let width = self.program.components(windows.node).len();
        let is_pending = |part| self.program.as_column(part).is_some_and(|at| at >= width);
        if windows.partition != frame.partition
            || self
                .program
                .reachable(&arguments)
                .into_iter()
                .any(is_pending)
        {
            self.windowed(windows);
            windows.partition.clone_from(&frame.partition);
        }
        let position = self.program.components(windows.node).len() + windows.calls.len();
        windows.count += 1;
        windows.calls.push((function, span, data_type));
        windows.arguments.extend(arguments);
        self.program.column(position, data_type)
    }

    /// The node with a column for each call so far.
    pub(crate) fn windowed(&mut self, windows: &mut PendingWindows) -> NodeId {
        let calls = std::mem::take(&mut windows.calls);
        let (function, span) = match &calls[..] {
            [] => return windows.node,
            [(only, span, _)] => (only.clone(), *span),
            [(_, first, _), ..] => {
                let call = |(function, span, _): &(WindowFunction, Span, _)| {
                    (function.clone(), Some(*span).filter(|span| span != first))
                };
                (
                    WindowFunction::Several(calls.iter().map(call).collect()),
                    *first,
                )
            }
        };
        let op = Op::Window {
            input: windows.node,
            partition: windows.partition.clone(),
            function,
            arguments: std::mem::take(&mut windows.arguments),
        };
        let types: Vec<ScalarType> = calls.iter().map(|call| call.2).collect();
        windows.node = self.program.extend(op, &types, span).0;
        windows.node
    }
}
