//! Verifying a data directory that no server has open.

use std::path::Path;

use pergola_storage::{StoreOptions, Verified, verify};
use pergola_types::Result;

use super::directory::DataDirectory;
use crate::Database;

impl Database {
    /// Reads all of a data directory and changes nothing in it. Gives each graph's name with what
    /// was found, one graph at a time. No server can open the directory until the result is dropped.
    pub fn check(data: &Path) -> Result<impl Iterator<Item = (String, Verified)>> {
        let (directory, listing) = DataDirectory::inspect(data)?;
        Ok(listing.graphs.into_iter().map(move |graph| {
            let verified = verify(directory.graph(graph.id).path, &StoreOptions::default());
            (graph.name, verified)
        }))
    }
}
