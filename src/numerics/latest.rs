//! Remembers the last result of a function. The rows of a chain come in long runs that share a date or an expiry.

pub struct Latest<K, V>(Option<(K, V)>);

impl<K, V> Default for Latest<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K: PartialEq, V: Copy> Latest<K, V> {
    /// `find` runs unless the key is the last one.
    #[inline]
    pub fn get(&mut self, key: K, find: impl FnOnce() -> V) -> V {
        match &self.0 {
            Some((known, value)) if *known == key => *value,
            _ => self.0.insert((key, find())).1,
        }
    }
}
