//! The routes that compute a table and store nothing.

use axum::response::Response;
use axum::routing::post;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::operation::Operation;
use crate::fault::Result;
use crate::http::call::{Call, Computation};
use crate::service::UseCase;
use crate::service::cases::*;

/// The routes that compute a table, and the catalogue of models, with their OpenAPI descriptions.
pub fn routes() -> Routes {
    let tables = [
        table::<PriceRequest>(
            "prices",
            "/v1/prices",
            "Pricing",
            "Price a chain\n\
             Prices, implied volatilities and Greeks of European options, beside the market's where there are quotes. \
             An option that cannot be priced or inverted keeps its row, with nulls and a `status`.",
        ).tried_at_once(),
        table::<ScenarioRequest>(
            "scenarios",
            "/v1/scenarios",
            "Pricing",
            "Revalue a book\n\
             The value and the profit of a book over a grid of spot moves, levels of VIX and days passed.",
        ),
        table::<SwapRequest>(
            "variance_swaps",
            "/v1/variance-swaps",
            "Pricing",
            "Price realized variance\n\
             Variance swaps, volatility swaps, and calls and puts on either, new or part-way through.",
        )
        .or_get(),
        table::<ImpliedRequest>(
            "implied_volatilities",
            "/v1/implied-volatilities",
            "Pricing",
            "Invert quotes\n\
             The market's implied volatilities, with forwards and rates from put-call parity where none is given.",
        ),
        table::<SurfaceRequest>(
            "surface",
            "/v1/surface",
            "Pricing",
            "Volatility surface\n\
             Implied volatility by maturity and by moneyness, strike or delta. `format=grid` suits Plotly.",
        )
        .or_get(),
        table::<MgfRequest>(
            "mgf",
            "/v1/mgf",
            "Distribution",
            "Moment generating function\n\
             E[exp(z·ln(S_T/S_0))] at complex arguments, under either measure.",
        ),
        table::<MomentsRequest>(
            "moments",
            "/v1/moments",
            "Distribution",
            "Moments\n\
             The log return's mean, volatility, skewness and excess kurtosis by horizon.",
        )
        .or_get(),
        table::<DensityRequest>(
            "density",
            "/v1/density",
            "Distribution",
            "Density\n\
             The log return's density, CDF and quantiles.",
        )
        .or_get(),
        table::<VarianceRequest>(
            "term_structure",
            "/v1/variance-term-structure",
            "Distribution",
            "Variance term structure\n\
             Expected variance under P and Q, the variance risk premium, and the model's VIX and SKEW.",
        )
        .or_get(),
        table::<VarianceRequest>(
            "forecasts",
            "/v1/forecasts",
            "Estimation",
            "Forecast variance\n\
             The variance term structure, from the latest state of a series.",
        )
        .or_get(),
        table::<FilteredRequest>(
            "filtered_history",
            "/v1/filtered-history",
            "Estimation",
            "Filtered history\n\
             Each day's state, fitted variance and residuals, for any model that has a state.",
        )
        .or_get(),
        table::<DiagnosticsRequest>(
            "diagnostics",
            "/v1/diagnostics",
            "Estimation",
            "Diagnostics\n\
             Summary statistics, autocorrelations and tests of normality: of a series, a model's residuals, and a simulated path.",
        )
        .or_get(),
        table::<SimulationRequest>(
            "simulations",
            "/v1/simulations",
            "Distribution",
            "Simulate\n\
             Seeded paths of price and variance, or their quantiles by day.",
        ),
        table::<RealizedRequest>(
            "realized_measures",
            "/v1/realized-measures",
            "Estimation",
            "Realized measures\n\
             Cleans ticks or bars, and returns each day's realized measures and jump tests, ready to store as a series.",
        ),
        table::<ReadingRequest>(
            "readings",
            "/v1/readings",
            "Estimation",
            "Preview a file\n\
             How a chain, a daily table or intraday prices would be read: its columns, its first rows, and what it lacks.",
        ),
    ];
    tables.into_iter().fold(Routes::new(), TableRoute::add_to).routes(routes!(models))
}

struct TableRoute {
    operation: Operation,
    computation: Computation,
}

fn table<U: UseCase<Reply: ToSchema>>(
    id: &'static str,
    path: &'static str,
    tag: &str,
    about: &str,
) -> TableRoute {
    TableRoute { operation: Operation::post::<U>(id, path, tag, about), computation: Computation::of::<U>() }
}

impl TableRoute {
    fn or_get(self) -> Self {
        Self { operation: self.operation.or_get(), ..self }
    }

    fn tried_at_once(mut self) -> Self {
        self.computation.tries_at_once = true;
        self
    }

    fn add_to(routes: Routes, Self { operation, computation }: Self) -> Routes {
        let handler = move |call: Call| call.compute(computation);
        let handlers = if operation.has_get() { post(handler).get(handler) } else { post(handler) };
        operation.add_to(routes, handlers)
    }
}

/// List the models
///
/// Each model's parameters, bounds, state, data needs and source.
#[utoipa::path(get, path = "/v1/models", tag = "Pricing", responses((status = 200, description = "The catalogue.", body = Models)))]
async fn models(call: Call) -> Result<Response> {
    call.list(|_, _| Ok(Models::all())).await
}
