//! Evaluates expressions for a frame, fetching the properties that they read.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, ident};
use datafusion::physical_expr::PhysicalExpr;
use pergola_storage::RelRef;
use pergola_types::{Error, Result, TableId};

use super::block::{Origin, Property, Term};
use super::frame::{Frame, Register, Registers};
use super::route::Homes;
use crate::context::Context;
use crate::run::{Ours, physical_expr};
use crate::types::graph;

pub struct Formulas {
    operands: Vec<Operand>,
    schema: SchemaRef,
    formulas: Vec<Formula>,
}

#[derive(PartialEq)]
enum Operand {
    Value(Register),
    Identity(Register),
    OfNode(TableId, Property, Register),
    /// With the registers of the rel's two nodes and of its id.
    OfRel(TableId, Property, [Register; 3]),
}

enum Formula {
    Operand(usize),
    Computed(Arc<dyn PhysicalExpr>),
}

impl Formulas {
    /// Adds the registers that the terms read to `live`.
    pub fn new<'t>(
        terms: impl IntoIterator<Item = &'t Arc<Term>>,
        homes: &Homes,
        live: &mut Registers,
    ) -> Result<Self> {
        let (mut operands, mut fields, mut exprs) = (Vec::new(), Vec::new(), Vec::new());
        for term in terms {
            let mut positions = Vec::new();
            for (column, ty, origin) in &term.reads {
                let operand = Operand::of(origin, homes);
                let known = operands.iter().position(|known| *known == operand);
                positions.push((column, known.unwrap_or(operands.len())));
                if known.is_none() {
                    live.extend(operand.registers());
                    fields.push(Field::new(operands.len().to_string(), ty.clone(), true));
                    operands.push(operand);
                }
            }
            exprs.push((&term.expr, positions));
        }
        let schema = Arc::new(Schema::new(fields));
        let columns = DFSchema::try_from(schema.clone()).ours()?;
        let mut formulas = Vec::new();
        for (expr, positions) in exprs {
            let position = |part: &Expr| {
                let column = part.try_as_col()?;
                Some(positions.iter().find(|known| known.0 == column)?.1)
            };
            let by_position = |part: Expr| match position(&part) {
                Some(position) => Ok(Transformed::yes(ident(position.to_string()))),
                None => Ok(Transformed::no(part)),
            };
            formulas.push(match position(expr) {
                Some(position) => Formula::Operand(position),
                None => {
                    let expr = expr.clone().transform_up(by_position).ours()?.data;
                    Formula::Computed(physical_expr(&expr, &columns)?)
                }
            });
        }
        Ok(Self {
            operands,
            schema,
            formulas,
        })
    }

    /// An array for each term.
    pub fn evaluate(&self, frame: &Frame, context: &Context) -> Result<Vec<ArrayRef>> {
        let operands = self
            .operands
            .iter()
            .map(|operand| operand.read(frame, context));
        let batch = RecordBatch::try_new_with_options(
            self.schema.clone(),
            operands.collect::<Result<_>>()?,
            &RecordBatchOptions::new().with_row_count(Some(frame.rows)),
        )?;
        let evaluate = |formula: &Formula| match formula {
            Formula::Operand(position) => Ok(batch.column(*position).clone()),
            Formula::Computed(expr) => expr.evaluate(&batch).ours()?.into_array(frame.rows).ours(),
        };
        self.formulas.iter().map(evaluate).collect()
    }

    /// The array of the only term.
    pub fn evaluate_one(&self, frame: &Frame, context: &Context) -> Result<ArrayRef> {
        (self.evaluate(frame, context)?.pop()).ok_or_else(|| Error::internal("no formula"))
    }
}

impl Operand {
    fn of(origin: &Origin, homes: &Homes) -> Self {
        match origin {
            Origin::Value(register) => Self::Value(*register),
            Origin::Identity(register) => Self::Identity(homes.of(*register)),
            Origin::NodeProperty(node, property) => {
                Self::OfNode(node.table, property.clone(), homes.of(node.register))
            }
            Origin::Endpoint(node, _) => {
                Self::OfNode(node.table, node.key.clone(), homes.of(node.register))
            }
            Origin::RelProperty(rel, property) => {
                let [from, to] = rel.ends.each_ref().map(|end| homes.of(end.register));
                Self::OfRel(rel.child, property.clone(), [from, to, rel.register])
            }
        }
    }

    fn registers(&self) -> &[Register] {
        match self {
            Self::Value(register) | Self::Identity(register) | Self::OfNode(.., register) => {
                std::slice::from_ref(register)
            }
            Self::OfRel(.., registers) => registers,
        }
    }

    fn read(&self, frame: &Frame, context: &Context) -> Result<ArrayRef> {
        let snapshot = &context.session.snapshot;
        match self {
            Self::Value(register) => frame.column(*register).cloned(),
            Self::Identity(register) => Ok(arrow::compute::cast(
                frame.column(*register)?,
                &DataType::Int64,
            )?),
            Self::OfNode(table, property, node) => {
                let rows = frame.node_rows(*node)?;
                let values = snapshot.nodes(*table)?.fetch(property.id, rows)?;
                graph::import(&values, &property.ty, context)
            }
            Self::OfRel(child, property, [from, to, id]) => {
                let ends = frame.node_rows(*from)?.iter().zip(frame.node_rows(*to)?);
                let ids = frame.column(*id)?.as_primitive::<UInt64Type>().values();
                let rels = ends
                    .zip(ids)
                    .map(|((&from, &to), &id)| RelRef::new(from, to, id));
                let values =
                    (snapshot.rels(*child)?).fetch(property.id, &rels.collect::<Vec<_>>())?;
                graph::import(&values, &property.ty, context)
            }
        }
    }
}
