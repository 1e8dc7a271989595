//! Simulate, then recover: for every model in the catalogue.

use jiff::civil::date;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::calibrate::{self, Free, Loss};
use super::fit::{FitOptions, Fitter};
use super::state_rule::{Anchor, Origin, StateRule};
use crate::market::Instant;
use crate::market::calendar::Calendar;
use crate::market::filters::Observed;
use crate::market::quote::{OptionType, Quote};
use crate::market::resolution;
use crate::market::sample::{Day, Preparation, Sample};
use crate::market::terms::Terms;
use crate::models::parameter::Role;
use crate::models::{Measure, Model, catalogue};
use crate::notice::Notices;
use crate::numerics::draws::Draws;
use crate::numerics::stats::central_moment;
use crate::numerics::watch::Watch;
use crate::pricing::engine::ModelEngine;
use crate::pricing::{Pricer, Settings, chain};

fn example(name: &str) -> Model {
    Model::example(catalogue::find(name).unwrap())
}

fn simulate(model: &Model, count: usize, seed: u64) -> Sample {
    let process = model.process(Measure::P).unwrap();
    let mut factors = process.factors(&model.long_run_state().unwrap());
    let mut draws = Draws::independent(seed, 0);
    let day = |_| {
        draws.next_step();
        let day = process.simulate(&mut factors, &mut draws).day;
        if !model.kind.state.iter().any(|field| field.name == "vol") {
            return day;
        }
        // HAR prices along its forecasts; the regression's own error is added here.
        factors[0] = (factors[0] + 4e-4 * draws.normal()).abs();
        Day { rv: factors[0].powi(2) + day.jump, bv: factors[0].powi(2), ..day }
    };
    Sample::of_days((0..count).map(day).collect())
}

/// A standard error as large as its parameter would excuse any estimate.
fn is_informative(error: f64, index: usize, truth: &Model, found: &Model) -> bool {
    let parameter = &truth.kind.parameters[index];
    let value = |model: &Model, name| model.all[model.kind.index(name).unwrap()];
    match parameter.name {
        // The mean of 5,000 returns of 1% is known to 1.4 times their variance, and worse if two terms share it.
        "lambda" => error < 3.0,
        "lambda_y" => error < 3.0 * value(truth, "lambda_y").max(3e-4),
        "jump_mean" => error < 0.2 * value(truth, "jump_sd"),
        // Only its product with alpha1 is identified.
        "gamma1" => {
            let [found, truth] = [found, truth].map(|model| value(model, "alpha1") * value(model, "gamma1"));
            (found / truth - 1.0).abs() < 0.5
        }
        _ => error < parameter.scale.max(truth.all[index].abs()),
    }
}

#[test]
fn fits_recover_simulated_parameters() {
    let mut misses = Vec::new();
    for truth in catalogue::all().iter().filter(|kind| kind.history.is_some()).map(Model::example) {
        let kind = truth.kind;
        let sample = simulate(&truth, 5000, 11);
        let options = FitOptions::default();
        let estimate =
            Fitter::new(kind, &sample, &options).unwrap().fit(&Watch::default()).unwrap().unconstrained;
        let at_truth = kind.history.unwrap().likelihood(&truth, &sample).total();
        assert!(
            estimate.optimum.converged && estimate.likelihood.total() > at_truth - 0.5,
            "{}: {} for {at_truth}",
            kind.name,
            estimate.likelihood.total()
        );
        // What the parameters are for must be recovered too, whatever their errors say.
        let found = &estimate.optimum.model;
        let level = found.long_run_variance().unwrap() / truth.long_run_variance().unwrap();
        let memory = found.persistence(Measure::P).unwrap() - truth.persistence(Measure::P).unwrap();
        if (level - 1.0).abs() > 0.15 || memory.abs() > 0.04 {
            misses
                .push(format!("{}: {level} times the variance, and persistence off by {memory}", kind.name));
        }
        for &index in &estimate.estimated {
            let parameter = &kind.parameters[index];
            let found = estimate.optimum.model.all[index];
            // A jump is read with the sign of its day's return, which is the stated definition and not the truth.
            let by_definition =
                kind.name == "har_bpv" && ["p_up", "rate_up", "rate_down"].contains(&parameter.name);
            let close = match estimate.errors.errors[index] {
                Some(error) => {
                    (found - truth.all[index]).abs() < 4.0 * error
                        && is_informative(error, index, &truth, &estimate.optimum.model)
                }
                // At a bound there is no standard error, so the likelihood ratio stands in.
                None => {
                    let critical =
                        ChiSquared::new(estimate.estimated.len() as f64).unwrap().inverse_cdf(0.99);
                    estimate.optimum.at_bound.contains(&parameter.name)
                        && 2.0 * (estimate.likelihood.total() - at_truth) < critical
                }
            };
            if !close && !by_definition {
                misses.push(format!(
                    "{} {}: {found} ± {:?} for {}",
                    kind.name, parameter.name, estimate.errors.errors[index], truth.all[index]
                ));
            }
        }
    }
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn large_kou_jumps_are_recovered() {
    let mut values = (*example("har_bpv")).clone();
    [("c", 2e-4), ("jump_intensity", 0.03), ("rate_up", 25.0), ("rate_down", 15.0)]
        .into_iter()
        .for_each(|(name, value)| values.set(values.parameter(name), value));
    let truth = Model::new(values).unwrap();
    let estimate = Fitter::new(truth.kind, &simulate(&truth, 8000, 4), &FitOptions::default())
        .unwrap()
        .fit(&Watch::default())
        .unwrap()
        .unconstrained;
    for index in
        ["jump_intensity", "p_up", "rate_up", "rate_down"].map(|name| truth.kind.index(name).unwrap())
    {
        assert!(
            (estimate.optimum.model.all[index] - truth.all[index]).abs()
                < 3.0 * estimate.errors.errors[index].unwrap()
        );
    }
}

#[test]
fn targeting_matches_the_samples_moments() {
    for name in ["harg", "heston_nandi", "har_rv", "dcs"] {
        let truth = example(name);
        let options = FitOptions {
            variance_targeting: true,
            skewness_targeting: name == "dcs",
            ..FitOptions::default()
        };
        let sample = simulate(&truth, 1500, 2);
        let model =
            Fitter::new(truth.kind, &sample, &options).unwrap().maximise(&Watch::default()).unwrap().model;
        let target = if name == "heston_nandi" { sample.variance } else { sample.mean(|day| day.rv) };
        assert!((model.long_run_variance().unwrap() / target - 1.0).abs() < 1e-4, "{name}");
        if name == "dcs" {
            let third = 3.0
                * model.get(model.parameter("eta")).powi(3)
                * model.long_run_state().unwrap().get(model.kind.state[1]);
            assert!((third / central_moment(sample.days.iter().map(|day| day.x), 3) - 1.0).abs() < 1e-3);
        }
    }
}

fn own_quotes(model: &Model, state_rule: &StateRule) -> Vec<Observed> {
    let today = Instant::close(date(2024, 1, 2), &Calendar::default());
    let quote = |days, strike| Quote { kind: OptionType::Put, strike, days: Some(days), ..Quote::default() };
    let quotes: Vec<Quote> = [15, 40, 90, 200]
        .into_iter()
        .flat_map(|days| [90.0, 94.0, 97.0, 100.0, 103.0, 106.0].map(|strike| quote(days, strike)))
        .collect();
    let terms = Terms {
        time: Some(today),
        spot: Some(100.0),
        rate: Some(0.02),
        dividend_yield: Some(0.0),
        ..Terms::new(crate::market::Market::usual(), 999)
    };
    let contracts = resolution::resolve(&quotes, &terms, &mut Notices::default()).unwrap();
    let pricer = Pricer::new(model.clone());
    let watch = Watch::default();
    let state = state_rule.state(&pricer, today, &watch, &mut Notices::default()).unwrap().state;
    let (priced, _) = chain::price(
        &ModelEngine { pricer: pricer.into(), state },
        &contracts,
        &Settings::default(),
        &watch,
        &mut Notices::default(),
    )
    .unwrap();
    let observed = |(contract, priced): (_, chain::Priced)| Observed {
        contract,
        price: priced.price.unwrap(),
        implied_vol: priced.implied_vol.unwrap(),
        spread: None,
        standardised: 0.0,
    };
    contracts.into_iter().zip(priced).map(observed).collect()
}

#[test]
fn calibration_to_a_models_own_prices_recovers_them() {
    let cases = [
        ("harg", Free::Premia, Loss::IvRmse),
        ("p_jlharg", Free::Premia, Loss::BucketMeans),
        ("heston_nandi", Free::All, Loss::VegaWeighted),
        ("p_lharg", Free::All, Loss::IvRmse),
        ("arv", Free::Named(vec!["chi".into(), "rho".into()]), Loss::IvRmse),
        ("black_scholes", Free::All, Loss::IvRmse),
        ("practitioner_bs", Free::All, Loss::IvRmse),
    ];
    for (name, free, loss) in cases {
        let truth = example(name);
        let origin = Origin::Given(truth.long_run_state().unwrap(), None);
        let state_rule = StateRule {
            origin,
            preparation: Preparation::default(),
            anchor: Anchor::None,
            lag: 0,
            calendar: Calendar::default(),
        };
        let mut start = (*truth).clone();
        for (value, parameter) in start.all.iter_mut().zip(&truth.kind.parameters) {
            let moves = parameter.role == Role::Premium
                || (free == Free::All && parameter.role == Role::Dynamics)
                || parameter.name == "rho";
            *value *= if moves { 0.85 } else { 1.0 };
        }
        let quotes = own_quotes(&truth, &state_rule);
        let options = calibrate::CalibrationOptions {
            holds_state: false,
            one_start: true,
            free: free.clone(),
            loss: Some(loss),
            regularisation: None,
            max_iterations: None,
            settings: Settings::default(),
        };
        let found = calibrate::calibrate(
            &Model::new(start).unwrap(),
            &quotes,
            &state_rule,
            &options,
            &Watch::default(),
            &mut Notices::default(),
        )
        .unwrap();
        let worst = own_quotes(&found.model, &state_rule)
            .iter()
            .zip(&quotes)
            .map(|(a, b)| (a.implied_vol - b.implied_vol).abs())
            .fold(0.0, f64::max);
        assert!(worst < 1e-5, "{name}: {worst}");
        assert!(
            free == Free::All
                || found.model.all.iter().zip(&truth.all).all(|(a, b)| (a - b).abs() <= 1e-3 * b.abs()),
            "{name}"
        );
    }
}
