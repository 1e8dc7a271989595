//! What may be doubtful about a new mark.

kinds! {
    /// The prior has no closed form at some maturities, where a flat local variance stood in for it.
    pub FLAT_PRIOR = "flat_prior";
    /// The mark is inside fewer of its quotes than is usual.
    pub LOOSE_MARK = "loose_mark";
    /// Prices had no spread, and were given one.
    pub SPREADS_ASSUMED = "spreads_assumed";
}

notices! {
    /// Something doubtful about a new mark, with its figures.
    MarkNotice {
        FlatPrior { maturities: usize } is FLAT_PRIOR {
            format!("the prior's closed form fails at {maturities} maturities, where the mark starts from a flat \
                volatility instead; the quotes are honoured all the same")
        }
        LooseMark { inside: usize, count: usize } is LOOSE_MARK {
            format!("the mark is inside only {inside} of {count} quotes; the rest are stale or allow arbitrage, or \
                the forwards are wrong. A mark's `set_aside` names them")
        }
        SpreadsAssumed { quotes: usize } is SPREADS_ASSUMED {
            format!("{quotes} price(s) have no spread, and were given one of 0.1 volatility points either side, or \
                more where they are scattered")
        }
    }
}
