//! What may be doubtful about intraday prices.

use jiff::civil::Date;

use super::BarStamp;

kinds! {
    /// Nothing showed which end of a bar is stamped.
    pub(crate) BAR_STAMP_ASSUMED = "bar_stamp_assumed" [bar_stamp];
    /// Bars have no open, so each day's first move is not measured.
    pub(crate) FIRST_BAR_LOST = "first_bar_lost";
    /// The grid was widened to the spacing of the prices.
    pub(crate) SPARSE_PRICES = "sparse_prices" [interval_seconds];
    /// Prices span only a part of the session.
    pub(crate) PARTIAL_DAYS = "partial_days" [time_zone session_open session_close];
    /// Prices of days without a session were left out.
    pub(crate) CLOSED_DAYS = "closed_days" [calendar];
    /// Prices come on weekends too, so no day was left out.
    pub(crate) TRADES_EVERY_DAY = "trades_every_day";
    /// Sessions have a long stretch without a price.
    pub(crate) SESSION_HOLES = "session_holes";
    /// Most sampled returns are zero.
    pub(crate) FILLED_PRICES = "filled_prices" [interval_seconds];
    /// Days with too few prices were left out.
    pub(crate) UNUSABLE_DAYS = "unusable_days";
    /// Most prices are outside the session, or are not positive.
    pub(crate) PRICES_DROPPED = "prices_dropped" [time_zone session_open session_close];
}

notices! {
    /// Something doubtful about intraday prices, with its figures.
    IntradayNotice {
        BarStampAssumed { stamp: BarStamp } is BAR_STAMP_ASSUMED {
            format!("the bars were taken to be stamped at their {}, as nothing shows which end it is; `bar_stamp` says \
                otherwise", if stamp == BarStamp::Start { "start" } else { "end" })
        }
        FirstBarLost is FIRST_BAR_LOST {
            "the bars have no `open`, so the move in each day's first bar is lost, and `rv` is too low".into()
        }
        SparsePrices { days: usize, seconds: f64 } is SPARSE_PRICES {
            format!("on {days} day(s) the prices are further apart than `interval_seconds`, and were sampled at their \
                own spacing, such as {seconds} seconds")
        }
        PartialDays { days: usize, first: Date } is PARTIAL_DAYS {
            format!("on {days} day(s), the first being {first}, the prices span only a part of the session, so `rv` is \
                too low. Stamps without an offset are read in `time_zone`, which is also the zone of `session_open` and `session_close`: for stamps in UTC, add a Z to each")
        }
        ClosedDays { days: usize, first: Date } is CLOSED_DAYS {
            format!("{days} day(s) without a session were left out, the first being {first}; for another market, give \
                `calendar`")
        }
        TradesEveryDay is TRADES_EVERY_DAY {
            "the prices come on weekends too, so every day was kept, holidays included".into()
        }
        SessionHoles { days: usize, first: Date } is SESSION_HOLES {
            format!("on {days} day(s), the first being {first}, a long stretch of the session has no price, so its \
                move counts as one return and may pass for a jump")
        }
        FilledPrices { days: usize, first: Date } is FILLED_PRICES {
            format!("on {days} day(s), the first being {first}, most sampled returns are zero, so `bv` is too low \
                and jumps are false. If the prices were filled forward, remove the copies; or raise \
                `interval_seconds`")
        }
    }
}
