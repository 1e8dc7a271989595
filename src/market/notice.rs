//! What may be doubtful about a chain.

use jiff::civil::{Date, DateTime};

use super::parity::DoubtedForward;
use super::quote::OptionType;
use super::terms::CarryRate;

kinds! {
    /// The chain is too thin for put-call parity, and its forwards were fitted to all its prices.
    pub FORWARDS_FITTED = "forwards_fitted" [rate dividend_yield];
    /// Put-call parity gave the spot, since none was given, or since American quotes are of another.
    pub(crate) SPOT_IMPLIED = "spot_implied" [spot];
    /// A rate or a yield is so large that it was probably meant as a percentage.
    pub PERCENT_CARRY = "percent_carry" [rate dividend_yield];
    /// Nothing gave a rate or a yield, so it was taken as zero.
    pub ASSUMED_CARRY = "assumed_carry" [rate dividend_yield];
    /// Put-call parity gives a rate that no market has, which was not used.
    pub IMPLAUSIBLE_RATE = "implausible_rate" [rate];
    /// Forwards rest on a strike or two, of last trades or wide quotes.
    pub THIN_PARITY = "thin_parity" [rate dividend_yield];
    /// Thin parity gave forwards that no carry explains, which were not used.
    pub PARITY_REJECTED = "parity_rejected" [rate dividend_yield];
    /// Forwards were taken from the expiries beside them.
    pub FORWARDS_INTERPOLATED = "forwards_interpolated";
    /// Forwards were taken from where the puts' volatilities meet the calls'.
    pub FORWARDS_SPLICED = "forwards_spliced";
    /// A forward that no carry explains was used.
    pub FORWARD_FAR_FROM_SPOT = "forward_far_from_spot" [spot underlying];
    /// The stated carry is not the one that the quotes were made against.
    pub FORWARD_CONTRADICTED = "forward_contradicted" [rate dividend_yield];
    /// Quotes in the money are nothing like their intrinsic value.
    pub ODD_QUOTE_SCALE = "odd_quote_scale" [spot quotes_in];
    /// Even the nearest strike is an order of magnitude from the spot.
    pub STRIKES_OFF_SCALE = "strikes_off_scale" [spot strike_scale];
    /// Calls move with the strike as puts do, or puts as calls do.
    pub TYPE_LOOKS_WRONG = "type_looks_wrong";
    /// Contracts appear twice, at very different prices.
    pub REPEATED_CONTRACTS = "repeated_contracts";
    /// Only the quotes showed that the options are American, or nothing showed whether they are.
    pub AMERICAN = "american" [exercise];
    /// Most of the chain has expired.
    pub MOSTLY_EXPIRED = "mostly_expired" [valuation_date];
    /// An expiry is on a day without a session, and settles in the one before.
    pub EXPIRY_WITHOUT_SESSION = "expiry_without_session" [calendar];
    /// Rows of one moment have spots that no one index could have.
    pub(crate) MIXED_UNDERLYINGS = "mixed_underlyings" [underlying];
    /// Each expiry had a spot of its own, and the nearest one's stood for all.
    pub(crate) SPOTS_DIFFER = "spots_differ";
    /// Quoted options on VIX have no future to be quoted against.
    pub(crate) VIX_OPTIONS = "vix_options";
    /// A future was priced at a level that its own quote rules out.
    pub(crate) FUTURE_FAR_FROM_QUOTE = "future_far_from_quote" [underlying];
    /// Rows that were stamped minutes apart were valued together.
    pub(crate) STAMPS_MERGED = "stamps_merged";
    /// Quotes that were saved out of hours were taken to be those of a close.
    pub(crate) QUOTES_MOVED = "quotes_moved" [valuation_time];
    /// Quotes of an overnight session were valued at their own moment.
    pub(crate) OVERNIGHT_QUOTES = "overnight_quotes" [valuation_date];
    /// The rows have several times of their own, so the stated one was not used.
    pub(crate) VALUATION_DATE_IGNORED = "valuation_date_ignored";
    /// The quotes were valued at another time than their own, as asked.
    pub(crate) VALUATION_DATE_DIFFERS = "valuation_date_differs" [valuation_date];
    /// Nothing dates the quotes, so they were taken to be today's.
    pub(crate) UNDATED_FILE = "undated_file" [valuation_date];
    /// One spot served for several valuation times.
    pub(crate) ONE_SPOT_FOR_PANEL = "one_spot_for_panel";
}

notices! {
    /// Something doubtful about a chain, with its figures.
    ChainNotice {
        PercentCarry { carry: CarryRate, value: f64 } is PERCENT_CARRY {
            format!("`{}` is {value}, which looks like a percentage; it was used as a decimal, so 4% is 0.04", carry.field())
        }
        SpotImplied { spot: f64, stated: Option<f64> } is SPOT_IMPLIED {
            let why = stated.map_or("no spot was given".into(), |stated| format!("the quotes are not of the spot {stated}"));
            format!("{why}, so it was taken to be {spot:.2}, which the puts and calls imply")
        }
        ForwardsFitted is FORWARDS_FITTED {
            "few strikes have both a put and a call, so the forwards are a smooth curve fitted to all the prices".into()
        }
        AssumedCarry { carry: CarryRate, options: usize } is ASSUMED_CARRY {
            format!("`{}` was taken as 0 for {options} option(s): none was given, and put-call parity does not \
                imply one", carry.field())
        }
        ImplausibleRate { rate: f64 } is IMPLAUSIBLE_RATE {
            format!("put-call parity implies a rate of {rate:.3}, which is implausible and was not used; give `rate`")
        }
        ThinParity { expiries: usize, first: DoubtedForward } is THIN_PARITY {
            format!("put-call parity is thin at {expiries} expiry date(s), and rests on last trades or wide quotes: {}. \
                Give `rate` and `dividend_yield` to be sure of the forward", describe(first))
        }
        ParityRejected { expiries: usize, first: DoubtedForward } is PARITY_REJECTED {
            format!("put-call parity was not trusted at {expiries} expiry date(s), being thin and implausible: {}. Give \
                `rate` and `dividend_yield`, or each option's `forward`", describe(first))
        }
        ForwardsInterpolated { expiries: usize } is FORWARDS_INTERPOLATED {
            format!("the forwards of {expiries} expiry date(s) were taken from put-call parity at the others")
        }
        ForwardsSpliced { expiries: usize } is FORWARDS_SPLICED {
            format!("no strike has both a put and a call, so the forwards of {expiries} expiry date(s) are those at \
                which their volatilities meet")
        }
        ForwardFarFromSpot { doubted: DoubtedForward } is FORWARD_FAR_FROM_SPOT {
            format!("{}, which no carry explains. It was used; check that `spot` is of the same time and index, \
                and for options on VIX give `underlying` as vix",
                describe(doubted))
        }
        ForwardContradicted { stated: f64, implied: DoubtedForward } is FORWARD_CONTRADICTED {
            format!("by put-call parity {}, but the stated forward or carry gives {stated:.2}, which was used", describe(implied))
        }
        OddQuoteScale { ratio: f64 } is ODD_QUOTE_SCALE {
            format!("in-the-money quotes are about {ratio:.2e} times their intrinsic value: they do not look like \
                prices in the strike's currency (quoted in the underlying, in cents or per contract?), or \
                `spot` is wrong. If a file's quotes are volatilities, say so with `quotes_in`")
        }
        StrikesOffScale { ratio: f64 } is STRIKES_OFF_SCALE {
            format!("even the nearest strike is {ratio:.2e} times `spot`; check `spot`, or for a file give `strike_scale`")
        }
        TypeLooksWrong { kind: OptionType } is TYPE_LOOKS_WRONG {
            let (read, seems) = if kind == OptionType::Call { ("calls", "puts") } else { ("puts", "calls") };
            format!("the {read}' quotes move with the strike as {seems}' do; check the option types")
        }
        RepeatedContracts { count: usize } is REPEATED_CONTRACTS {
            format!("{count} contract(s) appear twice at very different prices; the chain may mix types, expiries or \
                underlyings that no column tells apart")
        }
        LooksAmerican is AMERICAN {
            "the options were taken to be American, as their quotes show; `exercise` says otherwise".into()
        }
        StaysAtExerciseValue is AMERICAN {
            "the options were taken to be European, but those deep in the money stay at their exercise value, as \
                American ones do; if they are, give `exercise`".into()
        }
        LooksEuropean is AMERICAN {
            "listed options on a share are American, but these quotes are not, and were taken to be European; \
                `exercise` says otherwise".into()
        }
        ExerciseAssumed is AMERICAN {
            "nothing shows whether the options are American, so they were taken to be European; give `exercise`".into()
        }
        MostlyExpired { options: usize } is MOSTLY_EXPIRED {
            format!("{options} option(s), most of the chain, have expired; check the expiries and `valuation_date`")
        }
        ExpiryWithoutSession { expiry: Date, settles: Date } is EXPIRY_WITHOUT_SESSION {
            format!("the expiry {expiry} is not a session, so it settles on {settles}; for another market, give `calendar`")
        }
        MixedUnderlyings { first: f64, other: f64 } is MIXED_UNDERLYINGS {
            format!("rows of one moment have spots of {first} and {other}, and all were taken to be on one underlying; \
                give those on VIX an `underlying` of vix")
        }
        SpotsDiffer { nearest: f64, furthest: f64 } is SPOTS_DIFFER {
            format!("each expiry has its own spot, from {nearest} to {furthest}, as futures would; the nearest one's stands \
                for all, and each expiry keeps its own forward")
        }
        VixOptions { options: usize } is VIX_OPTIONS {
            format!("{options} quoted option(s) on VIX have no future in the chain to be quoted against; give their \
                `forward`, a row for the future, or calls and puts of one strike")
        }
        FutureFarFromQuote { line: Option<u32>, level: f64, quote: f64 } is FUTURE_FAR_FROM_QUOTE {
            let place = line.map(|line| format!(" on line {line}")).unwrap_or_default();
            format!("the future{place} is quoted at {quote}, where one near {level:.0} was expected; say what it is on with `underlying`")
        }
        StampsMerged { minutes: i64 } is STAMPS_MERGED {
            format!("rows stamped up to {minutes} minutes apart were valued as one chain, at the latest; to value \
                each at its own time, give each its own `spot`")
        }
        QuotesMoved { saved: DateTime, close: Date } is QUOTES_MOVED {
            format!("quotes saved out of hours, at {saved}, were taken to be of the close of {close}; if they were live, \
                give that moment as `valuation_time`")
        }
        OvernightQuotes { at: DateTime } is OVERNIGHT_QUOTES {
            format!("quotes of {at} were taken to be live, from the overnight session, and were valued at that moment; \
                if they are the last close's, give its `valuation_date`")
        }
        ValuationDateIgnored is VALUATION_DATE_IGNORED {
            "`valuation_date` or `valuation_time` was ignored: the file holds several, and each row has its own".into()
        }
        ValuationDateDiffers { own: String, stated: String } is VALUATION_DATE_DIFFERS {
            format!("the file is of {own}, and was valued at {stated} as asked")
        }
        UndatedFile { today: Date } is UNDATED_FILE {
            format!("the file gives no date, so its quotes were taken to be of {today}; `valuation_date` says otherwise")
        }
        OneSpotForPanel is ONE_SPOT_FOR_PANEL {
            "one `spot` served for several quote dates; give each row its own".into()
        }
    }
}

fn describe(DoubtedForward { expiry, days, forward, spot, strikes }: DoubtedForward) -> String {
    let maturity = expiry.map_or_else(|| format!("{days} days"), |expiry| expiry.to_string());
    let basis = if strikes > 0 { format!(" from {strikes} strike(s)") } else { String::new() };
    format!("the forward to {maturity} is {forward:.2}{basis}, against a spot of {spot}")
}
