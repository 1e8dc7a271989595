//! The groups of fields that requests share.

use jiff::civil::Date;

use super::input::Object;
use crate::market::calendar::Exchange;
use crate::market::instrument::Exercise;
use crate::market::quote::{Asset, OptionType, Settlement};
use crate::market::sample::RvMeasure;
use crate::market::series::Observation;
use crate::market::stamp::Stamp;
use crate::market::stated::StatedMarket;
use crate::pricing::Method;
use crate::schema::{NameOrDescription, TextOrDividends};
use crate::sets::Anchoring;
use crate::tables::chain::QuoteUnit;
use crate::tables::{DateOrder, Decimal, Hints};

request! {
    ModelFields {
        /// A stored set: `name` for its latest version, or `name@3`.
        parameter_set: Option<String>,
        /// An inline model in place of a set: its `type` and its parameters.
        model: Option<Object>,
        /// The model's state, stated outright.
        state: Option<Object>,
        /// Anchors the state to this VIX, in percent.
        vix: Option<f64>,
        /// With `vix`, the 9-day index, which sets the state's short end.
        vix9d: Option<f64>,
        /// With `vix`, the 93-day index, which sets its slow level.
        vix3m: Option<f64>,
    }
}

request! {
    StateFields {
        /// `vix` anchors the state to the series' VIX; `none` turns off a set's own anchor.
        anchor: Option<Anchoring>,
        /// Sessions by which the state and VIX precede the valuation date; by default the set's, else 0.
        state_lag: Option<u32>,
    } [history: HistoryFields]
}

request! {
    HistoryFields {
        /// A stored daily series.
        series: Option<String>,
        /// Daily observations, oldest first, in place of a series.
        history or "observations": Option<Vec<Observation>>,
        /// Multiplies realized measures, for the overnight move. By default the set's, else measured.
        rv_scale: Option<f64>,
        /// What a model without jumps takes as realized variance.
        rv_measure: Option<RvMeasure>,
        /// Intraday returns a day, for the jump test of a series without `rv_jump`; 78 by default.
        intervals: Option<u32>,
        /// `columns`, `symbol`, `units` and the like, for a history's file that comes beside another.
        history_file: Option<Hints>,
    } [market: MarketFields, file: FileFields]
}

request! {
    MarketFields {
        /// The conventions to use: a market's name, or its description. By default the set's, else `cboe`.
        #[schema(value_type = Option<NameOrDescription>)]
        market: Option<Object>,
        /// The rule for trading days. By default the set's; else the market's, or `weekdays` with other hours.
        calendar: Option<Exchange>,
        /// Further days without a session.
        holidays: Option<Vec<Date>>,
        /// The exchange's zone, to which times with an offset are moved. By default the market's.
        time_zone: Option<String>,
        /// The session's first time, such as 09:30.
        session_open: Option<String>,
        /// Its last, such as 16:00.
        session_close: Option<String>,
    }
}

impl MarketFields {
    /// As a set keeps them.
    pub fn stated(&self) -> StatedMarket {
        StatedMarket {
            market: self.market.clone().map(|market| market.0),
            calendar: self.calendar,
            holidays: self.holidays.clone(),
            time_zone: self.time_zone.clone(),
            session_open: self.session_open.clone(),
            session_close: self.session_close.clone(),
        }
    }
}

request! {
    FileFields {
        /// Overrides a file's columns, as `meaning:header` pairs: `strike:K,expiry:Maturity`.
        columns: Option<String>,
        /// A file's decimal mark, where its numbers leave a doubt.
        decimal: Option<Decimal>,
        /// The order of a file's dates, where they leave a doubt.
        date_order: Option<DateOrder>,
        /// The sheet of a workbook.
        sheet: Option<String>,
        /// The instrument to read, in a file of several. A book may name VIX beside it, as `SPX,VIX`.
        symbol: Option<String>,
        /// A file's units, as `meaning:unit` pairs: `log_return:percent,rv:annual`.
        units: Option<String>,
    }
}

impl FileFields {
    /// As the readers take them.
    pub fn hints(&self) -> Hints {
        Hints {
            columns: self.columns.clone(),
            decimal: self.decimal,
            date_order: self.date_order,
            sheet: self.sheet.clone(),
            symbol: self.symbol.clone(),
            units: self.units.clone(),
        }
    }
}

request! {
    SpotFields {
        /// The level of the underlying.
        spot: Option<f64>,
        /// Annual, continuous and decimal.
        rate: Option<f64>,
        /// Annual, continuous and decimal. Beside cash dividends, it is the cost of borrowing the shares.
        dividend_yield: Option<f64>,
        /// Cash dividends by ex-date, as `2026-09-18:1.9,2026-12-18:2`, or `none`. American quotes imply any others.
        #[schema(value_type = Option<TextOrDividends>)]
        dividends: Option<Object>,
        /// The day whose close is priced from. By default the file's own date, else today's session.
        #[schema(value_type = Option<String>, format = Date)]
        valuation_date: Option<Stamp>,
        /// The moment to price at: RFC 3339, or the exchange's time without an offset. By default the file's own.
        #[schema(value_type = Option<String>)]
        valuation_time: Option<Stamp>,
    }
}

request! {
    ChainFields {
        /// The option type, for a file that lacks it.
        option_type as "type": Option<OptionType>,
        /// The expiry of options that state none.
        expiry: Option<Date>,
        /// The same as trading days.
        days: Option<u32>,
        /// The settlement of options that state none; `pm` by default.
        settlement: Option<Settlement>,
        /// The exercise of options that state none. By default a listed root decides, then the quotes, else `european`.
        exercise: Option<Exercise>,
        /// What a file's bids, asks and prices are in; by default inferred.
        quotes_in: Option<QuoteUnit>,
        /// Multiplies a file's strikes: 0.001 for thousandths. By default inferred.
        strike_scale: Option<f64>,
        /// Minutes by which the quotes are older than their timestamps: 15 for Cboe's free downloads.
        delay_minutes: Option<u16>,
        /// What the rows that do not say are on: `vix` prices options on VIX.
        underlying: Option<Asset>,
        /// Sessions that hold an event, such as 2016-01-27 for earnings after the close before. 2016-01-27:0.05 states
        /// its size, which a model needs.
        events: Option<Vec<String>>,
    } [now: SpotFields]
}

request! {
    HorizonFields {
        /// Model time with its fraction, in place of `days`.
        steps: Option<Vec<f64>>,
        /// Dates, in place of `days`.
        expiries: Option<Vec<Date>>,
        /// Of the `expiries`; `pm` by default.
        settlement: Option<Settlement>,
    }
}

request! {
    EngineFields {
        method: Option<Method>,
        /// The largest error of a closed-form price, as a share of spot; 1e-9 by default.
        tolerance: Option<f64>,
        /// Monte Carlo paths; 65,536 by default.
        paths: Option<usize>,
        /// The same seed gives the same paths; 0 by default.
        seed: Option<u64>,
    }
}
