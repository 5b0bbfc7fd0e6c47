//! The operations that transactions are made of.

use std::sync::Arc;

use pergola_catalog::{Need, Privileges};
use pergola_types::{ColumnId, InternalId, SequenceId, TableId};
use serde::{Deserialize, Serialize};

use crate::RelRef;
use crate::counters::Schema;
use crate::delta::Values;
use crate::file::DataFile;
use crate::node::KeyLayer;
use crate::rel::Run;
use crate::segments::Layout;

pub(crate) enum Op {
    Change(Change),
    /// Replaces the catalog, and drops the data of whatever the new one lacks.
    Schema(Arc<Schema>),
    LoadNodes {
        table: TableId,
        layer: Arc<KeyLayer>,
    },
    LoadRels {
        child: TableId,
        forward: Vec<Arc<Run>>,
        backward: Vec<Arc<Run>>,
        id_limit: u64,
    },
}

/// Every node or rel that an update or a delete names is live, and a delete names none twice.
///
/// The log holds these as they are: add variants at the end, and change none.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Change {
    InsertNodes {
        table: TableId,
        rows: Vec<u32>,
        key: ColumnId,
        values: Arc<Values>,
    },
    UpdateNodes {
        table: TableId,
        rows: Vec<u32>,
        values: Arc<Values>,
    },
    DeleteNodes {
        table: TableId,
        rows: Vec<u32>,
    },
    InsertRels {
        child: TableId,
        rels: Vec<RelRef>,
        values: Arc<Values>,
    },
    UpdateRels {
        child: TableId,
        rels: Vec<RelRef>,
        values: Arc<Values>,
    },
    DeleteRels {
        child: TableId,
        rels: Vec<RelRef>,
    },
    AdvanceSequence {
        sequence: SequenceId,
        drawn: u64,
    },
}

impl Change {
    /// Whether its numbers are in range, and it has one value in each column for each row.
    pub fn is_well_formed(&self, layout: Layout) -> bool {
        use Change::*;
        let (rows, rels, values): (&[u32], &[RelRef], _) = match self {
            InsertNodes { rows, values, .. } | UpdateNodes { rows, values, .. } => {
                (rows, &[], &*values.0)
            }
            InsertRels { rels, values, .. } | UpdateRels { rels, values, .. } => {
                (&[], rels, &*values.0)
            }
            DeleteNodes { rows, .. } => (rows, &[], &[][..]),
            DeleteRels { rels, .. } => (&[], rels, &[][..]),
            AdvanceSequence { .. } => return true,
        };
        let ends = rels.iter().flat_map(|rel| [rel.from, rel.to]);
        (ends.chain(rows.iter().copied())).all(|row| row < layout.row_limit())
            && rels.iter().all(|rel| rel.id < InternalId::MAX_OFFSET)
            && (values.iter()).all(|(_, column)| column.len() == rows.len() + rels.len())
    }
}

impl Op {
    /// The node table or child table whose rows it writes.
    pub fn table(&self) -> Option<TableId> {
        use Change::*;
        match self {
            Self::Change(
                InsertNodes { table, .. } | UpdateNodes { table, .. } | DeleteNodes { table, .. },
            )
            | Self::LoadNodes { table, .. } => Some(*table),
            Self::Change(
                InsertRels { child, .. } | UpdateRels { child, .. } | DeleteRels { child, .. },
            )
            | Self::LoadRels { child, .. } => Some(*child),
            Self::Change(AdvanceSequence { .. }) | Self::Schema(_) => None,
        }
    }

    /// What a role needs to do it. Changing the schema is a matter of ownership, not of grants.
    pub fn need(&self) -> Option<Need> {
        use Change::*;
        let privileges = match self {
            Self::Change(InsertNodes { .. } | InsertRels { .. })
            | Self::LoadNodes { .. }
            | Self::LoadRels { .. } => Privileges::INSERT,
            Self::Change(UpdateNodes { .. } | UpdateRels { .. }) => Privileges::UPDATE,
            Self::Change(DeleteNodes { .. } | DeleteRels { .. }) => Privileges::DELETE,
            Self::Change(AdvanceSequence { .. }) | Self::Schema(_) => return None,
        };
        Some(Need::new(self.table()?, privileges))
    }

    /// The row numbers or rel ids of what it updates or deletes.
    pub fn overwritten(&self) -> impl Iterator<Item = u64> {
        use Change::*;
        let (rows, rels): (&[u32], &[RelRef]) = match self {
            Self::Change(UpdateNodes { rows, .. } | DeleteNodes { rows, .. }) => (rows, &[]),
            Self::Change(UpdateRels { rels, .. } | DeleteRels { rels, .. }) => (&[], rels),
            _ => (&[], &[]),
        };
        let rows = rows.iter().map(|row| u64::from(*row));
        rows.chain(rels.iter().map(|rel| rel.id))
    }

    /// Appends the rows of the nodes to which it gives values.
    pub fn add_written_nodes(&self, out: &mut Vec<u32>) {
        match self {
            Self::Change(Change::InsertNodes { rows, .. } | Change::UpdateNodes { rows, .. }) => {
                out.extend(rows);
            }
            Self::LoadNodes { layer, .. } => {
                out.extend(layer.files.iter().flat_map(|file| file.rows.to_vec()));
            }
            _ => {}
        }
    }

    /// About how much memory it takes, with what it adds to the deltas.
    pub fn bytes(&self) -> usize {
        use Change::*;
        const PER_OP: usize = 256;
        const PER_ROW: usize = 128;
        let (rows, values) = match self {
            Self::Change(InsertNodes { rows, values, .. } | UpdateNodes { rows, values, .. }) => {
                (rows.len(), values.bytes())
            }
            Self::Change(InsertRels { rels, values, .. } | UpdateRels { rels, values, .. }) => {
                (rels.len(), values.bytes())
            }
            Self::Change(DeleteRels { rels, .. }) => (rels.len(), 0),
            Self::Change(DeleteNodes { rows, .. }) => (rows.len() / 4, 0),
            _ => (0, 0),
        };
        PER_OP + rows * PER_ROW + values
    }

    pub fn files(&self) -> Vec<Arc<DataFile>> {
        match self {
            Self::LoadNodes { layer, .. } => {
                (layer.files.iter().map(|file| file.data.clone())).collect()
            }
            Self::LoadRels {
                forward, backward, ..
            } => (forward.iter().chain(backward))
                .flat_map(|run| [run.offsets.clone(), run.rels.clone()])
                .collect(),
            Self::Change(_) | Self::Schema(_) => Vec::new(),
        }
    }
}
