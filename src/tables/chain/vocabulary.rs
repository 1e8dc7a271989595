//! What vendors and brokers call the columns of a chain or a book.

use crate::market::quote::OptionType;
use crate::tables::columns::{Vocabulary, could_name, normalise};

/// Every meaning that a column of a chain or a book can have, with the headers that carry it.
pub static COLUMNS: Vocabulary = Vocabulary::new(&[
    ("bid", "bid bestbid bidprice bidpx closebid bidclose pxbid buyprice1 geld geldkurs cfbid bp"),
    (
        "ask",
        "ask bestoffer bestask offer askprice askpx offerprice closeask askclose pxask sellprice1 brief briefkurs cfask ap",
    ),
    ("price", "marketprice mid midprice midpoint mark markprice meanprice price optionprice premium"),
    (
        "last",
        "settleprice settle settlementprice dailysettlementprice dailysettlemprice dsettle settlepr sttlmpric last \
        lastprice lastsale lasttradeprice pxlast ltp close closeprice clspric endprice cflast cfclose latesttradep",
    ),
    (
        "implied_vol",
        "marketimpliedvol impliedvol impliedvolatility implvolatility iv markiv implvol ivm impvolt",
    ),
    (
        "symbol",
        "optionsymbol contractsymbol contractname optionroot occsymbol osisymbol contract option instrumentname \
        localsymbol financialinstrument symbol symbolcusip ticker tckrsymb instrument rawsymbol description",
    ),
    (
        "strike",
        "strike strikeprice strikepx exerciseprice strk k strikes strikepr strkpric basispreis strikeprc",
    ),
    ("id", "id optionid"),
    ("last_trade_date", "lasttradedate lastdate lasttradetime lasttraded tradetimeinlong"),
    (
        "quantity",
        "quantity qty position pos netposition netqty netquantity signedquantity positionsize openqty currentquantity \
        contracts lots shares units size",
    ),
    (
        "type",
        "type optiontype cpflag callput putcall putorcall callorput cp pc right opttype optiontyp optntp putcallind \
        contracttype kind side flag",
    ),
    (
        "expiry",
        "expiry expiration expirationdate expirydate expiredate expirdate exdate expdate optionexpiration expirydt \
        xprydt maturitydate lasttradedateorcontractmonth lasttradingday maturity exp verfall expires",
    ),
    ("days", "days tradingdays businessdays"),
    ("calendar_days", "calendardays dte daystoexpiry daystoexpiration daystomaturity timetomaturity"),
    (
        "quote_date",
        "quotedate valuationdate date tradedate datadate asofdate asof sessiondate snapshotdate businessdate \
        pricedate reportdate traddt effectivedate tradingdate tradingday",
    ),
    (
        "quote_time",
        "quotedatetime quotetime valuationtime quotetimestamp timestamp msofday quotetimehours quotetimeinlong \
        biddate bidtime bidtimestamp tsrecv tsevent siptimestamp windowstart datetime snapshottime lastupdated time \
        updated updatedat updatetime lastupdate created createdat creationtimestamp t",
    ),
    ("ask_time", "askdate asktime asktimestamp"),
    (
        "spot",
        "spot spotprice spotpx underlyingprice underlyinglast activeunderlyingprice stockpriceclose underlyingclose \
        underlyingclosingprice underlyingvalue underlyingassetprice underlyingassetvalue ceunderlyingvalue \
        peunderlyingvalue undprice undrlygpric stockprice indexprice estimateddeliveryprice indexlevel s0 stkpx",
    ),
    ("spot_bid", "underlyingbid"),
    ("spot_ask", "underlyingask"),
    ("underlying", "underlyingsymbol underlying underlyingticker underlyingassetticker"),
    ("root", "root rootsymbol tradingclass chainsymbol"),
    ("settlement", "settlement settlementtype"),
    ("am_settlement", "amsettlement"),
    ("style", "exercise exercisestyle exercisetype style"),
    (
        "multiplier",
        "multiplier mult contractmultiplier sharespercontract tradevaluemultiplier contractsize lotsize",
    ),
    ("forward", "forward forwardprice fwd"),
    ("rate", "rate riskfreerate interestrate irate"),
    ("dividend_yield", "dividendyield divyield"),
    (
        "direction",
        "direction longshort buysell quantitydirection positionside posside bs ls action sign isshort islong shortflag debitcredit",
    ),
    ("long_quantity", "longquantity longqty quantitylong long buyquantity buyqty"),
    ("short_quantity", "shortquantity shortqty quantityshort short sellquantity sellqty"),
    ("asset_class", "assetclass assetcategory assettype securitytype sectype instrumenttype producttype"),
    ("detail", "levelofdetail datadiscriminator"),
    ("value", "marketvalue mktval mktvalue currentvalue positionvalue markvalue totalvalue netliq value"),
    ("current_price", "currentprice shareprice"),
    ("cost", "costbasis costbasistotal costbasismoney totalcost"),
    (
        "entry_price",
        "averageprice avgprice averagecost averagecostbasis avgentryprice averageopenprice costprice costbasisprice \
        entryprice tradeprice pricepaid",
    ),
]);

/// The first so many meanings can come once for calls and once for puts.
const SIDED: usize = 9;
/// Each option type, with the word that prefixes its meanings, as in `call_bid`.
pub const SIDES: [(OptionType, &str); 2] = [(OptionType::Call, "call"), (OptionType::Put, "put")];

/// The meanings that only a book's columns have.
pub const OF_BOOKS: [&str; 9] = [
    "direction",
    "long_quantity",
    "short_quantity",
    "asset_class",
    "detail",
    "value",
    "current_price",
    "cost",
    "entry_price",
];

/// What a header could mean.
#[derive(Clone, Copy)]
pub struct Match {
    pub meaning: &'static str,
    /// The header's rank among those of its meaning, where lower is surer.
    pub rank: usize,
    /// The option type that the header names, as `Call Bid` does.
    pub side: Option<OptionType>,
}

impl Match {
    /// What a header was not meant as gives way to any that was.
    const DEMOTED: usize = 100;

    /// A match for a column that only its cells explain, which ranks below those by header.
    pub fn by_content(meaning: &'static str) -> Self {
        Self { meaning, rank: 2 * Self::DEMOTED, side: None }
    }

    /// Whether the match came from the column's cells, and not from its header.
    pub fn is_by_content(self) -> bool {
        self.rank == 2 * Self::DEMOTED
    }

    /// The match under another meaning, ranked below the headers that carry that meaning outright.
    pub fn demoted_to(self, meaning: &'static str) -> Self {
        Self { meaning, rank: self.rank + Self::DEMOTED, ..self }
    }
}

/// Finds what a header means, allowing for a time, a zone, the underlying or an option type in its name.
pub fn recognise(header: &str) -> Option<Match> {
    /// Added to the rank of a header that is known only without its time, or only by its parts.
    const UNTIMED: usize = 40;
    const COMPOUND: usize = 50;
    let name = Some(header).filter(|header| could_name(header)).map(normalise)?;
    // Snapshots carry their time: bid_1545, bid_eod.
    let untimed = || {
        let bare = name.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches("eod");
        if bare.len() <= 2 {
            return None;
        }
        let (meaning, rank) = COLUMNS.lookup(bare)?;
        // A book of quotes numbers its levels from the best.
        let is_later = name.ends_with("eod") || (name.contains("px0") && !name.ends_with("00"));
        Some((meaning, rank + UNTIMED + usize::from(is_later)))
    };
    // Whatever names an option's price names the spot, once it is said to be the underlying's.
    let of_underlying = || {
        let rest = ["underlying", "underlier", "undl", "stock", "index"]
            .iter()
            .find_map(|owner| name.strip_prefix(owner))?;
        let (meaning, rank) = COLUMNS.lookup(rest)?;
        let place = ["price", "last", "current_price"].iter().position(|priced| *priced == meaning)?;
        (rest != "premium" && rest != "optionprice").then_some(("spot", COMPOUND + 20 * place + rank))
    };
    let zoned = || COLUMNS.lookup(name.strip_suffix("utc").or(name.strip_suffix("gmt"))?);
    let plain = COLUMNS.lookup(&name).or_else(zoned).or_else(untimed).or_else(of_underlying);
    plain.map(|(meaning, rank)| Match { meaning, rank, side: None }).or_else(|| sided(&name))
}

fn sided(name: &str) -> Option<Match> {
    /// The rank of a header that is only a side.
    const BARE_SIDE: usize = 60;
    const AFFIXES: [(OptionType, [&str; 4]); 2] =
        [(OptionType::Call, ["calls", "call", "c", "ce"]), (OptionType::Put, ["puts", "put", "p", "pe"])];
    AFFIXES.into_iter().find_map(|(kind, affixes)| {
        // A column called just `Calls` holds symbols or prices.
        let whole = affixes[..2].contains(&name).then_some(("symbol", BARE_SIDE));
        let rests =
            affixes.iter().flat_map(|affix| [name.strip_prefix(affix), name.strip_suffix(affix)]).flatten();
        let is_sided =
            |(meaning, _): &(&str, usize)| COLUMNS.meanings().take(SIDED).any(|sided| sided == *meaning);
        let (meaning, rank) = whole.or_else(|| {
            rests.filter(|rest| rest.len() > 1).find_map(|rest| COLUMNS.lookup(rest).filter(is_sided))
        })?;
        Some(Match { meaning, rank, side: Some(kind) })
    })
}

/// Whether a header's side rests on a letter or two that only happen to begin or end a word, as in `STRIKE_PRC`.
pub fn is_side_in_doubt(header: &str) -> bool {
    let lower = header.to_ascii_lowercase();
    let has_word =
        lower.split(|c: char| !c.is_alphanumeric()).any(|word| ["c", "p", "ce", "pe"].contains(&word));
    let is_camel = header
        .as_bytes()
        .windows(2)
        .take(2)
        .any(|pair| pair[0].is_ascii_lowercase() != pair[1].is_ascii_lowercase())
        && header.bytes().skip(1).take(2).any(|byte| byte.is_ascii_uppercase());
    !(lower.contains("call") || lower.contains("put") || has_word || is_camel)
}
