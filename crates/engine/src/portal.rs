//! What the protocol's portals need of a transaction: a portal reads the graph as it was when it was
//! bound, and ends with the transaction or savepoint in which it was bound.

use pergola_catalog::GraphId;
use pergola_cypher::ast;
use pergola_storage::Snapshot;
use pergola_types::{Result, Value};

use crate::{Client, Commit, Connection, Outcome, Prepared, Statement};

/// The moment at which a portal was bound. The default is that of one which is older than every
/// savepoint.
#[derive(Debug, Default)]
pub struct PortalStart {
    number: u64,
    view: Option<(GraphId, Snapshot)>,
}

impl PortalStart {
    /// For running the portal, after which it has no need of its snapshot.
    pub fn hand_over(&mut self) -> Self {
        Self {
            number: self.number,
            view: self.view.take(),
        }
    }
}

impl Connection {
    /// `may_wait` says that other statements may run before the portal does.
    pub fn start_portal(
        &mut self,
        prepared: Option<&Prepared>,
        may_wait: bool,
    ) -> Result<PortalStart> {
        let mut view = None;
        if let Some(prepared) = prepared {
            self.check_not_failed(prepared.statement())?;
            if may_wait && prepared.columns().is_some() {
                view = self.view_for(prepared.statement())?;
            }
        }
        let number = self.cursors.next_number();
        Ok(PortalStart { number, view })
    }

    fn view_for(&mut self, statement: &Statement) -> Result<Option<(GraphId, Snapshot)>> {
        use ast::Statement::{Query, Sql, Use};
        match (statement.tree(), statement.inner()) {
            (Query(_) | Sql(_), _) => Ok(Some((self.session.graph.id, self.snapshot()?))),
            (Use { graph, .. }, Some(inner)) => self.in_graph(graph, |this| this.view_for(inner)),
            _ => Ok(None),
        }
    }

    /// As [`execute`](Self::execute). A statement that writes sees the graph as it is now.
    pub fn execute_portal(
        &mut self,
        start: PortalStart,
        prepared: &Prepared,
        values: Vec<Value>,
        commit: Commit,
        client: &mut dyn Client,
    ) -> Result<Outcome> {
        self.bound_view = start.view;
        let outcome = self.execute(prepared, values, commit, client);
        self.bound_view = None;
        outcome
    }

    /// If a commit or a rollback has ended portals since the last call, a test for those.
    pub fn take_ended_portals(&mut self) -> Option<impl Fn(&PortalStart) -> bool + use<>> {
        let left = self.cursors.take_portals_left()?;
        Some(move |start: &PortalStart| start.number > left)
    }
}
