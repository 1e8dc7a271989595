//! What a request says of how to compute.

use super::groups::EngineFields;
use crate::fault::{Result, ensure};
use crate::pricing::Settings;
use crate::service::Context;

impl EngineFields {
    /// Checks them against the limits, and fills in the defaults.
    pub fn settings(&self, context: &Context) -> Result<Settings> {
        let Self { method, tolerance, paths, seed } = *self;
        /// Fewer paths than this give no usable standard error, so they are made up to it.
        const LEAST_PATHS: usize = 1024;
        let limits = &context.service.limits;
        let usual = Settings::default();
        let tolerance = tolerance.unwrap_or(usual.tolerance);
        let paths = paths.unwrap_or(usual.paths.min(limits.max_paths));
        ensure((1e-12..=0.01).contains(&tolerance), "/tolerance", "`tolerance` must be from 1e-12 to 0.01")?;
        ensure(
            (1..=limits.max_paths).contains(&paths),
            "/paths",
            format_args!("`paths` must be from 1 to {}", limits.max_paths),
        )?;
        Ok(Settings {
            method: method.unwrap_or_default(),
            tolerance,
            paths: paths.max(LEAST_PATHS),
            seed: seed.unwrap_or(usual.seed),
            max_work: if context.watch.is_hurried() { 0 } else { limits.max_work },
            ..usual
        })
    }
}
