//! Workloads for the benchmarks and the fuzzers. Behind a feature, and no part of the public interface.

use std::hint::black_box;
use std::sync::Arc;

use crate::estimation::calibrate::{self, Free};
use crate::estimation::fit::{self, Fitter};
use crate::estimation::state_rule::{Anchor, Origin, StateRule};
use crate::market::Instant;
use crate::market::Market;
use crate::market::calendar::Calendar;
use crate::market::contract::Contract;
use crate::market::filters::Observed;
use crate::market::quote::{OptionType, Quote};
use crate::market::resolution;
use crate::market::sample::{Preparation, Sample, measure_rv_scale};
use crate::market::terms::Terms;
use crate::models::{Model, catalogue};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::pricing::chain::{self, Priced};
use crate::pricing::engine::ModelEngine;
use crate::pricing::{Pricer, Settings};
use crate::tables::source::TableSource;
use crate::tables::{self, Hints};

const DAY: jiff::civil::Date = jiff::civil::date(2024, 1, 2);
const DATE: Instant = Instant { local: DAY.at(16, 0, 0, 0), date: DAY, is_open: false };
const MATURITIES: [u32; 10] = [5, 10, 21, 42, 63, 84, 126, 168, 210, 252];

/// Each model's type, and whether it is priced in closed form and can be fitted.
pub fn kinds() -> Vec<(&'static str, bool, bool)> {
    let describe = |kind: &'static _| (Pricer::new(Model::example(kind)), kind);
    catalogue::all()
        .iter()
        .map(describe)
        .map(|(pricer, kind)| (kind.name, !pricer.is_simulated(), kind.history.is_some()))
        .collect()
}

/// A preset by its name, or a type's example.
fn model(name: &str) -> Model {
    let preset = catalogue::presets().into_iter().find(|preset| preset.name == name);
    preset.map_or_else(
        || Model::example(catalogue::find(name).unwrap()),
        |preset| Model::from_json(&preset.model).unwrap(),
    )
}

/// Out-of-the-money options, with strikes from 80 to 120.
fn contracts(spot: f64, maturities: &[u32], strikes: usize) -> Vec<Contract> {
    let quote = |days: u32, step: usize| {
        let strike = if strikes == 1 { spot } else { 80.0 + 40.0 * step as f64 / (strikes - 1) as f64 };
        Quote {
            kind: if strike < spot { OptionType::Put } else { OptionType::Call },
            strike,
            days: Some(days),
            ..Quote::default()
        }
    };
    let quotes: Vec<Quote> =
        maturities.iter().flat_map(|&days| (0..strikes).map(move |step| quote(days, step))).collect();
    let terms = Terms {
        time: Some(DATE),
        spot: Some(spot),
        rate: Some(0.02),
        dividend_yield: Some(0.0),
        ..Terms::new(Market::usual(), 252)
    };
    resolution::resolve(&quotes, &terms, &mut Notices::default()).unwrap()
}

fn price(pricer: &Arc<Pricer>, contracts: &[Contract], level: f64, settings: &Settings) -> Vec<Priced> {
    let state = pricer.model.long_run_state().unwrap().scaled(pricer.model.kind, level);
    let engine = ModelEngine { pricer: pricer.clone(), state };
    chain::price(&engine, contracts, settings, &Watch::default(), &mut Notices::default()).unwrap().0
}

/// Prices and inverts the standard chain. If `kept`, one pricer serves every call, each with a new spot and state.
pub fn standard_chain(name: &str, strikes: usize, kept: bool) -> impl FnMut() + use<> {
    let pricer = Arc::new(Pricer::new(model(name)));
    let mut calls = 0.0f64;
    move || {
        calls += f64::from(kept);
        let fresh = (!kept).then(|| Arc::new(Pricer::new(pricer.model.clone())));
        let drift = calls.sin();
        let contracts = contracts(100.0 + drift, &MATURITIES, strikes);
        black_box(price(
            fresh.as_ref().unwrap_or(&pricer),
            &contracts,
            1.0 + 0.2 * drift,
            &Settings::default(),
        ));
    }
}

/// The standard chain's largest error as a share of spot, against a tolerance a thousand times tighter.
pub fn worst_error(name: &str) -> f64 {
    let pricer = Arc::new(Pricer::new(model(name)));
    let contracts = contracts(100.0, &MATURITIES, 100);
    let [usual, tight] = [1e-9, 1e-12]
        .map(|tolerance| price(&pricer, &contracts, 1.0, &Settings { tolerance, ..Settings::default() }));
    assert!(usual.iter().all(|priced| priced.std_error.is_none()), "{name} was simulated");
    usual
        .iter()
        .zip(tight)
        .map(|(a, b)| (a.price.unwrap() - b.price.unwrap()).abs() / 100.0)
        .fold(0.0, f64::max)
}

/// The standard error, in volatility, of spx-hargl's one-month at-the-money option.
pub fn simulated_error(paths: usize, reduce_variance: bool) -> f64 {
    let contracts = contracts(100.0, &[21], 1);
    let priced = price(
        &Arc::new(Pricer::new(model("spx-hargl"))),
        &contracts,
        1.0,
        &Settings { paths, reduce_variance, ..Settings::default() },
    )[0];
    priced.std_error.unwrap() / contracts[0].black_vega(priced.implied_vol.unwrap())
}

/// Fits a model to a daily table, standard errors included.
pub fn fit(name: &str, table: Vec<u8>) -> impl FnMut() + use<> {
    let kind = catalogue::find(name).unwrap();
    let options = fit::FitOptions::default();
    let rows =
        tables::daily::read(&TableSource::of_bytes(table, u64::MAX), &Hints::default(), &Calendar::default())
            .unwrap()
            .0;
    let preparation =
        Preparation { rv_scale: measure_rv_scale(&rows, 0, &Calendar::default()), ..Preparation::default() };
    let sample = Sample::new(
        &rows,
        0,
        &fit::needs(kind, &options),
        &preparation,
        &Calendar::default(),
        &mut Notices::default(),
    )
    .unwrap();
    move || drop(black_box(Fitter::new(kind, &sample, &options).unwrap().fit(&Watch::default()).unwrap()))
}

/// Calibrates all of spx-p-lharg to a chain that another model priced.
pub fn calibration(strikes: usize) -> impl FnMut() {
    let contracts = contracts(100.0, &MATURITIES.map(|days| days.max(15 + days / 2)), strikes);
    let observed = |(contract, priced): (&Contract, Priced)| Observed {
        contract: *contract,
        price: priced.price.unwrap(),
        implied_vol: priced.implied_vol.unwrap(),
        spread: None,
        standardised: 0.0,
    };
    let market = price(&Arc::new(Pricer::new(model("crash_lharg"))), &contracts, 1.0, &Settings::default());
    let (quotes, start): (Vec<Observed>, _) =
        (contracts.iter().zip(market).map(observed).collect(), model("spx-p-lharg"));
    let state_rule = StateRule {
        origin: Origin::LongRun,
        preparation: Preparation::default(),
        anchor: Anchor::None,
        lag: 0,
        calendar: Calendar::default(),
    };
    let options = calibrate::CalibrationOptions {
        holds_state: false,
        one_start: true,
        free: Free::All,
        loss: None,
        regularisation: None,
        max_iterations: None,
        settings: Settings::default(),
    };
    move || {
        assert!(
            calibrate::calibrate(
                &start,
                &quotes,
                &state_rule,
                &options,
                &Watch::default(),
                &mut Notices::default()
            )
            .unwrap()
            .converged
        )
    }
}

/// Runs one of the three readers on arbitrary bytes. Their count chooses it, so that sample files serve as seeds.
pub fn read_tables(bytes: &[u8]) {
    let source = TableSource::of_bytes(bytes.to_vec(), 1 << 20);
    let hints = Hints::default();
    let defaults = tables::chain::ChainDefaults {
        spot: Some(100.0),
        keep_ids: true,
        max_options: 10_000,
        max_positions: 10_000,
        ..Default::default()
    };
    match bytes.len() % 3 {
        0 => drop(tables::chain::read(&source, &hints, &defaults)),
        1 => drop(tables::daily::read(&source, &hints, &defaults.calendar)),
        _ => drop(tables::intraday::read(&source, &hints, &defaults.calendar, &mut |_| Ok(Ok(())))),
    }
}

/// Runs the symbol parser on arbitrary text.
pub fn parse_symbol(text: &str) {
    assert!(tables::symbol::parse(text).is_none_or(|symbol| symbol.strike >= 0.0));
}

/// Runs the date parser on arbitrary text.
pub fn parse_date(text: &str) {
    let date = tables::dates::parse(text).and_then(|moment| moment.day.resolve(Some(tables::DateOrder::Dmy)));
    assert!(date.is_none_or(crate::market::calendar::is_plausible));
}
