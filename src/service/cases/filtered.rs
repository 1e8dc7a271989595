//! A model's filtered history: each day's state, fitted variance and residuals.

use jiff::civil::Date;
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use crate::estimation::filtered::{FilteredDay, filter};
use crate::estimation::state_rule::{Origin, least_days};
use crate::fault::{Error, Result, ensure};
use crate::market::sample::Sample;
use crate::models::Kind;
use crate::service::replies::tabular;
use crate::service::replies::wording::Warnings;
use crate::service::requests::checks::check_window;
use crate::service::requests::groups::{HistoryFields, ModelFields};
use crate::service::{Context, Request, UseCase};
use crate::valuation::Valuer;

request! {
    #[schema(examples(json!({"parameter_set": "spx-p-lharg", "series": "sample", "from": "2024-12-02"})))]
    FilteredRequest [model: ModelFields] {
        /// The first day to show. The filter still starts at the history's first.
        from: Option<Date>,
        /// The last day to read, which `rv_scale` is measured up to if no set or field gives it.
        until: Option<Date>,
    } [history: HistoryFields]
}

#[derive(Serialize, ToSchema)]
pub struct FilteredReply {
    parameter_set: Option<String>,
    model_type: &'static str,
    rv_scale: f64,
    #[serde(flatten)]
    warnings: Warnings,
    /// Each has `date`, `excess_return`, `realized_variance`, `fitted_variance`, `return_residual`, `variance_residual`,
    /// `at_floor`, and the newest value of each field of the state as `state_…`. For `varg_b`, `burst` is whether the
    /// second factor exceeds the first.
    #[schema(value_type = Vec<Object>)]
    results: Vec<Value>,
}
tabular!(FilteredReply, Value);

impl Request for FilteredRequest {
    const TABLE: &'static str = "history";
}

/// The whole of a model's history up to a day, with room to filter it; `None` if it has none.
pub(super) fn sample_of(
    valuer: &Valuer,
    until: Option<Date>,
    context: &mut Context,
) -> Result<Option<Sample>> {
    if let Origin::Observed(observed) = &valuer.state_rule.origin {
        context.memory.grow(observed.days.len(), 2048)?;
    }
    Ok(valuer.state_rule.whole_sample(&valuer.pricer.model, until, &mut context.notices)?)
}

fn row(filtered: &FilteredDay, date: Option<Date>, kind: &Kind) -> Value {
    let day = &filtered.day;
    let state = &filtered.state;
    let realized = Some(day.rv).filter(|rv| *rv > 0.0);
    let common = [
        ("date", json!(date)),
        ("excess_return", json!(filtered.excess_return)),
        ("realized_variance", json!(realized)),
        ("fitted_variance", json!(filtered.fitted)),
        ("return_residual", json!(filtered.return_residual())),
        ("variance_residual", json!(realized.map(|rv| rv - filtered.fitted))),
        ("at_floor", json!(filtered.is_floored)),
    ];
    let mut row: Map<String, Value> = common.into_iter().map(|(name, value)| (name.into(), value)).collect();
    row.extend(kind.state.iter().map(|field| (format!("state_{}", field.name), state.get(*field).into())));
    row.extend(kind.is_burst.map(|is_burst| ("burst".into(), is_burst(state).into())));
    row.into()
}

impl UseCase for FilteredRequest {
    type Reply = FilteredReply;

    fn run(mut self, context: &mut Context) -> Result<FilteredReply> {
        check_window(self.from, self.until)?;
        ensure(
            self.model.state.is_none() && self.model.vix.is_none(),
            "/state",
            "the states come from the history alone; leave out `state` and `vix`",
        )?;
        let valuer = self
            .history
            .resolve_for(&self.model, context)?
            .unanchored()
            .with(&mut self.model, context)?
            .start(context)?;
        let kind = valuer.pricer.model.kind;
        ensure(kind.history.is_some(), "/model", format_args!("{} has no state to filter", kind.name))?;
        let sample = sample_of(&valuer, self.until, context)?
            .ok_or_else(|| Error::at("/series", "`series` is required, or a daily table as `history`"))?;
        let dated = |day: &FilteredDay| {
            let date = sample.dates.get(day.index).copied();
            (date.is_none() || date >= self.from).then(|| row(day, date, kind))
        };
        let results: Vec<Value> = filter(&valuer.pricer, &sample)?.iter().filter_map(dated).collect();
        let end = sample.dates.last().map_or(String::new(), |last| format!(" up to {last}"));
        ensure(
            !results.is_empty(),
            "/from",
            format_args!(
                "no day is left to show: the history has {} days{end}, and the first {} only start the filter",
                sample.days.len(),
                least_days(kind)
            ),
        )?;
        valuer.notice_no_forecast(&mut context.notices);
        Ok(FilteredReply {
            parameter_set: valuer.reference(),
            model_type: kind.name,
            rv_scale: sample.rv_scale,
            warnings: context.take_warnings(),
            results,
        })
    }
}
