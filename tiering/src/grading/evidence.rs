//! What the wait for one first touch says about a frame's rate.

/// A frame's first touch came after one time and by another, in seconds that the guest ran.
#[derive(Clone, Copy, Debug)]
pub(super) struct Evidence {
    pub(super) after: f64,
    pub(super) by: f64,
}

impl Evidence {
    /// Its probability, if accesses come at random at `rate`.
    fn likelihood(self, rate: f64) -> f64 {
        (-rate * self.after).exp() * -(-rate * (self.by - self.after)).exp_m1()
    }

    /// Where it falls among the waits to be expected at `rate`, from -0.5 for the shortest to 0.5.
    pub(super) fn residual(self, rate: f64) -> f32 {
        narrow(0.5 - (-rate * self.after).exp().midpoint((-rate * self.by).exp()))
    }

    /// The logarithm of a rate that would explain it.
    pub(super) fn log_rate(self) -> f32 {
        let wait = if self.by.is_finite() {
            self.after.midpoint(self.by)
        } else {
            4.0 * self.after
        };
        narrow(-wait.max(1e-10).ln())
    }

    /// Its probability under a belief of `mean` and `variance`, and the mean and the
    /// variance that the belief then has, by summing over a grid.
    pub(super) fn posterior(self, mean: f32, variance: f32) -> (f64, f32, f32) {
        let deviation = f64::from(variance).sqrt();
        let points: i32 = if variance > 0.5 { 14 } else { 5 };
        let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
        for z in (-points..=points).map(|point| 4.0 * f64::from(point) / f64::from(points)) {
            let offset = z * deviation;
            let weight = (-z * z / 2.0).exp() * self.likelihood((f64::from(mean) + offset).exp());
            total += weight;
            first += weight * offset;
            second += weight * offset * offset;
        }
        if total < 1e-200 {
            return (0.0, mean, variance);
        }
        let shift = first / total;
        // No single round can tell more than this, and a coarse grid must not pretend so.
        let least = (variance.recip() + 2.0).recip();
        (
            total,
            mean + narrow(shift),
            narrow(second / total - shift * shift).max(least),
        )
    }
}

#[expect(clippy::cast_possible_truncation, reason = "estimates need few digits")]
pub(super) fn narrow(value: f64) -> f32 {
    value as f32
}
