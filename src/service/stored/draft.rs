//! A mark that is kept with its job and under no name, so that one who may only read can still explore it.

use std::sync::Arc;

use crate::fault::{Error, Result, excerpt};
use crate::service::Context;
use crate::service::stored::outcome::outcome_of;
use crate::sets::Set;
use crate::store::sets::Version;

/// What a draft's reference starts with. No set's name has a colon.
pub const DRAFT: &str = "job:";

impl Context<'_> {
    pub(super) fn draft(&mut self, job: &str) -> Result<Arc<Set>> {
        let name = format!("{DRAFT}{job}");
        let missing = || Error::NotFound(format!("no finished job `{}` has a draft of a mark", excerpt(job)));
        uuid::Uuid::try_parse(job).map_err(|_| missing())?;
        let mut memory = self.memory.account().reserve();
        let found = self.through(&self.service.caches.sets, &name, |store, old| {
            // A finished job never changes.
            if let Some(old) = old {
                return Ok(Some(old.into_parts()));
            }
            let Some((_, Some(Ok(outcome)))) = outcome_of(job, store, &mut memory)? else { return Ok(None) };
            let Some(draft) = outcome.head.draft else { return Ok(None) };
            let (set, bytes) = super::version::open(Version {
                name: name.clone(),
                version: 0,
                archived: false,
                document: draft.get().into(),
            })?;
            Ok(Some((Arc::new(set), bytes)))
        })?;
        found.ok_or_else(missing)
    }
}
