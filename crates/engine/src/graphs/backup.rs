//! `BACKUP TO`: every graph, graph type and role as of one moment, in a data directory of its own.

use std::path::Path;

use pergola_storage::{Snapshot, Store};
use pergola_types::{Interrupt, Notice, Result};

use super::Graphs;
use super::directory::DataDirectory;
use super::listing::Listing;
use crate::{Connection, Outcome};

impl Connection {
    pub(crate) fn back_up(&mut self, folder: &str) -> Result<Outcome> {
        let path = self.file_roots()?.permitted(folder)?;
        let graphs = self.database.graphs.back_up(&path, &self.interrupt)?;
        let plural = if graphs == 1 { "" } else { "s" };
        let message = format!("Backed up {graphs} graph{plural} to {}.", path.display());
        self.notices.push(Notice::new(message));
        Outcome::done("BACKUP")
    }
}

impl Graphs {
    /// Returns the number of graphs.
    fn back_up(&self, path: &Path, interrupt: &Interrupt) -> Result<usize> {
        let backup = DataDirectory::begin_backup(path)?;
        let still = self.hold_still();
        let registry = self.published();
        let stores = Vec::from_iter(registry.graphs.iter().map(|graph| graph.store()));
        let snapshots = Store::snapshots(&stores);
        let listing = self.listing(&registry);
        drop(still);

        let written = write(&backup, &listing, snapshots, interrupt);
        written.inspect_err(|_| backup.abandon_backup())?;
        Ok(listing.graphs.len())
    }
}

/// `snapshots` are those of the listed graphs, in order.
fn write(
    backup: &DataDirectory,
    listing: &Listing,
    snapshots: Vec<Snapshot>,
    interrupt: &Interrupt,
) -> Result<()> {
    backup.make_room_for_graphs()?;
    for (graph, snapshot) in listing.graphs.iter().zip(snapshots) {
        interrupt.check()?;
        snapshot.back_up(backup.graph(graph.id).path, interrupt)?;
    }
    backup.finish_backup(listing)
}
