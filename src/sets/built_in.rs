//! The sets that are ours. They stay out of the store, as version 0, since a store or an export may have a set of its
//! own by such a name.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use super::{Anchoring, Definition};
use crate::estimation::recipe;
use crate::models::catalogue;

/// The one that has been calibrated to options on VIX.
pub const WITH_VIX: &str = "spx-vix";

static SETS: LazyLock<BTreeMap<String, Definition>> = LazyLock::new(|| {
    let spx = Definition {
        model: recipe::spx().to_json(),
        anchor: Some(Anchoring::Vix),
        anchor_terms: Some(true),
        data_until: Some(recipe::SPX_UNTIL),
        description: Some(
            "The recommended model for the S&P 500. Give it `vix`, and `vix3m` if you have it".into(),
        ),
        source: Some(
            "Calibrated to Cboe's SPX quotes on 14 days, anchored to VIX and VIX3M; see docs/accuracy.md"
                .into(),
        ),
        sample_period: Some("2011-01-24 to 2026-07-22".into()),
        ..Definition::default()
    };
    let with_vix = Definition {
        model: recipe::with_vix().to_json(),
        data_until: Some(recipe::WITH_VIX_UNTIL),
        description: Some(
            "For options on VIX beside the index's. Give it `vix`, and `vix3m` if you have it".into(),
        ),
        source: Some("Calibrated to SPX and VIX quotes of one day; see docs/accuracy.md".into()),
        sample_period: Some(recipe::WITH_VIX_UNTIL.to_string()),
        ..spx.clone()
    };
    [("spx".into(), spx), (WITH_VIX.into(), with_vix)].into_iter().chain(estimates()).collect()
});

/// Our fits of the models whose papers give no complete table.
fn estimates() -> impl Iterator<Item = (String, Definition)> {
    let models: BTreeMap<String, serde_json::Value> =
        serde_json::from_str(include_str!("estimates.json")).expect("the embedded estimates are JSON");
    let described = |model| {
        Definition {
        model,
        data_until: Some(jiff::civil::date(2013, 8, 30)),
        description: Some("Our own estimate, and not the paper's. It has no risk premia until they are calibrated".into()),
        source: Some("Fitted by this project to Bollerslev, Patton and Quaedvlieg's S&P 500 realized measures; see docs/papers.md".into()),
        sample_period: Some("1997-04-08 to 2013-08-30".into()),
        ..Definition::default()
    }
    };
    models.into_iter().map(move |(name, model)| (name, described(model)))
}

/// In order.
pub fn names() -> impl Iterator<Item = &'static str> {
    SETS.keys().map(String::as_str)
}

/// The definition of version 0 of a name.
pub fn named(name: &str) -> Option<&'static Definition> {
    SETS.get(name)
}

/// The papers' own estimates, by name. A store holds each as its version 1.
pub fn published() -> impl Iterator<Item = (String, Definition)> {
    catalogue::presets().into_iter().map(|catalogue::Preset { name, source, sample_period, model }| {
        let description = Some(format!("Published estimates for the S&P 500: {source}"));
        (
            name,
            Definition {
                model,
                description,
                source: Some(source),
                sample_period: Some(sample_period),
                ..Definition::default()
            },
        )
    })
}
