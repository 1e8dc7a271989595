//! What may be doubtful about a price.

use super::FourierFailure;

kinds! {
    /// The closed form could not be trusted, so prices were simulated.
    pub SIMULATED = "simulated";
    /// Volatilities that a model states outright allow arbitrage.
    pub NOT_CONVEX = "not_convex";
}

notices! {
    /// Something doubtful about a price, with its figures.
    PricingNotice {
        Simulated { days: Vec<u32>, failure: FourierFailure } is SIMULATED {
            format!("{} {failure}; those results come from Monte Carlo simulation, with variance floored at \
                zero", crate::pricing::error::at_maturities(&days))
        }
        NotConvex is NOT_CONVEX {
            "these volatilities give prices that are not convex in the strike, and so allow arbitrage".into()
        }
    }
}
