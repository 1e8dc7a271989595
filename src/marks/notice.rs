//! What may be doubtful about a new mark.

use jiff::civil::Date;

kinds! {
    /// An expiry's total variance is in the wrong order with its neighbour's, and it was left out.
    pub STALE_EXPIRY = "stale_expiry";
    /// The expiries do not give an event's size, or have no room for the one that was stated.
    pub(crate) EVENT_IN_DOUBT = "event_in_doubt" [events];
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
        DeadContracts { count: usize } is LOOSE_MARK {
            format!("{count} of the quotes that were set aside last traded over six months ago; they may be dead \
                contracts, such as those from before a split, which vendors go on listing")
        }
        StaleExpiry { expiry: String } is STALE_EXPIRY {
            format!("total variance falls from one expiry to the next, which is a calendar arbitrage, so the quotes of \
                {expiry} were set aside; one of the two is stale, or its date is wrong")
        }
        EventWithoutSize { date: Date } is EVENT_IN_DOUBT {
            format!("the event of {date} was left out, since no expiries with and without it give its size; state one, \
                as {date}:0.05")
        }
        EventTooFar { date: Date } is EVENT_IN_DOUBT {
            format!("the event of {date} is beyond the mark's last maturity, and was left out")
        }
        EventTooLarge { date: Date } is EVENT_IN_DOUBT {
            format!("the expiries around the event of {date} leave less variance than its stated size, so it was cut")
        }
        FlatPrior { maturities: usize } is FLAT_PRIOR {
            format!("the prior's closed form fails at {maturities} maturities, where the mark starts from a flat \
                volatility instead; the quotes are honoured all the same")
        }
        LooseMark { inside: usize, count: usize } is LOOSE_MARK {
            format!("the mark is inside only {inside} of {count} quotes; the rest are stale or allow arbitrage, or \
                the forwards are wrong. A mark's `set_aside` names them")
        }
        LooseInTheMoney { share: f64 } is LOOSE_MARK {
            format!("the mark is inside only {:.0}% of all quotes; those in the money are stale, or else the spot, the \
                rate, the dividends or the style of exercise is wrong", 100.0 * share)
        }
        SpreadsAssumed { quotes: usize } is SPREADS_ASSUMED {
            format!("{quotes} price(s) have no spread, and were given one of 0.1 volatility points either side, or \
                more where they are scattered")
        }
    }
}
