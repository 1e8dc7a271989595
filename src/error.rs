//! What the errors of every layer share. Each layer has its own, in its `error.rs`.

/// The work was cancelled, or ran out of time.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
#[error("the computation was cancelled or passed its deadline")]
pub struct Stopped;

/// An error that is either a refusal of the input or a [`Stopped`].
pub trait MayBeStop {
    /// Whether it says nothing of the input, so that nothing else is worth trying.
    fn is_stop(&self) -> bool;
}

/// Fails with `error` unless `holds`.
pub fn require<E>(holds: bool, error: E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(error) }
}

/// `None` where the engine refuses its input, which to a search is only a point to avoid.
pub fn unless_refused<T>(outcome: Result<T, impl MayBeStop>) -> Result<Option<T>, Stopped> {
    match outcome {
        Err(error) if error.is_stop() => Err(Stopped),
        other => Ok(other.ok()),
    }
}

/// A user's text made fit to quote: short, and without control characters.
pub fn excerpt(text: &str) -> String {
    const MOST: usize = 60;
    let mut short: String = text.chars().take(MOST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(MOST).is_some() {
        short.push('…');
    }
    short
}
