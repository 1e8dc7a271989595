//! Gives each American quote its European twin: the prices at the volatilities that its bid, ask and mid imply.
//!
//! An American price rises with volatility. So a surface is inside a twin's spread just when it is inside the quote's.

use super::EarlyExercise;
use crate::error::Stopped;
use crate::market::contract::Contract;
use crate::market::quote::{Quote, TwinQuote};

/// As a share of the spot: below the grid's own error.
const TOLERANCE: f64 = 2e-7;

/// An American price that has been found.
#[derive(Clone, Copy)]
struct KnownPrice {
    volatility: f64,
    twin: f64,
    american: f64,
}

enum NextStep {
    Found(f64),
    Try(f64),
}

/// The search for one quote's twins. Its mid, bid and ask share the prices that have been found.
struct TwinSearch {
    row: usize,
    contract: Contract,
    /// The price at no volatility.
    floor: f64,
    quoted: [Option<f64>; 3],
    twins: [Option<f64>; 3],
    known: Vec<KnownPrice>,
}

impl TwinSearch {
    /// The volatility to price at next; `None` once every twin is found.
    fn next_volatility(&mut self) -> Option<f64> {
        for side in 0..self.quoted.len() {
            let (Some(price), None) = (self.quoted[side], self.twins[side]) else { continue };
            match self.step(price) {
                NextStep::Found(twin) => self.twins[side] = Some(twin),
                NextStep::Try(volatility) => return Some(volatility),
            }
        }
        None
    }

    fn step(&mut self, price: f64) -> NextStep {
        const MOST_TRIES: usize = 30;
        /// Total volatilities that are as good as none, and as no limit.
        const LEAST: f64 = 1e-3;
        const MOST: f64 = 7.0;
        let contract = self.contract;
        let intrinsic = contract.price(0.0);
        // So near a floor that exercise sets, any volatility would do.
        let unresolved = if self.floor > intrinsic { 10.0 * TOLERANCE * contract.spot() } else { 0.0 };
        if price <= self.floor + unresolved {
            return NextStep::Found((intrinsic - (self.floor - price).max(0.0)).max(0.0));
        }
        let root_years = contract.tenor().years.sqrt();
        let below = self
            .known
            .iter()
            .filter(|known| known.american < price)
            .fold(0.0, |most: f64, known| most.max(known.volatility));
        let above = self
            .known
            .iter()
            .filter(|known| known.american >= price)
            .fold(f64::INFINITY, |least, known| least.min(known.volatility));
        if above * root_years < LEAST {
            return NextStep::Found(intrinsic);
        }
        if below * root_years > MOST {
            return NextStep::Found(price);
        }
        let halfway = match (below > 0.0, above.is_finite()) {
            (true, true) => (below * above).sqrt(),
            (true, false) => 2.0 * below,
            (false, true) => 0.5 * above,
            (false, false) => 1.0 / root_years,
        };
        if self.known.len() >= MOST_TRIES {
            return NextStep::Found(contract.black_price(halfway));
        }
        match self.interpolated(price) {
            Some(NextStep::Try(volatility)) if below < volatility && volatility < above => {
                NextStep::Try(volatility)
            }
            Some(found @ NextStep::Found(_)) => found,
            _ => NextStep::Try(halfway),
        }
    }

    /// By the secant through the two nearest known prices that are above the floor.
    fn interpolated(&mut self, price: f64) -> Option<NextStep> {
        /// Up to this slope of the premium in the twin's price, the one is nearly linear in the other.
        const GENTLE: f64 = 0.3;
        let Self { contract, floor, .. } = *self;
        let tolerance = TOLERANCE * contract.spot();
        let at_twin = |twin: f64| contract.implied_vol(twin).ok().map(NextStep::Try);
        self.known.sort_unstable_by(|a, b| (a.american - price).abs().total_cmp(&(b.american - price).abs()));
        let mut nearest = self.known.iter().filter(|known| known.american > floor * (1.0 + 1e-12));
        let Some(near) = nearest.next() else {
            return if self.known.is_empty() { at_twin(price) } else { None };
        };
        let premium = near.american - near.twin;
        let Some(next) = nearest.next() else {
            let is_negligible = premium < tolerance && near.twin - contract.price(0.0) > 10.0 * premium;
            return if is_negligible {
                Some(NextStep::Found(price * near.twin / near.american))
            } else {
                at_twin(price - premium)
            };
        };
        let slope = (next.american - next.twin - premium) / (next.twin - near.twin);
        if slope.abs() < GENTLE {
            let twin = near.twin + (price - near.american) / (1.0 + slope);
            let error =
                (slope * (twin - near.twin) * (twin - next.twin)).abs() / (near.twin - contract.price(0.0));
            return if error < tolerance {
                Some(NextStep::Found(twin.max(0.5 * (price - floor).min(near.twin))))
            } else {
                at_twin(twin)
            };
        }
        // A price leaves its floor as the square of the volatility's rise.
        let height = |american: f64| (american - floor).sqrt();
        let rise = (next.volatility - near.volatility) / (height(next.american) - height(near.american));
        let volatility = near.volatility + rise * (height(price) - height(near.american));
        let is_near = (near.american - price).abs() < 10.0 * tolerance
            && (volatility / near.volatility - 1.0).abs() < 1e-3;
        Some(if is_near {
            NextStep::Found(contract.black_price(volatility))
        } else {
            NextStep::Try(volatility)
        })
    }
}

impl EarlyExercise<'_> {
    /// Finds the twins of these rows, which are American and of one moment.
    pub fn find_twins(
        &self,
        contracts: &[Contract],
        quotes: &mut [Quote],
        rows: &[usize],
    ) -> Result<(), Stopped> {
        let (in_volatility, in_money): (Vec<usize>, Vec<usize>) =
            rows.iter().partition(|&&row| quotes[row].is_in_volatility());
        self.price_volatilities(contracts, quotes, &in_volatility)?;
        let mut searches = Vec::with_capacity(in_money.len());
        for alike in in_money.chunk_by(|a, b| contracts[*a].expiry() == contracts[*b].expiry()) {
            let payments = self.dividends.before(contracts[alike[0]].expiry(), self.calendar);
            searches.extend(alike.iter().map(|&row| {
                let quote = &quotes[row];
                let quoted = [quote.listed_mid(), quote.bid.get(), quote.ask.get()];
                let floor = self.floor(&contracts[row], &payments);
                TwinSearch {
                    row,
                    contract: contracts[row],
                    floor,
                    quoted,
                    twins: [None; 3],
                    known: Vec::new(),
                }
            }));
        }
        let mut open: Vec<&mut TwinSearch> = searches.iter_mut().collect();
        while !open.is_empty() {
            let mut options = Vec::new();
            open.retain_mut(|search| {
                search
                    .next_volatility()
                    .map(|volatility| options.push((search.contract, Some(volatility))))
                    .is_some()
            });
            for ((search, (contract, volatility)), premium) in
                open.iter_mut().zip(&options).zip(self.premiums(&options)?)
            {
                let volatility = volatility.unwrap_or_default();
                let twin = contract.black_price(volatility);
                search.known.push(KnownPrice { volatility, twin, american: twin + premium.value });
            }
        }
        for TwinSearch { row, contract, quoted, twins: [mid, bid, ask], .. } in searches {
            let is_at_floor = bid.or(mid) <= Some(contract.price(0.0));
            quotes[row].twin = Some(Box::new(TwinQuote {
                mid: mid.into(),
                bid: bid.into(),
                ask: ask.into(),
                listed_price: quoted[0].into(),
                is_at_floor,
            }));
        }
        Ok(())
    }

    /// A quoted volatility is the twin's. So its European prices are the twins, and the listed ones gain the premium.
    fn price_volatilities(
        &self,
        contracts: &[Contract],
        quotes: &mut [Quote],
        rows: &[usize],
    ) -> Result<(), Stopped> {
        let sides = |&row: &usize| {
            let (contract, quote) = (contracts[row], &quotes[row]);
            let [bid, ask] = [quote.bid, quote.ask].map(|side| contract.implied_vol(side.get()?).ok());
            [quote.implied_vol.get(), bid, ask].map(|volatility| (contract, volatility))
        };
        let options: Vec<(Contract, Option<f64>)> = rows.iter().flat_map(sides).collect();
        for (&row, premiums) in rows.iter().zip(self.premiums(&options)?.chunks(3)) {
            let quote = &mut quotes[row];
            let listed = |twin: Option<f64>, side: usize| twin.map(|twin| twin + premiums[side].value).into();
            let mid = quote
                .implied_vol
                .get()
                .filter(|volatility| *volatility > 0.0)
                .map(|volatility| contracts[row].black_price(volatility));
            quote.twin = Some(Box::new(TwinQuote {
                mid: None.into(),
                bid: quote.bid,
                ask: quote.ask,
                listed_price: listed(mid, 0),
                is_at_floor: false,
            }));
            quote.bid = listed(quote.bid.get(), 1);
            quote.ask = listed(quote.ask.get(), 2);
        }
        Ok(())
    }
}
