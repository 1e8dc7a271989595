//! Tests that cover every model in the catalogue, and the engines against each other.

mod properties;

use jiff::civil::date;
use num_complex::Complex64;
use serde_json::json;

use super::chain::{self, Greeks, Priced};
use super::*;
use crate::market::Instant;
use crate::market::contract::Contract;
use crate::market::quote::{OptionType, Quote};
use crate::market::resolution;
use crate::market::terms::Terms;
use crate::models::model::Values;
use crate::models::{Kind, Measure, Model, State, catalogue};
use crate::notice::Notices;
use crate::numerics::stats::{central_moment, mean};
use crate::numerics::watch::Watch;
use crate::pricing::engine::ModelEngine;
use crate::pricing::error::Result;

const TODAY: Instant =
    Instant { local: date(2024, 1, 2).at(16, 0, 0, 0), date: date(2024, 1, 2), is_open: false };
const FOURIER: Method = Method::Fourier;

fn dynamic_kinds() -> impl Iterator<Item = &'static Kind> {
    catalogue::all().iter().filter(|kind| kind.process.is_some())
}

fn example(name: &str) -> Model {
    Model::example(catalogue::find(name).unwrap())
}

fn has_closed_form(model: &Model) -> bool {
    model.process(Measure::Q).unwrap().transform().is_some()
}

fn contracts(spot: f64, rate: f64, options: &[(OptionType, f64, u32)]) -> Vec<Contract> {
    let quotes: Vec<_> = options
        .iter()
        .map(|&(kind, strike, days)| Quote { kind, strike, days: Some(days), ..Quote::default() })
        .collect();
    let terms = Terms {
        time: Some(TODAY),
        spot: Some(spot),
        rate: Some(rate),
        dividend_yield: Some(0.01),
        ..Terms::new(crate::market::Market::usual(), 2000)
    };
    resolution::resolve(&quotes, &terms, &mut Notices::default()).unwrap()
}

fn price(
    model: &Model,
    state: &State,
    contracts: &[Contract],
    settings: Settings,
) -> Result<(Vec<Priced>, Vec<Greeks>)> {
    chain::price(
        &ModelEngine { pricer: Pricer::new(model.clone()).into(), state: state.clone() },
        contracts,
        &settings,
        &Watch::default(),
        &mut Notices::default(),
    )
}

/// A call and a put at each of 41 strikes within four total volatilities.
fn strike_strip(days: u32, volatility: f64) -> Vec<Contract> {
    let strike =
        |step: i32| 100.0 * (f64::from(step) / 5.0 * volatility * (f64::from(days) / 252.0).sqrt()).exp();
    let options: Vec<_> = (-20..=20)
        .flat_map(|step| [OptionType::Call, OptionType::Put].map(|kind| (kind, strike(step), days)))
        .collect();
    contracts(100.0, 0.03, &options)
}

fn assert_no_arbitrage(contracts: &[Contract], priced: &[Priced], label: &str) {
    const TOLERANCE: f64 = 1e-7;
    let discount = contracts[0].discount();
    let forward = contracts[0].forward();
    let mut calls = Vec::new();
    for (contract, pair) in contracts.iter().step_by(2).zip(priced.chunks(2)) {
        let call = pair[0].price.unwrap();
        let put = pair[1].price.unwrap();
        let strike = contract.strike();
        assert!(
            call >= 0.0
                && put >= 0.0
                && call <= discount * forward + TOLERANCE
                && put <= discount * strike + TOLERANCE,
            "{label}: bounds at {strike}"
        );
        calls.push((strike, call));
    }
    for three in calls.windows(3) {
        let share = (three[1].0 - three[0].0) / (three[2].0 - three[0].0);
        assert!(
            three[1].1 <= three[0].1 + share * (three[2].1 - three[0].1) + TOLERANCE,
            "{label}: convexity at {}",
            three[1].0
        );
        assert!(three[1].1 <= three[0].1 + TOLERANCE, "{label}: calls rise at {}", three[1].0);
    }
}

#[test]
fn fourier_prices_agree_with_simulated_ones() {
    for model in dynamic_kinds().map(Model::example).filter(has_closed_form) {
        let state = model.long_run_state().unwrap().scaled(model.kind, 1.3);
        let options = [
            (97.0, 2),
            (101.0, 2),
            (88.0, 21),
            (95.0, 21),
            (100.0, 21),
            (106.0, 21),
            (85.0, 45),
            (102.0, 45),
        ];
        let contracts =
            contracts(100.0, 0.03, &options.map(|(strike, days)| (OptionType::Put, strike, days)));
        let settings =
            Settings { method: FOURIER, tolerance: 1e-6, greeks: true, paths: 32_768, ..Settings::default() };
        let (exact, exact_greeks) = price(&model, &state, &contracts, settings)
            .unwrap_or_else(|error| panic!("{}: {error}", model.kind.name));
        let (simulated, greeks) =
            price(&model, &state, &contracts, Settings { method: Method::MonteCarlo, ..settings }).unwrap();
        for index in 0..contracts.len() {
            let miss = simulated[index].price.unwrap() - exact[index].price.unwrap();
            let error = simulated[index].std_error.unwrap();
            assert!(
                miss.abs() < 4.5 * error && error < 0.02,
                "{} at {:?}: off by {miss} with error {error}",
                model.kind.name,
                options[index]
            );
            assert!(
                (greeks[index].delta.unwrap() - exact_greeks[index].delta.unwrap()).abs() < 0.012,
                "{}",
                model.kind.name
            );
        }
        assert!(
            (greeks[4].gamma.unwrap() / exact_greeks[4].gamma.unwrap() - 1.0).abs() < 0.1,
            "{}",
            model.kind.name
        );
    }
}

/// The engines give a call and its put one time value, so parity between them is no test. Here each is held to
/// its own payoff on plain paths, in the money and out of it.
#[test]
fn calls_and_puts_each_match_their_own_payoff() {
    const PATHS: usize = 40_000;
    for model in dynamic_kinds().map(Model::example) {
        let state = model.long_run_state().unwrap();
        let mut returns = Vec::new();
        let keep =
            |_, paths: &[simulation::Path]| returns = paths.iter().map(|path| path.log_return).collect();
        simulation::simulate(
            &*model.process(Measure::Q).unwrap(),
            &state,
            (PATHS, 3),
            10,
            &Watch::default(),
            keep,
        )
        .unwrap();
        let options = [OptionType::Call, OptionType::Put]
            .map(|kind| [97.0, 103.0].map(|strike| (kind, strike, 10)))
            .concat();
        let (priced, _) =
            price(&model, &state, &contracts(100.0, 0.2, &options), Settings::default()).unwrap();
        let forward = 100.0 * f64::exp(0.19 * 10.0 / 252.0);
        let discount = f64::exp(-0.2 * 10.0 / 252.0);
        for ((kind, strike, _), priced) in options.into_iter().zip(priced) {
            let sign = if kind == OptionType::Call { 1.0 } else { -1.0 };
            let payoffs = returns.iter().map(|x| discount * (sign * (forward * x.exp() - strike)).max(0.0));
            let error = (central_moment(payoffs.clone(), 2) / PATHS as f64).sqrt();
            let miss = priced.price.unwrap() - mean(payoffs);
            assert!(
                miss.abs() < 4.0 * error,
                "{} {kind:?} {strike}: off by {miss} with error {error}",
                model.kind.name
            );
        }
    }
}

#[test]
fn moments_and_expected_variance_agree_with_simulation_under_both_measures() {
    let watch = Watch::default();
    for (model, measure) in dynamic_kinds()
        .map(Model::example)
        .flat_map(|model| [(model.clone(), Measure::P), (model, Measure::Q)])
    {
        let process = model.process(measure).unwrap();
        let state = model.long_run_state().unwrap().scaled(model.kind, 1.5);
        let mut variances = vec![0.0; 20_000];
        let mut returns = Vec::new();
        simulation::simulate(&*process, &state, (20_000, 7), 10, &watch, |_, paths| {
            variances.iter_mut().zip(paths).for_each(|(sum, path)| *sum += path.variance);
            returns = paths.iter().map(|path| path.log_return).collect();
        })
        .unwrap();
        let close = |sample: &[f64], expected: f64, slack: f64| {
            let error = (central_moment(sample.iter().copied(), 2) / sample.len() as f64).sqrt();
            assert!(
                (mean(sample.iter().copied()) - expected).abs() <= slack * error + 1e-12,
                "{} under {measure:?}",
                model.kind.name
            );
        };
        let expected =
            expectation::total_variance(&*process, &process.factors(&state), &[10], &watch).unwrap()[0];
        close(&variances, expected, if has_closed_form(&model) { 4.5 } else { 10.0 });
        if let Some(cumulants) =
            expectation::log_mgf_derivatives(&*process, &process.factors(&state), 0.0, &[10])
        {
            close(&returns, cumulants[0][1], 4.5);
            close(
                &returns.iter().map(|x| (x - cumulants[0][1]).powi(2)).collect::<Vec<_>>(),
                cumulants[0][2],
                4.5,
            );
        }
        if measure == Measure::Q {
            close(&returns.iter().map(|x| x.exp()).collect::<Vec<_>>(), 1.0, 4.5);
        }
    }
}

#[test]
fn the_long_run_state_is_a_fixed_point() {
    for model in dynamic_kinds().map(Model::example) {
        let process = model.process(Measure::P).unwrap();
        let mut factors = process.factors(&model.long_run_state().unwrap());
        let variances: Vec<f64> = (0..30).map(|_| process.expect(&mut factors)).collect();
        assert!((variances[29] / variances[0] - 1.0).abs() < 1e-10, "{}", model.kind.name);
    }
}

#[test]
fn greeks_agree_with_bumps() {
    for model in catalogue::all()
        .iter()
        .map(Model::example)
        .filter(|model| model.kind.process.is_none() || has_closed_form(model))
    {
        let state = model.long_run_state().unwrap();
        let settings = Settings { greeks: true, tolerance: 1e-6, method: FOURIER, ..Settings::default() };
        for (kind, strike) in [(OptionType::Call, 104.0), (OptionType::Put, 104.0), (OptionType::Put, 90.0)] {
            let at = |spot, rate, days| {
                price(&model, &state, &contracts(spot, rate, &[(kind, strike, days)]), settings).unwrap()
            };
            let value = |spot, rate, days| at(spot, rate, days).0[0].price.unwrap();
            let greeks = at(100.0, 0.03, 40).1[0];
            let centre = value(100.0, 0.03, 40);
            let up = value(100.02, 0.03, 40);
            let down = value(99.98, 0.03, 40);
            let bumped = [
                (up - down) / 0.04,
                (up - 2.0 * centre + down) / 4e-4,
                value(100.0, 0.03, 39) - centre,
                (value(100.0, 0.031, 40) - value(100.0, 0.029, 40)) / 0.002,
            ];
            for (greek, bumped) in
                [greeks.delta, greeks.gamma, greeks.theta, greeks.rho].into_iter().zip(bumped)
            {
                assert!(
                    (greek.unwrap() - bumped).abs() < 2e-5 * bumped.abs().max(1.0),
                    "{}: {greek:?} for {bumped}",
                    model.kind.name
                );
            }
        }
    }
}

#[test]
fn models_nest() {
    type Nesting<'a> = (&'a str, &'a [(&'a str, f64)], &'a str);
    let nestings: [Nesting; 9] = [
        ("dcs", &[("w", 0.0)], "arv"),
        ("arv", &[("rho", 1.0), ("chi", 1.7)], "heston_nandi"),
        ("jharg", &[("jump_intensity", 0.0)], "harg"),
        ("p_jlharg", &[("jump_intensity", 0.0)], "p_lharg"),
        ("zm_jlharg", &[("jump_intensity", 0.0)], "zm_lharg"),
        ("lharg_arj", &[("intensity_base", 0.0)], "zm_lharg"),
        ("har_bpv", &[("jump_intensity", 0.0)], "har_rv"),
        ("varg_b", &[("d2", 0.0)], "arg"),
        ("har_leverage", &[("gamma_d", 0.0), ("gamma_w", 0.0), ("gamma_m", 0.0)], "har_rv"),
    ];
    for (name, changes, parent) in nestings {
        let mut values = (*example(name)).clone();
        for (name, value) in changes {
            if let Some(index) = values.kind.index(name) {
                values.all[index] = *value;
            }
        }
        let mut shared: Vec<(&str, f64)> =
            values.kind.parameters.iter().map(|parameter| parameter.name).zip(values.all.clone()).collect();
        if name == "varg_b" {
            shared.extend([
                ("theta", values.get(values.parameter("mu1"))),
                ("beta_d", values.get(values.parameter("beta1"))),
                ("nu", values.get(values.parameter("nu1"))),
            ]);
        }
        let parent = catalogue::find(parent).unwrap();
        let of_parent = |(name, value)| Some((parent.parameters[parent.index(name)?], value));
        let parent = Values::with(parent, &shared.into_iter().filter_map(of_parent).collect::<Vec<_>>());
        let [own, parents] = [values, parent].map(|values| {
            let model = Model::new(values).unwrap();
            price(
                &model,
                &model.long_run_state().unwrap(),
                &strike_strip(30, 0.1),
                Settings { method: FOURIER, ..Settings::default() },
            )
            .unwrap()
            .0
        });
        assert!(
            own.iter()
                .zip(parents)
                .all(|(own, parent)| (own.price.unwrap() - parent.price.unwrap()).abs() < 1e-7),
            "{name}"
        );
    }
}

#[test]
fn a_recursion_that_is_no_distribution_is_refused_or_simulated() {
    let json = json!({"type": "zm_lharg", "lambda": 2, "theta": 1.26e-5, "delta": 0.945, "beta_d": 35100, "beta_w": 23100, "beta_m": 5140,
        "alpha_d": 1.0, "alpha_w": 0.827, "alpha_m": 0.605, "gamma": 160, "nu": -3380});
    let model = Model::from_json(&json).unwrap();
    let rv = 0.05_f64.powi(2) / 252.0;
    let calm = State::default()
        .with(catalogue::find("zm_lharg").unwrap().state[0], vec![rv; 22])
        .with(catalogue::find("zm_lharg").unwrap().state[1], vec![(0.5 - 160.0 * rv.sqrt()).powi(2); 22]);
    for days in [1, 2, 5, 21, 63] {
        let contracts = strike_strip(days, 0.15);
        let settings = Settings { paths: 4096, ..Settings::default() };
        let refusal = price(&model, &calm, &contracts, Settings { method: FOURIER, ..settings }).unwrap_err();
        assert!(refusal.to_string().contains("not a distribution"), "{refusal}");
        let (priced, _) = price(&model, &calm, &contracts, settings).unwrap();
        assert!(priced.iter().all(|priced| priced.std_error.is_some()));
        assert_no_arbitrage(&contracts, &priced, "calm zm_lharg");
    }
}

#[test]
fn a_gaussian_smile_is_flat_however_far_out() {
    let model = example("har_rv");
    let options: Vec<_> = [1, 5, 63]
        .into_iter()
        .flat_map(|days| {
            [20.0, 70.0, 100.0, 130.0, 200.0, 900.0].map(|strike| (OptionType::Call, strike, days))
        })
        .collect();
    let (priced, _) = price(
        &model,
        &model.long_run_state().unwrap(),
        &contracts(100.0, 0.0, &options),
        Settings::default(),
    )
    .unwrap();
    let volatility = 1.2 * 0.001 / 0.12 * 252f64.sqrt();
    for (priced, option) in priced.iter().zip(options) {
        assert!((priced.implied_vol.unwrap_or(f64::NAN) - volatility).abs() < 1e-7, "{option:?}: {priced:?}");
    }
}

#[test]
fn kept_coefficients_change_no_result() {
    let pricer = std::sync::Arc::new(Pricer::new(example("zm_jlharg")));
    let run = |pricer: &std::sync::Arc<Pricer>, factor: f64| {
        let state = pricer.model.long_run_state().unwrap().scaled(pricer.model.kind, factor);
        let contracts = [strike_strip(5, 0.4), strike_strip(21, 0.3), strike_strip(30, 0.3)].concat();
        format!(
            "{:?}",
            chain::price(
                &ModelEngine { pricer: pricer.clone(), state },
                &contracts,
                &Settings::default(),
                &Watch::default(),
                &mut Notices::default()
            )
            .unwrap()
        )
    };
    run(&pricer, 1.0);
    assert!(pricer.cached_bytes() > 0);
    assert_eq!(run(&pricer, 1.05), run(&Pricer::new(pricer.model.clone()).into(), 1.05));
}

#[test]
fn simulated_prices_do_not_depend_on_the_thread_count() {
    let model = example("hargl");
    let run = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            format!(
                "{:?}",
                price(&model, &model.long_run_state().unwrap(), &strike_strip(5, 0.2), Settings::default())
                    .unwrap()
            )
        })
    };
    assert_eq!(run(1), run(3));
}

#[test]
fn standard_errors_match_the_spread_over_seeds() {
    for name in ["hargl", "harg", "ig_garch"] {
        let model = example(name);
        let contracts = contracts(100.0, 0.0, &[(OptionType::Put, 99.0, 8)]);
        let run = |seed| {
            price(
                &model,
                &model.long_run_state().unwrap(),
                &contracts,
                Settings { method: Method::MonteCarlo, paths: 4096, seed, ..Settings::default() },
            )
        };
        let runs: Vec<Priced> = (0..60).map(|seed| run(seed).unwrap().0[0]).collect();
        let ratio = central_moment(runs.iter().map(|run| run.price.unwrap()), 2).sqrt()
            / mean(runs.iter().map(|run| run.std_error.unwrap()));
        assert!((0.7..1.35).contains(&ratio), "{name}: {ratio}");
    }
}

#[test]
fn anchoring_matches_vix_or_says_how_near_it_gets() {
    let watch = Watch::default();
    for model in dynamic_kinds().filter(|kind| kind.has_state()).map(Model::example) {
        let pricer = Pricer::new(model.clone());
        let state = model.long_run_state().unwrap();
        let vix_of = |state: &State| {
            let process = model.process(Measure::Q).unwrap();
            let variance =
                expectation::log_contract(&*process, &process.factors(state), &[21], &watch).unwrap()[0];
            100.0 * (variance.max(0.0) * 365.0 / 30.0).sqrt()
        };
        // Only what the intercepts give with no variance at all is out of reach.
        let floor = vix_of(&state.scaled(model.kind, 0.0));
        assert!(floor < 22.0, "{}: {floor}", model.kind.name);
        for target in [2.0, 17.0, 22.0, 85.0] {
            let anchored = anchor::anchor(&pricer, &state, target, &watch).unwrap();
            let reached = vix_of(&anchored.state);
            assert!(
                (reached / floor.max(target) - 1.0).abs() < 2e-4,
                "{} at {target}: {reached}",
                model.kind.name
            );
            assert_eq!(anchored.nearest.is_some(), floor > target, "{} at {target}", model.kind.name);
            assert!(anchored.nearest.is_none_or(|nearest| (nearest / floor - 1.0).abs() < 2e-4));
        }
    }
}
