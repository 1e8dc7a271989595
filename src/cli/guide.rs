//! What each command's help shows first. A test runs every example.

/// A command's common fields, and the arguments of an example.
pub fn guide(command: &str) -> (&'static str, &'static str) {
    match command {
        "read" => ("kind symbol columns limit", "examples/chain.csv"),
        "realized" => ("interval_seconds overnight time_zone symbol", "examples/intraday.csv --format csv"),
        "fit" => ("type series until save_as", "examples/daily.csv --type p_lharg --save-as fitted"),
        "filter" => (
            "parameter_set series from until",
            "examples/daily.csv --parameter-set spx-varg-b --from 2024-12-02",
        ),
        "diagnose" => ("parameter_set series simulated_days", "examples/daily.csv --parameter-set fitted"),
        "calibrate" => (
            "series parameter_set free until save_as",
            "examples/quotes.csv --series examples/daily.csv --save-as recipe",
        ),
        "evaluate" => ("parameter_sets marks series from", "examples/quotes.csv --marks"),
        "mark" => ("save_as spot valuation_date symbol", "examples/chain.csv --save-as today"),
        "price" => ("parameter_set greeks spot vix valuation_date", "examples/chain.csv --greeks"),
        "scenarios" => (
            "parameter_set spot_moves vix_levels days_passed",
            "examples/book.csv --parameter-set today --spot-moves -0.05,0,0.05",
        ),
        "variance-swaps" => ("parameter_set vix days strikes", "--parameter-set today --days 42"),
        "implied" => ("spot valuation_date rate symbol", "examples/chain.csv"),
        "surface" => (
            "parameter_set vix days moneyness deltas",
            "--parameter-set spx --vix 16 --days 21,63 --moneyness 0.9,1,1.1",
        ),
        "moments" => {
            ("parameter_set vix days measure", "--parameter-set spx-p-lharg --days 21,63 --measure p")
        }
        "density" => ("parameter_set vix days quantiles", "--parameter-set today --days 21 --quantiles 0.05"),
        "simulate" => (
            "parameter_set days paths quantiles measure",
            "--parameter-set fitted --days 5 --quantiles 0.05,0.95",
        ),
        "forecast" => {
            ("parameter_set series days", "examples/daily.csv --parameter-set fitted --days 1,5,21")
        }
        "compare-forecasts" => ("series window horizons", "examples/daily.csv --window 500"),
        _ => ("", ""),
    }
}
