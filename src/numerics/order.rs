//! Stable sorts. The standard ones are compiled again for each comparison, and these only twice.

/// Sorts ascending by a float key, with ties in their old order.
pub fn sort_by_float<T>(items: &mut [T], key: impl FnMut(&T) -> f64) {
    let mut order: Vec<(f64, usize)> = items.iter().map(key).zip(0..).collect();
    sort_pairs(&mut order);
    // Each place takes its item from wherever the earlier swaps have left it.
    for place in 0..order.len() {
        let mut source = order[place].1;
        while source < place {
            source = order[source].1;
        }
        order[place].1 = source;
        items.swap(place, source);
    }
}

/// Sorts pairs ascending by their first member, with ties in their old order.
pub fn sort_pairs(pairs: &mut [(f64, usize)]) {
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
}

/// Sorts floats ascending.
pub fn sort_floats(values: &mut [f64]) {
    values.sort_unstable_by(f64::total_cmp);
}

/// At most `most` of the items, evenly spread, the ends among them.
pub fn thinned<T: Clone>(items: &[T], most: usize) -> Vec<T> {
    if items.len() <= most {
        return items.to_vec();
    }
    (0..most).map(|pick| items[pick * (items.len() - 1) / (most - 1)].clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_is_that_of_the_standard_stable_sort() {
        for count in 0..200u32 {
            let mut own: Vec<(u32, u32)> =
                (0..count).map(|place| ((place * 7919 + count) % 23, place)).collect();
            let mut expected = own.clone();
            expected.sort_by_key(|item| item.0);
            sort_by_float(&mut own, |item| item.0.into());
            assert_eq!(own, expected);
        }
    }
}
