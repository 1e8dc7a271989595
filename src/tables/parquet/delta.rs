//! Rewrites text that is in one of Parquet's delta encodings as plain text (its Encodings.md, 5 to 7).
//!
//! The library's decoders set aside room for counts that are inside the page, and let each value repeat the whole of
//! the last. So a few bytes could ask them for any amount of memory.

use super::cells::LONGEST_TEXT;

/// A run of integers in DELTA_BINARY_PACKED, read one at a time.
#[derive(Clone)]
struct Packed<'a> {
    bytes: &'a [u8],
    miniblocks: usize,
    miniblock_size: usize,
    left: usize,
    /// The next value to give, and the least step in its block.
    value: i64,
    least_step: i64,
    /// The bit widths of the block's miniblocks that are still to come.
    widths: &'a [u8],
    miniblock: &'a [u8],
    width: usize,
    used: usize,
}

fn unsigned(bytes: &mut &[u8]) -> Option<u64> {
    const LONGEST: usize = 10;
    let length = 1 + bytes.iter().take(LONGEST).position(|byte| byte & 0x80 == 0)?;
    let digits = bytes.split_off(..length)?;
    Some(digits.iter().rev().fold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f)))
}

fn zigzag(bytes: &mut &[u8]) -> Option<i64> {
    unsigned(bytes).map(|coded| (coded >> 1) as i64 ^ -((coded & 1) as i64))
}

impl<'a> Packed<'a> {
    fn new(mut bytes: &'a [u8], most: usize) -> Option<Self> {
        let mut count = || usize::try_from(unsigned(&mut bytes)?).ok();
        let block_size = count()?;
        let miniblocks = count()?;
        let left = count()?;
        let miniblock_size = block_size.checked_div(miniblocks)?;
        let value = zigzag(&mut bytes)?;
        (miniblock_size > 0 && left <= most).then_some(Self {
            bytes,
            miniblocks,
            miniblock_size,
            left,
            value,
            least_step: 0,
            widths: &[],
            miniblock: &[],
            width: 0,
            used: miniblock_size,
        })
    }

    fn step(&mut self) -> Option<i64> {
        if self.used == self.miniblock_size {
            if self.widths.is_empty() {
                self.least_step = zigzag(&mut self.bytes)?;
                self.widths = self.bytes.split_off(..self.miniblocks)?;
            }
            // A length has 32 bits.
            self.width = usize::from(*self.widths.split_off_first().filter(|width| **width <= 32)?);
            self.miniblock =
                self.bytes.split_off(..self.miniblock_size.checked_mul(self.width)?.div_ceil(8))?;
            self.used = 0;
        }
        let first_bit = self.used * self.width;
        self.used += 1;
        let spanned = self.miniblock.iter().skip(first_bit / 8).take(5).rev();
        let bits = spanned.fold(0, |sum, byte| sum << 8 | i64::from(*byte)) >> (first_bit % 8);
        Some(self.least_step.wrapping_add(bits & ((1 << self.width) - 1)))
    }

    fn next_length(&mut self) -> Option<usize> {
        self.left = self.left.checked_sub(1)?;
        let length = self.value as i32;
        if self.left > 0 {
            self.value = self.value.wrapping_add(self.step()?);
        }
        usize::try_from(length).ok()
    }

    /// What follows the run.
    fn rest(mut self) -> Option<&'a [u8]> {
        while self.left > 0 {
            self.next_length()?;
        }
        Some(self.bytes)
    }
}

/// Gives `put` each of at most `most` values, cut to the length that is read. `None` if the page is damaged, or if
/// `put` gives up. `has_prefixes` tells DELTA_BYTE_ARRAY from DELTA_LENGTH_BYTE_ARRAY.
pub fn decode(
    page: &[u8],
    most: usize,
    has_prefixes: bool,
    put: &mut dyn FnMut(&[u8]) -> Option<()>,
) -> Option<()> {
    // A page of nulls may have no run at all.
    if page.is_empty() {
        return Some(());
    }
    let mut prefixes = if has_prefixes { Some(Packed::new(page, most)?) } else { None };
    let mut lengths = Packed::new(prefixes.clone().map_or(Some(page), Packed::rest)?, most)?;
    let mut suffixes = lengths.clone().rest()?;
    let mut value = Vec::new();
    while lengths.left > 0 {
        value.truncate(prefixes.as_mut().map_or(Some(0), Packed::next_length)?);
        let suffix = suffixes.split_off(..lengths.next_length()?)?;
        value.extend(suffix.iter().take(LONGEST_TEXT - value.len()));
        put(&value)?;
    }
    Some(())
}
