//! What may be doubtful about the reading of a file.

kinds! {
    /// Something about a file was inferred.
    pub(crate) FILE_READING = "file_reading" [columns];
    /// A symbol and a column, or two columns, disagree.
    pub(crate) SOURCES_DIFFER = "sources_differ";
    /// Rows of a book are no position on its underlying.
    pub(crate) ROWS_PASSED_OVER = "rows_passed_over";
    /// A position's side was not stated plainly.
    pub(crate) SIGN_INFERRED = "sign_inferred";
    /// A multiplier came from a file's values, or from an exchange's listing.
    pub(crate) MULTIPLIER_INFERRED = "multiplier_inferred" [multiplier];
    /// A column's unit was inferred.
    pub(crate) UNITS_INFERRED = "units_inferred" [units strike_scale quotes_in];
    /// An optional column of a history was unsound, and was not used.
    pub(crate) COLUMN_LEFT_OUT = "column_left_out";
}
