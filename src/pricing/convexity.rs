//! The test that prices come from a distribution: calls are convex in the strike.

/// A call's strike and price, in units of the forward, from the out-of-the-money time value.
pub fn call(log_strike: f64, time_value: f64) -> (f64, f64) {
    let strike = log_strike.exp();
    (strike, time_value + (1.0 - strike).max(0.0))
}

/// The furthest that a call lies above the convex hull of the rest, in units of its strike's `slack`.
///
/// Comparing neighbours alone would miss a bulge that is spread over many close strikes.
pub fn bulge(calls: &mut [(f64, f64)], slack: impl Fn(f64) -> f64) -> f64 {
    calls.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let above = |point: (f64, f64), left: (f64, f64), right: (f64, f64)| {
        let share = if right.0 > left.0 { (point.0 - left.0) / (right.0 - left.0) } else { 0.0 };
        point.1 - left.1 - share * (right.1 - left.1)
    };
    let mut hull: Vec<usize> = Vec::with_capacity(calls.len());
    for (index, &call) in calls.iter().enumerate() {
        while matches!(hull[..], [.., left, middle] if above(calls[middle], calls[left], call) > 0.0) {
            hull.pop();
        }
        hull.push(index);
    }
    let calls = &*calls;
    let between = |ends: &[usize]| {
        let left = calls[ends[0]];
        let right = calls[ends[1]];
        let slack = &slack;
        calls[ends[0] + 1..ends[1]].iter().map(move |&point| above(point, left, right) / slack(point.0))
    };
    hull.windows(2).flat_map(between).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bulge_is_found_however_close_the_strikes() {
        let curve = |bend: f64| {
            (0..2000).map(|i| f64::from(i) / 2000.0).map(|k| (k, 1.0 - k + bend * k * k)).collect::<Vec<_>>()
        };
        assert!(bulge(&mut curve(1e-6), |_| 1e-9) <= 1.0);
        assert!(bulge(&mut curve(-1e-6), |_| 1e-9) > 1.0);
    }
}
