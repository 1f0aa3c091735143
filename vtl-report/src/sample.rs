//! Chooses the points of a rule that get listed: the new ones, then those with the largest imbalance,
//! and then the first by key. So a report is the same in whatever order the points come.

use std::cmp::Ordering;

use vtl_model::Value;

use crate::{Point, Standing};

/// The most failed points that a report lists for one rule.
pub(crate) const MOST_LISTED: usize = 200;

#[derive(Clone, Default)]
pub(crate) struct PointSample {
    /// The points, in the order in which they are listed.
    points: Vec<Point>,
}

impl PointSample {
    pub fn offer(
        &mut self,
        is_new: bool,
        imbalance: &Value,
        key: &[Value],
        point: impl FnOnce() -> Point,
    ) {
        let size = |imbalance: &Value| imbalance.as_f64().map_or(-1.0, f64::abs);
        let own_size = size(imbalance);
        let precedes = |other: &Point| {
            let by_key = || {
                other
                    .key
                    .iter()
                    .zip(key)
                    .map(|(a, b)| order(a, b))
                    .find(|order| order.is_ne())
            };
            is_new
                .cmp(&(other.standing == Standing::New))
                .then(own_size.total_cmp(&size(&other.imbalance)))
                .then_with(|| by_key().unwrap_or(Ordering::Equal))
                .is_le()
        };
        if self.points.len() == MOST_LISTED {
            if self.points.last().is_some_and(precedes) {
                return;
            }
            self.points.pop();
        }
        self.points
            .insert(self.points.partition_point(precedes), point());
    }

    pub fn first(&self, most: usize) -> &[Point] {
        &self.points[..most.min(self.points.len())]
    }

    pub fn points_mut(&mut self) -> impl Iterator<Item = &mut Point> {
        self.points.iter_mut()
    }
}

/// A total order, also of values of several types.
pub(crate) fn order(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| Some(value.data_type()).filter(|data_type| !data_type.is_numeric());
    rank(a)
        .cmp(&rank(b))
        .then_with(|| a.compare(b).unwrap_or(Ordering::Equal))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_imbalances_stay_in_any_order_of_arrival() {
        let mut sample = PointSample::default();
        for id in (0..1000).map(|step| step * 37 % 1000) {
            // 998 and 999 have the imbalances 499 and -499.
            let key = vec![Value::Integer(id)];
            let imbalance = Value::Integer(id / 2 * (1 - id % 2 * 2));
            let errorcode = Value::Null;
            let errorlevel = Value::Null;
            let point = Point {
                key: key.clone(),
                imbalance: imbalance.clone(),
                errorcode,
                errorlevel,
                values: vec![],
                standing: Standing::Failed,
                after_fault: false,
            };
            sample.offer(false, &imbalance, &key, || point);
        }
        let listed: Vec<&Value> = sample
            .first(usize::MAX)
            .iter()
            .map(|point| &point.key[0])
            .collect();
        assert_eq!(listed.len(), MOST_LISTED);
        assert_eq!(
            [listed[0], listed[1], listed[2], listed[199]],
            [998, 999, 996, 801].map(Value::Integer).each_ref()
        );
    }
}
