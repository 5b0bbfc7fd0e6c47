//! An ordered map whose copies share pages, so that two copies are compared in the pages that one of
//! them wrote. imbl 6.1's `OrdMap::diff` would do, but it passes over the entry after a shared leaf.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

const KEYS_PER_PAGE: u32 = 128;

type Page<T> = BTreeMap<u32, Arc<T>>;

/// No page is empty.
#[derive(Debug, Clone)]
pub(crate) struct PagedMap<T>(Arc<BTreeMap<u32, Arc<Page<T>>>>);

impl<T> Default for PagedMap<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T: Clone + PartialEq> PagedMap<T> {
    pub fn values(&self) -> impl Iterator<Item = &T> + Clone {
        self.0
            .values()
            .flat_map(|page| page.values())
            .map(Arc::as_ref)
    }

    pub fn last_key(&self) -> Option<u32> {
        Some(*self.0.last_key_value()?.1.last_key_value()?.0)
    }

    pub fn get(&self, key: u32) -> Option<&Arc<T>> {
        self.0.get(&(key / KEYS_PER_PAGE))?.get(&key)
    }

    fn page_mut(&mut self, key: u32) -> &mut Page<T> {
        Arc::make_mut(
            Arc::make_mut(&mut self.0)
                .entry(key / KEYS_PER_PAGE)
                .or_default(),
        )
    }

    pub fn get_mut(&mut self, key: u32) -> Option<&mut T> {
        self.get(key)?;
        self.page_mut(key).get_mut(&key).map(Arc::make_mut)
    }

    pub fn insert(&mut self, key: u32, value: Arc<T>) {
        self.page_mut(key).insert(key, value);
    }

    pub fn remove(&mut self, key: u32) -> Option<Arc<T>> {
        self.get(key)?;
        let page = self.page_mut(key);
        let removed = page.remove(&key);
        if page.is_empty() {
            Arc::make_mut(&mut self.0).remove(&(key / KEYS_PER_PAGE));
        }
        removed
    }

    /// Each value that differs, as it was and as it is, in order of key.
    pub fn differences<'a>(&'a self, old: &'a Self) -> Vec<[Option<&'a Arc<T>>; 2]> {
        if Arc::ptr_eq(&self.0, &old.0) {
            return Vec::new();
        }
        let mut keys = BTreeSet::new();
        for (one, other) in [(self, old), (old, self)] {
            for (number, page) in one.0.iter() {
                let twin = other.0.get(number);
                if twin.is_some_and(|twin| Arc::ptr_eq(page, twin)) {
                    continue;
                }
                for (key, value) in page.iter() {
                    let twin = twin.and_then(|twin| twin.get(key));
                    if !twin.is_some_and(|twin| Arc::ptr_eq(value, twin) || value == twin) {
                        keys.insert(*key);
                    }
                }
            }
        }
        keys.into_iter()
            .map(|key| [old.get(key), self.get(key)])
            .collect()
    }
}
