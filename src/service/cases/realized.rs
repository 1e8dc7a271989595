//! Daily realized measures from intraday prices.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::fault::{Error, Fault, Result, ensure};
use crate::market::intraday::{
    Aggregator, BarStamp, Cleaning, IntradaySettings, PriceRecord, RealizedDay, Repeated, Sampling,
};
use crate::market::realized::{Threshold, extreme_days};
use crate::notice::NoticeKind;
use crate::numerics::watch::Watch;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_deviations;
use crate::service::requests::groups::{FileFields, MarketFields};
use crate::service::{Context, Request, UseCase};
use crate::tables::source::TableSource;
use crate::tables::{Reading, dates, intraday};

request! {
    #[schema(examples(json!({"interval_seconds": 60, "prices": [
        {"timestamp": "2024-01-02 09:30:00", "price": 100.0}, {"timestamp": "2024-01-02 09:31:00", "price": 100.1},
        {"timestamp": "2024-01-02 09:32:00", "price": 99.9}, {"timestamp": "2024-01-02 09:33:00", "price": 100.05}
    ]})))]
    RealizedRequest {
        /// Ticks or bars of one instrument.
        prices or "ticks": Option<Vec<IntradayPrice>>,
        /// The spacing of the clock grid; 300 by default.
        interval_seconds: Option<f64>,
        /// Samples every so many ticks, in place of a clock grid.
        every_ticks: Option<usize>,
        /// Which end of a bar its timestamp marks; by default found from the stamps.
        bar_stamp: Option<BarStamp>,
        /// Mean absolute deviations beyond which a price is dropped; 10 by default, and 0 drops none.
        outlier_deviations: Option<f64>,
        /// The neighbours that a price is judged against; 50 by default.
        outlier_neighbours: Option<usize>,
        /// The slow scale of `tsrv`, in ticks; 10 by default.
        slow_scale: Option<usize>,
        /// The multiple of local variance over which a squared return is a jump; 9 by default.
        threshold_multiple: Option<f64>,
        /// The half-width of the local variance's kernel, in returns; 25 by default.
        threshold_bandwidth: Option<usize>,
        /// The test behind `rv_jump`.
        jump_test: Option<JumpTest>,
        /// The test's one-sided level; 0.01 by default.
        significance: Option<f64>,
        /// Adds the squared move from the last close to the open to `rv`, to its side, and to `bv` and `tbv`.
        overnight: Option<bool>,
        /// Leaves out days whose volatility is so many deviations above the 200 before; 4 suits an index.
        extreme_deviations: Option<f64>,
    } [market: MarketFields, file: FileFields]
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct IntradayPrice {
    /// A date and a time, such as 2024-01-02T09:30:00.125.
    timestamp: String,
    /// A trade's price, or a bar's close.
    price: Option<f64>,
    /// A bar's first price.
    open: Option<f64>,
}

/// `ratio` takes `bv` from `rv` on a jump day, and `threshold` takes `tbv`.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum JumpTest {
    #[default]
    Ratio,
    Threshold,
}

#[derive(Serialize, ToSchema)]
pub struct RealizedReply {
    cleaning: Cleaning,
    reading: Option<Reading>,
    #[serde(flatten)]
    warnings: Warnings,
    /// Ready to store as a series.
    results: Vec<RealizedDay>,
}

tabular!(RealizedReply, RealizedDay);

impl Request for RealizedRequest {
    const TABLE: &'static str = "prices";
    const BULK: bool = true;
}

/// The value or its default, if it is within the range.
fn within<T: PartialOrd + std::fmt::Display>(
    value: Option<T>,
    name: &str,
    [least, default, most]: [T; 3],
) -> Result<T> {
    let value = value.unwrap_or(default);
    ensure(
        value >= least && value <= most,
        &format!("/{name}"),
        format_args!("`{name}` must be from {least} to {most}"),
    )?;
    Ok(value)
}

impl RealizedRequest {
    fn settings(&self, watch: Watch) -> Result<IntradaySettings> {
        let sampling = match (self.interval_seconds, self.every_ticks) {
            (seconds, None) => {
                Sampling::Seconds(within(seconds, "interval_seconds", [1.0, 300.0, 43_200.0])?)
            }
            (None, ticks) => Sampling::Ticks(within(ticks, "every_ticks", [1, 1, 1_000_000])?),
            _ => return Err(Error::at("/every_ticks", "give `interval_seconds` or `every_ticks`, not both")),
        };
        Ok(IntradaySettings {
            calendar: self.market.stated().sessions()?,
            bar_stamp: self.bar_stamp,
            sampling,
            outlier_deviations: within(self.outlier_deviations, "outlier_deviations", [0.0, 10.0, 1e9])?,
            outlier_neighbours: within(self.outlier_neighbours, "outlier_neighbours", [4, 50, 500])?,
            slow_scale: within(self.slow_scale, "slow_scale", [2, 10, 100_000])?,
            threshold: Threshold {
                multiple: within(self.threshold_multiple, "threshold_multiple", [1.0, 9.0, 1e4])?,
                bandwidth: within(self.threshold_bandwidth, "threshold_bandwidth", [2, 25, 200])?,
            },
            threshold_test: self.jump_test.unwrap_or_default() == JumpTest::Threshold,
            significance: within(self.significance, "significance", [1e-9, 0.01, 0.5])?,
            overnight: self.overnight.unwrap_or(false),
            watch,
        })
    }
}

impl UseCase for RealizedRequest {
    type Reply = RealizedReply;

    fn run(self, context: &mut Context) -> Result<RealizedReply> {
        let settings = self.settings(context.watch.quiet())?;
        let calendar = settings.calendar.clone();
        let mut days = Aggregator::new(settings);
        /// A price as it is read, as a tick, and as a return with its powers.
        const BYTES_A_PRICE: usize = 100;
        let most = context.service.limits.prices_a_day();
        let mut memory = context.memory.account().reserve();
        let mut take = |record| {
            if days.held() >= most {
                return Err(Error::TooLarge(format!(
                    "a day has more than {most} prices, which is the limit; thin them"
                )));
            }
            memory.cover(days.held() * BYTES_A_PRICE)?;
            Ok(days.push(record).map_err(|Repeated(date)| {
                format!("{date} appears again after other days: sort by time, and give one instrument")
            }))
        };
        let reading = match (&self.prices, context.files.table.take()) {
            (Some(prices), None) => {
                for (index, IntradayPrice { timestamp, price, open }) in prices.iter().enumerate() {
                    let local =
                        dates::parse(timestamp).and_then(|moment| moment.resolve(None)?.local(&calendar));
                    let fault = |detail: String| Fault::in_row(Self::TABLE, index, None, "timestamp", detail);
                    let moment = local.ok_or_else(|| {
                        fault("must be a date and a time, such as 2024-01-02T09:30:00".into())
                    })?;
                    take(PriceRecord { moment, price: *price, is_bar: open.is_some(), open: *open })?
                        .map_err(fault)?;
                    context.watch.check()?;
                }
                None
            }
            (None, Some(file)) => {
                file.size()?;
                let file = TableSource { watch: context.watch.clone(), ..file };
                Some(intraday::read(&file, &self.file.hints(), &calendar, &mut take)?)
            }
            _ => return Err(Error::at("/prices", "give either `prices` or a file")),
        };
        reading.iter().for_each(|reading| context.warn_of_reading(reading));
        let (mut results, mut cleaning) = days.finish(&mut context.notices);
        context.watch.check()?;
        if let Some(deviations) = check_deviations(self.extreme_deviations)? {
            let mut is_extreme =
                extreme_days(&results.iter().map(|day| day.rv).collect::<Vec<_>>(), deviations).into_iter();
            cleaning.extreme_days =
                results.extract_if(.., |_| is_extreme.next() == Some(true)).count() as u64;
        }
        ensure(
            cleaning.without_overnight == 0 || !results.is_empty(),
            "/overnight",
            "`overnight` needs two sessions in a row",
        )?;
        let Cleaning { read, outside_session, non_positive, unusable_days, .. } = cleaning;
        let counts = format!(
            "of {read} prices, {outside_session} are outside the session and {non_positive} are not positive"
        );
        let causes = format_args!(
            "no day has three sampled returns that move: {counts}; check \
                 `session_open`, `time_zone` and `interval_seconds`"
        );
        ensure(read == 0 || cleaning.closed_days > 0 || !results.is_empty(), "/prices", causes)?;
        if unusable_days > 0 {
            context.warn(
                NoticeKind::UNUSABLE_DAYS,
                format!("{unusable_days} day(s) had too few prices, or none that moved, and were left out"),
            );
        }
        if 2 * (outside_session + non_positive) > read {
            context.warn(
                NoticeKind::PRICES_DROPPED,
                format!("{counts}; check `session_open`, `session_close` and `time_zone`"),
            );
        }
        Ok(RealizedReply { cleaning, reading, warnings: context.take_warnings(), results })
    }
}
