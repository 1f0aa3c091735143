//! Each reduction is written once, as a fold. This module derives grouping, partial states and
//! sliding windows from that.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, LargeBinaryBuilder};
use arrow::buffer::BooleanBuffer;
use arrow::error::ArrowError;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Reducer;
use crate::call::{ArrayOperand, KernelResult};
use crate::fault::{KernelError, ValueError};

/// Ranges of rows whose starts and ends never move back.
pub type Frames = [(u32, u32)];

pub trait Fold: Send + Sync + Sized + 'static {
    /// The state of a group. The default is that of a group without values.
    type State: Clone + Default + Send + Sync + Serialize + DeserializeOwned;
    type Output;

    /// A function that adds one of the operand's rows to a state.
    fn adder<'a>(
        &'a self,
        values: &'a ArrayOperand,
    ) -> Result<impl Fn(&mut Self::State, usize) + 'a, ArrowError>;
    fn merge(&self, state: &mut Self::State, other: &Self::State);
    fn result(&self, state: &mut Self::State) -> Result<Option<Self::Output>, ValueError>;
    fn array(&self, results: Vec<Option<Self::Output>>) -> KernelResult;

    /// Whether the adder gets null rows too.
    fn sees_nulls(&self) -> bool {
        false
    }

    /// The result of each frame.
    ///
    /// Old rows are never subtracted, which would lose digits. The frame's front is kept as states
    /// of its suffixes, and is rebuilt when it runs out, so each row is added twice at most.
    fn slide(&self, values: &ArrayOperand, frames: &Frames) -> KernelResult {
        let adder = self.adder(values)?;
        let add = |state: &mut Self::State, row: usize| {
            if self.sees_nulls() || !values.is_null(row) {
                adder(state, row);
            }
        };
        let mut suffixes: Vec<Self::State> = Vec::new();
        let mut back = Self::State::default();
        // `back` holds the rows from `split` to `reached`, and `suffixes[n]` the `n + 1` rows
        // before `split`.
        let mut split = 0;
        let mut reached = 0;
        let mut results = Vec::with_capacity(frames.len());
        for (row, &(start, end)) in frames.iter().enumerate() {
            let start = start as usize;
            let end = end as usize;
            if start > split {
                split = reached.max(start);
                back = Self::State::default();
                let mut suffix = Self::State::default();
                suffixes.clear();
                suffixes.extend((start..split).rev().map(|row| {
                    add(&mut suffix, row);
                    suffix.clone()
                }));
                reached = split;
            }
            (reached..end).for_each(|row| add(&mut back, row));
            reached = reached.max(end);
            let mut state = back.clone();
            if start < split {
                self.merge(&mut state, &suffixes[split - start - 1]);
            }
            results.push(self.result(&mut state).map_err(|problem| problem.at(row))?);
        }
        self.array(results)
    }
}

/// A fold of any type.
#[derive(Clone)]
pub struct Method(Arc<dyn AnyFold>);

trait AnyFold: Send + Sync {
    fn start(self: Arc<Self>) -> Box<dyn Reducer>;
    fn slide_over(&self, values: &ArrayOperand, frames: &Frames) -> KernelResult;
}

impl<F: Fold> AnyFold for F {
    fn start(self: Arc<Self>) -> Box<dyn Reducer> {
        Box::new(GroupStates {
            fold: self,
            states: Vec::new(),
        })
    }

    fn slide_over(&self, values: &ArrayOperand, frames: &Frames) -> KernelResult {
        self.slide(values, frames)
    }
}

impl Method {
    pub(super) fn new(fold: impl Fold) -> Self {
        Self(Arc::new(fold))
    }

    pub fn start(&self) -> Box<dyn Reducer> {
        self.0.clone().start()
    }

    pub fn slide(&self, values: &ArrayOperand, frames: &Frames) -> KernelResult {
        self.0.slide_over(values, frames)
    }
}

impl fmt::Debug for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Method")
    }
}

struct GroupStates<F: Fold> {
    fold: Arc<F>,
    states: Vec<F::State>,
}

impl<F: Fold> GroupStates<F> {
    fn grow(&mut self, count: usize) {
        if count > self.states.len() {
            self.states.resize_with(count, F::State::default);
        }
    }

    fn take(&mut self, count: usize) -> Vec<F::State> {
        self.grow(count);
        let rest = self.states.split_off(count);
        std::mem::replace(&mut self.states, rest)
    }
}

fn codec_fault(error: postcard::Error) -> KernelError {
    ArrowError::ComputeError(format!("an aggregate's state is unreadable: {error}")).into()
}

impl<F: Fold> Reducer for GroupStates<F> {
    fn update(
        &mut self,
        values: &ArrayOperand,
        present: Option<&BooleanBuffer>,
        groups: &[u32],
        count: usize,
    ) -> Result<(), ArrowError> {
        self.grow(count);
        let known = values
            .nulls(groups.len())
            .filter(|_| !self.fold.sees_nulls())
            .map(|nulls| nulls.into_inner());
        let add = self.fold.adder(values)?;
        let states = &mut self.states[..];
        let mut add_run = |start: usize, end: usize| {
            for (row, &group) in (start..end).zip(&groups[start..end]) {
                add(&mut states[group as usize], row);
            }
        };
        match (known, present) {
            (None, None) => add_run(0, groups.len()),
            (Some(known), Some(present)) => (&known & present)
                .set_slices()
                .for_each(|(start, end)| add_run(start, end)),
            (known, present) => known
                .as_ref()
                .or(present)
                .into_iter()
                .flat_map(BooleanBuffer::set_slices)
                .for_each(|(start, end)| add_run(start, end)),
        }
        Ok(())
    }

    fn merge(
        &mut self,
        states: &ArrayRef,
        groups: &[u32],
        count: usize,
    ) -> Result<(), KernelError> {
        self.grow(count);
        for (bytes, &group) in states.as_binary::<i64>().iter().zip(groups) {
            if let Some(bytes) = bytes {
                self.fold.merge(
                    &mut self.states[group as usize],
                    &postcard::from_bytes(bytes).map_err(codec_fault)?,
                );
            }
        }
        Ok(())
    }

    fn take_states(&mut self, count: usize) -> KernelResult {
        let mut builder = LargeBinaryBuilder::with_capacity(count, count * 8);
        let mut bytes = Vec::new();
        for state in self.take(count) {
            bytes.clear();
            bytes = postcard::to_extend(&state, bytes).map_err(codec_fault)?;
            builder.append_value(&bytes);
        }
        Ok(Arc::new(builder.finish()))
    }

    fn take_results(&mut self, count: usize) -> KernelResult {
        let mut results = Vec::with_capacity(count);
        for (group, state) in self.take(count).iter_mut().enumerate() {
            results.push(
                self.fold
                    .result(state)
                    .map_err(|problem| problem.at(group))?,
            );
        }
        self.fold.array(results)
    }

    fn bytes(&self) -> usize {
        self.states.capacity() * size_of::<F::State>()
    }
}
