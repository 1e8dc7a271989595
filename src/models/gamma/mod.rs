//! The gamma family: realized variance is noncentral gamma, driven by 22 lags of itself and of leverage.
//!
//! Majewski et al.'s (3.1) to (3.3), with the lags grouped as in (3.5) and (3.6), are
//!
//! ```text
//! x = λV + √V·ε,    RV ~ θ·Gamma(δ + Poisson(Θ)),    Θ = Σ βᵢ·RVᵢ + Σ αᵢ·Lᵢ
//! ```
//!
//! with V = RV. In Alitab et al.'s (1) to (5), V also holds a Poisson number of gamma jumps. The nine members are one
//! implementation, and differ in the form of L and in which parameters they have.

mod filter;
mod price_jumps;
mod process;

use super::kind::{Chart, Kind, StateField};
use super::lags::LAGS;
use super::model::Values;
use super::normal_jumps;
use super::parameter::{LAMBDA, Parameter};
use crate::market::sample::Need;
use crate::numerics::real::Real;

const MAJEWSKI: &str = "Majewski, Bormetti and Corsi (2015), Smile from the past";
const ALITAB: &str = "Alitab, Bormetti, Corsi and Majewski (2019), A realized volatility approach to option \
     pricing with continuous and jump variance components";

parameters! {
    /// Every member's parameters. The names are Majewski et al.'s, and Alitab et al.'s for the jumps.
    Parameters {
        lambda: LAMBDA,
        theta: Parameter::positive(1e-5, "Scale of the gamma law of realized variance"),
        delta: Parameter::positive(1.0, "Its shape"),
        beta_d: Parameter::non_negative(1e4, "Weight of the last day's variance"),
        beta_w: Parameter::non_negative(1e4, "Weight of the mean variance of lags 2-5").nests_at(0.0),
        beta_m: Parameter::non_negative(1e4, "Weight of the mean variance of lags 6-22").nests_at(0.0),
        alpha_d: Parameter::non_negative(0.1, "Weight of the last day's leverage").nests_at(0.0),
        alpha_w: Parameter::non_negative(0.1, "Weight of the mean leverage of lags 2-5").nests_at(0.0),
        alpha_m: Parameter::non_negative(0.1, "Weight of the mean leverage of lags 6-22").nests_at(0.0),
        gamma: Parameter::real(100.0, "Asymmetry of the leverage term").nests_at(0.0),
        nu: Parameter::premium(3000.0, "Variance risk premium"),
        jump_intensity: Parameter::non_negative(0.2, "Jumps a day").nests_at(0.0),
        jump_shape: Parameter::positive(1.0, "Shape of the gamma law of a jump's variance").nests_at(0.0),
        jump_scale: Parameter::positive(5e-5, "Its scale").nests_at(0.0),
        nu_jump: Parameter::premium(5000.0, "Premium on jump variance").nests_at(0.0),
    }
}

const BETAS: [Parameter; 3] = [DECLARED.beta_d, DECLARED.beta_w, DECLARED.beta_m];
const ALPHAS: [Parameter; 3] = [DECLARED.alpha_d, DECLARED.alpha_w, DECLARED.alpha_m];

/// The lags in the daily, weekly and monthly groups.
const GROUP_SIZES: [f64; 3] = [1.0, 4.0, 17.0];

const RV: StateField =
    StateField::variance("rv", "Realized variance, without jumps where the model has them").lagged(LAGS);
const RV_JUMP: StateField = StateField::variance("rv_jump", "Jump variance").lagged(LAGS);
const LEVERAGE: StateField =
    StateField { pivot: 1.0, ..StateField::amount("leverage", "(ε − γ√V)²").lagged(LAGS) };
const INTENSITY: StateField = StateField::amount("intensity", "The next day's expected number of jumps");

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
    std::array::from_fn(|at| values.get(group[at]) / GROUP_SIZES[at])
}

/// The form of its leverage is what builds a member's dynamics and its filter.
fn member(
    name: &'static str,
    leverage: &'static Leverage,
    summary: &'static str,
    example: &'static str,
) -> Kind {
    let mut kind = Kind {
        name,
        summary,
        source: MAJEWSKI,
        parameters: [[DECLARED.lambda, DECLARED.theta, DECLARED.delta], BETAS].concat(),
        state: vec![RV],
        needs: vec![Need::Rv],
        fits_returns: true,
        process: Some(leverage),
        history: Some(leverage),
        adopt_lambda: Some(if *leverage == Leverage::ZeroMean {
            |own, other| adopt_lambda(own, other, Leverage::ZeroMean)
        } else {
            |own, other| adopt_lambda(own, other, Leverage::Parabolic)
        }),
        example,
        ..Kind::default()
    };
    match leverage {
        Leverage::None => {}
        Leverage::Binary => {
            kind.parameters.push(Parameter { scale: 1e4, ..DECLARED.alpha_d });
            kind.state.push(
                StateField::variance(LEVERAGE.name, "RV on days of a negative return, else 0").lagged(LAGS),
            );
        }
        Leverage::Parabolic | Leverage::ZeroMean => {
            kind.parameters.extend(ALPHAS);
            kind.parameters.push(DECLARED.gamma);
            kind.state.push(LEVERAGE);
        }
    }
    if *leverage != Leverage::None {
        kind.needs.push(Need::Returns);
    }
    kind.parameters.push(DECLARED.nu);
    Kind { chart: Some(chart(&kind, *leverage)), ..kind }
}

/// Q depends on λ through γ + λ and λ²/2 + ν. Leverage of zero mean has β − αγ² as well.
fn adopt_lambda(values: &mut Values, other: &Values, leverage: Leverage) {
    let old = Parameters::read(values);
    let lambda = other.get(DECLARED.lambda);
    let gamma = old.gamma + old.lambda - lambda;
    let premium_gain = 0.5 * (old.lambda.powi(2) - lambda.powi(2));
    values.set(DECLARED.lambda, lambda);
    values.set(DECLARED.gamma, gamma);
    values.set(DECLARED.nu, old.nu + premium_gain);
    if values.kind.has(DECLARED.jump_scale) {
        values.set(DECLARED.nu_jump, old.nu_jump + premium_gain);
    }
    for (beta, alpha) in BETAS.into_iter().zip(ALPHAS) {
        let gain = if leverage == Leverage::ZeroMean {
            values.get(alpha) * (gamma.powi(2) - old.gamma.powi(2))
        } else {
            0.0
        };
        values.set(beta, (values.get(beta) + gain).max(0.0));
    }
}

/// Data pin down each term's share of expected variance far better than θ or γ.
fn chart(kind: &Kind, leverage: Leverage) -> Chart {
    /// About one over a day's volatility.
    const INVERSE_VOLATILITY: f64 = 100.0;
    fn rescale(values: &mut Values, leverage: Leverage, power: i32) {
        let Parameters { theta, gamma, .. } = Parameters::read(values);
        let gamma = gamma.abs().max(1.0);
        // The zero-mean term is ruled by its cross product 2γ√V·ε, and the parabolic one by γ²V.
        let gain = if leverage == Leverage::ZeroMean { INVERSE_VOLATILITY * gamma } else { gamma * gamma };
        BETAS.into_iter().chain([DECLARED.delta]).for_each(|term| values.rescale(term, theta.powi(power)));
        ALPHAS.into_iter().for_each(|term| values.rescale(term, (theta * gain).powi(power)));
    }
    let terms = [BETAS, ALPHAS].concat().into_iter().filter(|term| kind.has(*term));
    let shape = DECLARED.delta.charted(Parameter::positive(1e-5, "theta·delta"));
    let slots = terms.map(|term| Parameter { scale: 0.3, ..term }).chain([shape]).collect();
    match leverage {
        Leverage::ZeroMean => Chart {
            slots,
            enter: |values| rescale(values, Leverage::ZeroMean, 1),
            leave: |values| rescale(values, Leverage::ZeroMean, -1),
        },
        _ => Chart {
            slots,
            enter: |values| rescale(values, Leverage::Parabolic, 1),
            leave: |values| rescale(values, Leverage::Parabolic, -1),
        },
    }
}

fn with_variance_jumps(
    name: &'static str,
    leverage: &'static Leverage,
    summary: &'static str,
    example: &'static str,
) -> Kind {
    let mut kind = member(name, leverage, summary, example);
    kind.parameters.extend([
        DECLARED.jump_intensity,
        DECLARED.jump_shape,
        DECLARED.jump_scale,
        DECLARED.nu_jump,
    ]);
    // Only the zero-mean term reads past jumps.
    kind.state.push(StateField { optional: *leverage != Leverage::ZeroMean, ..RV_JUMP });
    kind.needs.push(Need::Jumps);
    Kind { source: ALITAB, ..kind }
}

/// The autoregressive gamma (ARG) model, with one lag.
pub fn arg() -> Kind {
    let example = r#""lambda": 1.4, "theta": 2.8e-5, "delta": 1.2, "beta_d": 24000, "nu": -2000"#;
    let mut kind = member("arg", &Leverage::None, "Autoregressive gamma variance, with one lag", example);
    kind.parameters
        .retain(|parameter| ![DECLARED.beta_w.name, DECLARED.beta_m.name].contains(&parameter.name));
    kind.state[0].lags = Some(1);
    Kind {
        source: "Gourieroux and Jasiak (2006), as Lilla uses it",
        chart: Some(chart(&kind, Leverage::None)),
        ..kind
    }
}

/// The heterogeneous autoregressive gamma (HARG) model, with daily, weekly and monthly lags.
pub fn harg() -> Kind {
    let example = r#""lambda": 2, "theta": 1.2e-5, "delta": 1.4, "beta_d": 36000, "beta_w": 23000, "beta_m": 10000, "nu": -2500"#;
    member("harg", &Leverage::None, "Gamma variance with daily, weekly and monthly lags", example)
}

/// The HARGL model: HARG with binary leverage, which has no closed-form transform.
pub fn hargl() -> Kind {
    let example = r#""lambda": 2, "theta": 1.2e-5, "delta": 1.4, "beta_d": 27000, "beta_w": 25000, "beta_m": 10000, "alpha_d": 14000, "nu": -2500"#;
    member("hargl", &Leverage::Binary, "HARG with more variance after a fall; priced by simulation", example)
}

/// The P-LHARG model: HARG with parabolic leverage.
pub fn p_lharg() -> Kind {
    let example = r#""lambda": 2, "theta": 1.1e-5, "delta": 1.25, "beta_d": 22000, "beta_w": 20000, "beta_m": 11000,
        "alpha_d": 0.24, "alpha_w": 0.12, "alpha_m": 0.05, "gamma": 220, "nu": -2500"#;
    member("p_lharg", &Leverage::Parabolic, "HARG with parabolic leverage", example)
}

/// The ZM-LHARG model: HARG with zero-mean leverage.
pub fn zm_lharg() -> Kind {
    let example = r#""lambda": 2, "theta": 1.1e-5, "delta": 1.8, "beta_d": 34000, "beta_w": 25000, "beta_m": 13000,
        "alpha_d": 0.4, "alpha_w": 0.35, "alpha_m": 0.4, "gamma": 135, "nu": -3000"#;
    member("zm_lharg", &Leverage::ZeroMean, "HARG with zero-mean leverage", example)
}

/// The JHARG model: HARG with jumps in variance.
pub fn jharg() -> Kind {
    let example = r#""lambda": 2.5, "theta": 1e-5, "delta": 1.4, "beta_d": 45000, "beta_w": 28000, "beta_m": 11000,
        "jump_intensity": 0.3, "jump_shape": 1.15, "jump_scale": 4.7e-5, "nu": 500, "nu_jump": -10000"#;
    with_variance_jumps("jharg", &Leverage::None, "HARG with jumps in variance", example)
}

/// The P-JLHARG model: parabolic leverage and jumps in variance.
pub fn p_jlharg() -> Kind {
    let example = r#""lambda": 2.5, "theta": 9e-6, "delta": 1.25, "beta_d": 35000, "beta_w": 31000, "beta_m": 14000,
        "alpha_d": 0.28, "alpha_w": 0.1, "alpha_m": 0.05, "gamma": 170,
        "jump_intensity": 0.3, "jump_shape": 1.15, "jump_scale": 4.7e-5, "nu": -1400, "nu_jump": -10000"#;
    with_variance_jumps("p_jlharg", &Leverage::Parabolic, "Parabolic leverage and jumps in variance", example)
}

/// The ZM-JLHARG model: zero-mean leverage and jumps in variance.
pub fn zm_jlharg() -> Kind {
    let example = r#""lambda": 2.5, "theta": 9.5e-6, "delta": 1.8, "beta_d": 39000, "beta_w": 29000, "beta_m": 18000,
        "alpha_d": 0.44, "alpha_w": 0.42, "alpha_m": 0.5, "gamma": 120,
        "jump_intensity": 0.3, "jump_shape": 1.15, "jump_scale": 4.7e-5, "nu": -2400, "nu_jump": -7500"#;
    with_variance_jumps("zm_jlharg", &Leverage::ZeroMean, "Zero-mean leverage and jumps in variance", example)
}

/// The LHARG-ARJ model: zero-mean leverage, and price jumps with an autoregressive intensity.
pub fn lharg_arj() -> Kind {
    let example = r#""lambda": 2, "theta": 1.1e-5, "delta": 1.8, "beta_d": 34000, "beta_w": 25000, "beta_m": 13000,
        "alpha_d": 0.4, "alpha_w": 0.35, "alpha_m": 0.4, "gamma": 135, "nu": -3000, "lambda_jump": 1, "jump_mean": -0.002,
        "jump_sd": 0.03, "intensity_base": 0.002, "intensity_decay": 0.8, "intensity_jump": 0.06, "nu_jump": -100"#;
    let mut kind = member(
        "lharg_arj",
        &Leverage::ZeroMean,
        "Zero-mean leverage and self-exciting jumps in the price",
        example,
    );
    let size = normal_jumps::DECLARED;
    kind.parameters.extend(
        [vec![size.jump_mean, size.jump_sd], price_jumps::DECLARED.all(), vec![size.nu_jump]].concat(),
    );
    kind.state.push(INTENSITY);
    kind.needs.push(Need::Jumps);
    Kind { source: "This project's definition of a benchmark that Alitab et al. (2019) name", ..kind }
}
