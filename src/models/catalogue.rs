//! Every model, and the published estimates.

use std::sync::LazyLock;

use serde::Deserialize;

use super::error::ModelError;
use super::garch::{arv, bpjvm, component, dcs, heston_nandi, inverse_gaussian};
use super::{Kind, crash, gamma, har, quoted, varg};

static KINDS: LazyLock<Vec<Kind>> = LazyLock::new(|| {
    vec![
        gamma::arg(),
        gamma::harg(),
        gamma::hargl(),
        gamma::p_lharg(),
        gamma::zm_lharg(),
        gamma::jharg(),
        gamma::p_jlharg(),
        gamma::zm_jlharg(),
        gamma::lharg_arj(),
        crash::crash_lharg(),
        crash::burst_lharg(),
        varg::varg_b(),
        heston_nandi::kind(),
        component::kind(),
        inverse_gaussian::ig_garch(),
        inverse_gaussian::ig_arv(),
        arv::kind(),
        dcs::kind(),
        bpjvm::kind(),
        har::har_rv(),
        har::har_bpv(),
        har::har_leverage(),
        quoted::practitioner_bs(),
        quoted::black_scholes(),
    ]
});

/// Every model type in the catalogue.
pub fn all() -> &'static [Kind] {
    &KINDS
}

/// The name of every model type.
pub fn names() -> Vec<&'static str> {
    all().iter().map(|kind| kind.name).collect()
}

/// The model type of this name, or an error that lists the known ones.
pub fn find(name: &str) -> Result<&'static Kind, ModelError> {
    all()
        .iter()
        .find(|kind| kind.name == name)
        .ok_or_else(|| ModelError::UnknownType(crate::error::excerpt(name)))
}

/// A paper's estimates for the S&P 500.
#[derive(Deserialize)]
pub struct Preset {
    pub name: String,
    pub source: String,
    pub sample_period: String,
    pub model: serde_json::Value,
}

/// The published parameter sets that are built in.
pub fn presets() -> Vec<Preset> {
    serde_json::from_str(include_str!("presets.json")).expect("the embedded presets are valid")
}
