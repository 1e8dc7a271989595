//! What may be doubtful about a valuation.

use jiff::civil::Date;

use crate::sets::built_in::WITH_VIX;

kinds! {
    /// Options lie beyond the strikes or the maturities that the mark was fitted to.
    pub EXTRAPOLATED = "extrapolated";
    /// The state is the model's long-run mean, and not today's.
    pub LONG_RUN_STATE = "long_run_state" [series history state vix];
    /// The state is of some sessions before the valuation time.
    pub STALE_STATE = "stale_state" [series history];
    /// The state or the mark is of a time after the valuation time.
    pub FUTURE_STATE = "future_state";
    /// The model or the mark needs today's VIX, and has none.
    pub NO_VIX = "no_vix" [vix];
    /// The mark is more than two sessions old.
    pub STALE_MARK = "stale_mark";
    /// The mark's volatilities were not moved to the spot or the time that was given.
    pub MARK_HELD = "mark_held" [spot];
    /// A mark does not determine the result, which comes from its prior.
    pub PRIOR_USED = "prior_used";
    /// The state was anchored to a stated VIX, though anchoring was turned off.
    pub(crate) ANCHOR_IGNORED = "anchor_ignored" [anchor];
    /// One VIX anchored several valuation times.
    pub(crate) ONE_VIX_FOR_PANEL = "one_vix_for_panel" [anchor series];
    /// A mark's prior cannot price the chain.
    pub(crate) NO_MODEL_PRICES = "no_model_prices";
    /// Options on VIX were priced by a set that has seen none.
    pub(crate) NOT_CALIBRATED_TO_VIX = "not_calibrated_to_vix" [parameter_set];
    /// The VIX futures that were priced from are not the chain's own.
    pub(crate) FUTURES_DIFFER = "futures_differ";
    /// Dynamics that only option prices chose were asked about the physical measure.
    pub(crate) NO_FORECAST = "no_forecast";
    /// A set is used under another convention than it was made under.
    pub(crate) CONVENTION_OVERRIDDEN = "convention_overridden";
    /// A swap's return since the last close was not counted.
    pub(crate) OPEN_RETURN = "open_return" [closes spot];
    /// A running swap was valued at today's fair strike.
    pub(crate) NO_STRIKE = "no_strike" [strikes];
}

notices! {
    /// Something doubtful about a valuation, with its figures.
    ValuationNotice {
        FuturesDiffer { points: f64 } is FUTURES_DIFFER {
            format!("the VIX futures that were priced from are up to {points:.2} points from the chain's own; to \
                price from those, mark the chain")
        }
        LongRunState is LONG_RUN_STATE {
            "the state is the long-run mean, not today's: give a `series`, `history`, `state` or `vix`".into()
        }
        LongRunShape is LONG_RUN_STATE {
            "the state is the long-run mean, moved to match `vix`; give a `series` or `history` for its shape".into()
        }
        StaleState { date: Date, sessions: u32, today: Date } is STALE_STATE {
            format!("the state is stale: it is of {date}, {sessions} sessions before {today}")
        }
        FutureState { date: Date } is FUTURE_STATE {
            format!("the stored state is of the close of {date}, after the valuation time")
        }
        AnchorIgnored is ANCHOR_IGNORED {
            "`anchor` is none, but `vix` was given, and the state was anchored to it".into()
        }
        SetWithoutVix { has_factor: bool } is NO_VIX {
            let outcome =
                if has_factor { "the state was moved as on its last calibration date" } else { "prices may be far off" };
            format!("this set was calibrated with its state anchored to VIX, and no `vix` was given, so {outcome}; \
                give `vix`, or a series with that column")
        }
        OneVixForPanel is ONE_VIX_FOR_PANEL {
            "one `vix` anchored every valuation time; for each date's own, use `anchor` with a series".into()
        }
        UnconvergedSet { set: String } is UNCONVERGED {
            format!("{set} was saved from a search that did not converge")
        }
        ConventionOverridden { field: &'static str, set: String } is CONVENTION_OVERRIDDEN {
            format!("`{field}` overrides what {set} was made under, and its parameters do not allow for that: prices \
                may be far off. Leave `{field}` out, or make the set again with it")
        }
        NoForecast is NO_FORECAST {
            "this set's dynamics were calibrated to option prices alone, so its results under P are no forecast".into()
        }
        NotCalibratedToVix is NOT_CALIBRATED_TO_VIX {
            format!("this set has seen no quotes on VIX, so its prices of options on VIX may be far off; use \
                {WITH_VIX}, or calibrate to such quotes")
        }
        FutureMark { time: String } is FUTURE_STATE {
            format!("the mark is of {time}, after the valuation time")
        }
        StaleMark { time: String, steps: f64 } is STALE_MARK {
            format!("the mark is of {time}, {steps:.0} sessions before; mark a newer chain")
        }
        RolledWithoutVix is NO_VIX {
            "the mark was rolled without a `vix`, so its volatility moved only as the spot suggests".into()
        }
        VixOfOtherDate { date: Date } is VIX_CARRIED {
            format!("no row states VIX for {date}, so that date was anchored to another's, which may be a later one")
        }
        Extrapolated { count: usize } is EXTRAPOLATED {
            format!("{count} price(s) rest on no quote: they lie beyond the strikes or the expiries that were marked")
        }
        NotRolled is MARK_HELD {
            "the chain is of another time or spot than the mark, whose volatilities were held; roll it first".into()
        }
        OtherUnits { spot: f64 } is MARK_HELD {
            format!("`spot` is too far from the mark's {spot} to be a move of the market, so it was taken to be in \
                other units, and did not move volatility")
        }
        PriorUsed is PRIOR_USED {
            "this set is a mark, which fixes only the law under Q at each maturity; this result uses its prior, and \
                need not agree with its quotes".into()
        }
        Unmarked { underlying: &'static str } is PRIOR_USED {
            format!("the mark has no quotes on {underlying}, so its prior prices those rows, and may be far off")
        }
        OnlyVixMarked is PRIOR_USED {
            "the mark has no quotes but those on VIX, so this result uses its prior, and may be far off".into()
        }
        NoModelPrices is NO_MODEL_PRICES {
            "the prior cannot price this chain, so `model_price` and `verdict` are null".into()
        }
        OpenReturnUnknown is OPEN_RETURN {
            "today's return so far is unknown, and was taken as zero; give `closes` and `spot`".into()
        }
        SpotIsNotClose is OPEN_RETURN {
            "the market is closed and `spot` is not the last close, so the move between them was not counted".into()
        }
        NoStrike is NO_STRIKE {
            "a running contract was valued at today's fair strike; give the one that was agreed as `strikes`".into()
        }
        Undiscounted is ASSUMED_CARRY {
            "no `rate` was given, so nothing was discounted".into()
        }
    }
}
