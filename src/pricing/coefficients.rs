//! Keeps recursion coefficients, which depend on the parameters and not on the state or the spot.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};

use crate::models::transform::Transform;
use crate::numerics::lanes::{Block, LANES};
use crate::numerics::order::sort_by_float;

/// For one model and measure; when full, it starts again.
const MAX_BYTES: usize = 12 << 20;
/// Later blocks belong to slowly decaying transforms of a day or two, and are cheap to recompute.
const MAX_KEPT_BLOCK: usize = 48;

/// One horizon's coefficients for one block of z.
#[derive(Clone)]
pub struct HorizonCoefficients {
    run: Arc<Vec<Block>>,
    at: std::ops::Range<usize>,
}

impl HorizonCoefficients {
    /// The coefficients, with a lane for each z.
    pub fn blocks(&self) -> &[Block] {
        &self.run[self.at.clone()]
    }
}

/// The points z = `re` + i·`step`·j, for j = 0, 1, 2 and so on.
#[derive(Clone, Copy)]
pub struct Line {
    pub re: f64,
    pub step: f64,
}

/// Two numbers and an index that identify a block of z.
type BlockKey = (u64, u64, usize);

#[derive(Default)]
struct CachedRows {
    rows: HashMap<BlockKey, Vec<(u32, HorizonCoefficients)>>,
    bytes: usize,
}

/// A cache of the MGF recursion's coefficients, for one model under one measure.
#[derive(Default)]
pub struct CoefficientCache(RwLock<CachedRows>);

impl CoefficientCache {
    /// The approximate memory that the cache holds.
    pub fn bytes(&self) -> usize {
        self.0.read().unwrap_or_else(PoisonError::into_inner).bytes
    }

    /// A row at `shrink`·z for each of the ascending `days`. The ends of `z` must determine the rest.
    pub fn real(
        &self,
        transform: &dyn Transform,
        z: &Block,
        shrink: f64,
        days: &[u32],
    ) -> Vec<HorizonCoefficients> {
        let z = z.map(|z| z * shrink);
        // A shrunk step belongs to one moment, and would only crowd out what comes again.
        self.rows((z[0].to_bits(), z[LANES - 1].to_bits(), usize::MAX), shrink == 1.0, days, |days| {
            transform.real_block(&z, days)
        })
    }

    /// A row for each of the ascending `days`, at `shrink` times the `block`th run of a line's points.
    pub fn complex(
        &self,
        transform: &dyn Transform,
        line: Line,
        block: usize,
        shrink: f64,
        days: &[u32],
    ) -> Vec<HorizonCoefficients> {
        let re = line.re * shrink;
        let step = line.step * shrink;
        let frequencies = std::array::from_fn(|lane| (block * LANES + lane) as f64 * step);
        let is_kept = block <= MAX_KEPT_BLOCK && shrink == 1.0;
        self.rows((re.to_bits(), step.to_bits(), block), is_kept, days, |days| {
            transform.complex_block(re, &frequencies, days)
        })
    }

    fn rows(
        &self,
        nodes: BlockKey,
        keep: bool,
        days: &[u32],
        compute: impl FnOnce(&[u32]) -> Vec<Block>,
    ) -> Vec<HorizonCoefficients> {
        let found: Vec<Option<HorizonCoefficients>> = {
            let kept = self.0.read().unwrap_or_else(PoisonError::into_inner);
            let rows = kept.rows.get(&nodes).map_or(&[][..], Vec::as_slice);
            days.iter()
                .map(|day| rows.binary_search_by_key(day, |row| row.0).ok().map(|at| rows[at].1.clone()))
                .collect()
        };
        let missing: Vec<u32> =
            days.iter().zip(&found).filter(|(_, row)| row.is_none()).map(|(day, _)| *day).collect();
        if missing.is_empty() {
            return found.into_iter().flatten().collect();
        }
        let mut run = compute(&missing);
        if run.capacity() > 2 * run.len() {
            run.shrink_to_fit();
        }
        let width = run.len() / missing.len();
        let bytes = run.capacity() * size_of::<Block>();
        let run = Arc::new(run);
        let mut computed = (0..missing.len())
            .map(|index| HorizonCoefficients { run: run.clone(), at: index * width..(index + 1) * width });
        if keep && bytes < MAX_BYTES {
            let mut kept = self.0.write().unwrap_or_else(PoisonError::into_inner);
            if kept.bytes + bytes > MAX_BYTES {
                *kept = CachedRows::default();
            }
            kept.bytes += bytes + 64 * missing.len();
            let rows = kept.rows.entry(nodes).or_default();
            rows.extend(missing.iter().copied().zip(computed.clone()));
            sort_by_float(rows, |row| row.0.into());
        }
        found.into_iter().filter_map(|row| row.or_else(|| computed.next())).collect()
    }
}
