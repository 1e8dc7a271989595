//! Deletes a set's old versions: all but the latest few, or those that a rule of thinning lets go.

use std::collections::HashMap;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::sets::{label, not_found};
use crate::fault::{Error, Result, ensure, excerpt};
use crate::numerics::watch::Watch;
use crate::service::replies::{from_stored, to_text};
use crate::service::requests::checks::check_name;
use crate::service::requests::guard::Guard;
use crate::service::{Request, Service};
use crate::sets::Definition;
use crate::store::Transaction;
use crate::store::sets::Document;

/// Versions deleted in one transaction, so that other writers get their turn.
const BATCH: usize = 200;

/// How far apart old marks are kept, as `1d:1h,30d:1d`: one an hour past a day old, and one a day past 30.
#[derive(Debug, Clone)]
pub struct Thinning(Vec<Tier>);

/// In milliseconds.
#[derive(Debug, Clone, Copy)]
struct Tier {
    age: i64,
    /// `None` keeps no mark of that age.
    period: Option<i64>,
}

fn milliseconds(span: &str) -> Option<i64> {
    const MINUTES: [(char, i64); 4] = [('m', 1), ('h', 60), ('d', 1440), ('w', 7 * 1440)];
    let of_unit = |(unit, minutes): (char, i64)| {
        Some(i64::from(span.strip_suffix(unit)?.parse::<u16>().ok()?) * minutes)
    };
    MINUTES.into_iter().find_map(of_unit).map(|minutes| minutes * 60_000)
}

impl FromStr for Thinning {
    type Err = String;

    fn from_str(rule: &str) -> Result<Self, String> {
        let tier = |text: &str| {
            let (age, period) = text.trim().split_once(':')?;
            let period = if period == "none" {
                None
            } else {
                Some(milliseconds(period).filter(|period| *period > 0)?)
            };
            Some(Tier { age: milliseconds(age)?, period })
        };
        let tiers: Option<Vec<Tier>> = rule.split(',').map(tier).collect();
        tiers.filter(|tiers| tiers.is_sorted_by(|young, old| young.age < old.age)).map(Self).ok_or_else(|| {
            format!(
                "`{}` is not a list of AGE:PERIOD with rising ages, such as 1d:1h,30d:1d,520w:none; the units are m, h, d and w",
                excerpt(rule)
            )
        })
    }
}

impl Thinning {
    /// The versions that it lets go, of marks with these versions and moments. The last of each period stays.
    ///
    /// Ages count back from the latest moment, so that a history which has stopped is not worn away. One that has not
    /// come by `now` is a slip or a what-if, and must not age all the others.
    fn spare_marks(&self, marks: &[(i64, i64)], now: i64) -> Vec<i64> {
        /// 1970 began on a Thursday, and a week begins on a Monday.
        const SINCE_MONDAY: i64 = 3 * 86_400_000;
        /// A moment is on its exchange's clock, and none is further ahead of UTC.
        const MOST_AHEAD: i64 = 14 * 3_600_000;
        let moments = marks.iter().map(|(_, moment)| *moment);
        let Some(present) = moments.filter(|moment| *moment <= now + MOST_AHEAD).max() else {
            return Vec::new();
        };
        let mut spare = Vec::new();
        let mut lasts = HashMap::new();
        for &(version, moment) in marks {
            let Some(tier) = self.0.iter().rfind(|tier| present - moment > tier.age) else { continue };
            let Some(period) = tier.period else {
                spare.push(version);
                continue;
            };
            let own = (moment, version);
            let last = lasts.entry((tier.age, (moment + SINCE_MONDAY).div_euclid(period))).or_insert(own);
            if *last != own {
                spare.push(own.min(*last).1);
                *last = own.max(*last);
            }
        }
        spare.sort_unstable();
        spare
    }
}

request! {
    #[schema(examples(json!({"keep": 10})))]
    Prune {
        /// How many of the latest versions to keep in any case; at least 1. Without `thin`, all others go.
        keep: Option<u32>,
        /// Keeps some older marks too: `1d:1h,30d:1d` keeps one an hour past a day old, and one a day past 30 days.
        thin: Option<String>,
        /// Lists what would go, and deletes nothing.
        dry_run: Option<bool>,
    }
}

impl Request for Prune {
    const TABLE: &'static str = "";
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Pruned {
    /// The versions that were deleted.
    removed: Vec<i64>,
}

impl Prune {
    pub fn apply(self, name: &str, guard: &Guard, service: &Service, watch: &Watch) -> Result<Pruned> {
        check_name(name, "").map_err(|_| not_found(name))?;
        let thinning = self.thin.as_deref().map(Thinning::from_str).transpose();
        let thinning = thinning.map_err(|detail| Error::at("/thin", detail))?;
        ensure(self.keep.is_some() || thinning.is_some(), "/keep", "`keep` or `thin` is required")?;
        let keep = self.keep.unwrap_or(1) as usize;
        ensure(keep >= 1, "/keep", "`keep` must be at least 1; to retire a name, archive it")?;
        if thinning.is_some() {
            service.summarise_old_versions(watch)?;
        }
        let choose = |transaction: &mut Transaction| {
            let (latest, archived) = transaction.lock_existing_set(name)?.ok_or_else(|| not_found(name))?;
            guard.preconditions.check(&label(name), (!archived).then_some(latest))?;
            spare_versions(name, keep, thinning.as_ref(), transaction)
        };
        if self.dry_run == Some(true) {
            return Ok(Pruned { removed: service.store.rehearse(choose)? });
        }
        let outcome = service.store.write_once(guard.retry.as_ref(), |transaction| {
            let removed = choose(transaction)?;
            transaction.delete_versions(name, &removed[..removed.len().min(BATCH)])?;
            Ok(to_text(&Pruned { removed }))
        })?;
        // A retry takes up a long list where the first try was cut off.
        let pruned: Pruned = from_stored(&outcome)?;
        service.forget_versions(name, &pruned.removed[..pruned.removed.len().min(BATCH)]);
        service.delete_versions(name, pruned.removed.get(BATCH..).unwrap_or_default(), watch)?;
        Ok(pruned)
    }
}

/// Oldest first. Thinning lets only marks go, and never a model.
fn spare_versions(
    name: &str,
    keep: usize,
    thinning: Option<&Thinning>,
    transaction: &mut Transaction,
) -> Result<Vec<i64>> {
    let versions = transaction.version_times(name)?;
    let first_kept = versions.get(versions.len().saturating_sub(keep)).map_or(0, |(version, _)| *version);
    let mut spare = match thinning {
        Some(thinning) => {
            let marks = versions.iter().filter_map(|(version, moment)| Some((*version, (*moment)?)));
            thinning.spare_marks(&marks.collect::<Vec<_>>(), jiff::Timestamp::now().as_millisecond())
        }
        None => versions.iter().map(|(version, _)| *version).collect(),
    };
    spare.retain(|version| *version < first_kept);
    Ok(spare)
}

impl Service {
    fn delete_versions(&self, name: &str, versions: &[i64], watch: &Watch) -> Result<()> {
        for batch in versions.chunks(BATCH) {
            watch.check()?;
            self.store.write(|transaction| transaction.delete_versions(name, batch))?;
            self.forget_versions(name, batch);
        }
        Ok(())
    }

    fn forget_versions(&self, name: &str, versions: &[i64]) {
        versions.iter().for_each(|version| self.caches.sets.invalidate(&format!("{name}@{version}")));
    }

    /// Thins the marks of every name, and returns how many went.
    pub fn thin_all(&self, thinning: &Thinning, watch: &Watch) -> Result<usize> {
        let mut after = String::new();
        let mut count = 0;
        while let Some(name) = self.store.set_names(&after, 1)?.pop() {
            watch.check()?;
            let spare = self.store.read(|reading| spare_versions(&name, 1, Some(thinning), reading))?;
            self.delete_versions(&name, &spare, watch)?;
            count += spare.len();
            after = name;
        }
        Ok(count)
    }

    /// Gives a summary to each version that an earlier release wrote.
    pub fn summarise_old_versions(&self, watch: &Watch) -> Result<()> {
        loop {
            let lacking = self.store.unsummarised()?;
            if lacking.is_empty() {
                return Ok(());
            }
            for (name, version) in lacking {
                watch.check()?;
                let Some(stored) = self.store.set(&name, Some(version))? else { continue };
                // One that cannot be read stands for itself, and fails only where it is asked for.
                let document = match from_stored::<Definition>(&stored.document) {
                    Ok(definition) => super::version::document(&definition),
                    Err(_) => {
                        Document { summary: stored.document.clone(), text: stored.document, marked_at: None }
                    }
                };
                self.store.write(|transaction| transaction.summarise(&name, version, &document))?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: i64 = 60_000;
    const NOW: i64 = 20 * 1440 * MINUTE;

    #[test]
    fn a_mark_of_the_future_or_the_distant_past_ages_no_other() {
        let rule: Thinning = "30m:1h,9d:none".parse().unwrap();
        let marks: Vec<(i64, i64)> = (0..120).map(|minute| (minute + 1, minute * MINUTE)).collect();
        let with_last = |moment: i64| rule.spare_marks(&[&marks[..], &[(121, moment)]].concat(), NOW);
        assert_eq!(with_last(0).len(), 88);
        assert_eq!(with_last(100 * NOW), rule.spare_marks(&marks, NOW));
        assert_eq!(with_last(-NOW).len(), 88);
    }

    #[test]
    fn the_last_of_each_period_stays_and_a_second_pass_takes_nothing() {
        let rule: Thinning = "1d:1h,3d:1d,9d:none".parse().unwrap();
        let mut marks: Vec<(i64, i64)> = (0..12 * 1440).map(|minute| (minute + 1, minute * MINUTE)).collect();
        let spare = rule.spare_marks(&marks, NOW);
        marks.retain(|(version, _)| spare.binary_search(version).is_err());
        let on_day = |day: i64| marks.iter().filter(|(_, moment)| moment / MINUTE / 1440 == day).count();
        // A tier's edge cuts a period in two, and each part keeps its last.
        assert_eq!((0..12).map(on_day).collect::<Vec<_>>(), [0, 0, 1, 1, 1, 1, 1, 1, 2, 24, 25, 1440]);
        assert!(marks.contains(&(5 * 1440, (5 * 1440 - 1) * MINUTE)));
        assert!(rule.spare_marks(&marks, NOW).is_empty());
    }

    #[test]
    fn a_rule_that_could_be_misread_is_refused() {
        for rule in ["", "1d", "1d:0h", "2d:1h,1d:1d", "1y:1d", "1d:1h,", "-1d:1h"] {
            assert!(rule.parse::<Thinning>().is_err(), "{rule}");
        }
    }
}
