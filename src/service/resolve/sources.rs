//! A chain, with the model, states and marks that it is priced from.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::chain::{Chain, Facts};
use super::choice::{Basis, Choice, Chosen, PastChoice, StateSource};
use super::marking::Marked;
use crate::estimation::past::Target;
use crate::fault::{Error, Result, ensure};
use crate::market::Instant;
use crate::market::Market;
use crate::market::futures::vix_levels;
use crate::market::quote::{Quote, Underlying};
use crate::market::series::Indices;
use crate::marks::Mark;
use crate::marks::error::MarkError;
use crate::marks::vix::VixMark;
use crate::notice::NoticeKind;
use crate::numerics::stats::median;
use crate::pricing::anchor::model_vix;
use crate::pricing::engine::States;
use crate::pricing::{Method, Settings};
use crate::service::{Context, Form};
use crate::sets::Set;
use crate::sets::built_in::WITH_VIX;

pub type Marks = BTreeMap<Instant, Arc<Mark>>;

pub struct Sources<'a> {
    /// With a mark, its prior.
    pub chosen: Chosen<'a>,
    pub chain: Chain,
    pub states: States,
    pub basis: Basis,
    /// Of the index, at each valuation time.
    pub marks: Option<Marks>,
    pub vix_mark: Option<Arc<VixMark>>,
    /// With that mark, VIX at each valuation time.
    pub vix_levels: BTreeMap<Instant, f64>,
}

/// What a request says of its chain. The facts depend on the calendar, which may be the set's.
pub struct Stated<'r> {
    pub options: Option<Vec<Quote>>,
    pub facts: &'r dyn Fn(Arc<Market>) -> Facts,
    /// For rows that state none.
    pub multiplier: Option<f64>,
}

impl<'a> Sources<'a> {
    /// With no model named, the chain is marked.
    pub fn new(
        form: Form,
        choice: Choice,
        past: &PastChoice,
        stated: Stated,
        settings: &Settings,
        context: &mut Context<'a>,
    ) -> Result<Self> {
        let multiplier = stated.multiplier;
        ensure(
            multiplier.is_none_or(|multiplier| crate::market::terms::MONEY.contains(&multiplier)),
            "/multiplier",
            "`multiplier` must be positive, from 1e-9 to 1e15",
        )?;
        let mut sources = if choice.names_model() {
            Self::named(form, choice, past, stated, settings, context)?
        } else {
            Self::marked(form, choice, past, stated, settings, context)?
        };
        if multiplier.is_some() {
            sources
                .chain
                .quotes
                .iter_mut()
                .for_each(|quote| quote.multiplier = quote.multiplier.get().or(multiplier).into());
        }
        sources.find_marked_levels(context)?;
        sources.fill_vix_levels(context)?;
        sources.warn_of_unmarked(context);
        sources.warn_if_blind_to_vix(context);
        Ok(sources)
    }

    fn named(
        form: Form,
        mut choice: Choice,
        past: &PastChoice,
        stated: Stated,
        settings: &Settings,
        context: &mut Context<'a>,
    ) -> Result<Self> {
        let set = choice.parameter_set.as_deref().map(|name| context.set(name)).transpose()?;
        let mut facts =
            Facts { multiplier: stated.multiplier, ..(stated.facts)(past.market_with(set.as_deref())?) };
        if let Some(set) = &set {
            (facts.mark, facts.vix_mark) = (set.marks()?.index, set.marks()?.vix);
            // The next lookup must not find a later version.
            choice.parameter_set = Some(set.reference());
        }
        let (spot, vix_mark) = (facts.market.spot, facts.vix_mark.clone());
        if vix_mark.is_some() && facts.mark.is_none() {
            facts.underlying.get_or_insert(Underlying::Vix);
        }
        let chain = facts.load(form, stated.options, context)?;
        let spot = spot.filter(|_| chain.contracts.iter().any(|contract| !contract.is_vix()));
        // A set that was made from this very chain stands for its VIX already.
        let calibrated = set
            .as_deref()
            .filter(|set| is_calibrated_at(set, &chain))
            .and_then(|set| set.reports.calibration.as_ref()?.vix);
        choice.vix.take_if(|vix| choice.vix3m.or(choice.vix9d).is_none() && calibrated == Some(*vix));
        let marked = vix_mark.filter(|mark| mark.at == chain.at).and_then(|mark| mark.stated_level);
        choice.quoted_vix = vix_levels(&chain.contracts, &chain.quotes);
        choice.quoted_vix.retain(|_, level| calibrated.or(marked) != Some(*level));
        let chosen = choice.resolve(past, context)?;
        let (mut states, mut basis) =
            chosen.states(chain.at, chain.contracts.iter().map(|contract| contract.at()), context)?;
        let is_simulated = settings.method == Method::MonteCarlo;
        let mark = chosen.mark_unless(is_simulated, context)?;
        let marks =
            mark.map(|mark| rolled((&chosen, &mark), &chain, spot, &mut states, context)).transpose()?;
        basis.vix = marks.as_ref().map_or(basis.vix, |marks| Some(marks[&chain.at].level(&chain.market)));
        let vix_mark = chosen.vix_mark()?.filter(|_| !is_simulated);
        Ok(Self { chosen, chain, states, basis, marks, vix_mark, vix_levels: BTreeMap::new() })
    }

    fn marked(
        form: Form,
        choice: Choice,
        past: &PastChoice,
        stated: Stated,
        settings: &Settings,
        context: &mut Context<'a>,
    ) -> Result<Self> {
        let facts = Facts {
            to_mark: true,
            multiplier: stated.multiplier,
            ..(stated.facts)(past.calendar.resolve()?)
        };
        let chain = facts.load(form, stated.options, context)?;
        ensure(
            settings.method != Method::MonteCarlo,
            "/method",
            "a mark is not simulated; name a `parameter_set` or `model`",
        )?;
        let is_vix_stated = choice.vix.is_some() || !vix_levels(&chain.contracts, &chain.quotes).is_empty();
        let Marked { prior, state, mut basis, made } = choice.mark(past, &chain, needs_model, context)?;
        if let Some(mark) = made.index.as_ref().filter(|_| !is_vix_stated) {
            // The prior may have been anchored to a guess, and a roll to that would move the prices.
            basis.vix = Some(mark.level(&chain.market));
        }
        let marks = made.index.map(|mark| [(mark.at, Arc::new(mark))].into());
        Ok(Self {
            chosen: prior,
            states: [(chain.at, state)].into(),
            chain,
            basis,
            marks,
            vix_mark: made.vix.map(Arc::new),
            vix_levels: BTreeMap::new(),
        })
    }

    /// What prices the rows on VIX.
    pub fn marked_vix(&self) -> Option<crate::marks::vix::Marked<'_>> {
        let (market, levels) = (&*self.chosen.conventions, &self.vix_levels);
        self.vix_mark.as_deref().map(|mark| crate::marks::vix::Marked { mark, market, levels })
    }

    /// What the index's mark was rolled to, else what the state was anchored to, else the mark's own.
    fn find_marked_levels(&mut self, context: &Context) -> Result<()> {
        let Some(mark) = &self.vix_mark else { return Ok(()) };
        let is_saved = self.chosen.vix_mark()?.is_some_and(|saved| Arc::ptr_eq(&saved, mark));
        for (&at, state) in &self.states {
            let level =
                match (self.marks.as_ref().and_then(|marks| marks[&at].vix), self.chosen.past.target(at)?) {
                    _ if !is_saved => mark.level,
                    (Some(level), _) | (_, Some(Target::Vix(Indices { vix: level, .. }))) => level,
                    _ if matches!(self.chosen.source, StateSource::Stored | StateSource::None) => mark.level,
                    _ => model_vix(&self.chosen.pricer, state, &context.watch)?,
                };
            self.vix_levels.insert(at, level);
        }
        Ok(())
    }

    /// A row on VIX that states no level of it takes the mark's, else the model's.
    fn fill_vix_levels(&mut self, context: &Context) -> Result<()> {
        let mut levels = BTreeMap::new();
        let rows = self.chain.contracts.iter_mut().zip(&self.chain.quotes);
        for (contract, _) in rows.filter(|(contract, quote)| contract.is_vix() && quote.spot.get().is_none())
        {
            if let std::collections::btree_map::Entry::Vacant(slot) = levels.entry(contract.at()) {
                let own = model_vix(&self.chosen.pricer, &self.states[&contract.at()], &context.watch)?;
                let marked = self.marks.as_ref().and_then(|marks| marks[&contract.at()].vix);
                slot.insert(self.vix_levels.get(&contract.at()).copied().or(marked).unwrap_or(own));
            }
            *contract = contract.with_carry(contract.carry().with_spot(levels[&contract.at()]));
            if !contract.is_live() {
                *contract = contract.with_forward(contract.spot());
            }
        }
        Ok(())
    }

    /// The index's options say little of how widely VIX may move.
    fn warn_if_blind_to_vix(&self, context: &mut Context) {
        let has_seen_vix = |set: &Set| {
            set.reference() == format!("{WITH_VIX}@0")
                || set.reports.calibration.as_ref().is_some_and(|made| made.vix_options.is_some())
        };
        let is_blind = self.marks.is_none()
            && self.vix_mark.is_none()
            && self.chosen.set.as_deref().is_some_and(|set| !has_seen_vix(set));
        if is_blind && self.chain.contracts.iter().any(|contract| contract.is_vix() && contract.is_option()) {
            context.warn(
                NoticeKind::NOT_CALIBRATED_TO_VIX,
                format!(
                    "this set has seen no quotes on VIX, so its prices of options on VIX may be far off; \
                use {WITH_VIX}, or calibrate to such quotes"
                ),
            );
        }
    }

    /// A mark of the index says nothing of VIX's own options, nor one of VIX of the index's.
    fn warn_of_unmarked(&self, context: &mut Context) {
        let (on_vix, name) = match (&self.marks, &self.vix_mark) {
            (Some(_), None) => (true, "VIX"),
            (None, Some(_)) => (false, "the index"),
            _ => return,
        };
        if self.chain.contracts.iter().any(|contract| contract.is_vix() == on_vix && contract.is_live()) {
            context.warn(
                NoticeKind::PRIOR_USED,
                format!(
                    "the mark has no quotes on {name}, so its prior prices those rows, and may be far off"
                ),
            );
        }
    }
}

/// Whether a set's state was fitted to quotes of the chain's own moment.
fn is_calibrated_at(set: &Set, chain: &Chain) -> bool {
    let has_own_state = set.reports.calibration.as_ref().is_some_and(|made| made.state.is_some());
    has_own_state && set.definition.state_date == Some(chain.at.last_close(&chain.calendar))
}

fn needs_model(error: MarkError) -> Error {
    Error::at(
        "/parameter_set",
        format!("`parameter_set` or `model` is required, or else a chain that can be marked: {error}"),
    )
}

/// The mark at each of a chain's valuation times. The prior's `states` move with it.
fn rolled(
    (chosen, mark): (&Chosen, &Arc<Mark>),
    chain: &Chain,
    stated_spot: Option<f64>,
    states: &mut States,
    context: &mut Context,
) -> Result<Marks> {
    let mut spots = BTreeMap::<_, Vec<f64>>::new();
    chain
        .contracts
        .iter()
        .filter(|contract| !contract.is_vix())
        .for_each(|contract| spots.entry(contract.at()).or_default().push(contract.spot()));
    let mut marks = Marks::new();
    for (&at, state) in states {
        // The rows of one snapshot differ a little in their spots, which is no move of the market.
        let own = spots.get_mut(&at).filter(|_| at != mark.at).map(|spots| median(spots));
        let (moved, rolled) =
            chosen.roll(mark, (at, own.or(stated_spot).unwrap_or(mark.spot)), state, context)?;
        rolled.into_iter().for_each(|rolled| *state = rolled);
        marks.insert(at, moved);
    }
    Ok(marks)
}
