//! A graph as it was at one moment.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use pergola_catalog::{Catalog, Need, Privileges, Rights, Sequence};
use pergola_types::{Error, Result, SequenceId, TableId, bail};

use crate::counters::{Counted, Draws, sequence_value, values_up_to};
use crate::file::Files;
use crate::state::State;
use crate::{NodeReader, RelReader};

/// It never changes and never waits for a writer. Its files stay on disk for as long as it, or a
/// reader made from it, lives.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) files: Arc<Files>,
    pub(crate) state: Arc<State>,
    /// Those of the transaction that it came from, if any.
    pub(crate) draws: Option<Arc<Mutex<Draws>>>,
    /// `None` for a role that may do anything in the graph.
    pub(crate) rights: Option<Arc<Rights>>,
}

impl Snapshot {
    pub(crate) fn new(files: &Arc<Files>, state: Arc<State>) -> Self {
        Self {
            files: files.clone(),
            state,
            draws: None,
            rights: None,
        }
    }

    /// The same graph, for a role with these rights.
    pub fn limited_to(self, rights: Option<Arc<Rights>>) -> Self {
        Self { rights, ..self }
    }

    /// `None` if there is no limit.
    pub fn rights(&self) -> Option<&Rights> {
        self.rights.as_deref()
    }

    /// Refuses a statement before it reads anything. Readers do not ask again, because a role's
    /// statement also reads on the server's behalf, as in looking up the ends of a new rel.
    pub fn authorize(&self, needs: &[Need]) -> Result<()> {
        self.rights()
            .map_or(Ok(()), |rights| rights.check(self.catalog(), needs))
    }

    /// The same `Arc` until the catalog changes.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.state.schema.catalog
    }

    pub fn nodes(&self, table: TableId) -> Result<NodeReader> {
        let reader = NodeReader {
            files: self.files.clone(),
            catalog: self.catalog().clone(),
            table,
            data: self.state.nodes.get(&table).cloned().unwrap_or_default(),
        };
        reader.definition()?;
        Ok(reader)
    }

    pub fn rels(&self, child: TableId) -> Result<RelReader> {
        let Some((table, definition)) = self.catalog().child(child) else {
            return Err(Error::internal(format!("no child table {child}")));
        };
        Ok(RelReader {
            files: self.files.clone(),
            catalog: self.catalog().clone(),
            table: table.id,
            child: *definition,
            data: self.state.rels.get(&child).cloned().unwrap_or_default(),
        })
    }

    /// The size of the files of a node table, rel table or child. What only the log holds is not
    /// counted.
    pub fn stored_bytes(&self, table: TableId) -> u64 {
        let children = self.catalog().rel_table(table).map(|rels| &rels.children);
        let children = children.into_iter().flatten().map(|child| child.id);
        let files = children
            .chain([table])
            .flat_map(|id| self.state.files_of(id));
        files.map(|file| file.info.bytes).sum()
    }

    /// Advances a sequence. The snapshot must be that of an open transaction, whose commit makes the
    /// advance durable.
    pub fn next_values(&self, sequence: SequenceId, count: usize) -> Result<Vec<i64>> {
        let definition = self.permitted_sequence(sequence, Privileges::UPDATE)?;
        let drawn = self.draw(Counted::Values(sequence), count as u64)?;
        Ok(drawn.map(|n| sequence_value(definition, n)).collect())
    }

    /// Skips a sequence's values up to `value`, which a row was given by other means.
    pub fn advance_past(&self, sequence: SequenceId, value: i64) -> Result<()> {
        let (schema, counted) = (&self.state.schema, Counted::Values(sequence));
        let wanted = values_up_to(self.sequence(sequence)?, value);
        let own = (self.draws.as_ref()).and_then(|draws| draws.lock().end(schema, counted));
        let committed = self.state.sequences.get(&sequence).copied();
        if own.max(committed).unwrap_or(0) < wanted {
            // Others may have drawn that far, but could still give it back.
            let drawn = schema.counter(counted).map_or(0, |all| all.load(SeqCst));
            self.draw(counted, wanted.saturating_sub(drawn).max(1))?;
        }
        Ok(())
    }

    /// The last value that this transaction drew, or else the last that any did.
    pub fn current_value(&self, sequence: SequenceId) -> Result<i64> {
        let definition = self.permitted_sequence(sequence, Privileges::SELECT)?;
        let counted = Counted::Values(sequence);
        let own =
            (self.draws.as_ref()).and_then(|draws| draws.lock().end(&self.state.schema, counted));
        let drawn = own.or_else(|| Some(self.state.schema.counter(counted)?.load(SeqCst)));
        match drawn.and_then(|drawn| drawn.checked_sub(1)) {
            Some(last) => Ok(sequence_value(definition, last)),
            None => bail!(
                ObjectNotInPrerequisiteState,
                "currval: sequence \"{}\" is not yet defined. To define the sequence, call nextval first.",
                definition.name
            ),
        }
    }

    fn permitted_sequence(&self, id: SequenceId, wanted: Privileges) -> Result<&Sequence> {
        let sequence = self.sequence(id)?;
        if let Some(rights) = self.rights() {
            rights.check_sequence(self.catalog(), sequence, wanted)?;
        }
        Ok(sequence)
    }

    fn sequence(&self, id: SequenceId) -> Result<&Sequence> {
        let sequence = self.catalog().sequence_by_id(id);
        sequence.ok_or_else(|| Error::internal(format!("no sequence {id}")))
    }

    pub(crate) fn draw(&self, counted: Counted, count: u64) -> Result<Range<u64>> {
        let draws = self.draws.as_ref().map(|draws| draws.lock());
        match draws.filter(|draws| !draws.is_closed) {
            Some(mut draws) => draws.draw(&self.state.schema, self.files.layout, counted, count),
            None => bail!(
                ReadOnlyTransaction,
                "cannot execute nextval() in a read-only transaction"
            ),
        }
    }

    pub(crate) fn give_back(&self, counted: Counted, unused: Range<u64>) {
        if let Some(draws) = &self.draws {
            draws.lock().give_back(counted, unused);
        }
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Snapshot(version {})", self.state.version)
    }
}
