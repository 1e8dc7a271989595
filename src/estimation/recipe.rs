//! The recommended calibration: where it starts, and how firmly it is held there.

use crate::models::Model;

/// The last quote date that the recommended starting values were made from.
pub const DATA_UNTIL: jiff::civil::Date = jiff::civil::date(2019, 6, 5);

/// Where the recommended calibration starts: typical S&P 500 values. docs/accuracy.md says how they were found.
pub fn start(anchored: bool) -> Model {
    embedded(if anchored { "anchored" } else { "from_history" })
}

/// The date of the quotes that [`with_vix`] was calibrated to.
pub const WITH_VIX_UNTIL: jiff::civil::Date = jiff::civil::date(2023, 2, 15);
/// The pull toward it. It is of one day, so it only settles what the quotes leave open.
pub const WITH_VIX_REGULARISATION: f64 = 0.01;

/// Where it starts if some of the quotes are on VIX.
pub fn with_vix() -> Model {
    embedded("with_vix")
}

/// The last quote date that [`spx`] was calibrated to.
pub const SPX_UNTIL: jiff::civil::Date = jiff::civil::date(2026, 7, 22);

/// The recommended model, calibrated across calm and wild days of fifteen years, for use with VIX and VIX3M.
pub fn spx() -> Model {
    embedded("spx")
}

/// Further starts for a calibration of all of a model: where S&P 500 quotes up to [`DATA_UNTIL`] led a wide search.
/// Quotes want other regions than history does, and a local search seldom crosses to them. Only the `free` values change.
pub fn other_starts(given: &Model, free: &[usize]) -> Vec<Model> {
    let all: Vec<serde_json::Value> =
        serde_json::from_str(include_str!("starts.json")).expect("the embedded starts are JSON");
    let adopted = |typical: Model| {
        let (mut values, mut typical) = ((**given).clone(), (*typical).clone());
        given.kind.adopt_lambda.inspect(|adopt| adopt(&mut typical, given));
        free.iter().for_each(|&index| values.all[index] = typical.all[index]);
        Model::new(values).ok()
    };
    let own = all.iter().filter(|start| start["type"] == given.kind.name);
    own.map(|start| Model::from_json(start).expect("the embedded starts are valid"))
        .filter_map(adopted)
        .collect()
}

fn embedded(name: &str) -> Model {
    let all: serde_json::Value =
        serde_json::from_str(include_str!("recipes.json")).expect("the embedded recipes are JSON");
    Model::from_json(&all[name]).expect("the embedded recipes are valid")
}

/// The pull toward the recommended start, which is worth about six dates of quotes.
pub fn regularisation(dates: usize) -> f64 {
    const WORTH_DATES: f64 = 6.0;
    (WORTH_DATES / dates as f64).min(1.0)
}
