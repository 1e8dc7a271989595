//! How a file would be read, with nothing priced or stored.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::fault::{Cause, Error, Fault, Result};
use crate::market::calendar::Calendar;
use crate::market::quote::{Quote, RowType};
use crate::market::series::check;
use crate::market::stamp::Stamp;
use crate::service::replies::wording::Warnings;
use crate::service::replies::wording::series::in_whole;
use crate::service::replies::{tabular, to_value};
use crate::service::requests::daily;
use crate::service::requests::groups::{ChainFields, FileFields, MarketFields};
use crate::service::{Context, Request, UseCase};
use crate::tables::source::TableSource;
use crate::tables::{Reading, intraday};

request! {
    #[schema(examples(json!({"text": "date,close\n2024-03-11,5117.94\n2024-03-12,5175.27\n"})))]
    ReadingRequest {
        /// The table itself, in place of a file.
        text: Option<String>,
        /// What to read it as; by default the first kind that it can be.
        kind: Option<TableKind>,
        /// The rows to show; 10 by default, and at most 1000.
        limit: Option<usize>,
    } [chain: ChainFields, market: MarketFields, file: FileFields]
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TableKind {
    Chain,
    Daily,
    Intraday,
}

impl TableKind {
    fn in_words(self) -> &'static str {
        match self {
            Self::Chain => "a chain",
            Self::Daily => "a history",
            Self::Intraday => "intraday prices",
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ReadingReply {
    kind: TableKind,
    /// The options, days or prices that were read.
    count: usize,
    /// The earliest and the latest date or time of them, as far as the file says.
    from: Option<String>,
    until: Option<String>,
    /// The fields that a chain would still need, since the file lacks them.
    needs: Vec<&'static str>,
    reading: Reading,
    #[serde(flatten)]
    warnings: Warnings,
    /// The first rows, as they were understood.
    #[schema(value_type = Vec<Object>)]
    results: Vec<Value>,
}
tabular!(ReadingReply, Value);

impl Request for ReadingRequest {
    const TABLE: &'static str = "file";
    const BULK: bool = true;
}

impl ReadingReply {
    fn new(
        kind: TableKind,
        count: usize,
        times: impl Iterator<Item = String> + Clone,
        reading: Reading,
        results: Vec<Value>,
    ) -> Self {
        Self {
            kind,
            count,
            from: times.clone().min(),
            until: times.max(),
            needs: Vec::new(),
            reading,
            warnings: Warnings::default(),
            results,
        }
    }
}

fn spelled(stamp: Stamp, calendar: &Calendar) -> String {
    stamp.time_or_date(calendar).map_or_else(|date| date.to_string(), |local| local.to_string())
}

impl ReadingRequest {
    fn chain(
        &self,
        file: &TableSource,
        limit: usize,
        calendar: &Calendar,
        context: &mut Context,
    ) -> Result<ReadingReply> {
        let request = self.chain.with(Self::form(), None, self.file.hints());
        let mut terms = request.terms(self.market.stated().resolve()?, context)?;
        let (quotes, title, reading) = match request.read(file, &terms, context) {
            // A file is read the same without its spot, so that is listed and not refused.
            Err(Error::Invalid(faults))
                if faults.iter().all(|fault| fault.pointer.as_deref() == Some("/spot")) =>
            {
                terms.underlying = Some(crate::market::quote::Underlying::Vix);
                request.read(file, &terms, context)?
            }
            outcome => outcome?,
        };
        let spot = |quote: &Quote| self.chain.now.spot.or(quote.spot.get()).or(title.spot);
        let time = |quote: &Quote| quote.stamp.or(title.stamp).map(|stamp| spelled(stamp, calendar));
        let row = |quote: &Quote| {
            json!({
                "line": quote.line, "type": RowType::of(quote.product, quote.kind), "strike": quote.strike, "expiry": quote.expiry,
                "days": quote.days, "settlement": quote.settlement.or(quote.root.and_then(|root| root.settlement)),
                "underlying": if quote.is_vix() { "vix" } else { "index" }, "quote_time": time(quote), "spot": spot(quote),
                "forward": quote.forward.get(), "rate": quote.rate.get(), "bid": quote.bid.get(), "ask": quote.ask.get(),
                "price": quote.price.get(), "implied_vol": quote.implied_vol.get(), "quantity": quote.quantity.get(),
                "multiplier": quote.multiplier.get(),
            })
        };
        let is_dated =
            self.chain.now.valuation_date.or(self.chain.now.valuation_time).or(title.stamp).is_some();
        let lacking = [
            (
                "spot",
                self.chain.underlying.is_none()
                    && quotes.iter().any(|quote| spot(quote).is_none() && !quote.is_vix()),
            ),
            (
                "valuation_date",
                !is_dated && quotes.iter().any(|quote| quote.stamp.is_none() && quote.expiry.is_some()),
            ),
        ];
        let times = quotes.chunk_by(|a, b| a.stamp == b.stamp).filter_map(|run| time(&run[0]));
        let reply = ReadingReply::new(
            TableKind::Chain,
            quotes.len(),
            times,
            reading,
            quotes.iter().take(limit).map(row).collect(),
        );
        Ok(ReadingReply {
            needs: lacking.into_iter().filter(|(_, lacks)| *lacks).map(|(field, _)| field).collect(),
            ..reply
        })
    }

    fn daily(
        &self,
        file: &TableSource,
        limit: usize,
        calendar: &Calendar,
        context: &mut Context,
    ) -> Result<ReadingReply> {
        let (rows, reading) =
            daily::table(None, Some(file.clone()), ("file", true), &self.file.hints(), calendar, context)?;
        check::whole(&rows, calendar, &mut context.notices).map_err(|flaw| in_whole("file", flaw))?;
        let reading = reading.unwrap_or_default();
        let row = |day| {
            let own = to_value(day);
            let meanings = ["date"].into_iter().chain(crate::market::series::Observation::NUMBERS);
            Value::Object(
                meanings
                    .filter(|meaning| reading.columns.contains_key(*meaning))
                    .map(|meaning| (meaning.into(), own[meaning].clone()))
                    .collect(),
            )
        };
        let times = rows.iter().filter_map(|row| Some(row.date?.to_string()));
        let results = rows.iter().take(limit).map(row).collect();
        Ok(ReadingReply::new(TableKind::Daily, rows.len(), times, reading, results))
    }

    fn intraday(
        &self,
        file: &TableSource,
        limit: usize,
        calendar: &Calendar,
        context: &mut Context,
    ) -> Result<ReadingReply> {
        file.size()?;
        let mut results = Vec::new();
        let mut count = 0;
        let mut span = None;
        let reading = intraday::read(file, &self.file.hints(), calendar, &mut |record| {
            let (first, last) = span.unwrap_or((record.moment, record.moment));
            (count, span) = (count + 1, Some((record.moment.min(first), record.moment.max(last))));
            results
                .extend((count <= limit).then(
                    || json!({"timestamp": record.moment, "price": record.price, "open": record.open}),
                ));
            Ok(Ok(()))
        })?;
        context.warn_of_reading(&reading);
        let times = span.into_iter().flat_map(|(first, last)| [first.to_string(), last.to_string()]);
        Ok(ReadingReply::new(TableKind::Intraday, count, times, reading, results))
    }
}

/// Whether an error says only that the file is not of the kind that was tried.
fn is_other_kind(kind: TableKind, error: &Error) -> bool {
    error.causes().any(|cause| match cause {
        Cause::LacksKeyColumn(_) | Cause::OtherKind => true,
        // A file in which not even dates are found has no intraday prices either.
        Cause::NoTable => kind == TableKind::Chain,
        Cause::Needs(_) => false,
    })
}

impl UseCase for ReadingRequest {
    type Reply = ReadingReply;

    fn run(mut self, context: &mut Context) -> Result<ReadingReply> {
        let calendar = self.market.stated().sessions()?;
        let limit = self.limit.unwrap_or(10).min(1000);
        context.memory.grow(self.text.as_ref().map_or(0, String::len), 1)?;
        let inline = self.text.take().map(|text| TableSource {
            watch: context.watch.quiet(),
            memory: context.memory.account().clone(),
            ..TableSource::of_bytes(text, context.service.limits.max_upload_bytes)
        });
        let file = context
            .files
            .table
            .take()
            .or(inline)
            .ok_or_else(|| Error::at("/text", "a file is required, or `text`"))?;
        let mut kinds = [TableKind::Chain, TableKind::Daily, TableKind::Intraday]
            .into_iter()
            .filter(|kind| self.kind.is_none_or(|wanted| wanted == *kind))
            .peekable();
        let mut refusals = Vec::new();
        loop {
            let kind = kinds.next().unwrap_or(TableKind::Intraday);
            let outcome = match kind {
                TableKind::Chain => self.chain(&file, limit, &calendar, context),
                TableKind::Daily => self.daily(&file, limit, &calendar, context),
                TableKind::Intraday => self.intraday(&file, limit, &calendar, context),
            };
            if let Err(Error::Invalid(faults)) = &outcome {
                refusals.extend(faults.first().map(|fault| Fault {
                    detail: format!("as {}, {}", kind.in_words(), fault.detail),
                    ..fault.clone()
                }));
            }
            match outcome {
                Err(error) if kinds.peek().is_some() && is_other_kind(kind, &error) => {
                    drop(context.take_warnings())
                }
                Err(error)
                    if self.kind.is_none() && self.file.columns.is_none() && is_other_kind(kind, &error) =>
                {
                    let listing = error.causes().find_map(|cause| match cause {
                        Cause::LacksKeyColumn(listing) => Some(listing.as_str()),
                        _ => None,
                    });
                    return Err(Error::at(
                        "/columns",
                        format!(
                            "no column gives a strike, or a date and a price, so this is no chain, history or intraday file; \
                         say which is which, as in columns=strike:1,call_bid:2 or columns=date:1,close:2. {}",
                            listing.unwrap_or_default()
                        ),
                    ));
                }
                Err(error) if self.kind.is_none() && is_other_kind(kind, &error) => {
                    return Err(Error::Invalid(refusals));
                }
                outcome => {
                    return outcome.map(|reply| ReadingReply { warnings: context.take_warnings(), ..reply });
                }
            }
        }
    }
}
