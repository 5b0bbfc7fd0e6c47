//! `BACKUP TO`: every graph, graph type and role as of one moment, in a data directory of its own.

use std::path::Path;
use std::sync::atomic::Ordering;

use pergola_storage::{Snapshot, Store};
use pergola_types::{Interrupt, Notice, Result};

use super::Graphs;
use super::directory::{Directory, Listing};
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
        let backup = Directory::begin_backup(path)?;
        let still = self.hold_still();
        let registry = self.published();
        let graphs = || registry.graphs.iter();
        let pins = Vec::from_iter(graphs().map(|graph| graph.backups.read()));
        let snapshots = Store::snapshots(&Vec::from_iter(graphs().map(|graph| graph.store())));
        let listing = self.listing(&registry);
        drop(still);

        let written = write(&backup, &listing, snapshots, interrupt);
        drop(pins);
        let dropped = graphs().filter(|graph| graph.is_dropped.load(Ordering::SeqCst));
        dropped.for_each(|graph| graph.destroy());
        written.inspect_err(|_| backup.abandon_backup())?;
        Ok(listing.graphs.len())
    }
}

/// `snapshots` are those of the listed graphs, in order.
fn write(
    backup: &Directory,
    listing: &Listing,
    snapshots: Vec<Snapshot>,
    interrupt: &Interrupt,
) -> Result<()> {
    for (graph, snapshot) in listing.graphs.iter().zip(snapshots) {
        interrupt.check()?;
        snapshot.back_up(backup.graph_path(graph.id), interrupt)?;
    }
    backup.finish_backup(listing)
}
