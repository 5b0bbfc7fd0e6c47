//! Whether a MERGE can match for many rows before it writes for any.

use super::effects::Column;
use super::{Assignment, Merge};
use crate::Expr;

impl Merge {
    /// True if all that a row's writes change for later rows' matching is that those which want the
    /// same find what it created.
    pub(super) fn takes_batches(&self) -> bool {
        self.condition.is_none()
            && self.creation_is_one_match()
            && !self.sets_what_it_matches_on()
            && !self.shares_a_sequence()
    }

    /// A new rel can otherwise stand for another rel of the pattern, or complete a match with older
    /// ones. That is ruled out if no two are of one table, and new nodes hold all parts together.
    fn creation_is_one_match(&self) -> bool {
        let rels = &self.pattern.rels;
        let mut children: Vec<_> = rels.iter().flat_map(|rel| &rel.children).collect();
        children.sort_unstable();
        if !children.is_sorted_by(|a, b| a < b) {
            return false;
        }
        let nodes = self.pattern.nodes.len();
        let mut links = Vec::new();
        for (part, rel) in (nodes..).zip(rels) {
            for end in [rel.from, rel.to] {
                links.extend([(part, end), (end, part)]);
            }
        }
        let mut apart = Vec::from_iter((0..self.parts.len()).filter(|part| !self.is_given(*part)));
        let mut reached = Vec::from_iter(apart.pop());
        while let Some(part) = reached.pop() {
            reached.extend(apart.extract_if(.., |other| links.contains(&(part, *other))));
        }
        // A given node at no rel is not among what tells two rows' creations apart.
        let is_loose = |node| self.is_given(node) && links.iter().all(|(part, _)| *part != node);
        apart.is_empty() && !(0..nodes).any(is_loose)
    }

    fn sets_what_it_matches_on(&self) -> bool {
        let written = Assignment::columns_of(self.assignments());
        let changes_compared = |assignment: &Assignment| {
            (assignment.writes()).any(|(column, value)| {
                self.is_compared(column) && !self.has_already(&assignment.target, column, value)
            })
        };
        (self.values().chain(self.create.values())).any(|value| value.reads_any(&written))
            || self.assignments().any(changes_compared)
    }

    fn is_compared(&self, (table, column): Column) -> bool {
        (self.pattern.parts())
            .any(|(tables, columns)| tables.contains(&table) && columns.contains(&column))
    }

    /// As in `MERGE (n {name: row.name}) ON CREATE SET n += row`.
    fn has_already(&self, target: &Expr, (_, column): Column, value: &Expr) -> bool {
        (self.parts.iter().zip(self.pattern.parts())).any(|(part, (_, columns))| {
            let mut wanted = columns.iter().zip(&part.values);
            target.as_variable() == Some(&part.variable)
                && wanted.any(|(compared, (_, wanted))| *compared == column && wanted == value)
        })
    }

    fn shares_a_sequence(&self) -> bool {
        let assigned = self.assignments().flat_map(Assignment::expressions);
        let assigned: Vec<_> = assigned.flat_map(Expr::sequence_uses).collect();
        let mut created = self.create.values().flat_map(Expr::sequence_uses);
        self.values().any(|value| !value.sequence_uses().is_empty())
            || created.any(|used| assigned.iter().any(|other| other.name == used.name))
    }
}
