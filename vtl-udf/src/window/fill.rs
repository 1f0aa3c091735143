//! The kernel of `fill_time_series`.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, BooleanBufferBuilder, Int32Array, Int64Array};
use arrow::datatypes::DataType;
use vtl_arrow::Groups;
use vtl_model::Value;
use vtl_model::time::{Interval, Moment, Spacing};

use super::list_array;
use super::order::PartitionOrder;
use crate::call::{ArrayOperand, KernelCall, KernelResult};
use crate::fault::ValueError;
use crate::scalar::{Moments, spacing_at};

/// The points that one call may give, so that a wide span over many series is refused before memory
/// runs out.
const MOST_POINTS: usize = 1 << 28;

/// The time values of one frequency that overlap a span, in order.
struct ExpectedTimes {
    spacing: Option<Spacing>,
    span: Interval,
    moments: Vec<Moment>,
}

impl ExpectedTimes {
    fn around(anchor: Moment, spacing: Option<Spacing>, span: Interval) -> Self {
        let steps =
            |direction: i64| (1..).map_while(move |count| anchor.shift(count * direction, spacing));
        let mut moments: Vec<Moment> = steps(-1)
            .take_while(|moment| moment.end() >= span.start())
            .collect();
        moments.reverse();
        moments.push(anchor);
        moments.extend(steps(1).take_while(|moment| moment.start() <= span.end()));
        Self {
            spacing,
            span,
            moments,
        }
    }

    /// The times within a span, if they are also those of a series that contains `anchor`.
    fn within(
        &self,
        anchor: Moment,
        spacing: Option<Spacing>,
        span: Interval,
    ) -> Option<&[Moment]> {
        let covers = self.spacing == spacing
            && self.span.start() <= span.start()
            && span.end() <= self.span.end();
        // Without a fixed day of the month, where a Date leads depends on the date itself.
        let is_regular = spacing.is_none_or(|spacing| {
            spacing.day_of_month.is_some() || spacing.frequency.months().is_none()
        });
        (covers && is_regular && self.moments.binary_search(&anchor).is_ok())
            .then(|| self.overlapping(span))
    }

    fn overlapping(&self, span: Interval) -> &[Moment] {
        let moments = &self.moments[..self
            .moments
            .partition_point(|moment| moment.start() <= span.end())];
        if span == self.span {
            moments
        } else {
            &moments[moments.partition_point(|moment| moment.end() < span.start())..]
        }
    }
}

/// The span that every series is filled over, unless each has its own.
fn whole_span(operands: &[ArrayOperand]) -> Option<Interval> {
    match operands[1].value(0) {
        Value::Time(span) => Some(span),
        _ => None,
    }
}

/// Roughly how many points each series has once it is filled.
pub fn most_points(operands: &[ArrayOperand], groups: &Groups) -> Vec<usize> {
    let moments = Moments::of(&operands[0]);
    let spans = match whole_span(operands) {
        Some(span) => vec![(span.start().0, span.end().0); groups.count],
        None => {
            let mut spans = vec![(i32::MAX, i32::MIN); groups.count];
            for (row, &group) in groups.ids.iter().enumerate() {
                let (day, (first, last)) = (moments.get(row).start().0, &mut spans[group as usize]);
                (*first, *last) = (day.min(*first), day.max(*last));
            }
            spans
        }
    };
    let points = |((first, last), row): ((i32, i32), u32)| {
        let step = match moments.get(row as usize) {
            Moment::Period(period) => period.frequency().days(),
            Moment::Interval(interval) => interval.days(),
            Moment::Date(_) => spacing_at(&operands[2], &operands[3], row as usize)
                .map_or(1, |spacing| spacing.frequency.days()),
        };
        (i64::from(last - first) / step.max(1)) as usize + 1
    };
    spans
        .into_iter()
        .zip(groups.first_rows())
        .map(points)
        .collect()
}

pub fn evaluate(call: &KernelCall, groups: &Groups) -> KernelResult {
    let order = PartitionOrder::new(groups, [(&call.operands[0], false)])?;
    let moments = Moments::of(&call.operands[0]);
    let whole_span = whole_span(&call.operands);
    let mut sources = Vec::with_capacity(call.rows);
    let mut times = Vec::with_capacity(call.rows);
    let mut existed = BooleanBufferBuilder::new(call.rows);
    let mut calendars: Vec<ExpectedTimes> = Vec::new();
    for places in order.partitions() {
        let rows = &order.rows[places.start as usize..places.end as usize];
        let first = moments.get(rows[0] as usize);
        let last = moments.get(rows[rows.len() - 1] as usize);
        let span = whole_span.unwrap_or_else(|| Interval::new(first.start(), last.end()));
        let spacing = spacing_at(&call.operands[2], &call.operands[3], rows[0] as usize);
        if matches!(first, Moment::Date(_)) && spacing.is_none() && span.days() > 1 {
            return Err(ValueError::NoFrequency.at(rows[0] as usize));
        }
        let known = calendars
            .iter()
            .rposition(|calendar| calendar.within(first, spacing, span).is_some());
        if known.is_none() {
            const REMEMBERED: usize = 8;
            calendars.drain(..calendars.len().saturating_sub(REMEMBERED));
            calendars.push(ExpectedTimes::around(first, spacing, span));
        }
        let mut expected = calendars[known.unwrap_or(calendars.len() - 1)].overlapping(span);
        if sources.len() + expected.len() > MOST_POINTS {
            return Err(ValueError::SeriesTooLong.at(rows[0] as usize));
        }

        let mut emit = |source: u32, moment: Moment, exists: bool| {
            sources.push(source);
            times.push(Moments::encode(moment, &call.result.arrow));
            existed.append(exists);
        };
        for &row in rows {
            let own = moments.get(row as usize);
            while let Some((&next, rest)) = expected
                .split_first()
                .filter(|(next, _)| next.start() <= own.start())
            {
                if next.start() < own.start() {
                    emit(row, next, false);
                }
                expected = rest;
            }
            emit(row, own, true);
        }
        expected
            .iter()
            .for_each(|&moment| emit(rows[rows.len() - 1], moment, false));
    }
    let times: ArrayRef = match call.result.arrow {
        DataType::Int32 | DataType::Date32 => Arc::new(Int32Array::from_iter_values(
            times.into_iter().map(|time| time as i32),
        )),
        _ => Arc::new(Int64Array::from(times)),
    };
    list_array(
        sources,
        vec![
            arrow::compute::cast(&times, &call.result.arrow)?,
            Arc::new(BooleanArray::new(existed.finish(), None)),
        ],
        call.rows,
    )
}
