//! What one request may ask for, and what one process will hold.

use crate::fault::{Error, Result, ensure};

macro_rules! limits {
    ($(#[doc = $doc:literal] $name:ident: $type:ty = $default:expr, $variable:literal;)*) => {
        #[derive(Debug, Clone, Copy, clap::Args)]
        #[command(next_help_heading = "Limits")]
        pub struct Limits {
            $(
                #[doc = $doc]
                #[arg(long, env = $variable, value_name = "N", default_value_t = $default)]
                pub $name: $type,
            )*
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($name: $default),* }
            }
        }
    };
}

limits! {
    /// Bytes in a request, once decompressed
    max_body_bytes: u64 = 32 << 20, "SMILECAST_MAX_BODY_BYTES";
    /// The same for a panel of quotes or intraday prices
    max_upload_bytes: u64 = 128 << 20, "SMILECAST_MAX_UPLOAD_BYTES";
    /// Options in a chain to price
    max_options: usize = 150_000, "SMILECAST_MAX_OPTIONS";
    /// Quotes in a panel, and rows of simulated paths
    max_quotes: usize = 1_250_000, "SMILECAST_MAX_QUOTES";
    /// Trading days to a maturity
    max_days: u32 = 2_800, "SMILECAST_MAX_DAYS";
    /// Points of a surface, a density or an MGF
    max_grid: usize = 50_000, "SMILECAST_MAX_GRID";
    /// Scenarios in a grid
    max_scenarios: usize = 5_000, "SMILECAST_MAX_SCENARIOS";
    /// Positions times scenarios
    max_revaluations: usize = 20_000_000, "SMILECAST_MAX_REVALUATIONS";
    /// Monte Carlo paths
    max_paths: usize = 5_000_000, "SMILECAST_MAX_PATHS";
    /// Simulated days, summed over all paths
    max_work: u64 = 600_000_000, "SMILECAST_MAX_WORK";
    /// Seconds that a request may wait and compute
    deadline_seconds: u64 = 60, "SMILECAST_DEADLINE_SECONDS";
    /// Seconds that a job or an import may run
    job_deadline_seconds: u64 = 3_600, "SMILECAST_JOB_DEADLINE_SECONDS";
    /// Requests waiting or computing at once
    max_pending: usize = 256, "SMILECAST_MAX_PENDING";
    /// Jobs waiting in the store
    max_queued_jobs: u32 = 100, "SMILECAST_MAX_QUEUED_JOBS";
    /// Bytes that requests in progress may hold together; one at a time may go past it
    max_memory_bytes: u64 = 160 << 20, "SMILECAST_MAX_MEMORY_BYTES";
    /// Bytes of jobs that one API key may keep in the store; its oldest finished ones make room
    max_key_bytes: u64 = 128 << 20, "SMILECAST_MAX_KEY_BYTES";
    /// Bytes of all parameter sets and series in the store
    max_store_bytes: u64 = 64 << 30, "SMILECAST_MAX_STORE_BYTES";
    /// Bytes of cached coefficients, sets and series
    cache_bytes: u64 = 64 << 20, "SMILECAST_CACHE_BYTES";
}

impl Limits {
    /// For the command line, where the machine is the caller's own.
    pub fn local() -> Self {
        const PLENTY: u64 = 1 << 50;
        Self {
            max_body_bytes: PLENTY,
            max_upload_bytes: PLENTY,
            max_options: 50_000_000,
            max_quotes: 50_000_000,
            max_grid: 5_000_000,
            max_scenarios: 100_000,
            max_revaluations: 2_000_000_000,
            max_paths: 1 << 30,
            max_work: PLENTY,
            max_memory_bytes: PLENTY,
            max_store_bytes: PLENTY,
            ..Self::default()
        }
    }

    /// `bulk` is for a panel or intraday prices.
    pub fn body_bytes(&self, bulk: bool) -> u64 {
        if bulk { self.max_upload_bytes } else { self.max_body_bytes }
    }

    /// The most options in a request.
    pub fn rows(&self, bulk: bool) -> usize {
        if bulk { self.max_quotes } else { self.max_options }
    }

    /// The most intraday prices in one day, which is measured as a whole.
    pub fn prices_a_day(&self) -> usize {
        self.max_quotes.saturating_mul(2)
    }

    pub fn check_days(&self, days: &[u32], least: u32) -> Result<()> {
        match days.iter().position(|days| !(least..=self.max_days).contains(days)) {
            Some(at) => Err(Error::at(
                format!("/days/{at}"),
                format!("`days` must be from {least} to {}", self.max_days),
            )),
            None => Ok(()),
        }
    }

    pub fn check_grid(&self, maturities: usize, points: usize) -> Result<()> {
        let rule =
            format_args!("a grid of {maturities} by {points} is over the limit of {} points", self.max_grid);
        ensure(maturities.saturating_mul(points) <= self.max_grid, "/days", rule)
    }
}
