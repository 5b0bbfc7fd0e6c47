//! The constraints on rows: keys, NOT NULL, endpoints and multiplicities.

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::compute::filter;
use foldhash::HashSet;
use pergola_catalog::{Column, Need, NodeTable, Privileges};
use pergola_types::{ColumnId, Direction, Error, Result, TableId, Value, error, text};

use crate::cache::Keep;
use crate::file::Part;
use crate::node::Key;
use crate::op::{Change, Op};
use crate::rows::Bits;
use crate::{NodeReader, RelReader, Snapshot};

/// A row that a loader left out.
#[derive(Debug)]
pub struct Rejected {
    /// Its place in the batch that it came in.
    pub index: usize,
    pub error: Error,
}

/// Checks the constraints that relate `op` to other rows. They are checked when a transaction makes
/// the operation, and again at commit if others have written to the same tables.
pub(crate) fn check(before: &Snapshot, op: &Op) -> Result<()> {
    match op {
        Op::Change(Change::InsertNodes {
            table, key, values, ..
        }) => {
            let (nodes, keys) = (before.nodes(*table)?, values.column(*key));
            let mut seen = HashSet::default();
            if let Some(repeated) = keys.iter().find(|key| !seen.insert(Key::of(key))) {
                return Err(duplicate_key(nodes.definition()?, repeated));
            }
            check_keys_are_free(
                &nodes,
                &Value::collect_array(keys, &nodes.column(*key)?.ty)?,
            )
        }
        Op::LoadNodes { table, layer } => {
            let nodes = before.nodes(*table)?;
            let key = nodes.definition()?.key_column();
            layer.files.iter().try_for_each(|file| {
                let keys = (file.data).column(Part::Property(key.id), &key.ty, Keep::No)?;
                check_keys_are_free(&nodes, &keys)
            })
        }
        Op::Change(Change::DeleteNodes { table, rows }) => check_unconnected(before, *table, rows),
        Op::Change(Change::InsertRels { child, rels, .. }) => {
            let endpoints = Endpoints::new(before, *child)?;
            Direction::BOTH.into_iter().try_for_each(|direction| {
                endpoints.check(direction, rels.iter().map(|rel| rel.source(direction)))
            })
        }
        Op::LoadRels {
            child,
            forward,
            backward,
            ..
        } => {
            let endpoints = Endpoints::new(before, *child)?;
            for (direction, runs) in Direction::BOTH.into_iter().zip([forward, backward]) {
                for run in runs {
                    endpoints.check(direction, run.sources()?.into_iter())?;
                }
            }
            Ok(())
        }
        Op::Change(_) | Op::Schema(_) => Ok(()),
    }
}

fn check_keys_are_free(nodes: &NodeReader, keys: &ArrayRef) -> Result<()> {
    let table = nodes.definition()?;
    match nodes.taken(keys)?.iter().position(|is_taken| *is_taken) {
        Some(index) => {
            let key = Value::from_array(keys, index, &table.key_column().ty);
            Err(duplicate_key(table, &key))
        }
        None => Ok(()),
    }
}

fn check_unconnected(before: &Snapshot, table: TableId, rows: &[u32]) -> Result<()> {
    for (rels, direction) in rels_leaving(before, table)? {
        let mut adjacency = rels.adjacency(direction, false);
        for &row in rows {
            if adjacency.degree(row)? > 0 {
                // A role may be allowed to delete nodes, but not to see their keys.
                let node = match before.authorize(&[Need::new(table, Privileges::SELECT)]) {
                    Ok(()) => describe(&before.nodes(table)?, row)?,
                    Err(_) => "a node".to_owned(),
                };
                let table = &rels.definition()?.name;
                return Err(error!(
                    ForeignKeyViolation,
                    "Cannot delete {node}: it has connected edges in table {table}."
                )
                .with_hint("Delete the edges first, or use DETACH DELETE."));
            }
        }
    }
    Ok(())
}

/// Every child table that has rels at the nodes of `table`, with the direction that leaves them.
pub(crate) fn rels_leaving(
    graph: &Snapshot,
    table: TableId,
) -> Result<Vec<(RelReader, Direction)>> {
    let mut found = Vec::new();
    for (_, child) in graph.catalog().children_at(table) {
        for direction in Direction::BOTH {
            if child.source(direction) == table {
                found.push((graph.rels(child.id)?, direction));
            }
        }
    }
    Ok(found)
}

pub(crate) fn duplicate_key(table: &NodeTable, key: &Value) -> Error {
    error!(
        UniqueViolation,
        "Found duplicated primary key value {} in table {}, which violates the uniqueness \
         constraint of the primary key column.",
        text::format(key, &table.key_column().ty),
        table.name
    )
}

fn describe(nodes: &NodeReader, row: u32) -> Result<String> {
    let table = nodes.definition()?;
    let key = table.key_column();
    let value = Value::from_array(&nodes.fetch(key.id, &[row])?, 0, &key.ty);
    let value = text::format(&value, &key.ty);
    Ok(format!("the {} node with key {value}", table.name))
}

/// The two node tables of a child table.
pub(crate) struct Endpoints {
    rels: RelReader,
    from: NodeReader,
    to: NodeReader,
}

impl Endpoints {
    pub fn new(graph: &Snapshot, child: TableId) -> Result<Self> {
        let rels = graph.rels(child)?;
        Ok(Self {
            from: graph.nodes(rels.child.from)?,
            to: graph.nodes(rels.child.to)?,
            rels,
        })
    }

    pub fn check_lengths(from: &[u32], to: &[u32]) -> Result<()> {
        match from.len() == to.len() {
            true => Ok(()),
            false => Err(Error::internal("unequal numbers of FROM and TO nodes")),
        }
    }

    pub fn source(&self, direction: Direction) -> &NodeReader {
        match direction {
            Direction::Forward => &self.from,
            Direction::Backward => &self.to,
        }
    }

    /// Checks that each of `rows` may get one more rel that leaves it in `direction`.
    fn check(&self, direction: Direction, rows: impl Iterator<Item = u32>) -> Result<()> {
        let is_single = self.rels.definition()?.multiplicity.is_single(direction);
        let mut stored = self.rels.adjacency(direction, false);
        let mut seen = HashSet::default();
        for row in rows {
            if !self.source(direction).is_live(row) {
                return Err(self.missing(direction));
            }
            if is_single && (!seen.insert(row) || stored.degree(row)? > 0) {
                return Err(self.second_rel(direction, row));
            }
        }
        Ok(())
    }

    pub fn reject_missing(&self, from: &[u32], to: &[u32], verdicts: &mut Verdicts) {
        for (direction, rows) in Direction::BOTH.into_iter().zip([from, to]) {
            let nodes = self.source(direction);
            let highest = rows.iter().copied().max();
            if nodes.count() == u64::from(nodes.row_limit()) && highest < Some(nodes.row_limit()) {
                continue;
            }
            for (index, &row) in rows.iter().enumerate() {
                if !nodes.is_live(row) {
                    verdicts.reject(index, self.missing(direction));
                }
            }
        }
    }

    fn missing(&self, direction: Direction) -> Error {
        let rels = self.rels.definition().map_or("", |table| &table.name);
        let nodes = self.source(direction).definition();
        let nodes = nodes.map_or("", |table| &table.name);
        error!(
            ForeignKeyViolation,
            "Cannot create a rel in table {rels}: its {} node in table {nodes} has been deleted.",
            end_name(direction)
        )
    }

    pub fn second_rel(&self, direction: Direction, row: u32) -> Error {
        match (
            self.rels.definition(),
            describe(self.source(direction), row),
        ) {
            (Ok(table), Ok(node)) => error!(
                UniqueViolation,
                "More than one rel in table {} has {node} as its {} node, which violates the rel \
                 multiplicity constraint {}.",
                table.name,
                end_name(direction),
                table.multiplicity.keyword()
            ),
            (Err(error), _) | (_, Err(error)) => error,
        }
    }
}

fn end_name(leaving: Direction) -> &'static str {
    match leaving {
        Direction::Forward => "FROM",
        Direction::Backward => "TO",
    }
}

/// Which rows of a batch are refused, each with the first reason found.
pub(crate) struct Verdicts {
    rows: usize,
    is_rejected: Bits,
    rejected: Vec<Rejected>,
}

impl Verdicts {
    pub fn new(rows: usize) -> Self {
        Self {
            rows,
            is_rejected: Bits::default(),
            rejected: Vec::new(),
        }
    }

    #[inline]
    pub fn is_rejected(&self, index: usize) -> bool {
        self.is_rejected.contains(index as u32)
    }

    pub fn reject(&mut self, index: usize, error: Error) {
        if !self.is_rejected(index) {
            self.is_rejected.insert(index as u32);
            self.rejected.push(Rejected { index, error });
        }
    }

    pub fn reject_nulls(
        &mut self,
        table: &str,
        columns: &[Column],
        key: Option<ColumnId>,
        arrays: &[ArrayRef],
    ) {
        for (column, array) in columns.iter().zip(arrays) {
            for index in forbidden_nulls(column, array) {
                self.reject(index, null_value(table, column, key));
            }
        }
    }

    pub fn accepted(&self, arrays: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        if self.rejected.is_empty() {
            return Ok(arrays.to_vec());
        }
        let accepted = (0..self.rows).map(|index| !self.is_rejected(index));
        let accepted = BooleanArray::from(accepted.collect::<Vec<_>>());
        let keep = |array: &ArrayRef| Ok(filter(array, &accepted)?);
        arrays.iter().map(keep).collect()
    }

    pub fn into_rejected(mut self) -> Vec<Rejected> {
        self.rejected.sort_by_key(|rejected| rejected.index);
        self.rejected
    }
}

pub(crate) fn check_not_null(
    table: &str,
    columns: &[Column],
    key: Option<ColumnId>,
    arrays: &[ArrayRef],
) -> Result<()> {
    let mut pairs = columns.iter().zip(arrays);
    match pairs.find(|(column, array)| forbidden_nulls(column, array).next().is_some()) {
        Some((column, _)) => Err(null_value(table, column, key)),
        None => Ok(()),
    }
}

fn forbidden_nulls(column: &Column, array: &ArrayRef) -> impl Iterator<Item = usize> {
    let is_broken = column.not_null && array.null_count() > 0;
    (0..if is_broken { array.len() } else { 0 }).filter(|index| array.is_null(*index))
}

fn null_value(table: &str, column: &Column, key: Option<ColumnId>) -> Error {
    let role = match key == Some(column.id) {
        true => "the primary key column",
        false => "property",
    };
    error!(
        NotNullViolation,
        "Found NULL, which violates the non-null constraint of {role} {} in table {table}.",
        column.name
    )
}
