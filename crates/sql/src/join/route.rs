//! The order in which a walk reaches a block's rows.

use std::collections::HashMap;
use std::sync::Arc;

use pergola_types::Direction;

use super::Estimate;
use super::block::{Node, Probe, Rel, Term};
use super::condition::{Bound, Keys};
use super::frame::Register;

pub struct Route {
    pub moves: Vec<Move>,
    pub homes: Homes,
    pub estimate: Estimate,
}

#[derive(Clone)]
pub enum Move {
    /// This and `Seed` come before any other move that adds rows.
    Scan(Arc<Node>, Vec<Bound>),
    /// The nodes with any of some keys.
    Seed(Arc<Node>, Keys),
    /// For each row, the nodes with any of its keys.
    Lookup(Arc<Node>, Vec<Arc<Term>>),
    Expand(Arc<Rel>, Direction),
    /// As `Expand`, to a node that the rows already have.
    Connect(Arc<Rel>, Direction),
    Filter(Arc<Term>),
    /// A filter that reads one node, which many rows share.
    NodeFilter(Arc<Term>, Arc<Node>),
    Same([Arc<Node>; 2]),
    Probe(Arc<Probe>, Vec<Move>),
}

/// The registers that have been filled. A node that is the same as an earlier one is read from that
/// one's register.
#[derive(Clone, Default)]
pub struct Homes(HashMap<Register, Register>);

impl Homes {
    pub fn has(&self, register: Register) -> bool {
        self.0.contains_key(&register)
    }

    pub fn of(&self, register: Register) -> Register {
        self.0.get(&register).copied().unwrap_or(register)
    }

    pub fn fill(&mut self, register: Register) {
        self.0.insert(register, register);
    }

    pub fn share(&mut self, register: Register, earlier: Register) {
        self.0.insert(register, self.of(earlier));
    }
}
