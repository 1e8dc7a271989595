//! From a request's options, inline or in a file, to a resolved chain.

use std::sync::Arc;

use jiff::SignedDuration;

use crate::fault::{Result, ensure};
use crate::market::Market;
use crate::market::chain::{Chain, Title};
use crate::market::contract::Contract;
use crate::market::instrument::Exercise;
use crate::market::quote::{Asset, Quote, Underlying};
use crate::market::stated::StatedMarket;
use crate::market::terms::{MONEY, Terms};
use crate::notice::NoticeKind;
use crate::schema::dated;
use crate::service::replies::wording::errors::in_chain;
use crate::service::requests::checks::check_date;
use crate::service::requests::groups::ChainFields;
use crate::service::requests::input::Table;
use crate::service::{Context, Form};
use crate::tables::chain::{ChainDefaults, Inferred, QuoteUnit, too_many};
use crate::tables::source::TableSource;
use crate::tables::{self, Hints, Reading};

/// A request's options, with what it says of them all.
pub struct ChainRequest<'a> {
    pub form: Form,
    pub fields: &'a ChainFields,
    pub hints: Hints,
    pub inline: Option<Vec<Quote>>,
    /// For rows that state none.
    pub multiplier: Option<f64>,
}

impl ChainFields {
    /// With the request's options, and its hints for a file of them.
    pub fn with(&self, form: Form, inline: Option<Vec<Quote>>, hints: Hints) -> ChainRequest<'_> {
        ChainRequest { form, fields: self, hints, inline, multiplier: None }
    }
}

impl ChainRequest<'_> {
    /// Checks the fields, and gives them as the engine takes them.
    pub fn terms(&self, market: Arc<Market>, context: &Context) -> Result<Terms> {
        let ChainFields { expiry, days, settlement, delay_minutes, underlying, quotes_in, exercise, .. } =
            *self.fields;
        check_date(expiry, "/expiry")?;
        ensure(expiry.is_none() || days.is_none(), "/days", "give `days` or `expiry`, not both")?;
        let delay = delay_minutes.unwrap_or(0);
        ensure(delay <= 120, "/delay_minutes", "`delay_minutes` is in minutes, and must be from 0 to 120")?;
        let multiplier = self.multiplier;
        ensure(
            multiplier.is_none_or(|own| MONEY.contains(&own)),
            "/multiplier",
            "`multiplier` must be positive, from 1e-9 to 1e15",
        )?;
        let mut usual = self.fields.now.terms(market, context)?;
        usual.events = dated::events(self.fields.events.as_deref().unwrap_or_default(), &usual.market)?;
        // An option on a coin is quoted against the future of its own expiry.
        let spot_slack = if quotes_in == Some(QuoteUnit::Underlying) { 0.0 } else { usual.spot_slack };
        Ok(Terms {
            settlement,
            underlying: underlying.map(Asset::underlying),
            exercise: exercise.or((underlying == Some(Asset::Stock)).then_some(Exercise::American)),
            multiplier,
            delay: SignedDuration::from_mins(delay.into()),
            spot_slack,
            ..usual
        })
    }

    /// Reads the options, and resolves them in a market.
    pub fn load(self, market: &StatedMarket, context: &mut Context) -> Result<(Chain, Option<Reading>)> {
        let terms = Terms { is_market_open: market.is_open(), ..self.terms(market.resolve()?, context)? };
        self.load_under(terms, context)
    }

    /// The same, under terms that may come in part from a mark.
    pub fn load_under(mut self, terms: Terms, context: &mut Context) -> Result<(Chain, Option<Reading>)> {
        let table = self.form.table;
        let (chain, reading) = match Table::given(self.inline.take(), context.files.table.take(), table)? {
            Table::Inline(mut quotes) => {
                self.complete(&mut quotes, context)?;
                context.memory.grow(quotes.len(), size_of::<Contract>())?;
                (Chain::of_rows(quotes, terms, &mut context.notices), None)
            }
            Table::File(file) => {
                let (quotes, title, reading) = self.read(&file, &terms, context)?;
                // A stated time may pick one chain to mark out of many.
                let may_be_few = terms.to_mark && terms.time.is_some();
                context.memory.grow(
                    quotes.len().min(if may_be_few {
                        context.service.limits.max_options
                    } else {
                        usize::MAX
                    }),
                    size_of::<Contract>(),
                )?;
                (Chain::of_file(quotes, title, terms, &mut context.notices), Some(reading))
            }
        };
        Ok((chain.map_err(|error| in_chain(table, error))?, reading))
    }

    /// Fills in the maturity that options given as JSON leave out.
    fn complete(&self, quotes: &mut [Quote], context: &Context) -> Result<()> {
        let ChainFields { quotes_in, strike_scale, days, expiry, .. } = *self.fields;
        ensure(
            quotes_in.is_none(),
            "/quotes_in",
            "is for a file; in JSON, give each option's `implied_vol`",
        )?;
        ensure(
            strike_scale.is_none(),
            "/strike_scale",
            "is for a file; in JSON, give the strikes themselves",
        )?;
        let most = context.service.limits.rows(self.form.is_bulk);
        if quotes.len() > most {
            return Err(too_many(most));
        }
        for quote in quotes.iter_mut().filter(|quote| quote.days.is_none() && quote.expiry.is_none()) {
            quote.days = days;
            quote.expiry = expiry;
        }
        Ok(())
    }

    /// A file's quotes as they were written, with nothing resolved.
    pub fn read(
        &self,
        file: &TableSource,
        terms: &Terms,
        context: &mut Context,
    ) -> Result<(Vec<Quote>, Title, Reading)> {
        /// The fewest bytes that an option usually takes in a file.
        const BYTES_A_QUOTE: usize = 16;
        let ChainFields { option_type, expiry, days, quotes_in, strike_scale, .. } = *self.fields;
        let max_options = context.service.limits.rows(self.form.is_bulk);
        context.memory.grow(max_options.min(file.estimate_rows(BYTES_A_QUOTE)?), size_of::<Quote>())?;
        let defaults = ChainDefaults {
            kind: option_type,
            expiry,
            days,
            spot: terms.usual_spot(),
            multiplier: terms.multiplier,
            has_time: terms.time.is_some(),
            has_rate: terms.rate.is_some(),
            is_on_vix: terms.underlying == Some(Underlying::Vix),
            quotes_in,
            strike_scale,
            calendar: terms.market.calendar.clone(),
            keep_ids: !self.form.is_bulk || terms.to_mark,
            max_options,
            max_positions: context.service.limits.max_options,
        };
        let tables::chain::ChainFile { quotes, spot, stamp, inferred, reading } =
            tables::chain::read(file, &self.hints, &defaults)?;
        context.warn_of_reading(&reading);
        for unit in inferred {
            let remedy: &[&str] = match unit {
                Inferred::StrikesInThousandths => &["strike_scale"],
                Inferred::QuotesAreVolatilities => &["quotes_in"],
                Inferred::VolatilitiesInPercent | Inferred::CarryInPercent => &["units"],
            };
            let message = format!("{}; `{}` says otherwise", unit.note(), remedy[0]);
            context.notices.push(NoticeKind::UNITS_INFERRED.saying(message).settled_by(remedy));
        }
        Ok((quotes, Title { spot, stamp }, reading))
    }
}
