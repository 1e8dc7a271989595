//! What may be doubtful about a valuation.

kinds! {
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
    }
}
