//! What is traded: a payoff, and when it can be taken.

use serde::{Deserialize, Serialize};

/// When an option can be exercised.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exercise {
    /// Only at its expiry.
    European,
}
