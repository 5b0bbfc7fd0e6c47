//! The objects of one kind in a catalog. Copying a shelf, changing one object and finding what has
//! changed hardly slow down as the shelf grows, or a long script of DDL would take quadratic time.

use std::sync::Arc;

use imbl::OrdMap;
use pergola_types::TableId;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::paged_map::PagedMap;
use crate::{Macro, NamedType, NodeTable, RelTable, Sequence, View};

/// An object's id or, for a kind that has none, a number that keeps the order of creation.
type Place = u32;

pub(crate) trait Shelved: Clone + PartialEq {
    fn name(&self) -> &str;

    fn id(&self) -> Option<Place> {
        None
    }

    /// The tables and children by which it can be found.
    fn links(&self) -> Vec<TableId> {
        Vec::new()
    }
}

/// Stored as a list, in order of creation.
#[derive(Debug, Clone)]
pub(crate) struct Shelf<T> {
    objects: PagedMap<T>,
    /// In lower case.
    by_name: OrdMap<Arc<str>, Place>,
    by_link: OrdMap<(TableId, Place), ()>,
    longest_name: usize,
}

/// What makes one shelf out of another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ShelfChange<T> {
    /// The names that went, by a drop or a rename.
    removed: Vec<String>,
    put: Vec<Arc<T>>,
}

impl<T> ShelfChange<T> {
    pub fn is_empty(&self) -> bool {
        self.removed.is_empty() && self.put.is_empty()
    }
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self {
            objects: PagedMap::default(),
            by_name: OrdMap::new(),
            by_link: OrdMap::new(),
            longest_name: 0,
        }
    }
}

impl<T: Shelved> Shelf<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.objects.values()
    }

    pub fn get(&self, id: Place) -> Option<&T> {
        self.objects.get(id).map(Arc::as_ref)
    }

    /// For changing anything but the name and the links, which takes a [`put`](Self::put).
    pub fn get_mut(&mut self, id: Place) -> Option<&mut T> {
        self.objects.get_mut(id)
    }

    fn place_of(&self, name: &str) -> Option<Place> {
        self.by_name
            .get(name.to_ascii_lowercase().as_str())
            .copied()
    }

    pub fn named(&self, name: &str) -> Option<&T> {
        self.get(self.place_of(name)?)
    }

    /// No name is longer than this, in bytes.
    pub fn longest_name(&self) -> usize {
        self.longest_name
    }

    pub fn linked_to(&self, table: TableId) -> impl Iterator<Item = &T> {
        let mut from = Some(0);
        std::iter::from_fn(move || {
            let (&(link, place), ()) = self.by_link.get_next(&(table, from?))?;
            from = place.checked_add(1);
            self.get(place).filter(|_| link == table)
        })
    }

    /// Replaces the object of the same id or, for a kind that has none, of the same name.
    pub fn put(&mut self, object: impl Into<Arc<T>>) {
        let object = object.into();
        let after_last = || {
            self.objects
                .last_key()
                .map_or(0, |last| last.saturating_add(1))
        };
        let place = object
            .id()
            .or_else(|| self.place_of(object.name()))
            .unwrap_or_else(after_last);
        self.remove(place);
        self.longest_name = self.longest_name.max(object.name().len());
        self.by_name
            .insert(object.name().to_ascii_lowercase().into(), place);
        self.by_link
            .extend(object.links().into_iter().map(|link| ((link, place), ())));
        self.objects.insert(place, object);
    }

    pub fn remove(&mut self, id: Place) {
        if let Some(old) = self.objects.remove(id) {
            self.by_name
                .remove(old.name().to_ascii_lowercase().as_str());
            for link in old.links() {
                self.by_link.remove(&(link, id));
            }
        }
    }

    /// Returns whether there was one.
    pub fn remove_named(&mut self, name: &str) -> bool {
        self.place_of(name)
            .map(|place| self.remove(place))
            .is_some()
    }

    /// Each object that differs, as it was and as it is.
    pub fn differences<'a>(
        &'a self,
        old: &'a Self,
    ) -> impl Iterator<Item = [Option<&'a Arc<T>>; 2]> {
        self.objects.differences(&old.objects).into_iter()
    }

    pub fn change_since(&self, old: &Self) -> ShelfChange<T> {
        let (mut removed, mut put) = (Vec::new(), Vec::new());
        for [old, new] in self.differences(old) {
            let gone = old.filter(|old| new.is_none_or(|new| new.name() != old.name()));
            removed.extend(gone.map(|old| old.name().to_owned()));
            put.extend(new.cloned());
        }
        ShelfChange { removed, put }
    }

    pub fn apply(&mut self, change: ShelfChange<T>) {
        for name in &change.removed {
            self.remove_named(name);
        }
        change.put.into_iter().for_each(|object| self.put(object));
    }
}

impl<T: Shelved> PartialEq for Shelf<T> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<T: Shelved + Serialize> Serialize for Shelf<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de, T: Shelved + Deserialize<'de>> Deserialize<'de> for Shelf<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut shelf = Self::default();
        for object in Vec::<T>::deserialize(deserializer)? {
            let last = shelf.objects.last_key();
            if shelf.named(object.name()).is_some()
                || object.id().is_some_and(|id| Some(id) <= last)
            {
                let name = object.name();
                return Err(de::Error::custom(format!(
                    "{name} is listed twice or out of order"
                )));
            }
            shelf.put(object);
        }
        Ok(shelf)
    }
}

impl Shelved for NodeTable {
    fn name(&self) -> &str {
        &self.name
    }

    fn id(&self) -> Option<Place> {
        Some(self.id.0)
    }
}

impl Shelved for RelTable {
    fn name(&self) -> &str {
        &self.name
    }

    fn id(&self) -> Option<Place> {
        Some(self.id.0)
    }

    fn links(&self) -> Vec<TableId> {
        self.children
            .iter()
            .flat_map(|child| [child.id, child.from, child.to])
            .collect()
    }
}

impl Shelved for Sequence {
    fn name(&self) -> &str {
        &self.name
    }

    fn id(&self) -> Option<Place> {
        Some(self.id.0)
    }

    fn links(&self) -> Vec<TableId> {
        Vec::from_iter(self.owner)
    }
}

impl Shelved for View {
    fn name(&self) -> &str {
        &self.name
    }

    fn id(&self) -> Option<Place> {
        Some(self.id.0)
    }
}

impl Shelved for Macro {
    fn name(&self) -> &str {
        &self.name
    }
}

impl Shelved for NamedType {
    fn name(&self) -> &str {
        &self.name
    }
}
