//! Matching a pattern for many rows at once, one part after another.

use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::UInt64Type;
use pergola_types::{Direction, InternalId, Pace, Result, RowId, TableId};

use super::keys::{Keys, Positions};
use super::scan::Scan;
use super::{CHUNK_ROWS, Matches, Pattern, Wanted};
use crate::op::Op;
use crate::{RelRef, Snapshot, Transaction};

/// A search for one row may pass over this many nodes and rels and still count as cheap.
const CHEAP_SEARCH: usize = 32;

/// What it learns in one search speeds up the next, so it serves one transaction, and no rollback
/// may come between its searches.
pub struct Matcher {
    pattern: Arc<Pattern>,
    /// One for each node.
    scans: Vec<Scan>,
    ops_seen: Option<usize>,
    /// The node that a search for one row finds by its values, before it follows any rel.
    lead: Option<usize>,
    /// How many nodes and rels those searches have passed over in vain, since `lead` was chosen.
    wasted: usize,
}

impl Matcher {
    pub fn new(pattern: &Arc<Pattern>) -> Self {
        Self {
            scans: pattern.nodes.iter().map(|_| Scan::default()).collect(),
            pattern: pattern.clone(),
            ops_seen: None,
            lead: None,
            wasted: 0,
        }
    }

    /// For a pattern of one node, which is known to match none but `rows`.
    pub(crate) fn look_only_at(&mut self, rows: Vec<u32>) {
        self.scans[0].among = Some(rows);
    }

    /// The matches in the graph as `transaction` has it now.
    pub fn find(&mut self, transaction: &Transaction, wanted: &Wanted) -> Result<Matches> {
        let ops = transaction.ops();
        for position in self.ops_seen.replace(ops.len()).unwrap_or(ops.len())..ops.len() {
            self.note(&ops[position]);
        }
        self.find_in(&transaction.snapshot(), wanted)
    }

    /// Has to be told of each operation between two searches.
    pub(crate) fn note(&mut self, op: &Op) {
        for (node, scan) in self.pattern.nodes.iter().zip(&mut self.scans) {
            if let Some(index) = scan.index.as_mut().filter(|_| op.table() == node.table) {
                op.add_written_nodes(&mut index.written);
            }
        }
    }

    /// Keys come first, then the rels at the nodes that are known. Only what none of those reach
    /// is scanned for.
    pub(crate) fn find_in(&mut self, graph: &Snapshot, wanted: &Wanted) -> Result<Matches> {
        let pattern = &*self.pattern;
        let mut search = Search::new(graph, pattern, wanted);
        for (part, node) in pattern.nodes.iter().enumerate() {
            if let Some((table, key)) = node.table.zip(node.key_position(graph.catalog())) {
                search.look_up(part, table, key)?;
            }
        }
        let is_one_row = wanted.rows == 1;
        while !search.found.rows.is_empty() {
            let lead = self.lead.filter(|part| is_one_row && !search.has(*part));
            let lead = lead.and_then(|part| Some((part, pattern.nodes[part].table?)));
            if let (None, Some((rel, direction))) = (lead, search.next_rel()) {
                search.follow(rel, direction)?;
            } else if let Some((part, table)) = lead.or_else(|| search.next_node()) {
                let rows = &search.found.rows;
                let found = self.scans[part].find(
                    &graph.nodes(table)?,
                    &pattern.nodes[part].columns,
                    &wanted.values(part, rows)?,
                    rows.len(),
                )?;
                search.visited += found.len();
                search.add_nodes(part, table, &found);
            } else {
                break;
            }
        }
        let needed = search.found.rows.len() * wanted.parts.len();
        let (wasted, matches) = (search.visited.saturating_sub(needed), search.found.sorted());
        if is_one_row && wasted > CHEAP_SEARCH {
            self.wasted += wasted;
            self.change_lead_if_due(graph)?;
        }
        Ok(matches)
    }

    /// Rows that come one at a time can each list the same hub's rels. Once that has cost as much
    /// as an index would, the searches start from the next node that has values to be found by.
    fn change_lead_if_due(&mut self, graph: &Snapshot) -> Result<()> {
        let parts = self.pattern.nodes.iter().enumerate();
        let mut later = parts.skip(self.lead.map_or(0, |lead| lead + 1));
        let next = later.find(|(_, node)| {
            !node.columns.is_empty() && node.key_position(graph.catalog()).is_none()
        });
        let Some((part, table)) = next.and_then(|(part, node)| Some((part, node.table?))) else {
            if self.lead.take().is_some() {
                self.wasted = 0;
            }
            return Ok(());
        };
        let nodes = graph.nodes(table)?;
        if self.wasted > nodes.count() as usize {
            self.lead = self.scans[part].ask_for_index(&nodes).then_some(part);
            self.wasted = 0;
        }
        Ok(())
    }
}

impl Matches {
    /// A part that has not been found yet stays empty.
    fn pick(&mut self, picks: impl Iterator<Item = u32> + Clone) {
        self.rows = picks.clone().map(|at| self.rows[at as usize]).collect();
        for ids in self.parts.iter_mut().filter(|ids| !ids.is_empty()) {
            *ids = picks.clone().map(|at| ids[at as usize]).collect();
        }
    }

    fn sorted(mut self) -> Self {
        if !self.rows.is_sorted_by(|a, b| a < b) {
            let ids = |at: u32| self.parts.iter().map(move |ids| ids[at as usize]);
            let mut order = Vec::from_iter(0..self.rows.len() as u32);
            order.sort_unstable_by(|&a, &b| {
                let by_row = self.rows[a as usize].cmp(&self.rows[b as usize]);
                by_row.then_with(|| ids(a).cmp(ids(b)))
            });
            self.pick(order.iter().copied());
        }
        self
    }
}

struct Search<'a> {
    graph: &'a Snapshot,
    pattern: &'a Pattern,
    wanted: &'a Wanted,
    /// The matches of the parts so far.
    found: Matches,
    /// How many nodes it has found by their values, and how many rels it has listed.
    visited: usize,
}

impl<'a> Search<'a> {
    fn new(graph: &'a Snapshot, pattern: &'a Pattern, wanted: &'a Wanted) -> Self {
        let given = |part: usize| {
            let node = pattern.nodes.get(part).filter(|node| node.table.is_none());
            node.map(|_| wanted.parts[part][0].as_primitive::<UInt64Type>())
        };
        let mut rows = Vec::from_iter(0..wanted.rows as u32);
        for ids in (0..pattern.nodes.len()).filter_map(given) {
            rows.retain(|&row| ids.is_valid(row as usize));
        }
        let ids = |part| match given(part) {
            Some(ids) => (rows.iter().map(|&row| InternalId(ids.value(row as usize)))).collect(),
            None => Vec::new(),
        };
        let parts = (0..wanted.parts.len()).map(ids).collect();
        Self {
            graph,
            pattern,
            wanted,
            found: Matches { rows, parts },
            visited: 0,
        }
    }

    fn has(&self, part: usize) -> bool {
        !self.found.parts[part].is_empty()
    }

    /// A rel with both ends known if there is one, and the direction that leaves a known end.
    fn next_rel(&self) -> Option<(usize, Direction)> {
        let open = (self.pattern.rels.iter().enumerate())
            .filter(|(index, _)| !self.has(self.pattern.nodes.len() + index));
        let known = open.map(|(index, rel)| (index, [rel.from, rel.to].map(|end| self.has(end))));
        match known.max_by_key(|(_, [from, to])| (*from && *to, *from || *to))? {
            (index, [true, _]) => Some((index, Direction::Forward)),
            (index, [_, true]) => Some((index, Direction::Backward)),
            _ => None,
        }
    }

    /// Of the nodes with a value to compare, the one in the smallest table.
    fn next_node(&self) -> Option<(usize, TableId)> {
        let open = (self.pattern.nodes.iter().enumerate()).filter(|(part, _)| !self.has(*part));
        open.filter_map(|(part, node)| Some((part, node.table?)))
            .min_by_key(|&(part, table)| {
                let count = self.graph.nodes(table).map_or(0, |nodes| nodes.count());
                (self.pattern.nodes[part].columns.is_empty(), count)
            })
    }

    /// Takes each of the matches so far that goes on, with the row of the node that it goes on to.
    fn add_nodes(&mut self, part: usize, table: TableId, pairs: &[(u32, u32)]) {
        self.found.pick(pairs.iter().map(|(at, _)| *at));
        let id = |&(_, row): &(u32, u32)| InternalId::node(table, RowId(row));
        self.found.parts[part] = pairs.iter().map(id).collect();
    }

    fn look_up(&mut self, part: usize, table: TableId, key: usize) -> Result<()> {
        let nodes = self.graph.nodes(table)?;
        let mut values = self.wanted.values(part, &self.found.rows)?;
        let mut others = self.pattern.nodes[part].columns.clone();
        others.remove(key);
        let mut pairs = Vec::from_iter((0..).zip(nodes.find_all(&values.remove(key))?));
        pairs.retain(|(_, row)| nodes.is_live(*row));
        if !others.is_empty() && !pairs.is_empty() {
            let rows = Vec::from_iter(pairs.iter().map(|(_, row)| *row));
            let stored = Keys::fetched(&others, |column| nodes.fetch(column, &rows))?;
            let (wanted, mut stored) = (Keys::new(&values)?, (0..).map(|at| stored.get(at)));
            pairs.retain(|(at, _)| stored.next() == Some(wanted.get(*at as usize)));
        }
        self.add_nodes(part, table, &pairs);
        Ok(())
    }

    /// Reads the rels of each node once, however many rows have that node, and joins by hash.
    fn follow(&mut self, index: usize, direction: Direction) -> Result<()> {
        let (rel, part) = (&self.pattern.rels[index], self.pattern.nodes.len() + index);
        let (near, far) = match direction {
            Direction::Forward => (rel.from, rel.to),
            Direction::Backward => (rel.to, rel.from),
        };
        let (found, far_node) = (&self.found, &self.pattern.nodes[far]);
        let (far_columns, far_values) = match self.has(far) {
            true => (&[][..], Vec::new()),
            false => (&far_node.columns[..], self.wanted.values(far, &found.rows)?),
        };
        let rel_keys = Keys::new(&self.wanted.values(part, &found.rows)?)?;
        let far_keys = Keys::new(&far_values)?;
        let ends_at = |at: usize| (found.parts[near][at], found.parts[far].get(at).copied());
        let positions = Positions::new(found.rows.len(), |at| {
            (ends_at(at), rel_keys.get(at), far_keys.get(at))
        });
        let mut all_ends = Vec::from_iter((0..found.rows.len()).map(ends_at));
        all_ends.sort_unstable();
        all_ends.dedup();

        let (mut joined, mut pace) = (Vec::new(), Pace::default());
        for &child in &rel.children {
            let rels = self.graph.rels(child)?;
            let (source, target) = (rels.child.source(direction), rels.child.target(direction));
            let far_nodes = self.graph.nodes(target)?;
            let mut adjacency = rels.adjacency(direction, true);
            let fits = |(near, far): &&(InternalId, Option<InternalId>)| {
                near.table() == source
                    && far.map(InternalId::table).or(far_node.table) == Some(target)
            };
            let mut remaining = all_ends.iter().filter(fits).peekable();
            let (mut listed, mut listed_ends) = (Vec::new(), Vec::new());
            while let Some(&ends) = remaining.next() {
                match (ends.0.row().0, ends.1) {
                    (from, Some(to)) => rels.add_between(from, to.row().0, &mut listed)?,
                    (row, None) => listed.extend(adjacency.list(row)?.rels(row, direction)),
                }
                listed_ends.resize(listed.len(), ends);
                if listed.len() < CHUNK_ROWS && remaining.peek().is_some() {
                    continue;
                }
                for (refs, ends) in listed
                    .chunks(CHUNK_ROWS)
                    .zip(listed_ends.chunks(CHUNK_ROWS))
                {
                    pace.step(refs.len())?;
                    let far_row = |rel: &RelRef| rel.source(direction.reversed());
                    let rows = Vec::from_iter(refs.iter().map(far_row));
                    let of_rels = Keys::fetched(&rel.columns, |column| rels.fetch(column, refs))?;
                    let of_far =
                        Keys::fetched(far_columns, |column| far_nodes.fetch(column, &rows))?;
                    for (nth, (rel, row)) in refs.iter().zip(rows).enumerate() {
                        let last =
                            positions.last_of(&(ends[nth], of_rels.get(nth), of_far.get(nth)));
                        for at in positions.back_from(last) {
                            pace.step(1)?;
                            let node = InternalId::node(target, RowId(row));
                            joined.push((at, InternalId::new(child, rel.id), node));
                        }
                    }
                }
                self.visited += listed.len();
                listed.clear();
                listed_ends.clear();
            }
        }
        self.found.pick(joined.iter().map(|(at, ..)| *at));
        self.found.parts[part] = joined.iter().map(|(_, rel, _)| *rel).collect();
        self.found.parts[far] = joined.iter().map(|(.., node)| *node).collect();
        Ok(())
    }
}
