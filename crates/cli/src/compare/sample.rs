//! Repeated measurements, and what can be said from them without assuming a distribution.

use std::time::Duration;

/// The confidence that an interval has, given six measurements or more.
const CONFIDENCE: f64 = 0.95;

/// One measurement a round.
#[derive(Clone, Debug, Default)]
pub struct Sample(Vec<f64>);

/// A median, with an interval that holds the true median.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The middle of the sample.
    pub median: f64,
    /// The interval's lower end.
    pub low: f64,
    /// The interval's upper end.
    pub high: f64,
    /// The chance that such an interval is right: 0 for a single measurement.
    pub confidence: f64,
}

impl FromIterator<f64> for Sample {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}

impl Sample {
    pub(super) fn push(&mut self, value: u64) {
        self.0.push(value as f64);
    }

    pub(super) fn push_time(&mut self, time: Duration) {
        self.0.push(time.as_nanos() as f64);
    }

    /// The measurements, in the order that they were taken.
    pub fn values(&self) -> &[f64] {
        &self.0
    }

    /// The ratio to `baseline` in each round. Pairing cancels slow drifts in the machine's speed.
    ///
    /// Where either is zero, one is added to both, so that a geometric mean exists.
    pub fn ratios_to(&self, baseline: &Self) -> Self {
        let ratio = |(&value, &base): (&f64, &f64)| match value == 0.0 || base == 0.0 {
            true => (value + 1.0) / (base + 1.0),
            false => value / base,
        };
        self.0.iter().zip(&baseline.0).map(ratio).collect()
    }

    /// The median and the sign test's interval, or `None` if nothing was measured.
    pub fn estimate(&self) -> Option<Estimate> {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len().checked_sub(1)?;
        let (outliers, confidence) = outliers(sorted.len());
        let median = (sorted[last / 2] + sorted[last.div_ceil(2)]) / 2.0;
        Some(Estimate { median, low: sorted[outliers], high: sorted[last - outliers], confidence })
    }
}

/// How many of `count` measurements an interval leaves out at each end, and its confidence. It
/// misses the median if no more than that many fall on one side, as in tossing `count` coins.
fn outliers(count: usize) -> (usize, f64) {
    // In logarithms, since 2 to the power of -count may be too small for a float.
    let mut log_chance = -(count as f64) * 2f64.ln();
    let mut best = (0, 1.0 - 2.0 * log_chance.exp());
    for outliers in 1..count / 2 {
        log_chance += ((count - outliers + 1) as f64 / outliers as f64).ln();
        let confidence = best.1 - 2.0 * log_chance.exp();
        if confidence < CONFIDENCE {
            break;
        }
        best = (outliers, confidence);
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_binomial_distribution() {
        let cases =
            [(1, 1, 0.0), (3, 1, 0.75), (6, 1, 0.96875), (11, 2, 0.98828), (100, 40, 0.9648)];
        for (count, rank, confidence) in cases {
            let estimate = (1..=count).rev().map(f64::from).collect::<Sample>().estimate().unwrap();
            assert_eq!(estimate.median, f64::from(count + 1) / 2.0);
            assert_eq!((estimate.low, estimate.high), (rank.into(), (count + 1 - rank).into()));
            assert!((estimate.confidence - confidence).abs() < 1e-4, "{estimate:?}");
        }
        assert_eq!(Sample::default().estimate(), None);
    }

    #[test]
    fn ratios_pair_the_rounds_and_survive_zeros() {
        let ours = Sample(vec![1.0, 30.0, 0.0, 4.0]);
        assert_eq!(ours.ratios_to(&Sample(vec![2.0, 10.0, 0.0, 0.0])).0, [0.5, 3.0, 1.0, 5.0]);
    }
}
