//! Puts what the engine finds into words, with the names of the fields that a caller can change.

pub mod errors;
pub mod series;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::notice::{Notice, NoticeKind};
use crate::service::Context;

/// A warning, with a code for programs to act on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = Notice)]
pub struct Warning {
    /// Never changes between releases, though the message may.
    pub code: String,
    pub message: String,
    /// The fields of a request that could settle it.
    #[serde(default)]
    pub remedy: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct Warnings {
    /// The messages of `notices`.
    warnings: Vec<String>,
    #[serde(default)]
    #[schema(required = true)]
    notices: Vec<Warning>,
}

impl std::ops::Deref for Warnings {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.warnings
    }
}

impl Context<'_> {
    /// Adds a notice that only the service can give.
    pub(in crate::service) fn warn(&mut self, kind: NoticeKind, message: impl Into<String>) {
        self.notices.push(kind.saying(message));
    }

    /// Adds what was doubtful in a file.
    pub(in crate::service) fn warn_of_reading(&mut self, reading: &crate::tables::Reading) {
        self.notices.extend(reading.doubts.iter().cloned());
    }

    /// Runs `work`, and puts `subject` before each notice that it gives.
    pub(in crate::service) fn about<T>(&mut self, subject: &str, work: impl FnOnce(&mut Self) -> T) -> T {
        let before = self.notices.len();
        let outcome = work(self);
        self.notices.attribute(before, subject);
        outcome
    }

    /// Each notice once. A panel can give one for every date, and those must not crowd out the rest.
    pub(in crate::service) fn take_warnings(&mut self) -> Warnings {
        const MOST_OF_A_KIND: usize = 8;
        let mut kept = Vec::<Notice>::new();
        let mut is_cut = false;
        for notice in std::mem::take(&mut self.notices) {
            if kept.contains(&notice) {
                continue;
            }
            if kept.iter().filter(|kept| kept.kind() == notice.kind()).count() < MOST_OF_A_KIND {
                kept.push(notice);
            } else {
                is_cut = true;
            }
        }
        if is_cut {
            kept.push(NoticeKind::MORE_WARNINGS.saying("further warnings of these kinds were left out"));
        }
        let written = |notice: Notice| Warning {
            code: notice.kind().code().into(),
            remedy: notice.remedy().iter().map(ToString::to_string).collect(),
            message: notice.message,
        };
        Warnings {
            warnings: kept.iter().map(Notice::to_string).collect(),
            notices: kept.into_iter().map(written).collect(),
        }
    }
}
