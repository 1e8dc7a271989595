//! What a replica keeps between requests: nothing that it cannot fetch or compute again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use crate::fault::{Error, Result};
use crate::market::series::{Observation, Series};
use crate::models::Model;
use crate::notice::NoticeKind;
use crate::pricing::Pricer;
use crate::service::{Context, Service};
use crate::sets::Set;
use crate::store::Store;

/// How long a copy is used before the store is asked again, which bounds how stale a replica can be.
const FRESH: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct CacheEntry<T> {
    value: T,
    bytes: usize,
    checked: Instant,
}

/// A stored series, and the revision that it was read at.
pub type Revised = (Arc<Series>, Arc<str>);

pub struct Caches {
    pub sets: Cache<String, CacheEntry<Arc<Set>>>,
    pub series: Cache<String, CacheEntry<Revised>>,
    pricers: Cache<Vec<u64>, CacheEntry<Arc<Pricer>>>,
}

fn bounded<K, T>(bytes: u64) -> Cache<K, CacheEntry<T>>
where
    K: std::hash::Hash + Eq + Send + Sync + 'static,
    T: Clone + Send + Sync + 'static,
{
    const OVERHEAD: usize = 4096;
    let weigh = |_: &K, kept: &CacheEntry<T>| u32::try_from(kept.bytes + OVERHEAD).unwrap_or(u32::MAX);
    Cache::builder().max_capacity(bytes).weigher(weigh).eviction_policy(EvictionPolicy::lru()).build()
}

impl Caches {
    pub fn new(bytes: u64) -> Self {
        Self { sets: bounded(bytes / 4), series: bounded(bytes / 4), pricers: bounded(bytes / 2) }
    }

    pub fn keep_set(&self, reference: String, set: Arc<Set>, bytes: usize) {
        self.sets.insert(reference, CacheEntry { bytes, value: set, checked: Instant::now() });
    }
}

impl Service {
    pub fn cached_bytes(&self) -> u64 {
        let Caches { sets, series, pricers } = &self.caches;
        sets.weighted_size() + series.weighted_size() + pricers.weighted_size()
    }
}

pub fn series_bytes(series: &Series) -> usize {
    series.days.len() * size_of::<Observation>() + series.vix.len() * 64
}

/// A model's pricer. Dropping it tells the cache how much its coefficients have grown.
pub struct CachedPricer<'a> {
    caches: &'a Caches,
    key: Vec<u64>,
    pricer: Arc<Pricer>,
    weighed: Option<usize>,
}

impl Drop for CachedPricer<'_> {
    fn drop(&mut self) {
        // A model that is met for the first time is kept without its coefficients. A client's own search sends
        // thousands that never come again, and theirs would push out those of the sets in use.
        let value = match self.weighed {
            Some(_) => self.pricer.clone(),
            None => Arc::new(Pricer::new(self.pricer.model.clone())),
        };
        let bytes = value.cached_bytes();
        if self.weighed != Some(bytes) {
            let kept = CacheEntry { value, bytes, checked: Instant::now() };
            self.caches.pricers.insert(std::mem::take(&mut self.key), kept);
            self.caches.pricers.run_pending_tasks();
        }
    }
}

impl<'a> Context<'a> {
    /// A model's pricer, with whatever coefficients earlier requests have left.
    pub(in crate::service) fn pricer(&mut self, model: Model) -> Arc<Pricer> {
        let caches = &self.service.caches;
        let kind = std::ptr::from_ref(model.kind).addr() as u64;
        let values = model.all.iter().chain([&model.frequency.steps_a_year]);
        let key: Vec<u64> = values.map(|value| value.to_bits()).chain([kind]).collect();
        let kept = caches.pricers.get(&key);
        let weighed = kept.as_ref().map(|kept| kept.bytes);
        let pricer = kept.map_or_else(|| Arc::new(Pricer::new(model)), |kept| kept.value);
        self.pricers.push(CachedPricer { caches, key, pricer: pricer.clone(), weighed });
        pricer
    }

    /// A fresh copy, else what `fetch` finds given the old one, else the old one if the store is down.
    pub(in crate::service) fn through<T: Clone + Send + Sync + 'static>(
        &mut self,
        cache: &Cache<String, CacheEntry<T>>,
        key: &str,
        fetch: impl FnOnce(&Store, Option<CacheEntry<T>>) -> Result<Option<(T, usize)>>,
    ) -> Result<Option<T>> {
        let old = cache.get(key);
        let checked = Instant::now();
        let store = &self.service.store;
        let fetched = match &old {
            Some(kept) if checked - kept.checked < FRESH => {
                return Ok(old.map(|kept| kept.value));
            }
            _ if self.watch.is_hurried() => return Err(Error::Stopped),
            Some(_) => fetch(&store.impatient(), old.clone()),
            None => fetch(store, None),
        };
        match (fetched, old) {
            (Ok(Some((value, bytes))), _) => {
                cache.insert(key.into(), CacheEntry { value: value.clone(), bytes, checked });
                Ok(Some(value))
            }
            (Ok(None), _) => {
                cache.invalidate(key);
                Ok(None)
            }
            (Err(Error::Unavailable(_)), Some(kept)) => {
                self.warn(
                    NoticeKind::STORE_DOWN,
                    format!("the store cannot be reached, so `{key}` is this replica's last copy"),
                );
                Ok(Some(kept.value))
            }
            (Err(error), _) => Err(error),
        }
    }
}

impl<T> CacheEntry<T> {
    pub fn into_parts(self) -> (T, usize) {
        (self.value, self.bytes)
    }
}
