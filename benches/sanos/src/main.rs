//! Fits the crate `sanos` for mark_peers.py: reads quotes as JSON, and prints the times and the calls as JSON.

use std::error::Error;
use std::time::Instant;

use sanos::backbone::{BackboneConfig, BsTimeChangedConfig};
use sanos::calibration::{CalibrationConfig, ConvexOrderValidationMode, calibrate};
use sanos::fit::{FitConfig, OmegaConfig};
use sanos::grid::{MarketAnchoredGridConfig, StrikeGridPolicyConfig};
use sanos::market::{CallQuote, OptionBook, OptionChain};

/// Years; each quote's strike, bid and ask as a call on a forward of 1; and the strikes to price.
type Expiry = (f64, Vec<[f64; 3]>, Vec<f64>);

fn main() -> Result<(), Box<dyn Error>> {
    let (eta, expiries): (f64, Vec<Expiry>) = serde_json::from_reader(std::io::stdin().lock())?;
    let mut chains = Vec::new();
    for (years, quotes, _) in &expiries {
        let quotes = quotes.iter().map(|&[strike, bid, ask]| CallQuote::new(strike, bid, ask, 1.0));
        chains.push(OptionChain::new(*years, quotes.collect::<Result<_, _>>()?)?);
    }
    let mut fit = FitConfig::default();
    // This left fewer calendar breaches than the default, One.
    fit.kernel.omega = OmegaConfig::Zero;
    // The default refuses an expiry of more than 80 strikes.
    let mut grid = MarketAnchoredGridConfig::default();
    grid.grid_size.max_points = 10_000;
    let config = CalibrationConfig {
        backbone: BackboneConfig::BsTimeChanged(BsTimeChangedConfig { eta, ..Default::default() }),
        grid: StrikeGridPolicyConfig::MarketAnchored(grid),
        fit,
        time_interp: Default::default(),
        // The benchmark counts breaches itself.
        convex_order_validation: ConvexOrderValidationMode::Warn,
    };
    let book = OptionBook::new(chains)?;
    let (started, cpu) = (Instant::now(), cpu_seconds()?);
    let surface = calibrate(&book, &config)?;
    let (seconds, cpu) = (started.elapsed().as_secs_f64(), cpu_seconds()? - cpu);
    let mut calls: Vec<Vec<f64>> = Vec::new();
    for (years, _, strikes) in &expiries {
        calls.push(strikes.iter().map(|&strike| surface.call(*years, strike)).collect::<Result<_, _>>()?);
    }
    println!("{}", serde_json::to_string(&(calls, seconds, cpu))?);
    Ok(())
}

/// User and system time, which Linux counts in hundredths of a second.
fn cpu_seconds() -> Result<f64, Box<dyn Error>> {
    let status = std::fs::read_to_string("/proc/self/stat")?;
    let ticks = status.split_whitespace().skip(13).take(2).map(str::parse::<f64>);
    Ok(ticks.sum::<Result<f64, _>>()? / 100.0)
}
