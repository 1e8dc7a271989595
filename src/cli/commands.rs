//! The commands that compute: one for each use case, with its help.

use super::output::{self, Style};
use crate::fault::Result;
use crate::schema::fields::{self, Field};
use crate::service::cases::*;
use crate::service::requests::input::Input;
use crate::service::stored::outcome::Outcome;
use crate::service::{Context, Job, Request, UseCase};

/// A command that runs one use case.
pub struct CaseCommand {
    pub name: &'static str,
    pub about: &'static str,
    /// The field that FILE stands for.
    pub table: &'static str,
    /// Lists the request's fields, which become the command's flags.
    pub fields: fn() -> &'static [Field],
    /// The fields that its help shows first, separated by spaces.
    pub common: &'static str,
    /// The arguments of an example, which a test runs.
    pub example: &'static str,
    /// Runs the use case, and formats its reply.
    pub run: fn(&mut Context, Input, Style) -> Result<output::Printed>,
}

impl CaseCommand {
    const fn with_help(self, common: &'static str, example: &'static str) -> Self {
        Self { common, example, ..self }
    }

    const fn of<U: UseCase>(name: &'static str, about: &'static str) -> Self {
        let run = |context: &mut Context, input, style| output::prepare(&context.run::<U>(input)?, style);
        Self { name, about, table: U::TABLE, fields: fields::of::<U>, common: "", example: "", run }
    }

    const fn of_job<J: Job>(name: &'static str, about: &'static str) -> Self {
        let run = |context: &mut Context, input, style| {
            let finished = context.perform::<J>(input)?;
            let stored = context.service.store.write(|transaction| finished.commit(transaction))?;
            output::prepare(&Outcome::from_stored(&stored)?, style)
        };
        Self {
            name,
            about,
            table: <J as Request>::TABLE,
            fields: fields::of::<J>,
            common: "",
            example: "",
            run,
        }
    }
}

/// Every command that computes, in the order of the help.
pub const ENTRIES: [CaseCommand; 18] = [
    CaseCommand::of::<ReadingRequest>("read", "Show how a file would be read")
        .with_help("kind symbol columns limit", "examples/chain.csv"),
    CaseCommand::of::<RealizedRequest>("realized", "Daily realized measures from intraday prices")
        .with_help("interval_seconds overnight time_zone symbol", "examples/intraday.csv --format csv"),
    CaseCommand::of_job::<FitRequest>("fit", "Fit a model to a daily series")
        .with_help("type series until save_as", "examples/daily.csv --type p_lharg --save-as fitted"),
    CaseCommand::of::<FilteredRequest>(
        "filter",
        "A model's state, fitted variance and residuals on each day",
    )
    .with_help(
        "parameter_set series from until",
        "examples/daily.csv --parameter-set spx-varg-b --from 2024-12-02",
    ),
    CaseCommand::of::<DiagnosticsRequest>(
        "diagnose",
        "Statistics of a series, of a model's residuals, and of its paths",
    )
    .with_help("parameter_set series simulated_days", "examples/daily.csv --parameter-set fitted"),
    CaseCommand::of_job::<CalibrationRequest>("calibrate", "Calibrate a model to option quotes").with_help(
        "series parameter_set free until save_as",
        "examples/quotes.csv --series examples/daily.csv --save-as recipe",
    ),
    CaseCommand::of_job::<EvaluationRequest>("evaluate", "Compare parameter sets on option quotes")
        .with_help("parameter_sets marks series from", "examples/quotes.csv --marks"),
    CaseCommand::of_job::<MarkRequest>("mark", "Fit a surface without arbitrage inside a chain's spreads")
        .with_help("save_as spot valuation_date symbol", "examples/chain.csv --save-as today"),
    CaseCommand::of::<PriceRequest>("price", "Price an option chain")
        .with_help("parameter_set greeks spot vix valuation_date", "examples/chain.csv --greeks"),
    CaseCommand::of::<ScenarioRequest>("scenarios", "Revalue a book over moves of the spot, VIX and time")
        .with_help(
            "parameter_set spot_moves vix_levels days_passed",
            "examples/book.csv --parameter-set today --spot-moves -0.05,0,0.05",
        ),
    CaseCommand::of::<SwapRequest>("variance-swaps", "Price swaps and options on realized variance")
        .with_help("parameter_set vix days strikes", "--parameter-set today --days 42"),
    CaseCommand::of::<ImpliedRequest>("implied", "The market's implied volatilities in a chain")
        .with_help("spot valuation_date rate symbol", "examples/chain.csv"),
    CaseCommand::of::<SurfaceRequest>("surface", "A model's implied volatility surface").with_help(
        "parameter_set vix days moneyness deltas",
        "--parameter-set spx --vix 16 --days 21,63 --moneyness 0.9,1,1.1",
    ),
    CaseCommand::of::<MomentsRequest>("moments", "The log return's moments by horizon")
        .with_help("parameter_set vix days measure", "--parameter-set spx-p-lharg --days 21,63 --measure p"),
    CaseCommand::of::<DensityRequest>("density", "The log return's density and quantiles")
        .with_help("parameter_set vix days quantiles", "--parameter-set today --days 21 --quantiles 0.05"),
    CaseCommand::of::<SimulationRequest>("simulate", "Simulate paths of price and variance").with_help(
        "parameter_set days paths quantiles measure",
        "--parameter-set fitted --days 5 --quantiles 0.05,0.95",
    ),
    CaseCommand::of::<VarianceRequest>("forecast", "Expected variance by horizon, with VIX and SKEW")
        .with_help("parameter_set series days", "examples/daily.csv --parameter-set fitted --days 1,5,21"),
    CaseCommand::of_job::<ComparisonRequest>("compare-forecasts", "Compare rolling forecasts of volatility")
        .with_help("series window horizons", "examples/daily.csv --window 500"),
];
