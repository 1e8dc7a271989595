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

impl Source {
    /// Whether such a forward is the spot grown at some yield, so that a cash dividend lowers it.
    pub fn is_grown_from_spot(self) -> bool {
        matches!(self, Self::DividendYield | Self::Assumed | Self::Mark)
    }
}

/// The spot, forward and rate of one expiry. Its fields are private, so that the discount factor always fits the rate.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Carry {
    spot: f64,
    escrow: f64,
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
            escrow: 0.0,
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

    /// The present value of the cash dividends up to the expiry.
    pub fn escrow(self) -> f64 {
        self.escrow
    }

    /// The spot less the escrow, which is the part that moves.
    pub fn net_spot(self) -> f64 {
        /// After a fall to near the dividends' own value, they would be cut.
        const LEAST_SHARE: f64 = 0.01;
        (self.spot - self.escrow).max(LEAST_SHARE * self.spot)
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

    /// The log growth from the net spot to the forward.
    pub fn log_growth(self) -> f64 {
        (self.forward / self.net_spot()).ln()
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

    /// The same carry with another escrow, and the forward held.
    pub fn with_escrow(self, escrow: f64) -> Self {
        Self { escrow, ..self }
    }

    /// The same carry with another escrow, and the yield held.
    pub fn paying(self, escrow: f64) -> Self {
        self.with_escrow(escrow).growing_as(self)
    }

    fn growing_as(self, other: Self) -> Self {
        Self { forward: other.forward * (self.net_spot() / other.net_spot()), ..self }
    }

    /// The carry after the spot has been multiplied by `factor`. The forward moves in proportion to the net spot.
    pub fn moved(self, factor: f64) -> Self {
        self.with_spot(self.spot * factor).growing_as(self)
    }

    /// The carry once `years` have run down to `years_left`, with the spot, the rate, the yield and the escrow held.
    pub fn shortened(self, years: f64, years_left: f64) -> Self {
        if years_left <= 0.0 {
            return Self { forward: self.spot, escrow: 0.0, rate: 0.0, discount: 1.0, ..self };
        }
        let forward = self.net_spot() * (self.forward / self.net_spot()).powf(years_left / years);
        Self { forward, ..self.with_rate(self.rate, years_left, self.rate_source) }
    }
}
