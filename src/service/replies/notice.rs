//! What may be doubtful about the store or a reply.

kinds! {
    /// A fit was not saved.
    pub(crate) NOT_SAVED = "not_saved" [save_unconverged];
    /// A write took stored values away.
    pub(crate) VALUES_REMOVED = "values_removed";
    /// A set or a series is this replica's last copy.
    pub(crate) STORE_DOWN = "store_down";
    /// A listing has a further page.
    pub(crate) MORE_RESULTS = "more_results" [after];
    /// Further notices of some kinds were left out.
    pub(crate) MORE_WARNINGS = "more_warnings";
}
