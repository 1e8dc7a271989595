//! Seeded properties that every model's prices must have.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::models::parameter::Range;

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    }
}

fn any_kind() -> impl Strategy<Value = &'static str> {
    proptest::sample::select(dynamic_kinds().map(|kind| kind.name).collect::<Vec<_>>())
}

/// From 1 to 756, evenly in logs.
fn any_days() -> impl Strategy<Value = u32> {
    (0.0..1.0).prop_map(|share: f64| 756f64.powf(share).round() as u32)
}

fn state_at(model: &Model, volatility: f64) -> Option<State> {
    Some(
        model
            .long_run_state()?
            .scaled(model.kind, volatility * volatility / 252.0 / model.long_run_variance()?.max(1e-9)),
    )
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn generating_functions_are_normalised_and_martingales(name in any_kind(), days in any_days(), volatility in 0.05..1.5) {
        let model = example(name);
        let state = state_at(&model, volatility).unwrap();
        for (measure, z) in [(Measure::P, 0.0), (Measure::Q, 0.0), (Measure::Q, 1.0)].into_iter().filter(|_| has_closed_form(&model)) {
            let value = mgf::log_mgf(&*model.process(measure).unwrap(), &state, &[Complex64::from(z)], &[days], &Watch::default()).unwrap();
            prop_assert!(value[0][0].unwrap().norm() < 1e-10);
        }
    }

    #[test]
    fn chains_are_free_of_arbitrage(name in any_kind(), days in any_days(), volatility in 0.05..1.5) {
        let model = example(name);
let contracts = strike_strip(days, f64::min(volatility, 0.6));
        let settings = Settings { paths: 1024, ..Settings::default() };
        let (priced, _) = price(&model, &state_at(&model, volatility).unwrap(), &contracts, settings).unwrap();
        assert_no_arbitrage(&contracts, &priced, name);
        let process = model.process(Measure::Q).unwrap();
        if has_closed_form(&model) && process.negativity().iter().all(|excess| *excess <= 0.0) {
            prop_assert!(priced.iter().all(|priced| priced.std_error.is_none() && priced.implied_vol.is_some()));
        }
    }

    #[test]
    fn time_value_rises_with_maturity_at_equal_forward_moneyness(
        name in any_kind(), days in any_days(), more in 1..30u32, volatility in 0.05..1.5,
    ) {
        let model = example(name);
        prop_assume!(has_closed_form(&model));
        let near = strike_strip(days, f64::min(volatility, 0.6));
        let far = strike_strip(days + more, 0.2)[0];
        let later = near.iter().map(|near| far.with_option(near.option_type().unwrap(), near.strike() / near.forward() * far.forward()));
        let contracts: Vec<Contract> = near.iter().copied().chain(later).collect();
        let settings = Settings { method: FOURIER, ..Settings::default() };
        // A recursion that is no distribution is refused, which another test covers.
        let Ok((priced, _)) = price(&model, &state_at(&model, volatility).unwrap(), &contracts, settings) else {
            prop_assert!(model.process(Measure::Q).unwrap().negativity().iter().any(|excess| *excess > 0.0));
            return Ok(());
        };
        let share = |at: usize| priced[at].price.unwrap() / (contracts[at].discount() * contracts[at].forward());
        prop_assert!((0..near.len()).all(|at| share(at) <= share(at + near.len()) + 2e-9));
    }

    /// Parameters range over a factor of 20 each way, either sign, and zero.
    #[test]
    fn wild_parameters_give_sound_prices_or_an_error(
        name in any_kind(), days in any_days(), volatility in 0.03..1.5, shifts in proptest::collection::vec((-3.0..3.0f64, 0..10), 24),
    ) {
        let mut values = (*example(name)).clone();
        for ((value, parameter), (shift, mode)) in values.all.iter_mut().zip(&values.kind.parameters).zip(shifts) {
            let moved = match mode {
                0 if parameter.range != Range::Positive => 0.0,
                1 => -*value,
                2..6 => *value * shift.exp(),
                _ => *value,
            };
            *value = if parameter.range.contains(moved) { moved } else { *value };
        }
        let Ok(model) = Model::new(values) else { return Ok(()) };
        let state = state_at(&model, volatility).or_else(|| state_at(&example(name), volatility)).unwrap();
        let contracts = strike_strip(days, f64::min(volatility, 0.6));
        match price(&model, &state, &contracts, Settings { paths: 1024, ..Settings::default() }) {
            Ok((priced, _)) => assert_no_arbitrage(&contracts, &priced, &model.to_json().to_string()),
            Err(error) => prop_assert!(error.to_string().contains("explodes"), "{error}"),
        }
    }
}
