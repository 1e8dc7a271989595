//! Calendars, quotes, filters and daily series.

use std::collections::BTreeMap;

use jiff::civil::Date;

schema! {
    /// The rule for trading days.
    #[serde(rename_all = "snake_case")]
    enum Exchange mirrors crate::market::calendar::Exchange {
        Nyse,
        Weekdays,
    }
}

schema! {
    /// Where a forward or a rate came from.
    #[serde(rename_all = "snake_case")]
    enum Source mirrors crate::market::carry::Source {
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
}

schema! {
    /// A named set of filters.
    #[serde(rename_all = "snake_case")]
    enum FilterSet mirrors crate::market::filters::FilterSet {
        /// Out of the money, 10–365 calendar days, strike/spot 0.8–1.2, mid from 0.05, volatility under 70%.
        Default,
        /// The default, with strike/spot 0.7–1.3.
        Alitab,
        /// Appendix E of Keer (2024).
        Keer,
        /// Every quote that has an implied volatility.
        None,
    }
}

schema! {
    /// Changes to the named set of filters.
    #[serde(deny_unknown_fields)]
    struct Filters mirrors crate::market::filters::Filters {
        set: Option<FilterSet>,
        out_of_the_money: Option<bool>,
        /// Calendar days.
        min_days: Option<f64>,
        max_days: Option<f64>,
        /// Strike over spot.
        min_moneyness: Option<f64>,
        max_moneyness: Option<f64>,
        min_price: Option<f64>,
        max_implied_vol: Option<f64>,
        allow_zero_bid: Option<bool>,
        /// For options on VIX, in place of `min_days` and `max_days`.
        vix_min_days: Option<f64>,
        vix_max_days: Option<f64>,
    }
}

schema! {
    /// How many quotes came in, how many were used, and why the rest were not.
    struct FilterCounts mirrors crate::market::filters::FilterCounts {
        quotes: usize,
        used: usize,
        /// By the first filter that each failed.
        #[schema(value_type = BTreeMap<String, usize>)]
        dropped: BTreeMap<&'static str, usize>,
    }
}

schema! {
    /// The end of a bar that its timestamp marks.
    #[serde(rename_all = "snake_case")]
    enum BarStamp mirrors crate::market::intraday::BarStamp {
        Start,
        End,
    }
}

schema! {
    /// What cleaning did.
    struct Cleaning mirrors crate::market::intraday::Cleaning {
        read: u64,
        outside_session: u64,
        /// Zero, negative or empty prices.
        non_positive: u64,
        /// Prices merged into the median at their timestamp.
        same_timestamp: u64,
        outliers: u64,
        /// Days left out, for too few prices or no move at all.
        unusable_days: u64,
        /// Days left out, since the exchange was shut.
        closed_days: u64,
        /// With `overnight`, days left out since the close before them is unknown.
        without_overnight: u64,
        /// With `extreme_deviations`, days left out as extreme.
        extreme_days: u64,
    }
}

schema! {
    /// One day's measures. Variances are daily and decimal.
    struct RealizedDay mirrors crate::market::intraday::RealizedDay {
        #[schema(value_type = String, format = Date)]
        date: Date,
        close: f64,
        /// From the previous session's close; null if that has no row.
        log_return: Option<f64>,
        rv: f64,
        bv: f64,
        rv_jump: f64,
        rsv_down: f64,
        rsv_up: f64,
        tpq: f64,
        tsrv: Option<f64>,
        tbv: f64,
        /// The ratio statistic for a jump.
        jump_z: Option<f64>,
        /// The threshold statistic C-Tz.
        threshold_jump_z: Option<f64>,
        /// The number of sampled returns.
        intervals: usize,
    }
}

schema! {
    #[serde(rename_all = "snake_case")]
    enum OptionType mirrors crate::market::quote::OptionType {
        #[serde(alias = "C", alias = "c", alias = "Call", alias = "CALL")]
        Call,
        #[serde(alias = "P", alias = "p", alias = "Put", alias = "PUT")]
        Put,
    }
}

schema! {
    /// Whether an option settles on its expiry's opening or closing prices.
    #[serde(rename_all = "snake_case")]
    enum Settlement mirrors crate::market::quote::Settlement {
        #[serde(alias = "AM")]
        Am,
        #[serde(alias = "PM")]
        Pm,
    }
}

schema! {
    /// The caller's label for a row, returned unchanged.
    #[serde(untagged, expecting = "expected a string or an integer")]
    enum Id mirrors crate::market::quote::Id {
        Text(String),
        Number(i64),
    }
}

schema! {
    /// `ok`, or why a row has nulls or needs care.
    #[serde(rename_all = "snake_case")]
    enum Status mirrors crate::market::quote::Status {
        Ok,
        /// The expiry is before the valuation date.
        Expired,
        /// It has settled: the price is intrinsic, and there is no volatility to imply.
        AtExpiry,
        /// The model's time value is too small, or too near its bound, to invert reliably.
        BelowResolution,
        /// The density is too sharp here to give a gamma.
        GammaUnresolved,
        NoQuote,
        CrossedQuote,
        QuoteBelowIntrinsic,
        QuoteAboveBound,
        /// An option on VIX whose future is unknown, so that its quote has no volatility.
        VixOption,
        /// A bid, an ask or a price is below zero.
        NegativeQuote,
    }
}

schema! {
    /// What a model reads from a series.
    #[serde(rename_all = "snake_case")]
    enum Need mirrors crate::market::sample::Need {
        /// `log_return` or `close`.
        Returns,
        Rv,
        /// `rv_jump`, or `bv` to test for jumps with.
        Jumps,
        /// `rsv_down` or `rsv_up`; the other follows from `rv`.
        Semivariances,
    }
}

schema! {
    /// What a model without jumps takes as its realized variance.
    #[serde(rename_all = "snake_case")]
    enum RvMeasure mirrors crate::market::sample::RvMeasure {
        /// The whole of `rv`.
        Total,
        /// `rv` less `rv_jump`.
        Continuous,
    }
}

schema! {
    /// How observations become a sample. A parameter set keeps these for later days.
    struct Preparation mirrors crate::market::sample::Preparation {
        /// Multiplies every realized measure, to make up for the overnight move.
        rv_scale: Option<f64>,
        rv_measure: Option<RvMeasure>,
        /// Intraday returns a day, for the jump test of a series without `rv_jump`; 78 by default.
        intervals: Option<u32>,
    }
}

schema! {
    /// One trading day. Returns are decimal, and variances daily and decimal.
    #[serde(deny_unknown_fields)]
    struct Observation mirrors crate::market::series::Observation {
        /// Optional only in an inline `history`.
        #[schema(value_type = Option<String>, format = Date)]
        date: Option<Date>,
        close: Option<f64>,
        log_return: Option<f64>,
        /// Realized variance, jumps included.
        rv: Option<f64>,
        /// Bipower variation.
        bv: Option<f64>,
        /// The part of `rv` due to jumps.
        rv_jump: Option<f64>,
        rsv_down: Option<f64>,
        rsv_up: Option<f64>,
        /// Annual, continuous and decimal.
        rate: Option<f64>,
        /// In percent.
        vix: Option<f64>,
        /// The day's highest and lowest prices, whose range stands in for `rv` in a history that has none.
        #[serde(skip_serializing_if = "Option::is_none")]
        high: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        low: Option<f64>,
        /// VIX for 9 days, in percent.
        #[serde(skip_serializing_if = "Option::is_none")]
        vix9d: Option<f64>,
        /// VIX for 93 days, in percent.
        #[serde(skip_serializing_if = "Option::is_none")]
        vix3m: Option<f64>,
        #[serde(skip)]
        line: Option<u32>,
        #[serde(default, skip_serializing)]
        #[schema(value_type = Option<f64>, write_only)]
        tpq: (),
        #[serde(default, skip_serializing)]
        #[schema(value_type = Option<f64>, write_only)]
        tsrv: (),
        #[serde(default, skip_serializing)]
        #[schema(value_type = Option<f64>, write_only)]
        tbv: (),
        #[serde(default, skip_serializing)]
        #[schema(value_type = Option<f64>, write_only)]
        jump_z: (),
        #[serde(default, skip_serializing)]
        #[schema(value_type = Option<f64>, write_only)]
        threshold_jump_z: (),
        #[serde(default, skip_serializing)]
        #[schema(value_type = Option<f64>, write_only)]
        intervals: (),
    }
}

schema! {
    /// An option, a future, or the underlying itself.
    #[serde(rename_all = "snake_case")]
    enum RowType mirrors crate::market::quote::RowType {
        Call,
        Put,
        Future,
        Index,
        Stock,
    }
}

schema! {
    /// What a contract is on.
    #[serde(rename_all = "snake_case")]
    #[schema(as = Underlying)]
    enum Asset mirrors crate::market::quote::Asset {
        Index,
        Vix,
        /// A share or a fund.
        Stock,
    }
}

schema! {
    /// When an option can be exercised: only at its expiry, or at any time up to it.
    #[serde(rename_all = "snake_case")]
    enum Exercise mirrors crate::market::instrument::Exercise {
        European,
        American,
    }
}

schema! {
    /// A cash dividend.
    struct Dividend mirrors crate::market::dividends::Dividend {
        /// The ex-date. The last chance to exercise for it is the close before.
        date: Date,
        /// For one share, in the currency of the spot.
        amount: f64,
    }
}

/// Cash dividends: a list, or text such as `2026-09-18:1.9,2026-12-18:2`. `none` says that there are none.
#[derive(utoipa::ToSchema)]
#[serde(untagged)]
#[schema(as = Dividends)]
pub enum TextOrDividends {
    Text(String),
    List(Vec<crate::market::dividends::Dividend>),
}

schema! {
    struct StatedMarket mirrors crate::market::stated::StatedMarket {
        /// A market's name, or its description.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[schema(value_type = Option<NameOrDescription>)]
        market: Option<serde_json::Value>,
        calendar: Option<Exchange>,
        holidays: Option<Vec<Date>>,
        time_zone: Option<String>,
        session_open: Option<String>,
        session_close: Option<String>,
    }
}

/// A market's name, such as `cboe`, or an object that describes one.
#[derive(utoipa::ToSchema)]
#[serde(untagged)]
#[schema(as = Market)]
pub enum NameOrDescription {
    #[schema(value_type = Object)]
    Description(serde_json::Value),
    Name(String),
}

schema! {
    /// How a step's variance passes.
    struct VarianceClock mirrors crate::market::clock::VarianceClock {
        /// The night's share of a step.
        night_share: f64,
        /// How the rest divides among equal parts of the session.
        session_shares: Vec<f64>,
    }
}
