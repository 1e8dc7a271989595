//! What may be doubtful about a state, a fit or a calibration.

use jiff::civil::Date;

use crate::market::sample::DAYS_FOR_RV_SCALE;
use crate::market::series::notice::day;

kinds! {
    /// A history is not daily from its start, and was used from where it is.
    pub EARLY_ROWS_UNUSED = "early_rows_unused";
    /// Realized variance was left on the scale of trading hours.
    pub UNSCALED_VARIANCE = "unscaled_variance" [rv_scale];
    /// The filter had to hold a variance that would have gone negative.
    pub STATE_AT_FLOOR = "state_at_floor";
    /// The model has no state for VIX to move.
    pub VIX_IGNORED = "vix_ignored";
    /// No state of the model gives the VIX that was asked for.
    pub VIX_UNMATCHED = "vix_unmatched";
    /// The state meets VIX, and misses the 9-day or the 93-day index.
    pub(crate) VIX_TERMS_UNMATCHED = "vix_terms_unmatched";
    /// The model has no slow level for the other indices to set.
    pub(crate) VIX_TERMS_IGNORED = "vix_terms_ignored";
    /// A date has no VIX, so its state was anchored from that of an earlier one.
    pub(crate) VIX_CARRIED = "vix_carried" [vix];
    /// Several dates were priced from one state.
    pub(crate) SHARED_STATE = "shared_state" [series];
    /// There are fewer quotes than free parameters.
    pub(crate) UNDERDETERMINED = "underdetermined";
    /// From some states the closed form is not a distribution.
    pub(crate) NOT_A_DISTRIBUTION = "not_a_distribution";
    /// A search stopped before it converged.
    pub UNCONVERGED = "unconverged" [max_iterations];
    /// Standard errors come from the scores alone.
    pub(crate) ERRORS_NOT_ROBUST = "errors_not_robust";
    /// The best fit cannot be priced, and another stands in for it.
    pub(crate) CONSTRAINED_FIT = "constrained_fit";
    /// A simulated realized variance was not positive.
    pub(crate) NEGATIVE_MEASURE = "negative_measure";
    /// A set is judged on data that it has seen.
    pub(crate) IN_SAMPLE = "in_sample";
}

notices! {
    /// Something doubtful about a state, a fit or a calibration, with its figures.
    EstimationNotice {
        EarlyRowsUnused { before: Option<Date> } is EARLY_ROWS_UNUSED {
            format!("the history is not daily before {}, and was used from then on", day(before))
        }
        UnscaledVariance is UNSCALED_VARIANCE {
            format!("`rv_scale` was taken as 1: none was given, and measuring it needs {DAYS_FOR_RV_SCALE} days \
                of returns and `rv`")
        }
        StateAtFloor is STATE_AT_FLOOR {
            "the filtered state stands at its floor: the model does not describe the latest days".into()
        }
        VixIgnored { model: &'static str } is VIX_IGNORED {
            format!("`vix` was ignored: {model} has no state to anchor")
        }
        VixUnmatched { wanted: f64, reached: f64 } is VIX_UNMATCHED {
            format!("`vix` {wanted:.2} cannot be matched by moving the state; the model's VIX is {reached:.2}")
        }
        TermsUnmatched { points: f64 } is VIX_TERMS_UNMATCHED {
            format!("the state matches `vix`, and misses `vix9d` or `vix3m` by {points:.1} points")
        }
        TermsIgnored { model: &'static str } is VIX_TERMS_IGNORED {
            format!("`vix9d` and `vix3m` were ignored: {model} has one level of variance, which `vix` sets")
        }
        VixCarried { date: Date, from: Date } is VIX_CARRIED {
            format!("the series has no `vix` for {date}, so the state was anchored from that of {from}, which may be points off; \
                add the day's VIX, or give `vix`")
        }
        SharedState is SHARED_STATE {
            "every date is priced from the same state; name a `series` to give each its own".into()
        }
        Underdetermined { quotes: usize, parameters: usize } is UNDERDETERMINED {
            format!("{quotes} quote(s) cannot identify {parameters} parameters")
        }
        Unguarded is NOT_A_DISTRIBUTION {
            "from some states the model is not a distribution, and the free parameters cannot mend that; such \
                prices will be simulated".into()
        }
        Unconverged { stalled: bool, unmovable: Vec<&'static str> } is UNCONVERGED {
            let cause = match (stalled, unmovable.is_empty()) {
                (_, false) => format!("no change in {} could be priced", unmovable.join(", ")),
                (true, _) => "it stalled, as at the edge of where the model is a distribution; try another start".into(),
                (false, _) => "`max_iterations` allows it longer".into(),
            };
            format!("the calibration stopped before it converged: {cause}")
        }
        PartialMeasure { measure: &'static str } is MISSING_VALUES {
            format!("some days have no {measure}, so their statistics were left out; `from` and `until` choose other days")
        }
        NegativeMeasure { days: usize } is NEGATIVE_MEASURE {
            format!("the model's realized variance was not positive on {days} of the simulated days, and was taken as 0")
        }
        NoReturnsToScaleBy is UNSCALED_VARIANCE {
            "`rv_scale` was taken as 1: none was given, and the series has no returns to measure it on".into()
        }
        UnconvergedFit is UNCONVERGED {
            "the fit did not converge".into()
        }
        ErrorsNotRobust is ERRORS_NOT_ROBUST {
            "the Hessian is not positive definite, so standard errors come from the scores alone".into()
        }
        UnpriceableFit is NOT_A_DISTRIBUTION {
            "the unconstrained optimum is not a distribution from some of the sample's states".into()
        }
        ConstrainedFit is CONSTRAINED_FIT {
            "`constrained` is the best fit found that can be priced, and is what `save_as` saves".into()
        }
    }
}
