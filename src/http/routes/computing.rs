//! The routes that compute a table and store nothing.

use axum::response::Response;
use utoipa_axum::routes;

use super::Routes;
use crate::fault::Result;
use crate::http::call::Call;
use crate::http::spec::Query;
use crate::service::cases::*;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(prices))
        .routes(routes!(scenarios))
        .routes(routes!(get_variance_swaps, variance_swaps))
        .routes(routes!(implied_volatilities))
        .routes(routes!(get_surface, surface))
        .routes(routes!(mgf))
        .routes(routes!(get_moments, moments))
        .routes(routes!(get_density, density))
        .routes(routes!(get_term_structure, term_structure))
        .routes(routes!(get_forecasts, forecasts))
        .routes(routes!(get_filtered_history, filtered_history))
        .routes(routes!(get_diagnostics, diagnostics))
        .routes(routes!(simulations))
        .routes(routes!(realized_measures))
        .routes(routes!(readings))
        .routes(routes!(models))
}

/// A POST, and with `or` a GET that takes the same fields in its query.
macro_rules! route {
    ($(#[$doc:meta])* $post:ident $(or $get:ident)?, $path:tt, $tag:tt, $request:ident -> $reply:ident) => {
        route!(@get [$(#[$doc])*] $($get)?, $path, $tag, $request -> $reply);
        $(#[$doc])*
        #[utoipa::path(post, path = $path, tag = $tag, request_body = $request, params(Query::<$request>),
            responses((status = 200, description = "The table.", body = $reply)))]
        async fn $post(call: Call) -> Result<Response> {
            call.compute::<$request>().await
        }
    };
    (@get [$(#[$doc:meta])*] $get:ident, $path:tt, $tag:tt, $request:ident -> $reply:ident) => {
        $(#[$doc])*
        #[utoipa::path(get, path = $path, tag = $tag, params(Query::<$request>),
            responses((status = 200, description = "The table.", body = $reply)))]
        async fn $get(call: Call) -> Result<Response> {
            call.compute::<$request>().await
        }
    };
    (@get $($none:tt)*) => {};
}

/// Price a chain
///
/// Prices, implied volatilities and Greeks of European options, beside the market's where there are quotes.
/// An option that cannot be priced or inverted keeps its row, with nulls and a `status`.
#[utoipa::path(post, path = "/v1/prices", tag = "Pricing", request_body = PriceRequest, params(Query::<PriceRequest>),
    responses((status = 200, description = "One row for each option.", body = PriceReply)))]
async fn prices(call: Call) -> Result<Response> {
    call.compute_small_at_once::<PriceRequest>().await
}

route! {
    /// Revalue a book
    ///
    /// The value and the profit of a book over a grid of spot moves, levels of VIX and days passed.
    scenarios, "/v1/scenarios", "Pricing", ScenarioRequest -> ScenarioReply
}

route! {
    /// Price realized variance
    ///
    /// Variance swaps, volatility swaps, and calls and puts on either, new or part-way through.
    variance_swaps or get_variance_swaps, "/v1/variance-swaps", "Pricing", SwapRequest -> SwapReply
}

route! {
    /// Invert quotes
    ///
    /// The market's implied volatilities, with forwards and rates from put-call parity where none is given.
    implied_volatilities, "/v1/implied-volatilities", "Pricing", ImpliedRequest -> ImpliedReply
}

route! {
    /// Volatility surface
    ///
    /// Implied volatility by maturity and by moneyness, strike or delta. `format=grid` suits Plotly.
    surface or get_surface, "/v1/surface", "Pricing", SurfaceRequest -> SurfaceReply
}

route! {
    /// Moment generating function
    ///
    /// E[exp(z·ln(S_T/S_0))] at complex arguments, under either measure.
    mgf, "/v1/mgf", "Distribution", MgfRequest -> MgfReply
}

route! {
    /// Moments
    ///
    /// The log return's mean, volatility, skewness and excess kurtosis by horizon.
    moments or get_moments, "/v1/moments", "Distribution", MomentsRequest -> MomentsReply
}

route! {
    /// Density
    ///
    /// The log return's density, CDF and quantiles.
    density or get_density, "/v1/density", "Distribution", DensityRequest -> DensityReply
}

route! {
    /// Variance term structure
    ///
    /// Expected variance under P and Q, the variance risk premium, and the model's VIX and SKEW.
    term_structure or get_term_structure, "/v1/variance-term-structure", "Distribution", VarianceRequest -> VarianceReply
}

route! {
    /// Forecast variance
    ///
    /// The variance term structure, from the latest state of a series.
    forecasts or get_forecasts, "/v1/forecasts", "Estimation", VarianceRequest -> VarianceReply
}

route! {
    /// Filtered history
    ///
    /// Each day's state, fitted variance and residuals, for any model that has a state.
    filtered_history or get_filtered_history, "/v1/filtered-history", "Estimation", FilteredRequest -> FilteredReply
}

route! {
    /// Diagnostics
    ///
    /// Summary statistics, autocorrelations and tests of normality: of a series, a model's residuals, and a simulated path.
    diagnostics or get_diagnostics, "/v1/diagnostics", "Estimation", DiagnosticsRequest -> DiagnosticsReply
}

route! {
    /// Simulate
    ///
    /// Seeded paths of price and variance, or their quantiles by day.
    simulations, "/v1/simulations", "Distribution", SimulationRequest -> SimulationReply
}

route! {
    /// Realized measures
    ///
    /// Cleans ticks or bars, and returns each day's realized measures and jump tests, ready to store as a series.
    realized_measures, "/v1/realized-measures", "Estimation", RealizedRequest -> RealizedReply
}

route! {
    /// Preview a file
    ///
    /// How a chain, a daily table or intraday prices would be read: its columns, its first rows, and what it lacks.
    readings, "/v1/readings", "Estimation", ReadingRequest -> ReadingReply
}

/// List the models
///
/// Each model's parameters, bounds, state, data needs and source.
#[utoipa::path(get, path = "/v1/models", tag = "Pricing", responses((status = 200, description = "The catalogue.", body = Models)))]
async fn models(call: Call) -> Result<Response> {
    call.list(|_, _| Ok(Models::all())).await
}
