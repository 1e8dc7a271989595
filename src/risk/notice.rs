//! What may be doubtful about a book.

kinds! {
    /// Positions have expired, and were left out of the book.
    pub EXPIRED_POSITIONS = "expired_positions";
    /// Positions have settled today, and have no risk.
    pub SETTLED_POSITIONS = "settled_positions";
    /// Rows have no quantity.
    pub NO_QUANTITY = "no_quantity";
    /// Positions in listed contracts have no multiplier, which was taken as 1.
    pub(crate) ASSUMED_MULTIPLIER = "assumed_multiplier" [multiplier];
    /// The positions are of several valuation times, and so have no totals.
    pub(crate) NO_BOOK = "no_book";
}

notices! {
    /// Something doubtful about a book, or about a test of marks on a panel.
    BookNotice {
        Expired { count: usize } is EXPIRED_POSITIONS {
            format!("{count} position(s) have expired, and were left out of the book")
        }
        Settled { count: usize } is SETTLED_POSITIONS {
            format!("{count} position(s) have settled today, and so have no risk; their value is that at the spot")
        }
        AssumedMultiplier { count: usize } is ASSUMED_MULTIPLIER {
            format!("{count} position(s) in listed contracts have no multiplier, which was taken as 1; most listed \
                options have 100, so give `multiplier`, or a column of them")
        }
        RowsWithoutQuantity { count: usize } is NO_QUANTITY {
            format!("{count} row(s) have no `quantity`, and were left out of the book")
        }
        OneOfEach is NO_QUANTITY {
            "no row has a `quantity`, so one of each was taken to be held".into()
        }
        SeveralTimes is NO_BOOK {
            "the positions are of several valuation times, so they have no totals".into()
        }
        DatesFarApart is STALE_MARK {
            "some dates are more than two sessions apart, so those rolls and hedges are not of a day".into()
        }
        ChainsWithoutVix is NO_VIX {
            "some chains give no VIX, nor does a `series`, so marks were rolled to them by the spot alone".into()
        }
    }
}
