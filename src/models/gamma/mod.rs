//! The gamma family: realized variance is noncentral gamma, driven by 22 lags of itself and of leverage.
//!
//! Its nine members are one implementation, and differ in which parameters they have.

mod filter;
mod price_jumps;
mod process;

use super::kind::{Chart, Kind, LAMBDA, Parameter, StateField};
use super::lags::LAGS;
use super::model::Values;
use super::normal_jumps;
use crate::market::sample::Need;
use crate::numerics::real::Real;

const MAJEWSKI: &str = "Majewski, Bormetti and Corsi (2015), Smile from the past";
const ALITAB: &str = "Alitab, Bormetti, Corsi and Majewski (2019), A realized volatility approach to option \
     pricing with continuous and jump variance components";

const BETAS: [Parameter; 3] = [
    Parameter::non_negative("beta_d", 1e4, "Weight of the last day's variance"),
    Parameter::non_negative("beta_w", 1e4, "Weight of the mean variance of lags 2-5"),
    Parameter::non_negative("beta_m", 1e4, "Weight of the mean variance of lags 6-22"),
];
const ALPHAS: [Parameter; 3] = [
    Parameter::non_negative("alpha_d", 0.1, "Weight of the last day's leverage"),
    Parameter::non_negative("alpha_w", 0.1, "Weight of the mean leverage of lags 2-5"),
    Parameter::non_negative("alpha_m", 0.1, "Weight of the mean leverage of lags 6-22"),
];

/// The form of the leverage term L, with ℓ = (ε − γ√V)².
#[derive(Debug, Clone, Copy, PartialEq)]
enum Leverage {
    None,
    /// RV on days of a negative return.
    Binary,
    /// ℓ
    Parabolic,
    /// ℓ − 1 − γ²V
    ZeroMean,
}

impl Leverage {
    fn of(kind: &Kind) -> Self {
        match kind.name {
            "hargl" => Self::Binary,
            "p_lharg" | "p_jlharg" => Self::Parabolic,
            "zm_lharg" | "zm_jlharg" | "lharg_arj" => Self::ZeroMean,
            _ => Self::None,
        }
    }

    /// What the state stores for a day: ℓ, or the binary term.
    #[inline]
    fn stored<R: Real>(self, x: f64, shock: R, gamma: R, variance: f64) -> R {
        match self {
            Self::None => R::of(0.0),
            Self::Binary => R::of(if x < 0.0 { variance } else { 0.0 }),
            Self::Parabolic | Self::ZeroMean => (shock - gamma * variance.sqrt()).square(),
        }
    }

    /// L, from what the state stores. The centring keeps P's γ under either measure.
    #[inline]
    fn term<R: Real>(self, stored: R, physical_gamma: R, variance: f64) -> R {
        if self == Self::ZeroMean { stored - physical_gamma.square() * variance - 1.0 } else { stored }
    }
}

/// The weight of one lag in each of the three groups.
fn lag_weights<R: Real>(values: &Values<R>, group: [Parameter; 3]) -> [R; 3] {
    let [day, week, month] = group.map(|parameter| values.get(parameter.name));
    [day, week / 4.0, month / 17.0]
}

fn member(name: &'static str, summary: &'static str, example: &'static str) -> Kind {
    let mut kind = Kind {
        name,
        summary,
        source: MAJEWSKI,
        parameters: vec![
            LAMBDA,
            Parameter::positive("theta", 1e-5, "Scale of the gamma law of realized variance"),
            Parameter::positive("delta", 1.0, "Its shape"),
        ],
        state: vec![
            StateField::variance("rv", "Realized variance, without jumps where the model has them")
                .lagged(LAGS),
        ],
        needs: vec![Need::Rv],
        process: Some(process::build),
        history: Some(&filter::Estimator),
        example,
        ..Kind::default()
    };
    kind.parameters.extend(BETAS);
    match Leverage::of(&kind) {
        Leverage::None => {}
        Leverage::Binary => {
            kind.parameters.push(Parameter { scale: 1e4, ..ALPHAS[0] });
            kind.state.push(
                StateField::variance("leverage", "RV on days of a negative return, else 0").lagged(LAGS),
            );
        }
        Leverage::Parabolic | Leverage::ZeroMean => {
            kind.parameters.extend(ALPHAS);
            kind.parameters.push(Parameter::real("gamma", 100.0, "Asymmetry of the leverage term"));
            kind.state
                .push(StateField {
                    pivot: 1.0, ..StateField::amount("leverage", "(ε − γ√V)²").lagged(LAGS)
                });
        }
    }
    if Leverage::of(&kind) != Leverage::None {
        kind.needs.push(Need::Returns);
    }
    kind.parameters.push(Parameter::premium("nu", 3000.0, "Variance risk premium"));
    Kind { chart: Some(chart(&kind)), ..kind }
}

/// Data pin down each term's share of expected variance far better than θ or γ.
fn chart(kind: &Kind) -> Chart {
    fn rescale(values: &mut Values, power: i32) {
        let (theta, gamma) = (values.get("theta"), values.get("gamma").abs().max(1.0));
        let gain =
            if Leverage::of(values.kind) == Leverage::ZeroMean { 100.0 * gamma } else { gamma * gamma };
        for (group, factor) in [(BETAS, theta), (ALPHAS, theta * gain)] {
            group.iter().for_each(|term| values.set(term.name, values.get(term.name) * factor.powi(power)));
        }
        values.set("delta", values.get("delta") * theta.powi(power));
    }
    let terms = [BETAS, ALPHAS].concat().into_iter().filter(|term| kind.index(term.name).is_some());
    let slots = terms.map(|term| Parameter { scale: 0.3, ..term }).chain([Parameter::positive(
        "delta",
        1e-5,
        "theta·delta",
    )]);
    Chart { slots: slots.collect(), enter: |values| rescale(values, 1), leave: |values| rescale(values, -1) }
}

fn with_variance_jumps(mut kind: Kind) -> Kind {
    kind.parameters.extend([
        Parameter::non_negative("jump_intensity", 0.2, "Jumps a day"),
        Parameter::positive("jump_shape", 1.0, "Shape of the gamma law of a jump's variance"),
        Parameter::positive("jump_scale", 5e-5, "Its scale"),
        Parameter::premium("nu_jump", 5000.0, "Premium on jump variance"),
    ]);
    let optional = Leverage::of(&kind) != Leverage::ZeroMean;
    kind.state.push(StateField { optional, ..StateField::variance("rv_jump", "Jump variance").lagged(LAGS) });
    kind.needs.push(Need::Jumps);
    Kind { source: ALITAB, ..kind }
}

pub fn arg() -> Kind {
    let example = r#""lambda": 1.4, "theta": 2.8e-5, "delta": 1.2, "beta_d": 24000, "nu": -2000"#;
    let mut kind = member("arg", "Autoregressive gamma variance, with one lag", example);
    kind.parameters.retain(|parameter| !["beta_w", "beta_m"].contains(&parameter.name));
    kind.state[0].lags = Some(1);
    Kind { source: "Gourieroux and Jasiak (2006), as Lilla uses it", chart: Some(chart(&kind)), ..kind }
}

pub fn harg() -> Kind {
    let example = r#""lambda": 2, "theta": 1.2e-5, "delta": 1.4, "beta_d": 36000, "beta_w": 23000, "beta_m": 10000, "nu": -2500"#;
    member("harg", "Gamma variance with daily, weekly and monthly lags", example)
}

pub fn hargl() -> Kind {
    let example = r#""lambda": 2, "theta": 1.2e-5, "delta": 1.4, "beta_d": 27000, "beta_w": 25000, "beta_m": 10000, "alpha_d": 14000, "nu": -2500"#;
    member("hargl", "HARG with more variance after a fall; priced by simulation", example)
}

pub fn p_lharg() -> Kind {
    let example = r#""lambda": 2, "theta": 1.1e-5, "delta": 1.25, "beta_d": 22000, "beta_w": 20000, "beta_m": 11000,
        "alpha_d": 0.24, "alpha_w": 0.12, "alpha_m": 0.05, "gamma": 220, "nu": -2500"#;
    member("p_lharg", "HARG with parabolic leverage", example)
}

pub fn zm_lharg() -> Kind {
    let example = r#""lambda": 2, "theta": 1.1e-5, "delta": 1.8, "beta_d": 34000, "beta_w": 25000, "beta_m": 13000,
        "alpha_d": 0.4, "alpha_w": 0.35, "alpha_m": 0.4, "gamma": 135, "nu": -3000"#;
    member("zm_lharg", "HARG with zero-mean leverage", example)
}

pub fn jharg() -> Kind {
    let example = r#""lambda": 2.5, "theta": 1e-5, "delta": 1.4, "beta_d": 45000, "beta_w": 28000, "beta_m": 11000,
        "jump_intensity": 0.3, "jump_shape": 1.15, "jump_scale": 4.7e-5, "nu": 500, "nu_jump": -10000"#;
    with_variance_jumps(member("jharg", "HARG with jumps in variance", example))
}

pub fn p_jlharg() -> Kind {
    let example = r#""lambda": 2.5, "theta": 9e-6, "delta": 1.25, "beta_d": 35000, "beta_w": 31000, "beta_m": 14000,
        "alpha_d": 0.28, "alpha_w": 0.1, "alpha_m": 0.05, "gamma": 170,
        "jump_intensity": 0.3, "jump_shape": 1.15, "jump_scale": 4.7e-5, "nu": -1400, "nu_jump": -10000"#;
    with_variance_jumps(member("p_jlharg", "Parabolic leverage and jumps in variance", example))
}

pub fn zm_jlharg() -> Kind {
    let example = r#""lambda": 2.5, "theta": 9.5e-6, "delta": 1.8, "beta_d": 39000, "beta_w": 29000, "beta_m": 18000,
        "alpha_d": 0.44, "alpha_w": 0.42, "alpha_m": 0.5, "gamma": 120,
        "jump_intensity": 0.3, "jump_shape": 1.15, "jump_scale": 4.7e-5, "nu": -2400, "nu_jump": -7500"#;
    with_variance_jumps(member("zm_jlharg", "Zero-mean leverage and jumps in variance", example))
}

pub fn lharg_arj() -> Kind {
    let example = r#""lambda": 2, "theta": 1.1e-5, "delta": 1.8, "beta_d": 34000, "beta_w": 25000, "beta_m": 13000,
        "alpha_d": 0.4, "alpha_w": 0.35, "alpha_m": 0.4, "gamma": 135, "nu": -3000, "lambda_jump": 1, "jump_mean": -0.002,
        "jump_sd": 0.03, "intensity_base": 0.002, "intensity_decay": 0.8, "intensity_jump": 0.06, "nu_jump": -100"#;
    let mut kind = member("lharg_arj", "Zero-mean leverage and self-exciting jumps in the price", example);
    kind.parameters.extend(normal_jumps::PARAMETERS);
    kind.parameters.extend(price_jumps::PARAMETERS);
    kind.state.push(StateField::amount("intensity", "The next day's expected number of jumps"));
    kind.needs.push(Need::Jumps);
    Kind { source: "This project's definition of a benchmark that Alitab et al. (2019) name", ..kind }
}
