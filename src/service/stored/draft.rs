//! A mark that is kept with its job and under no name, so that one who may only read can still explore it.

use std::sync::Arc;

use super::set::Set;
use crate::fault::{Error, Result, excerpt};
use crate::service::Context;
use crate::service::stored::outcome::Outcome;
use crate::store::jobs::JobStatus;
use crate::store::sets::Version;

/// What a draft's reference starts with. No set's name has a colon.
pub const DRAFT: &str = "job:";

impl Context<'_> {
    pub(super) fn draft(&mut self, job: &str) -> Result<Arc<Set>> {
        let name = format!("{DRAFT}{job}");
        let missing = || Error::NotFound(format!("no finished job `{}` has a draft of a mark", excerpt(job)));
        uuid::Uuid::try_parse(job).map_err(|_| missing())?;
        let found = self.through(&self.service.caches.sets, &name, |store, old| {
            // A finished job never changes.
            let set = match old {
                Some(old) => old.into_parts().0,
                None => {
                    let job = store
                        .read(|reading| reading.job(job))?
                        .filter(|job| job.status == JobStatus::Succeeded);
                    let outcome = job
                        .and_then(|job| job.outcome)
                        .map(|text| Outcome::from_stored(&text))
                        .transpose()?;
                    let Some(draft) = outcome
                        .as_ref()
                        .map(|outcome| &outcome.reply["draft"])
                        .filter(|draft| draft.is_object())
                    else {
                        return Ok(None);
                    };
                    Arc::new(Set::new(Version {
                        name: name.clone(),
                        version: 0,
                        archived: false,
                        document: draft.to_string(),
                    })?)
                }
            };
            Ok(Some((set.clone(), set.bytes)))
        })?;
        found.ok_or_else(missing)
    }
}
