//! Checking a whole graph against its checksums and against itself.

mod nodes;
mod rels;

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::ArrayRef;
use pergola_catalog::Column;
use pergola_types::{Error, LogicalType, Result, TableId, error};

use crate::delta::PropertyDelta;
use crate::directory::{Directory, damaged};
use crate::file::{DataFile, Files, Part};
use crate::log::Tail;
use crate::manifest::{HIGHEST_NUMBER, Manifest};
use crate::recovery::{self, Found};
use crate::{Snapshot, StoreOptions};

/// What [`verify`] read, and what it found wrong.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Verified {
    pub files: u64,
    pub bytes: u64,
    pub nodes: u64,
    pub rels: u64,
    /// One error for each damaged file, and for each inconsistent table whose files are whole.
    pub damage: Vec<Error>,
}

/// Reads all of the store in `directory` as opening it would find it, and changes nothing there.
/// The caller keeps writers out.
pub fn verify(directory: impl AsRef<Path>, options: &StoreOptions) -> Verified {
    let root = Directory::existing(&options.file_system, directory.as_ref());
    let read = recovery::read(&root, options).and_then(|(found, tail)| {
        check_room_to_count(&found, &tail, &root)?;
        Ok(Snapshot::new(&found.files, found.state.into()))
    });
    match read {
        Ok(graph) => graph.verify(),
        Err(error) => Verified {
            damage: vec![error],
            ..Verified::default()
        },
    }
}

/// No store counts half way to the highest number, and one that was near it would soon write a
/// manifest that does not open.
fn check_room_to_count(found: &Found, tail: &Tail, root: &Directory) -> Result<()> {
    let named = (found.named.iter()).filter_map(|file| Files::number_of(&file.info.name));
    let next_file = found.files.next_number.load(Relaxed);
    let mut numbers = named.chain([next_file, found.first_log, tail.next_frame]);
    match numbers.all(|number| number < HIGHEST_NUMBER / 2) {
        true => Ok(()),
        false => Err(damaged(
            &root.path_of(Manifest::NAME),
            "its numbers are about to run out",
        )),
    }
}

impl Snapshot {
    pub(crate) fn verify(&self) -> Verified {
        let mut verified = Verified::default();
        let mut has_damaged_file = Vec::new();
        for table in self.state.tables() {
            for file in self.state.files_of(table) {
                if let Err(error) = file.chunks().try_for_each(|chunk| chunk.map(drop)) {
                    verified.damage.push(error);
                    has_damaged_file.push(table);
                }
                verified.files += 1;
                verified.bytes += file.info.bytes;
            }
        }
        if let Some(flaw) = self.catalog_flaw() {
            let place = self.files.root().display();
            let error = error!(
                DataCorrupted,
                "the catalog in \"{place}\" is damaged: {flaw}"
            );
            verified.damage.push(error);
            return verified;
        }
        let mut count = |table, verify: fn(&Self, TableId) -> Result<u64>| {
            if has_damaged_file.contains(&table) {
                return 0;
            }
            verify(self, table).unwrap_or_else(|error| {
                verified.damage.push(error);
                0
            })
        };
        let (tables, children) = (self.catalog().node_tables(), self.catalog().children());
        verified.nodes = tables.map(|table| count(table.id, nodes::verify)).sum();
        verified.rels = (children.map(|(_, child)| count(child.id, rels::verify))).sum();
        verified
    }

    fn catalog_flaw(&self) -> Option<String> {
        let (catalog, state) = (self.catalog(), &self.state);
        let nodes = (state.nodes.keys()).filter(|table| catalog.node_table(**table).is_none());
        let rels = (state.rels.keys()).filter(|child| catalog.child(**child).is_none());
        let lost = nodes.chain(rels).next();
        (catalog.flaw()).or(lost.map(|id| format!("it lacks table {id}, which has rows")))
    }

    /// `Ok` if `is_sound`, and otherwise an error that says `how` the table is not.
    fn ensure(&self, table: TableId, is_sound: bool, how: &str) -> Result<()> {
        if is_sound {
            return Ok(());
        }
        let catalog = self.catalog();
        let name = catalog.entry(table).map(|entry| catalog.name_of(entry));
        let (name, place) = (name.unwrap_or_default(), self.files.root().display());
        Err(error!(
            DataCorrupted,
            "table {name} in \"{place}\" is damaged: {how}"
        ))
    }

    /// `limit` is above the row number or rel id of everything that the table ever held.
    fn verify_delta<K: Ord + Copy>(
        &self,
        table: TableId,
        columns: &[Column],
        delta: &PropertyDelta<K>,
        limit: K,
    ) -> Result<()> {
        for column in columns {
            let updated = delta.updated.get(&column.id).into_iter().flatten();
            for (key, cell) in delta.inserted.iter().chain(updated) {
                let is_sound = *key < limit && cell.value(column).fits(&column.ty);
                self.ensure(table, is_sound, "the log has a value that does not suit it")?;
            }
        }
        Ok(())
    }
}

/// A column from the disk, whatever is cached, which must have `rows` rows.
fn decode(file: &DataFile, part: Part, ty: &LogicalType, rows: u64) -> Result<ArrayRef> {
    let array = file.decode(part, ty)?;
    match array.len() as u64 == rows {
        true => Ok(array),
        false => Err(damaged(&file.path(), format!("it should have {rows} rows"))),
    }
}
