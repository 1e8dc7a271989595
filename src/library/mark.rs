//! A surface inside a chain's quotes.

use std::path::Path;
use std::sync::Arc;

use jiff::civil::{Date, DateTime};

use super::chain::{instant, terms};
use super::prices::with_greeks;
use super::{Chain, Contract, Error, ErrorKind, Maturity, Prices, file};
use crate::market::Market;
use crate::market::series::INDEX_LEVELS;
use crate::market::stated::StatedMarket;
use crate::market::terms::Terms;
use crate::marks;
use crate::notice::{Notice, Notices};
use crate::numerics::watch::Watch;
use crate::pricing::{Pricer, Settings};
use crate::sets::Set;
use crate::valuation::notice::ValuationNotice;
use crate::valuation::prices::PricedChain;
use crate::valuation::state::StateChoice;
use crate::valuation::{MarkedChain, Valuation, Valuer};

/// A surface without static arbitrage that lies inside a chain's spreads, and prices any strike and maturity.
///
/// ```
/// use smilecast::{Chain, Contract, Mark, Maturity};
///
/// let month = Maturity::Days(21);
/// let quotes = [
///     Contract::put(4600.0, month).quoted(11.1, 11.5),
///     Contract::put(4800.0, month).quoted(28.1, 28.6),
///     Contract::put(5000.0, month).quoted(81.2, 82.0),
///     Contract::call(5200.0, month).quoted(11.9, 12.3),
/// ];
/// let mark = Mark::new(&Chain::new(5000.0, quotes).with_carry(0.04, 0.015))?;
/// assert_eq!(mark.inside_spread(), 1.0);
///
/// let between = mark.price(&Chain::new(5000.0, [Contract::put(4700.0, month)]))?.rows[0].price;
/// assert!(Some(11.5) < between && between < Some(28.1));
/// # Ok::<(), smilecast::Error>(())
/// ```
#[derive(Clone)]
pub struct Mark {
    unrolled: Arc<Unrolled>,
    /// Where it has been rolled to, if anywhere.
    valuation: Valuation,
    spot: f64,
    stated_vix: Option<f64>,
    notices: Notices,
}

/// A mark at its own moment, which every roll starts from.
struct Unrolled {
    set: Arc<Set>,
    mark: Arc<marks::Mark>,
    market: Arc<Market>,
    prior: Arc<Pricer>,
    inside_spread: f64,
    set_aside: Vec<usize>,
    notices: Notices,
}

/// Where to [roll](Mark::roll) a mark. A time or a spot that it leaves out stays as it is, and VIX then answers the spot.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Move {
    time: Option<DateTime>,
    spot: Option<f64>,
    vix: Option<f64>,
}

impl Move {
    /// No move yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// To this time on the exchange's clock.
    pub fn to_time(self, time: DateTime) -> Self {
        Self { time: Some(time), ..self }
    }

    /// To this level of the index.
    pub fn to_spot(self, spot: f64) -> Self {
        Self { spot: Some(spot), ..self }
    }

    /// To this VIX, in percent.
    pub fn to_vix(self, vix: f64) -> Self {
        Self { vix: Some(vix), ..self }
    }
}

impl std::fmt::Debug for Mark {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Mark({}, spot {})", self.time(), self.spot)
    }
}

impl Mark {
    /// Marks a chain of quoted contracts, from the recommended model.
    pub fn new(chain: &Chain) -> Result<Self, Error> {
        let mut notices = Notices::default();
        let chain = chain.resolve(
            Terms { to_mark: true, only_to_mark: true, is_market_open: true, ..terms(Market::usual(), None) },
            &mut notices,
        )?;
        let (marked, _) =
            MarkedChain::of_index(&chain, None, &Watch::default(), &mut notices).map_err(Error::of)?;
        let market =
            StatedMarket { market: chain.inferred_market.map(Into::into), ..StatedMarket::default() };
        let definition = marked.definition(&market, None, None).map_err(Error::of)?;
        let set = Set::new("mark".into(), 1, definition).map_err(Error::of)?;
        let set_aside = marked.audit.unhonoured.iter().map(|quote| quote.index).collect();
        Self::of_set(set.with_marks(marked.marks), set_aside, notices)
    }

    /// Reads a mark from a file that [`save`](Self::save) or the service's export wrote. `reference` is `name@3`, or
    /// a name alone for its latest version. The file does not keep which quotes were set aside, or the notices.
    pub fn load(path: impl AsRef<Path>, reference: &str) -> Result<Self, Error> {
        Self::of_set(file::find(path.as_ref(), reference)?, Vec::new(), Notices::default())
    }

    /// Adds it to a file in the service's export format, as the next version of `name`, and returns that version.
    ///
    /// The file is made if there is none. A rolled mark is refused, since only the quotes' own moment is ever stored.
    pub fn save(&self, path: impl AsRef<Path>, name: &str) -> Result<i64, Error> {
        let Unrolled { mark, set, .. } = &*self.unrolled;
        if self.valuation.at != mark.at || self.spot != mark.spot || self.stated_vix.is_some() {
            return Err(Error::new(
                ErrorKind::File,
                "a rolled mark cannot be saved; save the one that it was rolled from",
            ));
        }
        file::add(path.as_ref(), name, &set.definition)
    }

    /// The share of the chain's quotes out of the money whose spread holds the mark's price.
    pub fn inside_spread(&self) -> f64 {
        self.unrolled.inside_spread
    }

    /// The places in the chain of the quotes that it could not honour.
    pub fn set_aside(&self) -> &[usize] {
        &self.unrolled.set_aside
    }

    /// What is doubtful about its chain, and about the roll that led to it.
    pub fn notices(&self) -> &[Notice] {
        &self.notices
    }

    /// Its moment, on the exchange's clock.
    pub fn time(&self) -> DateTime {
        self.valuation.at.local
    }

    /// The level of the index.
    pub fn spot(&self) -> f64 {
        self.spot
    }

    /// Its level of volatility over 30 days, in percent, as VIX states one.
    pub fn vix(&self) -> f64 {
        self.valuation.provenance.vix.unwrap_or_else(|| self.unrolled.mark.level(&self.unrolled.market))
    }

    /// The cash dividends that are still to come, each an ex-date and an amount: as stated, or as American quotes imply.
    pub fn dividends(&self) -> Vec<(Date, f64)> {
        self.unrolled
            .mark
            .dividends
            .pending(self.valuation.at)
            .iter()
            .map(|dividend| (dividend.date, dividend.amount))
            .collect()
    }

    /// The forward price of the underlying.
    pub fn forward(&self, maturity: Maturity) -> Result<f64, Error> {
        Ok(self.one_option(self.spot, maturity)?.contracts[0].forward())
    }

    /// Black's implied volatility, annual and decimal; `None` where the option has too little time value to tell it by.
    pub fn vol(&self, strike: f64, maturity: Maturity) -> Result<Option<f64>, Error> {
        Ok(self.one_option(strike, maturity)?.figures.priced[0].implied_vol)
    }

    /// The same surface at another time, spot or VIX, moved as the service moves it.
    ///
    /// Every roll starts from the quotes' own moment, so two rolls that end at one place give the same prices.
    pub fn roll(&self, to: Move) -> Result<Self, Error> {
        let Unrolled { mark, market, .. } = &*self.unrolled;
        if to.vix.is_some_and(|vix| !INDEX_LEVELS.contains(&vix)) {
            return Err(Error::vix());
        }
        let time = to.time.map_or(Ok(self.valuation.at), |time| instant(time, market))?;
        let spot = to.spot.unwrap_or(self.spot);
        let checked = Terms { spot: Some(spot), ..terms(market.clone(), None) };
        checked.check(&mut Notices::default()).map_err(Error::of)?;
        let answered = self.stated_vix.map(|vix| mark.response(vix, (spot / self.spot).ln(), market));
        Self::at(self.unrolled.clone(), time, spot, to.vix.or(answered))
    }

    /// Each contract's price, implied volatility, Greeks and hedge, and the totals of any positions.
    ///
    /// A chain that states no time or carry takes the mark's. At another time or spot than the mark's, volatilities are
    /// held by moneyness and maturity, with a notice; [`roll`](Self::roll) moves them.
    pub fn price(&self, chain: &Chain) -> Result<Prices, Error> {
        let mut notices = self.notices.clone();
        let priced = self.priced(chain, &with_greeks(), &mut notices)?;
        Ok(Prices::new(&priced, notices))
    }

    fn of_set(set: Set, set_aside: Vec<usize>, notices: Notices) -> Result<Self, Error> {
        let (Some(mark), Some(stored)) = (set.marks().map_err(Error::of)?.index, &set.definition.mark) else {
            return Err(Error::new(
                ErrorKind::File,
                format!("`{}` is not a mark of an index", set.reference()),
            ));
        };
        let unrolled = Unrolled {
            inside_spread: stored.score.inside_spread,
            market: set.market_under(&StatedMarket::default()).map_err(Error::of)?,
            prior: Arc::new(Pricer::new(set.model.clone())),
            set: Arc::new(set),
            mark: mark.clone(),
            set_aside,
            notices,
        };
        Self::at(Arc::new(unrolled), mark.at, mark.spot, None)
    }

    fn at(
        unrolled: Arc<Unrolled>,
        time: crate::market::Instant,
        spot: f64,
        stated_vix: Option<f64>,
    ) -> Result<Self, Error> {
        let mut notices = unrolled.notices.clone();
        let choice = StateChoice { indices: stated_vix.map(Into::into), ..StateChoice::default() };
        let valuer = Valuer::new(
            unrolled.market.clone(),
            unrolled.prior.clone(),
            Some(unrolled.set.clone()),
            &choice,
            &mut notices,
        );
        let valuation = valuer
            .and_then(|valuer| valuer.at(time, Some(spot), &Watch::default(), &mut notices))
            .map_err(Error::of)?;
        Ok(Self { unrolled, valuation, spot, stated_vix, notices })
    }

    fn priced(
        &self,
        chain: &Chain,
        settings: &Settings,
        notices: &mut Notices,
    ) -> Result<PricedChain, Error> {
        let carry = self.unrolled.set.marks().map_err(Error::of)?.carry();
        let terms = Terms { time: Some(self.valuation.at), ..terms(self.unrolled.market.clone(), carry) };
        let chain = chain.resolve(terms, notices)?;
        let is_elsewhere =
            chain.at != self.valuation.at || chain.stated_spot.is_some_and(|spot| spot != self.spot);
        notices.push_if(is_elsewhere, ValuationNotice::NotRolled);
        self.valuation
            .clone()
            .paying(&chain)
            .price(chain, settings, &Watch::default(), notices)
            .map_err(Error::of)
    }

    fn one_option(&self, strike: f64, maturity: Maturity) -> Result<PricedChain, Error> {
        let chain = Chain::new(self.spot, [Contract::call(strike, maturity)]);
        let priced = self.priced(&chain, &Settings::default(), &mut Notices::default())?;
        if !priced.contracts[0].is_live() {
            return Err(Error::new(
                ErrorKind::Chain,
                format!("the maturity must be after the mark's time, {}", self.time()),
            ));
        }
        Ok(priced)
    }
}
