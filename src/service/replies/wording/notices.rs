//! The code and the message of each of the engine's notices.

use jiff::civil::Date;

use super::series::UNITS;
use crate::market::intraday::BarStamp;
use crate::market::parity::DoubtedForward;
use crate::market::quote::OptionType;
use crate::market::sample::DAYS_FOR_RV_SCALE;
use crate::market::terms::Carry;
use crate::notice::Notice;

pub const AMERICAN: &str =
    "early exercise is not priced, so options in the money will look dear in the market";

pub fn field(carry: Carry) -> &'static str {
    match carry {
        Carry::Rate => "rate",
        Carry::DividendYield => "dividend_yield",
    }
}

/// An inline history need not be dated.
pub fn day(date: Option<Date>) -> String {
    date.map_or_else(|| "an undated day".into(), |date| date.to_string())
}

fn describe(DoubtedForward { expiry, days, forward, spot, strikes }: DoubtedForward) -> String {
    let maturity = expiry.map_or_else(|| format!("{days} days"), |expiry| expiry.to_string());
    let basis = if strikes > 0 { format!(" from {strikes} strike(s)") } else { String::new() };
    format!("the forward to {maturity} is {forward:.2}{basis}, against a spot of {spot}")
}

pub fn word(notice: &Notice) -> (&'static str, String) {
    match *notice {
        Notice::PercentCarry { carry, value } => (
            "percent_carry",
            format!("`{}` is {value}, which looks like a percentage; it was used as a decimal, so 4% is 0.04", field(carry)),
        ),
        Notice::AssumedCarry { carry, options } => (
            "assumed_carry",
            format!("`{}` was taken as 0 for {options} option(s): none was given, and put-call parity does not \
                 imply one", field(carry)),
        ),
        Notice::OddQuoteScale { ratio } => (
            "odd_quote_scale",
            format!("in-the-money quotes are about {ratio:.2e} times their intrinsic value: they do not look like \
                 prices in the strike's currency (quoted in the underlying, in cents or per contract?), or \
                 `spot` is wrong. If a file's quotes are volatilities, say so with `quotes_in`"),
        ),
        Notice::LooksAmerican => (
            "american",
            format!("the quotes look American, as those deep in the money stay at their exercise value; \
                 {AMERICAN}"),
        ),
        Notice::Simulated { ref days, failure } => (
            "simulated",
            format!("{} {failure}; those results come from Monte Carlo simulation, with variance floored at \
                 zero", crate::pricing::error::at_maturities(days)),
        ),
        Notice::NotConvex => (
            "not_convex",
            "these volatilities give prices that are not convex in the strike, and so allow arbitrage".into(),
        ),
        Notice::RowsSorted => ("rows_sorted", "the rows were not in date order, and were sorted".into()),
        Notice::RepeatedRows { count } => (
            "repeated_rows", format!("{count} duplicate row(s) repeated a day exactly, and were dropped"),
        ),
        Notice::MissingValues { column, days, first } => (
            "missing_values", format!("`{column}` is missing on {days} day(s), the first being {}", day(first)),
        ),
        Notice::VarianceSpike { date, multiple } => (
            "variance_spike",
            format!("`rv` on {} is {multiple:.0} times its recent median; unless the market crashed, {UNITS}", day(date)),
        ),
        Notice::UnscaledVariance => (
            "unscaled_variance",
            format!("`rv_scale` was taken as 1: none was given, and measuring it needs {DAYS_FOR_RV_SCALE} days \
                 of returns and `rv`"),
        ),
        Notice::VixIgnored { model } => ("vix_ignored", format!("`vix` was ignored: {model} has no state to anchor")),
        Notice::VixUnmatched { wanted, reached } => (
            "vix_unmatched",
            format!("`vix` {wanted} cannot be matched by moving the state; the model's VIX is {reached:.2}"),
        ),
        Notice::StateAtFloor => (
            "state_at_floor",
            "the filtered state stands at its floor: the model does not describe the latest days".into(),
        ),
        Notice::SharedState => (
            "shared_state", "every date is priced from the same state; name a `series` to give each its own".into(),
        ),
        Notice::Underdetermined { quotes, parameters } => (
            "underdetermined", format!("{quotes} quote(s) cannot identify {parameters} parameters"),
        ),
        Notice::Unguarded => (
            "not_a_distribution",
            "from some states the model is not a distribution, and the free parameters cannot mend that; such \
             prices will be simulated".into(),
        ),
Notice::Gaps { sessions, first } => ("gaps",
format!("the history has gaps: {sessions} session(s) are missing, the first being {first}. Models step \
                 over them; if the market was shut, say so with `calendar` and `holidays`")),
Notice::RowsWithoutSession { rows, first } => ("rows_without_session",
format!("{rows} row(s) of the history are of days without a session, the first being {first}. Those that \
                 only repeat a close are left out; for another market, give `calendar`")),
Notice::ReturnsUnknown { days, first } => ("returns_unknown",
format!("{days} day(s) were left out, the first being {}: the close of the session before is missing, and \
                 no return may span a gap", day(first))),
Notice::SuspectReturn { date, value } => ("suspect_return",
format!("the log return on {} is {value:.2}, more than an index has ever moved in a day; is it a split, or \
                 a wrong close?", day(date))),
Notice::ClosesLookLikeVix => ("closes_look_like_vix",
"these closes move as VIX does, and not as an index; if they are VIX, say columns=vix:HEADER".into()),
Notice::ReturnsDisagree { days, first } => ("returns_disagree",
format!("`log_return` and `close` conflict on {days} day(s), the first being {}; models use `log_return`", day(first))),
Notice::BarStampAssumed(stamp) => ("bar_stamp_assumed",
format!("the bars were taken to be stamped at their {}, as nothing shows which end it is; `bar_stamp` says \
                 otherwise", if stamp == BarStamp::Start { "start" } else { "end" })),
Notice::FirstBarLost => ("first_bar_lost",
"the bars have no `open`, so the move in each day's first bar is lost, and `rv` is too low".into()),
Notice::SparsePrices { days, seconds } => ("sparse_prices",
format!("on {days} day(s) the prices are further apart than `interval_seconds`, and were sampled at their \
                 own spacing, such as {seconds} seconds")),
Notice::PartialDays { days, first } => ("partial_days",
format!("on {days} day(s), the first being {first}, the prices span only a part of the session, so `rv` is \
                 too low. Stamps without an offset are read in `time_zone`, which is also the zone of `session_open` and `session_close`: for stamps in UTC, add a Z to each")),
Notice::ClosedDays { days, first } => ("closed_days",
format!("{days} day(s) without a session were left out, the first being {first}; for another market, give \
                 `calendar`")),
Notice::TradesEveryDay => ("trades_every_day",
"the prices come on weekends too, so every day was kept, holidays included".into()),
Notice::ExpiryWithoutSession { expiry, settles } => ("expiry_without_session",
format!("the expiry {expiry} is not a session, so it settles on {settles}; for another market, give `calendar`")),
Notice::ImplausibleRate { rate } => ("implausible_rate",
format!("put-call parity implies a rate of {rate:.3}, which is implausible and was not used; give `rate`")),
Notice::ThinParity { expiries, first } => ("thin_parity",
format!("put-call parity is thin at {expiries} expiry date(s), and rests on last trades or wide quotes: {}. \
                 Give `rate` and `dividend_yield` to be sure of the forward", describe(first))),
Notice::ParityRejected { expiries, first } => ("parity_rejected",
format!("put-call parity was not trusted at {expiries} expiry date(s), being thin and implausible: {}. Give \
                 `rate` and `dividend_yield`, or each option's `forward`", describe(first))),
Notice::ForwardsInterpolated { expiries } => ("forwards_interpolated",
format!("the forwards of {expiries} expiry date(s) were taken from put-call parity at the others")),
Notice::ForwardFarFromSpot(doubted) => ("forward_far_from_spot",
format!("{}, which no carry explains. It was used; check that `spot` is of the same time and index",
describe(doubted))),
Notice::ForwardContradicted { stated, implied } => ("forward_contradicted",
format!("by put-call parity {}, but the stated forward or carry gives {stated:.2}, which was used", describe(implied))),
Notice::VixOptions { options } => ("vix_options",
format!("{options} option(s) are on VIX itself, which the models do not price")),
Notice::MostlyExpired { options } => ("mostly_expired",
format!("{options} option(s), most of the chain, have expired; check the expiries and `valuation_date`")),
Notice::StrikesOffScale { ratio } => ("strikes_off_scale",
format!("even the nearest strike is {ratio:.2e} times `spot`; check `spot`, or for a file give `strike_scale`")),
Notice::TypeLooksWrong(kind) => {
let (read, seems) = if kind == OptionType::Call { ("calls", "puts") } else { ("puts", "calls") };
("type_looks_wrong", format!("the {read}' quotes move with the strike as {seems}' do; check the option types")) }
Notice::RepeatedContracts { count } => ("repeated_contracts",
format!("{count} contract(s) appear twice at very different prices; the chain may mix types, expiries or \
                 underlyings that no column tells apart")),
Notice::VixCarried { date, from } => ("vix_carried",
format!("the series has no `vix` for {date}, so the state was anchored from that of {from}, which may be points off; \
                 add the day's VIX, or give `vix`")),
Notice::Unconverged { stalled, ref unmovable } => {
let cause = match (stalled, unmovable.is_empty()) {
(_, false) => format!("no change in {} could be priced", unmovable.join(", ")),
(true, _) => "it stalled, as at the edge of where the model is a distribution; try another start".into(),
(false, _) => "`max_iterations` allows it longer".into(), };
("unconverged", format!("the calibration stopped before it converged: {cause}")) }
        Notice::FilledCloses { days, first } => (
            "filled_closes",
            format!("the close is unchanged on {days} days in runs, the first being {}. If the history was filled \
                 forward, remove those rows: the move that ends each run counts as one day's", day(first)),
        ),
        Notice::OddRvScale { scale } => (
            "odd_rv_scale",
            format!("the squared return averages {scale:.2} times `rv`, where an index has about 1.4; are the two \
                 of one instrument, and in the same units?"),
        ),
        Notice::EarlyRowsUnused { before } => (
            "early_rows_unused", format!("the history is not daily before {}, and was used from then on", day(before)),
        ),
        Notice::SessionHoles { days, first } => (
            "session_holes",
            format!("on {days} day(s), the first being {first}, a long stretch of the session has no price, so its \
                 move counts as one return and may pass for a jump"),
        ),
        Notice::FilledPrices { days, first } => (
            "filled_prices",
            format!("on {days} day(s), the first being {first}, most sampled returns are zero, so `bv` is too low \
                 and jumps are false. If the prices were filled forward, remove the copies; or raise \
                 `interval_seconds`"),
        ),
    }
}
