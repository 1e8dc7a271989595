//! Places each of the engine's errors at the field that a caller can change, and adds the remedy.

use crate::estimation::error::EstimationError;
use crate::fault::{Cause, Error, Fault, Faults, pointer_to};
use crate::market::error::HistoryError;
use crate::market::error::{ChainError, MarketError, OptionError, OptionRule};
use crate::marks::error::MarkError;
use crate::models::error::FieldError;
use crate::models::error::ModelError;
use crate::pricing::error::PricingError;
use crate::sets::error::SetError;
use crate::valuation::error::ValuationError;

/// `table` is the JSON field that holds the options.
pub fn in_chain(table: &str, error: ChainError) -> Error {
    match error {
        ChainError::Stopped(_) => Error::Stopped,
        ChainError::DividendsTooLarge { .. } => Error::at("/dividends", error.to_string()),
        ChainError::BadSpot => Error::at("/spot", "`spot` must be positive, from 1e-9 to 1e15"),
        ChainError::NoSpot => Error::at("/spot", format!("`spot` is required: {error}")),
        ChainError::BadCarry(carry) => {
            Error::at(format!("/{}", carry.field()), OptionRule::NotAnnualDecimal.to_string())
        }
        ChainError::NoSnapshot { .. } => Error::at("/valuation_date", error.to_string()),
        ChainError::Undated => Error::at("/valuation_date", format!("`valuation_date` is required: {error}")),
        ChainError::VixInOtherYear => Error::at("/market", error.to_string()),
        ChainError::Options(errors) => {
            let place = |OptionError { index, line, field, problem }| {
                Fault::in_row(table, index, line, field, problem.to_string())
            };
            Error::Invalid(errors.into_iter().map(place).collect())
        }
        ChainError::AllFiltered(ref counts) => {
            let reasons: Vec<String> =
                counts.dropped.iter().map(|(reason, count)| format!("{reason} {count}")).collect();
            let why = if reasons.is_empty() {
                "none was given".into()
            } else {
                format!("dropped: {}", reasons.join(", "))
            };
            Error::at(format!("/{table}"), format!("{error}; {why}"))
        }
    }
}

impl From<MarketError> for Error {
    fn from(MarketError { field, rule }: MarketError) -> Self {
        Self::at(format!("/{field}"), rule)
    }
}

impl From<SetError> for Error {
    fn from(error: SetError) -> Self {
        match error {
            SetError::Model(error) => Self::from(error).under("/model"),
            SetError::State(error) => Self::from(error).under("/state"),
            SetError::Market(error) => error.into(),
            SetError::Field { pointer, rule } => Self::at(pointer, rule),
        }
    }
}

/// The pointers start at the model or the state itself.
impl From<ModelError> for Error {
    fn from(error: ModelError) -> Self {
        let place = |error: &FieldError| {
            let element = error.index.map(|index| format!("/{index}")).unwrap_or_default();
            Fault::at(pointer_to(&error.name) + &element, error.to_string())
        };
        match &error {
            ModelError::NotAnObject | ModelError::StateNotAnObject { .. } => Self::at("", error.to_string()),
            ModelError::NoType | ModelError::UnknownType(_) => Self::at("/type", error.to_string()),
            ModelError::Fields(errors) => {
                Self::Invalid(errors.iter().take(Faults::MOST).map(place).collect())
            }
        }
    }
}

impl From<HistoryError> for Error {
    fn from(error: HistoryError) -> Self {
        match error {
            HistoryError::NoVix(_) => Fault::at("/anchor", format!("{error}; add it, or give `vix`"))
                .because(Cause::Needs(&["vix"]))
                .into(),
            HistoryError::Missing { need, .. } => {
                Fault::at(SERIES, error.to_string()).because(Cause::Needs(need.meanings())).into()
            }
            _ => Self::at(SERIES, error.to_string()),
        }
    }
}

impl From<PricingError> for Error {
    fn from(error: PricingError) -> Self {
        let (pointer, remedy) = match error {
            PricingError::Stopped(_) => return Self::Stopped,
            PricingError::NoDynamics(_) => ("/model/type", ""),
            PricingError::NoClosedForm => ("/model/type", "; /v1/moments and /v1/density simulate it"),
            PricingError::Fourier { .. } | PricingError::OnlySimulated => {
                ("/method", "; use `method` auto or monte_carlo")
            }
            PricingError::TooMuchWork { .. } | PricingError::TooManySamples(_) => {
                ("/paths", "; use fewer `paths`")
            }
            PricingError::Explodes | PricingError::NoVariance | PricingError::StateNotFinite => {
                ("/model", "")
            }
            PricingError::NoLongRunState { .. } => ("/state", ", so a `state` is required"),
        };
        Self::at(pointer, format!("{error}{remedy}"))
    }
}

impl From<EstimationError> for Error {
    fn from(error: EstimationError) -> Self {
        use EstimationError::*;
        let (pointer, remedy) = match error {
            Stopped(_) => return Self::Stopped,
            History(error) => return error.into(),
            Model(error) => return error.into(),
            Pricing(error) => return error.into(),
            UnknownParameter { index, .. } => return Self::at(format!("/free/{index}"), error.to_string()),
            NothingToFit(_) => ("/type", ""),
            NoSkewnessFactor(_) => ("/skewness_targeting", ""),
            AllFixed => ("/fixed", ""),
            NoStart { has_fixed: true, .. } => (SERIES, ": check the `fixed` values"),
            NoStart { has_fixed: false, .. } => (SERIES, ": the series is too regular, or has too few jumps"),
            TooShort { .. }
            | TooShortForWindow { .. }
            | ConstantReturns(_)
            | ConstantVariance(_)
            | TooFewJumps(..)
            | ConstantWindow => (SERIES, ""),
            NoneFree(_) => ("/free", "; try `all`"),
            JointWithoutHistory => ("/free", "; `joint` takes it from `series` or `history`"),
            StartCannotPrice | StartNotFinite => ("/parameter_set", ""),
        };
        Self::at(pointer, format!("{error}{remedy}"))
    }
}

impl From<MarkError> for Error {
    fn from(error: MarkError) -> Self {
        let (pointer, remedy) = match error {
            MarkError::Stopped(_) => return Self::Stopped,
            MarkError::Pricing(error) => return error.into(),
            MarkError::Estimation(error) => return error.into(),
            MarkError::SeveralTimes { .. } => (
                "/valuation_date",
                "; send one chain, or pick it from a file with `valuation_date` or `valuation_time`",
            ),
            MarkError::SimulatedPrior(_) => ("/model/type", ""),
            MarkError::Contradictory { .. } => {
                ("/quotes", "; check the option types, the expiries, `spot` and the forwards")
            }
            _ => ("/quotes", ""),
        };
        Self::at(pointer, format!("{error}{remedy}"))
    }
}

impl From<ValuationError> for Error {
    fn from(error: ValuationError) -> Self {
        use ValuationError::*;
        let (pointer, remedy) = match error {
            Stopped(_) => return Self::Stopped,
            Pricing(error) => return error.into(),
            Estimation(error) => return error.into(),
            Mark(error) => return error.into(),
            Set(error) => return error.into(),
            EventsOnSavedMark | EventWithoutSize(_) => ("/events", ""),
            NothingToAnchorTo => {
                return Fault::at("/anchor", error.to_string()).because(Cause::Needs(&["vix"])).into();
            }
            VarianceExplodes => ("/model", ""),
            ExtremeCarry => ("/rate", ""),
            StartWithoutSeries => ("/start_date", "; or give `closes`"),
            StartOutOfRange => ("/start_date", ""),
            ReturnsMissing { .. } => ("/start_date", "; give `closes`"),
        };
        Self::at(pointer, format!("{error}{remedy}"))
    }
}

/// Where a fault in the observations is put, until it is known that they came as `history`.
pub const SERIES: &str = "/series";

/// Moves the faults in the observations to the field `history`.
pub fn in_history(mut error: Error) -> Error {
    if let Error::Invalid(faults) = &mut error {
        faults
            .iter_mut()
            .filter(|fault| fault.pointer.as_deref() == Some(SERIES))
            .for_each(|fault| fault.pointer = Some("/history".into()));
    }
    error
}
