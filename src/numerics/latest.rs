//! Remembers the last result of a function. The rows of a chain come in long runs that share a date or an expiry.

/// A cache of one entry: the last key and its value.
pub struct Latest<K, V>(Option<(K, V)>);

impl<K, V> Default for Latest<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K: PartialEq, V: Copy> Latest<K, V> {
    /// The value for `key`, from the cache if that was the last key, and else from `find`.
    #[inline]
    pub fn get(&mut self, key: K, find: impl FnOnce() -> V) -> V {
        match &self.0 {
            Some((known, value)) if *known == key => *value,
            _ => self.0.insert((key, find())).1,
        }
    }
}
