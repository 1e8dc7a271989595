//! What may be doubtful about a daily history.

use jiff::civil::Date;

use super::flaw::UNITS;

kinds! {
    /// A history's rows were not in date order.
    pub ROWS_SORTED = "rows_sorted";
    /// Rows of a history repeated a day exactly, and were dropped.
    pub REPEATED_ROWS = "repeated_rows";
    /// A column of a history has no value on some days.
    pub MISSING_VALUES = "missing_values";
    /// Sessions between a history's first and last rows have no row.
    pub GAPS = "gaps" [calendar holidays];
    /// Rows of a history are of days without a session.
    pub ROWS_WITHOUT_SESSION = "rows_without_session" [calendar];
    /// Days were left out of a sample, since their one-day returns are not known.
    pub RETURNS_UNKNOWN = "returns_unknown";
    /// A day's return is larger than any index has had.
    pub SUSPECT_RETURN = "suspect_return";
    /// A day's realized variance is far above its recent median.
    pub VARIANCE_SPIKE = "variance_spike";
    /// Closes stay the same for days on end.
    pub FILLED_CLOSES = "filled_closes";
    /// Squared returns and realized variance are not of one size.
    pub ODD_RV_SCALE = "odd_rv_scale";
    /// Closes move as VIX does, and not as an index.
    pub(crate) CLOSES_LOOK_LIKE_VIX = "closes_look_like_vix" [columns];
    /// Stated returns are not the ratios of the closes beside them.
    pub(crate) RETURNS_DISAGREE = "returns_disagree";
    /// Daily ranges stood in for realized variance.
    pub(crate) RANGES_USED = "ranges_used";
}

notices! {
    /// Something doubtful about a daily history, with its figures.
    HistoryNotice {
        RowsSorted is ROWS_SORTED {
            "the rows were not in date order, and were sorted".into()
        }
        RepeatedRows { count: usize } is REPEATED_ROWS {
            format!("{count} duplicate row(s) repeated a day exactly, and were dropped")
        }
        MissingValues { column: &'static str, days: usize, first: Option<Date> } is MISSING_VALUES {
            format!("`{column}` is missing on {days} day(s), the first being {}", day(first))
        }
        Gaps { sessions: usize, first: Date } is GAPS {
            format!("the history has gaps: {sessions} session(s) are missing, the first being {first}. Models step \
                over them; if the market was shut, say so with `calendar` and `holidays`")
        }
        RowsWithoutSession { rows: usize, first: Date } is ROWS_WITHOUT_SESSION {
            format!("{rows} row(s) of the history are of days without a session, the first being {first}. Those that \
                only repeat a close are left out; for another market, give `calendar`")
        }
        ReturnsUnknown { days: usize, first: Option<Date> } is RETURNS_UNKNOWN {
            format!("{days} day(s) were left out, the first being {}: the close of the session before is missing, and \
                no return may span a gap", day(first))
        }
        SuspectReturn { date: Option<Date>, value: f64 } is SUSPECT_RETURN {
            format!("the log return on {} is {value:.2}, more than an index has ever moved in a day; is it a split, or \
                a wrong close?", day(date))
        }
        VarianceSpike { date: Option<Date>, multiple: f64 } is VARIANCE_SPIKE {
            format!("`rv` on {} is {multiple:.0} times its recent median; unless the market crashed, {UNITS}", day(date))
        }
        FilledCloses { days: usize, first: Option<Date> } is FILLED_CLOSES {
            format!("the close is unchanged on {days} days in runs, the first being {}. If the history was filled \
                forward, remove those rows: the move that ends each run counts as one day's", day(first))
        }
        OddRvScale { scale: f64 } is ODD_RV_SCALE {
            format!("the squared return averages {scale:.2} times `rv`, where an index has about 1.4; are the two \
                of one instrument, and in the same units?")
        }
        ClosesLookLikeVix is CLOSES_LOOK_LIKE_VIX {
            "these closes move as VIX does, and not as an index; if they are VIX, say columns=vix:HEADER".into()
        }
        ReturnsDisagree { days: usize, first: Option<Date> } is RETURNS_DISAGREE {
            format!("`log_return` and `close` conflict on {days} day(s), the first being {}; models use `log_return`", day(first))
        }
        RangesUsed is RANGES_USED {
            "the history has no `rv`, so Parkinson's estimate from each day's `high` and `low` stands in for it".into()
        }
    }
}

/// A date in words. An inline history need not be dated.
pub fn day(date: Option<Date>) -> String {
    date.map_or_else(|| "an undated day".into(), |date| date.to_string())
}
