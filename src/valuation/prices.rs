//! A chain's prices, Greeks and hedges, beside the market's.
//!
//! A chain is split here, once: by valuation time, and then by underlying. Each engine sees only its own rows.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::error::Result;
use super::notice::ValuationNotice;
use super::richness::level_gaps;
use super::state::StateSource;
use super::{Valuation, Valuer};
use crate::error::unless_refused;
use crate::estimation::notice::EstimationNotice;
use crate::estimation::state_rule::{Anchor, Origin};
use crate::market::american::{EarlyExercise, Premium};
use crate::market::carry::Source;
use crate::market::chain::Chain;
use crate::market::contract::Contract;
use crate::market::implied::{Quoted, markets};
use crate::market::quote::Quote;
use crate::market::terms::USUAL_SPOT_SLACK;
use crate::market::{Instant, Market};
use crate::notice::Notices;
use crate::numerics::stats::{finite, median};
use crate::numerics::watch::Watch;
use crate::pricing::chain::{self, Greeks, Priced};
use crate::pricing::error::PricingError;
use crate::pricing::hedge::Hedge;
use crate::pricing::vix::VixEngine;
use crate::pricing::{Method, Settings};

/// What is found for some contracts. Each list has an entry for every one of them, or is empty.
#[derive(Default)]
pub struct Figures {
    pub priced: Vec<Priced>,
    /// What early exercise adds to those prices. Empty unless some row is American.
    pub premiums: Vec<Premium>,
    /// Empty unless they were asked for, as are the next two.
    pub greeks: Vec<Greeks>,
    pub hedges: Vec<Hedge>,
    /// The change in price for a point of VIX.
    pub vix_sensitivities: Vec<Option<f64>>,
    /// Empty unless the prices are a mark's.
    pub priors: Vec<Priced>,
    /// What to add to the prior's volatility to take its expiry's level out; empty unless a mark stands as it was made.
    pub level_gaps: Vec<Option<f64>>,
    /// Whether no quote of the mark is beside it; empty unless that is known.
    pub extrapolated: Vec<Option<bool>>,
    /// The market's own futures. Empty unless some row is on VIX.
    pub market_futures: Vec<Option<f64>>,
}

impl Figures {
    /// Takes in those of these rows, out of so many.
    fn place(&mut self, rows: &[usize], count: usize, part: Self) {
        fn scatter<T: Clone + Default>(whole: &mut Vec<T>, rows: &[usize], count: usize, part: Vec<T>) {
            if rows.len() == count {
                *whole = part;
            } else if !part.is_empty() {
                whole.resize(count, T::default());
                rows.iter().zip(part).for_each(|(&row, figure)| whole[row] = figure);
            }
        }
        scatter(&mut self.priced, rows, count, part.priced);
        scatter(&mut self.premiums, rows, count, part.premiums);
        scatter(&mut self.greeks, rows, count, part.greeks);
        scatter(&mut self.hedges, rows, count, part.hedges);
        scatter(&mut self.vix_sensitivities, rows, count, part.vix_sensitivities);
        scatter(&mut self.level_gaps, rows, count, part.level_gaps);
        scatter(&mut self.extrapolated, rows, count, part.extrapolated);
        scatter(&mut self.priors, rows, count, part.priors);
        scatter(&mut self.market_futures, rows, count, part.market_futures);
    }
}

/// A chain with its figures, row by row.
pub struct PricedChain {
    pub market: Arc<Market>,
    pub quotes: Vec<Quote>,
    /// One on VIX has for its forward the future that it was priced from.
    pub contracts: Vec<Contract>,
    pub markets: Vec<Quoted>,
    pub figures: Figures,
}

impl Valuer {
    /// The valuation for a chain of one time. Only a model can be simulated.
    pub fn for_chain(
        &self,
        chain: &Chain,
        method: Method,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Valuation> {
        self.for_rows(chain, chain.at, &Vec::from_iter(0..chain.contracts.len()), method, watch, notices)
    }

    fn for_rows(
        &self,
        chain: &Chain,
        at: Instant,
        rows: &[usize],
        method: Method,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Valuation> {
        let contracts = || rows.iter().map(|&row| &chain.contracts[row]);
        let mut spots: Vec<f64> = Vec::new();
        if self.marks.index.is_some() {
            spots.extend(contracts().filter(|contract| !contract.is_vix()).map(Contract::spot));
        }
        // The quotes of a mark's own snapshot differ a little in their spots, which is no move of the market.
        let is_own_snapshot = |spot: f64| {
            self.marks
                .index
                .as_ref()
                .is_some_and(|mark| mark.at == at && mark.log_return(spot).abs() <= USUAL_SPOT_SLACK)
                && rows.iter().any(|&row| chain.quotes[row].listed_spread().is_some())
        };
        let behind_forwards = self.marks.index.as_ref().and_then(|mark| mark.spot_behind(contracts()));
        let own_spot = behind_forwards.or(finite(median(&mut spots))).filter(|spot| !is_own_snapshot(*spot));
        let valuation = match method {
            Method::MonteCarlo => self.prior_at(at, watch, notices)?,
            _ => self.at(at, own_spot.or(chain.stated_spot), watch, notices)?,
        };
        // The index's options say little of how widely VIX may move.
        let is_blind =
            !valuation.is_marked() && self.set.as_deref().is_some_and(|set| !set.has_seen_vix_options());
        if is_blind && contracts().any(|contract| contract.is_vix() && contract.is_option()) {
            notices.push(ValuationNotice::NotCalibratedToVix);
        }
        valuation.paying(chain).adding(&chain.events)
    }

    /// Prices a chain or a panel, and returns the valuation of its last time too.
    pub fn price(
        &self,
        chain: Chain,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<(PricedChain, Valuation)> {
        let mut snapshots = chain.snapshots();
        let count = snapshots.len();
        let has_own_states = matches!(self.state_rule.origin, Origin::Observed(..));
        if count > 1 && self.state_source != StateSource::None && self.marks.index.is_none() {
            notices
                .push_if(matches!(self.state_rule.anchor, Anchor::Level(_)), ValuationNotice::OneVixForPanel);
            notices.push_if(!has_own_states, EstimationNotice::SharedState);
        }
        // The limit on simulation is for all the states together.
        let max_work = settings.max_work / if has_own_states { count as u64 } else { 1 };
        let settings = Settings { max_work, ..*settings };

        let mut pricing = Pricing::new(chain, &settings, watch)?;
        let mut price_snapshot = |(at, rows): (Instant, Vec<usize>), step: usize| -> Result<Valuation> {
            let watch = watch.step(step, count);
            watch.check()?;
            let valuation = self.for_rows(&pricing.chain, at, &rows, settings.method, &watch, notices)?;
            pricing.add(&valuation, rows, &watch, notices)?;
            Ok(valuation)
        };
        let last = snapshots.pop().expect("a chain has at least its own time");
        let valuation = price_snapshot(last, 0)?;
        for (snapshot, step) in snapshots.into_iter().zip(1..) {
            price_snapshot(snapshot, step)?;
        }
        Ok((pricing.finish(notices), valuation))
    }
}

impl Valuation {
    /// Prices a chain of its own moment.
    pub fn price(
        &self,
        chain: Chain,
        settings: &Settings,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<PricedChain> {
        let rows = (0..chain.contracts.len()).collect();
        let mut pricing = Pricing::new(chain, settings, watch)?;
        pricing.add(self, rows, watch, notices)?;
        Ok(pricing.finish(notices))
    }

    /// Splits rows into those on the index and those on VIX. One on VIX that states no level of it gets the
    /// valuation's, and rows that only the prior can price get a notice.
    pub fn split(
        &self,
        chain: &mut Chain,
        rows: Vec<usize>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<[Vec<usize>; 2]> {
        let mut on_index = rows;
        let on_vix: Vec<usize> = on_index.extract_if(.., |row| chain.contracts[*row].is_vix()).collect();
        let has_live = |rows: &[usize]| rows.iter().any(|&row| chain.contracts[row].is_live());
        match (&self.mark, &self.vix_mark) {
            (Some(_), None) => {
                notices.push_if(has_live(&on_vix), ValuationNotice::Unmarked { underlying: "VIX" })
            }
            (None, Some(_)) => notices
                .push_if(has_live(&on_index), ValuationNotice::Unmarked { underlying: "the underlying" }),
            _ => {}
        }
        let mut without_level =
            on_vix.iter().filter(|&&row| chain.quotes[row].spot.get().is_none()).peekable();
        if without_level.peek().is_some() {
            let level = match &self.vix_mark {
                Some(mark) => mark.level,
                None => {
                    self.level(watch)?.ok_or(PricingError::NoDynamics(self.model.pricer.model.kind.name))?
                }
            };
            for &row in without_level {
                let contract = chain.contracts[row].with_carry(chain.contracts[row].carry().with_spot(level));
                chain.contracts[row] =
                    if contract.is_live() { contract } else { contract.with_forward(level) };
            }
        }
        Ok([on_index, on_vix])
    }
}

/// A chain whose rows are being priced.
struct Pricing<'a> {
    chain: Chain,
    markets: Vec<Quoted>,
    figures: Figures,
    settings: &'a Settings,
}

impl<'a> Pricing<'a> {
    fn new(mut chain: Chain, settings: &'a Settings, watch: &Watch) -> Result<Self> {
        let mut american = BTreeMap::<Instant, Vec<usize>>::new();
        for (row, price) in std::mem::take(&mut chain.own_prices) {
            chain.quotes[row].price = Some(price).into();
            if chain.contracts[row].is_american() {
                american.entry(chain.contracts[row].at()).or_default().push(row);
            }
        }
        for (at, rows) in american {
            EarlyExercise::new(chain.dividends.at(at), &chain.market.calendar, watch).find_twins(
                &chain.contracts,
                &mut chain.quotes,
                &rows,
            )?;
        }
        Ok(Self {
            markets: markets(&chain.contracts, &chain.quotes),
            chain,
            figures: Figures::default(),
            settings,
        })
    }

    fn add(
        &mut self,
        valuation: &Valuation,
        rows: Vec<usize>,
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<()> {
        let count = self.chain.contracts.len();
        let [on_index, on_vix] = valuation.split(&mut self.chain, rows, watch, notices)?;
        if !on_index.is_empty() {
            let figures = self.on_index(valuation, &on_index, watch, notices)?;
            self.figures.place(&on_index, count, figures);
        }
        if !on_vix.is_empty() {
            let figures = self.on_vix(valuation, &on_vix, watch, notices)?;
            self.figures.place(&on_vix, count, figures);
        }
        Ok(())
    }

    fn contracts_of(&self, rows: &[usize]) -> Cow<'_, [Contract]> {
        let all = &self.chain.contracts;
        if rows.len() == all.len() { all.into() } else { rows.iter().map(|&row| all[row]).collect() }
    }

    /// The market's volatility, where a row is hedged at that. A position is hedged as it is valued, from the mark, and
    /// never from a price that may be what was paid for it.
    fn hedging_volatility(&self, row: usize, valuation: &Valuation) -> Option<f64> {
        let quote = &self.chain.quotes[row];
        let is_valued_alone = quote.size().is_some() && (valuation.is_marked() || quote.has_only_own_price());
        if is_valued_alone { None } else { self.markets[row].1.ok() }
    }

    fn without_greeks(&self) -> Settings {
        Settings { greeks: false, ..*self.settings }
    }

    fn on_index(
        &self,
        valuation: &Valuation,
        rows: &[usize],
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Figures> {
        let contracts = self.contracts_of(rows);
        let quoted_volatility = |at: usize| self.hedging_volatility(rows[at], valuation);
        let mut figures =
            valuation.figures_on_index(&contracts, &quoted_volatility, self.settings, watch, notices)?;
        if valuation.is_marked() {
            let priors = chain::price(
                &valuation.model,
                &contracts,
                &self.without_greeks(),
                watch,
                &mut Notices::default(),
            );
            figures.priors = unless_unpriceable(priors, watch, notices)?;
            if !figures.priors.is_empty() {
                valuation
                    .with_exercise(&valuation.model, self.settings, watch)
                    .add_to_prices(&contracts, &mut figures.priors)?;
            }
        }
        if valuation.mark().is_some()
            && valuation.is_unmoved()
            && rows.iter().any(|&row| self.chain.quotes[row].is_quoted())
        {
            figures.level_gaps = level_gaps(&valuation.index_engine(), &valuation.model, &contracts, watch)?;
        }
        figures.extrapolated = valuation.extrapolated(&contracts, notices);
        Ok(figures)
    }

    fn on_vix(
        &mut self,
        valuation: &Valuation,
        rows: &[usize],
        watch: &Watch,
        notices: &mut Notices,
    ) -> Result<Figures> {
        let engine = valuation.vix_engine();
        let plain = self.without_greeks();
        let mut own = self.contracts_of(rows).into_owned();
        let (priced, greeks) = engine.price(&mut own, self.settings, watch, notices)?;
        let mut figures = Figures { priced, greeks, ..Figures::default() };
        valuation.roll_thetas(&own, &mut figures, self.settings, watch)?;
        if valuation.is_marked() {
            let priors = VixEngine { mark: None, ..engine }.price(
                &mut own.clone(),
                &plain,
                watch,
                &mut Notices::default(),
            );
            figures.priors = unless_unpriceable(priors, watch, notices)?;
        }
        if engine.mark.is_some() && valuation.is_unmoved() {
            figures.level_gaps = level_gaps(&engine, &VixEngine { mark: None, ..engine }, &own, watch)?;
        }
        if self.settings.greeks {
            figures.vix_sensitivities = valuation.price_by_vix(&own, &figures.priced, &plain, watch)?;
        }
        for ((&row, own), priced) in rows.iter().zip(own).zip(&figures.priced) {
            let quoted = std::mem::replace(&mut self.chain.contracts[row], own);
            let has_future = quoted.is_live() && quoted.forward_source() != Source::Assumed;
            figures.market_futures.push(has_future.then_some(quoted.forward()));
            // A mark's future is the market's. A model's is not, so against it a quote would have a false volatility.
            let market = if quoted.is_invertible() || engine.mark.is_none() { quoted } else { own };
            self.markets[row] = market.market(&self.chain.quotes[row]);
            if self.settings.greeks {
                let at_market =
                    self.hedging_volatility(row, valuation).map(|volatility| market.black_delta(volatility));
                let at_own = priced.implied_vol.map(|volatility| own.black_delta(volatility));
                figures.hedges.push(Hedge { black_delta: at_market.or(at_own), hedge_delta: None });
            }
        }
        Ok(figures)
    }

    fn finish(self, notices: &mut Notices) -> PricedChain {
        /// In points: ten ticks of a future.
        const FAR: f64 = 0.5;
        let Self { chain: Chain { quotes, contracts, market, .. }, markets, figures, .. } = self;
        let futures = contracts.iter().zip(&figures.market_futures);
        let points = futures
            .filter_map(|(contract, market)| Some((contract.forward() - (*market)?).abs()))
            .fold(0.0, f64::max);
        notices.push_if(points > FAR, ValuationNotice::FuturesDiffer { points });
        PricedChain { market, quotes, contracts, markets, figures }
    }
}

/// A prior's prices. None where it cannot price the chain, which takes nothing from the mark's own.
fn unless_unpriceable(
    outcome: Result<(Vec<Priced>, Vec<Greeks>), PricingError>,
    watch: &Watch,
    notices: &mut Notices,
) -> Result<Vec<Priced>> {
    if let Some((priced, _)) = unless_refused(outcome)? {
        return Ok(priced);
    }
    // In a hurry nothing is simulated, so the prior may yet price it.
    watch.check_unhurried()?;
    notices.push(ValuationNotice::NoModelPrices);
    Ok(Vec::new())
}
