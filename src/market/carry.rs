//! What takes a spot to one expiry: its forward and its discount factor.

use serde::Serialize;

/// Where a forward or a rate came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Given,
    DividendYield,
    Parity,
    /// Nothing gave it, so the rate or yield was taken as zero.
    Assumed,
    /// The mark that it was priced from remembers it.
    Mark,
    /// The model's own VIX future.
    Model,
}

/// The spot, forward and rate of one expiry. Its fields are private, so that the discount factor always fits the rate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Carry {
    spot: f64,
    forward: f64,
    rate: f64,
    discount: f64,
    forward_source: Source,
    rate_source: Source,
}

impl Carry {
    /// The carry with a rate and a dividend yield that are assumed to be zero.
    pub fn none(spot: f64) -> Self {
        Self {
            spot,
            forward: spot,
            rate: 0.0,
            discount: 1.0,
            forward_source: Source::Assumed,
            rate_source: Source::Assumed,
        }
    }

    /// The level of the underlying now.
    pub fn spot(self) -> f64 {
        self.spot
    }

    /// The level of the underlying for delivery at the expiry. On VIX it is the future.
    pub fn forward(self) -> f64 {
        self.forward
    }

    /// The interest rate, annual and continuously compounded.
    pub fn rate(self) -> f64 {
        self.rate
    }

    /// The discount factor: what a payment of 1 at the expiry is worth now.
    pub fn discount(self) -> f64 {
        self.discount
    }

    /// Where the forward came from.
    pub fn forward_source(self) -> Source {
        self.forward_source
    }

    /// Where the rate came from.
    pub fn rate_source(self) -> Source {
        self.rate_source
    }

    /// The log growth from spot to forward, ln(forward/spot).
    pub fn log_growth(self) -> f64 {
        (self.forward / self.spot).ln()
    }

    /// The same carry with another rate over `years`, and the forward held.
    pub fn with_rate(self, rate: f64, years: f64, rate_source: Source) -> Self {
        Self { rate, discount: (-rate * years).exp(), rate_source, ..self }
    }

    /// The same carry with another forward.
    pub fn with_forward(self, forward: f64, forward_source: Source) -> Self {
        Self { forward, forward_source, ..self }
    }

    /// The same carry with another spot, and the forward held.
    pub fn with_spot(self, spot: f64) -> Self {
        Self { spot, ..self }
    }

    /// The carry after the spot has been multiplied by `factor`. The forward moves in proportion.
    pub fn moved(self, factor: f64) -> Self {
        Self { spot: self.spot * factor, forward: self.forward * factor, ..self }
    }

    /// The carry once `years` have run down to `years_left`, with the spot, the rate and the yield held.
    pub fn shortened(self, years: f64, years_left: f64) -> Self {
        if years_left <= 0.0 {
            return Self { forward: self.spot, rate: 0.0, discount: 1.0, ..self };
        }
        let forward = self.spot * (self.forward / self.spot).powf(years_left / years);
        Self { forward, ..self.with_rate(self.rate, years_left, self.rate_source) }
    }
}
