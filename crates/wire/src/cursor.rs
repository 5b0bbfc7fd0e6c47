//! Portals and cursors have one set of names, as in PostgreSQL: `FETCH`, `MOVE` and `CLOSE` work on a
//! portal, and Describe, Execute and Close on a cursor.

use pergola_engine::{
    Commit, Connection, CursorUse, Outcome, PortalStart, Statement, TransactionStatus,
};
use pergola_pgcodec::Format;
use pergola_types::{Result, bail};

use crate::peer::Peer;
use crate::portal::{Portal, RowStream, State};
use crate::request::Formats;
use crate::session::Session;

impl Session<'_> {
    /// Runs a statement, which may name a portal as its cursor.
    pub fn call_statement(
        &mut self,
        statement: &Statement,
        run: impl FnOnce(&mut Connection, &mut Peer) -> Result<Outcome>,
    ) -> Result<Outcome> {
        match self.cursor_use(statement) {
            Some(CursorUse::Read(name)) => self.share_portal(name)?,
            Some(CursorUse::Close(name)) if self.peer.portals.contains_key(name) => {
                self.close_portal(name);
                return Ok(Outcome::Done("CLOSE CURSOR".to_owned()));
            }
            Some(CursorUse::CloseAll) => self.close_portals(),
            _ => {}
        }
        self.call(run)
    }

    /// `None` in a failed transaction, where the engine refuses the statement.
    fn cursor_use<'a>(&self, statement: &'a Statement) -> Option<CursorUse<'a>> {
        let has_failed = self.connection.transaction_status() == TransactionStatus::Failed;
        statement.cursor_use().filter(|_| !has_failed)
    }

    /// Makes a cursor of the rows that a portal has left. Both then read from the cursor.
    fn share_portal(&mut self, name: &str) -> Result<()> {
        let Some(portal) = self.peer.portals.get_mut(name) else {
            return Ok(());
        };
        let Some(columns) = portal.state.columns().cloned() else {
            bail!(
                ObjectNotInPrerequisiteState,
                "portal \"{name}\" returns no rows"
            );
        };
        let start = portal.start.hand_over();
        let state = match std::mem::replace(&mut portal.state, State::Spent) {
            State::Bound(prepared, values) => match self.call(|connection, peer| {
                connection.execute_portal(start, &prepared, values, Commit::AtSync, peer)
            })? {
                Outcome::Rows(rows) => State::Streaming(RowStream::new(rows)),
                Outcome::Done(_) => return Ok(()),
            },
            state => state,
        };
        if let State::Streaming(stream) = state {
            stream.into_cursor(name, &mut self.connection)?;
        }
        if let Some(portal) = self.peer.portals.get_mut(name) {
            portal.state = State::Cursor(columns);
        }
        Ok(())
    }

    /// What a cursor from `DECLARE` is to the protocol.
    pub fn portal_of_cursor(&self, name: &str) -> Option<Portal> {
        let (columns, is_binary) = self.connection.describe_cursor(name)?;
        Some(Portal {
            text: "".into(),
            start: PortalStart::default(),
            told: None,
            formats: match is_binary {
                true => Formats::all(Format::Binary),
                false => Formats::default(),
            },
            state: State::Cursor(columns),
        })
    }

    pub fn close_portal(&mut self, name: &str) {
        self.peer.portals.remove(name);
        self.connection.close_cursor(name);
    }

    pub fn close_portals(&mut self) {
        self.close_portals_if(|_| true);
    }

    /// Those whose transaction or savepoint is over.
    pub fn close_ended_portals(&mut self) {
        if let Some(has_ended) = self.connection.take_ended_portals() {
            self.close_portals_if(has_ended);
        }
    }

    fn close_portals_if(&mut self, has_ended: impl Fn(&PortalStart) -> bool) {
        let portals = &mut self.peer.portals;
        for (name, portal) in portals.extract_if(|_, portal| has_ended(&portal.start)) {
            if let State::Cursor(_) = portal.state {
                self.connection.close_cursor(&name);
            }
        }
    }
}
