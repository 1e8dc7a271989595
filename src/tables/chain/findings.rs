//! What the rows of a file give cause to say. Each kind is said once, of its first line, with a count of the rest.

use std::cell::RefCell;

use crate::notice::NoticeKind;
use crate::tables::Reading;

/// A kind of disagreement or assumption that reading a row can give rise to.
#[derive(Clone, Copy, PartialEq)]
pub enum Finding {
    ExpiryDiffers,
    StrikeDiffers,
    TypeDiffers,
    DateDiffers,
    SettlementDiffers,
    UnderlyingDiffers,
    MayBeLastTradingDay,
    LastTradingDay,
    QuantityDiffers,
    SignAssumed,
    SignFromValue,
    SignFromWords,
    SignInDoubt,
    MultiplierListed,
    MultiplierDiffers,
    MultiplierInferred,
}

impl Finding {
    fn kind(self) -> NoticeKind {
        match self {
            Self::SignAssumed | Self::SignFromValue | Self::SignFromWords | Self::SignInDoubt => {
                NoticeKind::SIGN_INFERRED
            }
            Self::MultiplierInferred | Self::MultiplierListed => NoticeKind::MULTIPLIER_INFERRED,
            _ => NoticeKind::SOURCES_DIFFER,
        }
    }
}

/// The findings in a file so far: for each kind, the first message and a count of the rest.
#[derive(Default)]
pub struct Findings(RefCell<Vec<(Finding, String, usize)>>);

impl Findings {
    /// Records a finding on a line. `words` makes its message, and is called only for the first of its kind.
    pub fn add(&self, finding: Finding, line: u32, words: impl FnOnce() -> String) {
        let mut found = self.0.borrow_mut();
        match found.iter_mut().find(|(known, ..)| *known == finding) {
            Some((.., others)) => *others += 1,
            None => found.push((finding, format!("on line {line}, {}", words()), 0)),
        }
    }

    /// Moves the findings into `reading`, as one warning for each kind.
    pub fn report(&self, reading: &mut Reading) {
        for (finding, words, others) in self.0.take() {
            let more = if others > 0 { format!("; so too for {others} more") } else { String::new() };
            reading.warn(finding.kind(), words + &more);
        }
    }
}
