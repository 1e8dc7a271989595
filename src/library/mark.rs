//! A surface inside a chain's quotes.

use std::sync::Arc;

use super::{Chain, Error, Prices};
use crate::market::Market;
use crate::marks::fit::Made;
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::{Settings, chain};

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
    mark: Arc<crate::marks::Mark>,
    inside_spread: f64,
    set_aside: Vec<usize>,
    notices: Notices,
}

impl std::fmt::Debug for Mark {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Mark({}, spot {})", self.mark.at.local, self.mark.spot)
    }
}

impl Mark {
    /// Marks a chain of quoted contracts, from the recommended model.
    pub fn new(chain: &Chain) -> Result<Self, Error> {
        let (mut notices, watch) = (Notices::default(), Watch::default());
        let (_, contracts) = chain.resolve(None, true, &mut notices)?;
        let Made { mark, audit, .. } =
            Made::new(&contracts, &chain.quotes, &Market::usual(), &watch, &mut notices)
                .map_err(Error::of)?;
        let set_aside = audit.unhonoured.iter().map(|quote| quote.index).collect();
        Ok(Self { mark: Arc::new(mark), inside_spread: audit.share_inside(), set_aside, notices })
    }

    /// The share of the chain's quotes out of the money whose spread holds the mark's price.
    pub fn inside_spread(&self) -> f64 {
        self.inside_spread
    }

    /// The places in the chain of the quotes that it could not honour.
    pub fn set_aside(&self) -> &[usize] {
        &self.set_aside
    }

    /// Each contract's price, implied volatility and Greeks. A chain that states no time or carry takes the mark's.
    pub fn price(&self, chain: &Chain) -> Result<Prices, Error> {
        let mut notices = self.notices.clone();
        let (at, contracts) = chain.resolve(Some(&self.mark), false, &mut notices)?;
        let settings = Settings { greeks: true, ..Settings::default() };
        let priced =
            chain::price(&*self.mark.surface, &contracts, &settings, &Watch::default(), &mut notices);
        let codes = notices
            .iter()
            .map(|notice| notice.kind().code())
            .chain((at != self.mark.at).then_some("mark_held"));
        Ok(Prices::new(priced.map_err(Error::of)?, codes.collect()))
    }
}
