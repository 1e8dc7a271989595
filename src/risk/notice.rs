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
