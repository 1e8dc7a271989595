//! The settings and results of models, pricing and estimation.

schema! {
    /// Errors are model less market. Volatilities are decimal, so 0.0079 is 0.79 points.
    struct Errors mirrors crate::estimation::evaluate::Errors {
        count: usize,
        iv_rmse: Option<f64>,
        iv_bias: Option<f64>,
        price_rmse: Option<f64>,
        price_bias: Option<f64>,
        /// The share of model prices between the bid and the ask.
        inside_spread: Option<f64>,
        /// Model prices with no implied volatility. They count in the price errors alone.
        no_implied_vol: usize,
    }
}

schema! {
    /// Of the mean daily volatility over the horizon, decimal.
    struct Accuracy mirrors crate::estimation::forecast::table::Accuracy {
        count: usize,
        rmse: Option<f64>,
        mae: Option<f64>,
        /// On variances; null if any forecast is not positive.
        qlike: Option<f64>,
        /// The Mincer-Zarnowitz regression of the outcome on the forecast.
        mz_intercept: Option<f64>,
        mz_slope: Option<f64>,
        mz_r_squared: Option<f64>,
        /// Of intercept 0 and slope 1.
        mz_wald: Option<f64>,
        mz_p_value: Option<f64>,
        /// Diebold-Mariano on squared errors; positive is worse than the benchmark.
        dm_statistic: Option<f64>,
        dm_p_value: Option<f64>,
        /// The model is in the confidence set at any level below this.
        mcs_p_value: f64,
        /// At 10%.
        in_confidence_set: bool,
    }
}

schema! {
    /// What a calibration minimises.
    #[serde(rename_all = "snake_case")]
    enum Loss mirrors crate::estimation::calibrate::Loss {
        /// The root mean square error in implied volatility.
        #[serde(alias = "iv", alias = "implied_vol")]
        IvRmse,
        /// The same in price, each error divided by the market's vega.
        #[serde(alias = "vega", alias = "vwrmse")]
        VegaWeighted,
        /// The same over the mean volatilities of Alitab et al.'s 5 by 4 grid of moneyness and maturity.
        #[serde(alias = "buckets", alias = "grid")]
        BucketMeans,
    }
}

schema! {
    /// What identifies a parameter.
    #[serde(rename_all = "snake_case")]
    enum Role mirrors crate::models::parameter::Role {
        /// Both history and option prices.
        Dynamics,
        /// History alone.
        Physical,
        /// Option prices alone.
        Premium,
    }
}

schema! {
    /// `p` is the physical measure, and `q` the risk-neutral one.
    #[serde(rename_all = "snake_case")]
    enum Measure mirrors crate::models::process::Measure {
        #[serde(alias = "P")]
        P,
        #[serde(alias = "Q")]
        Q,
    }
}

schema! {
    #[serde(rename_all = "snake_case")]
    enum MgfStatus mirrors crate::pricing::mgf::MgfStatus {
        Ok,
        /// The expectation is infinite at the real part of z.
        Diverges,
        /// The recursion is larger than at the real part of z, which no distribution's MGF can be.
        NotADistribution,
        /// Only the log fits in a floating-point number.
        Overflow,
    }
}

schema! {
    /// `auto` uses the closed form where there is one and it is a distribution, and simulates otherwise.
    #[serde(rename_all = "snake_case")]
    enum Method mirrors crate::pricing::pricer::Method {
        Auto,
        Fourier,
        MonteCarlo,
    }
}

schema! {
    /// Why a mark's price is outside a quote.
    #[serde(rename_all = "snake_case")]
    enum Reason mirrors crate::marks::fit::Reason {
        /// Its bid is above its ask.
        Crossed,
        /// It is offered below its intrinsic value.
        BelowIntrinsic,
        /// It is bid above the most that such an option can be worth.
        AboveBound,
        /// It is dearer than an option of its expiry that is nearer the money, or cheaper than one further out.
        StrikeArbitrage,
        /// It is dearer than a longer option, or cheaper than a shorter one.
        CalendarArbitrage,
        /// It is out of line with the strikes beside it.
        Stale,
        /// It is in the money, and disagrees with the option out of the money at its strike.
        BreaksParity,
    }
}

schema! {
    /// The squared error of a day's hedge by each delta, over that by Black's.
    struct HedgeErrors mirrors crate::risk::next_day::HedgeErrors {
        count: usize,
        delta: Option<f64>,
        hedge_delta: Option<f64>,
    }
}

schema! {
    /// A VIX future as the market has it, and as the model does.
    struct FutureError mirrors crate::estimation::vix_panel::FutureError {
        quote_date: jiff::civil::Date,
        expiry: Option<jiff::civil::Date>,
        days: u32,
        market: f64,
        model: f64,
    }
}

schema! {
    /// What pays on realized variance, or on its root.
    #[serde(rename_all = "snake_case")]
    enum Product mirrors crate::pricing::realized::VarianceProduct {
        VarianceSwap,
        VolatilitySwap,
        VarianceCall,
        VariancePut,
        VolatilityCall,
        VolatilityPut,
    }
}

schema! {
    #[serde(rename_all = "snake_case")]
    enum StateSource mirrors crate::valuation::state::StateSource {
        State,
        History,
        Series,
        /// The state kept with the parameter set.
        Stored,
        LongRun,
        /// The model has no state.
        None,
    }
}

schema! {
    /// `even` spaces log returns evenly. `mass` puts them closest where the density is highest.
    #[serde(rename_all = "snake_case")]
    enum Spacing mirrors crate::valuation::distribution::Spacing {
        Even,
        Mass,
    }
}

schema! {
    struct Book mirrors crate::risk::book::Book {
        #[serde(flatten)]
        totals: Totals,
        /// Shortest first. Holdings of the index itself come under 0 days and no expiry.
        by_expiry: Vec<ExpiryTotals>,
    }
}

schema! {
    struct ExpiryTotals mirrors crate::risk::book::ExpiryTotals {
        expiry: Option<jiff::civil::Date>,
        days: u32,
        #[serde(flatten)]
        totals: Totals,
    }
}

schema! {
    /// Sums of the rows' own figures, each times `quantity` and `multiplier`. A sum is null if a row lacks its figure.
    struct Totals mirrors crate::risk::book::Totals {
        positions: usize,
        /// A future counts at its full price, so that a change in this is a profit or a loss.
        value: Option<f64>,
        /// Of the options alone.
        option_value: Option<f64>,
        /// This and the next three are of the positions on the index.
        delta: Option<f64>,
        hedge_delta: Option<f64>,
        gamma: Option<f64>,
        vega: Option<f64>,
        /// This and the next two are of the positions on VIX, each against its own future.
        vix_delta: Option<f64>,
        vix_gamma: Option<f64>,
        vix_vega: Option<f64>,
        /// This and the next two are of all positions.
        theta: Option<f64>,
        rho: Option<f64>,
        vix_sensitivity: Option<f64>,
    }
}
