//! A part of a query as a set of relations and conditions, in no order.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use pergola_catalog::NodeTable;
use pergola_storage::{DegreeStatistics, Snapshot};
use pergola_types::{ColumnId, Direction, Error, LogicalType, Result, TableId};

use super::Estimate;
use super::condition::Condition;
use super::frame::Register;
use crate::run::{Ours, may_fail};
use crate::tables::{Attribute, Table};
use crate::types::Type;

#[derive(Clone, Default)]
pub struct Block {
    /// Rows from elsewhere, which a walk has to start from.
    pub input: Option<Arc<Input>>,
    /// The rows of node tables, and both ends of each of `rels`.
    pub nodes: Vec<Arc<Node>>,
    pub rels: Vec<Arc<Rel>>,
    /// The right sides of left joins.
    pub optionals: Vec<Arc<Probe>>,
    pub conditions: Vec<Arc<Condition>>,
    /// One for each column of the plan that the block stands for.
    pub outputs: Vec<Expr>,
}

pub struct Input {
    pub plan: LogicalPlan,
    pub estimate: Estimate,
    /// One for each column of the plan.
    pub registers: Vec<Register>,
}

pub struct Node {
    pub register: Register,
    pub table: TableId,
    pub table_name: String,
    pub key: Property,
    pub count: f64,
}

pub struct Rel {
    pub register: Register,
    pub child: TableId,
    pub name: String,
    pub ends: [Arc<Node>; 2],
    pub count: f64,
    /// Forward, then backward.
    pub degrees: [DegreeStatistics; 2],
}

/// A block that is matched for each row of the one around it.
pub struct Probe {
    pub kind: ProbeKind,
    /// Holds, for each match, the position of the row that it is for.
    pub register: Register,
    pub block: Block,
    /// What an optional block reads of the one around it.
    pub outer: Vec<Origin>,
    pub outputs: Vec<ProbeOutput>,
}

/// A column of an optional block, which is null for a row without a match.
pub struct ProbeOutput {
    pub register: Register,
    pub value: Arc<Term>,
    pub ty: DataType,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProbeKind {
    Optional,
    Semi,
    Anti,
}

#[derive(Clone, PartialEq)]
pub struct Property {
    pub id: ColumnId,
    pub ty: LogicalType,
}

/// Where the values of one of a block's columns come from.
#[derive(Clone)]
pub enum Origin {
    Value(Register),
    /// A row or a rel's id as a number, by which a write finds it.
    Identity(Register),
    NodeProperty(Arc<Node>, Property),
    /// `_from` or `_to`.
    Endpoint(Arc<Node>, Arc<Rel>),
    RelProperty(Arc<Rel>, Property),
}

/// An expression over a block's columns.
pub struct Term {
    pub expr: Expr,
    pub reads: Vec<(Column, DataType, Origin)>,
    pub may_fail: bool,
}

impl Block {
    pub fn tables(&self) -> usize {
        let optional = self.optionals.iter().map(|probe| probe.block.tables());
        self.nodes.len() - self.rels.len() + optional.sum::<usize>()
    }

    pub fn owns(&self, origin: &Origin) -> bool {
        let owns = |node: &Arc<Node>| self.nodes.iter().any(|own| Arc::ptr_eq(own, node));
        match origin {
            Origin::NodeProperty(node, _) | Origin::Endpoint(node, _) => owns(node),
            Origin::RelProperty(rel, _) => owns(&rel.ends[0]),
            Origin::Value(register) | Origin::Identity(register) => {
                let mut outputs = self.optionals.iter().flat_map(|probe| &probe.outputs);
                outputs.any(|output| output.register == *register)
            }
        }
    }

    /// The inner join of the two, before its conditions. `None` if each has an input.
    pub fn beside(&self, other: &Self) -> Option<Self> {
        if self.input.is_some() && other.input.is_some() {
            return None;
        }
        Some(Self {
            input: self.input.clone().or_else(|| other.input.clone()),
            nodes: [&self.nodes[..], &other.nodes].concat(),
            rels: [&self.rels[..], &other.rels].concat(),
            optionals: [&self.optionals[..], &other.optionals].concat(),
            conditions: [&self.conditions[..], &other.conditions].concat(),
            outputs: [&self.outputs[..], &other.outputs].concat(),
        })
    }
}

impl Rel {
    /// The end that a step in `direction` leaves, and the one that it reaches.
    pub fn ends_along(&self, direction: Direction) -> [&Arc<Node>; 2] {
        let [from, to] = &self.ends;
        match direction {
            Direction::Forward => [from, to],
            Direction::Backward => [to, from],
        }
    }
}

impl Origin {
    /// The node whose key or property this is.
    pub fn node_property(&self) -> Option<(&Arc<Node>, &Property)> {
        match self {
            Self::NodeProperty(node, property) => Some((node, property)),
            Self::Endpoint(node, _) => Some((node, &node.key)),
            _ => None,
        }
    }
}

/// Gives out the registers and the columns of all the blocks of one plan.
#[derive(Default)]
pub struct Columns {
    origins: HashMap<Column, (DataType, Origin)>,
    registers: usize,
    /// How often each table has been named.
    uses: HashMap<String, usize>,
}

impl Columns {
    pub fn register(&mut self) -> Register {
        self.registers += 1;
        Register(self.registers)
    }

    /// What EXPLAIN calls one use of a table.
    pub fn label(&mut self, table: &str) -> String {
        let uses = self.uses.entry(table.to_owned()).or_default();
        *uses += 1;
        match *uses {
            1 => table.to_owned(),
            number => format!("{table}#{number}"),
        }
    }

    fn add(&mut self, label: &str, name: &str, ty: DataType, origin: Origin) -> Expr {
        let mut column = Column::new(Some(datafusion::common::TableReference::bare(label)), name);
        while self.origins.contains_key(&column) {
            column.name.push('\'');
        }
        self.origins.insert(column.clone(), (ty, origin));
        Expr::Column(column)
    }

    /// A register for each column of `plan`, and the column that reads it.
    pub fn values(&mut self, label: &str, plan: &LogicalPlan) -> (Vec<Register>, Vec<Expr>) {
        let label = self.label(label);
        let value = |field: &arrow::datatypes::FieldRef| {
            let (register, ty) = (self.register(), field.data_type().clone());
            let column = self.add(&label, field.name(), ty, Origin::Value(register));
            (register, column)
        };
        plan.schema().fields().iter().map(value).unzip()
    }

    fn node(&mut self, table: &NodeTable, snapshot: &Snapshot) -> Result<Arc<Node>> {
        Ok(Arc::new(Node {
            register: self.register(),
            table: table.id,
            table_name: table.name.clone(),
            key: Property::of(table.key_column()),
            count: snapshot.nodes(table.id)?.count().max(1) as f64,
        }))
    }

    /// The block of one table, whose outputs are the columns at `positions`.
    pub fn table(
        &mut self,
        table: &Table,
        positions: impl Iterator<Item = usize>,
        snapshot: &Snapshot,
    ) -> Result<Block> {
        let mut block = Block::default();
        match table {
            Table::Nodes(nodes) => block.nodes.push(self.node(&nodes.table, snapshot)?),
            Table::Rels(rels) => {
                let [from, to] = &rels.ends;
                let ends = [self.node(from, snapshot)?, self.node(to, snapshot)?];
                let reader = snapshot.rels(rels.child.id)?;
                block.nodes.extend(ends.clone());
                block.rels.push(Arc::new(Rel {
                    register: self.register(),
                    child: rels.child.id,
                    name: rels.name.clone(),
                    ends,
                    count: reader.count().max(1) as f64,
                    degrees: Direction::BOTH.map(|way| reader.degree_statistics(way)),
                }));
            }
            Table::Temporary(_) => return Err(Error::internal("a walk over a temporary table")),
        }
        let (label, attributes) = (self.label(table.name()), table.attributes());
        let nodes = block.nodes.iter().map(|node| node.register);
        let identity: Vec<_> = nodes
            .chain(block.rels.iter().map(|rel| rel.register))
            .collect();
        for position in positions {
            let Some(Attribute { name, ty, .. }) = attributes.get(position) else {
                let origin = Origin::Identity(identity[position - attributes.len()]);
                let column = self.add(&label, "(row)", Type::Int8.arrow(), origin);
                block.outputs.push(column);
                continue;
            };
            let origin = match (
                table.property(position).map(Property::of),
                block.rels.first(),
            ) {
                (Some(property), None) => Origin::NodeProperty(block.nodes[0].clone(), property),
                (Some(property), Some(rel)) => Origin::RelProperty(rel.clone(), property),
                (None, _) => Origin::Endpoint(block.nodes[position].clone(), block.rels[0].clone()),
            };
            block
                .outputs
                .push(self.add(&label, name, ty.arrow(), origin));
        }
        Ok(block)
    }

    pub fn origin(&self, column: &Column) -> Option<&Origin> {
        self.origins.get(column).map(|(_, origin)| origin)
    }

    pub fn term(&self, expr: Expr) -> Result<Arc<Term>> {
        let mut reads: Vec<(Column, DataType, Origin)> = Vec::new();
        let mut visit = |part: &Expr| {
            if let Expr::Column(column) = part
                && !reads.iter().any(|(known, ..)| known == column)
                && let Some((ty, origin)) = self.origins.get(column)
            {
                reads.push((column.clone(), ty.clone(), origin.clone()));
            }
            Ok(TreeNodeRecursion::Continue)
        };
        expr.apply(&mut visit).ours()?;
        Ok(Arc::new(Term {
            may_fail: may_fail(&expr),
            expr,
            reads,
        }))
    }
}

impl Property {
    fn of(column: &pergola_catalog::Column) -> Self {
        Self {
            id: column.id,
            ty: column.ty.clone(),
        }
    }

    /// Whether SQL's values of it are storage's, equal and ordered alike.
    pub fn is_exact(&self) -> bool {
        use LogicalType::*;
        match self.ty {
            String | Blob | Uuid | Date | Timestamp | TimestampTz => true,
            _ => self.ty.is_integer() && crate::types::graph::sql_type(&self.ty).is_integer(),
        }
    }
}
